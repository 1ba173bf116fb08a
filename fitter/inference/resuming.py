"""Whether a stored chain belongs to a problem."""

from collections.abc import Set
from copy import copy
from pathlib import Path

import numpy as np

from fitter.inference.chain import Chain
from fitter.inference.unit_cube import log_open
from fitter.posterior.problem import Problem
from fitter.posterior.stored_run import as_stored
from forward_model.base.errors import InputError

_SAME = 0.05  # in ln(posterior): above the rounding of another processor, and too little to matter


def fingerprint(problem: Problem) -> dict[str, str]:
    run = problem.run
    settings = run.seed, run.quick, run.search, run.sampler.ensembles, run.sampler.walkers
    return problem.fingerprint() | {"seed, search or sampler settings": repr(settings)}


def with_stored_ensembles(problem: Problem, checkpoint: Path) -> Problem:
    """Where the run leaves the number of ensembles or walkers open, a checkpoint's holds."""
    if not problem.left_open:
        return problem
    ensembles, _, walkers, _ = Chain.load(checkpoint).position.shape
    return with_shape(problem, ensembles=ensembles, walkers=walkers)


def with_shape(problem: Problem, **shape: int) -> Problem:
    """With these `ensembles` or `walkers`, unless the run states its own."""
    problem, changes = copy(problem), {k: v for k, v in shape.items() if k in problem.left_open}
    sampler = problem.run.sampler.model_copy(update=changes)
    problem.run = problem.run.model_copy(update={"sampler": sampler})
    return problem


def checked_chain(problem: Problem, checkpoint: Path, sources: Set[str] = frozenset()) -> Chain:
    """The stored chain, unless the user has changed its run, or its data's `sources`."""
    chain, now = Chain.load(checkpoint), fingerprint(problem)
    changed = [key for key in now if chain.fingerprint.get(key) != now[key]]
    if changed and (stored := as_stored(checkpoint.parent, problem)):
        then, other_files = fingerprint(stored), not {*sources, *chain.sources} <= problem.sources()
        changed = [key for key in changed if then[key] != now[key] or key == "data" and other_files]
    if not changed and chain.position.shape[-1] != len(problem.names):
        changed = ["parameters"]
    if changed:
        raise InputError(
            f"{checkpoint}: the {' and '.join(changed)} changed since this fit began. Restore "
            "them, or start afresh with another --out or with --overwrite."
        )
    return chain


def same_posterior(problem: Problem, chain: Chain) -> bool:
    """Whether the chain's last walkers, or else its optima, still have their stored densities."""
    if chain.steps:
        now = log_open(problem, np.concatenate(chain.position[:, -1]))
        return np.allclose(now, chain.log_open[:, -1].ravel(), 0, _SAME)
    return np.allclose(problem.log_target(chain.optima[:, :-1]), chain.optima[:, -1], 0, _SAME)
