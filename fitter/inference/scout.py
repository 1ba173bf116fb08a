"""Look for the posterior's peaks, which may be narrow and far apart.

The spectrum fixes the rates much alike for every geometry, while the likelihood is rugged in alpha
and zeta. So the angles are scanned with the other parameters of the best points so far. Then the
best point of each neighbourhood breeds, and the poorer neighbourhoods are dropped round by round.

Angles are spread evenly in degrees, not by their isotropic prior. Near the spin axis, which that
prior hardly visits, the pulse changes fastest, and its peaks are the narrowest.
"""

import numpy as np
from scipy.special import ndtr, ndtri

from fitter.base.lattice import evenly
from fitter.inference.guided import Placed, Space
from fitter.inference.mixture import Mixture

_FIRST, _SCAN, _BROOD = 512, 512, 400
_SCANS = 1, 2, 3, 5  # the rounds that a scan follows
_PARENTS = 64, 48, 64, 64, 56, 48, 44, 40, 36, 32, 28, 24, 20, 16, 14, 12, 10, 8
_APART, _OTHERWISE_APART = 0.05, 0.28  # of the angles' ranges, and of the other parameters' priors
_TURN = 0.025  # a usual step, of an angle's range
_MOST_PEAKS, _DEPTH = 24, 12.0
_RIVALS = 32  # which may win once the model is changed, for the systematic errors
_REACH = 3.0  # of the coordinates


def _even(angles: np.ndarray) -> np.ndarray:
    """From the space's coordinates to 0-1, in proportion to an angle that is isotropic."""
    return np.arccos(ndtr(-angles)) * (2 / np.pi)


def _uneven(even: np.ndarray) -> np.ndarray:
    """The inverse, reflected at both ends."""
    return ndtri(np.clip(1 - np.abs(np.cos(even * (np.pi / 2))), 1e-4, ndtr(_REACH)))


class _Scout:
    def __init__(self, space: Space, rng: np.random.Generator, count: int) -> None:
        self._space, self._rng = space, rng
        self.angles, slow = space.is_angle, space.is_physical & ~space.is_guided
        self._metric = np.where(self.angles, 1 / _APART, slow / _OTHERWISE_APART)
        self.widths = np.select([self.angles, slow, space.is_guided], [_TURN, 0.12, 0.6], 0.2)
        first = stratified(count, space.size, rng)
        first = np.where(self.angles, _uneven(ndtr(first)), first)
        self.points: Placed = space.place(first * ~space.is_guided)

    def leaders(self, count: int, *, any_angles: bool = False, among: int = 500) -> Placed:
        """The best points that have no better neighbour, or none with like other parameters."""
        order = np.argsort(-self.points.log_ratio, kind="stable")
        metric = self._metric * (1.5 * ~self.angles if any_angles else 1)
        guided = self.points.guided[order]
        places = np.where(self.angles, _even(guided), ndtr(guided)) * metric
        # One point for each small cell, lest a single peak's crowd fill the list.
        cells = np.floor(2 * places) @ np.sqrt(np.arange(len(metric)) + np.pi)
        kept = np.sort(np.unique(cells, return_index=True)[1])[:among]
        best, places = self.points[order[kept]], places[kept]
        squares = np.sum(places**2, 1)
        near = squares[:, None] + squares - 2 * places @ places.T < 1
        alone = ~np.tril(near, -1).any(1) & np.isfinite(best.log_ratio)
        return best[np.flatnonzero(alone)[:count]]

    def _try(self, points: np.ndarray) -> None:
        """Their angles are `_even` ones."""
        guided = np.where(self.angles, _uneven(points), np.clip(points, -_REACH, _REACH))
        self.points = self.points.joined(self._space.place(guided))

    def scan(self, count: int) -> None:
        donors = self.leaders(7, any_angles=True).guided
        points = donors[self._rng.integers(len(donors), size=count)]
        points += 0.5 * self.widths * self._rng.standard_normal(points.shape)
        points[:, self.angles] = ndtr(stratified(count, int(self.angles.sum()), self._rng))
        self._try(points * ~self._space.is_guided)

    def breed(self, parents: int, count: int) -> None:
        rng, leaders = self._rng, self.leaders(parents).guided
        points = np.where(self.angles, _even(leaders), leaders)[np.arange(count) % len(leaders)]
        # Some take all but their angles from another leader.
        crossed = (rng.random((count, 1)) < 0.15) & ~(self.angles | self._space.is_guided)
        points = np.where(crossed, leaders[rng.integers(len(leaders), size=count)], points)
        steps = self.widths * np.exp(rng.uniform(-1.8, 0.8, (count, 1)))
        self._try(
            points + steps * rng.standard_normal(points.shape) * (rng.random(points.shape) < 0.6)
        )


def find_peaks(
    space: Space, rng: np.random.Generator, effort: float
) -> tuple[Mixture, np.ndarray] | None:
    """A mixture around the highest peaks, and the parameters of lower ones too.

    None if no point was allowed.
    """
    scout = _Scout(space, rng, int(_FIRST * effort))
    if not np.isfinite(scout.points.log_ratio).any():
        return None
    for turn, parents in enumerate(_PARENTS):
        scout.breed(max(int(parents * effort), 4), int(_BROOD * effort))
        if turn in _SCANS and scout.angles.any():
            scout.scan(int(_SCAN * effort))
    peaks = scout.leaders(_MOST_PEAKS)
    below = peaks.log_ratio[0] - peaks.log_ratio
    means, weights = peaks.guided[below < _DEPTH], np.exp(-below[below < _DEPTH] / 5)
    low, high = (_uneven(np.clip(_even(means) + side * _TURN, 0, 1)) for side in (-1, 1))
    widths = np.where(scout.angles, np.clip((high - low) / 2, 0.05, 0.4), scout.widths)
    roots = widths[:, :, None] * np.eye(space.size)
    narrow = np.where(space.is_guided, 1, 0.3) * roots
    bounded = np.zeros(space.size, bool)
    mixture = Mixture.blend([(1, Mixture(weights, means, r, bounded)) for r in (roots, narrow)])
    return mixture, scout.leaders(_RIVALS, among=1500).thetas


def stratified(count: int, size: int, rng: np.random.Generator) -> np.ndarray:
    """Standard normal points that fill space evenly, shifted at random."""
    return ndtri(evenly(count, size, rng.random(size)))
