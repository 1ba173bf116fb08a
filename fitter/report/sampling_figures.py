"""Figures of the posterior and of the sampler's health."""

from typing import Any

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from scipy.stats import rankdata

from fitter.base.style import plain, symbol
from fitter.inference.unit_cube import to_unit
from fitter.report.corner import draw_corner
from fitter.results.posterior_file import in_one_piece
from fitter.results.stored import StoredFit

_CORNER_DRAWS, _TRACE_STEPS, _RANK_BINS = 20_000, 150, 10


def _shown(result: StoredFit, name: str, values: Any, title: str) -> tuple[str, Any]:
    """A parameter under a log-uniform prior is drawn by its logarithm."""
    if result.problem.priors[name].prior == "log-uniform":
        return f"log {title}", np.log10(values)
    return title, values


def _many_draws(result: StoredFit) -> np.ndarray:
    """Contours are smoother from the whole chain, where the folder still holds it."""
    if not (result.folder / "checkpoint.npz").is_file():
        return result.draws_in_one_piece()
    chain = result.chain
    kept = chain.position[:, chain.burn_in :]  # thinned first, as a copy of a long chain is large
    kept = to_unit(kept[:, :: max(kept[..., 0].size // _CORNER_DRAWS, 1)], chain.periodic)
    return in_one_piece(result.problem, kept.reshape(-1, kept.shape[-1]))


def corner(result: StoredFit) -> Figure:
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
    """Only the lowest panel of each column labels its x axis."""
    rows = -(-len(titles) // 3)
    height = 1.6 * rows + 1
    figure = Figure((12, height))
    figure.subplots_adjust(0.07, 0.65 / height, 0.98, 1 - 0.7 / height, wspace=0.25, hspace=0.35)
    figure.supxlabel(caption, fontsize=10, y=0.08 / height)
    axes = [figure.add_subplot(rows, 3, index + 1) for index in range(len(titles))]
    for index, (title, axis) in enumerate(zip(titles, axes, strict=True)):
        axis.set_title(title, fontsize=10, y=1)
        axis.xaxis.set_tick_params(labelbottom=index + 3 >= len(titles))
        axis.xaxis.set_major_locator(MaxNLocator(5))
        axis.yaxis.set_major_locator(MaxNLocator(3))
    return figure, axes


def trace(result: StoredFit) -> Figure | None:
    """Four walkers of each ensemble after burn-in, where the folder still holds the chain."""
    if not (result.folder / "checkpoint.npz").is_file():
        return None
    chain, problem = result.chain, result.problem
    every = -(-(chain.steps - chain.burn_in) // _TRACE_STEPS)
    some = to_unit(chain.position[:8, chain.burn_in :: every, :4], chain.periodic)
    walks = in_one_piece(problem, some).transpose(3, 0, 2, 1)
    steps = np.arange(chain.burn_in, chain.steps, every)
    shown = [
        _shown(result, name, walk, plain(name))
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
    names, edges = list(result.record.parameters), np.linspace(0, 1, _RANK_BINS + 1)
    caption = "rank among all draws (one line an ensemble; flat is good)"
    figure, axes = _grid([plain(name) for name in names], caption)
    for name, axis in zip(names, axes, strict=True):
        draws = result.posterior[name]
        ranks = rankdata(draws).reshape(draws.shape) / draws.size
        heights = [np.histogram(row, edges, density=True)[0] for row in ranks]
        axis.set(xlim=(0, 1), ylim=(0, max(2, 1.05 * np.max(heights))))
        axis.yaxis.set_major_locator(MaxNLocator(3, integer=True))
        lines: Any = [[(0, 1), (1, 1)]]
        lines += [np.c_[edges.repeat(2)[1:-1], height.repeat(2)] for height in heights]
        colours = ["0.75", *(f"C{ensemble}" for ensemble in range(len(draws)))]
        axis.add_collection(LineCollection(lines, colors=colours, linewidths=1), autolim=False)
    return figure
