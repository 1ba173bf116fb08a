"""Figures of the model against the data. Each is None where there are no such data."""

from functools import partial
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator

from fitter.base.style import DATA, MODEL, OTHER, SED_LABEL, plain
from fitter.data.options import width_of
from fitter.likelihood.flux_points import draw_points
from fitter.likelihood.phase_resolved import derived_spectra
from fitter.likelihood.spectra import MOST_DEX, same_window, window_mean, window_words
from fitter.results.stored import StoredFit
from forward_model.base.pulsar import ERG_PER_GEV
from forward_model.emission import radiation

_COLOURS = (DATA, OTHER, "#2a8a4a", "#8e44ad", "#b9770e")
_CURVES = 60
_MODEL_BEYOND_DATA = 30  # the factor by which a panel of spectra grows to show the model's peak


def _panels(count: int, columns: int) -> tuple[Figure, list[tuple[Any, Any]]]:
    """Each panel has a strip for residuals below it. Across a page, the letters are 7 points."""
    columns = min(count, columns)
    rows = -(-count // columns)
    width, height = max(3.3 * columns + 0.2, 5), 3.2 * rows + 0.8
    figure = Figure((width, height))
    margins = {"left": 0.8 / width, "right": 1 - 0.15 / width, "bottom": 0.5 / height}
    spaces = {"wspace": 0.33, "hspace": 0.32}
    grid = figure.add_gridspec(rows, columns, top=1 - 0.9 / height, **spaces, **margins)
    pairs = []
    for index in range(count):
        cell = grid[divmod(index, columns)].subgridspec(2, 1, height_ratios=(3, 1), hspace=0)
        top, strip = np.ravel(cell.subplots(sharex=True, squeeze=False))
        top.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 2.5, 5, 10]))
        strip.yaxis.set_major_locator(MaxNLocator(3, steps=[1, 2, 5, 10], prune="upper"))
        strip.yaxis.label.set_size(9)
        pairs.append((top, strip))
    return figure, pairs


def _legend_above(figure: Figure) -> None:
    """One legend for all panels, where it covers no data. The panels move down to make room."""
    entries: dict[str, Any] = {}
    for axis in figure.axes:
        handles, labels = axis.get_legend_handles_labels()
        entries |= zip(labels, handles, strict=True)
    width, height = figure.get_size_inches()
    columns = max(int((width - 0.3) / (0.65 + 0.068 * max(map(len, entries)))), 1)
    more = 0.2 * (-(-len(entries) // columns) - 1)
    if more:
        figure.set_figheight(height + more)
        for axis in figure.axes:
            left, bottom, across, up = axis.get_position().bounds
            scale = height / (height + more)
            axis.set_position((left, bottom * scale, across, up * scale))
    place: Any = {"loc": "upper center", "bbox_to_anchor": (0.5, 1 - 0.3 / (height + more))}
    figure.legend(entries.values(), entries, ncols=columns, fontsize=9, frameon=False, **place)


def _in_thousands(top: Any) -> None:
    """Long numbers would push the axis's name into the panel beside it."""
    power = 3 * int(np.log10(max(top.get_ylim()[1], 10) / 10) // 3)
    if power and top.get_yscale() == "linear":
        top.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value / 10**power:g}"))
        top.set_ylabel(f"{top.get_ylabel()} / $10^{{{power}}}$")


def _about_zero(strip: Any, reach: float) -> None:
    """With three ticks, of which the upper keeps clear of the panel above."""
    ticks = np.array([1, 2, 3, 4, 5, 6, 8]) * 10 ** np.floor(np.log10(0.7 * reach))
    tick = ticks[ticks <= 0.7 * reach].max(initial=ticks[0])
    strip.set(ylim=(-reach, reach), yticks=[-tick, 0, tick])


def _legend_in_headroom(top: Any) -> None:
    """Above the data of one panel, whose axis is made longer for it."""
    rows = -(-len(top.get_legend_handles_labels()[1]) // 2)
    if rows:
        scale = top.yaxis.get_transform()
        low, high = scale.transform(np.array(top.get_ylim()))
        high = low + (high - low) / max(0.92 - 0.11 * rows, 0.3)
        top.set_ylim(scale.inverted().transform(np.array([low, high])))
        top.legend(fontsize=8, frameon=False, loc="upper center", ncols=2, columnspacing=0.8)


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
        if name == "own_data":  # a label may mean something else in each
            _legend_in_headroom(top)
        else:
            _in_thousands(top)
            _about_zero(strip, np.abs(strip.get_ylim()).max())
    if name != "own_data":
        _legend_above(figure)
    return figure


def spectra(result: StoredFit) -> Figure:
    problem, values = result.problem, result.best_values
    best = problem.model.predict(**result.best_fit)
    derived = derived_spectra(problem.datasets, best, one_a_band=True)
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
        shown = []
        if name in derived and (pair := derived[name][1]):
            draw_points(top, pair[0], "from light curves (not fitted)", "0.45", mfc="white")
            _derived_residuals(strip, pair[0].e_ref, np.log10(pair[0].e2dnde / pair[1]))
            shown += list(pair[0].e2dnde)
        for index, data in enumerate(fitted):
            if same_window(data.window, window):
                shown += data.draw(top, strip, _COLOURS[index % len(_COLOURS)])
        top.set_ylabel(SED_LABEL)
        limits = _flux_limits(shown, curve.max())
        top.set(xscale="log", yscale="log", xlim=energy[[0, -1]], ylim=limits)
        top.set_title(
            name
            + f", {window_words(window, '.2f')}" * (width_of(window) < 1)
            + " (fit is dark)" * bool(curve.max() < limits[0]),
            fontsize=9.5,
            y=1,
        )
        strip.axhline(0, color=MODEL, lw=0.8)
        strip.set(xlabel="energy [GeV]", ylabel="log ratio")
        _about_zero(strip, np.clip(np.abs(strip.get_ylim()).max() * 1.3, 0.15, MOST_DEX))
    _legend_above(figure)
    return figure


def _flux_limits(data: list[float], peak: float) -> tuple[float, float]:
    """All the data, and the model's peak too unless it is far from them."""
    if data and not min(data) / _MODEL_BEYOND_DATA < peak:
        peak = min(data)
    shown = [*data, min(peak, _MODEL_BEYOND_DATA * max(data, default=peak))]
    return min(min(shown) / 4, max(shown) / 300), 3 * max(shown)


def _derived_residuals(strip: Any, energy: np.ndarray, dex: np.ndarray) -> None:
    """One that is off the scale is an arrowhead at the edge."""
    side = np.sign(dex) * (np.abs(dex) > 0.9 * MOST_DEX)
    shown = np.where(side, 0.85 * MOST_DEX * side, dex)
    for marker, which in (("o", side == 0), ("^", side > 0), ("v", side < 0)):
        strip.plot(energy[which], shown[which], marker, ms=4, color="0.45", mfc="white")
