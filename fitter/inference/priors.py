"""Prior distributions. Each has finite bounds, so that samplers can work in a unit cube."""

import math
from collections.abc import Mapping
from functools import cached_property
from typing import Any, Literal, Self

import numpy as np
from numba import njit
from numpy.typing import ArrayLike
from pydantic import BaseModel, ConfigDict, model_validator
from scipy.special import ndtr, ndtri

_NORMAL_REACH = 8.0  # standard deviations; 1e-15 of the mass lies beyond
_NEEDS = {
    "uniform": {"low", "high"},
    "log-uniform": {"low", "high"},
    "isotropic": {"low", "high"},
    "periodic": {"low", "high"},
    "normal": {"mean", "sigma"},
    "truncated-normal": {"mean", "sigma", "low", "high"},
}


class Prior(BaseModel):
    """One entry of a prior set. `isotropic` is proportional to the sine of an angle in degrees."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    prior: Literal["uniform", "log-uniform", "isotropic", "periodic", "normal", "truncated-normal"]
    low: float | None = None
    high: float | None = None
    mean: float | None = None
    sigma: float | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        given = {key for key in ("low", "high", "mean", "sigma") if getattr(self, key) is not None}
        if given != _NEEDS[self.prior]:
            raise ValueError(f"a {self.prior} prior takes {', '.join(sorted(_NEEDS[self.prior]))}")
        if self.sigma is not None and self.sigma <= 0:
            raise ValueError("sigma must be positive")
        low, high = self.bounds
        if not low < high:
            raise ValueError("low must be below high, and within 8 sigma of a mean")
        if self.prior == "log-uniform" and low <= 0:
            raise ValueError("a log-uniform prior needs low > 0")
        if self.prior == "isotropic" and not 0 <= low < high <= 180:
            raise ValueError("an isotropic angle lies within 0 to 180 degrees")
        return self

    @cached_property
    def _normal(self) -> tuple[float, float] | None:
        return None if self.mean is None or self.sigma is None else (self.mean, self.sigma)

    @cached_property
    def bounds(self) -> tuple[float, float]:
        low = -math.inf if self.low is None else self.low
        high = math.inf if self.high is None else self.high
        if self._normal:
            mean, sigma = self._normal
            return max(low, mean - _NORMAL_REACH * sigma), min(high, mean + _NORMAL_REACH * sigma)
        return low, high

    def _primitive(self, value: Any) -> Any:
        """The integral of the density, up to a factor."""
        if self._normal:
            return ndtr((value - self._normal[0]) / self._normal[1])
        if self.prior == "isotropic":
            return -np.degrees(np.cos(np.radians(value)))
        return np.log(value) if self.prior == "log-uniform" else value

    @cached_property
    def _ends(self) -> tuple[float, float]:
        return float(self._primitive(self.bounds[0])), float(self._primitive(self.bounds[1]))

    @cached_property
    def terms(self) -> tuple[float, ...]:
        """A row of the table of `_log_densities`."""
        mean, sigma = self._normal or (0, 0)
        mass = (self._ends[1] - self._ends[0]) * (sigma * math.sqrt(2 * math.pi) or 1)
        shape = self.prior == "isotropic", self.prior == "log-uniform"
        return tuple(map(float, (*self.bounds, mean, sigma, *shape, math.log(mass))))

    def log_density(self, values: ArrayLike) -> np.ndarray:
        column = np.array(values, float).reshape(-1, 1)
        return _log_densities(column, np.array([self.terms])).reshape(np.shape(values))

    def share(self, values: ArrayLike) -> np.ndarray:
        """The cumulative distribution."""
        start, stop = self._ends
        return (self._primitive(np.asarray(values, float)) - start) / (stop - start)

    def quantile(self, share: Any) -> np.ndarray:
        """The inverse of the cumulative distribution."""
        start, stop = self._ends
        level = start + np.asarray(share) * (stop - start)
        if self._normal:
            level = self._normal[0] + self._normal[1] * ndtri(level)
        elif self.prior == "isotropic":
            level = np.degrees(np.arccos(np.clip(-np.radians(level), -1, 1)))
        elif self.prior == "log-uniform":
            level = np.exp(level)
        return np.clip(level, *self.bounds)


class Priors(dict[str, Prior]):
    """Of the fitted parameters, by name. The last axis of `thetas` follows their order."""

    def __init__(self, priors: Mapping[str, Prior]) -> None:
        super().__init__(priors)
        self.periodic = np.array([prior.prior == "periodic" for prior in self.values()])
        self.logarithmic = np.array([prior.prior == "log-uniform" for prior in self.values()])
        self.bounds = np.array([prior.bounds for prior in self.values()]).T
        self._table = np.array([prior.terms for prior in self.values()])
        self._origin, end = self._natural(self.bounds)
        self._span = end - self._origin

    def log_density(self, thetas: np.ndarray) -> np.ndarray:
        """[point]"""
        return _log_densities(np.ascontiguousarray(thetas), self._table)

    def quantiles(self, shares: np.ndarray) -> np.ndarray:
        return np.stack([p.quantile(shares[..., i]) for i, p in enumerate(self.values())], -1)

    def shares(self, thetas: np.ndarray) -> np.ndarray:
        return np.stack([p.share(thetas[..., i]) for i, p in enumerate(self.values())], -1)

    def _natural(self, thetas: np.ndarray) -> np.ndarray:
        return np.log(thetas, out=np.array(thetas, float), where=self.logarithmic)

    def to_unit(self, thetas: np.ndarray) -> np.ndarray:
        """From 0 to 1, linearly in a parameter or, if that is log-uniform, in its logarithm."""
        return (self._natural(thetas) - self._origin) / self._span

    def from_unit(self, unit: np.ndarray) -> np.ndarray:
        thetas = self._origin + np.where(self.periodic, unit % 1, unit) * self._span
        return np.clip(np.exp(thetas, out=thetas, where=self.logarithmic), *self.bounds)

    def slope(self, thetas: np.ndarray) -> np.ndarray:
        """d(parameter) / d(unit)."""
        return self._span * np.where(self.logarithmic, thetas, 1)

    def log_slope(self, thetas: np.ndarray) -> np.ndarray:
        """[point]: a best fit is highest with this added, as a density in `to_unit`."""
        return np.log(self.slope(thetas)).sum(-1)

    def offsets(self, thetas: np.ndarray, theta: np.ndarray) -> np.ndarray:
        """From `theta`, in `to_unit`; the shortest way round on periodic axes."""
        difference = self.to_unit(thetas) - self.to_unit(theta)
        return difference - np.rint(difference) * self.periodic

    def in_one_piece(self, thetas: np.ndarray) -> np.ndarray:
        """A periodic parameter may then pass its prior's bound, so as not to be cut in two."""
        thetas = np.array(thetas, float)
        for axis in np.flatnonzero(self.periodic):
            turns = (thetas[..., axis] - self._origin[axis]) / self._span[axis]
            thetas[..., axis] += self._span[axis] * np.rint(unwrapped(turns) - turns)
        return thetas


def unwrapped(turns: np.ndarray) -> np.ndarray:
    """In one turn that is cut where they are sparsest."""
    ordered = np.sort(turns.ravel() % 1)
    span, twice = max(len(ordered) // 200, 1), np.r_[ordered, ordered + 1]
    at = np.argmax(twice[span : len(ordered) + span] - ordered)
    widest = at + np.argmax(np.diff(twice[at : at + span + 1]))
    cut = twice[widest : widest + 2].mean()
    turned = (turns - cut) % 1 + cut
    return turned - np.floor(np.median(turned))


@njit(cache=True)
def _log_densities(thetas: np.ndarray, table: np.ndarray) -> np.ndarray:
    total = np.zeros(len(thetas))
    for point, axis in np.ndindex(thetas.shape):
        value, (low, high, mean, sigma, isotropic, logarithmic, log_mass) = (
            thetas[point, axis],
            table[axis],
        )
        if not low <= value <= high:
            total[point] = -math.inf
        elif sigma:
            total[point] -= 0.5 * ((value - mean) / sigma) ** 2
        elif isotropic:
            total[point] += math.log(max(math.sin(math.radians(value)), 1e-300))
        elif logarithmic:
            total[point] -= math.log(value)
        total[point] -= log_mass
    return total


def scaled(setting: Prior | float, factor: float) -> Prior | float:
    """That of `factor` times the parameter, to six digits, so that it is alike on any processor."""
    if not isinstance(setting, Prior):
        return float(f"{setting * factor:.6g}")
    numbers = setting.model_dump(exclude={"prior"}, exclude_none=True)
    return Prior(prior=setting.prior, **{k: float(f"{x * factor:.6g}") for k, x in numbers.items()})
