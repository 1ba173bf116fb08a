"""The one way in which work is shared out: local processes, MPI ranks, or neither.

Tasks carry their own seeds, so results do not depend on which.
"""

import os
import signal
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, as_completed, wait
from contextlib import contextmanager
from functools import lru_cache
from itertools import islice
from typing import Any, Self

import cloudpickle

from forward_model.base.errors import InputError

_ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS"), "1"
)


def cores() -> int:
    """Those that this process may use, within its cgroup's quota."""
    from loky import cpu_count

    return cpu_count()


class Executor:
    """`workers` local processes (default: one a core; 1: this process), or all MPI ranks.

    A local process starts only when a task waits for it.
    """

    def __init__(self, workers: int | None = None, *, mpi: bool = False) -> None:
        if workers is not None and workers < 1:
            raise InputError(f"workers must be 1 or more, not {workers}.")
        self._workers, self._mpi = workers or cores(), mpi
        self._pool: Any = None
        self._local: list[Any] | None = None

    @property
    def ranks(self) -> int:
        """The MPI ranks that take tasks; 0 without MPI."""
        return _mpi().MPI.COMM_WORLD.Get_size() - 1 if self._mpi else 0

    def __enter__(self) -> Self:
        if self._mpi:
            self._pool = _mpi().futures.MPIPoolExecutor()
        elif self._workers > 1:
            self._local = []
        return self

    def __exit__(self, kind: object, *_: object) -> None:
        if self._mpi:
            self._pool.shutdown(wait=kind is None, cancel_futures=True)
        for process in self._local or ():
            process.shutdown(kill_workers=True)

    def completed(
        self, function: Callable[..., Any], shared: Any, tasks: Sequence[tuple[Any, ...]]
    ) -> Iterator[tuple[int, Any]]:
        """(index, function(shared, *task)) as each ends. A worker unpacks `shared` only once."""
        if self._pool is None and self._local is None:
            for index, task in enumerate(tasks):
                yield index, _single_threaded(function, shared, task)
            return
        parcel = cloudpickle.dumps(shared)
        if self._local is not None:
            yield from self._locally(self._local, function, parcel, tasks)
            return
        futures = {self._pool.submit(_work, function, parcel, t): i for i, t in enumerate(tasks)}
        for future in as_completed(futures):
            yield futures[future], future.result()

    def _locally(
        self,
        processes: list[Any],
        function: Callable[..., Any],
        parcel: bytes,
        tasks: Sequence[tuple[Any, ...]],
    ) -> Iterator[tuple[int, Any]]:
        """Each process is a pool of its own, since a pool starts all of its processes at once."""
        from loky import ProcessPoolExecutor

        while len(processes) < min(self._workers, len(tasks)):
            follow = {"initializer": _follow_parent, "initargs": (os.getpid(),)}
            processes.append(ProcessPoolExecutor(1, env=_ONE_THREAD, **follow))
        waiting, running = enumerate(tasks), {}

        def feed(process: Any) -> None:
            for index, task in islice(waiting, 1):
                running[process.submit(_work, function, parcel, task)] = index, process

        for process in processes:
            feed(process)
        while running:
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                (index, process), result = running.pop(future), future.result()
                feed(process)
                yield index, result

    def map(
        self,
        function: Callable[..., Any],
        shared: Any,
        tasks: Sequence[tuple[Any, ...]],
        progress: Callable[[int, int], None] | None = None,
    ) -> list[Any]:
        """The results in the order of `tasks`."""
        results = {}
        for index, result in self.completed(function, shared, tasks):
            results[index] = result
            if progress:
                progress(len(results), len(tasks))
        return [results[index] for index in range(len(tasks))]


def _mpi() -> Any:
    try:
        import mpi4py.futures
        import mpi4py.MPI
    except (ImportError, RuntimeError) as error:
        raise InputError(f'--mpi needs `pip install ".[mpi]"` and MPI ({error}).') from error
    return mpi4py


@lru_cache(maxsize=1)
def _unpacked(parcel: bytes) -> Any:
    return cloudpickle.loads(parcel)  # from this program's own parent process


@lru_cache(maxsize=1)
def _thread_pools() -> Any:
    import scipy.linalg  # noqa: F401  # loads both BLAS libraries before they are listed
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


@contextmanager
def one_thread() -> Iterator[None]:
    """For BLAS, whose rounding would otherwise hang on the number of cores."""
    with _thread_pools().limit(limits=1, user_api="blas"):
        yield


def _single_threaded(function: Callable[..., Any], shared: Any, task: tuple[Any, ...]) -> Any:
    with one_thread():
        return function(shared, *task)


def _work(function: Callable[..., Any], parcel: bytes, task: tuple[Any, ...]) -> Any:
    return _single_threaded(function, _unpacked(parcel), task)


def _follow_parent(parent: int) -> None:
    """Leave Ctrl-C to the parent, and end when it does, even after kill -9."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.2)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()
