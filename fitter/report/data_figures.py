"""Figures of the model against the data. Each is None where there are no such data."""

import textwrap
from collections.abc import Callable
from functools import partial
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from fitter.base.phases import over_window, same_window, width_of, window_words
from fitter.base.style import DATA, MODEL, OTHER, SED_LABEL, band_label, plain
from fitter.geometry.angular import Angular
from fitter.likelihood.cutoffs import CutoffPowerLaws
from fitter.likelihood.dataset import Dataset
from fitter.likelihood.flux_points import FluxPoints
from fitter.likelihood.light_curves import light_curves_in
from fitter.likelihood.on_off import OnOffSpectrum
from fitter.likelihood.phasogram import Phasogram
from fitter.likelihood.power_laws import PublishedIndex
from fitter.likelihood.profiles import Profiles
from fitter.likelihood.windows import derived_spectra
from fitter.report.panels import MOST_DEX, draw_counts, draw_points, draw_ratios, draw_spectrum
from fitter.results.stored import StoredFit
from forward_model.base.pulsar import ERG_PER_GEV
from forward_model.emission import radiation

_COLOURS = (DATA, OTHER, "#2a8a4a", "#8e44ad", "#b9770e")
_CURVES = 60
_MODEL_BEYOND_DATA = 30  # the factor by which a panel of spectra grows to show the model's peak
_DEPTH = 1e-5  # of an exported spectrum's peak, down to which it is drawn
Panel = tuple[str, Callable[[Any, Any], None]]
"""A title, and what fills the panel and its strip."""


def _figure(panels: list[Panel], columns: int = 3, *, one_legend: bool = True) -> Figure | None:
    """Each panel has a strip for residuals below it."""
    if not panels:
        return None
    columns = min(len(panels), columns)
    rows = -(-len(panels) // columns)
    figure = Figure((max(3.4 * columns, 5.5), 3.2 * rows + 0.9), layout="constrained")
    grid, entries = (
        figure.add_gridspec(2 * rows, columns, height_ratios=(3, 1) * rows),
        dict[str, Any](),
    )
    for index, (title, draw) in enumerate(panels):
        row, column = divmod(index, columns)
        top = figure.add_subplot(grid[2 * row, column])
        top.set_title(plain(title), fontsize=9.5)
        draw(top, strip := figure.add_subplot(grid[2 * row + 1, column], sharex=top))
        top.tick_params(which="both", labelbottom=False)
        strip.yaxis.label.set_fontsize(9)
        for axis in (top, strip):
            entries |= zip(*axis.get_legend_handles_labels()[::-1], strict=True)
        if not one_legend and top.get_legend_handles_labels()[1]:
            top.legend(fontsize=8)
    if one_legend:
        across = int(figure.get_figwidth() / (0.65 + 0.068 * max(map(len, entries))))
        style: dict[str, Any] = {"ncols": max(across, 1), "fontsize": 9, "frameon": False}
        figure.legend(entries.values(), entries, **style, loc="outside lower center")
    return figure


def light_curves_figure(result: StoredFit) -> Figure | None:
    panels: list[Panel] = []
    for data in light_curves_in(result.problem.datasets):
        model, bands = (
            data.expected(result.best_prediction, result.best_values),
            result.predictive(data),
        )
        for i, band in enumerate(data.bands):
            own = {"seen": data.counts[i], "model": model[i], "noise": data.noise[i]}
            draw = partial(draw_counts, edges=data.edges, bands=bands[:, i], **own)
            panels.append((f"{data.name}, {band_label(band)}", draw))
    return _figure(panels)


def counts(result: StoredFit) -> Figure | None:
    """Of phasograms and on/off spectra."""
    panels: list[Panel] = []
    for data in result.problem.datasets:
        if isinstance(data, Phasogram):
            own: dict[str, Any] = {"edges": data.edges}
        elif isinstance(data, OnOffSpectrum):
            own = {"edges": np.r_[data.e_min, data.e_max[-1]], "xscale": "log"}
            own["xlabel"] = "reconstructed energy [GeV]"
        else:
            continue
        model = data.expected(result.best_prediction, result.best_values)
        own |= {"seen": data.observed, "model": model, "noise": np.sqrt(model)}
        draw = partial(draw_counts, bands=result.predictive(data), **own)
        panels.append((f"{data.name}, {band_label(data.band)}", draw))
    return _figure(panels)


def own_data(result: StoredFit) -> Figure | None:
    """Of any kind that no other figure draws. A label may mean something else in each panel."""

    def draw(data: Dataset, top: Any, strip: Any) -> None:
        best, values = result.best_prediction, result.best_values
        data.draw_fit(top, strip, best, values, result.predictive(data))

    drawn = Profiles | OnOffSpectrum | FluxPoints | PublishedIndex | CutoffPowerLaws | Angular
    others = [data for data in result.problem.datasets if not isinstance(data, drawn)]
    return _figure([(data.name, partial(draw, data)) for data in others], one_legend=False)


def spectra(result: StoredFit) -> Figure | None:
    datasets, values = result.problem.datasets, result.best_values
    predictions = [prediction for prediction, _ in result.predictions(_CURVES)]
    derived = derived_spectra(datasets, best := predictions[0], one_a_band=True)
    fitted: dict[Any, Any] = {
        d: d.window for d in datasets if isinstance(d, FluxPoints | PublishedIndex)
    }
    tables = (data for data in datasets if isinstance(data, CutoffPowerLaws))
    fitted |= {table: (0.0, 1.0) for table in tables if width_of(table.windows) > 1 - 1e-6}
    windows = {"phase-averaged": (0.0, 1.0)} | {name: pair[0] for name, pair in derived.items()}
    for data, own in fitted.items():
        if not any(same_window(own, window) for window in windows.values()):
            windows[data.name] = own
    reach = np.array([(0.1, 100), *(data.band for data in fitted)])
    energy = np.geomspace(0.7 * reach.min(), reach.max(), 70)
    response = ERG_PER_GEV * energy[:, None] ** 2 * radiation.response(energy)

    def draw(name: str, top: Any, strip: Any) -> None:
        window, shown = np.array(windows[name]), []
        curve, *curves = (
            over_window(partial(p.fold, response), window) + 1e-100 for p in predictions
        )
        spread = np.percentile(curves, [2.5, 97.5], axis=0)
        top.fill_between(energy, *spread, color=MODEL, alpha=0.25, lw=0, label="posterior 95%")
        top.plot(energy, curve, color=MODEL, lw=1.2, label="best fit")
        parts = best.components()
        for (part, own), dashes in zip(parts.items(), ("--", ":") * (len(parts) > 1), strict=False):
            top.plot(
                energy,
                over_window(partial(own.fold, response), window),
                dashes,
                c=MODEL,
                lw=1,
                label=part,
            )
        if name in derived and (pair := derived[name][1]):
            draw_points(top, pair[0], "from light curves (not fitted)", "0.45", mfc="white")
            draw_ratios(strip, *pair, color="0.45", mfc="white")
            shown += list(pair[0].e2dnde)
        for (data, phases), colour in zip(fitted.items(), cycle(_COLOURS)):
            if same_window(phases, window):
                shown += draw_spectrum(
                    top, strip, data, colour, best, values, result.predictive(data)
                )
        limits = _flux_limits(shown, curve.max())
        top.set(xscale="log", yscale="log", xlim=energy[[0, -1]], ylim=limits, ylabel=SED_LABEL)
        if curve.max() < limits[0]:
            top.set_title(f"{top.get_title()} (fit is dark)", fontsize=9.5)
        strip.axhline(0, color=MODEL, lw=0.8)
        dex = np.clip(np.abs(strip.get_ylim()).max() * 1.3, 0.15, MOST_DEX)
        strip.set(xlabel="energy [GeV]", ylabel="log ratio", ylim=(-dex, dex))

    panels: list[Panel] = [
        (name + f", {window_words(own, '.2f')}" * (width_of(own) < 1), partial(draw, name))
        for name, own in windows.items()
    ]
    return _figure(panels, 2 if len(panels) == 4 else 3)


def _flux_limits(data: list[float], peak: float) -> tuple[float, float]:
    """All the data, and the model's peak too unless it is far from them."""
    if data and not min(data) / _MODEL_BEYOND_DATA < peak:
        peak = min(data)
    shown = [*data, min(peak, _MODEL_BEYOND_DATA * max(data, default=peak))]
    return min(min(shown) / 4, max(shown) / 300), 3 * max(shown)


def band_figure(table: Any) -> Figure:
    """Of an exported spectrum, and of a forecast's sensitivity if its `meta` has one."""
    meta, energy = table.meta, np.asarray(table["energy"])

    def sed(name: str) -> np.ndarray:
        return np.asarray(table[f"dnde_{name}"]) * energy**2 * ERG_PER_GEV + 1e-100

    title = [f"{meta['name'][:40]} · {meta['window']} · {meta['flux_convention']}"]
    lines = [
        part for line in (*title, " · ".join(meta["marks"])) for part in textwrap.wrap(line, 70)
    ]
    figure = Figure((5.6, 4 + 0.16 * len(lines)), layout="constrained")
    figure.suptitle(plain("\n".join(lines)), size=9)
    axes = figure.add_subplot()
    if meta["model_error"] is not None:
        wide = sed("wide_low95"), sed("wide_high95")
        axes.fill_between(energy, *wide, color="#f5dfdd", lw=0, label="95% with model error")
    axes.fill_between(energy, sed("low95"), sed("high95"), color="#e3a9a3", lw=0, label="95%")
    axes.plot(energy, sed("best_fit"), color=MODEL, lw=1.2, label="best fit")
    top = np.fmax(sed("wide_high95"), np.maximum(sed("high95"), sed("best_fit")))
    if "dnde_compton" in table.colnames:
        axes.plot(energy, sed("compton"), ":", color=MODEL, lw=1, label="inverse Compton")
    floor, ceiling, reach = _DEPTH * top.max(), 3 * top.max(), 100
    if limit := meta.get("sensitivity"):
        label = "5σ a bin" + (f" in {meta['hours']:.3g} h" if meta["hours"] else "")
        axes.hlines(limit["e2dnde"], limit["e_min"], limit["e_max"], DATA, label=label)
        floor, reach = min(floor, min(limit["e2dnde"]) / 10), 2 * max(limit["e_max"])
        ceiling = max(ceiling, 3 * min(limit["e2dnde"]))
    ends = energy[0], max(min(2 * energy[top > floor][-1], energy[-1]), reach)
    low, high = meta["detected_gev"] or (ends[0], ends[0])
    for span, name in (((ends[0], low), "extrapolated"), ((high, max(high, ends[1])), None)):
        axes.axvspan(*span, color="0.92", lw=0, zorder=0, label=name)
    axes.set(xlabel="energy [GeV]", ylabel=SED_LABEL)
    axes.set(xscale="log", yscale="log", xlim=ends, ylim=(floor, ceiling))
    figure.legend(loc="outside lower center", ncols=3, fontsize=8, frameon=False)
    return figure
