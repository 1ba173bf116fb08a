"""Find the posterior's modes and their weights, and check that independent searches agree.

A search scans the scenario's table or, where there is none, runs a nested sampler. Adaptive
importance sampling then weighs what it found. All searches are pooled for the sampler.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import NoReturn

import numpy as np
from scipy.special import softmax

from fitter.base.executor import Executor
from fitter.inference import settings
from fitter.inference.importance import Sample, adapt, learned, proposal_for, tempered, truncated
from fitter.inference.mixture import Mixture
from fitter.inference.modes import mode_weights
from fitter.inference.nested import nested
from fitter.inference.optimizer import Optimum, distinct
from fitter.inference.scan import can_scan, scan, tables_of
from fitter.inference.settings import Progress
from fitter.inference.transforms import Points, Space, Transform
from fitter.posterior.problem import Problem
from forward_model.base.errors import InputError

_DRAWS = 500  # of a search, by which the chains are checked
_NEAR = 0.05  # the first steps from a given point


@dataclass(frozen=True)
class Search:
    """`sample` is the search's that found the most evidence, and `proposal` is learned from all.

    `optima` are far-apart high points, best first. `disagreement` is in words, or empty.
    `draws[point]` are parameters from the two searches that found the most; none if there was one.
    """

    sample: Sample
    proposal: Mixture
    optima: list[Optimum]
    disagreement: str
    draws: np.ndarray


def find_modes(
    problem: Problem, executor: Executor, progress: Progress, given: np.ndarray | None = None
) -> Search:
    """It also searches around the run's own starts, and around the points `given[point]`."""
    run, space = problem.run, Transform(problem)
    rng, effort = np.random.default_rng((run.seed, 2)), settings.QUICK_EFFORT if run.quick else 1.0
    near = [_around(space, start) for start in run.search.starts]
    if given is not None and len(given):
        near.append(Mixture.around(given, _NEAR))
    found = [sample for first in near if (sample := adapt(space, first, rng, effort))]
    method, disagreement = "scan" if can_scan(problem) else "nested", ""
    for attempt, factor in enumerate(settings.EFFORTS[method] if run.search.effort else ()):
        if method == "scan" and not attempt:  # once, and not in each worker
            for _ in tables_of(problem, lambda *at: progress("Tabulating the scenario", *at)):
                pass
        own = method, effort * run.search.effort * factor
        tasks = [(*own, (run.seed, 1, attempt, i)) for i in range(1 if run.quick else 2)]
        progress("Searching", 0, len(tasks))
        found += filter(None, executor.map(_search, space, tasks, partial(progress, "Searching")))
        if run.quick or not found or not (disagreement := differences(space, found)):
            break
    if not found:
        _refuse(problem)
    tried = Points.joined([each.tried for each in found])
    proposal = learned(space, tried, np.concatenate([each.pooled for each in found]), rng)
    levels = tried.log_posterior + problem.log_slope(tried.thetas)
    optima = distinct(problem, problem.to_unit(tried.thetas), levels, settings.DISTINCT)
    best = sorted(found, key=_robust_evidence)[-2:]
    draws = [
        rng.choice(
            each.points.thetas, _DRAWS * (len(best) - 1), p=softmax(truncated(each.log_weights, 3))
        )
        for each in best
    ]
    return Search(best[-1], proposal, optima, disagreement, np.concatenate(draws))


def _around(space: Transform, start: dict[str, float]) -> Mixture:
    """Parameters that `start` leaves out come from their priors."""
    problem = space.problem
    theta = problem.quantiles(np.full(space.size, 0.5))
    for axis, (name, prior) in enumerate(problem.priors.items()):
        value, (low, high) = start.get(name, theta[axis]), prior.bounds
        wraps = prior.prior == "periodic"
        theta[axis] = low + (value - low) % (high - low) if wraps else np.clip(value, low, high)
    known = np.isin(problem.names, list(start)) & ~space.is_conditional
    centre = space.by_priors(theta[None]).clip(-3.5, 3.5) * known
    return Mixture.around(centre, np.where(known, _NEAR, 0.7))


def _search(space: Transform, method: str, effort: float, seed: tuple[int, ...]) -> Sample | None:
    rng, first = np.random.default_rng(seed), None
    if method == "scan":
        first = scan(space.problem, rng, effort)
    elif np.isfinite(space.forward(rng.standard_normal((256, space.size))).log_ratio).any():
        live = max(round(settings.LIVE_POINTS * space.size * effort), 8 * space.size + 60)
        most = (
            settings.QUICK_NESTED_CALLS if space.problem.run.quick else settings.MOST_NESTED_CALLS
        )
        found = nested(space, int(rng.integers(2**32)), live, calls=most)
        first = proposal_for(space, found.x, tempered(found.log_weights, live), rng)
    return adapt(space, first, rng, effort) if first else None


def _robust_evidence(sample: Sample) -> float:
    """ln Z, which one lucky point cannot raise."""
    return replace(sample, log_weights=truncated(sample.log_weights, 3)).log_evidence


def differences(space: Space, searches: list[Sample]) -> str:
    """Empty if the two searches that found the most evidence agree on it, and on the modes."""
    if len(searches) < 2:
        return "only one search found an allowed point"
    pair = sorted(searches, key=_robust_evidence)[-2:]
    axes = space.is_physical & ~space.is_conditional
    x = [each.points.x[:, axes if axes.any() else ~axes] for each in pair]
    weights = [softmax(truncated(each.log_weights, 3)) for each in pair]
    first, second = mode_weights(x, weights)
    gaps = np.ptp([_robust_evidence(each) for each in pair]), np.abs(first - second).max()
    if gaps[0] <= settings.SAME_EVIDENCE and gaps[1] <= settings.SAME_WEIGHT:
        return ""
    return "independent searches differ, by {:.1f} in ln Z and {:.0%} in a mode's weight".format(
        *gaps
    )


def _refuse(problem: Problem) -> NoReturn:
    """With the model's own reason, if it has one."""
    problem.predict(problem.values(problem.sample_own_priors(1, np.random.default_rng(0))[0]))
    raise InputError("The search found no allowed point. Raise search.effort, or check the priors.")
