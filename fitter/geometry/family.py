"""A family of emission maps, and the Gaussian that it implies for a pulse at each geometry.

A member's patches have the brightness exp(g + d), with g the family's map and d a Gaussian field.
Its profile, scaled to a mean of 1, is m + V d to first order. Its change with energy is V h for a
map h of hardness, with a field of its own. To both are added errors of the model: a factor and a
delay that vary with phase, and a floor.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np

from forward_model.observables.basis import (
    HARMONICS,
    PATCHES,
    SHAPE,
    TRAITS,
    Basis,
    sinusoids,
)

ROWS = 2 * HARMONICS
ORDER = np.arange(1, HARMONICS + 1).repeat(2) / HARMONICS
_DARK = 1e-30


def _smooth_modes(count: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The smoothest waves [patch, mode] in ring, sector and zone; their orders; their sizes."""
    rings, sectors, zones = ((np.arange(n) + 0.5) / n for n in SHAPE)
    around = [np.ones(SHAPE[1]), *sinusoids(sectors, 5)]
    found = []
    for i, j, k in product(range(6), range(len(around)), range(4)):
        wave = np.einsum("i,j,k", np.cos(np.pi * i * rings), around[j], np.cos(np.pi * k * zones))
        order = i, (j + 1) // 2, k
        roughness = 9 * order[0] ** 2 + 9 * order[1] ** 2 + 16 * order[2] ** 2
        found.append((roughness, order, wave.ravel() / np.sqrt(np.mean(wave**2))))
    roughness_of, orders, waves = zip(*sorted(found, key=lambda m: m[0])[:count], strict=True)
    sizes = 1 / (1 + np.array(roughness_of) / 36)
    return np.array(waves, np.float32).T, np.array(orders), sizes / np.linalg.norm(sizes)


_ALIKE, _UNLIKE = 96, 32  # modes in which the two poles agree, and in which they are opposite
_SMOOTH, _ORDERS, _SIZES = _smooth_modes(_ALIKE)
MODES = np.block([[_SMOOTH, _SMOOTH[:, :_UNLIKE]], [_SMOOTH, -_SMOOTH[:, :_UNLIKE]]])
"""[patch, mode]"""
_ORDERS, _SIZES = (np.concatenate([each, each[:_UNLIKE]]) for each in (_ORDERS, _SIZES))
_, _RING, _, _ZONE = np.indices((2, *SHAPE)).reshape(4, -1)
DESIGN = np.c_[np.eye(SHAPE[0])[_RING], np.eye(SHAPE[2])[_ZONE], (MODES * _SIZES)[:, 1:_ALIKE]]
"""[patch, term] of a map: a level for each ring and each zone, then the smooth modes."""
_KINDS = np.c_[np.ones(len(_SIZES)), np.arange(len(_SIZES)) >= _ALIKE]
SPECTRUM = np.hstack([_KINDS, *(np.eye(6)[order] for order in _ORDERS.T)])
"""[mode, term] of the field's log variance: a level, a step for the modes that tell the poles
apart, and one for each order along each axis."""
FLOOR = np.stack([np.ones(ROWS), np.log(ORDER * HARMONICS)])
BLUR = np.stack([np.ones(ROWS), -(ORDER**2)])
SHARPENING = np.stack([np.ones(ROWS), ORDER, ORDER**2])

_GRID = np.arange(48) / 48
_WAVES = sinusoids(_GRID).astype(np.float32)
ANALYSIS = _WAVES * np.float32(2 / len(_GRID))
_SLOPES = np.stack([-_WAVES[1::2], _WAVES[::2]], 1).reshape(ROWS, -1) * ORDER[:, None]
SYNTHESIS = np.array([_WAVES, _SLOPES], np.float32)
"""[2, row, phase]: from coefficients to the profile less 1, and to its slope / (2 pi HARMONICS)."""
_APART = np.sin(np.pi * (_GRID[:, None] - _GRID)) / np.pi
KERNELS = np.array([np.exp(-0.5 * (_APART / length) ** 2) for length in (0.015, 0.05, 0.15)])

TERMS: dict[str, tuple[tuple[int, ...], object, object]] = {
    "brightness": ((DESIGN.shape[1],), 0.0, 2.0),
    "brightness_traits": ((TRAITS,), 0.0, 1.0),
    "hardness": ((DESIGN.shape[1],), 0.0, 0.7),
    "hardness_traits": ((TRAITS,), 0.0, 0.5),
    "field": ((SPECTRUM.shape[1],), 0.0, 1.0),
    "speckle": ((), -1.0, 2.0),
    "hardness_field": ((), -1.5, 1.5),
    "errors": ((2, 2, len(KERNELS)), [[[-3.5], [-2.5]], [[-4.5], [-4.0]]], 2.0),
    "amplitude": ((2,), -3.5, 1.5),
    "floor": ((2, 2), [-5.0, -1.0], [2.0, 1.0]),
    "blur": ((2,), [0.0, 0.3], [0.1, 0.7]),
    "sharpening": ((3,), 0.0, 0.4),
    "weight": ((), 0.0, 1.0),
}
"""A family's numbers: the shape of each, and the mean and width of its prior while it is learned.

Variances and the weight are logarithms. The first axis of `errors`, `amplitude` and `floor` is
the profile and its change with energy; the second of `errors` is the factor and the delay.
"""
Family = dict[str, np.ndarray]


def field_variance(family: Family) -> np.ndarray:
    """[mode]"""
    return (_SIZES**2 * np.exp(SPECTRUM @ family["field"])).astype(np.float32)


def patch_map(family: Family, name: str, traits: np.ndarray) -> np.ndarray:
    """[..., patch]: the log brightness or the hardness, for `traits[..., patch, 3]`."""
    return (DESIGN @ family[name] + traits @ family[f"{name}_traits"]).astype(np.float32)


@dataclass(frozen=True)
class Cells:
    """Geometries in a row, with their part of the basis."""

    alpha: np.ndarray
    zeta: np.ndarray
    waves: np.ndarray  # [cell, row, patch]
    traits: np.ndarray  # [inclination, patch, 3]
    inclination: np.ndarray  # [cell]: index of `traits`

    @classmethod
    def of(cls, basis: Basis, zetas: np.ndarray, index: np.ndarray) -> "Cells":
        """`index` counts through zeta first."""
        i, j = np.divmod(index, len(zetas))
        return cls(basis.alphas[i], zetas[j], basis.waves[i, j], basis.traits, i)


class Moments:
    """`mean[2, cell, row]` and `covariance[2, cell, row, row]`, with the steps between.

    `departure[cell, patch]` is added to the family's log brightness.
    """

    def __init__(self, family: Family, cells: Cells, departure: np.ndarray | float = 0.0) -> None:
        self.family, self.cells = family, cells
        log_brightness = patch_map(family, "brightness", cells.traits)[cells.inclination]
        self.brightness = np.exp(log_brightness + departure, dtype=np.float32)
        self.hardness = patch_map(family, "hardness", cells.traits)[cells.inclination]
        self.flux = np.einsum("cp,cp->c", cells.waves[:, 0], self.brightness) + _DARK
        scaled = self.brightness / self.flux[:, None]
        self.shares = cells.waves[:, 0] * scaled
        self.parts = cells.waves[:, 1:] * scaled[:, None]
        self.parts *= np.exp(family["blur"] @ BLUR).astype(np.float32)[:, None]
        profile = self.parts @ np.ones(PATCHES, np.float32)
        self.response = self.parts - profile[..., None] * self.shares[:, None]  # V
        self.mean = np.array([profile, (self.response @ self.hardness[..., None])[..., 0]])

    @cached_property
    def modal(self) -> np.ndarray:
        """[cell, row, mode]: the response to each smooth mode."""
        return (self.response.reshape(-1, PATCHES) @ MODES).reshape(len(self.flux), ROWS, -1)

    @cached_property
    def speckled(self) -> np.ndarray:
        """The covariance from each patch's own scatter."""
        return self.response @ self.response.mT * np.exp(self.family["speckle"], dtype=np.float32)

    @cached_property
    def from_field(self) -> np.ndarray:
        return (self.modal * field_variance(self.family)) @ self.modal.mT + self.speckled

    @cached_property
    def curves(self) -> np.ndarray:
        """[2, cell, phase]: the profile and its slope."""
        return self.mean[0] @ SYNTHESIS + np.array([1, 0], np.float32)[:, None, None]

    @cached_property
    def products(self) -> np.ndarray:
        return self.curves[..., None] * self.curves[..., None, :]

    @cached_property
    def kernels(self) -> np.ndarray:
        """[channel, factor or delay, phase, phase]"""
        return np.tensordot(np.exp(self.family["errors"]), KERNELS, 1).astype(np.float32)

    @cached_property
    def errors(self) -> np.ndarray:
        """The covariance of what no map explains."""
        family, profile = self.family, self.mean[0]
        by_phase = np.einsum("hfij,fcij->hcij", self.kernels, self.products)
        total = ANALYSIS @ by_phase @ ANALYSIS.T
        outer = profile[:, :, None] * profile[:, None]
        total += np.exp(family["amplitude"])[:, None, None, None] * outer
        total += np.exp(family["floor"] @ FLOOR)[:, None, None] * np.eye(ROWS)
        return total

    @cached_property
    def covariance(self) -> np.ndarray:
        sizes = np.array([1, np.exp(self.family["hardness_field"])], np.float32)
        return self.errors + sizes[:, None, None, None] * self.from_field
