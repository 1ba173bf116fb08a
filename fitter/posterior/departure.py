"""The coefficients of `flexible-sheet`, integrated out by Laplace's method.

At each point of the other parameters, Levenberg and Marquardt's steps climb from the common law to
the best coefficients, for the light curves and the whole turn's flux points. The likelihood there,
times the part of the prior that those data leave, is the integral.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import reduce
from operator import add
from typing import Any, NamedTuple, cast

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg.lapack import dposv

from fitter.inference.priors import Prior
from fitter.likelihood.dataset import Columns, Dataset, Expansion, Values
from fitter.likelihood.flux_points import FluxPoints
from fitter.likelihood.light_curves import LightCurves, light_curves_in
from fitter.posterior.batches import Observed
from fitter.posterior.problem import Problem
from forward_model.acceleration.departure import COEFFICIENTS, WIDTH
from forward_model.acceleration.scenarios import SCENARIOS
from forward_model.base.errors import InputError
from forward_model.observables.emitter import Folded
from forward_model.observables.flexible_emitter import OF_COEFFICIENTS, FlexibleEmitter, Slopes
from forward_model.observables.model import Model

_MOST_STEPS, _SETTLED = 40, 0.02  # the second is the gain in ln L that a step must promise
_UNIT = np.eye(len(COEFFICIENTS))
Likelihood = Callable[[np.ndarray], Expansion]
_OWN = np.ix_(OF_COEFFICIENTS, OF_COEFFICIENTS)


class Summit(NamedTuple):
    """The best coefficients, in standard deviations of their prior, and the data's curvature."""

    place: np.ndarray
    curvature: np.ndarray

    @property
    def log_occam(self) -> float:
        """ln of the integral over the highest likelihood."""
        return -0.5 * (self.place @ self.place + np.linalg.slogdet(self.curvature + _UNIT)[1])


def climb(expanded: Likelihood, centre: np.ndarray | float = 0.0) -> Summit:
    """Under a standard normal prior about this `centre`."""
    place = np.zeros(len(_UNIT))
    here = expanded(place)
    damping = 0.2 * np.abs(here.gradient).max()
    for _ in range(_MOST_STEPS):
        pull = here.gradient + centre - place
        if pull @ dposv(here.curvature + _UNIT, pull)[1] < 2 * _SETTLED:
            break
        step = dposv(here.curvature + (1 + damping) * _UNIT, pull)[1]
        there, promised = expanded(place + step), 0.5 * step @ (pull + damping * step)
        gain = there.value - here.value - step @ (place - centre + step / 2)
        if gain > 0:
            place, here = place + step, there
        if gain > 0.6 * promised:
            damping /= 4
        elif not gain > 0.25 * promised:
            if promised < _SETTLED:
                break
            damping = max(4 * damping, 1.0)
    return Summit(place, here.curvature)


def draw(expanded: Likelihood, rng: np.random.Generator) -> np.ndarray:
    """By randomised maximum likelihood, with the noise taken to first order.

    The posterior is a curved ridge, which a normal distribution's draws would leave.
    """
    place, curvature = climb(expanded, rng.standard_normal(len(_UNIT)))
    sizes, axes = np.linalg.eigh(curvature)
    sizes = sizes.clip(0)
    return place + axes @ (np.sqrt(sizes) / (1 + sizes) * rng.standard_normal(len(sizes)))


class FlexibleProblem(Problem):
    """Its `common` problem, without a departure, guides the search and the sampler."""

    latent = COEFFICIENTS

    def __init__(
        self,
        model: Model,
        datasets: Sequence[Dataset],
        parameters: Mapping[str, Prior | float],
        *rest: Any,
    ) -> None:
        if given := [name for name in parameters if name in COEFFICIENTS]:
            raise InputError(f"{given[0]} is integrated out. Set departure_width instead.")
        super().__init__(model, datasets, parameters, *rest)
        if not any(isinstance(data, LightCurves) for data in self.batches.quick):
            raise InputError(
                "flexible-sheet learns its departure from light curves without an energy scale, "
                'and the run has none. Add some, or choose scenario = "current-sheet".'
            )
        usual = model.replace(scenario=SCENARIOS["current-sheet"])
        self._common = Problem(usual, datasets, parameters, self.run)

    @property
    def common(self) -> Problem:
        return self._common

    def _log_joint(self, thetas: np.ndarray) -> np.ndarray:
        return self.common._log_joint(thetas)  # noqa: SLF001  # the parent class's own

    def likelihood(self, values: Values) -> Likelihood:
        """Of the coefficients over `departure_width`, at these `values` of all else."""
        return self._expanded(self._slopes(values), values)

    def _slopes(self, values: Values) -> Slopes:
        return cast(FlexibleEmitter, self._fast.emitter).slopes(values, *self.batches.responses)

    def _expanded(self, slopes: Slopes, values: Values) -> Likelihood:
        batches, width = self.batches, _width(values)
        curves = {d: slopes.binning(d.cells.edges) for d in light_curves_in(batches.quick)}
        spectra = [data for data in batches.quick if isinstance(data, FluxPoints)]

        def expanded(place: np.ndarray) -> Expansion:
            profiles, means = slopes.at(width * place)
            parts = [d.gauss_newton(means[batches.places[d.name][1]], values) for d in spectra]
            for data, binning in curves.items():
                own = profiles[:, batches.places[data.name][1]]
                light = (binning @ own.reshape(len(own), -1)).reshape(-1, *own.shape[1:])
                parts.append(data.gauss_newton(light, values))
            value, gradient, curvature = (reduce(add, x) for x in zip(*parts, strict=True))
            return Expansion(value, width * gradient[OF_COEFFICIENTS], width**2 * curvature[_OWN])

        return expanded

    def log_factors(self, seen: Observed, values: Columns) -> np.ndarray:
        """`seen` is of the common law, and tells only where that is out of range."""
        out, ok = np.full(len(values["norm"]), -np.inf), seen.folded.ok
        values = {name: column[ok] for name, column in values.items()}
        folded, summits = Folded.zeros(ok.sum(), *map(len, self.batches.responses)), []
        for point, profiles, means in zip(
            _points(values), folded.profiles, folded.means, strict=True
        ):
            slopes = self._slopes(point)
            summits.append(climb(self._expanded(slopes, point)))
            slopes.folded(_width(point) * summits[-1].place, profiles, means)
        if summits:
            values |= _coefficients([summit.place for summit in summits], values)
            out[ok] = super().log_factors(self.batches.observe(values, folded), values)
            out[ok] += [summit.log_occam for summit in summits]
        return out

    def log_likelihood(self, theta: ArrayLike) -> float:
        """With the coefficients integrated out."""
        self.model.complete(self.common.physical(self.values(theta)))  # which checks the limits
        values = self.columns(np.array([theta], float))
        seen = self.common.batches.observe(values)
        of_prior = self.common.log_factors(seen, values) - self.common.log_likelihood(theta)
        return (self.log_factors(seen, values) - of_prior).item()

    def latent_draws(self, thetas: np.ndarray, rng: np.random.Generator) -> dict[str, np.ndarray]:
        values = self.columns(thetas)
        return _coefficients([draw(self.likelihood(x), rng) for x in _points(values)], values)

    def physical(self, values: Values) -> dict[str, float]:
        """Unless `values` have coefficients, the best for them are found."""
        if COEFFICIENTS[0] not in values:
            values = {**self._constant, **values}
            best = _width(values) * climb(self.likelihood(values)).place
            values |= dict(zip(COEFFICIENTS, best.tolist(), strict=True))
        return super().physical(values) | {name: values[name] for name in COEFFICIENTS}


def _width(values: Mapping[str, Any]) -> Any:
    return values.get("departure_width", WIDTH)


def _points(values: Columns) -> list[dict[str, float]]:
    return [
        dict(zip(values, row, strict=True)) for row in np.transpose([*values.values()]).tolist()
    ]


def _coefficients(places: list[np.ndarray], values: Columns) -> dict[str, np.ndarray]:
    return dict(zip(COEFFICIENTS, _width(values) * np.transpose(places), strict=True))
