"""Follow a posterior to where a change of the model moves it, in a few thousand calls.

It may move by tens of standard deviations, or to another mode, so the old draws cannot just be
reweighted. Local searches climb from the old posterior and from its rivals. Adaptive importance
sampling then weighs what they found. All is in guided coordinates.
"""

from dataclasses import dataclass

import numpy as np

from fitter.inference.evolution import Evolution
from fitter.inference.guided import Placed, Space, log_normal
from fitter.inference.mixture import Mixture, log_sum

SETTLED = 15
"""Effective draws, below which a result is rough."""
_FIRST, _BATCH, _MOST = 48, 16, 330  # calls for each axis
_WORTH, _GOAL = 3, 25  # effective draws for each axis: that a power must leave, and to stop at
_LOST = 4  # effective draws; with fewer, the old posterior does not cover the new one
# Generations for each axis, and the searches kept: near the old posterior, and among its rivals.
_HEATS = ((0.12, 6, 10), (0.5, 4, 4), (1.1, 2, 2), (2.2, 1, 1))
_OVERTIME, _STEEP, _LOWEST = 4, 3.0, -1e30  # more rounds, for searches that still gain so much
_OUT_OF_REACH = 30.0  # in ln(posterior), below the best point
_FITTED = 400  # the heaviest points, which a mixture is fitted to
_UNIT_STEP = 0.1  # which an `Evolution` may treble


@dataclass(frozen=True)
class Followed:
    """`thetas[point]` with their `weights`, which add up to 1, are worth `effective` draws."""

    thetas: np.ndarray
    weights: np.ndarray
    effective: float
    calls: int


def _worth(weights: np.ndarray) -> float:
    return float(weights.sum() ** 2 / (weights @ weights))


def _weights(log_weights: np.ndarray, clipped: int = 1) -> np.ndarray:
    """Up to 1, which the heaviest `clipped` all have."""
    rank = min(clipped, int(np.isfinite(log_weights).sum()))
    return np.exp(np.clip(log_weights - np.partition(log_weights, -rank)[-rank], -300, 0))


def _level(points: Placed) -> np.ndarray:
    return points.log_ratio + log_normal(points.guided)


def _widened(mixture: Mixture, width: float, least: float = 0.0) -> Mixture:
    """In no direction beyond the prior, whose deviation is 1 here, nor below `least`."""
    variances, axes = np.linalg.eigh(mixture.roots @ mixture.roots.transpose(0, 2, 1))
    variances = np.clip(width**2 * variances, least**2 + 1e-14, 1)[:, None]
    roots = np.linalg.cholesky((axes * variances) @ axes.transpose(0, 2, 1))
    return Mixture(mixture.weights, mixture.means, roots, mixture.periodic)


class _Pool:
    """Points from several mixtures, which count as drawn from their sum."""

    def __init__(self, space: Space, first: Mixture, count: int, rng: np.random.Generator) -> None:
        self._space, self._rng, self._used = space, rng, [(count, first)]
        self.points = space.place(first.draw(count, rng)[0])
        self._log_drawn = np.log(count) + first.log_density(self.points.guided)

    def add(self, mixture: Mixture, count: int) -> None:
        new, old = mixture.draw(count, self._rng)[0], self.points.guided
        self._used.append((count, mixture))
        terms = np.array([np.log(size) + each.log_density(new) for size, each in self._used])
        before = np.logaddexp(self._log_drawn, np.log(count) + mixture.log_density(old))
        self._log_drawn = np.r_[before, log_sum(terms)]
        self.points = self.points.joined(self._space.place(new))

    def weights(self, power: float = 1.0, clipped: int = 1) -> np.ndarray:
        """For the likelihood raised to a `power`."""
        base = log_normal(self.points.guided) - self._log_drawn
        return _weights(base + power * self.points.log_ratio, clipped)

    def proposal(self, shapes: Mixture) -> Mixture:
        """For the highest power that the points allow, and for the best of them.

        A fit to few points is too thin in some direction, so the latter is also given old `shapes`.
        """
        size = self._space.size
        for power in 0.7 ** np.arange(40):
            if _worth(self.weights(power, 4)) >= _WORTH * size:
                break
        now = self.weights(power, 2 * size)
        best = now if power == 1 else _weights(self.points.log_ratio, 2 * size)
        count = int(np.clip(_worth(now) / (2 * size), 2, 6))
        leading = self._fitted(best, 2)
        roots = shapes.roots[shapes.by_component(leading.means).argmax(0)]
        as_before = Mixture(leading.weights, leading.means, roots, leading.periodic)
        parts = [(0.45, self._fitted(now, count)), (0.25, leading), (0.3, as_before)]
        return _widened(Mixture.blend(parts), 1.2)

    def _fitted(self, weights: np.ndarray, count: int) -> Mixture:
        best, bounded = np.argsort(-weights)[:_FITTED], np.zeros(self._space.size, bool)
        scaled = weights[best] * _worth(weights) / weights[best].sum()
        return Mixture.fit(self.points.guided[best], count, bounded, self._rng, scaled)


class _Climber:
    """A local search from `start`, whose first steps are shaped like the nearest of `shapes`.

    `level` is ln(posterior) where it stands, and `gain` its rise in the last generations.
    """

    def __init__(self, start: np.ndarray, shapes: Mixture, rng: np.random.Generator) -> None:
        self.root = shapes.roots[shapes.by_component(start[None]).argmax()]
        self.search = Evolution(np.zeros(len(start)), _UNIT_STEP, rng)
        self.level, self.gain, self._start = _LOWEST, 0.0, start

    def place(self, steps: np.ndarray) -> np.ndarray:
        return self._start + steps @ self.root.T / _UNIT_STEP


def _race(
    space: Space, near: list[_Climber], rivals: list[_Climber], effort: float
) -> tuple[list[_Climber], int]:
    """The best of each group, and the calls made. The worse drop out as it goes."""
    calls = 0
    for generations, *kept in _HEATS:
        near, rivals = (
            sorted(group, key=lambda climber: -climber.level)[:count]
            for group, count in zip((near, rivals), kept, strict=True)
        )
        calls += _climb(space, near + rivals, round(generations * space.size * effort + 1))
    rising = near + rivals
    for _ in range(_OVERTIME):
        top = max((climber.level for climber in near + rivals), default=0)
        rising = [c for c in rising if c.gain > _STEEP and c.level + 3 * c.gain > top]
        calls += _climb(space, rising, space.size)
    return near + rivals, calls


def _climb(space: Space, climbers: list[_Climber], generations: int) -> int:
    """Returns the calls made."""
    calls = 0
    for generation in range(generations * bool(climbers)):
        asked = [climber.search.ask() for climber in climbers]
        places = [climber.place(x) for climber, x in zip(climbers, asked, strict=True)]
        levels = _level(space.place(np.concatenate(places))).reshape(len(asked), -1)
        for climber, x, found in zip(climbers, asked, levels, strict=True):
            climber.search.tell(x, -found)
            level = max(np.sort(found)[-2], _LOWEST)
            recent = generation > max(generations - space.size, 0)
            climber.gain, climber.level = recent * (climber.gain + level - climber.level), level
        calls += levels.size
    return calls


def follow(
    space: Space,
    old: Mixture,
    draws: np.ndarray,
    rivals: np.ndarray,
    rng: np.random.Generator,
    effort: float = 1.0,
) -> Followed | None:
    """None if the new posterior is zero wherever it was tried. The cost goes as `effort`.

    `old` covers the old posterior in its own coordinates, whose guides move with the change.
    `draws[point]` are its parameters in the new coordinates, for where a guide moves wrongly.
    `rivals[point]` lie in modes that it had no use for.
    """
    scale, bounded = max(space.size, 3), old.periodic
    unmoved = Mixture.fit(draws, 2, bounded, rng)
    shapes = Mixture.blend([(2, Mixture.fit(old.draw(600, rng)[0], 4, bounded, rng)), (1, unmoved)])
    wider = [(0.25, _widened(shapes, width)) for width in (2.5, 6)]
    first = Mixture.blend([(0.4, old), (0.1, unmoved), *wider])
    pool = _Pool(space, first, _FIRST * scale, rng)
    levels = _level(pool.points)
    if not np.isfinite(levels).any():
        return None
    near = []
    if _worth(pool.weights()) < _LOST:  # from the best point in each part of the old posterior
        part = shapes.by_component(pool.points.guided).argmax(0)
        best = [np.where(part == each, levels, -np.inf).argmax() for each in np.unique(part)]
        starts = pool.points.guided[sorted(best, key=lambda point: -levels[point])]
        near = [_Climber(start, _widened(shapes, 2), rng) for start in starts]
    far = [_Climber(start, _widened(shapes, 2, least=0.04), rng) for start in rivals]
    climbers, climbed = _race(space, near, far, effort)
    top = max([levels.max(), *(climber.level for climber in climbers)])
    for climber in climbers:
        if climber.level > top - _OUT_OF_REACH:
            mean = climber.place(climber.search.mean[None])
            root = shapes.roots[shapes.by_component(mean).argmax(0)]
            pool.add(Mixture(np.ones(1), mean, root, old.periodic), _BATCH * scale)
    while True:
        weights = pool.weights()
        calls, worth = climbed + len(weights), _worth(weights)
        most = _MOST * (1.3 if worth < SETTLED else 1)
        if worth >= _GOAL * scale * effort or calls >= most * scale * effort:
            if worth < SETTLED:  # no single lucky point may set a median
                weights = pool.weights(clipped=SETTLED // 2)
            return Followed(pool.points.thetas, weights / weights.sum(), worth, calls)
        pool.add(pool.proposal(shapes), _BATCH * scale)
