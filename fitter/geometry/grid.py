"""Maps on the grid in alpha and zeta, their intervals, and the summary.json of `geometry`."""

from dataclasses import dataclass
from pathlib import Path
from typing import Literal, Self

import numpy as np
from numpy.typing import ArrayLike

from fitter.base.files import from_json, read_json
from fitter.inference.priors import Prior
from fitter.likelihood.dataset import DataEntry
from forward_model.base.errors import InputError

NODES = np.arange(5, 91, 2.5)
_SMOOTHING = 2.5  # degrees
_QUANTILES = 0.5, 0.16, 0.84, 0.025, 0.975
_POINTS = 2000  # of equal prior mass, along each angle
AnglePrior = Prior | float
ANY_ALPHA = Prior(prior="isotropic", low=10, high=90)
ANY_ZETA = Prior(prior="isotropic", low=5, high=90)
"""As in the prior set `broad`."""


@dataclass(frozen=True, kw_only=True)
class Spread:
    """Intervals are equal-tailed. But an angle's `ci95` is one-sided, up to the fold at 90, if the
    density there is no lower than at its other end: else no edge-on pulsar could lie within it.
    """

    median: float
    ci68: tuple[float, float]
    ci95: tuple[float, float]

    @classmethod
    def of(cls, draws: np.ndarray, weights: np.ndarray | None = None) -> Self:
        found = np.quantile(draws, _QUANTILES, weights=weights, method="inverted_cdf")
        median, low, high, lowest, highest = found.tolist()
        return cls(median=median, ci68=(low, high), ci95=(lowest, highest))

    @classmethod
    def exactly(cls, value: float) -> Self:
        return cls(median=value, ci68=(value, value), ci95=(value, value))


def cell_edges(nodes: np.ndarray) -> np.ndarray:
    return np.r_[nodes[0], (nodes[1:] + nodes[:-1]) / 2, nodes[-1]]


def isotropic(alphas: np.ndarray, zetas: np.ndarray) -> np.ndarray:
    """[alpha, zeta]: each cell's share of randomly pointing axes."""
    volume = np.outer(*(-np.diff(np.cos(np.radians(cell_edges(n)))) for n in (alphas, zetas)))
    return volume / volume.sum()


def _interpolation(nodes: np.ndarray, angles: ArrayLike) -> np.ndarray:
    """[angle, node]. An angle beyond 90 degrees is folded."""
    folded = 90 - np.abs(90 - np.atleast_1d(angles))
    place = np.interp(folded, nodes, np.arange(len(nodes)))
    return np.maximum(1 - np.abs(place[:, None] - np.arange(len(nodes))), 0)


def _points(setting: AnglePrior) -> np.ndarray:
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
    def smoothed(cls, alpha: np.ndarray, zeta: np.ndarray, weight: np.ndarray) -> Self:
        """At each node, the mean `weight` of the points around it, under a Gaussian kernel."""
        rows, columns = (
            np.exp(-0.5 * np.minimum(((NODES[:, None] - angles) / _SMOOTHING) ** 2, 100))
            for angles in (alpha, zeta)
        )
        support = (rows * weight) @ columns.T / (rows @ columns.T)
        return cls(NODES, NODES, support / np.sum(support * isotropic(NODES, NODES)))

    def at(self, alpha: ArrayLike, zeta: ArrayLike) -> np.ndarray:
        """[point]"""
        rows = _interpolation(self.alphas, alpha) @ self.support
        return np.sum(rows * _interpolation(self.zetas, zeta), 1)

    def node_weights(self, alpha: AnglePrior, zeta: AnglePrior) -> tuple[np.ndarray, np.ndarray]:
        """The mass of each prior at each node."""
        return (
            _interpolation(self.alphas, _points(alpha)).mean(0),
            _interpolation(self.zetas, _points(zeta)).mean(0),
        )

    def densities(self, alpha: AnglePrior, zeta: AnglePrior) -> list[np.ndarray]:
        """Of each prior at each node."""
        masses = zip(self.node_weights(alpha, zeta), (self.alphas, self.zetas), strict=True)
        return [mass / np.diff(cell_edges(nodes)) for mass, nodes in masses]

    def angles(
        self, alpha: AnglePrior = ANY_ALPHA, zeta: AnglePrior = ANY_ZETA
    ) -> dict[str, Spread]:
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
        alpha: AnglePrior = ANY_ALPHA,
        zeta: AnglePrior = ANY_ZETA,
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


def level_holding(density: np.ndarray, mass: np.ndarray, share: float) -> float:
    """The density above which `share` of the mass lies."""
    order = np.argsort(-density, axis=None)
    held = np.cumsum(mass.ravel()[order])
    return float(density.ravel()[order][np.searchsorted(held, share * held[-1])])


def _angle(setting: AnglePrior, nodes: np.ndarray, support: np.ndarray) -> Spread:
    if not isinstance(setting, Prior):
        return Spread.exactly(setting)
    weight = _interpolation(nodes, _points(setting)) @ support
    below = np.r_[0, np.cumsum(weight)] / weight.sum()
    shares = np.interp([*_QUANTILES, 0.05], below, np.linspace(0, 1, _POINTS + 1))
    median, low, high, lowest, highest, one_sided = setting.quantile(shares).tolist()
    ends = _interpolation(nodes, [lowest, 90]) @ support
    ends *= np.exp(setting.log_density([lowest, 90]))
    if setting.bounds[1] == 90 and ends[1] >= ends[0]:
        lowest, highest = one_sided, 90.0
    return Spread(median=median, ci68=(low, high), ci95=(lowest, highest))


@dataclass(frozen=True, kw_only=True)
class StoredMap:
    """As `AngleMap`. It holds none of the run's priors on the angles."""

    alpha: list[float]
    zeta: list[float]
    support: list[list[float]]

    def __post_init__(self) -> None:
        nodes = self.alpha, self.zeta
        if any(len(each) < 2 or not np.all(np.diff(each) > 0) for each in nodes):
            raise ValueError("its angles must rise")
        if [len(row) for row in self.support] != [len(self.zeta)] * len(self.alpha):
            raise ValueError("it needs one value for each alpha and zeta")
        if not (
            np.isfinite(self.support).all() and np.min(self.support) >= 0 < np.max(self.support)
        ):
            raise ValueError("its values must be finite, not negative, and not all 0")

    def opened(self) -> AngleMap:
        return AngleMap(np.array(self.alpha), np.array(self.zeta), np.array(self.support))


@dataclass(frozen=True, kw_only=True)
class GeometrySummary:
    """`parameters` has the run's priors on the angles, and `isotropic` those of `broad`.

    `beaming_factor` is None only in a result that was stored without it. Version 1 has further
    keys, which nothing reads.
    """

    format: Literal["geometry"] = "geometry"
    version: int = 2
    name: str
    pulsar: str | None
    population: str
    simulated: bool
    parameters: dict[str, Spread]
    isotropic: dict[str, Spread]
    beaming_factor: Spread | None = None
    radio_phase: float | None
    truth: dict[str, float]
    data: list[DataEntry]
    versions: dict[str, str]
    notes: list[str]
    warnings: list[str]
    map: StoredMap


def read_geometry(place: Path) -> GeometrySummary:
    """From a result's folder or its summary.json."""
    path = place / "summary.json" if place.is_dir() else place
    content = read_json(path) if path.is_file() else None
    if not isinstance(content, dict) or content.get("format") != "geometry":
        raise InputError(f"{path}: is no result of geometry. Give a folder that it wrote.")
    return from_json(GeometrySummary, content, path)
