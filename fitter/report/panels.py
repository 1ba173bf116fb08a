"""How each kind of data is drawn: alone, and against the fit with a strip of residuals below."""

from typing import Any

import numpy as np

from fitter.base.style import DATA, MODEL, OTHER, SED_LABEL, band_label, plain
from fitter.likelihood.cutoffs import CutoffPowerLaws
from fitter.likelihood.dataset import Values
from fitter.likelihood.flux_points import FluxPoints
from fitter.likelihood.measured import Measured
from fitter.likelihood.on_off import OnOffSpectrum
from fitter.likelihood.power_laws import PhotonIndex, PowerLawFit
from fitter.likelihood.profiles import UNSTATED, Profiles
from forward_model.base.pulsar import ERG_PER_GEV
from forward_model.observables.prediction import Prediction

MOST_DEX = 2.5
"""The reach of the strip below a spectrum."""
_FACTORS = np.outer(10 ** np.arange(5), [1, 2, 5]).ravel()  # that bring a residual into its strip


def draw_data(axis: Any, data: Measured) -> None:
    """As they were read."""
    axis.set(xlabel="energy [GeV]", ylabel=SED_LABEL)
    if isinstance(data, Profiles):
        axis.stairs(data.counts[0], data.edges, baseline=None, color=DATA)
        axis.set(
            xlabel="phase", ylabel="counts" + f", {band_label(data.band)}" * (data.band != UNSTATED)
        )
    elif isinstance(data, FluxPoints):
        draw_points(axis, data, "")
    elif isinstance(data, OnOffSpectrum):
        centres = np.sqrt(data.e_min * data.e_max)
        axis.semilogx(centres, data.on, "o", color=DATA, label="on")
        axis.semilogx(centres, data.alpha * data.off, color=MODEL, label="scaled off")
        axis.set_ylabel("counts")
        axis.legend()
    elif isinstance(data, CutoffPowerLaws):
        errors = [data.errn[2], data.errp[2]], np.diff(data.windows)[:, 0] / 2
        axis.errorbar(data.windows.mean(1), data.values[2], *errors, "none", ecolor=DATA)
        axis.set(xlabel="phase", ylabel="cutoff [GeV]")
    elif isinstance(data, PowerLawFit):
        energy = np.array(data.band)
        dnde = data.norm * (energy / data.e_ref) ** -data.index
        axis.loglog(energy, ERG_PER_GEV * energy**2 * dnde, color=DATA)
    elif isinstance(data, PhotonIndex):
        axis.errorbar(
            np.mean(data.band), data.index, data.index_err, np.ptp(data.band) / 2, color=DATA
        )
        axis.set_ylabel("photon index")
    else:
        axis.plot(np.ravel(data.observed), "o", color=DATA)
        axis.set(xlabel="index", ylabel="observed")


def draw_points(axis: Any, points: FluxPoints, name: str, colour: str = DATA, **style: Any) -> None:
    width = np.nan_to_num([points.e_ref - points.e_min, points.e_max - points.e_ref], posinf=0)
    height = np.where(points.is_ul, 0.4 * points.e2dnde, [points.errn, points.errp])
    style |= {"fmt": "o", "ms": 3.5, "lw": 0.9, "color": colour, "label": plain(name)}
    axis.errorbar(points.e_ref, points.e2dnde, height, width, uplims=points.is_ul, **style)
    axis.set(xscale="log", yscale="log")


def draw_counts(
    top: Any,
    strip: Any,
    *,
    edges: np.ndarray,
    seen: np.ndarray,
    model: np.ndarray,
    bands: np.ndarray,
    noise: np.ndarray,
    **x_axis: str,
) -> None:
    """`bands` are the predictive percentiles. The bins are of phase, unless `x_axis` says not."""
    x = edges.repeat(2)[1:-1]
    for low, high, level, shade in ((0, 3, "95%", "#f5dfdd"), (1, 2, "68%", "#ecc4c0")):
        ends = bands[low].repeat(2), bands[high].repeat(2)
        top.fill_between(x, *ends, label=f"predictive {level}", color=shade, lw=0)
    top.plot(x, seen.repeat(2), color=DATA, lw=1, label="data")
    top.plot(x, model.repeat(2), color=MODEL, lw=1, label="best fit")
    top.set(ylabel="counts", ylim=(max(top.get_ylim()[0], 0), None))
    strip.axhspan(-2, 2, color="0.92", lw=0)
    spreads = (bands[2] - bands[1]) / 2, noise
    whole, alone = (((seen - model) / np.maximum(sigma, 0.5)).repeat(2) for sigma in spreads)
    room = np.fmax(np.fmax.reduce(np.abs(whole)), 6)
    factor = _FACTORS[np.searchsorted(_FACTORS[:-1], np.abs(alone).max() / room)]
    strip.plot(x, alone / factor, color=OTHER, lw=0.7, label="residual, σ of noise alone")
    strip.plot(x, whole, color=DATA, lw=0.8, label="residual, σ of noise and model error")
    if factor > 1:
        corner = {"ha": "right", "va": "top", "transform": strip.transAxes}
        strip.text(0.99, 0.96, f"noise alone: × {factor:g}", color=OTHER, size=8, **corner)
    reach = np.abs(strip.get_ylim()).max()
    strip.set(ylabel="residual / σ", xlabel="phase", xlim=edges[[0, -1]], ylim=(-reach, reach))
    strip.set(**x_axis)


def draw_spectrum(
    top: Any,
    strip: Any,
    data: Any,
    title: str,
    colour: str,
    best: Prediction,
    values: Values,
    bands: np.ndarray,
) -> list[float]:
    """Over the model's spectrum. Returns the fluxes that the panel must show."""
    name, energy = plain(title), np.geomspace(data.band[0], data.band[1], 30)
    if isinstance(data, FluxPoints):
        low, high, use = np.maximum(bands[0], 1e-100), bands[-1], data.detected
        top.vlines(data.e_ref, low, high, MODEL, lw=7, alpha=0.2, label="predictive 95%")
        draw_points(top, data, title, colour)
        draw_ratios(strip, data.select(use), data.expected(best, values)[use], color=colour)
        return list(data.e2dnde[data.e2dnde > 0])
    if isinstance(data, CutoffPowerLaws):
        energy = np.geomspace(data.band[0], data.detections()[1].max(), 30)
        sed, model = (
            data.mean_spectrum(x, energy) for x in (data.laws, data.expected(best, values))
        )
        top.plot(energy, sed, "--", color=colour, label=f"{name}, summed")
        strip.plot(energy, np.log10(sed / model), "--", color=colour)
    elif isinstance(data, PowerLawFit):
        lever = np.stack([np.ones(len(energy)), -np.log(energy / data.e_ref)], 1)
        sed = ERG_PER_GEV * energy**2 * np.exp(lever @ data.observed)
        sigma = np.exp(np.sqrt(np.sum(lever @ data.covariance * lever, 1)))
        top.fill_between(energy, sed / sigma, sed * sigma, color=colour, alpha=0.3, label=name)
        offset = data.observed - data.expected(best, values)
        strip.plot(energy, lever @ offset / np.log(10), color=colour)
    else:  # the measured slope, with as many photons as the model has
        photons, indices = data.fitted(best, values)[0], data.index + data.index_err * np.r_[-1:2]
        low, sed, high = (ERG_PER_GEV * energy**2 * data.dnde(photons, x, energy) for x in indices)
        label = f"{name}: index {data.index:g}, fit {data.normal(best, values)[0]:.1f} (slope only)"
        top.fill_between(energy, low, high, color=colour, alpha=0.3, lw=0)
        top.plot(energy, sed, "--", color=colour, lw=1, label=label)
    return list(sed)


def draw_ratios(strip: Any, points: FluxPoints, model: np.ndarray, **style: Any) -> None:
    """In dex. One that is off the scale is an arrowhead at the edge."""
    dex = np.log10(points.e2dnde / (model + 1e-100))
    errors = np.array([points.errn, points.errp]) / points.e2dnde / np.log(10)
    side = np.sign(dex) * (np.abs(dex) > 0.9 * MOST_DEX)
    shown = np.where(side, 0.85 * MOST_DEX * side, dex)
    for marker, at in (("o", side == 0), ("^", side > 0), ("v", side < 0)):
        strip.errorbar(
            points.e_ref[at], shown[at], errors[:, at], fmt=marker, ms=3.5, lw=0.9, **style
        )
