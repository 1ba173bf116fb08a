"""A published power-law fit, compared with the same fit to the model."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from fitter.base.style import DATA, SED_LABEL, plain
from fitter.data.options import intervals
from fitter.data.records import PowerLaw
from fitter.likelihood.measured import Source, band_words
from fitter.likelihood.spectra import ByEnergy
from fitter.likelihood.views import (
    SpectrumLayer,
    Values,
)
from forward_model.base.errors import InputError
from forward_model.base.pulsar import ERG_PER_GEV
from forward_model.emission import radiation
from forward_model.observables.prediction import Prediction

_INDICES = np.linspace(40, -5, 9001)


class EquivalentPowerLaw:
    """The power law with a spectrum's number of photons in a band and its mean ln E.

    Both are weighted by the acceptance, so this is a Poisson maximum-likelihood fit to it.
    `response` folds a prediction into the two sums that the methods take.
    """

    def __init__(
        self, band: tuple[float, float], acceptance: Sequence[tuple[float, float]] | None
    ) -> None:
        energy, self.weight = radiation.band_quadrature(*band, acceptance)
        self._low, self._lever = band[0], np.log(energy / band[0])
        self.response = np.array([self.weight, self.weight * self._lever]) @ radiation.response(
            energy
        )
        counts = self.weight * np.exp(-np.outer(_INDICES, self._lever))
        self._means = counts @ self._lever / counts.sum(1)

    def index(self, sums: np.ndarray) -> float:
        """Without photons, the steepest."""
        return float(np.interp(sums[1] / (sums[0] + 1e-100), self._means, _INDICES))

    def norm(self, sums: np.ndarray, index: float, e_ref: float) -> float:
        """dN/dE at `e_ref`."""
        lever = self._lever - np.log(e_ref / self._low)
        return float((sums[0] + 1e-100) / (self.weight @ np.exp(-index * lever)))


class PowerLawFit(ByEnergy):
    """`observed` is (ln norm, index), and is compared with the model's equivalent power law."""

    kind, record_type = "power_law", PowerLaw
    option_keys = frozenset({"phase", "acceptance"})

    @classmethod
    def from_record(cls, record: PowerLaw, source: Source, phase: ArrayLike, boost: float) -> Self:
        if not source.within(*record.band):
            raise InputError(f"{source.name}: a power law cannot be cut to an energy_range.")
        return cls(
            record,
            name=source.name,
            instrument=source.instrument,
            terms=source.scales(record.band[0]),
            phase=phase,
            acceptance=source.options.acceptance,
        )

    @staticmethod
    def record_values(record: PowerLaw) -> dict[str, Any]:
        keys = "norm", "norm_err", "index", "index_err", "correlation"
        energies = {"energy_range_gev": record.band, "e_ref_gev": record.e_ref}
        return energies | {key: getattr(record, key) for key in keys}

    @staticmethod
    def record_words(record: PowerLaw) -> list[str]:
        return [
            f"{band_words(record.band)}, {record.norm:.4g} /cm2/s/GeV at {record.e_ref:g} GeV, "
            f"index {record.index:g}"
        ]

    @staticmethod
    def draw_record(axis: Any, record: PowerLaw) -> str:
        energy = np.array(record.band)
        dnde = record.norm * (energy / record.e_ref) ** -record.index
        axis.loglog(energy, ERG_PER_GEV * energy**2 * dnde, color=DATA)
        axis.set(xlabel="energy [GeV]", ylabel=SED_LABEL)
        return ""

    def __init__(
        self,
        fit: PowerLaw,
        *,
        name: str,
        instrument: str,
        terms: Sequence[str] = (),
        phase: ArrayLike = (0.0, 1.0),
        acceptance: Sequence[tuple[float, float]] | None = None,
    ) -> None:
        super().__init__(name, instrument, fit.simulated, ["flux_error", *terms])
        self.fit, self.window = fit, intervals(phase).ravel()
        self._cover(*fit.band)
        self._law = EquivalentPowerLaw(fit.band, acceptance)
        self.observed = np.array([np.log(fit.norm), fit.index])
        errors = np.array([fit.norm_err / fit.norm, fit.index_err])
        self.covariance = np.outer(errors, errors) * [[1, fit.correlation], [fit.correlation, 1]]
        self.identity = (
            self.observed,
            self.covariance,
            fit.band,
            fit.e_ref,
            self.window,
            self._law.weight,
        )

    def expected(self, prediction: Prediction, values: Values) -> np.ndarray:
        sums = self._in_window(prediction, self._law.response, values)
        index = self._law.index(sums)
        return np.array([np.log(self._law.norm(sums, index, self.fit.e_ref)), index])

    def _total_covariance(self, values: Values) -> np.ndarray:
        """The model error acts on the norm, and on the index as that much over a factor e."""
        variance = values[self._flux_error] ** 2 + self.numerical_error.of_grid(self.band[0]) ** 2
        return self.covariance + variance * np.eye(2)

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

    def detections(self) -> tuple[np.ndarray, np.ndarray]:
        return self.window, np.array([self.band])

    def spectrum_layer(
        self, prediction: Prediction, values: Values, predictive: np.ndarray
    ) -> SpectrumLayer:
        def draw(top: Any, strip: Any, colour: str) -> list[float]:
            energy = np.geomspace(*self.band, 20)
            lever = np.stack([np.ones(len(energy)), -np.log(energy / self.fit.e_ref)], 1)
            sed = ERG_PER_GEV * energy**2 * np.exp(lever @ self.observed)
            sigma = np.exp(np.sqrt(np.sum(lever @ self.covariance * lever, 1)))
            style = {"color": colour, "alpha": 0.3, "label": plain(self.name)}
            top.fill_between(energy, sed / sigma, sed * sigma, **style)
            offset = self.observed - self.expected(prediction, values)
            strip.plot(energy, lever @ offset / np.log(10), color=colour)
            return list(sed)

        return SpectrumLayer(self.name, self.window, self.band, draw)
