"""The one way in which work is shared out: local processes, MPI ranks, or neither.

Tasks carry their own seeds, so results do not depend on which.
"""

import gc
import multiprocessing
import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import as_completed
from contextlib import contextmanager
from functools import lru_cache
from typing import Any, Self

import cloudpickle

from forward_model.base.errors import InputError

_ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS"), "1"
)
# Where psutil is installed, loky would take a worker's tables for a leak, warn and restart it.
os.environ.setdefault("LOKY_MAX_MEMORY_LEAK_SIZE", "1e15")


def cores() -> int:
    """Those that this process may use, within its cgroup's quota."""
    from loky import cpu_count

    return cpu_count()


class Executor:
    """`workers` local processes (default: one a core; 1: this process), or all MPI ranks.

    No more local processes start than there are tasks. Where that is safe they are forked, and so
    begin with all that this process has loaded.
    """

    def __init__(self, workers: int | None = None, *, mpi: bool = False) -> None:
        if workers is not None and workers < 1:
            raise InputError(f"workers must be 1 or more, not {workers}.")
        self._workers, self._mpi = workers or cores(), mpi
        self._pool: Any = None
        self._started, self._forked, self._expected = 0, False, 0
        if (
            mpi and self.ranks and "mpi4py.futures" not in sys.orig_argv
        ):  # each rank would do all the work
            raise InputError(
                "Under MPI, start Python as in `mpiexec -n 3 python -m mpi4py.futures -m fitter "
                "fit RUN --mpi`."
            )

    @property
    def ranks(self) -> int:
        """The MPI ranks that take tasks; 0 without MPI."""
        return _mpi().MPI.COMM_WORLD.Get_size() - 1 if self._mpi else 0

    @property
    def size(self) -> int:
        return self.ranks or self._workers

    def __enter__(self) -> Self:
        if self._mpi:
            self._pool = _mpi().futures.MPIPoolExecutor()
        return self

    def __exit__(self, kind: object, *_: object) -> None:
        if self._mpi:
            self._pool.shutdown(wait=kind is None, cancel_futures=True)
        elif self._pool:
            self._pool.shutdown(kill_workers=True)
        self._pool, self._started = None, 0

    def renew(self, tasks: int = 0) -> None:
        """Once their tasks are done, forked workers give way to ones that have loaded more.

        They will be enough for so many `tasks` at once, as a pool that grows must wait for its own.
        """
        self._expected = tasks
        if self._forked and self._pool:
            self._pool.shutdown()
            self._pool, self._started = None, 0

    def completed(
        self, function: Callable[..., Any], shared: Any, tasks: Sequence[tuple[Any, ...]]
    ) -> Iterator[tuple[int, Any]]:
        """(index, function(shared, *task)) as each ends. Any workers begin at once.

        Each unpacks `shared` only once.
        """
        if not self._mpi and self._workers == 1:
            return enumerate(one_thread()(function)(shared, *task) for task in tasks)
        parcel = cloudpickle.dumps(shared)
        wanted = min(self._workers, max(len(tasks), self._expected))
        if not self._mpi and wanted > self._started:
            self._start(wanted)
        futures = {self._pool.submit(_work, function, parcel, t): i for i, t in enumerate(tasks)}
        return ((futures[future], future.result()) for future in as_completed(futures))

    def _start(self, count: int) -> None:
        from loky import ProcessPoolExecutor

        if self._pool:
            self._pool.shutdown()
        alone = threading.active_count() == 1 and not multiprocessing.parent_process()
        self._started, self._forked = count, alone and sys.platform == "linux"
        context = multiprocessing.get_context("fork") if self._forked else None
        follow = {"initializer": _follow_parent, "initargs": (os.getpid(),)}
        self._pool = ProcessPoolExecutor(count, context=context, env=_ONE_THREAD, **follow)

    def map(
        self,
        function: Callable[..., Any],
        shared: Any,
        tasks: Sequence[tuple[Any, ...]],
        progress: Callable[[int, int], None] | None = None,
    ) -> list[Any]:
        """The results in the order of `tasks`."""
        return list(in_order(self.completed(function, shared, tasks), len(tasks), progress))


def in_order(
    completed: Iterator[tuple[int, Any]],
    count: int,
    progress: Callable[[int, int], None] | None = None,
) -> Iterator[Any]:
    """Each result, as soon as all before it have come."""
    waiting, given = {}, 0
    for done, (index, result) in enumerate(completed, 1):
        waiting[index] = result
        if progress:
            progress(done, count)
        while given in waiting:
            yield waiting.pop(given)
            given += 1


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


@one_thread()
def _work(function: Callable[..., Any], parcel: bytes, task: tuple[Any, ...]) -> Any:
    return function(_unpacked(parcel), *task)


def _follow_parent(parent: int) -> None:
    """Leave Ctrl-C to the parent, and end when it does, even after kill -9."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.2)
        os._exit(1)

    gc.freeze()  # or each sweep for garbage would copy a forked parent's pages
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    threading.Thread(target=watch, daemon=True).start()
