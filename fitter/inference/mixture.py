"""A mixture of Student-t distributions, fitted to weighted points."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import gammaln

FREEDOM = 8.0
_CHUNK, _ITERATIONS = 512, 6


def log_sum(values: np.ndarray) -> np.ndarray:
    """ln of the sum of exp along the first axis: scipy's takes five times as long."""
    top = values.max(0)
    return top + np.log(np.exp(np.maximum(values - top, -300)).sum(0))


def _products(points: np.ndarray) -> np.ndarray:
    """[pair of axes, point], with 1 as a last axis. Distances and moments are linear in these."""
    axes = np.vstack([points.T, np.ones(len(points))])
    return (axes[:, None] * axes).reshape(-1, len(points))


@dataclass(frozen=True)
class Mixture:
    """`roots[component]` are the Cholesky factors of the scale matrices."""

    weights: np.ndarray
    means: np.ndarray
    roots: np.ndarray

    @cached_property
    def _forms(self) -> np.ndarray:
        """Times `_products`, these give the squared Mahalanobis distances."""
        whitening = np.linalg.inv(self.roots)
        affine = np.concatenate([whitening, -whitening @ self.means[..., None]], 2)
        return (affine.mT @ affine).reshape(len(affine), -1)

    @cached_property
    def _log_scales(self) -> np.ndarray:
        half = self.means.shape[1] / 2
        constant = gammaln(FREEDOM / 2 + half) - gammaln(FREEDOM / 2)
        log_sizes = np.log(np.diagonal(self.roots, 0, 1, 2)).sum(1)
        return np.log(self.weights) + constant - half * np.log(FREEDOM * np.pi) - log_sizes

    def _terms(self, products: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        far = np.maximum(1 + self._forms @ products / FREEDOM, 1)
        return self._log_scales[:, None] - (FREEDOM + self.means.shape[1]) / 2 * np.log(far), far

    def by_component(self, points: np.ndarray) -> np.ndarray:
        """[component, point]: ln of weight times density."""
        return self._terms(_products(points))[0]

    def log_density(self, points: np.ndarray) -> np.ndarray:
        parts = (points[start : start + _CHUNK] for start in range(0, len(points), _CHUNK))
        return np.concatenate([log_sum(self.by_component(part)) for part in parts])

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
            mass, moments = mass[alive], (pull[alive] @ products.T).reshape(-1, size + 1, size + 1)
            means = moments[:, -1, :-1] / moments[:, -1, -1:]
            scatter = moments[:, :-1, :-1] - moments[:, :-1, -1:] * means[:, None]
            roots = _shrunk(scatter / mass[:, None, None], mass[:, None], spread)
            mixture = cls(mass / mass.sum(), means, roots)
            terms, far = mixture._terms(products)
            share = np.exp(np.maximum(terms - terms.max(0), -300))
            share *= weights / share.sum(0)
            pull = share * (1 + size / FREEDOM) / far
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
