"""Beside the search: other optimisers, errors from the curvature, and profile maps."""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import differential_evolution

from fitter.base.executor import Executor
from fitter.inference.beginning import Progress
from fitter.inference.guided import Guided
from fitter.inference.scout import find_peaks
from fitter.inference.search import Aligned, Optimum, polish
from fitter.posterior.problem import Problem


def scouted(problem: Problem) -> list[Optimum]:
    """The highest of the peaks that a fit's own search starts from."""
    rng, effort = np.random.default_rng((problem.run.seed, 2)), 0.25 if problem.run.quick else 1.0
    found = find_peaks(Guided(problem), rng, effort)
    units = list(problem.to_unit(found[1][:4])) if found else []
    return [polish(problem, unit, 25 * len(unit)) for unit in units]


def evolved(problem: Problem, index: int) -> Optimum:
    """scipy's differential evolution, as a second opinion on the races."""
    aligned = Aligned(problem)
    size = int(aligned.searched.sum())
    if not size:
        return aligned(np.empty(0))
    found = differential_evolution(
        lambda x: min(-aligned(x).log_target, 1e100),
        [(0, 1)] * size,
        maxiter=15 if problem.run.quick else 70,
        popsize=10,
        tol=0,
        atol=0.1,
        polish=False,
        seed=np.random.default_rng((problem.run.seed, 5, index)),
    )
    return aligned(found.x)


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
    aligned, free = Aligned(problem), ~np.isin(np.arange(len(point)), axes)
    trials = [aligned(np.where(free, start, point)[aligned.searched]) for start in starts]
    start = np.where(free, max(trials, key=lambda item: item.log_target).unit, point)
    return _without_priors(problem, polish(problem, start, 40 * len(point), free, 0.03), axes)
