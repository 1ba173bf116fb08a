"""Adaptive importance sampling, which climbs to the posterior's modes and weighs them.

Each batch is drawn from a mixture that is fitted to all earlier points, weighted as draws from the
sum of the proposals (Cornuet et al. 2012). While a few points hold all the weight, the weights are
raised to a power below 1. Estimates come from the last batches, each by its own proposal: the
pooled weights are too low at the very points that a later mixture was fitted to.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import softmax

from fitter.inference import settings
from fitter.inference.mixture import Mixture, log_sum
from fitter.inference.target import Points, Target

_FITTED = 1000  # points, at most, that a mixture is fitted to


@dataclass(frozen=True)
class Sample:
    """`points` with their `log_weights`, whose exponential's mean is the evidence.

    `tried` are all the points that led to them, and `pooled` the log weights of those.
    """

    points: Points
    log_weights: np.ndarray
    tried: Points
    pooled: np.ndarray

    @property
    def weights(self) -> np.ndarray:
        return softmax(self.log_weights)

    @property
    def effective(self) -> float:
        return effective_size(self.log_weights)

    @property
    def log_evidence(self) -> float:
        return float(log_sum(self.log_weights) - np.log(len(self.log_weights)))


def effective_size(log_weights: np.ndarray) -> float:
    if (top := log_weights.max()) == -np.inf:
        return 0.0
    weights = np.exp(np.maximum(log_weights - top, -300))
    return float(weights.sum() ** 2 / (weights @ weights))


def tempered(log_weights: np.ndarray, effective: float) -> np.ndarray:
    """Times the highest power, up to 1, that leaves so many `effective` points."""
    if effective_size(log_weights) >= effective:
        return log_weights
    low, high = 1e-9, 1.0
    for _ in range(9):
        power = np.sqrt(low * high)
        low, high = (
            (power, high) if effective_size(power * log_weights) > effective else (low, power)
        )
    return low * log_weights


def truncated(log_weights: np.ndarray, rank: int) -> np.ndarray:
    """The heaviest `rank` are made alike, lest a few outliers decide a fit."""
    rank = min(rank, np.isfinite(log_weights).sum())
    return np.minimum(log_weights, np.partition(log_weights, -rank)[-rank])


def fitted(x: np.ndarray, log_weights: np.ndarray, rng: np.random.Generator) -> Mixture:
    """With as many components as the weights allow."""
    effective = effective_size(log_weights)
    weights = effective * softmax(log_weights)
    least = effective / _FITTED  # lighter points are kept by lot, at this weight
    kept = weights >= least * (1 - rng.random(len(weights)))
    count = np.clip(
        effective // (settings.FOR_A_COMPONENT * x.shape[1]), 1, settings.MOST_COMPONENTS
    )
    return Mixture.fit(x[kept], np.maximum(weights[kept], least), int(count), rng)


def _places(target: Target, x: np.ndarray) -> np.ndarray:
    """[axis, point], in units of the distance that parts two modes."""
    metric = np.where(target.is_angle, 1, 0.15 * target.is_searched) / settings.APART
    return np.ascontiguousarray((x * metric).T[metric > 0])


def _near(places: np.ndarray, point: int) -> np.ndarray:
    offsets = places - places[:, [point]]
    return np.einsum("ij,ij->j", offsets, offsets) < 1


def _cell_widths(target: Target) -> np.ndarray:
    own = target.is_searched
    return np.select([target.is_angle, own], settings.PEAK_WIDTHS, 1)


def summits(
    target: Target, x: np.ndarray, levels: np.ndarray, depth: float = settings.DEPTH
) -> list[int]:
    """The highest points that have no higher one near them.

    A broad mode's flanks would otherwise crowd out a narrow mode, which seems low until climbed.
    """
    high = np.flatnonzero(levels > levels.max() - depth)
    places, levels = _places(target, x[high]), levels[high]
    left, found = np.ones(len(high), bool), list[int]()
    while left.any() and len(found) < settings.PEAKS:
        near = _near(places, top := int(np.where(left, levels, -np.inf).argmax()))
        if levels[top] == levels[near].max():
            found.append(high[top])
        left &= ~near
    return found


def proposal_for(
    target: Target,
    x: np.ndarray,
    log_weights: np.ndarray,
    rng: np.random.Generator,
    peaks: Sequence[int] = (),
    share: float = settings.PEAKS_SHARE,
) -> Mixture:
    """A fit, and one that favours the angles with little weight, so that they are tried often.

    In a further part, one parameter at a time comes from its prior, as its likelihood may level
    off. The last is shared equally by `x[peaks]`, since a narrow mode seems light until climbed.
    """
    log_weights = truncated(log_weights, settings.TRUNCATED * target.size)
    angles = np.floor(x[:, target.is_angle] / (2 * settings.APART))
    cells = np.unique(angles @ np.r_[1, 1000][: angles.shape[1]], return_inverse=True)[1]
    masses = np.bincount(cells, softmax(log_weights))[cells]
    flatter = 0.8 * log_weights - 0.6 * np.log(masses + 1e-3)
    both = Mixture.blend([(0.5, fitted(x, own, rng)) for own in (log_weights, flatter)])
    parts = [(1.0, replace(both, weights=softmax(0.7 * np.log(both.weights))))]
    coarse, own = Mixture.fit(both.draw(300, rng), np.ones(300), 4, rng), ~target.is_conditional
    axes = np.flatnonzero(own & ~target.is_angle).tolist()
    parts += [(settings.FROM_PRIOR_SHARE / len(axes), coarse.with_prior_on(i)) for i in axes]
    if len(peaks):
        means, even = x[np.array(peaks)], np.full(len(peaks), 1 / len(peaks))
        # Wider than the component that it lies in, which has shrunk onto the last best points.
        roots = both.roots[both.by_component(means).argmax(0)]
        shrink = np.minimum(_cell_widths(target) / np.linalg.norm(roots, axis=2), 1.3)
        narrow = roots * shrink[..., None]
        parts.append((0.7 * share, Mixture(even, means, narrow)))
        parts.append((0.3 * share, Mixture(even, means, 2 * roots)))
    return Mixture.blend(parts)


def around_peaks(target: Target, tried: Points, peaks: Sequence[int]) -> Mixture:
    """Each component has the scatter of the best points near its peak, so it shrinks to its mode.

    That is the cross-entropy method, for each peak by itself.
    """
    x, levels, scales = tried.x, tried.log_density, []
    own, places = target.is_searched, _places(target, x)
    for peak in peaks:
        near = np.flatnonzero(_near(places, peak))
        best = x[near[np.argsort(-levels[near])[: settings.ELITE]]] - x[peak]
        scatter = best.T @ best / len(best) * np.outer(own, own)
        variances = np.where(own, np.diag(scatter) + (_cell_widths(target) / len(best)) ** 2, 1)
        # Narrower than those points, and less correlated than so few of them seem.
        scales.append(0.7 * (0.7 * scatter + np.diag(variances - 0.7 * np.diag(scatter))))
    return Mixture(np.full(len(peaks), 1 / len(peaks)), x[list(peaks)], np.linalg.cholesky(scales))


def learned(
    target: Target,
    tried: Points,
    pooled: np.ndarray,
    rng: np.random.Generator,
    share: float = settings.PEAKS_SHARE,
    depth: float = settings.DEPTH,
) -> Mixture:
    """A proposal from all the points that were `tried`, and their `pooled` log weights."""
    peaks = [*summits(target, tried.x, tried.log_density, depth), *np.argsort(-pooled)[:4]]
    soft = tempered(truncated(pooled, target.size), settings.TEMPERED * target.size)
    fit = proposal_for(target, tried.x, soft, rng)
    return Mixture.blend([(1.0, fit), (share, around_peaks(target, tried, peaks))])


def adapt(
    target: Target,
    proposal: Mixture,
    rng: np.random.Generator,
    effort: float = 1.0,
    *,
    refit: bool = False,
) -> Sample | None:
    """From a first `proposal`. A `refit` climbs lower peaks, and for longer, as they have moved.

    None if the posterior is zero wherever that leads.
    """
    scale, last = max(target.size, 3) * effort * target.effort, slice(-settings.LAST_BATCHES, None)
    depth, climbs, goal = (
        settings.REFIT if refit else (settings.DEPTH, settings.CLIMBING_BATCHES, settings.GOAL)
    )
    fresh, used = list[np.ndarray](), list[tuple[int, Mixture]]()
    tried, log_pool = target.forward(np.empty((0, target.size))), np.empty(0)
    while True:
        growth = settings.GROWTH ** len(used) if used else 2
        count = round(max(settings.BATCH * scale, 32) * growth)
        new = target.forward(proposal.draw(count, rng))
        tried = Points.joined([tried, new])
        if not np.isfinite(tried.log_ratio).any():
            return None
        own = proposal.log_density(tried.x)
        before = [np.log(size) + earlier.log_density(new.x) for size, earlier in used]
        log_pool = np.r_[log_pool, log_sum(np.array(before)) if used else np.full(count, -np.inf)]
        log_pool = np.logaddexp(log_pool, np.log(count) + own)
        used.append((count, proposal))
        fresh.append(new.log_density - own[-count:])
        pooled, climbing = tried.log_density - log_pool, len(used) <= climbs
        share = settings.CLIMBING_SHARE if climbing else settings.PEAKS_SHARE
        log_weights = np.concatenate(fresh[last])
        enough = effective_size(log_weights) >= goal * scale
        enough &= len(used) >= climbs + settings.LAST_BATCHES
        if enough or len(tried.x) >= settings.MOST_CALLS * scale:
            return Sample(tried[np.arange(-len(log_weights), 0)], log_weights, tried, pooled)
        proposal = learned(target, tried, pooled, rng, share, depth)
