"""Rank fits of the same data by evidence and by predictive score."""

import math
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from scipy.special import softmax

from fitter.base.executor import Executor
from fitter.base.files import as_json, read_record
from fitter.base.notes import Progress, silent
from fitter.base.version import release
from fitter.inference import evidence
from fitter.inference.diagnostics import leave_one_out
from fitter.posterior.problem import JOINT_NORM_ERROR
from fitter.posterior.scan import ProblemTarget
from fitter.results.records import Compared, Evidence
from fitter.run.options import JOINT_PRIORS
from fitter.workflows.folders import checked_chain
from fitter.workflows.result import Result, open_result
from forward_model.base.errors import InputError
from forward_model.base.storage import write_json

_LIVE_POINTS, _EFFECTIVE, _PICKS = 1500, 1000, 2000


def compare(
    fits: Sequence[Result | str | Path],
    *,
    whole_prior: bool = False,
    workers: int | None = None,
    mpi: bool = False,
    progress: Progress = silent,
) -> list[dict[str, Any]]:
    """Rank fits to the same data: one row each, best evidence first.

    A row's ``delta_log_evidence`` and ``delta_elpd`` are natural logarithms, less the first row's.

    Parameters
    ----------
    fits
        Results, or their folders. Each keeps its evidence in ``evidence.json``.
    whole_prior
        Take the evidence from nested sampling of all the prior, and not from importance sampling
        around each posterior.
    workers, mpi, progress
        As in `fit`.

    Examples
    --------
    >>> constant = fitter.load("example", {"scenario": "constant", "quick": True})
    >>> rows = fitter.compare(["results/example", fitter.fit(constant, "results/constant")])
    >>> [row["scenario"] for row in rows]
    ['two-step', 'constant']
    """
    return [as_json(row) for row in ranked(fits, whole_prior, workers, mpi, progress)]


def ranked(
    fits: Sequence[Result | str | Path],
    whole_prior: bool,
    workers: int | None,
    mpi: bool,
    progress: Progress,
) -> list[Compared]:
    results = [item if isinstance(item, Result) else open_result(item) for item in fits]
    if len({result.folder.resolve() for result in results}) < max(len(results), 2):
        raise InputError("Give two or more different fits to compare.")
    names = {item.checksum: item.name for item in results[0].record.data}
    for result in results:
        if {item.checksum for item in result.record.data} != names.keys():
            raise InputError(
                f"{result.folder} and {results[0].folder} were fitted to different data, or with "
                "different data options. Evidence only ranks fits to the same data."
            )
    if len({result.record.likelihood for result in results}) > 1:
        old = next(result.folder for result in results if result.record.outdated)
        raise InputError(
            f"{old} was fitted with an earlier likelihood than the others, so their evidences "
            "cannot be compared. Fit it again, with --resume."
        )
    libraries = [result.record.library for result in results]
    if not all(one.is_like(other) for one in libraries if one for other in libraries):
        which = "; ".join(f"{r.folder} used {r.record.library_in_words}" for r in results)
        warnings.warn(
            f"The ranking compares libraries as well as scenarios: {which}.", stacklevel=3
        )
    if differing := _differing_priors(results):
        warnings.warn(
            f"The fits differ in their priors on {', '.join(differing)}, and ln Z hangs on those.",
            stacklevel=3,
        )
    with Executor(workers, mpi=mpi) as executor:
        tasks = [(index, whole_prior) for index in range(len(results))]
        found = executor.map(_evidence, results, tasks, lambda *at: progress("Evidence", *at))
    order = np.argsort([-item.log_evidence for item in found], kind="stable")
    scores = [_scores(results[index], names) for index in order]
    rows: list[Compared] = []
    for index, score in zip(order, scores, strict=True):
        summary, own, best = results[index].record, found[index], found[order[0]]
        parts = {name: score[name][0] - scores[0][name][0] for name in score}
        every = np.concatenate(list(parts.values()))
        by_dataset = {name: float(part.sum()) for name, part in parts.items()}
        of_priors = JOINT_NORM_ERROR * bool(summary.joint_priors)
        rows.append(
            Compared(
                name=summary.name,
                folder=str(results[index].folder),
                scenario=summary.scenario,
                parameters=sum(not item.nuisance for item in summary.parameters.values()),
                log_evidence=own.log_evidence,
                log_evidence_error=math.hypot(own.error, of_priors),
                delta_log_evidence=own.log_evidence - best.log_evidence,
                elpd=float(sum(part.sum() for part, _ in score.values())),
                delta_elpd=float(every.sum()),
                delta_elpd_error=float(every.std() * np.sqrt(len(every))),
                delta_elpd_by_dataset=by_dataset,
                driver=max(by_dataset, key=lambda n: abs(by_dataset[n])) if rows else "",
                unreliable_parts=int(sum(high.sum() for _, high in score.values())),
                misplaced_fraction=summary.fit_quality.misplaced_fraction,
                sed_rms_dex=summary.fit_quality.sed_rms_dex,
                converged=summary.converged and own.finished,
                simulated=summary.simulated,
            )
        )
    return rows


def _differing_priors(results: list[Result]) -> list[str]:
    """The parameters that fits free in different ways, and the joint priors that some lack."""
    found: dict[str, set[str]] = {}
    for result in results:
        for name in result.record.parameters:
            found.setdefault(name, set()).add(repr(result.run.parameters[name]))
        for name in JOINT_PRIORS:
            found.setdefault(name, set()).add(str(name in result.record.joint_priors))
    return [name for name, kinds in found.items() if len(kinds) > 1]


def _scores(result: Result, names: dict[str, str]) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    stored = {item.checksum: item.name for item in result.record.data}
    group = result.groups["log_likelihood"]
    return {name: leave_one_out(group[stored[key]].values) for key, name in names.items()}


def _evidence(results: list[Result], index: int, whole_prior: bool) -> Evidence:
    result = results[index]
    path = result.folder / "evidence.json"
    if path.exists():
        kept = read_record(Evidence, path)
        if kept.whole_prior >= whole_prior:
            return kept
    problem = result.problem
    stored, target = checked_chain(problem, result.folder), ProblemTarget(problem)
    if not stored.is_of(target):
        raise InputError(
            f"{result.folder}: the likelihood has changed since this fit, as with another "
            "trajectory library or release. Bring it up to date with `pulsarfit fit "
            f"{result.folder / 'run.toml'} --out {result.folder} --resume`."
        )
    seed = problem.run.seed
    sample = evidence.afresh(target, target.inverse(np.concatenate(stored.draws())).x, seed)
    calls, finished, rng = len(sample.weights), True, np.random.default_rng(0)
    picks = rng.choice(sample.points.thetas, _PICKS, p=sample.weights)
    own = by_importance = sample.log_evidence, float(np.std(sample.weights) * calls**0.5)
    other = evidence.from_chain(stored)[0] if stored.state else own[0]
    if whole_prior:
        run = evidence.nested(target, seed % 2**32, _LIVE_POINTS, _EFFECTIVE)
        calls, finished = run.calls, run.finished
        picks = target.forward(rng.choice(run.x, _PICKS, p=softmax(run.log_weights))).thetas
        own, other = (run.log_evidence, run.error), by_importance[0]
    quantiles = np.percentile(problem.priors.in_one_piece(picks), [16, 50, 84], axis=0)
    found = Evidence(
        versions=release(),
        simulated=problem.simulated,
        whole_prior=whole_prior,
        log_evidence=own[0],
        # Where two methods differ by more than their noise, that difference is the error.
        error=max(own[1], abs(own[0] - other)),
        nested_error=own[1],
        importance_sampling=by_importance,
        calls=calls,
        finished=finished,
        percentiles_16_50_84=dict(zip(problem.names, quantiles.T.tolist(), strict=True)),
    )
    write_json(path, as_json(found))
    return found
