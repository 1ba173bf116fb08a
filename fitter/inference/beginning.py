"""What a chain needs before its first step: the search, and walkers drawn from what it found."""

from collections.abc import Callable

import numpy as np

from fitter.base.executor import Executor
from fitter.inference import ensemble, explorer
from fitter.inference.chain import Chain, Jumps
from fitter.inference.explorer import Exploration
from fitter.inference.guided import Guided
from fitter.inference.mixture import Mixture
from fitter.inference.open_cube import to_unit
from fitter.inference.resuming import fingerprint
from fitter.inference.scout import find_peaks
from fitter.inference.search import (
    Optimum,
    distinct,
    find_optima,
    has_many_parameters,
    polish,
    refuse_empty_search,
)
from fitter.posterior.problem import Problem

Progress = Callable[[str, int, int], None]
_USUAL_RACES, _LEAST_EFFORT = 8, 0.25
_FIRST_POWER, _ATTEMPTS = 0.25, 3
_MOST_MODES, _DEPTH = 12, 15.0


def begin(
    problem: Problem, executor: Executor, progress: Progress, earlier: Chain | None = None
) -> Chain:
    """An `earlier` chain, of another likelihood, gives its walkers.

    The search is made again even then, since the modes may have moved or changed places.
    """
    run, size, start = problem.run, len(problem.names), None
    shape = run.sampler.ensembles or 2, 0, run.sampler.walkers or 32
    if earlier:
        start = earlier.position[:, -1] if earlier.steps else earlier.start
        if start is None:  # it had taken no step
            start = np.empty((shape[0], 0, size))
    jumps, optima = search(problem, executor, progress, start)
    return Chain(
        fingerprint(problem),
        np.array([[*item.unit, item.log_target] for item in optima]),
        problem.periodic,
        np.empty((*shape, size)),
        np.empty(shape),
        sorted(problem.sources()),
        start,
        jumps,
    )


def search(
    problem: Problem, executor: Executor, progress: Progress, given: np.ndarray | None
) -> tuple[Jumps, list[Optimum]]:
    """The walkers are those `given[ensemble, walker]` that are allowed, and then new ones."""
    run, space, rng = problem.run, Guided(problem), np.random.default_rng((problem.run.seed, 2))
    own = [np.empty((0, space.size))] * (run.sampler.ensembles or 2)
    hints = _raced(problem, executor, progress)
    if given is not None and given.size:
        located = [space.locate(problem.from_unit(to_unit(x, problem.periodic))) for x in given]
        own = [points.guided[np.isfinite(points.log_ratio)] for points in located]
        if len(allowed := np.concatenate(own)):
            hints.append(Mixture.fit(allowed, 2, np.zeros(space.size, bool), rng))
    effort = _LEAST_EFFORT if run.quick else max(run.search.races / _USUAL_RACES, _LEAST_EFFORT)
    with Executor(1) as here:  # which keeps BLAS to one thread, and so the result the same
        ((found, rivals),) = here.map(_explore, space, [(rng, effort, hints, progress)])
    count = run.sampler.walkers or 32
    walkers = [np.r_[mine, _drawn(found, count, rng)][:count] for mine in own]
    best = found.points.thetas[np.argsort(-found.weights)[:_MOST_MODES]]
    units = problem.to_unit(np.r_[best, rivals])
    optima = distinct(problem, list(map(Optimum, units, problem.log_target(units).tolist())))
    return Jumps(found.proposal, found.proposal, np.array(walkers)[:, None]), optima


def _explore(
    space: Guided, rng: np.random.Generator, effort: float, hints: list[Mixture], progress: Progress
) -> tuple[Exploration, np.ndarray]:
    everywhere = space.problem.run.search.races > 0
    found, rivals = None, np.empty((0, space.size))
    if everywhere and (scouted := find_peaks(space, rng, effort)):
        peaks, rivals = scouted
        hints = [*hints, peaks, peaks]
    for attempt in range(_ATTEMPTS * bool(everywhere or hints)):
        found = explorer.explore(
            space,
            rng,
            effort,
            hints=hints,
            power=_FIRST_POWER if everywhere else 1.0,
            progress=lambda *at: progress("Searching", *at),
        )
        if found is None or (higher := _higher(space.problem, found)) is None:
            break
        shape = _survey(space.problem, higher, (space.problem.run.seed, 10, attempt), 60)
        hints = [found.proposal, shape, shape, shape.reshaped(width=2)]
    return found or refuse_empty_search(space.problem), rivals


def _higher(problem: Problem, found: Exploration) -> np.ndarray | None:
    """A far higher point, if a climb without the guides finds one: they may have hidden it."""
    levels = found.points.log_posterior + problem.log_slope(found.points.thetas)
    start, size = problem.to_unit(found.points.thetas[levels.argmax()]), len(problem.names)
    top = polish(problem, np.clip(start, 0, 1), 30 * size, step=0.01)
    return top.unit if top.log_target > levels.max() + 2 + size / 2 else None


def _drawn(found: Exploration, count: int, rng: np.random.Generator) -> np.ndarray:
    """Different points, as far as there are any, by their weights."""
    with np.errstate(divide="ignore"):
        keys = np.log(found.weights) + rng.gumbel(size=len(found.weights))
    chosen = np.argsort(-keys)[: min(count, np.count_nonzero(found.weights))]
    return found.points.guided[np.resize(chosen, count)]


def _raced(problem: Problem, executor: Executor, progress: Progress) -> list[Mixture]:
    """The modes around the run's own starts and, with many parameters, those that races find."""
    run, many = problem.run, has_many_parameters(problem)
    if not (run.search.starts or many and run.search.races):
        return []
    optima = find_optima(problem, executor, lambda *at: progress("Racing", *at), races=many)
    near = [item for item in optima if item.log_target > optima[0].log_target - _DEPTH]
    tasks = [
        (item.unit, (run.seed, 2, i), 100 if i < 2 and not run.quick else 40)
        for i, item in enumerate(near[: _MOST_MODES // (3 if run.quick else 1)])
    ]
    return executor.map(_survey, problem, tasks, lambda *at: progress("Surveying modes", *at))


def _survey(problem: Problem, unit: np.ndarray, seed: tuple[int, ...], steps: int) -> Mixture:
    space = Guided(problem)
    centre = space.locate(problem.from_unit(unit[None])).guided[0]
    return ensemble.survey(space, np.clip(centre, -3.7, 3.7), seed, steps)
