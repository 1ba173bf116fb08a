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
from fitter.likelihood.spectra import MOST_DEX, ByEnergy, in_range
from fitter.likelihood.views import (
    GRADED_ABOVE,
    AverageSpectrum,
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
        best = points.best_fits()
        censored = np.isnan(best)
        self._data = np.array(
            [np.where(censored, points.e2dnde, best), points.errn, points.errp, censored], float
        ).T.copy()
        # Within one error of zero, a flux has no logarithm to speak of.
        self.detected = ~points.is_ul & (points.e2dnde > np.minimum(points.errn, points.errp))
        self.guides_norm = int(self.detected.sum())
        edges = np.where(integral, [points.e_min, points.e_max], np.nan)
        self.identity = (self._data, points.e_ref, *edges, self.window)
        if not np.allclose(points.factor, photon_factor(*edges), atol=0, equal_nan=True):
            self.identity += (points.factor,)

    def expected(self, prediction: Prediction, values: Values) -> np.ndarray:
        return self._in_window(prediction, self.response, values)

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

    def likely_brightening(self, prediction: Prediction, values: Values) -> float:
        """A weighted mean of the ratios, each with a model error of 10%."""
        model, use, points = self.expected(prediction, values) + 1e-100, self.detected, self.points
        weight = 1 / (0.1**2 + (points.errp[use] / points.e2dnde[use]) ** 2)
        return np.exp(weight @ np.log(points.e2dnde[use] / model[use]) / weight.sum())

    def average_spectrum(self) -> AverageSpectrum | None:
        if width_of(self.window) <= 1 - 1e-9:
            return None
        return AverageSpectrum(self.instrument, self.points, self.detected, self.response)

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

    `data[point]` holds the value, errn, errp, and whether that value is a mere limit.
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
