"""A posterior's best fit, and each of its modes on its own."""

from dataclasses import replace

import numpy as np

from fitter.inference.chain import Chain
from fitter.inference.diagnostics import stored_places
from fitter.inference.modes import mode_finder
from fitter.inference.optimizer import polish
from fitter.inference.settings import NOTABLE_WEIGHT
from fitter.inference.unit_cube import log_stretch, recentred, to_open, to_unit, wrapped
from fitter.posterior.problem import Problem
from fitter.results.posterior_file import in_one_piece, thinned
from fitter.results.quality import fit_quality
from fitter.results.records import Mode


def best_fit(problem: Problem, chain: Chain) -> np.ndarray:
    """The highest point, in the unit cube."""
    level = _levels(chain)
    sampled = to_unit(
        chain.position[np.unravel_index(level.argmax(), level.shape)], problem.periodic
    )
    return _climbed(problem, sampled if level.max() > chain.optima[0, -1] else chain.optima[0, :-1])


def modes_of(problem: Problem, chain: Chain, best: np.ndarray) -> list[Mode]:
    """Heaviest first. Where there are several, each notable one has its own best fit."""
    names, periodic = problem.names, problem.periodic
    unit = thinned(chain).reshape(-1, len(names))
    level = _levels(chain)[:, chain.burn_in :]
    level = level[:, *stored_places(level.shape)].ravel()
    physical = np.isin(names, list(problem.model.defaults))
    axes = physical if physical.any() else ~physical
    x = to_open(recentred(unit, periodic), periodic)[:, axes]
    different, repeats = np.unique(x, axis=0, return_counts=True)
    labels = mode_finder(different, np.log(repeats))(x)
    labels = np.argsort(np.argsort(-np.bincount(labels), kind="stable"))[labels]
    draws, several = in_one_piece(problem, unit), len(np.unique(labels)) > 1

    def mode_at(point: np.ndarray) -> int:
        offsets = wrapped(unit - point, periodic)[:, axes]
        return labels[((offsets / (offsets.std(0) + 1e-12)) ** 2).sum(1).argmin()]

    modes = []
    for label in np.unique(labels):
        own = labels == label
        low, median, high = np.percentile(draws[own], [16, 50, 84], axis=0).tolist()
        mode = Mode(
            weight=float(own.mean()),
            median=dict(zip(names, median, strict=True)),
            ci68=dict(zip(names, zip(low, high, strict=True), strict=True)),
            holds_best_fit=bool(label == mode_at(best)),
        )
        if several and (mode.holds_best_fit or mode.weight >= NOTABLE_WEIGHT):
            highest = unit[own][level[own].argmax()]
            peak = best if mode.holds_best_fit else _climbed(problem, highest)
            values = problem.values(problem.from_unit(peak if mode_at(peak) == label else highest))
            peak_values = {name: values[name] for name in names}
            mode = replace(mode, best_fit=peak_values, fit_quality=fit_quality(problem, values))
        modes.append(mode)
    return modes


def _levels(chain: Chain) -> np.ndarray:
    return chain.log_open - log_stretch(chain.position, chain.periodic)


def _climbed(problem: Problem, start: np.ndarray) -> np.ndarray:
    return polish(problem, start, (20 if problem.run.quick else 80) * len(start)).unit
