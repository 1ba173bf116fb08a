"""Figures of the posterior and of the sampler's health."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator
from scipy.stats import rankdata

from fitter.base.style import MODEL, OTHER, label, plain
from fitter.inference.arviz_adapter import load_arviz
from fitter.results.posterior_file import in_one_piece
from fitter.results.stored import StoredFit


def _shown(result: StoredFit, name: str, values: Any) -> tuple[str, Any]:
    """A parameter under a log-uniform prior is drawn by its logarithm."""
    if result.problem.priors[name].prior == "log-uniform":
        return f"log {plain(name)}", np.log10(values)
    return plain(label(name)), values


def corner(result: StoredFit) -> Figure:
    load_arviz()  # before corner imports it
    import corner as library

    parameters, draws = result.record.parameters, result.draws_in_one_piece()
    names = [name for name, entry in parameters.items() if not entry.nuisance] or list(parameters)
    labels, columns = zip(
        *(_shown(result, n, draws[:, list(parameters).index(n)]) for n in names), strict=True
    )
    truth = result.record.truth
    side = max(1.45 if len(names) < 10 else 1.1, 5 / len(names)) * len(names) + 1
    figure = library.corner(
        np.transpose(columns),
        labels=labels,
        truths=[_shown(result, n, truth[n])[1] if n in truth else None for n in names]
        if truth
        else None,
        truth_color=MODEL,
        range=[np.percentile(column, [0.1, 99.9]) + [-1e-9, 1e-9] for column in columns],
        levels=(0.68, 0.95),
        bins=28,
        smooth=0.9,
        color=OTHER,
        plot_datapoints=False,
        plot_density=False,
        fill_contours=True,
        max_n_ticks=3,
        quiet=True,
        labelpad=0.12,
        label_kwargs={"fontsize": 9},
        fig=Figure((side, side)),
    )
    for axis in figure.axes:
        axis.tick_params(labelsize=8)
    figure.subplots_adjust(1.05 / side, 1.05 / side, 0.98, 1 - 0.5 / side)
    caption = "Contours hold 68% and 95%." + "\nRed lines mark the truth." * bool(truth)
    figure.text(0.96, 0.88, caption, ha="right", va="top")
    return figure


def _grid(count: int) -> tuple[Figure, list[Any]]:
    rows = -(-count // 3)
    height = 1.9 * rows + 1
    figure = Figure((12, height))
    figure.subplots_adjust(0.07, 0.55 / height, 0.98, 1 - 0.75 / height, wspace=0.25, hspace=0.55)
    return figure, [figure.add_subplot(rows, 3, index + 1) for index in range(count)]


def trace(result: StoredFit) -> Figure:
    """Four walkers of each ensemble after burn-in, one colour an ensemble."""
    chain, problem = result.chain, result.problem
    every = max((chain.steps - chain.burn_in) // 300, 1)
    walks = in_one_piece(problem, chain.kept()[:8, ::every, :4])
    steps = np.arange(chain.burn_in, chain.steps, every)
    figure, axes = _grid(len(problem.names))
    for index, (name, axis) in enumerate(zip(problem.names, axes, strict=True)):
        title, values = _shown(result, name, walks[..., index])
        for ensemble, lines in enumerate(values):
            axis.plot(steps, lines, color=f"C{ensemble}", lw=0.5, alpha=0.6)
        axis.set_title(title, fontsize=10)
    figure.supxlabel("step (four walkers of each ensemble, one colour an ensemble)", fontsize=10)
    return figure


def rank(result: StoredFit) -> Figure:
    """Ensembles that agree have flat histograms of rank."""
    posterior, names = result.posterior, list(result.record.parameters)
    figure, axes = _grid(len(names))
    for name, axis in zip(names, axes, strict=True):
        draws = posterior[name]
        for ranks in rankdata(draws).reshape(draws.shape) / draws.size:
            axis.stairs(*np.histogram(ranks, 15, (0, 1), density=True), baseline=None)
        axis.axhline(1, color="0.6", lw=0.6)
        axis.set_title(plain(name), fontsize=10)
        axis.set_ylim(0, max(2, axis.get_ylim()[1]))
        axis.yaxis.set_minor_locator(NullLocator())
    figure.supxlabel("rank among all draws (one line an ensemble; flat is good)", fontsize=10)
    return figure
