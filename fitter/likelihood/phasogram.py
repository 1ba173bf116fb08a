"""Counts by phase above a threshold, on a flat background of unknown level."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy.special import softmax, xlogy

from fitter.base.notes import Notes
from fitter.likelihood.count_integrals import log_areas, phasogram_at, phasogram_integral
from fitter.likelihood.dataset import Values
from fitter.likelihood.measured import NUISANCE, Misfit
from fitter.likelihood.model_error import Correlations, perturbed
from fitter.likelihood.profiles import LEAST_H, Profiles, h_statistic, poisson
from fitter.run.options import HARMONICS
from forward_model.base.errors import InputError
from forward_model.emission.radiation import band_response
from forward_model.observables.prediction import Prediction

UNKNOWN_EXPOSURE, EXPOSURE_SPREAD = 1e13, math.log(100)
"""The median in cm2 s, about 30 hours at 10,000 m2, and the standard deviation of its logarithm."""
_ERRORS = NUISANCE["profile_error"].quantile((np.arange(24) + 0.5) / 24)
_NARROWEST = 1e-3  # of the pulsed counts' prior


@dataclass(kw_only=True, eq=False)
class Phasogram(Profiles):
    """One band. The pulsed counts are the model's flux times the `exposure`, or a log-normal one.

    They have the flux's model error. That of the shape is a light curve's, and is integrated out.
    """

    kind = "phasogram"

    def __post_init__(self) -> None:
        super().__post_init__()
        self.observed = self.counts[0]

    @classmethod
    def prepared(cls, found: list[Self], notes: Notes) -> list[Self]:
        kept, name = cls.usable(found, notes), found[0].name
        if any(data.variance is not None for data in kept):
            raise InputError(f"{name}: a phasogram holds plain counts, without weights or errors.")
        return [replace(d, name=name + f"_{n}" * (len(kept) > 1)) for n, d in enumerate(kept, 1)]

    @property
    def scales(self) -> tuple[str, ...]:
        return super().scales[: 2 if self.options.exposure else 1]

    @property
    def identity(self) -> tuple[Any, ...]:
        own = self.options
        harmonics = (own.harmonics,) * (own.harmonics != HARMONICS)
        return (
            self.observed,
            self.edges,
            self.band,
            own.exposure or 0,
            own.acceptance or 0,
            *harmonics,
        )

    @cached_property
    def _response(self) -> np.ndarray:
        """Whatever the acceptance's unit, an unknown exposure is that at its peak."""
        acceptance = self.options.acceptance
        peak = (
            max(area for _, area in acceptance) if acceptance and not self.options.exposure else 1
        )
        return band_response(self.band, acceptance)[None] / peak

    @cached_property
    def _cells(self) -> np.ndarray:
        """[counts | width, cell]"""
        return self.in_cells([self.observed, self.widths])

    @cached_property
    def _correlations(self) -> Correlations:
        return Correlations(self._cells[1], np.ones(1))

    @cached_property
    def _grid_error(self) -> float:
        return float(self.numerical_error.of_grid(self.band[0]))

    @cached_property
    def _model_error(self) -> tuple[np.ndarray, float, float]:
        """Its sizes, the deviance that noise alone gives, and its degrees of freedom."""
        of_noise = _mean_deviance(self._cells[1] * self.observed.sum()) - 1
        return np.hypot(_ERRORS, self._grid_error), of_noise, float(self._correlations.freedom[0])

    def _integral(self, prediction: Prediction, values: Values) -> tuple[Any, ...]:
        """ln L, the nodes and values of its integral, and the pulse's share in each bin."""
        flux = self.folded(prediction, self._response, self.edges, values)[0] * self.widths + 1e-100
        exposure, shape = self.options.exposure, flux / flux.sum()
        centre = math.log(flux.sum() * (exposure or UNKNOWN_EXPOSURE))
        unknown = _NARROWEST if exposure else EXPOSURE_SPREAD
        width = math.hypot(unknown, values[self.parameter("flux_error")], self._grid_error)
        return *phasogram_integral(centre, width, *self._data(shape)), shape

    def _data(self, shape: np.ndarray) -> tuple[Any, ...]:
        return *self._cells, self.in_cells(shape), *self._model_error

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

    def misfit(self, prediction: Prediction, values: Values) -> Misfit | None:
        """Of its cells, if it shows a pulse."""
        if h_statistic(self.counts, self.counts, self.edges) <= LEAST_H:
            return None
        (counts, widths), (pulsed, shape, _) = self._cells, self._counts(prediction, values, 0.5)
        background = np.mean(np.sort(counts / widths)[: len(counts) // 2]) * widths
        excess = max((counts - background).sum(), pulsed)
        left = np.abs(counts - self.in_cells(pulsed * shape) - (counts.sum() - pulsed) * widths)
        misplaced, noise = left.sum() / (2 * excess), np.sqrt(counts / (2 * np.pi)).sum() / excess
        band, leeway = (min(misplaced, 1), noise, excess), 1 + 1.5 / len(counts) ** 0.5  # 2 sigma
        return Misfit({"misplaced_by_band": [float(band[0])]}, bands=[band], leeway=leeway)

    def pointwise(self, prediction: Prediction, values: Values) -> np.ndarray:
        return np.array([self._integral(prediction, values)[0]])

    def replicate(
        self, prediction: Prediction, values: Values, rng: np.random.Generator
    ) -> np.ndarray:
        pulsed, shape, means = self._counts(prediction, values, rng.random())
        chances = softmax(phasogram_at(math.log(pulsed + 1e-300), *self._data(shape)))
        size = pulsed * rng.choice(self._model_error[0], p=chances)
        drawn = self.in_bins(self._correlations.draw(rng))
        return poisson(perturbed(means[None], self.widths, size * drawn)[0], rng)


def _mean_deviance(means: np.ndarray) -> float:
    """Of Poisson counts, summed over cells with these `means`. High ones give 1 a cell."""
    low, counts = np.minimum(means, 30)[:, None], np.arange(100)
    chances = softmax(counts * np.log(low) - np.cumsum(np.log(counts.clip(1))), 1)
    return float(np.sum(chances * 2 * (xlogy(counts, counts / low) - counts + low)))
