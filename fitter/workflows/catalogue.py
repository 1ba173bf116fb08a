"""`pulsarfit catalogue`: every pulsar's geometry, and its fit in each scenario.

OUT/SCENARIO/PULSAR/   a brief fit
OUT/geometry/PULSAR/   the summary of `geometry`
OUT/                   the table, the population's figures and the overview
"""

import hashlib
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from fitter.base.executor import Executor
from fitter.data import catalog
from fitter.data.catalog_tables import Entry
from fitter.geometry import power_posterior
from fitter.geometry.record import GeometrySummary, read_geometry
from fitter.inference.chain import Chain
from fitter.inference.settings import Progress
from fitter.likelihood.dataset import REVISION, digest
from fitter.posterior.loading import load
from fitter.posterior.problem import Problem
from fitter.report.catalogue_page import write_catalogue_page
from fitter.report.population_figures import write_population_figures
from fitter.results.brief import Brief
from fitter.results.catalogue_draws import chain_draws, posterior_draws
from fitter.results.catalogue_rows import CatalogueRow
from fitter.results.catalogue_table import catalogue_table, write_table
from fitter.results.population import population_of
from fitter.results.records import as_json
from fitter.workflows import geometry
from fitter.workflows.batch import in_words
from fitter.workflows.brief_fit import fit_briefly
from fitter.workflows.folders import claimed
from forward_model.base.errors import InputError
from forward_model.base.storage import write_json, write_text


def run_catalogue(
    pulsars: Sequence[str],
    scenarios: Sequence[str],
    folder: Path,
    settings: Mapping[str, Any],
    executor: Executor,
    progress: Progress,
) -> list[CatalogueRow]:
    """Finished steps are kept, unfinished ones resumed, and failed ones tried again."""
    pulsars = sorted({catalog.standard_name(name) for name in pulsars})
    known = {name: catalog.entry(name, "3PC") for name in pulsars}
    if "scenario" in settings:
        raise InputError("--set scenario: name a catalogue's scenarios with --scenario.")
    steps: dict[str, tuple[Callable[..., Any], dict[str, Any]]] = {
        name: (_fit, {**settings, "scenario": name}) for name in scenarios
    }
    steps["geometry"] = _measure, dict(settings)
    for _, own in steps.values():  # a misspelt key or scenario should fail once, and now
        load(pulsars[0], own)
    found: dict[str, list[Any]] = {}
    with claimed(folder):
        for step, (work, own) in steps.items():
            tasks = [(work, name, folder.resolve() / step / name) for name in pulsars]
            found[step] = executor.map(_attempted, own, tasks, partial(progress, step))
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


def _fit(problem: Problem, folder: Path) -> tuple[Brief, dict[str, np.ndarray]]:
    """If its chain has been deleted, a fit has no say in the population's angles and rates."""
    brief, checkpoint = fit_briefly(problem, folder), folder / "checkpoint.npz"
    return brief, chain_draws(problem, Chain.load(checkpoint)) if checkpoint.exists() else {}


def _attempted(settings: dict[str, Any], work: Callable[..., Any], name: str, folder: Path) -> Any:
    try:
        return work(load(name, settings), folder)
    except Exception as error:  # one pulsar must not stop the rest; its row says what happened
        return in_words(error)


def _measure(problem: Problem, folder: Path) -> GeometrySummary:
    """Again whenever its method, prior, run or data have changed, so that no row is stale."""
    stamp = folder / "made-from.txt"
    source = digest(
        _method(), REVISION, problem.run.model_dump_json(), *problem.data_checksums().values()
    )
    if stamp.is_file() and stamp.read_text("utf-8") == source:
        with suppress(InputError):
            return read_geometry(folder)
    stamp.unlink(missing_ok=True)
    summary = geometry.measured(problem, folder, True, report=False)
    write_text(stamp, source)
    return summary


@cache
def _method() -> str:
    files = [Path(geometry.__file__), *sorted(Path(power_posterior.__file__).parent.glob("*.py"))]
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()
