"""Where the learning of a lesson starts, and the prior that it puts on the families' numbers."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from fitter.geometry.family import DESIGN, TERMS, Family
from forward_model.observables.basis import RINGS, SHAPE
from forward_model.observables.wind import LAYERS

_LEVELS = SHAPE[0] + SHAPE[2]  # the first terms of a map: one for each ring and each zone


def flat(terms: Mapping[str, object]) -> np.ndarray:
    """A family's numbers in a row."""
    parts = (np.broadcast_to(np.array(terms[name]), term[0]) for name, term in TERMS.items())
    return np.concatenate([part.ravel() for part in parts])


def _family(numbers: np.ndarray) -> Family:
    ends = np.cumsum([int(np.prod(shape)) for shape, _, _ in TERMS.values()])
    parts = zip(TERMS.items(), np.split(numbers, ends[:-1]), strict=True)
    return {name: part.reshape(term[0]) for (name, term), part in parts}


_CENTRE, _WIDTH = (flat({name: term[i] for name, term in TERMS.items()}) for i in (1, 2))


@dataclass(frozen=True)
class Recipe:
    """The families' numbers are `centre[family] + own * place[family] + shared * place[-1]`.

    Each `place` has a unit Gaussian prior, and begins at `start`. A step of the learning takes one
    of `lattices` interleaved parts of the grid, 2 or 4.
    """

    centre: np.ndarray
    own: np.ndarray
    shared: np.ndarray
    start: np.ndarray
    lattices: int

    def families(self, place: np.ndarray) -> list[Family]:
        return [
            _family(row) for row in self.centre + self.own * place[:-1] + self.shared * place[-1]
        ]

    def by_place(self, gradients: Sequence[Family]) -> np.ndarray:
        """From the gradients in each family's numbers."""
        each = np.array([flat(gradient) for gradient in gradients])
        return np.vstack([self.own * each, self.shared * each.sum(0)])


def rings_at(r_ovcs: Sequence[float]) -> Recipe:
    """Unrelated families in the magnetosphere. Each starts as a broad ring, brighter outwards."""
    start = np.zeros((len(r_ovcs) + 1, len(_CENTRE)))
    for row, r_ovc in zip(start, r_ovcs, strict=False):
        rings = np.maximum(-0.5 * (((RINGS[1:] + RINGS[:-1]) / 2 - r_ovc) / 0.06) ** 2, -4) + 2
        row[:_LEVELS] = np.r_[rings, -1.5, -1, 0, 1, 1, 0.5] / _WIDTH[:_LEVELS]
    return Recipe(np.tile(_CENTRE, (len(r_ovcs), 1)), _WIDTH, 0 * _WIDTH, start, 2)


def sheets_of(thicknesses: Sequence[float]) -> Recipe:
    """Families in the wind, each held near a sheet whose light fades over so many degrees.

    They share most of their errors and half of their maps' freedom, so fewer pulsars fix them.
    """
    centre = np.tile(_CENTRE, (len(thicknesses), 1))
    for row, thickness in zip(centre, thicknesses, strict=True):
        layers = np.maximum(-(LAYERS[1:] + LAYERS[:-1]) / 2 / thickness, -6) + 3
        row[:_LEVELS] = np.r_[layers, -1.5, -0.5, 1, 1, -0.5, -1.5]
    counts = SHAPE[0], SHAPE[2], DESIGN.shape[1] - _LEVELS
    own = {"brightness": np.repeat([0.7, 0.7, 0.5], counts), "hardness": 0.15, "weight": 1.0}
    shared = {"brightness": np.repeat([0.7, 1.0, 0.7], counts), "hardness": 0.4, "weight": 0.0}
    start = np.zeros((len(centre) + 1, len(_CENTRE)))
    return Recipe(centre, flat(_family(_WIDTH / 4) | own), flat(_family(_WIDTH) | shared), start, 4)
