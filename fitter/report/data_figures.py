"""Figures of the model against the data. Each has no panel where there are no such data."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from fitter.base.phases import over_window, same_window, width_of, window_words
from fitter.base.style import (
    DATA,
    INSTRUMENTS,
    MODEL,
    OTHER,
    SED_LABEL,
    band_label,
    data_title,
    plain,
)
from fitter.geometry.angular import Angular
from fitter.likelihood.cutoffs import CutoffPowerLaws
from fitter.likelihood.dataset import Dataset
from fitter.likelihood.flux_points import FluxPoints
from fitter.likelihood.light_curves import LightCurves, light_curves_in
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
Panel = tuple[str, Callable[[Any, Any], None]]
"""A title, and what fills the panel and its strip."""


def figure_of(panels: list[Panel], *, one_legend: bool = True) -> Figure | None:
    """Each panel has a strip for residuals below it."""
    if not panels:
        return None
    columns = 2 if len(panels) == 4 else min(len(panels), 3)
    rows = -(-len(panels) // columns)
    figure = Figure((max(3.4 * columns, 5.5), 3.2 * rows + 0.9), layout="constrained")
    grid, entries = (
        figure.add_gridspec(2 * rows, columns, height_ratios=(3, 1) * rows),
        dict[str, Any](),
    )
    for index, (title, draw) in enumerate(panels):
        row, column = divmod(index, columns)
        top = figure.add_subplot(grid[2 * row, column])
        top.set_title(plain(title), fontsize=9.5, y=1)
        draw(top, strip := figure.add_subplot(grid[2 * row + 1, column], sharex=top))
        top.tick_params(which="both", labelbottom=False)
        for scale in (top.xaxis, top.yaxis):  # over many decades they crowd, and draw slowly
            if scale.get_scale() == "log" and np.ptp(np.log10(scale.get_view_interval())) > 2.9:
                scale.minorticks_off()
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


def title_of(data: Any, result: StoredFit) -> str:
    """Its instrument, if that tells it from the others of its kind; or else its name."""
    alike: list[Any] = [d for d in result.problem.datasets if type(d) is type(data)]
    instruments = [getattr(d, "instrument", "") for d in alike]
    alone = instruments.count(own := getattr(data, "instrument", "")) == 1
    return INSTRUMENTS.get(own, data.name) if alone else data_title(data.name)


def light_curves(result: StoredFit) -> list[Panel]:
    panels: list[Panel] = []
    for data in light_curves_in(result.problem.datasets):
        model, bands = (
            data.expected(result.best_prediction, result.best_values),
            result.predictive(data),
        )
        for i, band in enumerate(data.bands):
            own = {"seen": data.counts[i], "model": model[i], "noise": data.noise[i]}
            draw = partial(draw_counts, edges=data.edges, bands=bands[:, i], **own)
            panels.append((f"{title_of(data, result)}, {band_label(band)}", draw))
    return panels


def counts(result: StoredFit) -> list[Panel]:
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
        panels.append((f"{title_of(data, result)}, {band_label(data.band)}", draw))
    return panels


def own_data(result: StoredFit) -> list[Panel]:
    """Of any kind that no other figure draws. A label may mean something else in each panel."""

    def draw(data: Dataset, top: Any, strip: Any) -> None:
        best, values = result.best_prediction, result.best_values
        data.draw_fit(top, strip, best, values, result.predictive(data))

    drawn = Profiles | OnOffSpectrum | FluxPoints | PublishedIndex | CutoffPowerLaws | Angular
    others = [data for data in result.problem.datasets if not isinstance(data, drawn)]
    return [(data.name, partial(draw, data)) for data in others]


def spectra(result: StoredFit) -> list[Panel]:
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
            windows[data_title(data.name)] = own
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
        for part, dashes in zip(parts, ("--", ":") * (len(parts) > 1), strict=False):
            sed = over_window(partial(parts[part].fold, response), window)
            top.plot(energy, sed, dashes, color=MODEL, lw=1, label=part)
        if name in derived and (pair := derived[name][1]):
            draw_points(top, pair[0], "from light curves (not fitted)", "0.45", mfc="white")
            draw_ratios(strip, *pair, color="0.45", mfc="white")
            shown += list(pair[0].e2dnde)
        for (data, phases), colour in zip(fitted.items(), cycle(_COLOURS)):
            if same_window(phases, window):
                own = title_of(data, result), colour, best, values, result.predictive(data)
                shown += draw_spectrum(top, strip, data, *own)
        limits = _flux_limits(shown, curve.max())
        top.set(xscale="log", yscale="log", xlim=energy[[0, -1]], ylim=limits, ylabel=SED_LABEL)
        if curve.max() < limits[0]:
            top.set_title(f"{top.get_title()} (fit is dark)", fontsize=9.5)
        strip.axhline(0, color=MODEL, lw=0.8)
        dex = np.clip(np.abs(strip.get_ylim()).max() * 1.3, 0.15, MOST_DEX)
        strip.set(xlabel="energy [GeV]", ylabel="log ratio", ylim=(-dex, dex))

    return [
        (name + f", {window_words(own, '.2f')}" * (width_of(own) < 1), partial(draw, name))
        for name, own in windows.items()
    ]


PANELS = {draw.__name__: draw for draw in (light_curves, spectra, counts, own_data)}


def compared(results: Sequence[StoredFit]) -> Figure | None:
    """Each best fit over the data that they share: the light curves, and the whole spectrum."""
    names = [result.record.scenario for result in results]
    names = names if len(set(names)) == len(names) else [r.folder.name for r in results]
    styles = [{"color": c, "label": plain(n)} for n, c in zip(names, cycle((MODEL, *_COLOURS[1:])))]

    def fitted(data: Dataset) -> Iterator[tuple[np.ndarray, StoredFit, Any]]:
        for result, style in zip(results, styles, strict=True):
            own: Any = next(d for d in result.problem.datasets if d.checksum() == data.checksum())
            yield own.expected(result.best_prediction, result.best_values), result, style

    def curve(data: LightCurves, band: int, top: Any, strip: Any) -> None:
        x, seen = data.edges.repeat(2)[1:-1], data.counts[band]
        top.plot(x, seen.repeat(2), color=DATA, lw=1, label="data")
        for model, _, style in fitted(data):
            top.plot(x, model[band].repeat(2), lw=1, **style)
            strip.plot(x, ((seen - model[band]) / data.noise[band]).repeat(2), lw=0.8, **style)
        top.set_ylabel("counts")
        strip.set(xlabel="phase", ylabel="residual / noise", xlim=x[[0, -1]])

    def spectrum(data: FluxPoints, top: Any, strip: Any) -> None:
        draw_points(top, data, "data")
        energy = np.geomspace(*data.band, 70)
        response = ERG_PER_GEV * energy[:, None] ** 2 * radiation.response(energy)
        for model, result, style in fitted(data):
            sed = over_window(partial(result.best_prediction.fold, response), data.window)
            top.plot(energy, sed + 1e-100, lw=1, **style)
            draw_ratios(
                strip, data.select(data.detected), model[data.detected], color=style["color"]
            )
        shown = list(data.e2dnde[data.e2dnde > 0])
        top.set(ylabel=SED_LABEL, ylim=_flux_limits(shown, max(shown, default=1e-12)))
        strip.set(xlabel="energy [GeV]", ylabel="log ratio")

    panels: list[Panel] = []
    for data in results[0].problem.datasets:
        title = title_of(data, results[0])
        if isinstance(data, LightCurves):
            for i, band in enumerate(data.bands):
                panels.append((f"{title}, {band_label(band)}", partial(curve, data, i)))
        elif isinstance(data, FluxPoints):
            window = f", {window_words(data.window, '.2f')}" * (width_of(data.window) < 1)
            panels.append((title + window, partial(spectrum, data)))
    return figure_of(panels)


def _flux_limits(data: list[float], peak: float) -> tuple[float, float]:
    """All the data, and the model's peak too unless it is far from them."""
    if data and not min(data) / _MODEL_BEYOND_DATA < peak:
        peak = min(data)
    shown = [*data, min(peak, _MODEL_BEYOND_DATA * max(data, default=peak))]
    return min(min(shown) / 4, max(shown) / 300), 3 * max(shown)
