"""A mixture of Student-t distributions, some of whose axes wrap with period 1."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import gammaln

FREEDOM = 8.0


def wrapped(difference: np.ndarray, periodic: np.ndarray) -> np.ndarray:
    """The shortest way round, on periodic axes."""
    return difference - np.rint(difference) * periodic


def log_sum(values: np.ndarray) -> np.ndarray:
    """ln of the sum of exp along the first axis."""
    top = values.max(0)
    return top + np.log(np.exp(values - top).sum(0))


@dataclass(frozen=True)
class Mixture:
    """Each component is cut off half a period from its mean, so the density may total below 1."""

    weights: np.ndarray
    means: np.ndarray
    roots: np.ndarray
    periodic: np.ndarray

    @cached_property
    def _whitening(self) -> np.ndarray:
        return np.linalg.inv(self.roots).transpose(0, 2, 1)

    @cached_property
    def _log_scales(self) -> np.ndarray:
        n = self.means.shape[1]
        constant = (
            gammaln((FREEDOM + n) / 2) - gammaln(FREEDOM / 2) - n / 2 * np.log(FREEDOM * np.pi)
        )
        return np.log(self.weights) + constant - np.linalg.slogdet(self.roots)[1]

    def distances(self, points: np.ndarray) -> np.ndarray:
        """[component, point]: squared Mahalanobis distances."""
        white = wrapped(points - self.means[:, None], self.periodic) @ self._whitening
        return np.einsum("kij,kij->ki", white, white)

    def by_component(self, points: np.ndarray) -> np.ndarray:
        """[component, point]: ln of weight times density."""
        tail = (FREEDOM + points.shape[1]) / 2 * np.log1p(self.distances(points) / FREEDOM)
        return self._log_scales[:, None] - tail

    def log_density(self, points: np.ndarray) -> np.ndarray:
        return log_sum(self.by_component(points))

    def draw(
        self, count: int, rng: np.random.Generator | np.random.RandomState
    ) -> tuple[np.ndarray, np.ndarray]:
        """Points, and which of them lie within their component's cut."""
        which = np.searchsorted(np.cumsum(self.weights)[:-1], rng.random(count))
        normal = rng.standard_normal((count, self.means.shape[1], 1))
        step = (self.roots[which] @ normal)[..., 0]
        step *= np.sqrt(FREEDOM / rng.chisquare(FREEDOM, (count, 1)))
        return self.means[which] + step, (np.abs(step * self.periodic) < 0.5).all(1)

    @classmethod
    def blend(cls, parts: list[tuple[float, "Mixture"]]) -> "Mixture":
        weights = np.concatenate([share * part.weights for share, part in parts])
        means, roots = (
            np.concatenate([getattr(p, k) for _, p in parts]) for k in ("means", "roots")
        )
        return cls(weights / weights.sum(), means, roots, parts[0][1].periodic)

    @classmethod
    def fit(
        cls, points: np.ndarray, count: int, periodic: np.ndarray, rng: np.random.Generator
    ) -> "Mixture":
        """Expectation-maximisation, from centres spread as in k-means++."""
        size = points.shape[1]
        means = points[[rng.integers(len(points))]]
        spread = wrapped(points - means, periodic).std(0) + 1e-7
        while True:
            gaps = np.sum((wrapped(points - means[:, None], periodic) / spread) ** 2, -1)
            if len(means) == count or not gaps.min(0).any():
                break
            means = np.r_[
                means, points[[rng.choice(len(points), p=gaps.min(0) / gaps.min(0).sum())]]
            ]
        share = (gaps == gaps.min(0)).astype(float)
        pull = share
        for _ in range(15 if count > 1 else 4):
            alive = share.sum(1) >= min(3 * size, share.sum(1).max())
            share, pull, means = share[alive], pull[alive], means[alive]
            offset = wrapped(points - means[:, None], periodic)
            shift = np.einsum("ki,kij->kj", pull, offset) / pull.sum(1)[:, None]
            means, offset, mass = means + shift, offset - shift[:, None], share.sum(1)
            scatter = (offset.transpose(0, 2, 1) * pull[:, None]) @ offset / mass[:, None, None]
            # A chain repeats its points: shrink the correlations of thin components.
            shrink = (size / (mass + size))[:, None, None]
            scatter = scatter * (1 - shrink + shrink * np.eye(size)) + np.diag(1e-3 * spread) ** 2
            mixture = cls(mass / mass.sum(), means, np.linalg.cholesky(scatter), periodic)
            terms = mixture.by_component(points)
            share = np.exp(terms - log_sum(terms))
            pull = share * (FREEDOM + size) / (FREEDOM + mixture.distances(points))
        return mixture

    @classmethod
    def fit_chain(
        cls, chain: np.ndarray, periodic: np.ndarray, rng: np.random.Generator
    ) -> "Mixture":
        """Fit `chain[step, walker]` with as many components as best predict its other walkers."""
        chain = chain[:: max(chain.shape[0] * chain.shape[1] // 4000, 1)]
        train, test = (chain[:, half::2].reshape(-1, chain.shape[2]) for half in (0, 1))
        scores: dict[int, float] = {}
        for count in (1, 2, 4, 8, 14):
            scores[count] = cls.fit(train, count, periodic, rng).log_density(test).mean()
            if scores[count] < max(scores.values()) - 0.15:
                break
        return cls.fit(np.r_[train, test], max(scores, key=scores.__getitem__), periodic, rng)
