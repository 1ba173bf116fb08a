"""Markov chain Monte Carlo with emcee, until the chains agree.

Most steps are independent draws from a mixture, which cross between modes and so weigh them. All
chains share that mixture, so R-hat cannot see a mode that it lacks: the searches are asked too.
Work is cut into stretches, each seeded by (seed, step), so a chain is the same however it was
interrupted or shared out.
"""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from fitter.base.executor import Executor, one_thread
from fitter.inference import settings
from fitter.inference.chain import Chain, State
from fitter.inference.diagnostics import Convergence
from fitter.inference.importance import proposal_for
from fitter.inference.mixture import Mixture, log_sum
from fitter.inference.mode_search import find_modes
from fitter.inference.resuming import fingerprint
from fitter.inference.settings import STRETCH, Progress
from fitter.inference.transforms import Points, Space, Transform
from fitter.inference.unit_cube import log_stretch, to_open, to_unit
from fitter.posterior.problem import Problem

_REFITS = frozenset(STRETCH * round(2 ** (n / 2)) for n in range(28))


def begin(
    problem: Problem, executor: Executor, progress: Progress, earlier: Chain | None = None
) -> Chain:
    """An `earlier` chain, of another likelihood, gives its walkers.

    The search is made again even then, since the modes may have moved or changed places.
    """
    shape, size, start = problem.run.sampler.shape, len(problem.names), None
    if earlier:
        start = earlier.position[:, -1] if earlier.steps else earlier.start
        start = np.empty((shape[0], 0, size)) if start is None else start
    state, optima = _first_state(problem, executor, progress, start)
    empty = np.empty((shape[0], 0, shape[1], size))
    own = problem.periodic, empty, empty[..., 0], sorted(problem.sources())
    return Chain(fingerprint(problem), optima, *own, start, state)


@one_thread()
def _first_state(
    problem: Problem, executor: Executor, progress: Progress, given: np.ndarray | None
) -> tuple[State, np.ndarray]:
    """The walkers are those `given[ensemble, walker]` that are allowed, and then new ones."""
    space, (ensembles, walkers) = Transform(problem), problem.run.sampler.shape
    own = [np.empty((0, space.size))] * ensembles
    if given is not None and given.size:
        located = [space.inverse(problem.from_unit(to_unit(x, problem.periodic))) for x in given]
        own = [points.x[np.isfinite(points.log_ratio)] for points in located]
    found = find_modes(problem, executor, progress, np.concatenate(own))
    sample, rng = found.sample, np.random.default_rng((problem.run.seed, 5))
    drawn = rng.choice(sample.points.x, (ensembles, walkers), p=sample.weights)
    first = np.array([np.r_[mine, new][:walkers] for mine, new in zip(own, drawn, strict=True)])
    searched = to_open(problem.to_unit(found.draws), problem.periodic)
    searched[:, ~space.is_physical | space.is_conditional | problem.periodic] = np.nan
    state = State(
        found.proposal, first[:, None], disagreement=found.disagreement, searched=searched
    )
    return state, np.array([[*item.unit, item.log_target] for item in found.optima])


@one_thread()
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
    limit = min(run.sampler.max_steps, settings.QUICK_STEPS if run.quick else 10**9)
    expected = 5 * STRETCH
    while chain.steps < limit:
        if _is_judged(chain):
            found = Convergence.of_chain(chain, problem.from_unit, whole=False)
            if not replace(found, disagreement="").faults(problem.names):
                break
            expected = max(
                int(settings.LEAST_TIMES * found.time.max() / 0.75), chain.steps + STRETCH
            )
        progress("Sampling", chain.steps, min(expected, limit))
        _extend(chain, problem, executor, progress)
        if checkpoint and (chain.steps < 1500 or _is_judged(chain) or chain.steps >= limit):
            chain.save(checkpoint)
    else:
        found = Convergence.of_chain(chain, problem.from_unit)
    progress("Sampling", chain.steps, chain.steps)
    return chain, found


def _is_judged(chain: Chain) -> bool:
    """Less often as the chain grows, since each judgement reads all of it."""
    return chain.steps >= 3 * STRETCH and chain.steps // STRETCH % (1 + chain.steps // 1500) == 0


def _extend(chain: Chain, problem: Problem, executor: Executor, progress: Progress) -> None:
    rng, state = np.random.default_rng((problem.run.seed, 3, chain.steps)), chain.state
    if state is None:
        walkers = chain.position[:, -1] if chain.steps else chain.start
        state = _first_state(problem, executor, progress, walkers)[0]
    elif chain.steps in _REFITS:  # ever more seldom, so that the adaptation dies away
        recent = state.recent[:, -min(max(chain.steps // 2, STRETCH), 20 * STRETCH) :]
        x, stays = np.unique(recent.reshape(-1, len(problem.names)), axis=0, return_counts=True)
        stickiest = np.argsort(-stays, kind="stable")[: settings.PEAKS // 2].tolist()
        new = proposal_for(Transform(problem), x, np.log(stays), rng, stickiest)
        proposal = Mixture.blend([(0.6, new), (0.4, state.proposal.heaviest(len(new.means) * 2))])
        state = replace(state, proposal=proposal, recent=recent)
    steps, log_evidences = advance(
        Transform(problem), state.recent[:, -1], state.proposal, rng, executor
    )
    position = to_open(problem.to_unit(steps.thetas), problem.periodic)
    log_open = steps.log_posterior + problem.log_slope(steps.thetas)
    log_open += log_stretch(position, problem.periodic)
    chain.position = np.concatenate([chain.position, position], 1)
    chain.log_open = np.concatenate([chain.log_open, log_open], 1)
    recent = np.concatenate([state.recent, steps.x], 1)
    chain.state = replace(
        state, recent=recent, log_evidences=np.r_[state.log_evidences, log_evidences]
    )


def random_walk(
    x: np.ndarray, mixture: Mixture, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Steps shaped like the component that each walker is in, and ln of their Hastings ratios."""
    (count, size), before = x.shape, mixture.by_component(x)
    which = np.argmax(before + rng.gumbel(size=before.shape), 0)
    scale = 2.38 / np.sqrt(size) * np.exp(rng.uniform(-1, 0.2, (count, 1)))
    new = x + scale * (mixture.roots[which] @ rng.standard_normal((count, size, 1)))[..., 0]
    after = mixture.by_component(new)
    return new, (after - log_sum(after) - before + log_sum(before))[which, np.arange(count)]


def advance(
    space: Space,
    start: np.ndarray,
    mixture: Mixture,
    rng: np.random.Generator,
    executor: Executor,
    steps: int = STRETCH,
) -> tuple[Points, np.ndarray]:
    """[ensemble, step, walker] from `start[ensemble, walker]`, and each ensemble's ln(evidence).

    The independent draws are evaluated beforehand, all at once. Taken or not, they are an
    importance sample.
    """
    import emcee

    ensembles, walkers, size = start.shape
    local = np.arange(steps) % settings.LOCAL_EVERY == settings.LOCAL_EVERY - 1
    tasks = [(mixture.draw(walkers * np.sum(~local), rng),) for _ in range(ensembles)]
    drawn = Points.joined(executor.map(type(space).forward, space, tasks))
    log_proposed = mixture.log_density(drawn.x)
    log_weights = (drawn.log_density - log_proposed).reshape(ensembles, -1)
    rows = iter(np.arange(len(drawn.x)).reshape(ensembles, -1, walkers).swapaxes(0, 1))
    tried, plan = [space.forward(start.reshape(-1, size))], iter(local)

    def propose(x: np.ndarray, random: Any) -> tuple[np.ndarray, np.ndarray]:
        if next(plan):
            new, log_ratios = random_walk(x, mixture, rng)
            tried.append(space.forward(new))
            return new, log_ratios
        tried.append(drawn[own := next(rows).ravel()])
        return tried[-1].x, mixture.log_density(x) - log_proposed[own]

    def latest(x: np.ndarray) -> np.ndarray:
        """Their density, and as a blob their places among all that were tried."""
        return np.c_[tried[-1].log_density, (len(tried) - 1) * len(x) + np.arange(len(x))]

    sampler = emcee.EnsembleSampler(
        ensembles * walkers, size, latest, moves=emcee.moves.MHMove(propose), vectorize=True
    )
    random = np.random.RandomState(rng.integers(2**32)).get_state()
    with np.errstate(invalid="ignore"):  # -inf minus -inf is a refusal
        first = emcee.State(tried[0].x.copy(), random_state=random)
        sampler.run_mcmc(first, steps, skip_initial_state_check=True)
    places = sampler.get_blobs().astype(int).reshape(steps, ensembles, walkers).swapaxes(0, 1)
    log_evidences = np.logaddexp.reduce(log_weights, 1) - np.log(log_weights.shape[1])
    return Points.joined(tried)[places], log_evidences
