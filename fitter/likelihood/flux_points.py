"""Flux points with asymmetric errors, upper limits and a log-normal model error."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np
from numba import njit

from fitter.base.style import DATA, MODEL, SED_LABEL, plain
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
from forward_model.observables.prediction import Prediction, window_edges

_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(9)
_LOG_WEIGHTS = np.log(_WEIGHTS) + _NODES**2 / 2


class FluxPoints(ByEnergy):
    kind, record_type = "flux_points", Points

    @classmethod
    def from_record(
        cls, record: Points, source: Source, phase: tuple[float, float], boost: float
    ) -> Self | None:
        low, high = np.fmin(record.e_min, record.e_ref), np.fmax(record.e_max, record.e_ref)
        keep = in_range(low, high, source)
        if not keep.any():
            return None
        scaled: dict[str, Any] = {k: getattr(record, k) * boost for k in ("e2dnde", "errn", "errp")}
        terms, points = source.scales(low[keep].min()), replace(record, **scaled).select(keep)
        return cls(points, name=source.name, instrument=source.instrument, terms=terms, phase=phase)

    @staticmethod
    def record_values(record: Points) -> dict[str, Any]:
        own = {"energy_gev": record.e_ref, "e_min_gev": record.e_min, "e_max_gev": record.e_max}
        return own | {key: getattr(record, key) for key in ("e2dnde", "errn", "errp", "is_ul")}

    @staticmethod
    def record_words(record: Points) -> list[str]:
        columns = record.e_ref, record.e2dnde, record.errn, record.errp, record.is_ul
        rows = [
            f"  {energy:9.4g} GeV  "
            + (f"< {flux:.4g}" if is_ul else f"{flux:.4g} -{errn:.2g} +{errp:.2g}")
            + " erg/cm2/s"
            for energy, flux, errn, errp, is_ul in zip(*columns, strict=True)
        ]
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
        self.guides_norm = int(self.detected.sum())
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

    def likely_brightening(self, prediction: Prediction, values: Values) -> float:
        """A weighted mean of the ratios, each with a model error of 10%."""
        model, use, points = self.expected(prediction, values) + 1e-100, self.detected, self.points
        weight = 1 / (0.1**2 + (points.errp[use] / points.e2dnde[use]) ** 2)
        return np.exp(weight @ np.log(points.e2dnde[use] / model[use]) / weight.sum())

    def average_spectrum(self) -> AverageSpectrum | None:
        if np.ptp(self.window) <= 1 - 1e-9:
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
    width = np.nan_to_num([points.e_ref - points.e_min, points.e_max - points.e_ref])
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
