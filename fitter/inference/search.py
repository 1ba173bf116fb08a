"""Find the posterior's modes and their weights, and check that independent searches agree.

A search is the target's own scan or, where it has none, runs a nested sampler. Adaptive
importance sampling then weighs what it found. All searches are pooled for the sampler.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import softmax

from fitter.base.executor import Executor
from fitter.base.notes import Progress, silent
from fitter.inference import settings
from fitter.inference.diagnostics import load_arviz
from fitter.inference.evidence import nested
from fitter.inference.importance import Sample, adapt, learned, proposal_for, tempered, truncated
from fitter.inference.mixture import Mixture
from fitter.inference.modes import mode_weights
from fitter.inference.optimizer import distinct
from fitter.inference.settings import Settings
from fitter.inference.target import Points, Target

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
    optima: Points
    disagreement: str
    draws: np.ndarray


def find_modes(target: Target, run: Settings, executor: Executor, progress: Progress) -> Search:
    """It also searches around the run's own starts."""
    rng, effort = np.random.default_rng((run.seed, 2)), settings.QUICK_EFFORT if run.quick else 1.0
    near = (adapt(target, _around(target, start), rng, effort) for start in run.starts)
    found, disagreement = list(filter(None, near)), ""
    method = "scan" if run.effort and target.prepare_scan(executor, progress) else "nested"
    target.forward(np.zeros((1, target.size)))  # which compiles and loads once, for all workers
    for attempt, factor in enumerate(settings.EFFORTS[method] if run.effort else ()):
        own = method, effort * run.effort * factor, run.quick
        tasks = [(*own, (run.seed, 1, attempt, i)) for i in range(1 if run.quick else 2)]
        progress("Searching", 0, len(tasks))
        here = int(method == "nested")  # then one runs in this process, and shows its progress
        others = executor.completed(_search, target, tasks[here:])
        if executor.size > 1 and not here:
            target.release()
        load_arviz()  # slow, and this process would otherwise wait
        ended = [_search(target, *task, progress) for task in tasks[:here]]
        found += filter(None, [*ended, *(each for _, each in sorted(others))])
        progress("Searching", len(tasks), len(tasks))
        if run.quick or not found or not (disagreement := differences(target, found)):
            break
    if not found:
        target.refuse()
    tried = Points.joined([each.tried for each in found])
    proposal = learned(target, tried, np.concatenate([each.pooled for each in found]), rng)
    optima = tried[distinct(target, tried.thetas, tried.log_posterior, settings.DISTINCT)]
    best = sorted(found, key=_robust_evidence)[-2:]
    draws = [
        rng.choice(
            each.points.thetas, _DRAWS * (len(best) - 1), p=softmax(truncated(each.log_weights, 3))
        )
        for each in best
    ]
    return Search(best[-1], proposal, optima, disagreement, np.concatenate(draws))


def _around(target: Target, start: dict[str, float]) -> Mixture:
    """Parameters that `start` leaves out come from their priors."""
    theta = target.priors.quantiles(np.full(target.size, 0.5))
    for axis, (name, prior) in enumerate(target.priors.items()):
        value, (low, high) = start.get(name, theta[axis]), prior.bounds
        wraps = prior.prior == "periodic"
        theta[axis] = low + (value - low) % (high - low) if wraps else np.clip(value, low, high)
    known = np.isin(list(target.priors), list(start)) & ~target.is_conditional
    centre = target.by_priors(theta[None]).clip(-3.5, 3.5) * known
    return Mixture.around(centre, np.where(known, _NEAR, 0.7))


def _search(
    target: Target,
    method: str,
    effort: float,
    quick: bool,
    seed: tuple[int, ...],
    progress: Progress = silent,
) -> Sample | None:
    rng, first = np.random.default_rng(seed), None
    if method == "scan":
        first = target.scan(rng, effort)
    elif np.isfinite(target.forward(rng.standard_normal((256, target.size))).log_ratio).any():
        live = max(round(settings.LIVE_POINTS * target.size * effort), 8 * target.size + 60)
        most = settings.QUICK_NESTED_CALLS if quick else settings.MOST_NESTED_CALLS
        found = nested(target, int(rng.integers(2**32)), live, calls=most, progress=progress)
        first = proposal_for(target, found.x, tempered(found.log_weights, live), rng)
    return adapt(target, first, rng, effort) if first else None


def _robust_evidence(sample: Sample) -> float:
    """ln Z, which one lucky point cannot raise."""
    return replace(sample, log_weights=truncated(sample.log_weights, 3)).log_evidence


def differences(target: Target, searches: list[Sample]) -> str:
    """Empty if the two searches that found the most evidence agree on it, and on the modes."""
    if len(searches) < 2:
        return "only one search found an allowed point"
    pair = sorted(searches, key=_robust_evidence)[-2:]
    axes = target.is_searched
    x = [each.points.x[:, axes if axes.any() else ~axes] for each in pair]
    weights = [softmax(truncated(each.log_weights, 3)) for each in pair]
    first, second = mode_weights(x, weights)
    gaps = np.ptp([_robust_evidence(each) for each in pair]), np.abs(first - second).max()
    if gaps[0] <= settings.SAME_EVIDENCE and gaps[1] <= settings.SAME_WEIGHT:
        return ""
    return "independent searches differ, by {:.1f} in ln Z and {:.0%} in a mode's weight".format(
        *gaps
    )
