"""A published power-law fit, compared with the same fit to the model."""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import brentq

from fitter.data.records import PowerLaw
from fitter.likelihood.dataset import Measured, Values
from forward_model.emission import radiation
from forward_model.observables.prediction import Prediction, window_edges

_STEEPEST = 40.0


class PowerLawFit(Measured):
    """`observed` is (ln norm, index).

    The model's summary is the power law with the same number of photons in the range and the
    same mean ln E, both weighted by the acceptance: a Poisson maximum-likelihood fit to it.
    """

    kind = "power_law"

    def __init__(
        self,
        fit: PowerLaw,
        *,
        name: str,
        instrument: str,
        terms: Sequence[str] = (),
        phase: tuple[float, float] = (0.0, 1.0),
        acceptance: Sequence[tuple[float, float]] | None = None,
    ) -> None:
        super().__init__(name, instrument, fit.simulated, ["flux_error", *terms])
        self.fit, self.window = fit, window_edges(phase)
        self._cover(*fit.band)
        energy, weight = radiation.band_quadrature(*fit.band, acceptance)
        self._weight, self._lever = weight, np.log(energy / fit.band[0])
        self._response = np.array([weight, weight * self._lever]) @ radiation.response(energy)
        self._pivot = np.log(fit.e_ref / fit.band[0])
        self.observed = np.array([np.log(fit.norm), fit.index])
        errors = np.array([fit.norm_err / fit.norm, fit.index_err])
        self.covariance = np.outer(errors, errors) * [[1, fit.correlation], [fit.correlation, 1]]
        self.identity = (self.observed, self.covariance, fit.band, fit.e_ref, self.window, weight)

    def expected(self, prediction: Prediction, values: Values) -> np.ndarray:
        photons, moment = self._seen(prediction, self._response, self.window, values)[:, 0]
        photons += 1e-100

        def excess(index: float) -> float:
            counts = self._weight * np.exp(-index * self._lever)
            return counts @ self._lever / counts.sum() - moment / photons

        index = _STEEPEST if excess(_STEEPEST) >= 0 else brentq(excess, -5, _STEEPEST, xtol=1e-6)
        unit = self._weight @ np.exp(-index * (self._lever - self._pivot))
        return np.array([np.log(photons / unit), index])

    def _total_covariance(self, values: Values) -> np.ndarray:
        """The model error acts on the norm, and on the index as that much over a factor e."""
        return self.covariance + values[self._flux_error] ** 2 * np.eye(2)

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
