"""Counts by phase above a threshold, on a flat background that is integrated out."""

import math
from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from scipy.special import expit, gammaln, softmax

from fitter.base.style import band_label
from fitter.data.options import DataOptions
from fitter.data.records import Profile, Record
from fitter.likelihood.count_integrals import log_areas, phasogram_at, phasogram_integral
from fitter.likelihood.counts import counts_panel, poisson
from fitter.likelihood.measured import Source
from fitter.likelihood.profiles import ByPhase, usable_bands
from fitter.likelihood.views import (
    Panel,
    Values,
)
from forward_model.base.errors import InputError
from forward_model.emission.radiation import band_response
from forward_model.observables.prediction import Prediction

UNKNOWN_EXPOSURE, EXPOSURE_SPREAD = 1e13, math.log(100)
"""The median in cm2 s, about 30 hours at 10,000 m2, and the standard deviation of its logarithm."""


class Phasogram(ByPhase):
    """The pulsed counts are the model's flux times the `exposure`, or else a log-normal one.

    Counts are negative binomial: Poisson, with the variance of a fractional error of the pulse.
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
        if acceptance and not exposure:  # whatever its unit, the exposure is that at its peak
            self._response /= max(area for _, area in acceptance)
        self._factorials = float(gammaln(self.observed + 1).sum())
        self.identity = (self.observed, self.edges, band, exposure or 0, acceptance or 0)

    def _terms(self, prediction: Prediction, values: Values) -> tuple[Any, ...]:
        """The arguments of the integral."""
        flux = self._seen(prediction, self._response, self.edges, values)[0] * self.widths + 1e-100
        total, error = flux.sum(), float(values[self._flux_error])
        log_pulsed = math.log(total * (self._exposure or UNKNOWN_EXPOSURE))
        spread = 0.0 if self._exposure else EXPOSURE_SPREAD
        return self.observed, self.widths, flux / total, error, log_pulsed, spread

    def _counts(
        self, prediction: Prediction, values: Values, rng: np.random.Generator | None
    ) -> tuple[np.ndarray, np.ndarray]:
        """The pulsed and the background counts: a draw given the data, or else their median."""
        terms = self._terms(prediction, values)
        _, nodes, heights = phasogram_integral(*terms)
        below = np.r_[0, np.cumsum(softmax(log_areas(nodes, heights)[0]))]
        logit = float(np.interp(rng.random() if rng else 0.5, below, nodes))
        _, level, width = phasogram_at(logit, *terms)
        total = math.exp(rng.normal(level, width) if rng else level)
        return total * expit(logit) * terms[2], total * expit(-logit) * self.widths

    def expected(self, prediction: Prediction, values: Values) -> np.ndarray:
        return np.add(*self._counts(prediction, values, None))

    def pointwise(self, prediction: Prediction, values: Values) -> np.ndarray:
        return np.array(
            [phasogram_integral(*self._terms(prediction, values))[0] - self._factorials]
        )

    def replicate(
        self, prediction: Prediction, values: Values, rng: np.random.Generator
    ) -> np.ndarray:
        pulsed, background = self._counts(prediction, values, rng)
        mean = pulsed + background
        dispersion = (values[self._flux_error] * pulsed / mean) ** 2 + 1e-20
        return poisson(rng.gamma(1 / dispersion, mean * dispersion), rng)

    def report_panels(
        self, prediction: Prediction, values: Values, predictive: np.ndarray
    ) -> list[Panel]:
        title, model = f"{self.name}, {band_label(self.band)}", self.expected(prediction, values)
        return [counts_panel("counts", title, self.edges, self.observed, model, predictive)]
