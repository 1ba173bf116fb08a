"""Best fits by scipy's Nelder-Mead, errors from the curvature, and profile maps."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import optimize

from fitter.base.executor import Executor
from fitter.inference.settings import MOST_OPTIMA, Progress
from fitter.inference.transforms import Transform
from fitter.inference.unit_cube import wrapped
from fitter.posterior.problem import Problem


@dataclass(frozen=True)
class Optimum:
    unit: np.ndarray
    log_target: float


def distinct(
    problem: Problem, units: np.ndarray, levels: np.ndarray, apart: float
) -> list[Optimum]:
    """The best of `units[point]`, and then each time the best that lies `apart` from those.

    Angles count four times as much as the model's other parameters.
    """
    metric = np.isin(problem.names, list(problem.model.defaults)) / 4
    metric[np.isin(problem.names, ["alpha", "zeta"])] = 1
    order = np.argsort(-levels, kind="stable")[: np.isfinite(levels).sum()]
    kept: list[Optimum] = []
    while len(order) and len(kept) < MOST_OPTIMA:
        kept.append(Optimum(units[order[0]], float(levels[order[0]])))
        gaps = metric * np.abs(wrapped(units[order] - units[order[0]], problem.periodic))
        order = order[gaps.max(1) > apart]
    return kept


def polish(
    problem: Problem,
    start: np.ndarray,
    calls: int,
    free: np.ndarray | None = None,
    step: float = 0.004,
) -> Optimum:
    """scipy's Nelder-Mead in the parameters marked `free`, by default all."""
    free = np.ones(len(start), bool) if free is None else free
    unit = start.copy()

    def cost(x: np.ndarray) -> float:
        unit[free] = x
        return min(-problem.log_target(unit[None])[0], 1e300)

    if free.any():
        steps = np.diag(np.where(start[free] > 0.5, -step, step))
        simplex = np.vstack([start[free], start[free] + steps])
        options = {"maxfev": calls, "initial_simplex": simplex, "adaptive": free.sum() > 2}
        options |= {"xatol": 1e-4, "fatol": 0.005}
        unit[free] = optimize.minimize(cost, start[free], method="Nelder-Mead", options=options).x
    return Optimum(np.where(problem.periodic, unit % 1, unit), problem.log_target(unit[None])[0])


def curvature_errors(problem: Problem, unit: np.ndarray) -> dict[str, float | None]:
    """Standard deviations from the Hessian, taken over steps of about one deviation.

    Smaller steps would measure the grain of the trajectory library. A parameter on a prior's
    edge, or without curvature, is held fixed and gets None.
    """
    top, size = problem.log_target(unit[None])[0], len(unit)
    steps = np.where(problem.periodic, 0.1, np.minimum(np.minimum(unit, 1 - unit), 0.1))
    for _ in range(30):
        sides = problem.log_target(unit + np.r_[np.diag(steps), -np.diag(steps)])
        fall = top - sides.reshape(2, size).mean(0)
        steps = np.where(fall > 0.7, steps / 1.4, steps)
    axes = np.flatnonzero((fall > 0.02) & np.isfinite(fall))
    moves, hessian = np.diag(steps)[axes], np.diag(2 * fall[axes])
    for i, a in enumerate(moves):
        for j, b in enumerate(moves[:i]):
            corners = problem.log_target(unit + np.array([a + b, -a - b, a - b, b - a]))
            hessian[i, j] = hessian[j, i] = corners @ [-0.25, -0.25, 0.25, 0.25]
    errors: dict[str, float | None] = dict.fromkeys(problem.names)
    if len(axes) and np.isfinite(hessian).all() and np.linalg.eigvalsh(hessian)[0] > 0:
        sigmas = steps[axes] * np.sqrt(np.diag(np.linalg.inv(hessian))) * problem.slope(unit)[axes]
        errors |= {problem.names[i]: float(s) for i, s in zip(axes, sigmas, strict=True)}
    return errors


def profile_map(
    problem: Problem,
    executor: Executor,
    optima: list[Optimum],
    names: Sequence[str],
    grid: int,
    progress: Progress,
) -> tuple[dict[str, list[float]], np.ndarray]:
    """The grid's axes, and how far the best fit at each of its points lies below the best."""
    axes = [problem.names.index(name) for name in names]
    points = np.tile(optima[0].unit, (grid ** len(axes), 1))
    ticks = (np.arange(grid) + 0.5) / grid
    points[:, axes] = np.stack(np.meshgrid(*[ticks] * len(axes), indexing="ij"), -1).reshape(
        -1, len(axes)
    )
    tasks = [(point, axes, [item.unit for item in optima[:6]]) for point in points]
    levels = executor.map(_profiled, problem, tasks, lambda *at: progress("Profiling", *at))
    best = _without_priors(problem, optima[0], axes)
    values = problem.from_unit(np.tile(ticks[:, None], len(problem.names)))
    fall = np.reshape(max(best, *levels) - np.array(levels), (grid,) * len(axes))
    grid_axes = {name: values[:, axis].tolist() for name, axis in zip(names, axes, strict=True)}
    return grid_axes, np.minimum(fall, 1e300)


def _without_priors(problem: Problem, optimum: Optimum, axes: list[int]) -> float:
    """The mapped parameters' own priors are no part of a profile likelihood."""
    theta, slope = problem.from_unit(optimum.unit), problem.slope(optimum.unit)
    priors = list(problem.priors.values())
    return optimum.log_target - sum(
        priors[i].log_density(theta[i]) + np.log(slope[i]) for i in axes
    )


def _profiled(
    problem: Problem, point: np.ndarray, axes: list[int], starts: list[np.ndarray]
) -> float:
    space, free = Transform(problem), ~np.isin(np.arange(len(point)), axes)
    x = space.by_priors(problem.from_unit(np.where(free, starts, point)))
    trials = space.forward(x * ~space.is_conditional)
    start = np.where(free, problem.to_unit(trials.thetas[trials.log_ratio.argmax()]), point)
    return _without_priors(problem, polish(problem, start, 40 * len(point), free, 0.03), axes)
