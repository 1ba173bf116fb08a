"""Find the posterior's modes and their weights, by tempered, adaptive importance sampling.

The first batch of points is from the prior. Each later one is from a mixture that is fitted to all
points so far, weighted for a likelihood raised to a power. That power grows to 1 as fast as the
points allow. No point is ever dropped, so a narrow mode that one point has hit comes to the fore
as the power grows. The last mixture is what the walkers jump with.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from fitter.inference.guided import Placed, Space, log_normal
from fitter.inference.mixture import Mixture, log_sum
from fitter.inference.scout import stratified

LEAST_POWER = 1e-6
_BATCH, _LEAST = 640, 7  # points, and batches
_WORTH = 20  # for each axis, the effective draws that a power must leave
_GOAL = 120  # for each axis, those at which the search ends
_MOST = 3500  # points for each axis
_FITTED = 1000  # the heaviest points, which a mixture is fitted to
_GRID, _OUTLIERS = 10, 16


@dataclass(frozen=True)
class Exploration:
    """`points` with their `weights`, which add up to 1, stand for the posterior.

    They do so only roughly if `power`, that of the last mixture's likelihood, is below 1.
    """

    points: Placed
    weights: np.ndarray
    log_evidence: float
    proposal: Mixture
    power: float

    @property
    def effective(self) -> float:
        return float(1 / np.sum(self.weights**2))


class _Pool:
    """Points from several distributions, which count as drawn from their sum."""

    def __init__(self, space: Space, first: np.ndarray) -> None:
        self._space, self._mixtures = space, list[tuple[int, Mixture]]()
        self._first, self.points = len(first), space.place(first)
        self._log_sum = np.log(len(first)) + log_normal(first)
        self._fresh: list[np.ndarray] = []

    def __len__(self) -> int:
        return len(self._log_sum)

    def add(self, mixture: Mixture, broad: Mixture, count: int, rng: np.random.Generator) -> None:
        """Draw from `mixture`. Earlier points are weighed against `broad` in its place.

        A mixture is densest at the very points that it was fitted to, which would take the weight
        from just those places that need more.
        """
        new, before = mixture.draw(count, rng)[0], self.points.guided
        self._mixtures.append((count, broad))
        own = mixture.log_density(new)
        terms = [np.log(size) + each.log_density(new) for size, each in self._mixtures[:-1]]
        terms += [np.log(count) + own, np.log(self._first) + log_normal(new)]
        old = np.logaddexp(self._log_sum, np.log(count) + broad.log_density(before))
        self._log_sum = np.r_[old, log_sum(np.array(terms))]
        placed = self._space.place(new)
        self.points = self.points.joined(placed)
        self._fresh.append(placed.log_ratio + log_normal(new) - own)

    def fresh_worth(self) -> float:
        """The effective draws that the batches gave, each by its own mixture."""
        return sum(_worth(clipped(batch, 1)) for batch in self._fresh if np.isfinite(batch).any())

    def log_weights(self) -> Callable[[float], np.ndarray]:
        """As a function of the power. At 1, their sum is about the evidence."""
        base, ratio = log_normal(self.points.guided) - self._log_sum, self.points.log_ratio
        return lambda power: base + power * ratio


def clipped(log_weights: np.ndarray, rank: int) -> np.ndarray:
    """Weights up to 1, which the heaviest `rank` all have."""
    finite = log_weights[np.isfinite(log_weights)]
    rank = min(rank, len(finite))
    return np.exp(np.clip(log_weights - np.partition(finite, -rank)[-rank], -300, 0))


def _worth(weights: np.ndarray) -> float:
    return float(weights.sum() ** 2 / (weights @ weights))


def _power(log_weights: Callable[[float], np.ndarray], least: float, worth: float) -> float:
    """The highest power that leaves so many effective draws. A few outliers do not count."""
    low, high = least, 1.0
    if _worth(clipped(log_weights(high), 5)) >= worth:
        return high
    for _ in range(9):
        middle = np.sqrt(low * high)
        enough = _worth(clipped(log_weights(middle), 5)) >= worth
        low, high = (middle, high) if enough else (low, middle)
    return low


def _places(points: np.ndarray, is_angle: np.ndarray) -> np.ndarray:
    """[point]: its number on a coarse grid of the angles."""
    cells = np.minimum(ndtr(points[:, is_angle]) * _GRID, _GRID - 1).astype(int)
    return cells @ _GRID ** np.arange(cells.shape[1])


def _fitted(
    points: np.ndarray, log_weights: np.ndarray, draws: int, most: int, rng: np.random.Generator
) -> Mixture:
    """With a component for so many effective `draws` an axis."""
    size = points.shape[1]
    weights = clipped(log_weights, 5 * size)
    worth, ordered = _worth(weights), np.sort(weights)
    # Light points are kept by lot, at a weight that makes up for it.
    level = ordered[:-_FITTED].sum() / _FITTED + ordered[-_FITTED:][0]
    kept = weights >= level * rng.random(len(weights))
    own = np.maximum(weights[kept], level) * worth / weights.sum()
    count = int(np.clip(worth / (draws * size), 1, most))
    fit = Mixture.fit(points[kept], count, np.zeros(size, bool), rng, own)
    return fit.reshaped(weights=fit.weights**0.7)


def learnt(
    points: np.ndarray, log_weights: np.ndarray, is_angle: np.ndarray, rng: np.random.Generator
) -> list[Mixture]:
    """Fits from coarse to fine, so that a hole in one is covered by another.

    Half are of weights that favour light geometries: those must be tried often to be weighed.
    """
    places = _places(points, is_angle)
    masses = np.bincount(places, np.exp(log_weights - log_weights.max()))
    evened = log_weights - 0.6 * np.log(masses / masses.sum() + 1e-5)[places]
    kinds = [(log_weights, 12, 10), (log_weights, 5, 20), (evened, 5, 16), (evened, 2, 24)]
    return [_fitted(points, own, draws, most, rng) for own, draws, most in kinds]


def around(points: np.ndarray, mixture: Mixture, width: float) -> Mixture:
    """A component at each point, shaped like the one of `mixture` that it lies in."""
    roots = width * mixture.roots[mixture.by_component(points).argmax(0)]
    return Mixture(np.full(len(points), 1 / len(points)), points, roots, mixture.periodic)


def _proposal(
    pool: _Pool, power: float, is_angle: np.ndarray, rng: np.random.Generator
) -> tuple[Mixture, Mixture]:
    """The next mixture, and the coarsest fit within it.

    It is for this power, for the best points at a higher one, and for each geometry's heaviest.
    """
    points, log_weights = pool.points.guided, pool.log_weights()
    fits, ahead = learnt(points, log_weights(power), is_angle, rng), log_weights(min(3 * power, 1))
    order = np.argsort(-ahead, kind="stable")[:2000]
    firsts = np.sort(np.unique(_places(points[order], is_angle), return_index=True)[1])
    heavy = order[firsts[:_OUTLIERS]]
    heavy = np.r_[order[:4], heavy[ahead[heavy] > ahead.max() - 8]]
    parts = [(0.21, fit) for fit in fits] + [(0.16, around(points[heavy], fits[-1], 0.8))]
    if power < 1:
        parts.append((0.25, _fitted(points, ahead, 3, 20, rng)))
    return Mixture.blend(parts), fits[0]


def explore(
    space: Space,
    rng: np.random.Generator,
    effort: float = 1.0,
    *,
    hints: Sequence[Mixture] = (),
    power: float = LEAST_POWER,
    progress: Callable[[int, int], None] = lambda done, total: None,
) -> Exploration | None:
    """The cost goes as `effort`. A batch is drawn from each of the `hints` before the first fit.

    From a `power` of 1, the search keeps to the surroundings of the best of those. None if the
    posterior is zero wherever it was tried.
    """
    size, batch = space.size, max(int(_BATCH * effort), 64)
    pool = _Pool(space, stratified(batch if hints else 4 * batch, size, rng))
    for hint in hints:
        pool.add(hint, hint, batch, rng)
    if not np.isfinite(pool.points.log_ratio).any():
        return None
    scale = size * effort
    while True:
        log_weights = pool.log_weights()
        power = _power(log_weights, power, _WORTH * scale)
        proposal, broad = _proposal(pool, power, space.is_angle, rng)
        log_evidence = float(log_sum(log_weights(1)))
        weights = np.exp(log_weights(1) - log_evidence)
        worth = min(pool.fresh_worth(), 1.5 * _worth(weights)) * (len(pool) >= _LEAST * batch)
        if power == 1 and worth >= _GOAL * scale or len(pool) >= _MOST * scale:
            progress(len(pool), len(pool))
            return Exploration(pool.points, weights, log_evidence, proposal, power)
        progress(len(pool), int(_MOST * scale))
        pool.add(proposal, broad, batch, rng)
