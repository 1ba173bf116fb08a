"""The samplers' coordinates for norm, phase_shift and the light curves' model error.

These would lie on thin, winding ridges. So their axes are the probits of approximate conditional
posteriors, which follow from the other parameters' prediction at no new transport. A poor
approximation costs time, and never changes the posterior.
"""

from collections.abc import Callable
from typing import Any, NoReturn

import numpy as np
from numba import njit
from scipy.ndimage import gaussian_filter1d
from scipy.special import expit, log_expit, logit

from fitter.inference.priors import Prior
from fitter.inference.target import Target
from fitter.likelihood.cutoffs import CutoffPowerLaws
from fitter.likelihood.dataset import Columns
from fitter.likelihood.flux_points import FluxPoints
from fitter.likelihood.light_curves import LightCurves
from fitter.posterior.batches import Observed, chunks
from fitter.posterior.problem import ANGLES, Problem

_TRIALS = 48  # values of the profile error
_WIDER = 0.65  # the logistic scale of norm's conditional, in standard deviations
_OF_DEPARTURE = 0.4  # what it adds to the error of ln(norm)
_MOVED = 0.02  # turns
_LATENT_EFFORT = 0.3  # each point is a hundred times as dear
_LEAST_NORM = 1e-15  # of the greatest, where its prior starts at 0
_FARTHEST = 8.0  # scales by which its centre may lie outside the prior


ByFlux = FluxPoints | CutoffPowerLaws


def spectrum_of(problem: Problem) -> ByFlux | None:
    """The data that tell most of norm."""
    some = [d for d in problem.batches.quick if isinstance(d, ByFlux) and d.norm_information]
    return max(some, key=lambda data: data.norm_information, default=None)


class Conditionals(Target):
    """`observe` may stand in for the model."""

    def __init__(
        self, problem: Problem, observe: Callable[[Columns], Observed] | None = None
    ) -> None:
        priors, physical = problem.priors, problem.model.defaults
        super().__init__(priors, problem.log_posteriors, angles=ANGLES, physical=physical)
        self.problem, self._observe = problem, observe or problem.common.batches.observe
        curves = [d for d in problem.batches.quick if isinstance(d, LightCurves | CutoffPowerLaws)]
        self._spectrum: Any = spectrum_of(problem)
        self._curves: Any = max(curves, key=lambda data: data.shift_information, default=None)
        self._steps: dict[str, Callable[..., tuple[np.ndarray, ...]]] = {}
        self._error = ""
        if self._spectrum and "norm" in priors:
            self._steps["norm"] = self._norm
        if self._curves and "phase_shift" in priors:
            self._steps["phase_shift"], error = self._shift, self._curves.parameter("profile_error")
            if problem.latent:  # the common law's misfit says little of it, so it is searched
                self.is_physical |= np.array(problem.names) == error
            elif isinstance(self._curves, LightCurves) and error in priors:
                self._steps[error], self._error = self._profile_error, error
        self.is_conditional = np.array([name in self._steps for name in priors])
        self.effort = _LATENT_EFFORT if problem.latent else 1.0

    def refuse(self) -> NoReturn:
        """With the model's own reason, if it has one."""
        self.problem.try_the_model()
        super().refuse()

    def _completed(
        self, shares: np.ndarray, thetas: np.ndarray, *, inverse: bool
    ) -> tuple[np.ndarray, np.ndarray]:
        problem = self.problem
        log_factor, log_ratio = np.empty(len(thetas)), np.zeros(len(thetas))
        for rows in chunks(thetas, np.arange(len(thetas))):
            values = problem.columns(thetas[rows])
            seen = self._observe(values)
            if self._error:  # which comes last, so the others must not know it
                values[self._error] = np.full(len(rows), self.priors[self._error].quantile(0.62))
            for name, conditional in self._steps.items():
                at = rows, problem.names.index(name)
                given = thetas[at] if inverse else None
                shares[at], values[name], log_density = conditional(seen, values, shares[at], given)
                thetas[at] = values[name]
                log_ratio[rows] += self.priors[name].log_density(values[name]) - log_density
            log_factor[rows] = problem.log_factors(seen, values)
        return log_factor + log_ratio, log_factor + self.priors.log_density(thetas)

    # Each step maps a `share` to its parameter or, if that is `given`, back.

    def _norm(
        self, seen: Observed, values: Columns, share: np.ndarray, given: np.ndarray | None
    ) -> tuple[np.ndarray, ...]:
        """A logistic distribution of ln(norm), cut to the prior: share, norm, ln(density)."""
        data, (least, most) = self._spectrum, self.priors["norm"].bounds
        bounds = least or _LEAST_NORM * most, most
        centre, error = data.likely_norms(seen.by_dataset[data.name], values)
        if self.problem.latent:
            error = np.hypot(error, _OF_DEPARTURE)
        scale, (low, high) = _WIDER * error, np.log(bounds)
        centre = np.clip(centre, low - _FARTHEST * scale, high + _FARTHEST * scale)
        first, last = expit((low - centre) / scale), expit((high - centre) / scale)
        if given is None:
            x = logit(first + share * (last - first))
            norm = np.clip(np.exp(centre + scale * x), *bounds)
        else:
            norm, x = given, (np.log(given) - centre) / scale
            share = (expit(x) - first) / (last - first)
        return share, norm, 2 * log_expit(x) - x - np.log(scale * (last - first) * norm)

    def _shift(
        self, seen: Observed, values: Columns, share: np.ndarray, given: np.ndarray | None
    ) -> tuple[np.ndarray, ...]:
        """The data's density round the turn, from its lowest place: share, shift, ln(density)."""
        data, prior = self._curves, self.priors["phase_shift"]
        density = data.likely_shifts(seen.by_dataset[data.name], values)
        if self.problem.latent:  # it moves the peaks, and walkers would stick in a steep tail
            density = np.sqrt(gaussian_filter1d(density, _MOVED * density.shape[1], mode="wrap"))
            density /= density.mean(1, keepdims=True)
        if prior.prior != "periodic":
            count = density.shape[1]
            below, part = np.divmod(_trials(prior, count) * count, 1)
            first, second = (density[:, (below.astype(int) + i) % count] for i in (0, 1))
            return _weighted(prior, first + part * (second - first), share, given)
        turn, low = share if given is None else given % 1, prior.bounds[0]
        share, turn, height = _round_the_turn(density, share, turn, given is not None)
        return share, low + (turn - low) % 1 if given is None else given, np.log(height)

    def _profile_error(
        self, seen: Observed, values: Columns, share: np.ndarray, given: np.ndarray | None
    ) -> tuple[np.ndarray, ...]:
        """A tempered likelihood, on a grid of the prior's quantiles: share, error, ln(density)."""
        data, prior = self._curves, self.priors[self._error]
        trials = _trials(prior, _TRIALS)
        levels = 0.6 * data.likely_errors(seen.by_dataset[data.name], values, trials)
        density = np.exp(np.maximum(levels - levels.max(1, keepdims=True), -50))
        return _weighted(prior, density, share, given)


def _trials(prior: Prior, count: int) -> np.ndarray:
    return prior.quantile((np.arange(count) + 0.5) / count)


def _weighted(
    prior: Prior, weights: np.ndarray, share: np.ndarray, given: np.ndarray | None
) -> tuple[np.ndarray, ...]:
    """A step for the `prior` times `weights[point, trial]`, which are at its `_trials`."""
    density, half = 0.99 * weights / weights.mean(1, keepdims=True) + 0.01, 0.5 / weights.shape[1]
    place = share if given is None else (prior.share(given) - half) % 1
    share, place, height = _round_the_turn(density.copy(), share, place, given is not None)
    value = prior.quantile((place + half) % 1) if given is None else given
    return share, value, np.log(height) + prior.log_density(value)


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
