"""The folder that a job writes to, and whether the chain in it belongs to a problem."""

import errno
import re
import sys
from collections.abc import Callable, Collection, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from pathlib import Path
from typing import Any

import filelock
import tomli_w

from fitter.base import migrations
from fitter.base.files import validated
from fitter.data.given import copy_given
from fitter.inference.chain import CHECKPOINT_FORMAT, Chain
from fitter.inference.priors import Prior
from fitter.likelihood.dataset import digest
from fitter.posterior.problem import Problem, sources_of
from fitter.report.data_tables import TABLES, is_ours
from fitter.results.records import Summary
from fitter.run.options import Run
from fitter.run.runfile import RESOLVED, WRITTEN_IN, data_options, is_resolved, read_priors
from forward_model.base.errors import InputError
from forward_model.base.storage import load_arrays, write_text

_NO_LOCKS = errno.ENOLCK, errno.EOPNOTSUPP, errno.ENOTSUP, errno.ENOSYS
CHECKPOINT = "checkpoint.npz"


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


def exports_in(folder: Path) -> list[Path]:
    """A fit's tables of data, and what `spectrum`, `forecast` and `analyze` wrote beside it.

    A user's own files are not.
    """
    found = []
    for table in (*folder.glob("spectrum/*.ecsv"), *folder.glob("forecast/*.ecsv")):
        if b"creator: pulsarfit" in table.read_bytes():
            found += [table.with_suffix(form) for form in (".ecsv", ".yaml", ".png", ".pdf")]
    found += filter(is_ours, (folder / f"{name}.ecsv" for name in TABLES))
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


def fingerprint(problem: Problem) -> dict[str, Any]:
    """What the user gave: the data as they were read, their files' checksums, and the run."""
    return {
        "data": digest(*sorted(problem.data_checksums().values())),
        "sources": sorted(problem.sources()),
        "run": problem.run.model_dump(mode="json", exclude_none=True),
    }


def changed_parts(then: dict[str, Any], problem: Problem) -> list[str]:
    """What the user has changed since the fingerprint `then`. A release or a library is no change.

    So data differ only if both their numbers and their files or options do.
    """
    now, runs = fingerprint(problem), (validated(Run, then["run"], "the stored run"), problem.run)
    parts: dict[str, Callable[[Run], Any]] = {
        "data": lambda run: (data_options(run), run.radio, bool(run.angles_from)),
        "model": lambda run: (
            (run.scenario, run.model.smoothing, run.model.thinning),
            [f"{x or 0:.9g}" for x in (run.pulsar.period, run.pulsar.b_polar, run.pulsar.distance)],
        ),
        "priors": lambda run: (run.parameters, run.priors, run.pulsar.distance_error),
        "seed, search or sampler settings": lambda run: (run.seed, run.quick, run.search),
    }
    differs = {name: part(runs[0]) != part(runs[1]) for name, part in parts.items()}
    differs["data"] |= not {*then["sources"]} <= {*now["sources"]}
    differs["data"] &= then["data"] != now["data"]
    return [name for name in parts if differs[name]]


def checked_chain(problem: Problem, folder: Path, summary: Summary | None = None) -> Chain:
    """The folder's chain, unless the user has changed its run or its data."""
    path, stated = folder / CHECKPOINT, problem.run.sampler
    meta, _ = load_arrays(path, *CHECKPOINT_FORMAT, header_only=True)
    then = migrations.fingerprint(meta, folder, fingerprint(problem), _default_priors(problem))
    if summary:
        then["sources"] = [*then["sources"], *sources_of(summary.data, summary.file_checksums)]
    if not (changed := changed_parts(then, problem)):
        found = Chain.load(path, problem.priors)
        ensembles, _, walkers, _ = found.thetas.shape
        if (stated.ensembles or ensembles, stated.walkers or walkers) == (ensembles, walkers):
            return found
    raise InputError(
        f"{path}: the {' and '.join(changed or ['sampler settings'])} changed since this fit "
        "began. Restore them, or start afresh with another --out or with --overwrite."
    )


def _default_priors(problem: Problem) -> dict[str, Any]:
    found = read_priors(["scaled-rates"], problem.model.pulsar.period)
    found |= {name: prior for data in problem.datasets for name, prior in data.nuisance.items()}
    return {k: x.model_dump(exclude_none=True) for k, x in found.items() if isinstance(x, Prior)}
