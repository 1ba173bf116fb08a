"""The learned prior, and its files in `data/geometry`."""

import json
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from functools import cache
from pathlib import Path

import numpy as np

from fitter.geometry.beam import Beam
from fitter.geometry.family import TERMS, Family
from forward_model.base.errors import InputError
from forward_model.base.folders import bundled
from forward_model.base.storage import write_text

FORMAT = {"format": "geometry prior", "version": 1}
MILLISECOND_BELOW = 0.02
"""s. The catalogue has no period between 0.009 and 0.033."""
FOLDS = 3
"""The catalogue is cut in so many, in two ways. Each lesson leaves out one fold of one cut."""

PARTS = "young", "millisecond", "wind", "scenarios"
SHARES = {
    "young": {"young": 0.5, "wind": 0.25, "scenarios": 0.25},
    "millisecond": {"millisecond": 0.3, "young": 0.2, "wind": 0.25, "scenarios": 0.25},
}
"""Each population's prior, as weights of the shipped parts. The millisecond pulsars are faint, and
those held out are predicted better with the young ones' help. The reverse is not so."""


@dataclass(frozen=True)
class Lesson:
    """The families from one run of the learning, and the pulsars that it was `learned_from`.

    Those learned from simulations have no pulsars. They and the wind's have no radio beam.
    """

    families: Sequence[Family]
    beam: Beam | None
    learned_from: Sequence[str]


def population(period: float) -> str:
    return "millisecond" if period < MILLISECOND_BELOW else "young"


@cache
def shipped(part: str) -> list[Lesson]:
    """Of one of `PARTS`."""
    return read_lessons(bundled("data") / "geometry" / f"{part}.json")


def lessons_for(part: str, pulsar: str | None) -> list[Lesson]:
    """Those that never saw `pulsar`, so that its photons do not count twice."""
    return [lesson for lesson in shipped(part) if pulsar not in lesson.learned_from]


def read_lessons(path: Path) -> list[Lesson]:
    content = json.loads(path.read_text("utf-8"))
    if {key: content.get(key) for key in FORMAT} != FORMAT:
        raise InputError(f"{path}: is no geometry prior of version 1. Install pulsarfit again.")
    return [
        Lesson(
            [
                {name: np.array(family[name], float) for name in TERMS}
                for family in each["families"]
            ],
            Beam(**each["beam"]) if each["beam"] else None,
            each["learned_from"],
        )
        for each in content["lessons"]
    ]


def write_lessons(path: Path, lessons: Sequence[Lesson], about: str) -> None:
    """One lesson a line."""
    lines = [
        {
            "beam": each.beam and {k: round(v, 4) for k, v in asdict(each.beam).items()},
            "learned_from": sorted(each.learned_from),
            "families": [{k: np.round(v, 3).tolist() for k, v in f.items()} for f in each.families],
        }
        for each in lessons
    ]
    head = json.dumps(FORMAT | {"about": about})[:-1]
    write_text(path, head + ', "lessons": [\n' + ",\n".join(map(json.dumps, lines)) + "\n]}\n")
