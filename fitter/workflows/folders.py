"""The folder that a job writes to."""

import errno
import re
import sys
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from pathlib import Path

import filelock

from forward_model.base.errors import InputError

_NO_LOCKS = errno.ENOLCK, errno.EOPNOTSUPP, errno.ENOTSUP, errno.ENOSYS


def default_folder(name: str) -> Path:
    return Path("results") / (re.sub(r"[^\w+-]+", "_", name) or "run")


@contextmanager
def claimed(folder: Path) -> Iterator[None]:
    """Hold a folder against other processes. The system frees it if this one dies."""
    lock: AbstractContextManager[object] = nullcontext()
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock = filelock.FileLock(folder / ".lock").acquire(blocking=False)
    except filelock.Timeout as error:
        raise InputError(
            f"{folder}: another run is using it. Wait, or choose another --out."
        ) from error
    except (FileExistsError, NotADirectoryError, PermissionError) as error:
        raise InputError(
            f"{folder}: cannot write there ({error}). Choose another --out."
        ) from error
    except (OSError, NotImplementedError) as error:
        if getattr(error, "errno", errno.ENOSYS) not in _NO_LOCKS:
            raise
        print(
            f"Warning: {folder}: its file system has no locks ({error}). Going on; see to it that "
            "no other run writes there.",
            file=sys.stderr,
        )
    with lock:
        yield
