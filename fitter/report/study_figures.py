"""Figures of `inspect`, `optimize`, `calibrate` and `geometry`."""

import numpy as np
from matplotlib.figure import Figure
from scipy.stats import binom

from fitter.base.style import DATA, MODEL, OTHER, plain, printed, symbol
from fitter.geometry.grid import AnglePrior, GeometrySummary, level_holding
from fitter.likelihood.measured import Measured
from fitter.report.panels import draw_data
from fitter.results.records import Optimization, ProfileMap, Trial

MOST_PANELS = 24


def data_figure(named: list[tuple[str, Measured]]) -> Figure:
    """One panel for each of the first `MOST_PANELS`."""
    columns = min(len(named), 3)
    rows = -(-min(len(named), MOST_PANELS) // columns)
    figure = Figure((4.4 * columns, 3.2 * rows), layout="constrained")
    for index, (name, data) in enumerate(named[:MOST_PANELS]):
        draw_data(axis := figure.add_subplot(rows, columns, index + 1), data)
        axis.set_title(plain(data.label or name) + " (SIMULATED)" * data.simulated, fontsize=9)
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
        axis.set(**{f"{side}label": symbol(name)})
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
            held = np.mean(needed <= levels[:, None], 1)
            axis.plot(levels, held, lw=1, label=printed(name, plain))
        axis.set(xlabel="stated level of the central interval", ylabel="part of truths inside it")
        axis.set(xlim=(0, 1), ylim=(0, 1), title=f"SIMULATED pulsars, {group}: {len(trials)}")
    entries = axes[0].get_legend_handles_labels()
    figure.legend(*entries, loc="outside lower center", ncols=3 * len(groups), fontsize=8)
    return figure


def _density(setting: AnglePrior, angles: np.ndarray) -> np.ndarray:
    """Of a prior, folded at 90 degrees. A fixed angle is drawn as a narrow strip."""
    if isinstance(setting, int | float):
        return np.exp(-0.5 * (angles - (90 - abs(90 - setting))) ** 2)
    return np.exp(setting.log_density(angles)) + np.exp(setting.log_density(180 - angles))


def angles_figure(summary: GeometrySummary, priors: tuple[AnglePrior, AnglePrior]) -> Figure:
    figure, centres = Figure((10, 5), layout="constrained"), np.arange(3.25, 90, 0.5)
    alpha, zeta = np.meshgrid(centres, centres)
    density = summary.map.opened().at(alpha.ravel(), zeta.ravel()).reshape(alpha.shape)
    density *= np.outer(_density(priors[1], centres), _density(priors[0], centres))
    axes = figure.add_subplot(2, 2, (1, 3))
    axes.imshow(density, "Blues", origin="lower", extent=(3, 90, 3, 90), aspect="auto")
    levels = sorted({level_holding(density, density, share) for share in (0.95, 0.68)})
    axes.contour(centres, centres, density, levels, colors=DATA, linewidths=[0.7, 1.4])
    axes.set(xlabel=symbol("alpha"), ylabel=symbol("zeta"), xlim=(0, 90), ylim=(0, 90))
    truth = {name: 90 - abs(90 - value) for name, value in summary.truth.items()}
    if len(truth) == 2:
        axes.plot(truth["alpha"], truth["zeta"], "*", ms=13, color=MODEL, clip_on=False)
    for row, name in enumerate(("alpha", "zeta")):
        side = figure.add_subplot(2, 2, 2 + 2 * row)
        marginal = density.sum(row) / density.sum() / 0.5
        low, high = summary.parameters[name].ci95
        side.plot(centres, marginal, color=OTHER)
        inside = (centres >= low) & (centres <= high)
        side.fill_between(centres, marginal, where=inside, color=OTHER, alpha=0.2, lw=0)
        if name in truth:
            side.axvline(truth[name], color=MODEL)
        side.set(xlabel=symbol(name), ylabel="probability / deg", xlim=(0, 90), ylim=(0, None))
    return figure
