"""Figures of `inspect`, `optimize` and `calibrate`."""

import numpy as np
from matplotlib.figure import Figure
from scipy.stats import binom

from fitter.base.style import DATA, MODEL, label, plain
from fitter.data.records import Record
from fitter.likelihood.assemble import kind_for
from fitter.results.study_records import (
    Optimization,
    ProfileMap,
    Trial,
)

MOST_PANELS = 24


def records(named: list[tuple[str, Record]]) -> Figure:
    """One panel for each of the first `MOST_PANELS` records."""
    columns = min(len(named), 3)
    rows = -(-min(len(named), MOST_PANELS) // columns)
    figure = Figure((4.4 * columns, 3.2 * rows), layout="constrained")
    for index, (name, record) in enumerate(named[:MOST_PANELS]):
        axis = figure.add_subplot(rows, columns, index + 1)
        title = plain(record.label or name) + " (SIMULATED)" * record.simulated
        if (kind := kind_for(record)) and (more := kind.draw_record(axis, record)):
            title += f"\n{more}"
        axis.set_title(title, fontsize=9)
    return figure


def profile(found: Optimization, mapped: ProfileMap, logarithmic: list[str]) -> Figure:
    """The map of `optimize`."""
    figure = Figure((6.5, 5), layout="constrained")
    axis, ticks = figure.add_subplot(), mapped.axes
    names, fall = list(ticks), np.array(mapped.below_best)
    if len(names) == 1:
        axis.plot(ticks[names[0]], fall, "o-", color=DATA)
        axis.set(ylabel="ln L below the best fit", yscale="symlog")
    else:
        top = max(min(np.percentile(fall, 80), 1e6), 10)
        mesh = axis.pcolormesh(*ticks.values(), fall.T, cmap="viridis_r", vmin=0, vmax=top)
        figure.colorbar(mesh, label="ln L below the best fit", extend="max")
        optima = [[item.parameters[name] for item in found.optima] for name in names]
        axis.plot(*optima, "+", color=MODEL, label="optima")
        axis.plot(optima[0][0], optima[1][0], "*", ms=14, color=MODEL, label="best fit")
        figure.legend(loc="outside lower center", ncols=2, frameon=False)
    for name, side in zip(names, "xy", strict=False):
        axis.set(**{f"{side}label": plain(label(name))})
        if name in logarithmic:
            axis.set(**{f"{side}scale": "log"})
    axis.set_title(plain(found.name) + " (SIMULATED data)" * found.simulated)
    return figure


def coverage(groups: dict[str, list[Trial]]) -> Figure:
    figure = Figure((5.2 * len(groups), 4.8), layout="constrained")
    levels, axes = np.linspace(0.005, 0.995, 199), figure.subplots(1, len(groups), squeeze=False)[0]
    for axis, (group, trials) in zip(axes, groups.items(), strict=True):
        bounds = np.array(binom.interval(0.95, len(trials), levels)) / len(trials)
        axis.fill_between(levels, *bounds, color="0.88", label="95% binomial range")
        for name in trials[0].ranks:
            needed = np.array([2 * abs(item.ranks[name] - 0.5) for item in trials])
            axis.plot(levels, np.mean(needed <= levels[:, None], 1), lw=1, label=plain(name))
        axis.set(xlabel="stated level of the central interval", ylabel="part of truths inside it")
        axis.set(xlim=(0, 1), ylim=(0, 1), title=f"SIMULATED pulsars, {group}: {len(trials)}")
    entries = axes[0].get_legend_handles_labels()
    figure.legend(*entries, loc="outside lower center", ncols=3 * len(groups), fontsize=8)
    return figure
