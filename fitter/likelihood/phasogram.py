"""Counts by phase above a threshold, on a flat background of unknown level."""

import math
from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from scipy.special import softmax, xlogy

from fitter.base.style import band_label
from fitter.data.options import HARMONICS, DataOptions
from fitter.data.records import Profile, Record
from fitter.likelihood.count_integrals import log_areas, phasogram_at, phasogram_integral
from fitter.likelihood.counts import counts_panel, poisson
from fitter.likelihood.measured import NUISANCE, Source
from fitter.likelihood.model_error import Correlations, perturbed
from fitter.likelihood.profiles import ByPhase, cell_starts, usable_bands
from fitter.likelihood.views import (
    Panel,
    Values,
)
from forward_model.base.errors import InputError
from forward_model.emission.radiation import band_response
from forward_model.observables.prediction import Prediction

UNKNOWN_EXPOSURE, EXPOSURE_SPREAD = 1e13, math.log(100)
"""The median in cm2 s, about 30 hours at 10,000 m2, and the standard deviation of its logarithm."""
_ERRORS = NUISANCE["profile_error"].quantile((np.arange(24) + 0.5) / 24)
_NARROWEST = 1e-3  # of the pulsed counts' prior


class Phasogram(ByPhase):
    """The pulsed counts are the model's flux times the `exposure`, or else a log-normal one.

    They have the flux's model error. That of the shape is a light curve's, and is integrated out.
    """

    kind = "phasogram"
    option_keys = ByPhase.option_keys | {"exposure", "harmonics"}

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
        self._starts = cell_starts(len(self.widths), options.harmonics)
        self._cells = np.add.reduceat([self.observed, self.widths], self._starts, 1)
        self._correlations = Correlations(self._cells[1], np.ones(1))
        self.prepare_errors()
        self.identity = (self.observed, self.edges, band, exposure or 0, acceptance or 0)
        self.identity += (options.harmonics,) * (options.harmonics != HARMONICS)

    def prepare_errors(self) -> None:
        self._field_error = float(self.numerical_error.of_grid(self.band[0]))
        of_noise = _mean_deviance(self._cells[1] * self.observed.sum()) - 1
        errors = np.hypot(_ERRORS, self._field_error)
        self._model_error = errors, of_noise, float(self._correlations.freedom[0])

    def _integral(self, prediction: Prediction, values: Values) -> tuple[Any, ...]:
        """ln L, the nodes and values of its integral, and the pulse's share in each bin."""
        flux = self._seen(prediction, self._response, self.edges, values)[0] * self.widths + 1e-100
        centre, shape = (
            math.log(flux.sum() * (self._exposure or UNKNOWN_EXPOSURE)),
            flux / flux.sum(),
        )
        unknown = _NARROWEST if self._exposure else EXPOSURE_SPREAD
        width = math.hypot(unknown, values[self._flux_error], self._field_error)
        return *phasogram_integral(centre, width, *self._data(shape)), shape

    def _data(self, shape: np.ndarray) -> tuple[Any, ...]:
        return *self._cells, np.add.reduceat(shape, self._starts), *self._model_error

    def _counts(
        self, prediction: Prediction, values: Values, share: float
    ) -> tuple[float, np.ndarray, np.ndarray]:
        """The pulsed counts at that `share` of their posterior, their shape, and all counts."""
        _, nodes, heights, shape = self._integral(prediction, values)
        below = np.r_[0, np.cumsum(softmax(log_areas(nodes, heights)[0]))]
        pulsed = math.exp(min(np.interp(share, below, nodes), 100))
        return pulsed, shape, pulsed * shape + max(self.observed.sum() - pulsed, 0) * self.widths

    def expected(self, prediction: Prediction, values: Values) -> np.ndarray:
        return self._counts(prediction, values, 0.5)[2]

    def pointwise(self, prediction: Prediction, values: Values) -> np.ndarray:
        return np.array([self._integral(prediction, values)[0]])

    def replicate(
        self, prediction: Prediction, values: Values, rng: np.random.Generator
    ) -> np.ndarray:
        pulsed, shape, means = self._counts(prediction, values, rng.random())
        chances = softmax(phasogram_at(math.log(pulsed + 1e-300), *self._data(shape)))
        size = pulsed * rng.choice(self._model_error[0], p=chances)
        drawn = np.repeat(self._correlations.draw(rng), np.diff(self._starts, append=len(shape)), 1)
        return poisson(perturbed(means[None], self.widths, size * drawn)[0], rng)

    def report_panels(
        self, prediction: Prediction, values: Values, predictive: np.ndarray
    ) -> list[Panel]:
        title, model = f"{self.name}, {band_label(self.band)}", self.expected(prediction, values)
        return [counts_panel("counts", title, self.edges, self.observed, model, predictive)]


def _mean_deviance(means: np.ndarray) -> float:
    """Of Poisson counts, summed over cells with these `means`. High ones give 1 a cell."""
    low, counts = np.minimum(means, 30)[:, None], np.arange(100)
    chances = softmax(counts * np.log(low) - np.cumsum(np.log(counts.clip(1))), 1)
    return float(np.sum(chances * 2 * (xlogy(counts, counts / low) - counts + low)))
