"""Tell a change that the user made to a run from one that came with a release or a library."""

from pathlib import Path

from fitter.config.priors import Prior
from fitter.config.runfile import RATES, Run, read_priors, read_run
from fitter.data.files import read_toml
from fitter.data.options import FORMER_KERNEL
from fitter.likelihood.measured import FORMER_FLUX_ERROR, NUISANCE
from fitter.posterior.loading import build
from fitter.posterior.problem import Problem
from forward_model.base.errors import InputError

# Defaults of earlier releases, which their resolved run files state as if they were choices.
_FORMER_PRIORS = (
    ("profile_error", Prior(prior="log-uniform", low=0.01, high=3)),
    ("flux_error", Prior(prior="log-uniform", low=0.02, high=0.2)),
    ("flux_error", FORMER_FLUX_ERROR),
)


def as_stored(folder: Path, problem: Problem) -> Problem | None:
    """The folder's run as this release loads it, with `problem`'s library and code of the user's.

    Whatever differs from `problem` was changed by the user. None if it no longer loads.
    """
    try:
        run, scenario = read_run(folder / "run.toml"), problem.model.scenario
        stored = read_toml(folder / "run.toml")
        run.model = run.model.model_copy(update={"library": problem.run.model.library})
        _renew_defaults(run, problem.run)
        if "compare_geometry" not in stored and stored.get("version") == 1:  # before 0.3
            _renew_pulsar_priors(run, problem)
        return build(run, scenario if scenario.name == run.scenario else None, problem.own_datasets)
    except InputError:
        return None


def _renew_defaults(stored: Run, now: Run) -> None:
    """Where `stored` has a former default and `now` the present one, the user changed nothing."""
    for name, setting in stored.parameters.items():
        for term, former in _FORMER_PRIORS:
            if name.endswith(term) and (setting, now.parameters.get(name)) == (
                former,
                NUISANCE[term],
            ):
                stored.parameters[name] = NUISANCE[term]
    for entry, present in zip(stored.data, now.data, strict=False):
        for key, value in FORMER_KERNEL.items():
            if (getattr(entry, key), getattr(present, key)) == (value, None):
                setattr(entry, key, None)


def _renew_pulsar_priors(stored: Run, problem: Problem) -> None:
    """A catalogue name or a bundled run once had `broad` alone, which its user never chose."""
    now, broad = problem.run, read_priors(["broad"])
    if not now.priors:
        return
    scaled = read_priors(["scaled-rates"], problem.model.pulsar.period)
    for name in RATES:
        if (stored.parameters.get(name), now.parameters.get(name)) == (broad[name], scaled[name]):
            stored.parameters[name] = scaled[name]
    stored.priors, stored.pulsar.distance_error = now.priors, now.pulsar.distance_error
