"""`pulsarfit geometry`: from a run's light curves to its angles, summary and report."""

from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from fitter.geometry.cap import Draws, draw_maps
from fitter.geometry.ensemble import Ensemble, Progress
from fitter.geometry.grid import Angle, Setting, isotropic
from fitter.geometry.joining import pulsar_of
from fitter.geometry.observed import bands_of, light_curves
from fitter.geometry.posterior import Posterior, infer
from fitter.geometry.prior import population
from fitter.geometry.pulse import Pulse
from fitter.geometry.radio import RadioPulse
from fitter.geometry.record import Cap, GeometrySummary, Spread, StoredMap, read_geometry
from fitter.posterior.loading import load
from fitter.posterior.problem import Problem
from fitter.report.geometry_page import FIGURES, write_geometry_report
from fitter.results.posterior_file import versions
from fitter.results.quality import pulse_seen
from fitter.results.records import as_json
from fitter.workflows.folders import claimed, default_folder
from forward_model.base.errors import InputError
from forward_model.base.storage import write_json
from forward_model.observables.basis import RINGS, SECTORS, ZONES

_OUTPUTS = ["summary.json", "report.html"]
_OUTPUTS += [f"{name}.{form}" for name in FIGURES for form in ("png", "pdf")]
_USUAL_ENERGIES = 0.3, 5.0  # GeV; nearly all of the catalogue's pulses centre between these


def measure_geometry(
    run: Problem | str | Path,
    out: str | Path | None = None,
    *,
    overwrite: bool = False,
    progress: Progress = lambda stage, done, total: None,
) -> dict[str, Any]:
    """alpha and zeta in degrees, with the origin of the light integrated out.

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
    problem = run if isinstance(run, Problem) else load(run)
    return as_json(measured(problem, folder_for(problem, out), overwrite, Ensemble(progress)))


def folder_for(problem: Problem, out: str | Path | None) -> Path:
    return Path(out or default_folder(f"{problem.run.name}-geometry"))


def measured(
    problem: Problem, folder: Path, overwrite: bool, ensemble: Ensemble, *, report: bool = True
) -> GeometrySummary:
    notes: list[str] = []
    radio = next((data for data in problem.datasets if isinstance(data, RadioPulse)), None)
    bands = bands_of([data for data in problem.datasets if data is not radio], notes)
    pulse = Pulse.from_bands(bands)
    name = pulsar_of(problem.run)
    kind = population(problem.model.pulsar.period)
    alpha, zeta = (_setting(problem, angle) for angle in ("alpha", "zeta"))
    used = [*light_curves(problem.datasets), *([radio] if radio else [])]
    with claimed(folder), threadpool_limits(1):  # one thread, for the same bits on every run
        earlier = _earlier_result(folder, overwrite)
        ensemble.prepare()
        posterior = infer(ensemble, pulse, kind, name, radio)
        mirrored = infer(ensemble, pulse.reversed(), kind, name)
        angles = posterior.angles
        weights = np.outer(*angles.node_weights(alpha, zeta)) / isotropic(angles.alphas)
        rng = np.random.default_rng(problem.run.seed)
        draws = draw_maps(ensemble.basis, posterior, pulse, radio, weights.ravel(), rng)
        summary = GeometrySummary(
            name=problem.run.name,
            pulsar=name,
            population=kind,
            simulated=any(data.simulated for data in used),
            parameters=angles.angles(alpha, zeta),
            isotropic=angles.angles(),
            beaming_factor=Spread.of(draws.beaming),
            log_evidence=posterior.log_evidence,
            log_odds_against_reversed=posterior.log_evidence - mirrored.log_evidence,
            scenario_share=posterior.share("scenarios"),
            wind_share=posterior.share("wind"),
            radio_phase=radio.phase if radio else None,
            truth={
                key: problem.run.truth[key] for key in ("alpha", "zeta") if key in problem.run.truth
            },
            data=[data.summary_entry() for data in used],
            seed=problem.run.seed,
            versions=versions(),
            notes=[*problem.notes, *notes, *_unheeded(problem)],
            warnings=_warnings(problem, pulse, posterior, mirrored),
            map=StoredMap(
                alpha=angles.alphas.tolist(),
                zeta=angles.zetas.tolist(),
                support=_rounded(angles.support),
            ),
            cap=_cap(draws),
        )
        if earlier and (earlier.data, earlier.parameters) != (summary.data, summary.parameters):
            raise InputError(
                f"{folder}: already holds another result of geometry. Replace it with --overwrite, "
                "or choose another --out."
            )
        if report:
            write_geometry_report(folder, summary, bands, pulse, draws, (alpha, zeta))
        for stale in () if report else _OUTPUTS:
            (folder / stale).unlink(missing_ok=True)
        write_json(folder / "summary.json", as_json(summary))
    return summary


def _setting(problem: Problem, name: str) -> Setting:
    return problem.priors[name] if name in problem.priors else problem.fixed[name]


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


def _unheeded(problem: Problem) -> list[str]:
    notes, shift = [], problem.priors.get("phase_shift")
    if not (shift and shift.prior == "periodic"):
        notes.append("The run's phase_shift is not used: every shift counts.")
    if problem.model.library.name != "default":
        notes.append("model.library is not used: the prior was learned on the default library.")
    return notes


def _warnings(
    problem: Problem, pulse: Pulse, posterior: Posterior, mirrored: Posterior
) -> list[str]:
    found, free = [], posterior.angles.angles()
    given = posterior.angles.angles(_setting(problem, "alpha"), _setting(problem, "zeta"))
    if any(_differ(free[name], given[name]) for name in free):
        alone = " and ".join(f"{name} = {angle.in_words}" for name, angle in free.items())
        found.append(
            f"The run's own priors on the angles shape this result. Without them, {alone}."
        )
    if not pulse_seen(light_curves(problem.datasets)):
        found.append("The light curves show no significant pulse; the angles cannot be trusted.")
    if not _USUAL_ENERGIES[0] <= 10**pulse.pivot <= _USUAL_ENERGIES[1]:
        found.append(
            f"The photons centre on {10**pulse.pivot:.2g} GeV, but the prior is of pulses near "
            "1 GeV. The intervals have not been checked for such data."
        )
    if mirrored.log_evidence > posterior.log_evidence + 3:
        found.append(
            "The pulse would fit far better reversed in time, so it is unlike those that the "
            "prior knows. Doubt the angles, and check the direction of the phases."
        )
    return found


def _differ(first: Angle, second: Angle) -> bool:
    return not np.allclose([first.median, *first.ci68], [second.median, *second.ci68], 0, 1)


def _cap(draws: Draws) -> Cap:
    def spread(values: np.ndarray) -> Any:
        return _rounded(np.percentile(values, [16, 50, 84], axis=0))

    return Cap(
        r_ovc_edges=RINGS.tolist(),
        azimuth_edges=SECTORS.astype(float).tolist(),
        distance_edges=ZONES.tolist(),
        brightness=spread(draws.brightness),
        light_by_ring=spread(draws.power.sum((2, 3))),
        light_by_distance=spread(draws.power.sum((1, 2))),
    )


def _rounded(values: np.ndarray) -> Any:
    return np.reshape([float(f"{value:.4g}") for value in values.ravel()], values.shape).tolist()
