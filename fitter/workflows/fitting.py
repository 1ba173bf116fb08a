"""A whole fit: guard its folder, sample, and write what it found."""

import shutil
import sys
import time
from functools import partial
from itertools import count
from pathlib import Path

import tomli_w

from fitter.base.executor import Executor
from fitter.inference import systematics
from fitter.inference.beginning import Progress, begin
from fitter.inference.chain import RESTARTED
from fitter.inference.resuming import checked_chain, same_posterior, with_stored_ensembles
from fitter.inference.sampler import sample
from fitter.posterior.problem import Problem
from fitter.report.page import FIGURES, write_report
from fitter.results import posterior_file
from fitter.results.records import (
    as_json,
    read_json,
)
from fitter.results.stored import sources_of
from fitter.results.summary import summarise
from fitter.workflows.folders import claimed, default_folder
from fitter.workflows.result import Result, open_result
from forward_model.base.errors import InputError
from forward_model.base.storage import write_json, write_text

# summary.json comes first: it marks a fit as finished.
_OUTPUTS = ["summary.json", "evidence.json", "posterior.nc", "report.html"]
_OUTPUTS += ["parameters.ecsv", "parameters.tex"]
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
    """Search, sample until converged, and write the results to `out` (default results/NAME)."""
    folder = Path(out or default_folder(problem.run.name))
    checkpoint, began = folder / "checkpoint.npz", time.monotonic()
    if resume and overwrite:
        raise InputError("Choose --resume or --overwrite, not both.")
    with claimed(folder):
        if resume and checkpoint.exists():
            problem = with_stored_ensembles(problem, checkpoint)
        run, summary, chain, restart = problem.run, folder / "summary.json", None, False
        if resume and (summary.exists() or checkpoint.exists()):
            old = open_result(folder, problem) if _is_json(summary) else None
            chain = checked_chain(problem, checkpoint, sources_of(old.record) if old else set())
            restart = not same_posterior(problem, chain)
            if old and not restart and old.fitted_data_of(problem) and _is_whole(old):
                if old.record.converged or run.quick or chain.steps >= run.sampler.max_steps:
                    return old
        elif not overwrite and any(
            (folder / name).exists() for name in (*_OUTPUTS, checkpoint.name)
        ):
            raise InputError(
                f"{folder}: already holds a fit. Go on with --resume, replace it with --overwrite, "
                "or choose another --out."
            )
        _keep_own_run_file(folder / "run.toml")
        if restart:
            kept = _keep_earlier_fit(folder)
            print(f"Note: {RESTARTED} Its earlier files are in {kept}.", file=sys.stderr)
        for name in (*_OUTPUTS, *[checkpoint.name] * overwrite):
            (folder / name).unlink(missing_ok=True)
        for stray in folder.glob(".[0-9]*.*"):  # half-written files of a killed fit
            if stray.name.split(".", 2)[2] in (*_OUTPUTS, checkpoint.name, "run.toml"):
                stray.unlink()
        content = run.model_dump(mode="json", exclude_none=True)
        write_text(folder / "run.toml", _RESOLVED + tomli_w.dumps(content))
        with Executor(workers, mpi=mpi) as executor:
            if restart:
                chain = begin(problem, executor, progress, chain)
            chain, convergence = sample(problem, executor, checkpoint, progress, chain)
            chain.save(checkpoint, compress=True)  # too slow for every stretch
            stage = partial(progress, "Systematic errors")
            errors = systematics.measure(problem, chain, convergence, executor, stage)
            progress("Writing results", 0, 1)
            contents = posterior_file.build(problem, chain, executor)
            posterior_file.write(folder / "posterior.nc", contents)
            record = summarise(problem, chain, convergence, errors)
            result = Result(folder, as_json(record), problem)
            write_report(result, executor)
        result.summary["seconds"] = round(time.monotonic() - began, 1)
        write_json(folder / "summary.json", result.summary)
        progress("Writing results", 1, 1)
    return result


_RESOLVED = "# The resolved run file of this fit, written by pulsarfit.\n"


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


def _keep_own_run_file(path: Path) -> None:
    if path.exists() and not path.read_bytes().startswith(_RESOLVED.encode()):
        raise InputError(f"{path}: the fit would replace this file of yours. Choose another --out.")


def _keep_earlier_fit(folder: Path) -> Path:
    """Copy it to a folder of its own, where it opens as before."""
    kept = next(path for n in count(1) if not (path := folder / f"earlier-{n}").exists())
    kept.mkdir()
    for name in reversed((*_OUTPUTS, "checkpoint.npz", "run.toml")):
        if (folder / name).exists():
            shutil.copy2(folder / name, kept)
    return kept
