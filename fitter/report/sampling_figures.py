"""Figures of the posterior and of the sampler's health."""

import warnings
from typing import Any

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, NullLocator

from fitter.base.style import MODEL, OTHER, symbol
from fitter.inference.diagnostics import load_arviz
from fitter.results.stored import StoredFit

_CORNER_DRAWS, _TRACE_STEPS, _RANK_BINS = 20_000, 150, 10
_CONTOURS: dict[str, Any] = {"levels": (0.68, 0.95), "smooth": 1, "color": OTHER, "quiet": True}
_CONTOURS |= {"plot_datapoints": False, "plot_density": False, "fill_contours": True}
_CONTOURS |= {"no_fill_contours": True, "contour_kwargs": {"linewidths": 0.8}}  # no white ground


def _shown(result: StoredFit, name: str, values: Any, title: str) -> tuple[str, Any]:
    """A parameter under a log-uniform prior is drawn by its logarithm."""
    if result.problem.priors[name].prior == "log-uniform":
        return f"log {title}", np.log10(values)
    return title, values


def _many_draws(result: StoredFit) -> np.ndarray:
    """Contours are smoother from the whole chain, where the folder still holds it."""
    if not (result.folder / "checkpoint.npz").is_file():
        return result.draws_in_one_piece()
    kept = result.chain.thetas[:, result.record.sampling.burn_in :]
    kept = kept[:, :: max(kept[..., 0].size // _CORNER_DRAWS, 1)]
    return result.problem.priors.in_one_piece(kept.reshape(-1, kept.shape[-1]))


def corner_figure(result: StoredFit) -> Figure:
    parameters, draws, truth = result.record.parameters, _many_draws(result), result.record.truth
    names = [name for name, entry in parameters.items() if not entry.nuisance] or list(parameters)
    labels, rows = [], []
    for name in names:
        column, true = draws[:, list(parameters).index(name)], truth.get(name, np.nan)
        if (prior := result.problem.priors[name]).prior == "periodic":
            turn = np.ptp(prior.bounds)
            true += turn * np.rint((np.median(column) - true) / turn)
        with np.errstate(all="ignore"):  # a true 0 has no logarithm
            title, values = _shown(result, name, np.r_[true, column], symbol(name))
        labels.append(title)
        rows.append(values)
    table = np.nan_to_num(rows, nan=np.nan, neginf=np.nan)
    return draw_corner(labels, table[:, 1:], table[:, 0])


def _grid(titles: list[str], caption: str) -> tuple[Figure, list[Any]]:
    """Only the lowest panel of each column has ticks on its x axis."""
    rows = -(-len(titles) // 3)
    figure = Figure((12, height := 1.6 * rows + 1))
    figure.subplots_adjust(0.06, 0.65 / height, 0.98, 1 - 0.65 / height, 0.2, 0.35)
    figure.supxlabel(caption, fontsize=10)
    axes = [figure.add_subplot(rows, 3, index + 1) for index in range(len(titles))]
    for index, (title, axis) in enumerate(zip(titles, axes, strict=True)):
        axis.set_title(title, fontsize=10, y=1)
        axis.locator_params(nbins=4)
        if index + 3 < len(titles):
            axis.xaxis.set_major_locator(NullLocator())
    return figure, axes


def trace(result: StoredFit) -> Figure | None:
    """Four walkers of each ensemble after burn-in, where the folder still holds the chain."""
    if not (result.folder / "checkpoint.npz").is_file():
        return None
    chain, problem, first = result.chain, result.problem, result.record.sampling.burn_in
    every = -(-(chain.steps - first) // _TRACE_STEPS)
    walks = problem.priors.in_one_piece(chain.thetas[:8, first::every, :4]).transpose(3, 0, 2, 1)
    steps = np.arange(first, chain.steps, every)
    shown = [
        _shown(result, name, walk, symbol(name))
        for name, walk in zip(problem.names, walks, strict=True)
    ]
    caption = "step (four walkers of each ensemble, one colour an ensemble)"
    figure, axes = _grid([title for title, _ in shown], caption)
    for (_, values), axis in zip(shown, axes, strict=True):
        lines = [np.c_[steps, walk] for walk in np.concatenate(values)]
        colours = [f"C{ensemble}" for ensemble, walkers in enumerate(values) for _ in walkers]
        axis.add_collection(LineCollection(lines, colors=colours, linewidths=0.5, alpha=0.6))
        axis.autoscale_view()
    return figure


def rank(result: StoredFit) -> Figure:
    """Ensembles that agree have flat histograms of rank."""
    from scipy.stats import rankdata  # which loads slowly

    names, edges = list(result.record.parameters), np.linspace(0, 1, _RANK_BINS + 1)
    caption = "rank among all draws (one line an ensemble; flat is good)"
    figure, axes = _grid([symbol(name) for name in names], caption)
    for name, axis in zip(names, axes, strict=True):
        draws = result.posterior[name]
        ranks = rankdata(draws).reshape(draws.shape) / draws.size
        heights = [np.histogram(row, edges, density=True)[0] for row in ranks]
        axis.set(xlim=(0, 1), ylim=(0, max(2, 1.05 * np.max(heights))))
        lines: Any = [[(0, 1), (1, 1)]]
        lines += [np.c_[edges.repeat(2)[1:-1], height.repeat(2)] for height in heights]
        colours = ["0.75", *(f"C{ensemble}" for ensemble in range(len(draws)))]
        axis.add_collection(LineCollection(lines, colors=colours, linewidths=1), autolim=False)
    return figure


def draw_corner(labels: list[str], columns: np.ndarray, truths: np.ndarray) -> Figure:
    """`columns[parameter, draw]`; a truth may be NaN. The panels follow each other row by row.

    `corner.corner` would take twice as long, for its hidden panels and ticks.
    """
    load_arviz()  # which corner imports, but not where the cache is read-only
    from corner import hist2d

    count, (low, high) = len(labels), np.percentile(columns, [0.1, 99.9], axis=1)
    low, high = np.fmin(low, truths), np.fmax(high, truths)
    ranges = np.c_[low, high] + np.outer(0.03 * (high - low) + 1e-9, [-1, 1])
    side = max(1.45 if count < 10 else 1.1, 5 / count) * count + 1
    figure = Figure((side, side))
    figure.subplots_adjust(near := 1.05 / side, near, far := 1 - 0.5 / side, far, 0.05, 0.05)
    for row, column in np.transpose(np.tril_indices(count)).tolist():
        axis, pair = figure.add_subplot(count, count, row * count + column + 1), [column, row]
        if row == column:
            axis.stairs(*np.histogram(columns[row], 32, ranges[row]), color=OTHER)
        else:
            with warnings.catch_warnings(action="ignore"):  # of a chain that hardly moved
                hist2d(*columns[pair], 32, ranges[pair].tolist(), ax=axis, **_CONTOURS)
            axis.set_ylim(*ranges[row])
        axis.set_xlim(*ranges[column])
        for scale, i, line in zip(
            (axis.xaxis, axis.yaxis), pair, (axis.axvline, axis.axhline), strict=True
        ):
            across = scale is axis.xaxis
            outer = row == count - 1 if across else column == 0 < row
            scale.set_major_locator(MaxNLocator(3, prune="lower") if outer else NullLocator())
            if outer:
                scale.set_tick_params(labelsize=8, labelrotation=45 * across)
                scale.set_label_text(labels[i], fontsize=9)
            if np.isfinite(truths[i]) and (across or row != column):
                line(truths[i], color=MODEL)
    if count > 1:
        caption = "Contours hold 68% and 95%."
        caption += "\nRed lines mark the truth." * bool(np.isfinite(truths).any())
        figure.text(0.96, 0.88, caption, ha="right", va="top")
    return figure
