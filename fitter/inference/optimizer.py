"""Best fits by scipy's Nelder-Mead, and profile maps.

A best fit is the highest point of the posterior as a density in `Priors.to_unit`.
"""

from collections.abc import Sequence
from functools import partial
from itertools import product
from typing import Any

import numpy as np
from scipy import optimize

from fitter.base.executor import Executor
from fitter.base.notes import Progress
from fitter.inference.settings import MOST_OPTIMA
from fitter.inference.target import Target


def heights(target: Target, unit: np.ndarray) -> np.ndarray:
    """[point]: ln of that density."""
    thetas = target.priors.from_unit(unit)
    inside = (((unit >= 0) & (unit <= 1)) | target.priors.periodic).all(1, keepdims=True)
    return target.priors.log_slope(thetas) + target.log_posteriors(np.where(inside, thetas, np.nan))


def distinct(
    target: Target, thetas: np.ndarray, log_posterior: np.ndarray, apart: float
) -> np.ndarray:
    """The index of the best of `thetas[point]`, then each time of the best `apart` from those.

    Angles count four times as much as the other physical parameters.
    """
    metric = np.where(target.is_angle, 1, target.is_physical / 4)
    levels, kept = log_posterior + target.priors.log_slope(thetas), list[int]()
    order = np.argsort(-levels, kind="stable")[: np.isfinite(levels).sum()]
    while len(order) and len(kept) < MOST_OPTIMA:
        kept.append(order[0])
        gaps = metric * np.abs(target.priors.offsets(thetas[order], thetas[order[0]]))
        order = order[gaps.max(1) > apart]
    return np.array(kept, int)


def polish(
    target: Target, theta: np.ndarray, calls: int, step: float = 0.004, free: Any = slice(None)
) -> np.ndarray:
    """Climb from `theta` in the `free` parameters, by default all."""
    unit = target.priors.to_unit(theta)

    def cost(x: np.ndarray) -> float:
        unit[free] = x
        return min(-heights(target, unit[None])[0], 1e300)

    if len(start := unit[free].copy()):
        simplex = np.vstack([start, start + np.diag(np.where(start > 0.5, -step, step))])
        options = {"maxfev": calls, "initial_simplex": simplex, "adaptive": len(start) > 2}
        options |= {"xatol": 1e-4, "fatol": 0.005}
        unit[free] = optimize.minimize(cost, start, method="Nelder-Mead", options=options).x
    return target.priors.from_unit(unit)


def profile_map(
    target: Target,
    executor: Executor,
    optima: np.ndarray,
    names: Sequence[str],
    grid: int,
    progress: Progress,
) -> tuple[dict[str, list[float]], np.ndarray]:
    """The grid's axes, and how far the best fit at each of its points lies below `optima[0]`."""
    axes = [list(target.priors).index(name) for name in names]
    ticks = target.priors.from_unit(np.tile((np.arange(grid)[:, None] + 0.5) / grid, target.size))
    tasks = [(optima, axes, point) for point in product(*ticks.T[axes])]
    levels = executor.map(_profiled, target, tasks, partial(progress, "Profiling"))
    fall = max(_without_priors(target, optima[0], axes), *levels) - np.array(levels)
    grid_axes = dict(zip(names, ticks.T[axes].tolist(), strict=True))
    return grid_axes, np.minimum(fall.reshape((grid,) * len(axes)), 1e300)


def _without_priors(target: Target, theta: np.ndarray, axes: list[int]) -> float:
    """The mapped parameters' own priors are no part of a profile likelihood."""
    priors, slope = list(target.priors.values()), target.priors.slope(theta)
    own = sum(priors[i].log_density(theta[i]) + np.log(slope[i]) for i in axes)
    return float(heights(target, target.priors.to_unit(theta[None]))[0] - own)


def _profiled(target: Target, starts: np.ndarray, axes: list[int], point: Sequence[float]) -> float:
    """It climbs from the best fit, and from the start that suits this `point` best."""
    starts, free = starts.copy(), ~np.isin(np.arange(target.size), axes)
    starts[:, axes] = point
    trials = target.forward(target.by_priors(starts) * ~target.is_conditional)
    chosen = trials.thetas[np.unique([0, trials.log_ratio.argmax()])]
    tops = (
        polish(target, np.where(free, x, starts[0]), 40 * target.size, 0.03, free) for x in chosen
    )
    return max(_without_priors(target, top, axes) for top in tops)
