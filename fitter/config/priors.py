"""Prior distributions. Each has finite bounds, so that samplers can work in a unit cube."""

import math
from functools import cached_property
from typing import Any, Literal, Self

import numpy as np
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

    def _primitive(self, value: float) -> float:
        """The integral of the density, up to a factor."""
        if self._normal:
            return float(ndtr((value - self._normal[0]) / self._normal[1]))
        if self.prior == "isotropic":
            return -math.degrees(math.cos(math.radians(value)))
        return math.log(value) if self.prior == "log-uniform" else value

    @cached_property
    def _log_mass(self) -> float:
        mass = self._primitive(self.bounds[1]) - self._primitive(self.bounds[0])
        return math.log(mass * (self._normal[1] * math.sqrt(2 * math.pi) if self._normal else 1))

    @cached_property
    def _terms(self) -> tuple[float, float, str, tuple[float, float] | None, float]:
        """For `log_density`, since pydantic is slow to give attributes one by one."""
        return *self.bounds, self.prior, self._normal, self._log_mass

    def log_density(self, value: float) -> float:
        low, high, kind, normal, log_mass = self._terms
        if not low <= value <= high:
            return -math.inf
        if normal:
            return -0.5 * ((value - normal[0]) / normal[1]) ** 2 - log_mass
        if kind == "isotropic":
            return math.log(max(math.sin(math.radians(value)), 1e-300)) - log_mass
        return -log_mass - (math.log(value) if kind == "log-uniform" else 0.0)

    def log_densities(self, values: np.ndarray) -> np.ndarray:
        low, high = self.bounds
        inside, shape = np.minimum(np.maximum(values, low), high), 0.0
        if self._normal:
            shape = -0.5 * ((inside - self._normal[0]) / self._normal[1]) ** 2
        elif self.prior == "isotropic":
            shape = np.log(np.maximum(np.sin(np.radians(inside)), 1e-300))
        elif self.prior == "log-uniform":
            shape = -np.log(inside)
        return np.where(inside == values, shape - self._log_mass, -np.inf)

    def share(self, values: np.ndarray) -> np.ndarray:
        """The cumulative distribution."""
        start, stop = map(self._primitive, self.bounds)
        return (np.array([self._primitive(value) for value in values]) - start) / (stop - start)

    def quantile(self, share: Any) -> np.ndarray:
        """The inverse of the cumulative distribution."""
        start, stop = map(self._primitive, self.bounds)
        level = start + np.asarray(share) * (stop - start)
        if self._normal:
            level = self._normal[0] + self._normal[1] * ndtri(level)
        elif self.prior == "isotropic":
            level = np.degrees(np.arccos(np.clip(-np.radians(level), -1, 1)))
        elif self.prior == "log-uniform":
            level = np.exp(level)
        return np.clip(level, *self.bounds)


def scaled(setting: Prior | float, factor: float) -> Prior | float:
    """That of `factor` times the parameter, to six digits, so that it is alike on any processor."""
    if not isinstance(setting, Prior):
        return float(f"{setting * factor:.6g}")
    numbers = setting.model_dump(exclude={"prior"}, exclude_none=True)
    return Prior(prior=setting.prior, **{k: float(f"{x * factor:.6g}") for k, x in numbers.items()})
