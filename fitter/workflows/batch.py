"""`batch` and `catalogue`: many pulsars, one a worker, gathered in one table.

Finished work is kept, unfinished work resumed, and failed work tried again.
"""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from fitter.base.executor import Executor
from fitter.base.files import as_json, write_table
from fitter.base.notes import Progress
from fitter.base.version import in_words
from fitter.data.catalogue import Entry, catalogue_entry
from fitter.geometry.grid import GeometrySummary, read_geometry
from fitter.inference.chain import Chain
from fitter.likelihood.dataset import REVISION, digest
from fitter.posterior.loading import load
from fitter.posterior.problem import Problem
from fitter.report.overview import write_catalogue_page, write_overview
from fitter.report.population_figures import write_population_figures
from fitter.results.catalogue_rows import CatalogueRow
from fitter.results.catalogue_table import catalogue_table, chain_draws, posterior_draws
from fitter.results.population import population_of
from fitter.results.records import BatchRow, Brief, Summary
from fitter.run.pulsar_names import standard_name
from fitter.workflows.fitting import fit_briefly, fit_fully
from fitter.workflows.folders import CHECKPOINT, claimed, default_folder
from fitter.workflows.geometry import geometry_summary
from forward_model.base.errors import InputError
from forward_model.base.storage import write_json, write_text

Work = Callable[[Problem, Path], Any]


def _each(
    work: Work,
    folders: Mapping[str, Path],
    settings: Mapping[str, Any],
    executor: Executor,
    progress: Callable[[int, int], None],
) -> list[Any]:
    """What `work` gives for each run and its folder, or else its error in words."""
    tasks = [(work, run, folder.resolve()) for run, folder in folders.items()]
    return executor.map(_attempted, dict(settings), tasks, progress)


def _attempted(settings: dict[str, Any], work: Work, run: str, folder: Path) -> Any:
    try:
        return work(load(run, settings), folder)
    except Exception as error:  # one pulsar must not stop the rest; its row says what happened
        return str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"


def run_batch(
    runs: Sequence[str],
    folder: Path,
    settings: Mapping[str, Any],
    executor: Executor,
    progress: Progress,
) -> list[BatchRow]:
    own = {run: folder / default_folder(Path(run).name.removesuffix(".toml")).name for run in runs}
    if len(set(own.values())) < len(own):
        raise InputError("Two of the runs would share a folder. Rename one.")
    with claimed(folder):
        found = _each(_fit_small, own, settings, executor, partial(progress, "Pulsars"))
        rows = [BatchRow.of(run, own[run].name, one) for run, one in zip(own, found, strict=True)]
        write_overview(rows, folder)
    return rows


def _fit_small(problem: Problem, folder: Path) -> Summary:
    return fit_fully(problem, folder, Executor(1), resume=True, small=True).record


def run_catalogue(
    pulsars: Sequence[str],
    scenarios: Sequence[str],
    folder: Path,
    settings: Mapping[str, Any],
    executor: Executor,
    progress: Progress,
) -> list[CatalogueRow]:
    """OUT/SCENARIO/PULSAR holds a brief fit, and OUT/geometry/PULSAR the pulsar's own angles."""
    pulsars = sorted({standard_name(name) for name in pulsars})
    known = {name: catalogue_entry(name, "3PC") for name in pulsars}
    if "scenario" in settings:
        raise InputError("--set scenario: name a catalogue's scenarios with --scenario.")
    steps: dict[str, tuple[Work, dict[str, Any]]] = {
        name: (_fit_briefly, {**settings, "scenario": name}) for name in scenarios
    }
    steps["geometry"], found = (_measure, dict(settings)), {}
    for _, own in steps.values():  # a misspelt key or scenario should fail once, and now
        load(pulsars[0], own)
    with claimed(folder):
        for step, (work, own) in steps.items():
            folders = {name: folder / step / name for name in pulsars}
            found[step] = _each(work, folders, own, executor, partial(progress, step))
        rows = [
            _row(name, known[name], {step: each[i] for step, each in found.items()})
            for i, name in enumerate(pulsars)
        ]
        write_results(rows, list(dict.fromkeys(scenarios)), folder, settings)
    return rows


def write_results(
    rows: Sequence[CatalogueRow], scenarios: list[str], folder: Path, settings: Mapping[str, Any]
) -> None:
    table = catalogue_table(rows, scenarios, settings)
    write_table(table, folder / "catalogue.ecsv")
    draws = posterior_draws(rows)
    population = population_of(table, draws)
    write_json(folder / "population.json", as_json(population))
    write_population_figures(table, draws, population, folder)
    write_catalogue_page(rows, scenarios, folder)


def _row(name: str, known: Entry, steps: dict[str, Any]) -> CatalogueRow:
    errors = {step: found for step, found in steps.items() if isinstance(found, str)}
    done = {step: found for step, found in steps.items() if step not in errors}
    angles = done.pop("geometry", None)
    fits, draws = ({step: pair[side] for step, pair in done.items()} for side in (0, 1))
    return CatalogueRow(
        pulsar=name, known=known, geometry=angles, fits=fits, errors=errors, draws=draws
    )


def _fit_briefly(problem: Problem, folder: Path) -> tuple[Brief, dict[str, np.ndarray]]:
    """If its chain has been deleted, a fit has no say in the population's angles and rates."""
    brief, checkpoint = fit_briefly(problem, folder), folder / CHECKPOINT
    return brief, chain_draws(
        problem, Chain.load(checkpoint, problem.priors)
    ) if checkpoint.exists() else {}


def _measure(problem: Problem, folder: Path) -> GeometrySummary:
    """Again whenever the release, the run or its data have changed, so that no row is stale."""
    stamp = folder / "made-from.txt"
    source = digest(
        in_words(), REVISION, problem.run.model_dump_json(), *problem.data_checksums().values()
    )
    if stamp.is_file() and stamp.read_text("utf-8") == source:
        with suppress(InputError):
            return read_geometry(folder)
    stamp.unlink(missing_ok=True)
    summary = geometry_summary(problem, folder, True, report=False)
    write_text(stamp, source)
    return summary
