"""Maps on the grid in alpha and zeta, and the intervals that follow from them."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from fitter.config.priors import Prior
from forward_model.observables.basis import ZETAS

_POINTS = 2000  # of equal prior mass, along each angle
Setting = Prior | float
ANY_ALPHA = Prior(prior="isotropic", low=10, high=90)
ANY_ZETA = Prior(prior="isotropic", low=5, high=90)
"""As in the prior set `broad`."""


@dataclass(frozen=True, kw_only=True)
class Angle:
    """In degrees. Intervals are equal-tailed, but `ci95` runs on to a fold at 90 degrees if the
    density there is no lower than at its other end: else no edge-on pulsar could lie within it.
    """

    median: float
    ci68: tuple[float, float]
    ci95: tuple[float, float]

    @property
    def in_words(self) -> str:
        return "{:.0f} (95%: {:.0f} to {:.0f})".format(self.median, *self.ci95)


def cell_edges(nodes: np.ndarray) -> np.ndarray:
    return np.r_[nodes[0], (nodes[1:] + nodes[:-1]) / 2, nodes[-1]]


def isotropic(alphas: np.ndarray, zetas: np.ndarray = ZETAS) -> np.ndarray:
    """[alpha, zeta]: each cell's share of randomly pointing axes."""
    volume = np.outer(*(-np.diff(np.cos(np.radians(cell_edges(n)))) for n in (alphas, zetas)))
    return volume / volume.sum()


def _spreading(nodes: np.ndarray, width: float) -> np.ndarray:
    """[to, from]: a Gaussian of `width` degrees, reflected at both ends."""
    images = np.array([nodes, 2 * nodes[0] - nodes, 2 * nodes[-1] - nodes])
    kernel = np.exp(-0.5 * ((nodes[:, None, None] - images) / width) ** 2).sum(1)
    kernel *= np.diff(cell_edges(nodes))[:, None]
    return kernel / kernel.sum(0)


def _interpolation(nodes: np.ndarray, angles: ArrayLike) -> np.ndarray:
    """[angle, node]. An angle beyond 90 degrees is folded."""
    folded = 90 - np.abs(90 - np.atleast_1d(angles))
    place = np.interp(folded, nodes, np.arange(len(nodes)))
    return np.maximum(1 - np.abs(place[:, None] - np.arange(len(nodes))), 0)


def _points(setting: Setting) -> np.ndarray:
    shares = (np.arange(_POINTS) + 0.5) / _POINTS
    return setting.quantile(shares) if isinstance(setting, Prior) else np.array([setting])


@dataclass(frozen=True)
class AngleMap:
    """`support[alpha, zeta]` is the posterior density over the isotropic one.

    It is linear between nodes, and times any prior on the angles it gives their posterior.
    """

    alphas: np.ndarray
    zetas: np.ndarray
    support: np.ndarray

    @classmethod
    def blurred(cls, alphas: np.ndarray, probability: np.ndarray, width: float) -> Self:
        """From each cell's `probability`, with an error of `width` degrees in both angles."""
        spread = _spreading(alphas, width) @ probability @ _spreading(ZETAS, width).T
        return cls(alphas, ZETAS, spread / isotropic(alphas))

    def at(self, alpha: ArrayLike, zeta: ArrayLike) -> np.ndarray:
        """[point]"""
        rows = _interpolation(self.alphas, alpha) @ self.support
        return np.sum(rows * _interpolation(self.zetas, zeta), 1)

    def node_weights(self, alpha: Setting, zeta: Setting) -> tuple[np.ndarray, np.ndarray]:
        """The mass of each prior at each node."""
        return (
            _interpolation(self.alphas, _points(alpha)).mean(0),
            _interpolation(self.zetas, _points(zeta)).mean(0),
        )

    def angles(self, alpha: Setting = ANY_ALPHA, zeta: Setting = ANY_ZETA) -> dict[str, Angle]:
        """Under these priors or fixed values."""
        by_alpha, by_zeta = self.node_weights(alpha, zeta)
        return {
            "alpha": _angle(alpha, self.alphas, self.support @ by_zeta),
            "zeta": _angle(zeta, self.zetas, by_alpha @ self.support),
        }

    def draws(
        self,
        count: int,
        rng: np.random.Generator,
        alpha: Setting = ANY_ALPHA,
        zeta: Setting = ANY_ZETA,
    ) -> np.ndarray:
        """[draw, 2]: alpha and zeta, under these priors or fixed values."""
        alphas, zetas = _points(alpha), _points(zeta)
        rows = _interpolation(self.alphas, alphas) @ self.support
        columns = _interpolation(self.zetas, zetas)
        weight = rows @ columns.sum(0)
        first = rng.choice(len(alphas), count, p=weight / weight.sum())
        below = rows[first] @ np.cumsum(columns, 0).T
        second = np.sum(below < rng.random((count, 1)) * below[:, -1:], 1)
        return np.c_[alphas[first], zetas[second]]

    def within(self, alpha: ArrayLike, zeta: ArrayLike, share: float) -> np.ndarray:
        """[point]: whether it lies in the smallest region of the sphere that holds `share`."""
        mass = self.support * isotropic(self.alphas, self.zetas)
        return self.at(alpha, zeta) >= level_holding(self.support, mass, share)


def level_holding(density: np.ndarray, mass: np.ndarray, share: float) -> float:
    """The density above which `share` of the mass lies."""
    order = np.argsort(-density, axis=None)
    held = np.cumsum(mass.ravel()[order])
    return float(density.ravel()[order][np.searchsorted(held, share * held[-1])])


def _angle(setting: Setting, nodes: np.ndarray, support: np.ndarray) -> Angle:
    if not isinstance(setting, Prior):
        return Angle(median=setting, ci68=(setting, setting), ci95=(setting, setting))
    weight = _interpolation(nodes, _points(setting)) @ support
    below = np.r_[0, np.cumsum(weight)] / weight.sum()
    shares = np.interp([0.5, 0.16, 0.84, 0.025, 0.975], below, np.linspace(0, 1, _POINTS + 1))
    median, low, high, lowest, highest = setting.quantile(shares).tolist()
    ends = _interpolation(nodes, [lowest, 90]) @ support
    ends *= np.exp([setting.log_density(lowest), setting.log_density(90)])
    if setting.bounds[1] == 90 and ends[1] >= ends[0]:
        highest = 90.0
    return Angle(median=median, ci68=(low, high), ci95=(lowest, highest))
