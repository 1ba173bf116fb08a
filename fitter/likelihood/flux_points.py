"""Flux points with asymmetric errors, upper limits and a log-normal model error."""

import math
from collections.abc import Sequence

import numpy as np
from numba import njit

from fitter.data.records import Points
from fitter.likelihood.dataset import Measured, Values
from forward_model.base.pulsar import ERG_PER_GEV
from forward_model.emission import radiation
from forward_model.emission.radiation import band_response
from forward_model.observables.prediction import Prediction, window_edges

_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(9)
_LOG_WEIGHTS = np.log(_WEIGHTS) + _NODES**2 / 2


class FluxPoints(Measured):
    kind = "flux_points"

    def __init__(
        self,
        points: Points,
        *,
        name: str,
        instrument: str,
        terms: Sequence[str] = (),
        phase: tuple[float, float] = (0.0, 1.0),
    ) -> None:
        super().__init__(name, instrument, points.simulated, ["flux_error", *terms])
        self.points, self.observed, self.window = points, points.e2dnde, window_edges(phase)
        self._cover(
            np.fmin(points.e_min, points.e_ref).min(), np.fmax(points.e_max, points.e_ref).max()
        )
        self.response = ERG_PER_GEV * points.e_ref[:, None] ** 2 * radiation.response(points.e_ref)
        for i in np.flatnonzero(np.isfinite(points.e_min)):
            band = points.e_min[i], points.e_max[i]
            self.response[i] = points.factor[i] * band_response(band, moment=points.moment)
        self._data = np.array(
            [points.e2dnde, points.errn, points.errp, points.is_ul], float
        ).T.copy()
        self.detected = ~points.is_ul & (points.e2dnde > 0)
        self.identity = (self._data, points.e_ref, points.e_min, points.e_max, self.window)

    def expected(self, prediction: Prediction, values: Values) -> np.ndarray:
        return self._seen(prediction, self.response, self.window, values)[:, 0]

    def pointwise(self, prediction: Prediction, values: Values) -> np.ndarray:
        return log_likelihoods(
            self.expected(prediction, values), self._data, values[self._flux_error]
        )

    def replicate(
        self, prediction: Prediction, values: Values, rng: np.random.Generator
    ) -> np.ndarray:
        error, noise = rng.standard_normal((2, len(self.observed)))
        true = self.expected(prediction, values) * np.exp(values[self._flux_error] * error)
        return true + noise * np.where(noise > 0, self.points.errn, self.points.errp)


@njit(cache=True)
def _log_measured(flux: float, point: np.ndarray) -> float:
    """ln p(point | true flux): a split normal, or the chance of measuring below a limit."""
    value, errn, errp, is_ul = point
    if not is_ul:
        z = (flux - value) / (errp if flux > value else errn)
        return -0.5 * z * z - math.log(math.sqrt(math.pi / 2) * (errn + errp))
    z = (flux - value) / errp
    if z < 25:
        return math.log(0.5 * math.erfc(z / math.sqrt(2)))
    return -0.5 * z * z - math.log(z * math.sqrt(2 * math.pi))


@njit(cache=True)
def _peak(log_model: float, point: np.ndarray, error: float) -> tuple[float, float]:
    """The ln(flux) at which measurement and model error agree best, and the width there."""
    value, errn, errp, is_ul = point
    at, precision = math.log(max(value, errp)), 1 / error**2
    for _ in range(30):
        flux = math.exp(at)
        sigma = errp if flux > value else errn
        z = (flux - value) / sigma
        pull, bend = z, 1.0
        if is_ul and z < 25:  # the normal distribution's hazard
            pull = math.sqrt(2 / math.pi) * math.exp(-z * z / 2) / math.erfc(z / math.sqrt(2))
            bend = pull * (pull - z)
        ratio = flux / sigma
        precision = 1 / error**2 + bend * ratio**2 + max(pull * ratio, 0.0)
        step = ((log_model - at) / error**2 - pull * ratio) / precision
        at += min(step, 1.0)
        if step * step * precision < 1e-6:
            break
    return at, precision**-0.5


@njit(cache=True)
def log_likelihoods(model: np.ndarray, data: np.ndarray, error: float) -> np.ndarray:
    """The integral over the true flux, log-normal around the model, by Gauss-Hermite.

    `data[point]` holds e2dnde, errn, errp and is_ul.
    """
    out, terms = np.empty(len(model)), np.empty(len(_NODES))
    error = max(error, 1e-6)
    for i in range(len(model)):
        log_model = math.log(model[i] + 1e-100)
        peak, width = _peak(log_model, data[i], error)
        for n in range(len(_NODES)):
            at = peak + width * _NODES[n]
            prior = -0.5 * ((at - log_model) / error) ** 2
            terms[n] = _LOG_WEIGHTS[n] + prior + _log_measured(math.exp(at), data[i])
        top, total = terms.max(), 0.0
        for term in terms:
            total += math.exp(term - top)
        out[i] = top + math.log(total * width / (error * math.sqrt(2 * math.pi)))
    return out
