"""Tell a change that the user made to a run from one that came with a release or a library."""

from pathlib import Path

from fitter.config.runfile import read_run
from fitter.data.options import FORMER_KERNEL
from fitter.posterior.loading import build
from fitter.posterior.problem import Problem
from forward_model.base.errors import InputError


def as_stored(folder: Path, problem: Problem) -> Problem | None:
    """The folder's run as this release loads it, with `problem`'s library and code of the user's.

    Whatever differs from `problem` was changed by the user. None if it no longer loads.
    """
    try:
        run, scenario = read_run(folder / "run.toml"), problem.model.scenario
        run.model = run.model.model_copy(update={"library": problem.run.model.library})
        for entry, present in zip(run.data, problem.run.data, strict=False):
            for key, value in FORMER_KERNEL.items():  # a default, which its user never chose
                if (getattr(entry, key), getattr(present, key)) == (value, None):
                    setattr(entry, key, None)
        return build(run, scenario if scenario.name == run.scenario else None, problem.own_datasets)
    except InputError:
        return None
