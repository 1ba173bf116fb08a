"""Systematic errors: how far a fit's medians move when it is made again with one setting changed.

docs/systematics.md gives the method, and its check on simulated pulsars.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import softmax

from fitter.base.executor import Executor, one_thread
from fitter.config.priors import Prior
from fitter.inference.chain import Chain
from fitter.inference.diagnostics import Convergence, stored_places
from fitter.inference.importance import Sample, adapt, fitted, tempered
from fitter.inference.mixture import Mixture
from fitter.inference.settings import QUICK_EFFORT
from fitter.inference.transforms import Space, Transform
from fitter.inference.unit_cube import recentred
from fitter.posterior.problem import Problem
from forward_model.base.errors import InputError
from forward_model.base.folders import LIBRARIES
from forward_model.trajectories.inclinations import find_library

GAP_DEVIATION = 0.02
"""One standard deviation of a fixed `gap_center`."""
_ROUGH = 15  # effective draws
_LOCATED = 200  # draws


@dataclass(frozen=True, kw_only=True)
class Refit:
    """The fit again with one setting changed, from so many `calls` of the model.

    `source` is "library", "thinning", "gap" or "constants"; or "inclinations", which only scales
    `norm` and so needs no call. `shifts` are those of the medians,
    with their signs and less their noise. A `rough` refit has few effective samples.
    """

    source: str
    change: str
    shifts: dict[str, float]
    effective_samples: float
    calls: int
    rough: bool


@dataclass(frozen=True, kw_only=True)
class Systematics:
    """`left_out` gives the reason for each source that applies, but could not be measured."""

    refits: list[Refit]
    left_out: dict[str, str]

    def parts(self, name: str, median: float | None = None) -> dict[str, float]:
        """For each source, the root mean square of a parameter's shifts.

        Given its `median`, they are those of its logarithm.
        """
        shifts: dict[str, list[float]] = {}
        for refit in self.refits:
            moved = refit.shifts[name]
            moved = math.log(max(1 + moved / median, 1e-9)) if median else moved
            shifts.setdefault(refit.source, []).append(moved)
        return {source: math.hypot(*each) / len(each) ** 0.5 for source, each in shifts.items()}

    def total(self, name: str) -> float | None:
        return math.hypot(*self.parts(name).values()) if self.refits else None

    def widened(
        self, name: str, prior: Prior, median: float, ends: tuple[float, float], deviations: float
    ) -> tuple[float, float]:
        """An interval, with so many `deviations` added in quadrature to each side.

        That is done in the logarithm if the prior is log-uniform, and within the prior's range.
        """
        logarithmic, sides = prior.prior == "log-uniform", np.array([-1, 1])
        error = math.hypot(*self.parts(name, median if logarithmic else None).values())
        reach = np.log(np.divide(ends, median)) if logarithmic else np.subtract(ends, median)
        reach = np.hypot(reach, deviations * error)
        if prior.prior == "periodic":
            found = median + sides * np.minimum(reach, np.ptp(prior.bounds) / 2)
        else:
            found = median * np.exp(sides * reach) if logarithmic else median + sides * reach
            found = found.clip(*prior.bounds)
        return min(float(found[0]), ends[0]), max(float(found[1]), ends[1])


@dataclass(frozen=True)
class Change:
    """Of the model's `settings`, or of `fixed` parameters."""

    source: str
    words: str
    settings: dict[str, Any]
    fixed: dict[str, float]

    def applied_to(self, problem: Problem) -> Problem:
        model = problem.model.replace(**self.settings) if self.settings else problem.model
        parameters: dict[str, Any] = {**problem.priors, **problem.fixed, **self.fixed}
        variant = Problem(model, problem.datasets, parameters, problem.run)
        if problem.joint:  # no median hangs on it, and it would read every inclination
            variant.joint_norm = problem.joint_norm
        return variant


@dataclass(frozen=True)
class _Fit:
    """`unit[draw]` are worth `samples[parameter]`. The rest is in the sampler's coordinates."""

    unit: np.ndarray
    samples: np.ndarray
    draws: np.ndarray
    rivals: np.ndarray


def changes(problem: Problem) -> tuple[list[Change], dict[str, str]]:
    """Those that apply to this problem, and why any source cannot be tried."""
    library, found, left_out = problem.model.library, [], {}
    if "gap_center" in problem.model.defaults.keys() - problem.names:
        centre: Any = problem.fixed.get("gap_center", problem.model.defaults["gap_center"])
        for moved in (round(centre + side * GAP_DEVIATION, 12) for side in (-1, 1)):
            found.append(Change("gap", f"gap_center = {moved:g}", {}, {"gap_center": moved}))
    given, constants = {*problem.names, *problem.fixed}, problem.model.emitter.other_constants
    if other := {name: value for name, value in constants.items() if name not in given}:
        found.append(Change("constants", "the constants of other pulsars", {}, other))
    if library.thinning > 1:
        found.append(Change("thinning", "no thinning", {"thinning": 1}, {}))
    others = [name for name in LIBRARIES if find_library(name) != library.paths[0].parent]
    if len(others) == 1:
        found.append(Change("library", f'the "{others[0]}" library', {"library": others[0]}, {}))
    else:
        left_out["library"] = (
            "a library of your own has no coarser twin. Solve one with a larger dx, and fit again "
            "on that."
        )
    return found, left_out


def measure(
    problem: Problem,
    chain: Chain,
    convergence: Convergence,
    executor: Executor,
    progress: Callable[[int, int], None] | None = None,
) -> Systematics:
    wanted, left_out = changes(problem)
    fit = _as_fitted(problem, chain, convergence)
    tasks = [(fit, change, index) for index, change in enumerate(wanted)]
    outcomes = executor.map(_refit, problem, tasks, progress)
    refits = [outcome for outcome in outcomes if isinstance(outcome, Refit)]
    for change, outcome in zip(wanted, outcomes, strict=True):
        if all(refit.source != change.source for refit in refits):  # one side of the gap will do
            left_out.setdefault(change.source, f"with {change.words}, {outcome}")
    return Systematics(refits=refits + _between_inclinations(problem, fit), left_out=left_out)


def _between_inclinations(problem: Problem, fit: _Fit) -> list[Refit]:
    """Near the spin axis the model's flux has an error at all energies, which `norm` takes up."""
    draws = problem.columns(problem.from_unit(fit.unit))
    error = np.sqrt(np.mean(problem.model.emitter.numerical_error.of_flux(draws["zeta"]) ** 2))
    if error < 0.01 or "norm" not in problem.names:
        return []
    moved = {"norm": float(np.median(draws["norm"]) * np.expm1(error))}
    return [
        Refit(
            source="inclinations",
            change=f"the flux's error between inclinations, {error:.0%}",
            shifts=dict.fromkeys(problem.names, 0.0) | moved,
            effective_samples=round(float(fit.samples.min()), 1),
            calls=0,
            rough=False,
        )
    ]


@one_thread()
def _as_fitted(problem: Problem, chain: Chain, convergence: Convergence) -> _Fit:
    kept, space = chain.kept(), Transform(problem)
    unit = np.concatenate(kept[:, *stored_places(kept.shape)])
    draws = space.inverse(problem.from_unit(unit[:: len(unit) // _LOCATED + 1])).x
    rivals = space.by_priors(problem.from_unit(chain.optima[:, :-1])) * ~space.is_conditional
    return _Fit(unit, convergence.samples, draws, rivals.clip(-3, 3))


def follow(
    space: Space,
    draws: np.ndarray,
    rivals: np.ndarray,
    rng: np.random.Generator,
    effort: float = 1.0,
) -> Sample | None:
    """A posterior that may have moved far from its old `draws`, or to one of its `rivals`."""
    old = fitted(draws, np.zeros(len(draws)), rng)
    own = np.sqrt(old.weights @ np.sum(old.roots**2, 2))
    parts = [(0.25, old), (0.25, Mixture(old.weights, old.means, 2.5 * old.roots))]
    parts += [(0.25, Mixture.around(old.means, np.minimum(np.maximum(4 * own, 0.2), 1)))]
    if len(rivals):
        wide = Mixture.around(rivals, np.clip(own, 0.1, 1))
        alike = 2 * old.roots[old.by_component(rivals).argmax(0)]
        parts += [(0.35, wide), (0.15, Mixture(wide.weights, rivals, alike))]
    return adapt(space, Mixture.blend(parts), rng, effort, refit=True)


def _refit(problem: Problem, fit: _Fit, change: Change, index: int) -> Refit | str:
    """Or why there is none. The fit itself is sound, so no fault of a variant may end it."""
    rng = np.random.default_rng((problem.run.seed, 11, index))
    effort = QUICK_EFFORT if problem.run.quick else 1.0
    variant = problem
    try:
        variant = change.applied_to(problem)
        _ = variant.gap_mass  # which refuses a gap beyond the library's rings
        if change.settings:  # two libraries at once would take 150 MB more
            problem.model.library.release()
        found = follow(Transform(variant), fit.draws, fit.rivals, rng, effort)
    except (InputError, FloatingPointError) as error:
        return f"the fit stops: {error}"
    finally:
        if change.settings:
            variant.model.library.release()
    if found is None:
        return "the posterior is zero all around the fit."
    thetas, shifts = found.points.thetas, {}
    unit, weights = problem.to_unit(thetas), softmax(tempered(found.log_weights, _ROUGH / 2))
    for axis, (name, prior) in enumerate(problem.priors.items()):
        before, after, scale = fit.unit[:, axis], unit[:, axis], 1.0
        if problem.periodic[axis]:
            before, after = on_one_turn(before, after, weights)
            scale = np.ptp(prior.bounds)
        else:
            before, after = problem.from_unit(fit.unit)[:, axis], thetas[:, axis]
        worth = fit.samples[axis], found.effective
        shifts[name] = float(scale * shift(before, after, weights, worth))
    return Refit(
        source=change.source,
        change=change.words,
        shifts=shifts,
        effective_samples=round(found.effective, 1),
        calls=len(found.tried.x),
        rough=found.effective < _ROUGH,
    )


def on_one_turn(
    before: np.ndarray, after: np.ndarray, weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Phases, both cut where `before` is sparsest, unless `after` has moved to that very place."""
    before = recentred(before[:, None], np.array([True]))[:, 0]
    middle, mean = (before.min() + before.max()) / 2, weights @ np.exp(2j * np.pi * after)
    if abs(mean) > 0.5:
        middle = np.median(before) + _turned(np.angle(mean) / (2 * np.pi) - np.median(before))
    return before, middle + _turned(after - middle)


def _turned(phase: Any) -> Any:
    return phase - np.rint(phase)


def shift(
    before: np.ndarray, after: np.ndarray, weights: np.ndarray, samples: tuple[float, float]
) -> float:
    """Of the median, with twice its noise taken off in quadrature. `samples` are effective ones.

    The noise is how far each median could lie towards the other, from the binomial error of its
    rank. So a median that hops between two modes of equal weight has not moved.
    """

    def medians(values: np.ndarray, weights: np.ndarray, samples: float) -> np.ndarray:
        order, doubt = np.argsort(values), min(samples**-0.5, 0.34)
        below = np.cumsum(weights[order]) / weights.sum()
        return values[order][np.searchsorted(below, [0.5 - doubt, 0.5, 0.5 + doubt])]

    old = medians(before, np.ones(len(before)), samples[0])
    new = medians(after, weights, samples[1])
    move = new[1] - old[1]
    side = 1 if move > 0 else -1
    noise = math.hypot(old[1 + side] - old[1], new[1 - side] - new[1])
    return side * math.sqrt(move**2 - noise**2) if abs(move) > noise else 0.0
