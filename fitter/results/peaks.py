"""A posterior's best fit, and each of its modes on its own."""

from dataclasses import replace

import numpy as np

from fitter.inference.chain import Chain
from fitter.inference.diagnostics import stored_places
from fitter.inference.modes import mode_finder
from fitter.inference.optimizer import polish
from fitter.inference.settings import NOTABLE_WEIGHT
from fitter.inference.unit_cube import log_stretch, recentred, to_open, wrapped
from fitter.posterior.problem import Problem
from fitter.results.posterior_file import in_one_piece, thinned
from fitter.results.quality import fit_quality
from fitter.results.records import Mode


def best_fit(problem: Problem, chain: Chain) -> np.ndarray:
    """In the unit cube."""
    return modes_of(problem, chain)[0]


def modes_of(problem: Problem, chain: Chain) -> tuple[np.ndarray, list[Mode]]:
    """The best fit, which is the highest point of the heaviest mode; and the modes, from that on.

    Where there are several, each notable one has its own best fit.
    """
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

    def peak_of(label: int) -> np.ndarray:
        highest = unit[labels == label][level[labels == label].argmax()]
        peak = _climbed(problem, highest)
        return peak if mode_at(peak) == label else highest

    best, modes = peak_of(0), []
    for label in np.unique(labels):
        own = labels == label
        low, median, high = np.percentile(draws[own], [16, 50, 84], axis=0).tolist()
        mode = Mode(
            weight=float(own.mean()),
            median=dict(zip(names, median, strict=True)),
            ci68=dict(zip(names, zip(low, high, strict=True), strict=True)),
            holds_best_fit=bool(label == 0),
        )
        if several and mode.weight >= NOTABLE_WEIGHT:
            values = problem.values(problem.from_unit(peak_of(label) if label else best))
            peak_values = {name: values[name] for name in names}
            mode = replace(mode, best_fit=peak_values, fit_quality=fit_quality(problem, values))
        modes.append(mode)
    return best, modes


def _levels(chain: Chain) -> np.ndarray:
    return chain.log_open - log_stretch(chain.position, chain.periodic)


def _climbed(problem: Problem, start: np.ndarray) -> np.ndarray:
    return polish(problem, start, (20 if problem.run.quick else 80) * len(start)).unit
