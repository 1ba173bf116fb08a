"""summary.json: the numbers of a fit."""

from dataclasses import replace

import numpy as np

from fitter.geometry.grid import Spread
from fitter.geometry.power_posterior import PowerPosterior, light_curves
from fitter.inference import arviz_adapter
from fitter.inference.chain import RESTARTED, Chain
from fitter.inference.diagnostics import Convergence
from fitter.inference.systematics import Systematics
from fitter.likelihood.dataset import REVISION
from fitter.posterior.problem import Problem
from fitter.results import verdict
from fitter.results.peaks import modes_of
from fitter.results.posterior_file import in_one_piece, thinned, versions
from fitter.results.quality import fit_quality
from fitter.results.records import Parameter, Power, Sampling, Summary, TrajectoryLibrary
from forward_model.analysis import particle_power

_EDGE, _PILED = 0.02, 0.15  # this part of the prior holds at least that part of the posterior
_GIVEN = "The search began from points given in search.starts, and may owe its result to them."
_FIRST_TRIALS, _TRIALS = 100, 400  # the second only if any of the first fails


def summarise(
    problem: Problem, chain: Chain, convergence: Convergence, systematics: Systematics | None
) -> Summary:
    """Without `systematics` it is brief, and leaves out the pulsar's own angles too."""
    names, run = problem.names, problem.run
    unit = thinned(chain).reshape(-1, len(names))
    draws, inside = in_one_piece(problem, unit), problem.from_unit(unit)
    # From the very numbers of posterior.nc, in which rounding may break a tie of rank otherwise.
    r_hat = convergence.r_hat
    if np.isfinite(r_hat).all():
        r_hat = arviz_adapter.r_hat(draws.reshape(len(chain.position), -1, len(names)))
    peak, modes = modes_of(problem, chain)
    best = problem.values(problem.from_unit(peak))
    parameters = {}
    for i, (name, prior) in enumerate(problem.priors.items()):
        low, high, *middle = prior.quantile([_EDGE, 1 - _EDGE, 0.16, 0.84])
        piled = {"low": np.mean(inside[:, i] < low), "high": np.mean(inside[:, i] > high)}
        edges = [side for side, part in piled.items() if part > _PILED and not problem.periodic[i]]
        # A normal prior that reaches far beyond the posterior has a tail there, not an edge.
        gap = np.min(
            np.abs(np.subtract.outer(np.percentile(inside[:, i], [2.5, 97.5]), prior.bounds))
        )
        bounded = prior.sigma is None or gap < np.std(inside[:, i])
        median, *ends = np.percentile(draws[:, i], [50, 16, 84, 2.5, 97.5]).tolist()
        scale = np.log if problem.logarithmic[i] else np.array
        parameters[name] = Parameter(
            median=median,
            ci68=(ends[0], ends[1]),
            ci95=(ends[2], ends[3]),
            autocorrelation_time=float(convergence.time[i]),
            effective_samples=float(convergence.samples[i]),
            effective_samples_tail=float(convergence.tail[i]),
            r_hat=float(r_hat[i]) if np.isfinite(r_hat[i]) else None,
            prior_edge=edges[0] if edges and bounded else None,
            prior_tail=edges[0] if edges and not bounded else None,
            constrained=bool(np.ptp(scale(ends[:2])) < 0.5 * np.ptp(scale(middle))),
            nuisance=name not in problem.model.defaults,
            systematic=systematics.total(name) if systematics else None,
            systematic_parts=systematics.parts(name) if systematics else {},
        )
    faults = ["this was a quick look"] * run.quick + convergence.faults(names)
    kept = chain.position[:, chain.burn_in :]
    moved = np.any(np.diff(kept, axis=1) != 0, -1).mean(1)
    summary = Summary(
        name=run.name,
        scenario=run.scenario,
        converged=not faults,
        simulated=problem.simulated,
        scenario_is_true=problem.simulated and run.true_scenario == run.scenario,
        parameters=parameters,
        best_fit={name: best[name] for name in names},
        fixed=problem.fixed,
        fit_quality=fit_quality(problem, best),
        modes=modes,
        power=Power(**particle_power(problem.model, problem.physical(best))),
        data=[data.summary_entry() for data in problem.datasets],
        sampling=Sampling(
            faults=faults,
            steps=chain.steps,
            burn_in=chain.burn_in,
            acceptance_by_walker=moved.round(3).tolist(),
        ),
        truth=run.truth,
        seed=run.seed,
        versions=versions(),
        file_checksums=problem.files,
        notes=problem.notes + [_GIVEN] * bool(run.search.starts) + [RESTARTED] * chain.restarted,
        systematics=systematics,
        joint_priors=list(run.priors),
        likelihood=REVISION,
        library=TrajectoryLibrary.of(problem.model.library),
        prior_not_evaluated=problem.part_not_evaluated(_FIRST_TRIALS)
        and problem.part_not_evaluated(_TRIALS),
    )
    return completed(summary, problem) if systematics else _with_verdict(summary)


def completed(summary: Summary, problem: Problem) -> Summary:
    """With what is quoted: the pulsar's own angles, the total intervals, and the verdict."""
    errors, parameters = summary.systematics or Systematics(refits=[], left_out={}), {}
    for name, entry in summary.parameters.items():
        about = name, problem.priors[name], entry.median
        parameters[name] = replace(
            entry,
            total_ci68=errors.widened(*about, entry.ci68, 1.0),
            total_ci95=errors.widened(*about, entry.ci95, 1.96),
        )
    return _with_verdict(replace(summary, angles=_own_angles(problem), parameters=parameters))


def _own_angles(problem: Problem) -> dict[str, Spread] | None:
    if not light_curves(problem.datasets):
        return None
    if {"alpha", "zeta"} <= problem.fixed.keys():
        return {name: Spread.exactly(problem.fixed[name]) for name in ("alpha", "zeta")}
    return PowerPosterior(problem.datasets).map.angles(*problem.angle_priors)


def _with_verdict(summary: Summary) -> Summary:
    words = verdict.verdict(summary), [*verdict.warnings(summary)], [*verdict.remarks(summary)]
    return replace(summary, verdict=words[0], warnings=words[1], remarks=words[2])
