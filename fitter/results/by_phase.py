"""Flux, index and cutoff against phase: the data's, and those of the same fit to the model."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from fitter.base.phases import PHASE_EDGES, width_of
from fitter.data.photons import DEFAULT_BANDS
from fitter.likelihood.cells import DOUBT_STATED
from fitter.likelihood.cutoffs import CutoffPowerLaws
from fitter.likelihood.dataset import Dataset, Values
from fitter.likelihood.flux_points import FluxPoints, average_spectra
from fitter.likelihood.light_curves import LightCurves, light_curves_in
from fitter.likelihood.measured import LAT_ACCEPTANCE, Measured, resolves_phase
from forward_model.emission import radiation
from forward_model.observables.prediction import Prediction

Point = tuple[Prediction, Values]
_MOST_WINDOWS, _SIGNAL_TO_NOISE = 25, 20  # of a window that is made from light curves
_DERIVED = "derived for display"
_BY_COUNTS = "the best fit's mean flux. Counts alone give no index or cutoff"
Rule = tuple[np.ndarray, np.ndarray]
"""The energies and weights with which a channel sums dN/dE."""
_STEPS, _START = 25, (1.5, 0.3)


@dataclass(frozen=True, kw_only=True)
class ByPhase:
    """`data[value | lower error | upper error, quantity, window]` and `model[point, ...]`.

    The quantities are the photon flux in `band`, the index and the cutoff; NaN where unknown.
    """

    name: str
    origin: str
    band: tuple[float, float]
    windows: np.ndarray
    data: np.ndarray
    model: np.ndarray


def by_phase(datasets: Sequence[Dataset], points: Callable[[], Sequence[Point]]) -> list[ByPhase]:
    """One for each table of cutoffs, or else one from the other data, if any resolve phase.

    `points` gives the model's predictions and parameters, the best fit first.
    """
    if tables := [data for data in datasets if isinstance(data, CutoffPowerLaws)]:
        return [_published(table, points()) for table in tables]
    for data in light_curves_in(datasets):
        if len(data.bands) >= 3:
            if np.isfinite((found := _from_light_curves(data, datasets, points())).data).any():
                return [found]
    listed = (data for data in datasets if isinstance(data, FluxPoints))
    if spectra := [d for d in listed if width_of(d.window) < 1 and d.detected.sum() >= 3]:
        return [_from_flux_points(spectra, points())]
    resolved = any(resolves_phase(data) for data in datasets if isinstance(data, Measured))
    return [_of_the_model(points())] if resolved else []


def _published(table: CutoffPowerLaws, points: Sequence[Point]) -> ByPhase:
    return ByPhase(
        name=table.name,
        origin="published fits",
        band=table.band,
        windows=table.windows,
        data=np.array([table.observed, table.errn, table.errp])[:, :3],
        model=np.array([table.expected(*point)[:3] for point in points]),
    )


def _fitted(
    rules: Sequence[Rule], band: tuple[float, float], values: np.ndarray, errors: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """`data` and `model`, from `values[data | point, window, channel]`.

    The data need their flux to 50%; and for a shape, their cutoff to 50% and their index to 0.5.
    """
    found, spread = band_fits(rules, radiation.band_quadrature(*band), values, errors)
    data = np.array([found[0].T, spread[0].T, spread[0].T])
    data[:, 1:, ~((data[1, 2] < data[0, 2] / 2) & (data[1, 1] < 0.5))] = np.nan
    data[..., ~(data[1, 0] < data[0, 0] / 2)] = np.nan
    return data, found[1:].transpose(0, 2, 1)


def _from_light_curves(
    curves: LightCurves, datasets: Sequence[Dataset], points: Sequence[Point]
) -> ByPhase:
    pulsed = curves.pulsed
    starts = _even_counts(pulsed.sum(0), float(np.linalg.norm(curves.noise)))
    edges = np.r_[curves.edges[starts], curves.edges[-1]]
    counts, variance = (np.add.reduceat(x, starts, 1) for x in (pulsed, curves.noise**2))
    doubt = DOUBT_STATED * np.minimum(curves.unpulsed, pulsed.sum(1))
    variance += np.outer(doubt, np.diff(edges)) ** 2  # which rules where the pulsar is faint
    model = np.array([prediction.fold(curves.response, edges) for prediction, _ in points])
    means, how = _from_spectrum(curves, datasets, points[0][0]), "the phase-averaged spectrum"
    by_counts = means is None
    if means is None:  # the exposure is not known, so every mean flux is made the best fit's
        totals = model.sum(1) @ np.diff(edges) + 1e-300
        model *= (totals[0] / totals)[:, None, None]
        weighted = curves.cells.weight < 0.999  # the weights add up to the pulsar's photons
        means = np.maximum(np.where(weighted, curves.observed.sum(1), pulsed.sum(1)), 0)
        means, how = means * totals[0] / (means.sum() + 1e-300), _BY_COUNTS
    scale = np.outer(
        np.where(curves.detected, means / pulsed.sum(1).clip(1e-9), 0), 1 / np.diff(edges)
    )
    errors = np.where(scale > 0, np.sqrt(variance) * scale, np.inf)
    rules = [radiation.band_quadrature(*band, curves.acceptance) for band in curves.bands]
    values = np.concatenate([[counts * scale], model]).transpose(0, 2, 1)
    data, fitted = _fitted(rules, curves.band, values, errors.T)
    if by_counts:  # a region loses soft photons, by an amount that is not known
        data[:, 1:] = np.nan
    return ByPhase(
        name=curves.name,
        origin=f"{_DERIVED}, from the light curves and {how}",
        band=curves.band,
        windows=np.c_[edges[:-1], edges[1:]],
        data=data,
        model=fitted,
    )


def _even_counts(pulsed: np.ndarray, noise: float) -> np.ndarray:
    """The first bin of each window. The windows hold about equal counts, but none is very wide."""
    count = int(np.clip((pulsed.sum() / noise / _SIGNAL_TO_NOISE) ** 2, 3, _MOST_WINDOWS))
    weight = np.maximum(pulsed, 0) + max(pulsed.mean(), 1e-9) / 3
    before = (np.cumsum(weight) - weight) / weight.sum()
    return np.unique((before * count).astype(int), return_index=True)[1]


def _from_spectrum(
    curves: LightCurves, datasets: Sequence[Dataset], best: Prediction
) -> np.ndarray | None:
    """[band]: the measured mean flux through the acceptance; 0 where none is detected."""
    turn = np.array([0.0, 1.0])
    model = best.fold(curves.response, turn)[:, 0]
    for spectrum in average_spectra(datasets):
        if spectrum.instrument == curves.instrument:
            energy, seen = spectrum.e_ref, best.fold(spectrum.response, turn)[:, 0] + 1e-100
            own = np.array([(low <= energy) & (energy < high) for low, high in curves.bands])
            weight = own * spectrum.detected / energy  # photons, roughly
            ratio = weight @ spectrum.e2dnde / (weight @ seen + 1e-300)
            return model * ratio
    return None


def _from_flux_points(spectra: Sequence[FluxPoints], points: Sequence[Point]) -> ByPhase:
    """A spectrum of several intervals stands at each."""
    spectra = [data for data in spectra if data.instrument == spectra[0].instrument]
    band = min(data.band[0] for data in spectra), max(data.band[1] for data in spectra)
    fits = []
    for data in spectra:
        values = np.array([data.observed, *(data.expected(*point) for point in points)])[:, None]
        errors = np.where(data.detected, (data.errn + data.errp) / 2, np.inf)
        fits += [_fitted(data.rules, band, values, errors)] * (len(data.window) // 2)
    measured, model = (np.concatenate(parts, -1) for parts in zip(*fits, strict=True))
    return ByPhase(
        name=spectra[0].instrument,
        origin=f"{_DERIVED}, from each window's flux points",
        band=band,
        windows=np.concatenate([data.window for data in spectra]).reshape(-1, 2),
        data=measured,
        model=model,
    )


def _of_the_model(points: Sequence[Point]) -> ByPhase:
    """As the LAT would count it."""
    edges, band = PHASE_EDGES[::4], (DEFAULT_BANDS[0], DEFAULT_BANDS[-1])
    rules = [radiation.band_quadrature(*ends, LAT_ACCEPTANCE) for ends in pairwise(DEFAULT_BANDS)]
    response = np.array([weights @ radiation.response(nodes) for nodes, weights in rules])
    values = np.array([prediction.fold(response, edges).T for prediction, _ in points]) + 1e-100
    errors = np.sqrt((values + 1e-4 * values.max(2, keepdims=True)) * values.max())
    model = band_fits(rules, radiation.band_quadrature(*band), values, errors)[0]
    return ByPhase(
        name="model",
        origin="none that give a cutoff, which needs three good bands or flux points",
        band=band,
        windows=np.c_[edges[:-1], edges[1:]],
        data=np.full((3, 3, len(edges) - 1), np.nan),
        model=model.transpose(0, 2, 1),
    )


def band_fits(
    rules: Sequence[Rule], flux_rule: Rule, values: np.ndarray, errors: np.ndarray
) -> np.ndarray:
    """[value | error, ..., flux | index | cutoff] by least squares, for `values[..., channel]`.

    An infinite error leaves a channel out. NaN stands where a fit fails, or finds no cutoff.
    """
    energy = np.concatenate([nodes for nodes, _ in (*rules, flux_rule)])
    sums = np.zeros((len(energy), len(rules) + 1))
    owner = np.repeat(np.arange(len(rules) + 1), [len(nodes) for nodes, _ in (*rules, flux_rule)])
    sums[np.arange(len(energy)), owner] = np.concatenate([w for _, w in (*rules, flux_rule)])
    terms = np.array([np.ones(len(energy)), -np.log(energy), -energy])
    slopes = (terms.T[..., None] * sums[:, None]).reshape(len(energy), -1)
    shape, errors = values.shape[:-1], np.broadcast_to(errors, values.shape)
    y, weight = (values / errors).reshape(-1, len(rules)), 1 / errors.reshape(-1, len(rules))
    law = np.tile([0.0, *_START], (len(y), 1))  # ln K, the index, and 1 / cutoff
    with np.errstate(all="ignore"):
        first = (np.exp(law @ terms) @ sums)[:, :-1] * weight
        law[:, 0] = np.nan_to_num(np.log(np.sum(first * y, 1) / np.sum(first**2, 1)))
        for _ in range(_STEPS):
            both = (np.exp(np.minimum(law @ terms, 50)) @ slopes).reshape(len(y), 3, -1)
            jacobian = both[..., :-1] * weight[:, None]
            curvature = np.nan_to_num(jacobian @ jacobian.transpose(0, 2, 1))
            covariance = np.linalg.inv(curvature * (1 + 1e-10 * np.eye(3)) + 1e-100 * np.eye(3))
            pull = np.einsum("pic,pc->pi", jacobian, y - jacobian[:, 0])
            step = np.nan_to_num(np.einsum("pij,pj->pi", covariance, pull))
            size = np.abs(step / np.c_[np.full((len(y), 2), (1, 0.5)), 0.7 * law[:, 2]]).max(1)
            law += step / np.maximum(size, 1)[:, None]
            if size.max() < 1e-3:
                break
        flux = both[..., -1]
        found = np.c_[flux[:, 0], law[:, 1], 1 / law[:, 2]]
        spread = (
            np.sqrt(np.diagonal(covariance, 0, 1, 2)) * np.c_[found[:, :1], found[:, 1:] ** [0, 2]]
        )
        spread[:, 0] = np.sqrt(np.einsum("pi,pij,pj->p", flux, covariance, flux))
    settled = (size < 0.02) & (np.sum(weight > 0, 1) >= 3) & (y.max(1) > 0)
    return np.where(settled[:, None], [found, spread], np.nan).reshape(2, *shape, 3)
