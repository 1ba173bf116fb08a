"""The samplers' coordinates.

Each axis is the probit of a parameter's prior, which is then a standard normal.
norm, phase_shift and the light curves' model error would lie on thin, winding ridges there. So
their axes are the probits of approximate conditional posteriors, which follow from the other
parameters' prediction at no new transport. A poor approximation costs time, and never changes the
posterior.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, Protocol

import numpy as np
from numba import njit
from scipy.special import expit, log_expit, logit, ndtr, ndtri

from fitter.inference.unit_cube import EDGE
from fitter.likelihood.dataset import Dataset
from fitter.likelihood.views import Columns
from fitter.posterior.batches import CHUNK, Seen
from fitter.posterior.problem import Problem

_TRIALS = 48  # values of the profile error
_WIDER = 0.65  # the logistic scale of norm's conditional, in standard deviations
_FARTHEST = 8.0  # scales by which its centre may lie outside the prior


@dataclass(frozen=True)
class Points:
    """Points as coordinates `x[point, axis]` and as parameters `thetas`.

    `log_ratio` is ln of the posterior's density in those coordinates over the standard normal's,
    so that its exponential's mean over standard normal draws is the evidence.
    """

    x: np.ndarray
    thetas: np.ndarray
    log_ratio: np.ndarray
    log_posterior: np.ndarray

    def __getitem__(self, index: np.ndarray) -> "Points":
        return Points(*(part[index] for part in vars(self).values()))

    @classmethod
    def joined(cls, some: Sequence["Points"]) -> "Points":
        return cls(*map(np.concatenate, zip(*(vars(each).values() for each in some), strict=True)))

    @property
    def log_density(self) -> np.ndarray:
        """Of the posterior in these coordinates, times the evidence."""
        return self.log_ratio - 0.5 * np.sum(self.x**2 + np.log(2 * np.pi), -1)


class Space(Protocol):
    """Each array marks some of the axes. `is_physical` are the model's own parameters."""

    size: int
    is_angle: np.ndarray
    is_physical: np.ndarray
    is_conditional: np.ndarray

    def forward(self, x: np.ndarray) -> Points: ...


class Transform:
    """`observe` may stand in for the model."""

    def __init__(self, problem: Problem, observe: Callable[[Columns], Seen] | None = None) -> None:
        self._observe = observe or problem.batches.observe
        self.problem, self.size = problem, len(problem.names)
        priors, quick = problem.priors, problem.batches.quick
        self._given: dict[str, Dataset] = {}
        if "norm" in priors and priors["norm"].bounds[0] > 0:
            if some := [data for data in quick if data.norm_information]:
                self._given["norm"] = max(some, key=lambda data: data.norm_information)
        if "phase_shift" in priors and priors["phase_shift"].prior == "periodic":
            if some := [data for data in quick if data.shift_information]:
                self._given["phase_shift"] = max(some, key=lambda data: data.shift_information)
        self._error = (
            self._given["phase_shift"].error_parameter if "phase_shift" in self._given else ""
        )
        if self._error in priors:
            self._given[self._error] = self._given["phase_shift"]
        self.is_angle = np.isin(problem.names, ["alpha", "zeta"])
        self.is_physical = np.isin(problem.names, list(problem.model.defaults))
        self.is_conditional = np.array([name in self._given for name in problem.names])

    def forward(self, x: np.ndarray) -> Points:
        shares = np.clip(ndtr(x), EDGE, 1 - EDGE)
        thetas = self.problem.quantiles(shares)
        return Points(x, thetas, *self._completed(shares, thetas, inverse=False))

    def inverse(self, thetas: np.ndarray) -> Points:
        """The inverse of `forward`, for parameters within their priors."""
        shares = ndtr(self.by_priors(thetas))
        scores = self._completed(shares, thetas, inverse=True)
        return Points(ndtri(np.clip(shares, EDGE, 1 - EDGE)), thetas, *scores)

    def by_priors(self, thetas: np.ndarray) -> np.ndarray:
        """The coordinates as if no axis were conditional, which needs no prediction."""
        priors = zip(self.problem.priors.values(), thetas.T, strict=True)
        shares = np.transpose([prior.share(column) for prior, column in priors])
        return ndtri(np.clip(shares, EDGE, 1 - EDGE))

    def _completed(
        self, shares: np.ndarray, thetas: np.ndarray, *, inverse: bool
    ) -> tuple[np.ndarray, np.ndarray]:
        """Fill in the conditional axes of `thetas` or of `shares`; give ratio and posterior."""
        problem = self.problem
        log_like, log_ratio = np.empty(len(thetas)), np.zeros(len(thetas))
        # Neighbours in the first parameter, which is alpha if fitted, read the same tables.
        order = np.argsort(thetas[:, 0], kind="stable")
        for start in range(0, len(thetas), CHUNK):
            rows = order[start : start + CHUNK]
            values = problem.columns(thetas[rows])
            seen = self._observe(values)
            steps: dict[str, Callable[..., Any]] = {"norm": self._norm, "phase_shift": self._shift}
            if self._error in self._given:  # which comes last, so the others must not know it
                steps[self._error] = partial(self._profile_error, values[self._error])
                values[self._error] = np.full(len(rows), self._usual_error)
            for name, conditional in steps.items():
                if name in self._given:
                    axis = problem.names.index(name)
                    share, values[name], log_conditional = conditional(
                        seen, values, shares[rows, axis], inverse
                    )
                    shares[rows, axis], thetas[rows, axis] = share, values[name]
                    log_ratio[rows] += (
                        problem.priors[name].log_densities(values[name]) - log_conditional
                    )
            log_like[rows] = problem.batches.log_likelihoods(seen, values)
            log_like[rows] += problem.log_joint_priors(seen, values)
        return log_like + log_ratio - np.log(problem.gap_mass), log_like + problem.log_priors(
            thetas
        )

    def _norm(
        self, seen: Seen, values: dict[str, np.ndarray], share: np.ndarray, inverse: bool
    ) -> tuple[np.ndarray, ...]:
        """A logistic distribution of ln(norm), cut to the prior: share, norm, ln(density)."""
        data, bounds = self._given["norm"], self.problem.priors["norm"].bounds
        centre, error = data.likely_norms(seen.by_dataset[data.name], values)
        scale, (low, high) = _WIDER * error, np.log(bounds)
        centre = np.clip(centre, low - _FARTHEST * scale, high + _FARTHEST * scale)
        first, last = expit((low - centre) / scale), expit((high - centre) / scale)
        if inverse:
            norm, x = values["norm"], (np.log(values["norm"]) - centre) / scale
            share = (expit(x) - first) / (last - first)
        else:
            x = logit(first + share * (last - first))
            norm = np.clip(np.exp(centre + scale * x), *bounds)
        return share, norm, 2 * log_expit(x) - x - np.log(scale * (last - first) * norm)

    def _shift(
        self, seen: Seen, values: dict[str, np.ndarray], share: np.ndarray, inverse: bool
    ) -> tuple[np.ndarray, ...]:
        """The data's density round the turn, from its lowest place: share, shift, ln(density)."""
        data, low = self._given["phase_shift"], self.problem.priors["phase_shift"].bounds[0]
        density = data.likely_shifts(seen.by_dataset[data.name], values)
        share, turn, height = _round_the_turn(density, share, values["phase_shift"] % 1, inverse)
        return share, values["phase_shift"] if inverse else low + (turn - low) % 1, np.log(height)

    @cached_property
    def _usual_error(self) -> float:
        return float(self.problem.priors[self._error].quantile(0.62))

    def _profile_error(
        self,
        given: np.ndarray,
        seen: Seen,
        values: dict[str, np.ndarray],
        share: np.ndarray,
        inverse: bool,
    ) -> tuple[np.ndarray, ...]:
        """A tempered likelihood, on a grid of the prior's quantiles: share, error, ln(density)."""
        data, prior = self._given[self._error], self.problem.priors[self._error]
        trials = prior.quantile((np.arange(_TRIALS) + 0.5) / _TRIALS)
        levels = 0.6 * data.likely_errors(seen.by_dataset[data.name], values, trials)
        density = np.exp(np.maximum(levels - levels.max(1, keepdims=True), -50))
        density = 0.99 * density / density.mean(1, keepdims=True) + 0.01
        place = (prior.share(given) - 0.5 / _TRIALS) % 1 if inverse else share
        share, place, height = _round_the_turn(density, share, place, inverse)
        error = given if inverse else prior.quantile((place + 0.5 / _TRIALS) % 1)
        return share, error, np.log(height) + prior.log_densities(error)


@njit(cache=True)
def _round_the_turn(
    density: np.ndarray, share: np.ndarray, turn: np.ndarray, inverse: bool
) -> np.ndarray:
    """[share | turn | density, point], where `density[point]` is joined by straight lines."""
    count, out = density.shape[1], np.empty((3, len(density)))
    for point in range(len(density)):
        first, at, below = density[point].argmin(), 0, 0.0
        row, place = np.roll(density[point], -first), (turn[point] * count - first) % count
        while at < count - 1:
            area = (row[at] + row[at + 1]) / 2
            if place < at + 1 if inverse else share[point] * count < below + area:
                break
            at, below = at + 1, below + area
        slope = row[(at + 1) % count] - row[at]
        if inverse:
            part = place - at
        else:
            left = share[point] * count - below
            part = 2 * left / (row[at] + np.sqrt(max(row[at] ** 2 + 2 * slope * left, 0.0)))
        out[0, point] = (below + part * (row[at] + slope * part / 2)) / count
        out[1, point], out[2, point] = (first + at + part) / count, row[at] + slope * part
    return out
