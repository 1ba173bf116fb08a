"""Simulated LAT-like and H.E.S.S. II-like observations of a pulsar with known parameters.

The instruments are toys. Their exposures and backgrounds are round numbers of a plausible
size, not measurements.
"""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from itertools import pairwise
from pathlib import Path

import numpy as np
import tomli_w
from astropy.table import Table

from fitter.likelihood.cells import DOUBT_STATED
from fitter.likelihood.flux_points import FluxPoints, photon_factor
from fitter.likelihood.light_curves import LightCurves
from fitter.likelihood.model_error import Correlations, FluxErrors, perturbed
from fitter.likelihood.phasogram import Phasogram
from fitter.likelihood.profiles import Profiles
from forward_model import pulse
from forward_model.emission.radiation import band_response
from forward_model.observables.emitter import GAP_ERROR, NumericalError
from forward_model.observables.model import Model
from forward_model.observables.prediction import Prediction

TRUTH = {
    "alpha": 72.0,
    "zeta": 65.0,
    "r_acc_low": 0.12,
    "r_acc_high": 0.45,
    "norm": 3.0,
    "phase_shift": -0.12,
}
SHEET_TRUTH = {"r_acc": 1.2, "particle_index": 4.0, "sheet_index": 1.8, "cutoff_scatter": 0.5}
SHEET_TRUTH |= {"norm": 1.0, "compton_dominance": 1e-4, "pair_index": 1.0}
NUISANCE_TRUTH = {
    "lat_profile_error": 0.08,
    "lat_flux_error": 0.06,
    "hess_flux_error": 0.06,
    "hess_energy_scale": 1.0,
    "hess_flux_scale": 1.0,
}
LAT_EXPOSURE, HESS_EXPOSURE, TEV_EXPOSURE = 2e10, 1e13, 6e14
"""cm2 s"""
_LAT_EDGES, _HESS_EDGES = [0.1, 0.3, 1.0, 3.0, 10.0, 100.0], [20.0, 28.0, 40.0, 60.0, 100.0]
_TEV_EDGES = np.geomspace(250, 8e4, 6)
_LAT_SKY, _HESS_SKY, _TEV_SKY = 3e-8, 8e-6, 1e-9  # background above E is this / E, in GeV/cm2/s
_LIMIT = 2.0  # a flux below this many deviations is given as an upper limit


def lat_data(
    prediction: Prediction,
    truth: Mapping[str, float],
    rng: np.random.Generator,
    exposure: float = LAT_EXPOSURE,
    bins: int = 100,
    *,
    from_priors: bool = False,
    numerical: NumericalError = GAP_ERROR,
) -> tuple[LightCurves, FluxPoints]:
    """Five light curves and a spectrum, with model errors as the likelihood describes them.

    With `from_priors`, the curves' exposure and the errors of their stated backgrounds are drawn
    from the priors that the likelihood integrates over.
    """
    curves = LightCurves(
        name="lat_profile",
        instrument="lat",
        simulated=True,
        bands=list(pairwise(_LAT_EDGES)),
        edges=np.linspace(0, 1, bins + 1),
        counts=np.ones((len(_LAT_EDGES) - 1, bins)),
        background=1.0,
        numerical_error=numerical,
    )
    flux, shares = curves.flux(prediction, truth).mean(1), curves.shares(prediction, truth)
    pulsed = curves.cells.amplitudes.draw(flux, rng) if from_priors else exposure * flux
    stated = pulsed - exposure * _LAT_SKY * np.diff(1 / np.array(_LAT_EDGES)) + 30
    slip = DOUBT_STATED * np.minimum(stated, pulsed) * rng.standard_normal(len(flux)) * from_priors
    means = (pulsed - slip)[:, None] * shares + (stated + slip)[:, None] / bins
    error = float(np.hypot(truth["lat_profile_error"], numerical.of_shape(truth.get("zeta", 90))))
    counts = rng.poisson(curves.with_model_error(np.maximum(means, 0), pulsed, error, rng))
    energies = np.geomspace(0.1, 100, 10)
    seen = "lat", energies, (0, 1), exposure, _LAT_SKY
    return replace(curves, counts=counts, background=stated), _points(
        prediction, truth, rng, numerical, *seen
    )


def hess_data(
    prediction: Prediction,
    truth: Mapping[str, float],
    rng: np.random.Generator,
    numerical: NumericalError = GAP_ERROR,
) -> tuple[Phasogram, FluxPoints, FluxPoints]:
    """A phasogram, and flux points below 100 GeV and at TeV energies for its highest peak."""
    band, edges = (_HESS_EDGES[0], _HESS_EDGES[-1]), np.linspace(0, 1, 51)
    flux = prediction.fold(band_response(band)[None], edges, truth["hess_energy_scale"])[0]
    sky = _HESS_SKY * (1 / band[0] - 1 / band[1])
    widths, error = np.diff(edges), np.hypot(truth["hess_flux_error"], numerical.of_grid(band[0]))
    pulsed = HESS_EXPOSURE * truth["hess_flux_scale"] * np.exp(rng.normal(0, error)) * flux * widths
    slips = error * pulsed.sum() * Correlations(widths, np.ones(1)).draw(rng)
    counts = rng.poisson(perturbed(pulsed[None] + HESS_EXPOSURE * sky * widths, widths, slips)[0])
    phasogram = Phasogram(
        bands=[band], edges=edges, counts=counts, simulated=True, instrument="hess"
    )
    peaks = [pulse.find_windows(flux)[name] for name in ("P1", "P2")]
    start, stop = max(peaks, key=lambda window: pulse.window_mean(flux, window))
    window = round(start, 2), round(stop, 2)
    points = partial(_points, prediction, truth, rng, numerical, "hess")
    low = points(np.array(_HESS_EDGES), window, HESS_EXPOSURE * (stop - start), _HESS_SKY)
    high = points(_TEV_EDGES, window, TEV_EXPOSURE * (stop - start), _TEV_SKY)
    return phasogram, low, replace(high, name="hess_tev")


def _points(
    prediction: Prediction,
    truth: Mapping[str, float],
    rng: np.random.Generator,
    numerical: NumericalError,
    instrument: str,
    energies: np.ndarray,
    window: tuple[float, float],
    exposure: float,
    sky: float,
) -> FluxPoints:
    response = np.array([band_response(band) for band in pairwise(energies)])
    scale = truth.get(f"{instrument}_energy_scale", 1.0)
    flux = prediction.fold(response, np.array(window, float), scale)[:, 0]
    flux *= truth.get(f"{instrument}_flux_scale", 1.0)
    centres = np.sqrt(energies[:-1] * energies[1:])
    sizes = (truth.get(f"{instrument}_{term}_error", 0.0) for term in ("flux", "profile"))
    errors = FluxErrors(centres, numerical.of_grid(energies[:-1]))(*sizes)
    flux *= np.exp(rng.normal(0, errors))
    sigma = np.sqrt(exposure * (flux - sky * np.diff(1 / energies)) + 1) / exposure
    measured = rng.normal(flux, sigma)
    factor = photon_factor(energies[:-1], energies[1:])
    return FluxPoints(
        name=f"{instrument}_spectrum",
        e_ref=centres,
        e_min=energies[:-1],
        e_max=energies[1:],
        e2dnde=factor * np.maximum(measured, _LIMIT * sigma),
        errn=factor * sigma,
        errp=factor * sigma,
        is_ul=measured < _LIMIT * sigma,
        factor=factor,
        phase=window,
        instrument=instrument,
        simulated=True,
    )


def simulate(model: Model, truth: Mapping[str, float], seed: int, folder: Path) -> Path:
    """Write ECSV files and the run file that fits them, and return the latter.

    There are points at TeV energies if the `truth` says how bright the inverse Compton light is.
    """
    prediction = model.predict(**{k: v for k, v in truth.items() if k not in NUISANCE_TRUTH})
    lat, hess = (np.random.default_rng((seed, stream)) for stream in (7, 8))
    profiles, spectrum = lat_data(prediction, truth, lat, numerical=model.emitter.numerical_error)
    phasogram, peak, tev = hess_data(prediction, truth, hess, model.emitter.numerical_error)
    files = {
        "lat_profile": _profile_table(profiles),
        "lat_spectrum": _points_table(spectrum),
        "hess_phasogram": _profile_table(phasogram),
        "hess_spectrum": _points_table(peak),
    }
    if "compton_dominance" in truth:
        files["hess_tev"] = _points_table(tev)
    folder.mkdir(parents=True, exist_ok=True)
    for name, table in files.items():
        _write(folder / f"{name}.ecsv", table, seed)
    run = {
        "version": 2,
        "name": "simulation",
        "scenario": model.scenario.name,
        "true_scenario": model.scenario.name,
        "priors": ["broad"],
        "data": [f"{name}.ecsv" for name in files],
        "pulsar": {key: getattr(model.pulsar, key) for key in ("period", "b_polar", "distance")},
        "truth": dict(truth),
    }
    heading = f"# SIMULATED data, from `pulsarfit simulate --seed {seed}` with the [truth] below.\n"
    (folder / "run.toml").write_text(heading + tomli_w.dumps(run), "utf-8")
    return folder / "run.toml"


def _write(path: Path, table: Table, seed: int) -> None:
    for column in table.itercols():
        if column.dtype.kind == "f":
            column[:] = [float(f"{value:.6g}") for value in column]
    comment = f"SIMULATED by pulsarfit with seed {seed}; not an observation"
    table.meta = {"simulated": True, "comment": comment, **table.meta}
    table.write(path, format="ascii.ecsv", overwrite=True)


def _points_table(points: FluxPoints) -> Table:
    names = ("e_ref", "e_min", "e_max", "e2dnde", "e2dnde_err", "is_ul")
    columns = [points.e_ref, points.e_min, points.e_max, points.e2dnde, points.errp, points.is_ul]
    start, stop = points.phase or (0, 1)
    meta = {
        "instrument": points.instrument,
        "n_sigma_ul": _LIMIT,
        "bin_index": 2,
        "flux_convention": "in-window",
        "phase_min": float(start),
        "phase_max": float(stop),
    }
    units = ["GeV"] * 3 + ["erg / (cm2 s)"] * 2 + [None]
    return Table(columns, names=names, units=units, meta=meta)


def _profile_table(data: Profiles) -> Table:
    bands, bins = np.indices(data.counts.shape).reshape(2, -1)
    low, high = np.array(data.bands)[bands].T
    columns = {"e_min": low, "e_max": high, "phase_min": data.edges[bins]}
    columns |= {"phase_max": data.edges[bins + 1], "counts": data.counts.ravel().astype(int)}
    if np.isfinite(data.background).all():
        columns["background"] = np.outer(data.background, data.widths).ravel()
    meta = {"instrument": data.instrument, "kind": data.kind}
    return Table(columns, units={"e_min": "GeV", "e_max": "GeV"}, meta=meta)
