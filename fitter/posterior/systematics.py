"""Systematic errors: how far a fit's medians move when it is made again with one setting changed.

docs/statistics.md gives the method.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from fitter.base.executor import Executor, in_order, one_thread
from fitter.inference.chain import Chain
from fitter.inference.diagnostics import Convergence
from fitter.inference.priors import Prior
from fitter.inference.refits import ROUGH, follow, shifts
from fitter.inference.settings import QUICK_EFFORT
from fitter.inference.target import Target
from fitter.posterior.problem import Problem
from fitter.posterior.scan import ProblemTarget
from forward_model.base.errors import InputError
from forward_model.base.folders import LIBRARIES
from forward_model.trajectories.inclinations import find_library

GAP_DEVIATION = 0.02
"""One standard deviation of a fixed `gap_center`."""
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
        reach = (
            np.log(np.maximum(ends, prior.bounds[0]) / median)
            if logarithmic
            else np.subtract(ends, median)
        )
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
        variant = type(problem)(model, problem.datasets, parameters, problem.run)
        if problem.joint:  # no median hangs on it, and it would read every inclination
            variant.joint_norm = problem.joint_norm
        return variant


@dataclass(frozen=True)
class _Fit:
    """`thetas[draw]` are worth `samples[parameter]`. The rest is in the sampler's coordinates."""

    thetas: np.ndarray
    samples: np.ndarray
    draws: np.ndarray
    rivals: np.ndarray

    @classmethod
    def of(cls, target: Target, chain: Chain, convergence: Convergence) -> Self:
        thetas = np.concatenate(chain.draws())
        with one_thread():
            draws = target.inverse(thetas[:: len(thetas) // _LOCATED + 1]).x
        rivals = target.by_priors(chain.optima[:, :-1]) * ~target.is_conditional
        return cls(thetas, convergence.samples, draws, rivals.clip(-3, 3))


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


def begin(
    problem: Problem, chain: Chain, convergence: Convergence, executor: Executor
) -> Callable[..., Systematics]:
    """Hands the refits to the workers. What it returns waits for them, and may take a progress."""
    wanted, left_out = changes(problem)
    fit = _Fit.of(target := ProblemTarget(problem), chain, convergence)
    if executor.size > 1:
        target.release()
    tasks = [(fit, change, index) for index, change in enumerate(wanted)]
    begun = executor.completed(_refit, problem, tasks)

    def measured(progress: Callable[[int, int], None] | None = None) -> Systematics:
        outcomes = list(in_order(begun, len(tasks), progress))
        refits = [outcome for outcome in outcomes if isinstance(outcome, Refit)]
        for change, outcome in zip(wanted, outcomes, strict=True):
            if all(refit.source != change.source for refit in refits):  # one side of a gap will do
                left_out.setdefault(change.source, f"with {change.words}, {outcome}")
        return Systematics(refits=refits + _between_inclinations(problem, fit), left_out=left_out)

    return measured


def _between_inclinations(problem: Problem, fit: _Fit) -> list[Refit]:
    """Near the spin axis the model's flux has an error at all energies, which `norm` takes up."""
    draws = problem.columns(fit.thetas)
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
        found = follow(ProblemTarget(variant), fit.draws, fit.rivals, rng, effort)
    except (InputError, FloatingPointError) as error:
        return f"the fit stops: {error}"
    finally:
        if change.settings:
            variant.model.library.release()
    if found is None:
        return "the posterior is zero all around the fit."
    return Refit(
        source=change.source,
        change=change.words,
        shifts=shifts(problem.priors, fit.thetas, fit.samples, found),
        effective_samples=round(found.effective, 1),
        calls=len(found.tried.x),
        rough=found.effective < ROUGH,
    )
