"""Find the posterior's optima: quasi-random scans, then races between local searches.

The surface is rugged and has far-apart modes. Each race starts covariance-adapting searches
from the best points of its own scan and drops the worst as it goes. Meanwhile norm and
phase_shift are solved for rather than searched, as they cost no new transport. With many
parameters, a race starts from the bottoms of `descent`, and the best of all races run a final.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NoReturn

import numpy as np
from scipy import optimize
from scipy.special import ndtr

from fitter.base.executor import Executor
from fitter.inference.descent import bottoms
from fitter.inference.evolution import Evolution
from fitter.inference.guided import Guided
from fitter.inference.scout import stratified
from fitter.posterior.problem import Problem
from forward_model.base.errors import InputError

_SCAN = 512
_HEATS = ((8, 10), (4, 15), (2, 30))  # searches kept, generations for each eight dimensions
_DESCENTS = ((24, 3), (10, 5), (5, 15))  # places kept, and their steps
_FINALISTS, _FINAL = 4, 100  # and their generations for each eight dimensions
_FEW = 8  # the model's parameters up to which a scan finds the modes
_DISTINCT = 0.03
_RIVALS, _WITHIN_REACH = 12, 60.0


@dataclass(frozen=True)
class Optimum:
    unit: np.ndarray
    log_target: float


class Aligned:
    """The posterior over all parameters but norm and phase_shift, which follow from the rest."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self._guided = problem, Guided(problem)
        self.searched = ~self._guided.is_guided

    def __call__(self, searched: np.ndarray) -> Optimum:
        return self.many(searched[None])[0]

    def many(self, searched: np.ndarray) -> list[Optimum]:
        """Each point takes the medians of the guides."""
        problem, unit = self.problem, np.full((len(searched), len(self.searched)), 0.5)
        unit[:, self.searched] = searched
        guided = self._guided.unguided(problem.from_unit(unit))
        placed = self._guided.place(np.where(self.searched, guided, 0.0))
        units = np.clip(problem.to_unit(placed.thetas), 0, 1)
        scores = placed.log_posterior + problem.log_slope(placed.thetas)
        return [Optimum(*pair) for pair in zip(units, scores.tolist(), strict=True)]


def has_many_parameters(problem: Problem) -> bool:
    return sum(name in problem.model.defaults for name in problem.names) > _FEW


def separation(problem: Problem, first: np.ndarray, second: np.ndarray) -> float:
    """The greatest difference in a model parameter, in the unit cube."""
    gap = np.abs(first - second)
    gap = np.where(problem.periodic, np.abs(gap - np.rint(gap)), gap)
    return float(gap[[name in problem.model.defaults for name in problem.names]].max(initial=0))


def distinct(problem: Problem, optima: list[Optimum], apart: float = _DISTINCT) -> list[Optimum]:
    """The best of each group of neighbours, best first."""
    kept: list[Optimum] = []
    for optimum in sorted(optima, key=lambda item: -item.log_target):
        alone = all(separation(problem, optimum.unit, other.unit) > apart for other in kept)
        if alone and np.isfinite(optimum.log_target):
            kept.append(optimum)
    return kept


def polish(
    problem: Problem,
    start: np.ndarray,
    calls: int,
    free: np.ndarray | None = None,
    step: float = 0.004,
) -> Optimum:
    """scipy's Nelder-Mead in the parameters marked `free`, by default all."""
    free = np.ones(len(start), bool) if free is None else free
    unit = start.copy()

    def cost(x: np.ndarray) -> float:
        unit[free] = x
        return min(-problem.log_target(unit[None])[0], 1e300)

    if free.any():
        steps = np.diag(np.where(start[free] > 0.5, -step, step))
        simplex = np.vstack([start[free], start[free] + steps])
        options = {"maxfev": calls, "initial_simplex": simplex, "adaptive": free.sum() > 2}
        options |= {"xatol": 1e-4, "fatol": 0.005}
        unit[free] = optimize.minimize(cost, start[free], method="Nelder-Mead", options=options).x
    return Optimum(np.where(problem.periodic, unit % 1, unit), problem.log_target(unit[None])[0])


def race(problem: Problem, seed: tuple[int, ...], start: dict[str, float] | None) -> list[Optimum]:
    """One race, or with `start` one local search from there."""
    rng, aligned = np.random.default_rng(seed), Aligned(problem)
    size = int(aligned.searched.sum())
    shares = ndtr(stratified(1 if start else _SCAN, len(problem.names), rng))
    for i, name in enumerate(problem.names):
        if name not in problem.model.defaults or start:  # begin with a generous model error
            shares[:, i] = 0.7 if name.endswith("_error") else 0.5
    theta = problem.quantiles(shares)
    for name, value in (start or {}).items():
        if prior := problem.priors.get(name):
            inside = value if prior.prior == "periodic" else np.clip(value, *prior.bounds)
            theta[:, problem.names.index(name)] = inside
    scan = aligned.many(np.clip(problem.to_unit(theta), 0, 1)[:, aligned.searched])
    leaders = distinct(problem, scan, 0.12)[: _HEATS[0][0]]
    spread = 0.005 if start else 0.06
    if not start and has_many_parameters(problem):
        if low := bottoms(problem, np.array([item.unit for item in scan]), _DESCENTS):
            found = aligned.many(np.array([place.unit for place in low])[:, aligned.searched])
            leaders, spread = distinct(problem, found) + leaders[:1], 0.03
    if size:
        runners = [(Evolution(o.unit[aligned.searched], spread, rng), o) for o in leaders]
        for kept, generations in _HEATS:
            runners = sorted(runners, key=lambda pair: -pair[1].log_target)[:kept]
            count = round(generations * max(size / 8, 0.5))
            runners = [_evolve(aligned, *runner, count) for runner in runners]
        leaders = [best for _, best in runners]
    return [polish(problem, leader.unit, 25 * len(problem.names)) for leader in leaders]


def final(problem: Problem, seed: tuple[int, ...], leader: Optimum) -> Optimum:
    """A long climb: a race leaves its winner partway along a curved ridge.

    On precise data the guides' medians miss the ridge's crest, and their errors can hold an
    evolution back. So the climb ends with a long polish, which has no guides.
    """
    aligned, rng = Aligned(problem), np.random.default_rng(seed)
    evolution = Evolution(leader.unit[aligned.searched], 0.02, rng)
    best = _evolve(aligned, evolution, leader, round(_FINAL * aligned.searched.sum() / 8))[1]
    return polish(problem, best.unit, 100 * len(problem.names), step=0.01)


def _evolve(
    aligned: Aligned, evolution: Evolution, best: Optimum, generations: int
) -> tuple[Evolution, Optimum]:
    for _ in range(generations):
        trials = evolution.ask()
        folded = np.abs((trials + 1) % 2 - 1)  # reflected at the cube's faces
        scored = aligned.many(folded)
        evolution.tell(trials, np.array([-item.log_target for item in scored]))
        best = max([best, *scored], key=lambda item: item.log_target)
    return evolution, best


def other_geometries(problem: Problem, seed: tuple[int, ...], best: Optimum) -> list[Optimum]:
    """Scan alpha and zeta with the rest as at `best`, and climb from the highest places.

    A race keeps only its winners, but a faint pulsar has many geometries of like weight.
    """
    rng, aligned = np.random.default_rng(seed), Aligned(problem)
    angles = [i for i, name in enumerate(problem.names) if name in ("alpha", "zeta")]
    if not angles:
        return []
    shares, units = np.full((_SCAN, len(best.unit)), 0.5), np.tile(best.unit, (_SCAN, 1))
    shares[:, angles] = ndtr(stratified(_SCAN, len(angles), rng))
    units[:, angles] = problem.to_unit(problem.quantiles(shares))[:, angles]
    scan = aligned.many(units[:, aligned.searched])
    leaders = distinct(problem, [best, *scan], 0.09)[1:_RIVALS]
    return [
        _evolve(aligned, Evolution(leader.unit[aligned.searched], 0.03, rng), leader, 7)[1]
        for leader in leaders
        if leader.log_target > best.log_target - _WITHIN_REACH
    ]


def refuse_empty_search(problem: Problem) -> NoReturn:
    """With the model's own reason, if it has one."""
    problem.predict(problem.values(problem.sample_own_priors(1, np.random.default_rng(0))[0]))
    raise InputError("The search found no allowed point. Raise search.races, or check the priors.")


def find_optima(
    problem: Problem,
    executor: Executor,
    progress: Callable[[int, int], None] | None = None,
    *,
    races: bool = True,
) -> list[Optimum]:
    """The distinct optima of the run's starting points and, if wanted, its races; best first."""
    run = problem.run
    count = races * (min(run.search.races, 2) if run.quick else run.search.races)
    starts = [*run.search.starts, *[None] * count]
    tasks = [((run.seed, 1, index), start) for index, start in enumerate(starts)]
    found = executor.map(race, problem, tasks, progress)
    optima = distinct(problem, [optimum for some in found for optimum in some])
    if not optima:
        refuse_empty_search(problem)
    if count and has_many_parameters(problem) and not run.quick:
        finalists = enumerate(distinct(problem, optima, 0.12)[:_FINALISTS])
        finals = [((run.seed, 11, i), leader) for i, leader in finalists]
        optima = distinct(problem, optima + executor.map(final, problem, finals, progress))
    if count:  # one scan for every four races, each from another of the best optima
        scans = [((run.seed, 7, i), best) for i, best in enumerate(optima[: (count + 3) // 4])]
        found = executor.map(other_geometries, problem, scans)
        optima = distinct(problem, optima + [optimum for some in found for optimum in some])
    return optima
