"""Figures of the model against the data. Each is None where there are no such data."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, NullLocator

from fitter.base.style import DATA, MODEL, OTHER, SED_LABEL, band_label, plain
from fitter.data.records import Points
from fitter.likelihood.flux_points import FluxPoints
from fitter.likelihood.light_curves import LightCurves
from fitter.likelihood.on_off import OnOffSpectrum
from fitter.likelihood.phase_resolved import derived_spectra
from fitter.likelihood.phasogram import Phasogram
from fitter.likelihood.power_law import PowerLawFit
from fitter.results.stored import StoredFit
from forward_model.base.pulsar import ERG_PER_GEV
from forward_model.emission import radiation

_MOST_DEX = 2.5
_COLOURS = (DATA, OTHER, "#2a8a4a", "#8e44ad", "#b9770e")


def _panels(count: int, columns: int) -> tuple[Figure, list[tuple[Any, Any]]]:
    """Each panel has a strip for residuals below it."""
    columns = min(count, columns)
    rows = -(-count // columns)
    width, height = max(4.2 * columns, 6.5), 3.8 * rows + 0.5
    figure = Figure((width, height))
    margins = {"left": 0.85 / width, "right": 1 - 0.15 / width, "bottom": 0.55 / height}
    grid = figure.add_gridspec(
        rows, columns, top=1 - 0.7 / height, wspace=0.3, hspace=0.3, **margins
    )
    pairs = []
    for index in range(count):
        cell = grid[divmod(index, columns)].subgridspec(2, 1, height_ratios=(3, 1), hspace=0)
        top, strip = np.ravel(cell.subplots(sharex=True, squeeze=False))
        strip.yaxis.set_major_locator(MaxNLocator(3, prune="upper"))
        pairs.append((top, strip))
    return figure, pairs


def _predictive(result: StoredFit, name: str) -> np.ndarray:
    """The 2.5, 16, 84 and 97.5 percentiles of replicated data."""
    replicas = result.groups["posterior_predictive"][name].values
    return np.percentile(replicas, [2.5, 16, 84, 97.5], axis=(0, 1))


def _histogram(
    axes: tuple[Any, Any], edges: np.ndarray, seen: np.ndarray, model: np.ndarray, bands: np.ndarray
) -> None:
    top, strip = axes
    for low, high, level in ((0, 3, "95%"), (1, 2, "68%")):
        style = {"fill": True, "color": MODEL, "alpha": 0.16, "lw": 0}
        top.stairs(bands[high], edges, baseline=bands[low], label=f"predictive {level}", **style)
    top.stairs(seen, edges, baseline=None, color=DATA, label="data")
    top.stairs(model, edges, baseline=None, color=MODEL, label="best fit")
    top.set_ylim(bottom=max(top.get_ylim()[0], 0))
    strip.axhspan(-2, 2, color="0.92", lw=0)
    spread = np.maximum((bands[2] - bands[1]) / 2, 0.5)
    strip.stairs((seen - model) / spread, edges, baseline=None, color=DATA, lw=0.8)
    top.set_ylabel("counts")
    strip.set(ylabel="residual / σ", xlabel="phase", xlim=edges[[0, -1]])


def light_curves(result: StoredFit) -> Figure | None:
    curves = [data for data in result.problem.datasets if isinstance(data, LightCurves)]
    if not curves:
        return None
    figure, panels = _panels(sum(len(data.bands) for data in curves), 3)
    values, axes = result.best_values, iter(panels)
    for data in curves:
        model = data.expected(result.problem.predict(values), values)
        bands = _predictive(result, data.name)
        for i, (band, pair) in enumerate(zip(data.bands, axes, strict=False)):
            _histogram(pair, data.edges, data.observed[i], model[i], bands[:, i])
            pair[0].set_title(f"{plain(data.name)}, {band_label(band)}", fontsize=10)
    panels[0][0].legend(fontsize=8, frameon=False)
    return figure


def counts(result: StoredFit) -> Figure | None:
    """Phasograms and on/off spectra."""
    sets = [d for d in result.problem.datasets if isinstance(d, Phasogram | OnOffSpectrum)]
    if not sets:
        return None
    figure, panels = _panels(len(sets), 3)
    values = result.best_values
    for data, pair in zip(sets, panels, strict=True):
        model = data.expected(result.problem.predict(values), values)
        _histogram(pair, data.edges, data.observed, model, _predictive(result, data.name))
        pair[0].set_title(f"{plain(data.name)}, {band_label(data.band)}", fontsize=10)
        if isinstance(data, OnOffSpectrum):
            pair[1].set(xscale="log", xlabel="reconstructed energy [GeV]")
    panels[0][0].legend(fontsize=8, frameon=False)
    return figure


def draw_points(axis: Any, points: Points, name: str, colour: str = DATA, **style: Any) -> None:
    width = np.nan_to_num([points.e_ref - points.e_min, points.e_max - points.e_ref])
    height = np.where(points.is_ul, 0.4 * points.e2dnde, [points.errn, points.errp])
    style |= {"fmt": "o", "ms": 3.5, "lw": 0.9, "color": colour, "label": plain(name)}
    axis.errorbar(points.e_ref, points.e2dnde, height, width, uplims=points.is_ul, **style)
    axis.set(xscale="log", yscale="log")


def _same(first: Any, second: Any) -> bool:
    return bool(np.allclose(first, second) or min(np.ptp(first), np.ptp(second)) > 1 - 1e-9)


def spectra(result: StoredFit) -> Figure:
    problem, values = result.problem, result.best_values
    best = problem.model.predict(**result.best_fit)
    derived = derived_spectra(problem.datasets, best)
    windows = {"phase-averaged": (0.0, 1.0)} | {
        name: window for name, (window, _) in derived.items()
    }
    fitted = [data for data in problem.datasets if isinstance(data, FluxPoints | PowerLawFit)]
    for data in fitted:
        if not any(_same(data.window, window) for window in windows.values()):
            windows[plain(data.name)] = tuple(data.window)
    figure, panels = _panels(len(windows), 2 if len(windows) == 4 else 3)
    reach = np.array([(0.1, 100), *(data.band for data in fitted)])
    energy = np.geomspace(0.7 * reach.min(), reach.max(), 70)
    draws = [problem.model.predict(**problem.physical(problem.values(t))) for t in result.draws(60)]
    response = ERG_PER_GEV * energy[:, None] ** 2 * radiation.response(energy)
    for (name, window), (top, strip) in zip(windows.items(), panels, strict=True):
        curve, *curves = (p.fold(response, np.array(window))[:, 0] + 1e-100 for p in (best, *draws))
        spread = np.percentile(curves, [2.5, 97.5], axis=0)
        top.fill_between(energy, *spread, color=MODEL, alpha=0.25, lw=0, label="posterior 95%")
        top.plot(energy, curve, color=MODEL, lw=1.2, label="best fit")
        shown = [curve.max()]
        if name in derived and (pair := derived[name][1]):
            draw_points(top, pair[0], "from light curves (not fitted)", "0.45", mfc="white")
            strip.plot(
                pair[0].e_ref,
                np.log10(pair[0].e2dnde / pair[1]),
                "o",
                ms=3.5,
                color="0.45",
                mfc="white",
            )
            shown += list(pair[0].e2dnde)
        for index, data in enumerate(fitted):
            if _same(data.window, window):
                model = data.expected(best, values)
                shown += _fitted(top, strip, result, data, model, _COLOURS[index % len(_COLOURS)])
        top.set(xscale="log", yscale="log", ylabel=SED_LABEL, xlim=energy[[0, -1]])
        top.set_ylim(min(min(shown) / 4, max(shown) / 300), 3 * max(shown))
        top.set_title(
            name + f", phase {window[0]:.2f} to {window[1]:.2f}" * bool(np.ptp(window) < 1),
            fontsize=10,
        )
        handles, labels = top.get_legend_handles_labels()
        once = dict(zip(labels, handles, strict=True))
        top.legend(once.values(), once, fontsize=7, frameon=False, loc="lower left")
        strip.axhline(0, color=MODEL, lw=0.8)
        strip.set(xlabel="energy [GeV]", ylabel="log data/fit")
        strip.set_ylim(
            np.clip(np.abs(strip.get_ylim()).max() * 1.3, 0.15, _MOST_DEX) * np.array([-1, 1])
        )
        for axis in (top.xaxis, top.yaxis):
            axis.set_minor_locator(NullLocator())
    return figure


def _fitted(
    top: Any,
    strip: Any,
    result: StoredFit,
    data: FluxPoints | PowerLawFit,
    model: np.ndarray,
    colour: str,
) -> list[float]:
    """Draw one data set, and return the fluxes that the panel must show."""
    if isinstance(data, PowerLawFit):
        energy = np.geomspace(*data.band, 20)
        lever = np.stack([np.ones(len(energy)), -np.log(energy / data.fit.e_ref)], 1)
        sed = ERG_PER_GEV * energy**2 * np.exp(lever @ data.observed)
        sigma = np.exp(np.sqrt(np.sum(lever @ data.covariance * lever, 1)))
        top.fill_between(
            energy, sed / sigma, sed * sigma, color=colour, alpha=0.3, label=plain(data.name)
        )
        strip.plot(energy, lever @ (data.observed - model) / np.log(10), color=colour)
        return list(sed)
    points, use = data.points, data.detected
    low, *_, high = _predictive(result, data.name)
    top.vlines(
        points.e_ref, np.maximum(low, 1e-100), high, MODEL, lw=7, alpha=0.2, label="predictive 95%"
    )
    draw_points(top, points, data.name, colour)
    errors = np.array([points.errn, points.errp])[:, use] / points.e2dnde[use] / np.log(10)
    ratio = np.log10(points.e2dnde[use] / (model[use] + 1e-100))
    strip.errorbar(points.e_ref[use], ratio, errors, fmt="o", ms=3.5, lw=0.9, color=colour)
    for marker, side in (("^", 1), ("v", -1)):  # off the scale
        far = points.e_ref[use][side * ratio > _MOST_DEX]
        strip.plot(far, np.full(len(far), side * 0.9 * _MOST_DEX), marker, ms=4, color=colour)
    return list(points.e2dnde[points.e2dnde > 0])
