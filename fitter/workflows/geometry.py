"""`pulsarfit geometry`: from a run's light curves to its angles, summary and report."""

from copy import deepcopy
from pathlib import Path
from typing import Any

import numpy as np

from fitter.base.files import as_json
from fitter.base.notes import Level, Progress, silent
from fitter.geometry.angular import Angular
from fitter.geometry.grid import GeometrySummary, StoredMap, read_geometry
from fitter.geometry.power_posterior import PowerPosterior
from fitter.geometry.radio import RadioPulse, population
from fitter.likelihood.dataset import DataEntry
from fitter.likelihood.light_curves import light_curves_in
from fitter.posterior.loading import load
from fitter.posterior.problem import Problem
from fitter.report.page import write_geometry_report
from fitter.results.posterior_file import versions
from fitter.results.summary import pulse_seen
from fitter.results.verdict import NO_PULSE
from fitter.run.runfile import pulsar_of
from fitter.workflows.folders import claimed, default_folder
from forward_model.base.errors import InputError
from forward_model.base.storage import write_json

_OUTPUTS = "summary.json", "report.html", "angles.png", "angles.pdf"


def measure_geometry(
    run: Problem | str | Path,
    out: str | Path | None = None,
    *,
    overwrite: bool = False,
    progress: Progress = silent,
) -> dict[str, Any]:
    """The pulsar's own alpha and zeta in degrees, as every fit gives them, without the fit.

    Writes ``summary.json`` and ``report.html``, and returns the summary.

    Parameters
    ----------
    run
        What `load` takes or returns.
    out
        The folder to write to; by default ``results/NAME-geometry``.
    overwrite
        Replace a different result there.
    progress
        As in `fit`.

    Examples
    --------
    >>> low, high = fitter.measure_geometry("example")["parameters"]["zeta"]["ci95"]
    >>> low < 65 < high
    True
    """
    problem = run if isinstance(run, Problem) else load(run, progress=progress)
    return as_json(geometry_summary(problem, folder_for(problem, out), overwrite))


def folder_for(problem: Problem, out: str | Path | None) -> Path:
    return Path(out or default_folder(f"{problem.run.name}-geometry"))


def geometry_summary(
    problem: Problem, folder: Path, overwrite: bool, *, report: bool = True
) -> GeometrySummary:
    if not (curves := light_curves_in(problem.datasets)):
        raise InputError(f"{problem.run.name}: the angles need a light curve, and it has none.")
    used = [*curves, *(data for data in problem.datasets if isinstance(data, Angular))]
    priors, run = problem.angle_priors, problem.run
    with claimed(folder):
        earlier, posterior = _earlier_result(folder, overwrite), PowerPosterior(used)
        found, notes = posterior.map, deepcopy(problem.notes)
        if others := [data.name for data in problem.datasets if data not in used]:
            notes.add(f"Only light curves count here. Not used: {', '.join(others)}.", Level.DETAIL)
        summary = GeometrySummary(
            name=run.name,
            pulsar=pulsar_of(run),
            population=population(problem.model.pulsar.period),
            simulated=any(data.simulated for data in used),
            parameters=found.angles(*priors),
            isotropic=found.angles(),
            beaming_factor=posterior.beaming_factor(*priors),
            radio_phase=next((d.phase for d in used if isinstance(d, RadioPulse)), None),
            truth={key: run.truth[key] for key in ("alpha", "zeta") if key in run.truth},
            data=list(map(DataEntry.of, used)),
            versions=versions(),
            notes=list(notes),
            warnings=[] if pulse_seen(curves) else [NO_PULSE],
            map=StoredMap(
                alpha=found.alphas.tolist(),
                zeta=found.zetas.tolist(),
                support=_rounded(found.support),
            ),
        )
        if earlier and (earlier.data, earlier.parameters) != (summary.data, summary.parameters):
            raise InputError(
                f"{folder}: already holds another result of geometry. Replace it with --overwrite, "
                "or choose another --out."
            )
        for stale in _OUTPUTS:
            (folder / stale).unlink(missing_ok=True)
        if report:
            write_geometry_report(folder, summary, priors)
        write_json(folder / "summary.json", as_json(summary))
    return summary


def _earlier_result(folder: Path, overwrite: bool) -> GeometrySummary | None:
    """The result that may be replaced only by its like. A fit is never replaced."""
    if any((folder / name).exists() for name in ("checkpoint.npz", "posterior.nc")):
        raise InputError(f"{folder}: holds a fit, which this would spoil. Choose another --out.")
    if overwrite or not any((folder / name).exists() for name in _OUTPUTS):
        return None
    try:
        return read_geometry(folder)
    except InputError as error:
        raise InputError(
            f"{folder}: holds files that this would replace. Add --overwrite, or change --out."
        ) from error


def _rounded(values: np.ndarray) -> Any:
    return np.reshape([float(f"{value:.4g}") for value in values.ravel()], values.shape).tolist()
