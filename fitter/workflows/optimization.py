"""Best fits without sampling: optima, errors from the curvature, and profile maps."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from fitter.base.executor import Executor, one_thread
from fitter.base.version import release
from fitter.data.files import nearest
from fitter.inference.mode_search import find_modes
from fitter.inference.optimizer import curvature_errors, distinct, polish, profile_map
from fitter.inference.settings import Progress
from fitter.posterior.problem import Problem
from fitter.results.quality import fit_quality
from fitter.results.records import (
    as_json,
)
from fitter.results.study_records import (
    LocalOptimum,
    Optimization,
    ProfileMap,
)
from forward_model.base.errors import InputError


def optimize(
    problem: Problem,
    *,
    profile: Sequence[str] = (),
    grid: int = 15,
    workers: int | None = None,
    mpi: bool = False,
    progress: Progress = lambda stage, done, total: None,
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
        found = find_modes(problem, executor, progress)
        starts = [(item.unit, 150 * len(item.unit), None, 0.02) for item in found.optima[:12]]
        tops = executor.map(polish, problem, starts, lambda *at: progress("Climbing", *at))
        units, levels = (
            np.array([getattr(top, k) for top in tops]) for k in ("unit", "log_target")
        )
        optima = distinct(problem, units, levels, 0.03)
        mapped = None
        if profile:
            axes, fall = profile_map(problem, executor, optima, profile, grid, progress)
            mapped = ProfileMap(axes=axes, below_best=fall.tolist())
    values = [problem.values(problem.from_unit(optimum.unit)) for optimum in optima]
    return Optimization(
        versions=release(),
        name=problem.run.name,
        simulated=problem.simulated,
        best_fit={name: values[0][name] for name in problem.names},
        errors=curvature_errors(problem, optima[0].unit),
        fit_quality=fit_quality(problem, values[0]),
        optima=[
            LocalOptimum(
                below_best=optima[0].log_target - optimum.log_target,
                parameters={name: value[name] for name in problem.names},
            )
            for optimum, value in zip(optima, values, strict=True)
        ],
        profile=mapped,
        notes=problem.notes
        + [f"A mode may be missing: {found.disagreement}. Raise search.effort."]
        * bool(found.disagreement),
    )
