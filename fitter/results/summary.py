"""summary.json: the numbers of a fit."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.optimize import brentq

from fitter.base.notes import Level
from fitter.geometry.grid import Spread
from fitter.geometry.power_posterior import PowerPosterior
from fitter.inference.chain import Chain
from fitter.inference.diagnostics import Convergence
from fitter.inference.modes import labelled, peak
from fitter.inference.settings import NOTABLE_WEIGHT
from fitter.likelihood.dataset import REVISION, DataEntry, Dataset
from fitter.likelihood.light_curves import light_curves_in
from fitter.likelihood.measured import Measured, Misfit
from fitter.likelihood.profiles import LEAST_H
from fitter.posterior.problem import Problem
from fitter.posterior.scan import ProblemTarget
from fitter.posterior.systematics import Systematics
from fitter.results import verdict
from fitter.results.posterior_file import versions
from fitter.results.records import (
    FitQuality,
    Mode,
    Parameter,
    Power,
    Sampling,
    Summary,
    TrajectoryLibrary,
    Verdict,
)
from forward_model.analysis import particle_power

_EDGE, _PILED = 0.02, 0.15  # this part of the prior holds at least that part of the posterior
_NONE = 0.15  # the lowest part of an amplitude's prior, which stands for none
_GIVEN = "The search began from points given in search.starts, and may owe its result to them."
_FIRST_TRIALS, _TRIALS = 100, 400  # the second only if any of the first fails
_BY_RANK = "not graded", "good", "rough", "poor"
_GRADES = (("good", 0.08, 0.06), ("rough", 0.20, 0.15))


def summarise(problem: Problem, chain: Chain, convergence: Convergence) -> Summary:
    """A brief one, without systematic errors, derived quantities or the pulsar's own angles."""
    names, run = problem.names, problem.run
    inside = np.concatenate(chain.draws())
    draws, r_hat = problem.priors.in_one_piece(inside), convergence.r_hat
    best, modes = modes_of(problem, chain)
    best |= problem.physical(best)
    parameters = {}
    for i, (name, prior) in enumerate(problem.priors.items()):
        low, high, *middle = prior.quantile([_EDGE, 1 - _EDGE, 0.16, 0.84])
        piled = {"low": np.mean(inside[:, i] < low), "high": np.mean(inside[:, i] > high)}
        edges = [
            side for side, part in piled.items() if part > _PILED and prior.prior != "periodic"
        ]
        # A normal prior that reaches far beyond the posterior has a tail there, not an edge.
        gap = np.min(
            np.abs(np.subtract.outer(np.percentile(inside[:, i], [2.5, 97.5]), prior.bounds))
        )
        bounded = prior.sigma is None or gap < np.std(inside[:, i])
        median, *ends = np.percentile(draws[:, i], [50, 16, 84, 2.5, 97.5]).tolist()
        if name == "compton_dominance" and np.mean(prior.share(inside[:, i]) < _NONE) > _NONE / 20:
            edges, bounded = ["low"], True  # by Savage and Dickey's ratio, none is not ruled out
            ends = (np.percentile(draws[:, i], [0, 68, 0, 95]) * [0, 1, 0, 1]).tolist()
        scale = np.log if prior.prior == "log-uniform" else np.array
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
            constrained=bool(
                np.ptp(scale(np.clip(ends[:2], *prior.bounds) if edges else ends[:2]))
                < 0.5 * np.ptp(scale(middle))
            ),
            nuisance=name not in problem.model.defaults,
        )
    faults = ["this was a quick look"] * run.quick + convergence.faults(names)
    moved = np.any(np.diff(chain.kept(), axis=1) != 0, -1).mean(1)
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
        data=list(map(DataEntry.of, problem.datasets)),
        sampling=Sampling(
            faults=faults,
            steps=chain.steps,
            burn_in=chain.burn_in,
            acceptance_by_walker=moved.round(3).tolist(),
        ),
        departure={name: best[name] for name in problem.latent},
        truth=run.truth,
        seed=run.seed,
        versions=versions(),
        file_checksums=problem.files,
        notes=[*map(str, problem.notes), *[_GIVEN] * bool(run.search.starts)],
        verdict=Verdict(verdict.sampling_sentence(faults, convergence, quick=run.quick)),
        joint_priors=list(run.priors),
        likelihood=REVISION,
        library=TrajectoryLibrary.of(problem.model.library),
        prior_not_evaluated=problem.part_not_evaluated(_FIRST_TRIALS)
        and problem.part_not_evaluated(_TRIALS),
    )
    return _with_verdict(summary, problem)


def completed(summary: Summary, problem: Problem, angles: dict[str, Spread] | None) -> Summary:
    """With what is quoted: the pulsar's `own_angles`, the total intervals, and the verdict."""
    errors, parameters = summary.systematics or Systematics(refits=[], left_out={}), {}
    for name, entry in summary.parameters.items():
        about = name, problem.priors[name], entry.median
        parameters[name] = replace(
            entry,
            systematic=errors.total(name),
            systematic_parts=errors.parts(name),
            total_ci68=errors.widened(*about, entry.ci68, 1.0),
            total_ci95=errors.widened(*about, entry.ci95, 1.96),
        )
    return _with_verdict(replace(summary, angles=angles, parameters=parameters), problem)


def own_angles(problem: Problem) -> dict[str, Spread] | None:
    if not light_curves_in(problem.datasets):
        return None
    if {"alpha", "zeta"} <= problem.fixed.keys():
        return {name: Spread.exactly(problem.fixed[name]) for name in ("alpha", "zeta")}
    return PowerPosterior(problem.datasets).map.angles(*problem.angle_priors)


def _with_verdict(summary: Summary, problem: Problem) -> Summary:
    quality = verdict.quality_sentence(summary.fit_quality) + verdict.suggestion(summary)
    notes = verdict.notes_on(summary, problem.notes.at(Level.WARNING))
    return replace(
        summary,
        verdict=Verdict(summary.verdict.sampling, quality, verdict.data_sentence(summary.data)),
        warnings=notes.at(Level.WARNING),
        remarks=notes.at(Level.DETAIL),
    )


def modes_of(problem: Problem, chain: Chain) -> tuple[dict[str, float], list[Mode]]:
    """The best fit, which is the highest point of the heaviest mode; and the modes, from that on.

    Where there are several, each notable one has its own best fit.
    """
    target, names = ProblemTarget(problem), problem.names
    labels, calls = labelled(target, chain), (20 if problem.run.quick else 80) * len(names)
    draws = problem.priors.in_one_piece(np.concatenate(chain.draws()))
    best, modes = problem.values(peak(target, chain, labels == 0, calls)), []
    for label in np.unique(labels):
        own = labels == label
        low, median, high = np.percentile(draws[own], [16, 50, 84], axis=0).tolist()
        mode = Mode(
            weight=float(own.mean()),
            median=dict(zip(names, median, strict=True)),
            ci68=dict(zip(names, zip(low, high, strict=True), strict=True)),
            holds_best_fit=bool(label == 0),
        )
        if labels.any() and mode.weight >= NOTABLE_WEIGHT:
            values = problem.values(peak(target, chain, own, calls)) if label else best
            fitted = {name: values[name] for name in names}
            mode = replace(mode, best_fit=fitted, fit_quality=fit_quality(problem, values))
        modes.append(mode)
    return best, modes


def pulse_seen(datasets: Sequence[Dataset]) -> bool | None:
    """By the H-test; None without light curves."""
    scores = [data.pulse_score() for data in light_curves_in(datasets)]
    return max(scores) > LEAST_H if scores else None


def _excess(measure: float, noise: float) -> float:
    return max(measure**2 - noise**2, 0) ** 0.5


def _extra_scatter(offsets: np.ndarray, errors: np.ndarray) -> float:
    """What must join each error in quadrature for a chi-square of 1 a point.

    Each point has only its own error to excuse it, so no noisy one can excuse the rest. That error
    is normal in the flux, and so reaches farther down in dex than up.
    """
    below = np.log(10) * np.minimum(offsets, -1e-9)
    errors = errors * below / np.expm1(below)

    def surplus(scatter: float) -> float:
        return np.mean(offsets**2 / (errors**2 + scatter**2)) - 1

    return brentq(surplus, 0, np.abs(offsets).max()) if surplus(0) > 0 else 0.0


def fit_quality(problem: Problem, values: Mapping[str, float]) -> FitQuality:
    prediction = problem.predict(values)
    measured = [data for data in problem.datasets if isinstance(data, Measured)]
    misfits = {data: misfit for data in measured if (misfit := data.misfit(prediction, values))}
    names = dict.fromkeys(data.instrument for data in measured)
    each = {
        name: _graded({data: x for data, x in misfits.items() if data.instrument == name})
        for name in (names if len(names) > 1 else ())
    }
    whole, seen = _graded(misfits), pulse_seen(problem.datasets)
    worst = max((own.grade for own in (whole, *each.values())), key=_BY_RANK.index)
    return replace(whole, grade=worst, pulse_seen=seen, instruments=each)


def _graded(misfits: Mapping[Measured, Misfit]) -> FitQuality:
    bands = [band for misfit in misfits.values() for band in misfit.bands]
    points = [point for misfit in misfits.values() for point in misfit.points]
    shape: Any = np.mean(bands, 0)[:2].tolist() if bands else [None, None]
    spectrum: Any = np.sqrt(np.mean(np.square(points), 0)).tolist() if points else [None, None]
    # Band by band and weighted by counts, or a faint band's noise would excuse the bright ones.
    counts = sum(count for *_, count in bands)
    excess = [
        sum(_excess(a, b * x.leeway) * n / counts for x in misfits.values() for a, b, n in x.bands),
        _extra_scatter(*np.transpose(points)) if points else 0,
    ]
    grade = next((name for name, *most in _GRADES if np.all(np.less_equal(excess, most))), "poor")
    return FitQuality(
        misplaced_fraction=shape[0],
        misplaced_from_noise=shape[1],
        sed_rms_dex=spectrum[0],
        sed_rms_from_noise=spectrum[1],
        grade=grade if bands or points else "not graded",
        datasets={data.name: misfit.details for data, misfit in misfits.items()},
    )
