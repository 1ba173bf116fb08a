"""The folder that a job writes to."""

import errno
import re
import sys
from collections.abc import Collection, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from itertools import count
from pathlib import Path

import filelock
import tomli_w

from fitter.config.relocation import RESOLVED, WRITTEN_IN, is_resolved
from fitter.config.runfile import Run
from fitter.data.given import copy_given
from forward_model.base.errors import InputError
from forward_model.base.storage import write_text

_NO_LOCKS = errno.ENOLCK, errno.EOPNOTSUPP, errno.ENOTSUP, errno.ENOSYS


def default_folder(name: str) -> Path:
    return Path("results") / (re.sub(r"[^\w+-]+", "_", name) or "run")


def keep_own_run_file(folder: Path) -> None:
    path = folder / "run.toml"
    if path.exists() and not is_resolved(path):
        raise InputError(f"{path}: the fit would replace this file of yours. Choose another --out.")


def write_resolved_run(folder: Path, run: Run) -> None:
    keep_own_run_file(folder)
    copy_given([Path(file) for entry in run.data for file in entry.files], folder)
    content = {WRITTEN_IN: str(folder.resolve())} | run.model_dump(mode="json", exclude_none=True)
    write_text(folder / "run.toml", RESOLVED + tomli_w.dumps(content))


def new_earlier_folder(folder: Path) -> Path:
    """For a fit that is about to be made again. It opens there as before."""
    kept = next(path for n in count(1) if not (path := folder / f"earlier-{n}").exists())
    kept.mkdir()
    return kept


def exports_in(folder: Path) -> list[Path]:
    """What `spectrum`, `forecast` and `analyze` wrote beside a fit. A user's own files are not."""
    found = []
    for table in (*folder.glob("spectrum/*.ecsv"), *folder.glob("forecast/*.ecsv")):
        if b"creator: pulsarfit" in table.read_bytes():
            found += [table.with_suffix(form) for form in (".ecsv", ".yaml", ".png", ".pdf")]
    for name in ("sky_maps", "evolution", "reverse_maps", "trajectories"):
        found += [folder / "analysis" / f"{name}.{form}" for form in ("png", "pdf")]
    return [path for path in (*found, folder / "analysis/analysis.json") if path.is_file()]


def remove_strays(folder: Path, names: Collection[str]) -> None:
    """The half-written files of these `names` that a killed job left."""
    for stray in folder.glob(".[0-9]*.*"):
        if stray.name.split(".", 2)[2] in names:
            stray.unlink()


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
