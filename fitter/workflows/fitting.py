"""A whole fit: guard its folder, sample, and write what it found."""

import shutil
import sys
import time
from functools import partial
from pathlib import Path

from fitter.base.executor import Executor
from fitter.config.runfile import MOST_ENSEMBLES
from fitter.inference import systematics
from fitter.inference.chain import RESTARTED
from fitter.inference.mcmc import begin, sample
from fitter.inference.resuming import (
    checked_chain,
    same_posterior,
    with_shape,
    with_stored_ensembles,
)
from fitter.inference.settings import Progress
from fitter.posterior.problem import Problem
from fitter.report.page import FIGURES, write_report
from fitter.results import posterior_file
from fitter.results.records import as_json, read_json
from fitter.results.stored import read_summary, sources_of
from fitter.results.summary import summarise
from fitter.workflows.folders import (
    claimed,
    default_folder,
    exports_in,
    keep_own_run_file,
    new_earlier_folder,
    remove_strays,
    write_resolved_run,
)
from fitter.workflows.result import Result
from forward_model.base.errors import InputError
from forward_model.base.storage import write_json

# summary.json comes first: it marks a fit as finished.
_OUTPUTS = ["summary.json", "evidence.json", "posterior.nc", "report.html"]
_OUTPUTS += ["parameters.ecsv", "parameters.tex", "phase_resolved.ecsv"]
_OUTPUTS += [f"{name}.{form}" for name in FIGURES for form in ("png", "pdf")]


def fit(
    problem: Problem,
    out: str | Path | None = None,
    *,
    resume: bool = False,
    overwrite: bool = False,
    workers: int | None = None,
    mpi: bool = False,
    progress: Progress = lambda stage, done, total: None,
) -> Result:
    """Search, sample until converged, and write the results.

    Parameters
    ----------
    problem
        From `load`.
    out
        The folder to write to; by default ``results/NAME``.
    resume
        Go on from the folder's checkpoint. A finished fit is only opened.
    overwrite
        Replace the folder's fit.
    workers
        The most processes to use; by default one a core.
    mpi
        Share the work among MPI ranks instead.
    progress
        Called as ``progress(stage, done, total)``.

    Examples
    --------
    >>> result = fitter.fit(fitter.load("example"), "results/example", resume=True)
    >>> result.summary["converged"]
    True
    """
    if resume and overwrite:
        raise InputError("Choose --resume or --overwrite, not both.")
    folder, executor = Path(out or default_folder(problem.run.name)), Executor(workers, mpi=mpi)
    return fitted(problem, folder, executor, progress, resume=resume, overwrite=overwrite)


def fitted(
    problem: Problem,
    folder: Path,
    executor: Executor,
    progress: Progress,
    *,
    resume: bool,
    overwrite: bool = False,
    small: bool = False,
) -> Result:
    """A `small` folder has no loose figures, fewer replicas, and a converged chain in float32."""
    checkpoint, began = folder / "checkpoint.npz", time.monotonic()
    with claimed(folder):
        if resume and checkpoint.exists():
            problem = with_stored_ensembles(problem, checkpoint)
        elif executor.ranks > problem.run.sampler.shape[0]:
            problem = with_shape(problem, ensembles=min(executor.ranks, MOST_ENSEMBLES))
        run, summary, chain, restart = problem.run, folder / "summary.json", None, False
        ended = False
        if resume and (summary.exists() or checkpoint.exists()):
            old = Result(folder, read_summary(folder), problem) if _is_json(summary) else None
            chain = checked_chain(problem, checkpoint, sources_of(old.record) if old else set())
            restart = bool(old and old.outdated) or not same_posterior(problem, chain)
            if old and not restart and old.fitted_data_of(problem):
                ended = old.record.converged or run.quick or chain.steps >= run.sampler.max_steps
                if ended and _is_whole(old):
                    return old
        elif not overwrite and any(
            (folder / name).exists() for name in (*_OUTPUTS, checkpoint.name)
        ):
            raise InputError(
                f"{folder}: already holds a fit. Go on with --resume, replace it with --overwrite, "
                "or choose another --out."
            )
        keep_own_run_file(folder)
        if restart:
            kept = _keep_earlier_fit(folder)
            print(f"Note: {RESTARTED} Its earlier files are in {kept}.", file=sys.stderr)
        for name in (*_OUTPUTS, *[checkpoint.name] * overwrite):
            (folder / name).unlink(missing_ok=True)
        for path in [] if ended else exports_in(folder):
            path.unlink()
        remove_strays(folder, [*_OUTPUTS, checkpoint.name, "run.toml"])
        write_resolved_run(folder, run)
        with executor:
            if restart:
                chain = begin(problem, executor, progress, chain)
            chain, convergence = sample(problem, executor, checkpoint, progress, chain)
            shrunk = small and not convergence.faults(problem.names)
            stored = chain.finished(rounded=True) if shrunk else chain
            stored.save(checkpoint, compress=True)  # too slow for every stretch
            stage = partial(progress, "Systematic errors")
            errors = systematics.measure(problem, chain, convergence, executor, stage)
            progress("Writing results", 0, 1)
            contents = posterior_file.build(problem, chain, executor, small=small)
            posterior_file.write(folder / "posterior.nc", contents)
            record = summarise(problem, chain, convergence, errors)
            result = Result(folder, as_json(record), problem)
            write_report(result, executor, figure_files=not small)
        result.summary["seconds"] = round(time.monotonic() - began, 1)
        write_json(folder / "summary.json", result.summary)
        progress("Writing results", 1, 1)
    return result


def _is_json(path: Path) -> bool:
    try:
        read_json(path)
    except InputError:
        return False
    return True


def _is_whole(result: Result) -> bool:
    """Whether a finished fit's outputs are all there, and none of the main ones is cut short."""
    try:
        _ = result.groups
    except InputError:
        return False
    report = result.folder / "report.html"
    tables = all((result.folder / f"parameters.{form}").is_file() for form in ("ecsv", "tex"))
    return tables and report.is_file() and b"</html>" in report.read_bytes()[-100:]


def _keep_earlier_fit(folder: Path) -> Path:
    kept = new_earlier_folder(folder)
    for name in reversed((*_OUTPUTS, "checkpoint.npz", "run.toml")):
        if (folder / name).exists():
            shutil.copy2(folder / name, kept)
    for path in exports_in(folder):
        (kept / path.parent.name).mkdir(exist_ok=True)
        shutil.copy2(path, kept / path.parent.name)
    return kept
