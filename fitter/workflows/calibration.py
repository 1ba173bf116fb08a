"""Do the intervals cover the truth as often as they claim? Fit pulsars drawn from the prior."""

import sys
from collections.abc import Callable
from itertools import count as numbers
from pathlib import Path
from typing import Any

import numpy as np
from scipy.stats import binom

from fitter.base.executor import Executor
from fitter.base.files import as_json, read_record
from fitter.base.notes import Notes
from fitter.base.version import release
from fitter.inference.mcmc import sample
from fitter.likelihood.dataset import REVISION, Dataset
from fitter.posterior.loading import build, build_model
from fitter.posterior.problem import Problem
from fitter.posterior.scan import ProblemTarget
from fitter.results.records import Calibration, Coverage, Trial
from fitter.results.summary import pulse_seen
from fitter.run.options import Run
from fitter.workflows.simulation import lat_data
from forward_model.acceleration.departure import WIDTH
from forward_model.base.storage import write_json
from forward_model.observables.model import Model

EXPOSURE, BINS = 1e11, 100
LEVELS = (0.68, 0.95)


def _datasets(
    model: Model, prediction: Any, truth: dict[str, float], rng: np.random.Generator
) -> list[Dataset]:
    profiles, points = lat_data(
        prediction,
        truth,
        rng,
        EXPOSURE,
        BINS,
        from_priors=True,
        numerical=model.emitter.numerical_error,
    )
    return [profiles, points]


def template(run: Run) -> Problem:
    """The run's problem on some simulated data, for its names and priors."""
    model = build_model(run, Notes())
    guess = {name: 0.2 for name, default in model.defaults.items() if default is None}
    prediction = model.predict(**guess | {"alpha": sum(model.limits["alpha"]) / 2, "zeta": 65.0})
    errors = {"lat_profile_error": 0.05, "lat_flux_error": 0.05}
    return build(run, extra=_datasets(model, prediction, errors, np.random.default_rng(0)))


def simulated(
    prior: Problem, index: int, model: Model | None = None, **changed: float
) -> tuple[Problem, np.ndarray]:
    """The problem of one pulsar that is drawn from the prior, and its true parameters.

    Its data may come from another `model`, with some parameters `changed`.
    """
    rng = np.random.default_rng((prior.run.seed, 9, index))
    theta = prior.sample_prior(1, rng)[0]
    truth = prior.values(theta)
    truth |= {name: rng.normal(0, truth.get("departure_width", WIDTH)) for name in prior.latent}
    prediction = (model or prior.model).predict(**prior.physical(truth) | changed)
    datasets = _datasets(prior.model, prediction, truth, rng)
    run = prior.run.model_copy(update={"seed": int(rng.integers(2**62))})
    return type(prior)(prior.model, datasets, {**prior.priors, **prior.fixed}, run), theta


def trial(
    prior: Problem, index: int, spoil: Callable[[Problem], Problem] = lambda problem: problem
) -> Trial:
    """The part of the posterior below the truth, for each parameter of one simulated pulsar.

    `spoil` may swap in a wrong problem, as a negative control.
    """
    problem, theta = simulated(prior, index)
    problem = spoil(problem)
    with Executor(1) as executor:
        chain, convergence = sample(ProblemTarget(problem), problem.settings, executor)
    draws = prior.priors.in_one_piece(chain.kept().reshape(-1, len(theta)))
    least, turn = draws.min(0), np.ptp(prior.priors.bounds, axis=0)
    true = np.where(prior.priors.periodic, (theta - least) % turn + least, theta)
    return Trial(
        ranks=dict(zip(prior.names, (draws < true).mean(0).tolist(), strict=True)),
        converged=not convergence.faults(prior.names),
        pulse_seen=pulse_seen(problem.datasets),
    )


def groups(trials: list[Trial]) -> dict[str, list[Trial]]:
    """A choice made on the data alone keeps a right posterior's coverage."""
    seen = [item for item in trials if item.pulse_seen]
    return {"all": trials} | ({"with a pulse": seen} if seen else {})


def coverage(trials: list[Trial]) -> dict[str, Coverage]:
    """For each level, each parameter's coverage and the range that holds 95% of true ones."""
    count, table = len(trials), {}
    for level in LEVELS:
        covered = {
            name: float(np.mean([abs(item.ranks[name] - 0.5) <= level / 2 for item in trials]))
            for name in trials[0].ranks
        }
        each, joint = (
            [float(bound / count) for bound in binom.interval(1 - 0.05 / tests, count, level)]
            for tests in (1, len(LEVELS) * len(covered))
        )
        table[f"{level:.0%}"] = Coverage(covered=covered, binomial_range=each, joint_range=joint)
    return table


def calibrate(
    run: Run, count: int, folder: Path, executor: Executor, progress: Callable[[int, int], None]
) -> Calibration:
    """Trials are kept in `folder` as they end, and those of the same run are taken up."""
    prior, path = template(run), folder / "calibration.json"
    identity = prior.run.model_dump_json() + prior.model.describe() + f" likelihood {REVISION}"
    result = Calibration(versions=release(), run=identity, trials={}, coverage={})
    if path.exists():
        stored = read_record(Calibration, path)
        if stored.run == identity:
            result = stored
        else:
            kept = next(p for n in numbers(1) if not (p := folder / f"earlier-{n}.json").exists())
            path.rename(kept)
            print(f"Note: trials of another run or model are now in {kept}.", file=sys.stderr)
    todo = [(index,) for index in range(count) if str(index) not in result.trials]
    for place, outcome in executor.completed(trial, prior, todo):
        result.trials[str(todo[place][0])] = outcome
        for group, trials in groups(list(result.trials.values())).items():
            result.coverage[group] = coverage(trials)
        write_json(path, as_json(result))
        progress(len(result.trials), count)
    return result
