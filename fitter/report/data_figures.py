"""Figures of the model against the data. Each is None where there are no such data."""

from functools import partial
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator, NullLocator

from fitter.base.style import DATA, MODEL, OTHER, SED_LABEL, plain
from fitter.data.options import width_of
from fitter.likelihood.flux_points import draw_points
from fitter.likelihood.phase_resolved import derived_spectra
from fitter.likelihood.spectra import MOST_DEX, same_window, window_mean, window_words
from fitter.results.stored import StoredFit
from forward_model.base.pulsar import ERG_PER_GEV
from forward_model.emission import radiation

_COLOURS = (DATA, OTHER, "#2a8a4a", "#8e44ad", "#b9770e")
_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_CURVES = 60


def _panels(count: int, columns: int) -> tuple[Figure, list[tuple[Any, Any]]]:
    """Each panel has a strip for residuals below it."""
    columns = min(count, columns)
    rows = -(-count // columns)
    width, height = max(4.2 * columns, 6.5), 3.8 * rows + 0.8
    figure = Figure((width, height))
    margins = {"left": 0.85 / width, "right": 1 - 0.15 / width, "bottom": 0.55 / height}
    grid = figure.add_gridspec(rows, columns, top=1 - 1 / height, wspace=0.3, hspace=0.3, **margins)
    pairs = []
    for index in range(count):
        cell = grid[divmod(index, columns)].subgridspec(2, 1, height_ratios=(3, 1), hspace=0)
        top, strip = np.ravel(cell.subplots(sharex=True, squeeze=False))
        top.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 2.5, 5, 10]))
        strip.yaxis.set_major_locator(MaxNLocator(3, steps=[1, 2, 2.5, 5, 10], prune="upper"))
        pairs.append((top, strip))
    return figure, pairs


def _legend_above(figure: Figure) -> None:
    """One legend for all panels, where it covers no data. The panels move down to make room."""
    entries: dict[str, Any] = {}
    for axis in figure.axes:
        handles, labels = axis.get_legend_handles_labels()
        entries |= zip(labels, handles, strict=True)
    width, height = figure.get_size_inches()
    columns = max(int((width - 0.3) / (0.65 + 0.06 * max(map(len, entries)))), 1)
    more = 0.18 * (-(-len(entries) // columns) - 1)
    if more:
        figure.set_figheight(height + more)
        for axis in figure.axes:
            left, bottom, across, up = axis.get_position().bounds
            scale = height / (height + more)
            axis.set_position((left, bottom * scale, across, up * scale))
    place: Any = {"loc": "upper center", "bbox_to_anchor": (0.5, 1 - 0.3 / (height + more))}
    figure.legend(entries.values(), entries, ncols=columns, fontsize=8, frameon=False, **place)


def _power_of_ten(value: float, _: Any) -> str:
    """In plain text, since matplotlib's mathematics is slow to start."""
    return "10" + str(round(np.log10(value))).translate(_RAISED)


def panels_of(name: str, result: StoredFit) -> Figure | None:
    """The panels that the data sets give to the figure `name`."""
    values = result.best_values
    best = result.problem.predict(values)
    wanted = [
        panel
        for data in result.problem.datasets
        for panel in data.report_panels(best, values, result.predictive(data))
        if panel.figure == name
    ]
    if not wanted:
        return None
    figure, axes = _panels(len(wanted), 3)
    for panel, (top, strip) in zip(wanted, axes, strict=True):
        top.set_title(plain(panel.title), fontsize=10, y=1)
        panel.draw(top, strip)
        if name == "own_data" and top.get_legend_handles_labels()[1]:
            top.legend(fontsize=8, frameon=False)  # a label may mean something else in each
    if name != "own_data":
        _legend_above(figure)
    return figure


def spectra(result: StoredFit) -> Figure:
    problem, values = result.problem, result.best_values
    best = problem.model.predict(**result.best_fit)
    derived = derived_spectra(problem.datasets, best)
    windows = {"phase-averaged": (0.0, 1.0)} | {
        name: window for name, (window, _) in derived.items()
    }
    layers = (d.spectrum_layer(best, values, result.predictive(d)) for d in problem.datasets)
    fitted = list(filter(None, layers))
    for data in fitted:
        if not any(same_window(data.window, window) for window in windows.values()):
            windows[plain(data.name)] = tuple(data.window)
    figure, panels = _panels(len(windows), 2 if len(windows) == 4 else 3)
    reach = np.array([(0.1, 100), *(data.band for data in fitted)])
    energy = np.geomspace(0.7 * reach.min(), reach.max(), 70)
    draws = [
        problem.model.predict(**problem.physical(problem.values(t))) for t in result.draws(_CURVES)
    ]
    response = ERG_PER_GEV * energy[:, None] ** 2 * radiation.response(energy)
    for (name, window), (top, strip) in zip(windows.items(), panels, strict=True):
        curve, *curves = (
            window_mean(partial(p.fold, response), np.array(window)) + 1e-100
            for p in (best, *draws)
        )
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
            if same_window(data.window, window):
                shown += data.draw(top, strip, _COLOURS[index % len(_COLOURS)])
        top.set(xscale="log", yscale="log", ylabel=SED_LABEL, xlim=energy[[0, -1]])
        top.set_ylim(min(min(shown) / 4, max(shown) / 300), 3 * max(shown))
        top.set_title(
            name + f", {window_words(window, '.2f')}" * (width_of(window) < 1),
            fontsize=10,
            y=1,
        )
        strip.axhline(0, color=MODEL, lw=0.8)
        strip.set(xlabel="energy [GeV]", ylabel="log data/fit")
        strip.set_ylim(
            np.clip(np.abs(strip.get_ylim()).max() * 1.3, 0.15, MOST_DEX) * np.array([-1, 1])
        )
        for axis in (top.xaxis, top.yaxis):
            axis.set_minor_locator(NullLocator())
            axis.set_major_formatter(FuncFormatter(_power_of_ten))
    _legend_above(figure)
    return figure
