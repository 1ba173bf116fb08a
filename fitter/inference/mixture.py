"""A mixture of Student-t distributions, fitted to weighted points."""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from scipy.special import poch

FREEDOM = 8
_CHUNK, _ITERATIONS, _LEAST = 128, 6, 1e-300


def log_sum(values: np.ndarray) -> np.ndarray:
    """ln of the sum of exp along the first axis: scipy's takes five times as long."""
    top = values.max(0)
    return top + np.log(np.exp(np.maximum(values - top, -300)).sum(0))


@cache
def _pairs(size: int) -> tuple[np.ndarray, ...]:
    """Each pair of `size` axes and a last one of ones, once; and the place of [axis, axis]."""
    first, second = np.triu_indices(size + 1)
    places = np.empty((size + 1, size + 1), int)
    places[first, second] = places[second, first] = np.arange(len(first))
    return first, second, places


def _products(points: np.ndarray) -> np.ndarray:
    """[pair of axes, point]. Distances and moments are linear in these."""
    axes, (first, second, _) = np.vstack([points.T, np.ones(len(points))]), _pairs(points.shape[1])
    return axes[first] * axes[second]


@dataclass(frozen=True)
class Mixture:
    """`roots[component]` are the Cholesky factors of the scale matrices."""

    weights: np.ndarray
    means: np.ndarray
    roots: np.ndarray

    @cached_property
    def _forms(self) -> np.ndarray:
        """Times `_products`, these give 1 + the squared Mahalanobis distance / FREEDOM."""
        whitening, (first, second, _) = np.linalg.inv(self.roots), _pairs(self.means.shape[1])
        affine = np.concatenate([whitening, -whitening @ self.means[..., None]], 2)
        forms = (affine.mT @ affine)[:, first, second] * (1 + (first != second)) / FREEDOM
        forms[:, -1] += 1
        return forms

    @cached_property
    def _heights(self) -> np.ndarray:
        """[component]: its weight times its density at its mean."""
        half = self.means.shape[1] / 2
        constant = poch(FREEDOM / 2, half) / (FREEDOM * np.pi) ** half
        return self.weights * constant / np.diagonal(self.roots, 0, 1, 2).prod(1)

    def _terms(self, products: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """[component, point]: the density over its height, and the reciprocal of `_forms`."""
        near, power = 1 / np.maximum(self._forms @ products, 1), FREEDOM + self.means.shape[1]
        terms = np.sqrt(near) if power % 2 else near.copy()
        for _ in range((power - 1) // 2):  # several times as fast as a power, or as logarithms
            terms *= near
        return terms, near

    def by_component(self, points: np.ndarray) -> np.ndarray:
        """[component, point]: ln of weight times density."""
        return np.log(self._terms(_products(points))[0] * self._heights[:, None] + _LEAST)

    def log_density(self, points: np.ndarray) -> np.ndarray:
        parts = (points[start : start + _CHUNK] for start in range(0, len(points), _CHUNK))
        sums = [self._heights @ self._terms(_products(part))[0] for part in parts]
        return np.log(np.concatenate(sums) + _LEAST)

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        which = np.searchsorted(np.cumsum(self.weights)[:-1], rng.random(count))
        step = (self.roots[which] @ rng.standard_normal((count, self.means.shape[1], 1)))[..., 0]
        return self.means[which] + step * np.sqrt(FREEDOM / rng.chisquare(FREEDOM, (count, 1)))

    def heaviest(self, count: int) -> "Mixture":
        kept = np.argsort(-self.weights, kind="stable")[:count]
        return Mixture(
            self.weights[kept] / self.weights[kept].sum(), self.means[kept], self.roots[kept]
        )

    def with_prior_on(self, axis: int) -> "Mixture":
        """That axis is independent of the others, about 0 and of scale 1."""
        others = np.arange(self.means.shape[1]) != axis
        scales = self.roots @ self.roots.mT * np.outer(others, others) + np.diag(~others)
        return Mixture(self.weights, self.means * others, np.linalg.cholesky(scales))

    @classmethod
    def around(cls, points: np.ndarray, widths: np.ndarray | float) -> "Mixture":
        """A component at each point, with `widths[axis]`."""
        roots = np.broadcast_to(widths, points.shape)[..., None] * np.eye(points.shape[1])
        return cls(np.full(len(points), 1 / len(points)), points, roots)

    @classmethod
    def blend(cls, parts: list[tuple[float, "Mixture"]]) -> "Mixture":
        weights = np.concatenate([share * part.weights for share, part in parts])
        means, roots = zip(*((part.means, part.roots) for _, part in parts), strict=True)
        return cls(weights / weights.sum(), np.concatenate(means), np.concatenate(roots))

    @classmethod
    def fit(
        cls, points: np.ndarray, weights: np.ndarray, count: int, rng: np.random.Generator
    ) -> "Mixture":
        """By expectation-maximisation, from centres spread as in k-means++.

        A point's weight is the number of independent draws that it is worth.
        """
        size, products = points.shape[1], _products(points)
        centred = points - np.average(points, 0, weights)
        spread = np.sqrt(np.average(centred**2, 0, weights)) + 1e-5
        gaps, chance, scaled = list[np.ndarray](), weights, centred / spread
        while len(gaps) < count and chance.any():
            total = np.cumsum(chance)
            offsets = scaled - scaled[np.searchsorted(total, rng.random() * total[-1], "right")]
            gaps.append(np.einsum("ij,ij->i", offsets, offsets))
            nearest = np.min(gaps, 0)
            chance = weights * nearest
        share = pull = (gaps == nearest) * weights
        for _ in range(_ITERATIONS):
            mass = share.sum(1)
            alive = mass >= min(2, mass.max())
            mass, moments = mass[alive], (pull[alive] @ products.T)[:, _pairs(size)[2]]
            means = moments[:, -1, :-1] / moments[:, -1, -1:]
            scatter = moments[:, :-1, :-1] - moments[:, :-1, -1:] * means[:, None]
            roots = _shrunk(scatter / mass[:, None, None], mass[:, None], spread)
            mixture = cls(mass / mass.sum(), means, roots)
            terms, near = mixture._terms(products)
            share = terms * mixture._heights[:, None] + _LEAST
            share *= weights / share.sum(0)
            pull = share * (1 + size / FREEDOM) * near
        return mixture


def _shrunk(scatter: np.ndarray, mass: np.ndarray, spread: np.ndarray) -> np.ndarray:
    """The Cholesky factors of `scatter[component]`, made rounder and wider where `mass` is small.

    Shrinking the eigenvalues' logarithms leaves a thin ridge thin. `spread` is that of all points.
    """
    size = len(spread)
    own = np.sqrt(np.diagonal(scatter, 0, 1, 2).clip(0) + (spread * (1e-4 + 0.1 / mass**2)) ** 2)
    values, vectors = np.linalg.eigh(scatter / (own[:, None] * own[..., None]))
    shrinkage = 2 * size / (mass + 2 * size)
    values = np.maximum(values, shrinkage**4 + 1e-8) ** (1 - shrinkage) * (1 + size / (mass + size))
    scaled = own[..., None] * vectors
    return np.linalg.cholesky(scaled * values[:, None] @ scaled.mT)
