"""Learn the shipped prior again: python -m fitter.workflows.geometry_prior data/geometry [PART...]

The parts "young" and "millisecond" need 3PC's files. No measured angle is read.
"""

import argparse
import sys
from pathlib import Path

import numpy as np

from fitter.data import catalog
from fitter.geometry import simulated
from fitter.geometry.learning import Example, learn
from fitter.geometry.observed import bands_of
from fitter.geometry.prior import PARTS, Lesson, population, write_lessons
from fitter.geometry.pulse import Pulse
from fitter.posterior.loading import load
from forward_model.base.errors import InputError
from forward_model.observables.basis import Basis, open_basis
from forward_model.observables.model import Model

_FOLDS, _STEPS = 3, 56
_STARTS = (0.97, 0.85), (0.92, 0.77)  # in r_ovc, for each way of cutting the catalogue into folds
_SIMULATIONS, _SIMULATED_STARTS, _SIMULATED_STEPS = 8000, (0.7, 0.78, 0.8, 0.82, 0.9), 80


def catalogue(part: str) -> dict[str, Example]:
    """The population's pulsars that are at hand and have fine phase bins, best measured first."""
    found = {}
    for name, path in catalog.pulsar_files("3PC").items():
        if catalog.locate(path) and population(catalog.spin(name, "3PC")["period"]) == part:
            pulse = Pulse.from_bands(bands_of(load(name).datasets, []))
            if not pulse.bins:
                found[name] = Example(pulse, catalog.radio_peak(name, "3PC"))
    if len(found) < 10 * _FOLDS:
        raise InputError(f"Only {len(found)} {part} pulsars of 3PC are at hand. Set GAMMAPY_DATA.")
    return dict(sorted(found.items(), key=lambda item: item[1].pulse.variance[0]))


def from_catalogue(basis: Basis, part: str) -> list[Lesson]:
    """Each lesson leaves a third out, so that every pulsar is unknown to two of them."""
    examples, lessons = catalogue(part), list[Lesson]()
    rank = np.arange(len(examples))
    for cut, starts in enumerate(_STARTS):
        fold = (rank + cut * (rank // _FOLDS)) % _FOLDS
        for left_out in range(_FOLDS):
            names = [name for name, own in zip(examples, fold, strict=True) if own != left_out]
            chosen = [examples[name] for name in names]
            lessons.append(Lesson(*learn(basis, chosen, starts, _STEPS, len(lessons), _say), names))
    return lessons


def from_scenarios(basis: Basis) -> list[Lesson]:
    examples = simulated.examples(basis.alphas, _SIMULATIONS, seed=1)
    families, _ = learn(basis, examples, _SIMULATED_STARTS, _SIMULATED_STEPS, 0, _say)
    return [Lesson(families, None, [])]


def _say(step: int, score: float) -> None:
    if step % 10 == 0:
        print(f"step {step}: ln(marginal likelihood) {score:.1f} a pulsar", file=sys.stderr)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("parts", nargs="*", help=f"of {', '.join(PARTS)}; by default all")
    given = parser.parse_args()
    if unknown := set(given.parts) - set(PARTS):
        parser.error(f"there is no part {', '.join(sorted(unknown))}")
    basis = open_basis(Model().library)
    for part in given.parts or PARTS:
        if part == "scenarios":
            lessons, source = from_scenarios(basis), "SIMULATED pulsars"
        else:
            try:
                lessons = from_catalogue(basis, part)
            except InputError as error:
                parser.error(str(error))
            source = f"the light curves of 3PC's {part} pulsars (Smith et al. 2023)"
        about = f"Learned from {source} by python -m fitter.workflows.geometry_prior"
        write_lessons(given.folder / f"{part}.json", lessons, about)


if __name__ == "__main__":
    main()
