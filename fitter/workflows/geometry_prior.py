"""Learn the shipped prior again: python -m fitter.workflows.geometry_prior data/geometry [PART...]

The parts "young", "millisecond" and "wind" need 3PC's files. "network" learns from the lessons of
those three, as they stand in the folder. No measured angle is read.
"""

import argparse
import sys
from itertools import compress
from pathlib import Path

import numpy as np

from fitter.data import catalog
from fitter.geometry import mock, simulated
from fitter.geometry.learning import Example, learn
from fitter.geometry.network import Network
from fitter.geometry.observed import bands_of
from fitter.geometry.prior import FOLDS, PARTS, Lesson, population, read_lessons, write_lessons
from fitter.geometry.pulse import Pulse
from fitter.geometry.recipe import rings_at, sheets_of
from fitter.geometry.training import train
from fitter.posterior.loading import load
from forward_model.base.errors import InputError
from forward_model.observables.basis import Basis, open_basis
from forward_model.observables.wind import open_wind
from forward_model.trajectories.inclinations import find_library
from forward_model.trajectories.library import open_library

_COMMAND = "python -m fitter.workflows.geometry_prior"
_STEPS = 56
_STARTS = (0.97, 0.85), (0.92, 0.77)  # in r_ovc, for each way of cutting the catalogue into folds
_THICKNESSES = 4, 8, 16  # degrees
_SIMULATIONS, _SIMULATED_STARTS, _SIMULATED_STEPS = 8000, (0.7, 0.78, 0.8, 0.82, 0.9), 80
_GAPS, _MAPS = 5250, 1800  # an inclination: maps of any gap, and of each part's lessons
_ERRORS = {"young": 1.0, "millisecond": 1.0, "wind": 0.6}  # as their lessons found them
_EXAMPLES, _REPEATS = 45000, 6
_WIDTHS, _NETWORK_STEPS = (320, 320, 256), 14000
_ALL = *PARTS, "network"


def catalogue(part: str) -> dict[str, Example]:
    """The population's pulsars that are at hand and have fine phase bins, best measured first."""
    found = {}
    for name, path in catalog.pulsar_files("3PC").items():
        if catalog.locate(path) and population(catalog.spin(name, "3PC")["period"]) == part:
            pulse = Pulse.from_bands(bands_of(load(name).datasets, []))
            if not pulse.bins:
                found[name] = Example(pulse, catalog.radio_peak(name, "3PC"))
    if len(found) < 10 * FOLDS:
        raise InputError(f"Only {len(found)} {part} pulsars of 3PC are at hand. Set GAMMAPY_DATA.")
    return dict(sorted(found.items(), key=lambda item: item[1].pulse.variance[0]))


def folds(part: str) -> list[dict[str, Example]]:
    """Each leaves a third out, so that every pulsar is unknown to two of them."""
    examples = catalogue(part).items()
    rank = np.arange(len(examples))
    return [
        dict(compress(examples, (rank + cut * (rank // FOLDS)) % FOLDS != left_out))
        for cut in range(len(_STARTS))
        for left_out in range(FOLDS)
    ]


def from_catalogue(basis: Basis, part: str) -> list[Lesson]:
    lessons = []
    for seed, fold in enumerate(folds(part)):
        recipe = rings_at(_STARTS[seed // FOLDS])
        lessons.append(Lesson(*learn(basis, [*fold.values()], recipe, _STEPS, seed, _say), [*fold]))
    return lessons


def from_wind(basis: Basis) -> list[Lesson]:
    """From both populations at once, so without their radio pulses, whose beams differ."""
    lessons = []
    for seed, (young, fast) in enumerate(zip(folds("young"), folds("millisecond"), strict=True)):
        examples = [Example(each.pulse) for each in (young | fast).values()]
        families, _ = learn(basis, examples, sheets_of(_THICKNESSES), _STEPS, seed, _say)
        lessons.append(Lesson(families, None, [*young, *fast]))
    return lessons


def from_scenarios(basis: Basis) -> list[Lesson]:
    examples = simulated.examples(basis.alphas, _SIMULATIONS, seed=1)
    families, _ = learn(basis, examples, rings_at(_SIMULATED_STARTS), _SIMULATED_STEPS, 0, _say)
    return [Lesson(families, None, [])]


def taught(basis: Basis, folder: Path) -> Network:
    rng = np.random.default_rng(7)
    parts = [mock.of_any_gap(basis, _GAPS, rng)]
    for part, error in _ERRORS.items():
        own = open_wind(basis.alphas) if part == "wind" else basis
        parts.append(mock.of_lessons(own, read_lessons(folder / f"{part}.json"), _MAPS, error, rng))
    examples = simulated.examples(basis.alphas, _EXAMPLES, seed=3)
    parts.append(mock.of_examples(examples * _REPEATS, rng))

    def say(step: int, score: float) -> None:
        if step % 1000 == 0:
            print(f"step {step}: ln(gain on an even guess) {score:.2f}", file=sys.stderr)

    return train(mock.joined(parts), basis.alphas, _WIDTHS, _NETWORK_STEPS, rng, say)


def _say(step: int, score: float) -> None:
    if step % 10 == 0:
        print(f"step {step}: ln(marginal likelihood) {score:.1f} a pulsar", file=sys.stderr)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("parts", nargs="*", help=f"of {', '.join(_ALL)}; by default all")
    given = parser.parse_args()
    if unknown := set(given.parts) - set(_ALL):
        parser.error(f"there is no part {', '.join(sorted(unknown))}")
    basis = open_basis(open_library(find_library(None), 0.05, 1))
    for part in given.parts or _ALL:
        if part == "network":
            about = f"Learned from SIMULATED pulses by {_COMMAND}"
            taught(basis, given.folder).save(given.folder / "network.npz", about)
            continue
        if part == "scenarios":
            lessons, source = from_scenarios(basis), "SIMULATED pulsars"
        else:
            wind = part == "wind"
            try:
                lessons = (
                    from_wind(open_wind(basis.alphas)) if wind else from_catalogue(basis, part)
                )
            except InputError as error:
                parser.error(str(error))
            source = (
                f"the light curves of 3PC's {'' if wind else f'{part} '}pulsars (Smith et al. 2023)"
            )
        about = f"Learned from {source} by {_COMMAND}"
        write_lessons(given.folder / f"{part}.json", lessons, about)


if __name__ == "__main__":
    main()
