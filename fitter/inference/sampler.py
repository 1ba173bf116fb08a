"""Run independent ensembles until they agree.

Work is cut into stretches, each seeded by (seed, ensemble, step), so a chain is the same
however it was interrupted or shared out.
"""

from dataclasses import replace
from pathlib import Path

import numpy as np

from fitter.base.executor import Executor
from fitter.inference import ensemble, explorer, mending
from fitter.inference.beginning import Progress, begin, search
from fitter.inference.chain import Chain, Jumps
from fitter.inference.convergence import LEAST_TIMES, Convergence
from fitter.inference.guided import Guided
from fitter.inference.mixture import Mixture
from fitter.inference.open_cube import log_stretch, to_open
from fitter.posterior.problem import Problem

STRETCH = 100
QUICK_STEPS = 200
_ADAPTATIONS = frozenset(2 * STRETCH * 2**n for n in range(14))
_STICKIEST, _EXPLORED = 24, 0.37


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
    expected = min(500, limit)
    while chain.steps < limit:
        if _is_judged(chain):
            state = Convergence.of(
                chain.kept(), problem.periodic, whole=False, from_unit=problem.from_unit
            )
            if not state.faults(problem.names):
                break
            expected = max(int(LEAST_TIMES * state.time.max() / 0.75), chain.steps + STRETCH)
        progress("Sampling", chain.steps, min(expected, limit))
        if chain.jumps is None:
            walkers = chain.position[:, -1] if chain.steps else chain.start
            chain.jumps = search(problem, executor, progress, walkers)[0]
        else:
            with Executor(1) as here:  # which keeps BLAS to one thread
                task = Guided(problem), run.seed, chain.steps
                (chain.jumps,) = here.map(_improved, chain.jumps, [task])
        _extend(chain, chain.jumps, problem, executor)
        if checkpoint and (chain.steps < 1500 or _is_judged(chain) or chain.steps >= limit):
            chain.save(checkpoint)
    progress("Sampling", chain.steps, chain.steps)
    return chain, Convergence.of(chain.kept(), problem.periodic, from_unit=problem.from_unit)


def _is_judged(chain: Chain) -> bool:
    """Less often as the chain grows, since each judgement reads all of it."""
    return chain.steps >= 3 * STRETCH and chain.steps // STRETCH % (1 + chain.steps // 1500) == 0


def _extend(chain: Chain, jumps: Jumps, problem: Problem, executor: Executor) -> None:
    tasks = [
        (recent[-1], jumps.proposal, (problem.run.seed, 3, index, chain.steps))
        for index, recent in enumerate(jumps.recent)
    ]
    done, log_evidences = zip(*executor.map(_stretch, problem, tasks), strict=True)
    jumps.log_evidences = np.r_[jumps.log_evidences, log_evidences]
    thetas = np.array([steps.thetas for steps in done])
    position = to_open(problem.to_unit(thetas), problem.periodic)
    log_open = np.array([steps.log_posterior for steps in done]) + problem.log_slope(thetas)
    log_open += log_stretch(position, problem.periodic)
    chain.position = np.concatenate([chain.position, position], 1)
    chain.log_open = np.concatenate([chain.log_open, log_open], 1)
    jumps.recent = np.concatenate([jumps.recent, [steps.guided for steps in done]], 1)


def _stretch(
    problem: Problem, start: np.ndarray, jump: Mixture, seed: tuple[int, ...]
) -> ensemble.Walk:
    return ensemble.advance(Guided(problem), start, STRETCH, jump, seed)


def _improved(jumps: Jumps, space: Guided, seed: int, steps: int) -> Jumps:
    """Refit the mixture if the chain has doubled, and mend it where a walker is trapped."""
    if steps in _ADAPTATIONS:
        jumps = _adapted(jumps, space, (seed, 8, steps))
    if not np.isfinite(jumps.log_evidences).any():
        return jumps
    log_evidence = float(np.median(jumps.log_evidences[np.isfinite(jumps.log_evidences)]))
    walkers, rng = np.concatenate(jumps.recent[:, -1]), np.random.default_rng((seed, 12, steps))
    patches = mending.patches(space, jumps.proposal, walkers, log_evidence, steps, rng)
    if not patches:
        return jumps
    explored = Mixture.blend([(_EXPLORED, jumps.explored), *patches])  # so that they outlast refits
    return replace(
        jumps, explored=explored, proposal=Mixture.blend([(1, jumps.proposal), *patches])
    )


def _adapted(jumps: Jumps, space: Guided, seed: tuple[int, ...]) -> Jumps:
    """Learn from the recent steps, and most from the places where a walker stayed longest.

    The proposal is thinner than the posterior there, and they set the autocorrelation time.
    """
    size = jumps.recent.shape[-1]
    points, stays = np.unique(jumps.recent.reshape(-1, size), axis=0, return_counts=True)
    rng, log_stays = np.random.default_rng(seed), np.log(stays)
    fits = explorer.learnt(points, log_stays, space.is_angle, rng)
    # By the length of a stay and by its distance from the rest, as both lengthen that time.
    far = np.mean(((points - points.mean(0)) / (points.std(0) + 1e-9)) ** 2, 1)
    worst = np.argsort(-(stays**2) * (1 + far), kind="stable")[:_STICKIEST]
    sticky = explorer.around(points[worst], fits[-1], 0.8)
    proposal = Mixture.blend(
        [*((0.12, fit) for fit in fits), (0.15, sticky), (_EXPLORED, jumps.explored)]
    )
    return replace(jumps, proposal=proposal, recent=jumps.recent[:, -1:])
