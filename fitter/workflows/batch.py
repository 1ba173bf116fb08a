"""Fit many pulsars, one a worker, and gather them in one table."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from fitter.base.executor import Executor
from fitter.posterior.loading import load
from fitter.report.overview import write_overview
from fitter.results.study_records import (
    BatchRow,
)
from fitter.workflows.fitting import fitted
from fitter.workflows.folders import claimed, default_folder
from forward_model.base.errors import InputError


def run_batch(
    runs: Sequence[str],
    folder: Path,
    settings: Mapping[str, Any],
    executor: Executor,
    progress: Callable[[int, int], None],
) -> list[BatchRow]:
    """Finished fits are kept, unfinished ones resumed, and failed ones tried again."""
    runs = list(dict.fromkeys(runs))
    names = [default_folder(Path(run).name.removesuffix(".toml")).name for run in runs]
    if len(set(names)) < len(names):
        raise InputError("Two of the runs would share a folder. Rename one.")
    with claimed(folder):
        tasks = [(run, folder.resolve() / name) for run, name in zip(runs, names, strict=True)]
        rows = executor.map(_fit_one, dict(settings), tasks, progress)
        write_overview(rows, folder)
    return rows


def in_words(error: Exception) -> str:
    return str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"


def _fit_one(settings: dict[str, Any], run: str, folder: Path) -> BatchRow:
    try:
        job = load(run, settings), folder, Executor(1), lambda stage, done, total: None
        summary = fitted(*job, resume=True, small=True).record
    except Exception as error:  # one pulsar must not stop the rest; its row says what happened
        return BatchRow(pulsar=run, folder=folder.name, flags=["failed"], error=in_words(error))
    angles = [entry for name, entry in summary.parameters.items() if name in ("alpha", "zeta")]
    flags = {
        "unconverged": not summary.converged,
        "poor": summary.fit_quality.grade == "poor",
        "unconstrained": not all(angle.constrained for angle in angles),
        "over-power": summary.power.gained > summary.power.spin_down,
        "simulated": summary.simulated,
    }
    raised = [name for name, holds in flags.items() if holds]
    return BatchRow(pulsar=run, folder=folder.name, flags=raised, summary=summary)
