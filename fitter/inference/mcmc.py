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

from fitter.base.executor import Executor, in_order, one_thread
from fitter.base.notes import Progress, silent
from fitter.inference import settings
from fitter.inference.chain import Chain, State
from fitter.inference.diagnostics import Convergence
from fitter.inference.importance import proposal_for
from fitter.inference.mixture import Mixture, log_sum
from fitter.inference.search import find_modes
from fitter.inference.settings import STRETCH, Settings
from fitter.inference.target import Points, Target

_REFITS = frozenset(STRETCH * round(2 ** (n / 2)) for n in range(28))


@one_thread()
def begin(target: Target, run: Settings, executor: Executor, progress: Progress = silent) -> Chain:
    """Without a step yet. Its walkers are drawn from what the searches found."""
    found, rng = find_modes(target, run, executor, progress), np.random.default_rng((run.seed, 5))
    first = rng.choice(found.sample.points.x, run.shape, p=found.sample.weights)
    state = State(found.proposal, first[:, None], np.empty(0), found.draws, found.disagreement)
    empty = np.empty((run.shape[0], 0, run.shape[1], target.size))
    return Chain(
        np.c_[found.optima.thetas, found.optima.log_posterior], empty, empty[..., 0], state
    )


@one_thread()
def sample(
    target: Target,
    run: Settings,
    executor: Executor,
    progress: Progress = silent,
    chain: Chain | None = None,
    checkpoint: Path | None = None,
) -> tuple[Chain, Convergence]:
    """Go on with `chain` or begin one, and keep `checkpoint` up to date."""
    chain = chain or begin(target, run, executor, progress)
    if checkpoint and not chain.steps:
        chain.save(checkpoint)
    limit, expected = min(run.max_steps, settings.QUICK_STEPS if run.quick else 10**9), 5 * STRETCH
    while chain.steps < limit:
        if _is_judged(chain):
            found = Convergence.of_chain(chain, target, whole=False)
            if not replace(found, disagreement="").faults(list(target.priors)):
                break
            needed = int(settings.LEAST_TIMES * found.time.max() / 0.75)
            expected = max(needed, chain.steps + STRETCH)
        progress("Sampling", chain.steps, min(expected, limit))
        _extend(chain, target, np.random.default_rng((run.seed, 3, chain.steps)), executor)
        if executor.size > 1:
            target.release()
        if checkpoint and (chain.steps < 1500 or _is_judged(chain) or chain.steps >= limit):
            chain.save(checkpoint)
    else:
        found = Convergence.of_chain(chain, target)
    progress("Sampling", chain.steps, chain.steps)
    return chain, found


def _is_judged(chain: Chain) -> bool:
    """Less often as the chain grows, since each judgement reads all of it."""
    return chain.steps >= 3 * STRETCH and chain.steps // STRETCH % (1 + chain.steps // 1500) == 0


def _extend(chain: Chain, target: Target, rng: np.random.Generator, executor: Executor) -> None:
    state = chain.state
    assert state
    if chain.steps in _REFITS:  # ever more seldom, so that the adaptation dies away
        state.recent = state.recent[:, -min(max(chain.steps // 2, STRETCH), 20 * STRETCH) :]
        x, stays = np.unique(state.recent.reshape(-1, target.size), axis=0, return_counts=True)
        stickiest = np.argsort(-stays, kind="stable")[: settings.PEAKS // 2].tolist()
        new = proposal_for(target, x, np.log(stays), rng, stickiest)
        old = state.proposal.heaviest(len(new.means) * 2)
        state.proposal = Mixture.blend([(0.6, new), (0.4, old)])
    steps, log_evidences = advance(target, state.recent[:, -1], state.proposal, rng, executor)
    chain.thetas = np.concatenate([chain.thetas, steps.thetas], 1)
    chain.log_posterior = np.concatenate([chain.log_posterior, steps.log_posterior], 1)
    state.recent = np.concatenate([state.recent, steps.x], 1)
    state.log_evidences = np.r_[state.log_evidences, log_evidences]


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
    target: Target,
    start: np.ndarray,
    mixture: Mixture,
    rng: np.random.Generator,
    executor: Executor,
    steps: int = STRETCH,
) -> tuple[Points, np.ndarray]:
    """[ensemble, step, walker] from `start[ensemble, walker]`, and each ensemble's ln(evidence).

    The workers evaluate the independent draws ahead of the walkers. Taken or not, they are an
    importance sample.
    """
    import emcee

    ensembles, walkers, size = start.shape
    local = np.arange(steps) % settings.LOCAL_EVERY == settings.LOCAL_EVERY - 1
    drawn = [mixture.draw(walkers * np.sum(~local), rng) for _ in range(ensembles)]
    by_step = np.reshape(drawn, (ensembles, -1, walkers, size)).swapaxes(0, 1)
    parts = np.array_split(by_step, min(2 * ensembles, len(by_step)))
    tasks = [(part.reshape(-1, size),) for part in parts]
    begun = executor.completed(type(target).forward, target, tasks)
    ahead = (
        part[rows]
        for part in in_order(begun, len(tasks))
        for rows in np.arange(len(part.x)).reshape(-1, ensembles * walkers)
    )
    tried, plan, log_weights = [target.forward(start.reshape(-1, size))], iter(local), []

    def propose(x: np.ndarray, random: Any) -> tuple[np.ndarray, np.ndarray]:
        if next(plan):
            new, log_ratios = random_walk(x, mixture, rng)
            tried.append(target.forward(new))
            return new, log_ratios
        tried.append(own := next(ahead))
        here, there = mixture.log_density(np.r_[x, own.x]).reshape(2, -1)
        log_weights.append((own.log_density - there).reshape(ensembles, walkers))
        return own.x, here - there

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
    log_evidences = np.logaddexp.reduce(np.hstack(log_weights), 1) - np.log(len(by_step) * walkers)
    return Points.joined(tried)[places], log_evidences
