"""A published power-law fit, or its photon index alone, compared with the same fit to the model.

Both are typed into a TOML file.
"""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field

from fitter.base.files import Section, parse_unit, validated
from fitter.base.notes import Level, Notes
from fitter.base.phases import is_window, width_of
from fitter.likelihood.dataset import Values
from fitter.likelihood.measured import NUISANCE, Band, Misfit, Spectrum
from fitter.run.options import Convention, Positive
from forward_model.base.errors import InputError
from forward_model.emission import radiation
from forward_model.observables.prediction import Prediction

_INDICES = np.linspace(40, -5, 9001)


class _IndexFile(Section):
    version: Literal[1] = 1
    kind: str
    instrument: str = ""
    reference: str = ""
    simulated: bool = False
    energy_unit: str
    e_min: Positive
    e_max: Positive
    index: Positive
    index_err: Positive
    phase_min: float
    phase_max: float

    def scale(self, path: Path, text: str, unit: str) -> float:
        try:
            return parse_unit(text).to(unit)
        except ValueError as error:
            raise InputError(f"{path}: write units like GeV and cm-2 s-1 TeV-1. {error}") from error

    def shared(self, path: Path) -> dict[str, Any]:
        """The fields of `PublishedIndex`."""
        to_gev, phase = self.scale(path, self.energy_unit, "GeV"), (self.phase_min, self.phase_max)
        if not (self.e_min < self.e_max and is_window(phase)):
            raise InputError(f"{path}: needs e_min < e_max, and a phase window in turns.")
        own = self.model_dump(include={"index", "index_err", "instrument", "simulated"})
        own |= {"e_min": self.e_min * to_gev, "e_max": self.e_max * to_gev, "phase": phase}
        return own | {"flux_convention": "in-window", "label": self.reference}


class _PowerLawFile(_IndexFile):
    e_ref: Positive
    norm_unit: str
    norm: Positive
    norm_err: Positive
    correlation: Annotated[float, Field(gt=-1, lt=1)] = 0.0
    flux_convention: Convention


@dataclass(kw_only=True, eq=False)
class PublishedIndex(Spectrum):
    """The model's side is the power law with its number of photons in the band and its mean ln E.

    Both are weighted by the acceptance, so that is a Poisson maximum-likelihood fit to the model.
    """

    option_keys = {"phase", "acceptance"}

    e_min: float
    e_max: float
    index: float
    index_err: float

    def __post_init__(self) -> None:
        energy, self._weight = radiation.band_quadrature(*self.band, self.options.acceptance)
        self._lever = np.log(energy / self.e_min)
        self._response = [self._weight, self._weight * self._lever] @ radiation.response(energy)
        counts = self._weight * np.exp(-np.outer(_INDICES, self._lever))
        self._grid_error = float(self.numerical_error.of_grid(self.e_min))
        self._means = counts @ self._lever / counts.sum(1)

    @property
    def band(self) -> Band:
        return float(self.e_min), float(self.e_max)

    @property
    def shown(self) -> dict[str, Any]:
        return {"energy_range_gev": self.band, "index": self.index, "index_err": self.index_err}

    def fitted(self, prediction: Prediction, values: Values) -> tuple[float, float]:
        """The model's accepted photons, and its index; without photons, the steepest."""
        photons, moment = self.in_window(prediction, self._response, values)
        return photons + 1e-100, float(
            np.interp(moment / (photons + 1e-100), self._means, _INDICES)
        )

    def dnde(self, photons: float, index: float, energy: Any) -> Any:
        """Of the power law that has so many accepted `photons`."""
        return (
            photons
            / (self._weight @ np.exp(-index * self._lever))
            * (energy / self.e_min) ** -index
        )


@dataclass(kw_only=True, eq=False)
class PhotonIndex(PublishedIndex):
    """It adds no parameter. An energy scale that is not one is integrated out, to first order."""

    kind, shape_only, errors = "photon_index", True, ()

    def __post_init__(self) -> None:
        super().__post_init__()
        self.observed, self.lowest_energy = np.array([self.index]), self.e_min / 2

    @classmethod
    def from_toml(cls, content: dict[str, Any], path: Path) -> Self:
        return cls(**validated(_IndexFile, content, path).shared(path))

    @classmethod
    def prepared(cls, found: list[Self], notes: Notes) -> list[Self]:
        if not found[0].options.acceptance:
            notes.add("the acceptance is taken as flat", Level.DETAIL)
        return super().prepared(found, notes)

    @property
    def scales(self) -> tuple[str, ...]:
        return ()

    @property
    def identity(self) -> tuple[Any, ...]:
        return self.index, self.index_err, self.band, self.window, self._weight

    def normal(self, prediction: Prediction, values: Values) -> tuple[float, float]:
        """The mean and standard deviation of the index that would be measured."""
        name, doubt = self.parameter("energy_scale"), NUISANCE["energy_scale"].sigma or 0
        scales = (
            [values[name]]
            if name in values
            else [1 - doubt, 1 + doubt]
            if self.ground_based
            else [1]
        )
        indices = [self.fitted(prediction, {name: scale})[1] for scale in scales]
        mean = (indices[0] + indices[-1]) / 2
        return mean, math.hypot(self.index_err, indices[0] - mean, self._grid_error)

    def pointwise(self, prediction: Prediction, values: Values) -> np.ndarray:
        mean, sigma = self.normal(prediction, values)
        return -0.5 * (((self.observed - mean) / sigma) ** 2 + np.log(2 * np.pi * sigma**2))

    def replicate(
        self, prediction: Prediction, values: Values, rng: np.random.Generator
    ) -> np.ndarray:
        return rng.normal(*self.normal(prediction, values), 1)

    def misfit(self, prediction: Prediction, values: Values) -> Misfit:
        mean, sigma = self.normal(prediction, values)
        return Misfit({"index": [mean], "sigmas_off": [(mean - self.index) / sigma]})


@dataclass(kw_only=True, eq=False)
class PowerLawFit(PublishedIndex):
    """dN/dE = norm (E / e_ref)^-index, with norm in 1/cm2/s/GeV. `observed` is (ln norm, index)."""

    kind = "power_law"

    e_ref: float
    norm: float
    norm_err: float
    correlation: float = 0.0

    def __post_init__(self) -> None:
        super().__post_init__()
        self.observed = np.array([np.log(self.norm), self.index])
        errors = np.array([self.norm_err / self.norm, self.index_err])
        self.covariance = np.outer(errors, errors) * [[1, self.correlation], [self.correlation, 1]]

    @classmethod
    def from_toml(cls, content: dict[str, Any], path: Path) -> Self:
        if "norm" not in content:
            raise InputError(f'{path}: has no norm. For an index, write kind = "photon_index".')
        fit = validated(_PowerLawFile, content, path)
        shared, to_flux = fit.shared(path), fit.scale(path, fit.norm_unit, "1 / (cm2 s GeV)")
        if fit.flux_convention == "phase-averaged":
            to_flux /= width_of(shared["phase"])
        e_ref = fit.e_ref * fit.scale(path, fit.energy_unit, "GeV")
        norm, error = fit.norm * to_flux, fit.norm_err * to_flux
        return cls(e_ref=e_ref, norm=norm, norm_err=error, correlation=fit.correlation, **shared)

    @property
    def shown(self) -> dict[str, Any]:
        own = {key: getattr(self, key) for key in ("norm", "norm_err", "correlation")}
        return super().shown | {"e_ref_gev": self.e_ref} | own

    @property
    def identity(self) -> tuple[Any, ...]:
        return self.observed, self.covariance, self.band, self.e_ref, self.window, self._weight

    def expected(self, prediction: Prediction, values: Values) -> np.ndarray:
        photons, index = self.fitted(prediction, values)
        return np.array([np.log(self.dnde(photons, index, self.e_ref)), index])

    def _total_covariance(self, values: Values) -> np.ndarray:
        """The model error acts on the norm, and on the index as that much over a factor e."""
        errors = values[self.parameter("flux_error")], self._grid_error
        return self.covariance + math.hypot(*errors) ** 2 * np.eye(2)

    def pointwise(self, prediction: Prediction, values: Values) -> np.ndarray:
        (a, b), (_, d) = self._total_covariance(values)
        x, y = self.observed - self.expected(prediction, values)
        chi2 = (d * x * x - 2 * b * x * y + a * y * y) / (a * d - b * b)
        return np.array([-0.5 * (chi2 + np.log(4 * np.pi**2 * (a * d - b * b)))])

    def replicate(
        self, prediction: Prediction, values: Values, rng: np.random.Generator
    ) -> np.ndarray:
        mean = self.expected(prediction, values)
        return rng.multivariate_normal(mean, self._total_covariance(values))

    def misfit(self, prediction: Prediction, values: Values) -> Misfit:
        """At both ends of its band."""
        lever = np.c_[np.ones(2), -np.log(np.array(self.band) / self.e_ref)]
        dex = lever @ (self.expected(prediction, values) - self.observed) / np.log(10)
        errors = np.sqrt(np.sum(lever @ self.covariance * lever, 1)) / np.log(10)
        return Misfit({"dex_by_point": dex.tolist()}, points=list(zip(dex, errors, strict=True)))

    def detections(self) -> tuple[np.ndarray, np.ndarray]:
        return self.window, np.array([self.band])
