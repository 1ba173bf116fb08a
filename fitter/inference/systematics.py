"""Systematic errors: how far a fit's medians move when it is made again with one setting changed.

docs/systematics.md gives the method, and its check on simulated pulsars.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from fitter.base.executor import Executor
from fitter.inference.chain import Chain
from fitter.inference.convergence import Convergence, recentred
from fitter.inference.diagnostics import stored_places
from fitter.inference.following import SETTLED, follow
from fitter.inference.guided import Guided
from fitter.inference.mixture import Mixture, wrapped
from fitter.posterior.problem import Problem
from forward_model.base.errors import InputError
from forward_model.base.folders import LIBRARIES
from forward_model.trajectories.library import find_library

GAP_DEVIATION = 0.02
"""One standard deviation of a fixed `gap_center`."""
_QUICK_EFFORT = 0.4
_LOCATED = 64  # draws
_MOST_RIVALS, _APART = 10, 0.06  # in the angles' unit cube; other parameters count a quarter


@dataclass(frozen=True, kw_only=True)
class Refit:
    """The fit again with one setting changed, from so many `calls` of the model.

    `source` is "library", "thinning" or "gap". `shifts` are those of the medians, with their signs
    and less their noise. A `rough` refit has few effective samples.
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

    def parts(self, name: str) -> dict[str, float]:
        """For each source, the root mean square of a parameter's shifts."""
        shifts: dict[str, list[float]] = {}
        for refit in self.refits:
            shifts.setdefault(refit.source, []).append(refit.shifts[name])
        return {source: math.hypot(*each) / len(each) ** 0.5 for source, each in shifts.items()}

    def total(self, name: str) -> float | None:
        return math.hypot(*self.parts(name).values()) if self.refits else None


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
    """`unit[draw]` are worth `samples[parameter]`. The rest is in guided coordinates."""

    unit: np.ndarray
    samples: np.ndarray
    cover: Mixture
    rivals: np.ndarray


def changes(problem: Problem) -> tuple[list[Change], dict[str, str]]:
    """Those that apply to this problem, and why any source cannot be tried."""
    library, found, left_out = problem.model.library, [], {}
    if "gap_center" not in problem.names:
        centre: Any = problem.fixed.get("gap_center", problem.model.defaults["gap_center"])
        for moved in (round(centre + side * GAP_DEVIATION, 12) for side in (-1, 1)):
            found.append(Change("gap", f"gap_center = {moved:g}", {}, {"gap_center": moved}))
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
    with Executor(1) as here:  # which keeps BLAS to one thread, and so the result the same
        (fit,) = here.map(_as_fitted, problem, [(chain, convergence)])
    tasks = [(fit, change, index) for index, change in enumerate(wanted)]
    outcomes = executor.map(_refit, problem, tasks, progress)
    refits = [outcome for outcome in outcomes if isinstance(outcome, Refit)]
    for change, outcome in zip(wanted, outcomes, strict=True):
        if all(refit.source != change.source for refit in refits):  # one side of the gap will do
            left_out.setdefault(change.source, f"with {change.words}, {outcome}")
    return Systematics(refits=refits, left_out=left_out)


def _as_fitted(problem: Problem, chain: Chain, convergence: Convergence) -> _Fit:
    kept, space = chain.kept(), Guided(problem)
    unit = np.concatenate(kept[:, *stored_places(kept.shape)])
    if chain.jumps:
        cover = chain.jumps.proposal
    else:
        guided = space.locate(problem.from_unit(unit[::3])).guided
        cover = Mixture.fit(guided, 6, np.zeros(space.size, bool), np.random.default_rng(0))
    metric = np.where(space.is_angle, 1, 0.25 * (space.is_physical & ~space.is_guided))
    known, rivals = unit, np.empty((0, space.size))
    for optimum in chain.optima[:, :-1]:
        if np.max(metric * np.abs(wrapped(known - optimum, problem.periodic)), 1).min() > _APART:
            known, rivals = np.r_[known, [optimum]], np.r_[rivals, [optimum]]
    if len(rivals):
        rivals = np.clip(space.locate(problem.from_unit(rivals[:_MOST_RIVALS])).guided, -3, 3)
    return _Fit(unit, convergence.samples, cover, rivals)


def _refit(problem: Problem, fit: _Fit, change: Change, index: int) -> Refit | str:
    """Or why there is none. The fit itself is sound, so no fault of a variant may end it."""
    rng = np.random.default_rng((problem.run.seed, 11, index))
    effort = _QUICK_EFFORT if problem.run.quick else 1.0
    variant = problem
    try:
        variant = change.applied_to(problem)
        _ = variant.gap_mass  # which refuses a gap beyond the library's rings
        if change.settings:  # two libraries at once would take 150 MB more
            problem.model.library.release()
        space = Guided(variant)
        draws = space.locate(problem.from_unit(fit.unit[:: len(fit.unit) // _LOCATED + 1])).guided
        draws = draws[np.isfinite(draws).all(1)]
        found = follow(space, fit.cover, draws, fit.rivals, rng, effort) if len(draws) else None
    except (InputError, FloatingPointError) as error:
        return f"the fit stops: {error}"
    finally:
        if change.settings:
            variant.model.library.release()
    if found is None:
        return "the posterior is zero all around the fit."
    unit, shifts = problem.to_unit(found.thetas), {}
    for axis, (name, prior) in enumerate(problem.priors.items()):
        before, after, scale = fit.unit[:, axis], unit[:, axis], 1.0
        if problem.periodic[axis]:
            before, after = on_one_turn(before, after, found.weights)
            scale = np.ptp(prior.bounds)
        else:
            before, after = problem.from_unit(fit.unit)[:, axis], found.thetas[:, axis]
        worth = fit.samples[axis], found.effective
        shifts[name] = float(scale * shift(before, after, found.weights, worth))
    return Refit(
        source=change.source,
        change=change.words,
        shifts=shifts,
        effective_samples=round(found.effective, 1),
        calls=found.calls + len(draws),
        rough=found.effective < SETTLED,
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
