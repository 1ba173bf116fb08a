"""Run independent ensembles until they agree.

Work is cut into stretches, each seeded by (seed, ensemble, step), so a chain is the same
however it was interrupted or shared out.
"""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from fitter.base.executor import Executor
from fitter.inference import ensemble
from fitter.inference.chain import LEAST_BURN_IN, Chain
from fitter.inference.convergence import LEAST_TIMES, Convergence
from fitter.inference.mixture import Mixture
from fitter.inference.resuming import fingerprint
from fitter.inference.search import find_optima
from fitter.posterior.problem import Problem

Progress = Callable[[str, int, int], None]
STRETCH = 100
QUICK_STEPS = 200
_MOST_MODES, _DEPTH = 12, 15.0
_ADAPTATIONS = (100, 200, 400, 800, 1600, 3200, 6400, 12_800, 25_600)


def sample(
    problem: Problem,
    executor: Executor,
    checkpoint: Path | None = None,
    progress: Progress = lambda stage, done, total: None,
    chain: Chain | None = None,
) -> tuple[Chain, Convergence]:
    """Go on with `chain` or begin one, and keep `checkpoint` up to date."""
    run, chain = problem.run, chain or begin(problem, executor, progress)
    if checkpoint and not chain.steps:
        chain.save(checkpoint)
    limit = min(run.sampler.max_steps, QUICK_STEPS) if run.quick else run.sampler.max_steps
    expected = min(1000, limit)
    while chain.steps < limit:
        if _is_judged(chain.steps):
            state = Convergence.of(
                chain.kept(), problem.periodic, whole=False, from_unit=problem.from_unit
            )
            if not state.faults(problem.names):
                break
            expected = max(int(LEAST_TIMES * state.time.max() / 0.75), chain.steps + STRETCH)
        progress("Sampling", chain.steps, min(expected, limit))
        adapts = chain.steps in _ADAPTATIONS
        tasks = [
            (
                index,
                chain.steps,
                history[-(chain.steps // 2 if adapts else 1) :],
                density[-20:],
                proposal,
                chain.modes,
                None if chain.start is None else chain.start[index],
            )
            for index, (history, density, proposal) in enumerate(
                zip(chain.position, chain.log_open, chain.proposals, strict=True)
            )
        ]
        done = executor.map(_stretch, problem, tasks)
        chain.proposals = [proposal for proposal, _ in done]
        for key in ("position", "log_open"):
            new = np.array([getattr(steps, key) for _, steps in done], getattr(chain, key).dtype)
            setattr(chain, key, np.concatenate([getattr(chain, key), new], 1))
        if checkpoint:
            chain.save(checkpoint)
    progress("Sampling", chain.steps, chain.steps)
    return chain, Convergence.of(chain.kept(), problem.periodic, from_unit=problem.from_unit)


def _is_judged(steps: int) -> bool:
    """Less often as the chain grows, since each judgement reads all of it."""
    return steps >= 2 * LEAST_BURN_IN and steps // STRETCH % (1 + steps // 1500) == 0


def begin(
    problem: Problem, executor: Executor, progress: Progress, earlier: Chain | None = None
) -> Chain:
    """Search, and survey the modes. An `earlier` chain, of another likelihood, gives its walkers.

    The search is made again even then, since the modes may have moved or changed places.
    """
    run, size, start, hints = problem.run, len(problem.names), None, []
    if earlier:
        start = earlier.position[:, -1] if earlier.steps else earlier.start
        if start is None:  # it had taken no step
            start = np.empty((len(earlier.position), 0, size))
        hints = [problem.values(theta) for theta in problem.from_unit(earlier.optima[:2, :-1])]
    optima = find_optima(problem, executor, lambda *at: progress("Searching", *at), hints)
    near = [item for item in optima if item.log_target > optima[0].log_target - _DEPTH]
    tasks = [
        (item.unit, (run.seed, 2, i), 100 if i < 2 and not run.quick else 40)
        for i, item in enumerate(near[: _MOST_MODES // (3 if run.quick else 1)])
    ]
    shapes, masses = zip(
        *executor.map(
            ensemble.survey, problem, tasks, lambda *at: progress("Surveying modes", *at)
        ),
        strict=True,
    )
    # Flattened, so that light modes are tried often enough to be weighed.
    shares = np.exp((np.array(masses) - max(masses)) / 3) + 0.02
    modes = Mixture.blend(list(zip(shares, shapes, strict=True)))
    count = run.sampler.ensembles or 2
    return Chain(
        fingerprint(problem),
        np.array([[*item.unit, item.log_target] for item in optima]),
        modes,
        [modes] * count,
        np.empty((count, 0, run.sampler.walkers or 32, size)),
        np.empty((count, 0, run.sampler.walkers or 32)),
        sorted(problem.sources()),
        start,
    )


def _stretch(
    problem: Problem,
    index: int,
    step: int,
    history: np.ndarray,
    density: np.ndarray,
    proposal: Mixture,
    modes: Mixture,
    given: np.ndarray | None,
) -> tuple[Mixture, ensemble.Steps]:
    seed = (problem.run.seed, 3, index, step)
    rng, walkers = np.random.default_rng(seed), history.shape[1]
    if step == 0:
        start = _start(problem, modes, walkers, rng, given)
    else:
        start = history[-1].copy()
        if step < LEAST_BURN_IN:  # walkers left far down a side valley join the others
            level = density.mean(0)
            lost = level < np.median(level) - 10 - len(problem.names)
            start[lost] = start[rng.choice(np.flatnonzero(~lost), lost.sum())]
            history = history[:, ~lost]
    if step in _ADAPTATIONS:
        learnt = Mixture.fit_chain(history, problem.periodic, rng)
        wider = Mixture(learnt.weights, learnt.means, 1.5 * learnt.roots, learnt.periodic)
        outskirts = _outskirts(history, learnt, rng)
        proposal = Mixture.blend([(0.6, learnt), (0.08, wider), (0.2, outskirts), (0.12, modes)])
    return proposal, ensemble.advance(problem, start, STRETCH, proposal, seed)


def _outskirts(history: np.ndarray, learnt: Mixture, rng: np.random.Generator) -> Mixture:
    """A mixture for the places that `learnt` covers worst: light modes, and long tails.

    A walker stays wherever the proposal is thinner than the posterior, so those places would set
    the autocorrelation time.
    """
    points = history[:: max(history[..., 0].size // 20_000, 1)].reshape(-1, history.shape[-1])
    count = max(len(points) // 20, 10 * points.shape[1])
    rare = Mixture.fit(
        points[np.argsort(learnt.log_density(points))[:count]], 10, learnt.periodic, rng
    )
    even = np.full(len(rare.weights), 1 / len(rare.weights))
    return Mixture(even, rare.means, 1.2 * rare.roots, rare.periodic)


def _start(
    problem: Problem,
    modes: Mixture,
    walkers: int,
    rng: np.random.Generator,
    given: np.ndarray | None,
) -> np.ndarray:
    """Those of the `given` walkers that are still allowed, and then draws from the modes."""
    start = np.empty((0, len(problem.names)))
    if given is not None:
        start = given[np.isfinite(ensemble.log_open(problem, given))]
    while len(start) < walkers:
        draws = modes.draw(walkers, rng)[0]
        start = np.r_[start, draws[np.isfinite(ensemble.log_open(problem, draws))]]
    return start[:walkers]
