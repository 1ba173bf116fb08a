"""Best fits without sampling: optima, errors from the search, and profile maps."""

from collections.abc import Sequence
from copy import deepcopy
from functools import partial
from typing import Any

import numpy as np

from fitter.base.executor import Executor, one_thread
from fitter.base.files import as_json, nearest
from fitter.base.notes import Level, Progress, silent
from fitter.base.version import release
from fitter.inference.optimizer import distinct, heights, polish, profile_map
from fitter.inference.search import find_modes
from fitter.posterior.problem import Problem
from fitter.posterior.scan import ProblemTarget
from fitter.results.records import LocalOptimum, Optimization, ProfileMap
from fitter.results.summary import fit_quality
from forward_model.base.errors import InputError

_DRAWS = 4000


def optimize(
    problem: Problem,
    *,
    profile: Sequence[str] = (),
    grid: int = 15,
    workers: int | None = None,
    mpi: bool = False,
    progress: Progress = silent,
) -> dict[str, Any]:
    """The best fit and the other optima, without sampling, as in ``optimum.json``.

    Parameters
    ----------
    problem
        From `load`.
    profile
        One or two parameters, in which the best fit is mapped.
    grid
        The points along each axis of that map.
    workers, mpi, progress
        As in `fit`.

    Examples
    --------
    >>> fixed = {"alpha": 72, "r_acc_low": 0.12, "r_acc_high": 0.45, "quick": True}
    >>> round(fitter.optimize(fitter.load("example", fixed))["best_fit"]["zeta"])
    65
    """
    return as_json(optimized(problem, profile, grid, workers, mpi, progress))


def optimized(
    problem: Problem,
    profile: Sequence[str],
    grid: int,
    workers: int | None,
    mpi: bool,
    progress: Progress,
) -> Optimization:
    for name in profile:
        if name not in problem.names:
            raise InputError(f"profile: {name!r} is not fitted. {nearest(name, problem.names)}")
    if len(set(profile)) != len(profile) or len(profile) > 2 or not 2 <= grid <= 200:
        raise InputError("A profile takes one or two different parameters, and 2 to 200 points.")
    with Executor(workers, mpi=mpi) as executor, one_thread():
        found = find_modes(target := ProblemTarget(problem), problem.settings, executor, progress)
        starts = [(theta, 150 * target.size, 0.02) for theta in found.optima.thetas[:12]]
        tops = np.array(executor.map(polish, target, starts, partial(progress, "Climbing")))
        optima = tops[distinct(target, tops, problem.log_posteriors(tops), 0.03)]
        mapped = None
        if profile:
            every = np.r_[optima, found.optima.thetas]
            axes, fall = profile_map(target, executor, every, profile, grid, progress)
            mapped = ProfileMap(axes=axes, below_best=fall.tolist())
    values, levels = (
        list(map(problem.values, optima)),
        heights(target, problem.priors.to_unit(optima)),
    )
    # Not from the curvature, which takes a bent ridge for a narrow peak.
    rng, sample = np.random.default_rng(0), found.sample
    draws = rng.choice(sample.points.thetas, _DRAWS, p=sample.weights)
    low, high = np.percentile(problem.priors.in_one_piece(draws), [16, 84], axis=0)
    notes = deepcopy(problem.notes)
    if found.disagreement:
        notes.add(
            f"A mode may be missing: {found.disagreement}. Raise search.effort.", Level.WARNING
        )
    return Optimization(
        versions=release(),
        name=problem.run.name,
        simulated=problem.simulated,
        best_fit={name: values[0][name] for name in problem.names},
        errors=dict(zip(problem.names, ((high - low) / 2).tolist(), strict=True)),
        fit_quality=fit_quality(problem, values[0]),
        optima=[
            LocalOptimum(
                below_best=float(levels[0] - level),
                parameters={name: value[name] for name in problem.names},
            )
            for level, value in zip(levels, values, strict=True)
        ],
        profile=mapped,
        notes=list(notes),
    )
