"""Flux points with asymmetric errors, upper limits and a log-normal model error."""

import math
from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from numba import njit
from numpy.typing import ArrayLike

from fitter.base.style import DATA, MODEL, SED_LABEL, plain
from fitter.data.flux_tables import photon_factor
from fitter.data.options import intervals, width_of
from fitter.data.records import Points
from fitter.likelihood.measured import Source
from fitter.likelihood.model_error import FluxErrors
from fitter.likelihood.spectra import MOST_DEX, ByEnergy, in_range
from fitter.likelihood.views import (
    GRADED_ABOVE,
    AverageSpectrum,
    Channels,
    Columns,
    Misfit,
    SpectrumLayer,
    Values,
)
from forward_model.base.pulsar import ERG_PER_GEV
from forward_model.emission import radiation
from forward_model.emission.radiation import band_response
from forward_model.observables.prediction import Prediction

_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(9)
_LOG_WEIGHTS = np.log(_WEIGHTS) + _NODES**2 / 2


class FluxPoints(ByEnergy):
    kind, record_type = "flux_points", Points
    option_keys = ByEnergy.option_keys | {"table"}

    @classmethod
    def from_record(
        cls, record: Points, source: Source, phase: ArrayLike, boost: float
    ) -> Self | None:
        low, high = np.fmin(record.e_min, record.e_ref), np.fmax(record.e_max, record.e_ref)
        keep = in_range(low, high, source)
        if not keep.any():
            return None
        terms, points = source.scales(low[keep].min()), record.scaled(boost).select(keep)
        return cls(points, name=source.name, instrument=source.instrument, terms=terms, phase=phase)

    @staticmethod
    def record_values(record: Points) -> dict[str, Any]:
        own = {"energy_gev": record.e_ref, "e_min_gev": record.e_min, "e_max_gev": record.e_max}
        own |= {key: getattr(record, key) for key in ("e2dnde", "errn", "errp", "is_ul")}
        return own | {"measured": record.best_fits(), "is_integral": np.isfinite(record.factor)}

    @staticmethod
    def record_words(record: Points) -> list[str]:
        rows = []
        for i, (energy, best) in enumerate(zip(record.e_ref, record.best_fits(), strict=True)):
            value = f"{best:.4g} -{record.errn[i]:.2g} +{record.errp[i]:.2g}"
            limit = f"< {record.e2dnde[i]:.4g}"
            row = f"  {energy:9.4g} GeV  {limit if record.is_ul[i] else value} erg/cm2/s"
            if record.is_ul[i] and np.isfinite(best):
                row += f", fitted as {value}"
            if np.isinf(record.e_max[i]) and np.isfinite(record.factor[i]):
                moment = np.broadcast_to(record.moment, len(record.e_ref))[i]
                row += f", from {record.e2dnde[i] / record.factor[i]:.4g} {'GeV' * moment}/cm2/s"
                row += f" above {record.e_min[i]:g} GeV"
            rows.append(row)
        return [f"{len(rows)} points, {record.is_ul.sum()} upper limits", *rows]

    @staticmethod
    def draw_record(axis: Any, record: Points) -> str:
        draw_points(axis, record, "")
        axis.set(xlabel="energy [GeV]", ylabel=SED_LABEL)
        return ""

    def __init__(
        self,
        points: Points,
        *,
        name: str,
        instrument: str,
        terms: Sequence[str] = (),
        phase: ArrayLike = (0.0, 1.0),
    ) -> None:
        super().__init__(name, instrument, points.simulated, ["flux_error", *terms])
        self.points, self.observed, self.window = points, points.e2dnde, intervals(phase).ravel()
        top = np.where(np.isinf(points.e_max), 10 * points.e_ref, points.e_max)  # for show
        self._cover(np.fmin(points.e_min, points.e_ref).min(), np.fmax(top, points.e_ref).max())
        self.response = ERG_PER_GEV * points.e_ref[:, None] ** 2 * radiation.response(points.e_ref)
        integral, moments = np.isfinite(points.factor), np.broadcast_to(points.moment, len(top))
        for i in np.flatnonzero(integral):
            high = radiation.ENERGY_RANGE[1] if np.isinf(points.e_max[i]) else points.e_max[i]
            band = points.e_min[i], high
            self.response[i] = points.factor[i] * band_response(band, moment=moments[i])
        self.prepare_errors()
        best = points.best_fits()
        censored = np.isnan(best)
        self._data = np.array(
            [np.where(censored, points.e2dnde, best), points.errn, points.errp, censored], float
        ).T.copy()
        # Within one error of zero, a flux has no logarithm to speak of.
        self.detected = ~points.is_ul & (points.e2dnde > np.minimum(points.errn, points.errp))
        if len(self.window) == 2 and width_of(self.window) > 1 - 1e-9:
            self.channels = Channels(self.response, resolved=False)
            self.norm_information = int(self.detected.sum())
        edges = np.where(integral, [points.e_min, points.e_max], np.nan)
        self.identity = (self._data.copy(), points.e_ref, *edges, self.window)
        if not np.allclose(points.factor, photon_factor(*edges), atol=0, equal_nan=True):
            self.identity += (points.factor,)
        if points.sqrt_ts is not None:  # a few photons exclude zero flux by more than errn says
            firm = ~points.is_ul & (points.sqrt_ts > 0)
            errn = points.errn[firm]
            self._data[firm, 1] = np.clip(
                points.e2dnde[firm] / points.sqrt_ts[firm], errn / 2, errn
            )

    def prepare_errors(self) -> None:
        lowest = np.fmin(self.points.e_min, self.points.e_ref)
        self._errors = FluxErrors(self.points.e_ref, self.numerical_error.of_grid(lowest))

    def expected(self, prediction: Prediction, values: Values) -> np.ndarray:
        return self._in_window(prediction, self.response, values)

    def _model_errors(self, values: Values | Columns) -> np.ndarray:
        return self._errors(values[self._flux_error], values.get(self._profile_error, 0.0))

    def pointwise(self, prediction: Prediction, values: Values) -> np.ndarray:
        errors = self._model_errors(values)
        return log_likelihoods(self.expected(prediction, values), self._data, errors)

    def log_likelihood(self, prediction: Prediction, values: Values) -> float:
        return sum(self.pointwise(prediction, values).tolist())  # quicker than NumPy, for so few

    def replicate(
        self, prediction: Prediction, values: Values, rng: np.random.Generator
    ) -> np.ndarray:
        error, noise = rng.standard_normal((2, len(self.observed)))
        error *= self._model_errors(values)
        true = self.expected(prediction, values) * np.exp(error)
        return true + noise * np.where(noise > 0, self.points.errn, self.points.errp)

    def log_likelihoods(self, seen: np.ndarray, values: Columns) -> np.ndarray:
        errors = self._model_errors(values)
        return _summed(seen * values["norm"][:, None], self._data, errors)

    def likely_norms(self, seen: np.ndarray, values: Columns) -> tuple[np.ndarray, np.ndarray]:
        """A weighted mean over the detected points."""
        flux, _, error, _ = self._data[self.detected].T
        of_model = self._model_errors(values)[:, self.detected]
        weight = 1 / (of_model**2 + (error / flux) ** 2 + 1e-6)
        total = weight.sum(1)
        return np.sum(
            weight * np.log(flux / (seen[:, self.detected] + 1e-100)), 1
        ) / total, total**-0.5

    def spectral_misfit(self, seen: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Of the detected points' logarithms, good to 5%, and softened beyond a factor 2."""
        flux, _, error, _ = self._data[self.detected].T.astype(np.float32)
        ratio = np.log((seen.T[self.detected] / flux[:, None]).clip(1e-30, 1e30), dtype=np.float32)
        weight = 1 / (self._errors(0.15)[self.detected] ** 2 + (error / flux) ** 2)
        mean = (weight / weight.sum()).astype(np.float32) @ ratio
        squares = np.log1p(np.square(ratio - mean))
        return 1 / (0.05**2 + (error / flux) ** 2) @ squares / len(flux), -mean

    def average_spectrum(self) -> AverageSpectrum | None:
        if width_of(self.window) <= 1 - 1e-9:
            return None
        return AverageSpectrum(self.instrument, self.points, self.detected, self.response)

    def detections(self) -> tuple[np.ndarray, np.ndarray]:
        """Up to each bin's centre: a steep spectrum has no photons near its upper edge."""
        e_ref = self.points.e_ref
        return self.window, np.c_[np.fmin(self.points.e_min, e_ref), e_ref][self.detected]

    def graded_misfit(self, prediction: Prediction, values: Values) -> Misfit:
        use = self.detected & (self.points.e_ref >= GRADED_ABOVE)
        dex = np.log10((self.expected(prediction, values)[use] + 1e-100) / self.observed[use])
        scatter = (self.points.errn + self.points.errp)[use] / (2 * self.observed[use])
        points = list(zip(dex, scatter / np.log(10), strict=True))
        return Misfit({"dex_by_point": dex.tolist()}, points=points)

    def spectrum_layer(
        self, prediction: Prediction, values: Values, predictive: np.ndarray
    ) -> SpectrumLayer:
        points, use, model = self.points, self.detected, self.expected(prediction, values)

        def draw(top: Any, strip: Any, colour: str) -> list[float]:
            low, high = np.maximum(predictive[0], 1e-100), predictive[-1]
            top.vlines(points.e_ref, low, high, MODEL, lw=7, alpha=0.2, label="predictive 95%")
            draw_points(top, points, self.name, colour)
            errors = np.array([points.errn, points.errp])[:, use] / points.e2dnde[use] / np.log(10)
            ratio = np.log10(points.e2dnde[use] / (model[use] + 1e-100))
            strip.errorbar(points.e_ref[use], ratio, errors, fmt="o", ms=3.5, lw=0.9, color=colour)
            for marker, side in (("^", 1), ("v", -1)):  # off the scale
                far = points.e_ref[use][side * ratio > MOST_DEX]
                strip.plot(
                    far, np.full(len(far), side * 0.9 * MOST_DEX), marker, ms=4, color=colour
                )
            return list(points.e2dnde[points.e2dnde > 0])

        return SpectrumLayer(self.name, self.window, self.band, draw)


def draw_points(axis: Any, points: Points, name: str, colour: str = DATA, **style: Any) -> None:
    width = np.nan_to_num([points.e_ref - points.e_min, points.e_max - points.e_ref], posinf=0)
    height = np.where(points.is_ul, 0.4 * points.e2dnde, [points.errn, points.errp])
    style |= {"fmt": "o", "ms": 3.5, "lw": 0.9, "color": colour, "label": plain(name)}
    axis.errorbar(points.e_ref, points.e2dnde, height, width, uplims=points.is_ul, **style)
    axis.set(xscale="log", yscale="log")


Point = tuple[float, float, float, bool]
"""The value, errn, errp, and whether that value is a mere limit."""


@njit(cache=True)
def _log_measured(flux: float, point: Point) -> float:
    """ln p(point | true flux) but for a factor: a split normal, or the chance of a limit."""
    value, errn, errp, is_ul = point
    z = (flux - value) / (errp if flux > value or is_ul else errn)
    if not is_ul:
        return -0.5 * z * z
    if z < 25:
        return math.log(0.5 * math.erfc(z / math.sqrt(2)))
    return -0.5 * z * z - math.log(z * math.sqrt(2 * math.pi))


@njit(cache=True)
def _peak(log_model: float, point: Point, error: float, rise: float) -> tuple[float, float]:
    """The ln(flux) at which measurement and model error agree best, and the width there."""
    value, errn, errp, is_ul = point
    at, precision = math.log(max(value, errp)), 1 / error**2
    at = at if value > 0 and not is_ul else min(at, log_model)
    for _ in range(30):
        flux = math.exp(at)
        sigma = errp if flux > value else errn
        z = (flux - value) / sigma
        pull, bend = z, 1.0
        if is_ul and z < 25:  # the normal distribution's hazard
            pull = math.sqrt(2 / math.pi) * math.exp(-z * z / 2) / math.erfc(z / math.sqrt(2))
            bend = pull * (pull - z)
        ratio = flux / sigma
        lift = 1 / (1 + flux * rise * (0.5 + flux * rise / 4)) if rise else 0.0
        precision = 1 / error**2 + bend * ratio**2 + max(pull * ratio, 0.0)
        step = ((log_model - at) / error**2 - pull * ratio + lift) / precision
        at += min(step, 1.0)
        if step * step * precision < 1e-6:
            break
    return at, precision**-0.5


@njit(cache=True)
def _log_integral(log_model: float, point: Point, error: float, rise: float) -> float:
    """By Gauss-Hermite about the peak. With a `rise`, times 1 - exp(-rise flux)."""
    peak, width = _peak(log_model, point, error, rise)
    top = _log_measured(math.exp(peak), point) - 0.5 * ((peak - log_model) / error) ** 2
    total = 1e-300
    for n in range(len(_NODES)):
        at = peak + width * _NODES[n]
        flux, prior = math.exp(at), -0.5 * ((at - log_model) / error) ** 2
        term = math.exp(min(_LOG_WEIGHTS[n] + prior + _log_measured(flux, point) - top, 600))
        total += -term * math.expm1(-rise * flux) if 0 < rise * flux < 20 else term
    return top + math.log(total * width / (error * math.sqrt(2 * math.pi)))


@njit(cache=True)
def log_likelihoods(model: np.ndarray, data: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """The integral over the true flux, which is log-normal around the model. `data` are Points.

    A detection may be real, or noise on a faint flux. Its likelihood is split into those two
    parts, so that each integrand has one peak.
    """
    out = np.empty(len(model))
    for i in range(len(model)):
        value, errn, errp, is_ul = data[i, 0], data[i, 1], data[i, 2], data[i, 3] > 0
        log_model, error = math.log(model[i] + 1e-100), max(errors[i], 1e-6)
        rise = value / errn**2 if value > 0 and not is_ul else 0.0
        out[i] = _log_integral(log_model, (value, errn, errp, is_ul), error, rise)
        as_noise = -0.5 * (value / errn) ** 2
        if rise > 0 and as_noise > out[i] - 12:
            as_noise += _log_integral(log_model, (0.0, errn, errn, False), error, 0.0)
            out[i] = np.logaddexp(out[i], as_noise)
        out[i] -= 0 if is_ul else math.log(math.sqrt(math.pi / 2) * (errn + errp))
    return out


@njit(cache=True)
def _summed(models: np.ndarray, data: np.ndarray, errors: np.ndarray) -> np.ndarray:
    out = np.empty(len(models))
    for point in range(len(models)):
        out[point] = log_likelihoods(models[point], data, errors[point]).sum()
    return out
