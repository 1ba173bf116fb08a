"""How far the differences in ln Z between Vela's scenarios hang on the likelihood's constants.

Each constant is halved and doubled. Needs Vela's files; further arguments name other runs.
"""

import sys
from collections.abc import Iterator
from typing import Any
from unittest import mock

import numpy as np

import fitter
from fitter.base.executor import Executor
from fitter.config.priors import Prior
from fitter.inference.explorer import explore
from fitter.inference.guided import Guided, log_normal
from fitter.inference.mixture import Mixture, log_sum
from fitter.inference.scout import find_peaks
from fitter.likelihood import amplitudes, correlated, kernels, light_curves, measured
from fitter.posterior.problem import Problem

RUNS, DRAWS = ("vela", "vela-constant"), 2000
CONSTANTS = {
    "scatters of the amplitudes": (amplitudes, "SCATTERS", None),
    "median exposure": (light_curves, "LAT_EXPOSURE", 0),
    "width of the exposure's prior": (light_curves, "LAT_EXPOSURE", 1),
    "error of the background": (correlated, "DOUBT_STATED", None),
    "shortest correlation length": (kernels, "LENGTHS", 0),
    "longest correlation length": (kernels, "LENGTHS", 1),
    "greatest incoherence": (kernels, "INCOHERENCES", 0),
    "least incoherence": (kernels, "INCOHERENCES", 1),
    "photons behind a bin's variance": (light_curves, "PHOTONS_PER_ERROR", None),
}
EDGES = [(term, end) for term in ("profile_error", "flux_error") for end in ("low", "high")]


def load(run: str, name: str, factor: float) -> Problem:
    if name in CONSTANTS:
        module, key, index = CONSTANTS[name]
        value = np.array(getattr(module, key), float)
        value[() if index is None else index] *= factor
        with mock.patch.object(module, key, value.tolist()):
            return fitter.load(run)
    if name == "harmonics":
        return fitter.load(run, {"data.0.harmonics": int(16 * factor)})
    term, end = name.split()
    prior = measured.NUISANCE[term].model_dump(exclude_none=True)
    prior[end] = min(prior[end] * factor, 5 if term == "flux_error" else 100)  # the model's limits
    return fitter.load(run, {f"lat_{term}": Prior(**prior).model_dump(exclude_none=True)})


def evidence(problem: Problem, effort: float, hints: list[Mixture]) -> tuple[Any, ...]:
    """ln Z from fresh draws of the search's mixture, its error, and that mixture."""
    space, rng = Guided(problem), np.random.default_rng(0)
    peaks = find_peaks(space, rng, effort) if effort >= 1 else None
    hints = hints + [peaks[0]] * 2 if peaks else hints
    found = explore(space, rng, effort, hints=hints, power=0.5)
    assert found
    points = found.proposal.draw(DRAWS, rng)[0]
    terms = space.place(points).log_ratio + log_normal(points) - found.proposal.log_density(points)
    mean = log_sum(terms) - np.log(DRAWS)
    return mean, np.exp(terms - mean).std() / np.sqrt(DRAWS), found.proposal


def rows(runs: tuple[str, ...]) -> Iterator[str]:
    usual = [evidence(fitter.load(run), 2, []) for run in runs]
    yield "ln Z: " + ", ".join(
        f"{run} {z:.1f} +- {error:.1f}" for run, (z, error, _) in zip(runs, usual, strict=True)
    )
    for name in [*CONSTANTS, *map(" ".join, EDGES), "harmonics"]:
        moves, errors = [], []
        for factor in (0.5, 2):
            changes = []
            for run, (before, _, mixture) in zip(runs, usual, strict=True):
                effort = 1 if name == "harmonics" else 0.25
                hints = [mixture] * 3 + [mixture.reshaped(width=2)]
                after, error, _ = evidence(load(run, name, factor), effort, hints)
                changes.append(after - before)
                errors.append(error)
            moves.append(max(np.subtract(changes[0], changes[1:]), key=abs))
        yield f"{name}: halved {moves[0]:+.1f}, doubled {moves[1]:+.1f} (+- {max(errors):.1f})"


def main(runs: tuple[str, ...]) -> None:
    print("The greatest change in the first run's lead in ln Z over another")
    for row in rows(runs):
        print(row, flush=True)


if __name__ == "__main__":
    with Executor(1) as executor:  # which keeps BLAS to one thread
        executor.map(main, tuple(sys.argv[1:]) or RUNS, [()])
