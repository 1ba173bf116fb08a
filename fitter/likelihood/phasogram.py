"""Poisson counts by phase above a threshold, on a flat background that is integrated out."""

from collections.abc import Sequence
from typing import Self

import numpy as np
from numba import njit
from scipy.special import gammaln, xlogy

from fitter.base.style import band_label
from fitter.data.options import DataOptions
from fitter.data.records import Profile, Record
from fitter.likelihood.counts import counts_panel, overdispersion
from fitter.likelihood.measured import Source
from fitter.likelihood.profiles import ByPhase, usable_bands
from fitter.likelihood.views import (
    Panel,
    Values,
)
from forward_model.base.errors import InputError
from forward_model.emission.radiation import band_response
from forward_model.observables.prediction import Prediction

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(16)


class Phasogram(ByPhase):
    """With an `exposure` (cm2 s) the pulsed counts are absolute. Without one only the shape
    counts, and the pulsed part of the counts is integrated out, uniform from 0 to 1.
    """

    kind = "phasogram"
    option_keys = ByPhase.option_keys | {"exposure"}

    @classmethod
    def takes(cls, record: Record) -> bool:
        return isinstance(record, Profile) and record.is_phasogram

    @classmethod
    def from_records(cls, records: Sequence[Profile], source: Source) -> list[Self]:
        """One a band."""
        kept, name = usable_bands(records, source), source.name
        if any(profile.variance is not None for profile in kept.values()):
            raise InputError(f"{name}: a phasogram holds plain counts, without weights or errors.")
        return [
            cls(
                profile,
                band,
                name=name if len(kept) == 1 else f"{name}_{index + 1}",
                instrument=source.instrument,
                terms=source.scales(min(kept)[0]),
                options=source.options,
            )
            for index, (band, profile) in enumerate(kept.items())
        ]

    def __init__(
        self,
        profile: Profile,
        band: tuple[float, float],
        *,
        name: str,
        instrument: str,
        terms: Sequence[str] = (),
        options: DataOptions | None = None,
    ) -> None:
        options = options or DataOptions(file=name)
        exposure, acceptance = options.exposure, options.acceptance
        terms = [term for term in terms if exposure or term != "flux_scale"]
        super().__init__(name, instrument, profile.simulated, ["flux_error", *terms])
        self._cover(*band)
        self.observed, self.edges = (
            profile.counts.astype(float),
            profile.edges + options.phase_offset,
        )
        self.widths, self._exposure = np.diff(self.edges), exposure
        self._response = band_response(band, acceptance)[None]
        counts = self.observed
        self._perfect = float(np.sum(xlogy(counts, counts) - counts - gammaln(counts + 1)))
        self.identity = (counts, self.edges, band, exposure or 0, acceptance or 0)

    def _fit(self, prediction: Prediction, values: Values) -> tuple[float, np.ndarray, np.ndarray]:
        """ln L, and the signal and background counts that fit best.

        Expected counts are fixed + x * slope, with x from 0 to 1.
        """
        signal = (
            self._seen(prediction, self._response, self.edges, values)[0] * self.widths + 1e-100
        )
        flat = self.observed.sum() * self.widths
        if self._exposure:
            fixed, slope = self._exposure * signal, 2 * flat
        else:
            fixed, slope = flat, signal / signal.sum() * flat.sum() - flat
        x = _integrate(self.observed, fixed, slope, np.ones(len(flat)))[1]
        signal, background = (
            (fixed, x * slope) if self._exposure else (x * (slope + flat), (1 - x) * flat)
        )
        widening = overdispersion(
            values[self._flux_error], np.fmin(signal, self.observed), self.observed
        )
        log_like = _integrate(self.observed, fixed, slope, 1 / widening)[0]
        return self._perfect + log_like - 0.5 * np.log(widening).sum(), signal, background

    def expected(self, prediction: Prediction, values: Values) -> np.ndarray:
        return np.add(*self._fit(prediction, values)[1:])

    def pointwise(self, prediction: Prediction, values: Values) -> np.ndarray:
        return np.array([self._fit(prediction, values)[0]])

    def replicate(
        self, prediction: Prediction, values: Values, rng: np.random.Generator
    ) -> np.ndarray:
        _, signal, background = self._fit(prediction, values)
        error = np.exp(values[self._flux_error] * rng.standard_normal(len(signal)))
        return rng.poisson(signal * error + background).astype(float)

    def report_panels(
        self, prediction: Prediction, values: Values, predictive: np.ndarray
    ) -> list[Panel]:
        title, model = f"{self.name}, {band_label(self.band)}", self.expected(prediction, values)
        return [counts_panel("counts", title, self.edges, self.observed, model, predictive)]


@njit(cache=True)
def _integrate(
    counts: np.ndarray, fixed: np.ndarray, slope: np.ndarray, weight: np.ndarray
) -> tuple[float, float]:
    """ln of the integral over x of the likelihood relative to a perfect fit, and the best x."""
    low, high, x, gradient, bend = 0.0, 1.0, 0.5, 0.0, 0.0
    for _ in range(50):  # Newton's method within a shrinking bracket; ln L is concave
        gradient, bend = 0.0, 1e-12
        for i in range(len(counts)):
            inverse = 1 / (fixed[i] + x * slope[i])
            gradient += weight[i] * slope[i] * (counts[i] * inverse - 1)
            bend += weight[i] * counts[i] * (slope[i] * inverse) ** 2
        low, high = (x, high) if gradient > 0 else (low, x)
        if min(abs(gradient) / bend, high - low) ** 2 * bend < 1e-8:
            break
        x = x + gradient / bend if low < x + gradient / bend < high else (low + high) / 2
    reach = 5 / np.sqrt(bend + (gradient / 3) ** 2)
    low, high = max(x - reach, 0.0), min(x + reach, 1.0)
    terms = np.zeros(len(_NODES))
    for n in range(len(_NODES)):
        at = low + (high - low) * (1 + _NODES[n]) / 2
        for i in range(len(counts)):
            mean = fixed[i] + at * slope[i]
            log_ratio = counts[i] * np.log(mean / counts[i]) if counts[i] > 0 else 0.0
            terms[n] += weight[i] * (log_ratio + counts[i] - mean)
    top = terms.max()
    return top + np.log(np.sum(_WEIGHTS * np.exp(terms - top)) * (high - low) / 2), x
