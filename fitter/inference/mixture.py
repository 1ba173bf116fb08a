"""A mixture of Student-t distributions, some of whose axes wrap with period 1."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numba import njit
from scipy.special import gammaln

FREEDOM = 8.0
_CHUNK = 512
_LEAN, _PUFF = 2.0, 1.0  # for each axis, the draws at which a component is half its own


def wrapped(difference: np.ndarray, periodic: np.ndarray) -> np.ndarray:
    """The shortest way round, on periodic axes."""
    return difference - np.rint(difference) * periodic


def log_sum(values: np.ndarray) -> np.ndarray:
    """ln of the sum of exp along the first axis."""
    top = values.max(0)
    return top + np.log(np.exp(np.maximum(values - top, -300)).sum(0))


@dataclass(frozen=True)
class Mixture:
    """Each component is cut off half a period from its mean, so the density may total below 1."""

    weights: np.ndarray
    means: np.ndarray
    roots: np.ndarray
    periodic: np.ndarray

    @cached_property
    def _whitening(self) -> np.ndarray:
        return np.linalg.inv(self.roots)

    @cached_property
    def _log_scales(self) -> np.ndarray:
        n = self.means.shape[1]
        constant = (
            gammaln((FREEDOM + n) / 2) - gammaln(FREEDOM / 2) - n / 2 * np.log(FREEDOM * np.pi)
        )
        return np.log(self.weights) + constant - np.linalg.slogdet(self.roots)[1]

    def distances(self, points: np.ndarray) -> np.ndarray:
        """[component, point]: squared Mahalanobis distances."""
        axes = np.ascontiguousarray(points.T, float)
        return _distances(axes, self.means, self._whitening, self.periodic)

    def by_component(self, points: np.ndarray) -> np.ndarray:
        """[component, point]: ln of weight times density."""
        return self._terms(self.distances(points))

    def _terms(self, distances: np.ndarray) -> np.ndarray:
        tail = (FREEDOM + self.means.shape[1]) / 2 * np.log(1 + distances / FREEDOM)
        return self._log_scales[:, None] - tail

    def log_density(self, points: np.ndarray) -> np.ndarray:
        parts = (points[start : start + _CHUNK] for start in range(0, len(points), _CHUNK))
        return np.concatenate([log_sum(self.by_component(part)) for part in parts])

    def draw(
        self, count: int, rng: np.random.Generator | np.random.RandomState
    ) -> tuple[np.ndarray, np.ndarray]:
        """Points, and which of them lie within their component's cut."""
        which = np.searchsorted(np.cumsum(self.weights)[:-1], rng.random(count))
        normal = rng.standard_normal((count, self.means.shape[1], 1))
        step = (self.roots[which] @ normal)[..., 0]
        step *= np.sqrt(FREEDOM / rng.chisquare(FREEDOM, (count, 1)))
        return self.means[which] + step, (np.abs(step * self.periodic) < 0.5).all(1)

    def reshaped(self, *, weights: np.ndarray | None = None, width: float = 1.0) -> "Mixture":
        weights = self.weights if weights is None else weights / weights.sum()
        return Mixture(weights, self.means, width * self.roots, self.periodic)

    @classmethod
    def blend(cls, parts: list[tuple[float, "Mixture"]]) -> "Mixture":
        weights = np.concatenate([share * part.weights for share, part in parts])
        means, roots = (
            np.concatenate([getattr(p, k) for _, p in parts]) for k in ("means", "roots")
        )
        return cls(weights / weights.sum(), means, roots, parts[0][1].periodic)

    @classmethod
    def fit(
        cls,
        points: np.ndarray,
        count: int,
        periodic: np.ndarray,
        rng: np.random.Generator,
        weights: np.ndarray | None = None,
    ) -> "Mixture":
        """Expectation-maximisation, from centres spread as in k-means++.

        A point's weight is the number of independent draws that it is worth.
        """
        size, axes = points.shape[1], np.ascontiguousarray(points.T, float)
        weights = np.ones(len(points)) if weights is None else weights
        means, gaps, spread = _centres(points, weights, count, periodic, rng)
        share = pull = (gaps == gaps.min(0)) * weights
        for _ in range(8 if count > 1 else 4):
            alive = share.sum(1) >= min(2, share.sum(1).max())
            mass, means = share[alive].sum(1), means[alive]
            scatter = _moments(axes, pull[alive], means, periodic) / mass[:, None, None]
            mixture = cls(mass / mass.sum(), means, _regularised(scatter, mass, spread), periodic)
            distances = _distances(axes, means, mixture._whitening, periodic)
            terms = mixture._terms(distances)
            share = np.exp(np.maximum(terms - terms.max(0), -300))
            share *= weights / share.sum(0)
            pull = share * ((FREEDOM + size) / (FREEDOM + distances))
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


def _regularised(scatter: np.ndarray, mass: np.ndarray, spread: np.ndarray) -> np.ndarray:
    """The Cholesky factors of `scatter[component]`, made rounder and wider where `mass` is small.

    Shrinking logarithms leaves a thin ridge thin. `spread[axis]` is that of all points.
    """
    size, mass = len(spread), mass[:, None]
    own = np.sqrt(np.diagonal(scatter, 0, 1, 2).clip(0) + (spread * (1e-4 + 0.1 / mass**2)) ** 2)
    values, vectors = np.linalg.eigh(scatter / (own[:, None] * own[..., None]))
    lean = _LEAN * size / (mass + _LEAN * size)
    values = np.maximum(values, lean**4 + 1e-8) ** (1 - lean) * (1 + _PUFF * size / (mass + size))
    scaled = own[..., None] * vectors
    return np.linalg.cholesky(scaled * values[:, None] @ scaled.transpose(0, 2, 1))


def _centres(
    points: np.ndarray,
    weights: np.ndarray,
    count: int,
    periodic: np.ndarray,
    rng: np.random.Generator,
) -> tuple[np.ndarray, ...]:
    """Far-apart points, their squared distances [centre, point], and the unit of each axis."""
    chosen, gaps, chance = list[np.ndarray](), [], weights
    offsets = wrapped(points - points[weights.argmax()], periodic)
    variance = np.average((offsets - np.average(offsets, 0, weights)) ** 2, 0, weights)
    spread, nearest = np.sqrt(variance) + 1e-7, np.inf
    while len(chosen) < count and chance.any():
        total = np.cumsum(chance)
        chosen.append(points[np.searchsorted(total, rng.random() * total[-1], "right")])
        gaps.append(wrapped(points - chosen[-1], periodic) ** 2 @ spread**-2.0)
        nearest = np.minimum(nearest, gaps[-1])
        chance = weights * nearest
    return np.array(chosen, float), np.array(gaps), spread


@njit(cache=True, fastmath=True)
def _offsets(axes: np.ndarray, mean: np.ndarray, periodic: np.ndarray, out: np.ndarray) -> None:
    for i in range(len(axes)):
        for n in range(axes.shape[1]):
            out[i, n] = axes[i, n] - mean[i]
        if periodic[i]:
            out[i] -= np.rint(out[i])


@njit(cache=True, fastmath=True)
def _distances(
    axes: np.ndarray, means: np.ndarray, whitening: np.ndarray, periodic: np.ndarray
) -> np.ndarray:
    """[component, point], from `axes[axis, point]` and the lower-triangular `whitening`."""
    size, count = axes.shape
    out, offsets, white = np.zeros((len(means), count)), np.empty_like(axes), np.empty(count)
    for k in range(len(means)):
        _offsets(axes, means[k], periodic, offsets)
        for i in range(size):
            white[:] = 0
            for j in range(i + 1):
                factor = whitening[k, i, j]
                for n in range(count):
                    white[n] += factor * offsets[j, n]
            for n in range(count):
                out[k, n] += white[n] * white[n]
    return out


@njit(cache=True, fastmath=True)
def _moments(
    axes: np.ndarray, pull: np.ndarray, means: np.ndarray, periodic: np.ndarray
) -> np.ndarray:
    """Move each of `means` to the mean under its `pull[point]`; the summed scatter about it."""
    size, count = axes.shape
    out, offsets = np.empty((len(means), size, size)), np.empty_like(axes)
    for k in range(len(means)):
        _offsets(axes, means[k], periodic, offsets)
        total = pull[k].sum()
        shift = offsets @ pull[k] / total
        means[k] += shift
        for i in range(size):
            for j in range(i + 1):
                product = 0.0
                for n in range(count):
                    product += pull[k, n] * offsets[i, n] * offsets[j, n]
                out[k, i, j] = out[k, j, i] = product - total * shift[i] * shift[j]
    return out
