"""A fit: guard its folder, sample, and write what it found."""

import shutil
import sys
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np

from fitter.base.executor import Executor
from fitter.base.files import as_json, read_json, read_record
from fitter.base.notes import Progress, silent
from fitter.inference.chain import Chain
from fitter.inference.diagnostics import Convergence
from fitter.inference.evidence import from_chain
from fitter.inference.mcmc import begin, sample
from fitter.likelihood.dataset import REVISION
from fitter.posterior import systematics
from fitter.posterior.problem import Problem
from fitter.posterior.scan import ProblemTarget
from fitter.report import FIGURES
from fitter.results import posterior_file
from fitter.results.derived import derived
from fitter.results.records import Brief, Summary, TrajectoryLibrary
from fitter.results.stored import has_data_of
from fitter.results.summary import completed, own_angles, summarise
from fitter.run.options import MOST_ENSEMBLES
from fitter.workflows.folders import (
    CHECKPOINT,
    changed_parts,
    checked_chain,
    claimed,
    default_folder,
    exports_in,
    fingerprint,
    keep_own_run_file,
    remove_strays,
    write_resolved_run,
)
from fitter.workflows.result import Result
from forward_model.base.errors import InputError
from forward_model.base.storage import write_json

BRIEF = "brief.json"
# The first two mark a fit as finished.
_OUTPUTS = ["summary.json", BRIEF, "evidence.json", "posterior.nc", "report.html"]
_OUTPUTS += ["parameters.ecsv", "parameters.tex", "phase_resolved.ecsv"]
_OUTPUTS += [f"{name}.{form}" for name in FIGURES for form in ("png", "pdf")]
_AT_ONCE = 16  # tasks: the batches of a usual fit's predictions
_LONG = 3000  # steps, beyond which a chain in float64 would take well over a megabyte


def fit(
    problem: Problem,
    out: str | Path | None = None,
    *,
    resume: bool = False,
    overwrite: bool = False,
    workers: int | None = None,
    mpi: bool = False,
    progress: Progress = silent,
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
    return fit_fully(problem, folder, executor, progress, resume=resume, overwrite=overwrite)


def fit_fully(
    problem: Problem,
    folder: Path,
    executor: Executor,
    progress: Progress = silent,
    *,
    resume: bool,
    overwrite: bool = False,
    small: bool = False,
) -> Result:
    """A `small` folder has no loose figures, fewer replicas, and a converged chain in float32."""
    began, chain, path = time.monotonic(), None, folder / "summary.json"
    with claimed(folder):
        old = Result(folder, read_json(path), problem) if resume and _is_json(path) else None
        if resume and (path.exists() or (folder / CHECKPOINT).exists()):
            chain = _taken_up(problem, folder, old.record if old else None)
        elif not overwrite and any((folder / name).exists() for name in (*_OUTPUTS, CHECKPOINT)):
            raise InputError(
                f"{folder}: already holds a fit. Go on with --resume, replace it with --overwrite, "
                "or choose another --out."
            )
        ended = (
            chain and old and _has_ended(old.record, problem) and has_data_of(old.record, problem)
        )
        if ended and old and _is_whole(old):
            return old
        keep_own_run_file(folder)
        for export in [] if ended else exports_in(folder):
            export.unlink()
        with executor:
            sampled = _begun(problem, folder, executor, progress, chain)
            executor.renew(_AT_ONCE)
            angles = executor.completed(own_angles, problem, [()])  # while a core would be idle
            chain, convergence = sampled()
            shrunk = small and not convergence.faults(problem.names)
            (chain.finished(rounded=True) if shrunk else chain).save(
                folder / CHECKPOINT, compress=True
            )
            summary, groups = _analysed(
                problem, chain, convergence, folder, executor, progress, small
            )
            summary = completed(summary, problem, next(angles)[1])
            result = Result(folder, as_json(summary), problem).knowing(groups)
            from fitter.report.page import write_report  # matplotlib loads slowly

            write_report(result, executor, [] if small else ["png"])
        result.summary["seconds"] = round(time.monotonic() - began, 1)
        write_json(path, result.summary)
        progress("Writing results", 1, 1)
    return result


def _analysed(
    problem: Problem,
    chain: Chain,
    convergence: Convergence,
    folder: Path,
    executor: Executor,
    progress: Progress,
    small: bool,
) -> tuple[Summary, dict[str, dict[str, np.ndarray]]]:
    """It writes posterior.nc while the workers make the summary's parts, the longest first."""
    progress("Predictions", 0, 1)
    refits = systematics.begin(problem, chain, convergence, executor)
    contents = posterior_file.build(problem, chain, executor, small=small)
    progress("Predictions", 1, 1)
    jobs = [
        partial(derived, thetas=np.concatenate(chain.draws())),
        partial(summarise, chain=chain, convergence=convergence),
    ]
    begun = executor.completed(_apply, problem, [(job,) for job in jobs])
    posterior_file.write(folder / "posterior.nc", contents)
    errors = refits(partial(progress, "Systematic errors"))
    progress("Writing results", 0, 1)
    quantities, brief = (part for _, part in sorted(begun))
    return replace(brief, systematics=errors, derived=quantities), contents.groups


def _apply(problem: Problem, job: Callable[[Problem], Any]) -> Any:
    return job(problem)


def fit_briefly(problem: Problem, folder: Path) -> Brief:
    """Without systematic errors, posterior.nc or a report, which `fit --resume` can add.

    A finished fit is kept, an unfinished one resumed, and an outdated one set aside.
    """
    began, chain = time.process_time(), None
    with claimed(folder), Executor(1) as here:
        old = read_record(Brief, folder / BRIEF) if (folder / BRIEF).exists() else None
        if old and _stands(old, problem):
            return old
        if (folder / CHECKPOINT).exists():
            summary = replace(old.summary, likelihood=old.revision) if old else None
            chain = _taken_up(problem, folder, summary)
        elif old:
            _set_aside(folder)
        chain, convergence = _begun(problem, folder, here, silent, chain)()
        ended, (log_evidence, error) = not convergence.faults(problem.names), from_chain(chain)
        stored = chain.finished(rounded=chain.steps > _LONG) if ended else chain
        stored.save(folder / CHECKPOINT, compress=True)
        found = Brief(
            revision=REVISION,
            summary=summarise(problem, chain, convergence),
            log_evidence=log_evidence,
            log_evidence_error=error,
            fingerprint=chain.fingerprint,
            cpu_seconds=round(time.process_time() - began, 2),
        )
        write_json(folder / BRIEF, as_json(found))
    return found


def _taken_up(problem: Problem, folder: Path, old: Summary | None) -> Chain | None:
    """The folder's chain. If that is of another likelihood, the whole fit is set aside."""
    chain = checked_chain(problem, folder, old)
    if chain.state and not (old and old.outdated) and chain.is_of(ProblemTarget(problem)):
        return chain
    _set_aside(folder)
    return None


def _begun(
    problem: Problem, folder: Path, executor: Executor, progress: Progress, chain: Chain | None
) -> Callable[[], tuple[Chain, Convergence]]:
    """What samples the `chain` to its end.

    Without one, a search begins one in place of the folder's, with an ensemble for each MPI rank.
    """
    ensembles, walkers = problem.run.sampler.shape
    if chain:
        ensembles, _, walkers, _ = chain.thetas.shape
    elif not problem.run.sampler.ensembles:
        ensembles = min(max(executor.ranks, ensembles), MOST_ENSEMBLES)
    run = problem.run.model_copy(deep=True)
    run.sampler.ensembles, run.sampler.walkers = ensembles, walkers
    keep_own_run_file(folder)
    for name in (*_OUTPUTS, *[CHECKPOINT] * (not chain)):
        if name != BRIEF or not chain:
            (folder / name).unlink(missing_ok=True)
    remove_strays(folder, [*_OUTPUTS, CHECKPOINT, "run.toml"])
    write_resolved_run(folder, run)
    target, settings = ProblemTarget(problem), replace(problem.settings, shape=(ensembles, walkers))
    chain = chain or begin(target, settings, executor, progress)
    chain.fingerprint = fingerprint(problem)
    return partial(sample, target, settings, executor, progress, chain, folder / CHECKPOINT)


def _stands(old: Brief, problem: Problem) -> bool:
    """Even if its chain has been deleted."""
    summary, now = old.summary, fingerprint(problem)
    same = (
        old.revision == REVISION
        and old.fingerprint["data"] == now["data"]
        and "run" in old.fingerprint
    )
    same &= summary.library == TrajectoryLibrary.of(problem.model.library)
    return same and not changed_parts(old.fingerprint, problem) and _has_ended(summary, problem)


def _has_ended(summary: Summary, problem: Problem) -> bool:
    run = problem.run
    return summary.converged or run.quick or summary.sampling.steps >= run.sampler.max_steps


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


def _set_aside(folder: Path) -> None:
    """Copy a fit that is about to be made again. It opens in its new folder as before."""
    keep_own_run_file(folder)
    kept = next(path for n in count(1) if not (path := folder / f"earlier-{n}").exists())
    own = (folder / name for name in ("run.toml", CHECKPOINT, *reversed(_OUTPUTS)))
    for path in (*exports_in(folder), *filter(Path.exists, own)):
        (copy := kept / path.relative_to(folder)).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy2(path, copy)
    print(
        "Note: the likelihood changed after this fit began, as with another trajectory library or "
        f"release, so it starts afresh. Its earlier files are in {kept}.",
        file=sys.stderr,
    )
