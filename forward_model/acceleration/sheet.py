"""The law of the `current-sheet` scenario: where particles are, how fast they gain, where they go.

Pulsars set its form and its constants; docs/current-sheet.md says which.
"""

from functools import cached_property
from typing import Any

import numpy as np

from forward_model.field import sheet
from forward_model.field.sheet import Sheet

CONSTANTS = {
    "charge_index": 0.44,
    "radial_width": 0.42,
    "acc_poleward": 2.7,
    "drift_share": 0.48,
    "beam_width": 3.2,
}
"""By `benchmarks/sheet_constants.py`, from the half of 3PC that `data/sheet_pulsars.txt` lists."""
OTHER_CONSTANTS = {
    "charge_index": 0.45,
    "radial_width": 0.35,
    "acc_poleward": 3.1,
    "drift_share": 0.43,
    "beam_width": 3.6,
}
"""From the other half."""
PARAMETERS: dict[str, Any] = {"r_acc": None, "particle_index": 3.0, "sheet_index": 1.8}
PARAMETERS |= {"cutoff_scatter": 0.0, "radial_center": 1.0, **CONSTANTS}
OF_RATE = ["radial_center", "radial_width", "acc_poleward"]
OF_DENSITY = ["sheet_index", "charge_index"]
QUANTITIES = "r cylinder latitude azimuth current charge poleward log_field".split()
"""Those of `Cells` that a law may read, beside `drift`."""


class Cells:
    """Each array is [cell], in the units of `Sheet`."""

    def __init__(self, solved: Sheet) -> None:
        self.position = sheet.positions(solved.alpha).astype(np.float32)
        self.basis = sheet.spherical_basis(self.position)
        self.r = sheet.RADII.astype(np.float32).repeat(sheet.SHAPE[1] * sheet.SHAPE[2])
        self._log_current, self.log_field, self.charge, self._southward = solved.values[:4]
        self.drift = solved.values[4:]

    @cached_property
    def current(self) -> np.ndarray:
        return np.exp(self._log_current) / self.r**2

    @property
    def cylinder(self) -> np.ndarray:
        """The distance from the spin axis."""
        return self.r * -self.basis[1, :, 2]

    @property
    def latitude(self) -> np.ndarray:
        """From the spin's equator, in radians, and without its sign."""
        return np.abs(np.arcsin(self.basis[0, :, 2].clip(-1, 1)))

    @property
    def azimuth(self) -> np.ndarray:
        return sheet.azimuths()

    @property
    def poleward(self) -> np.ndarray:
        """The current's part towards the nearer pole, times the sine of the latitude."""
        return -self._southward * self.basis[0, :, 2]


def rate(cells: Any, p: Any) -> np.ndarray:
    """R_acc in 1/cm."""
    away = np.log(cells.cylinder / p.radial_center) / p.radial_width
    return p.r_acc * np.exp(p.acc_poleward * cells.poleward - np.minimum(away**2 / 2, 40))


def density(cells: Any, p: Any) -> np.ndarray:
    """That of the radiating particles, times e c."""
    return cells.current * np.exp(p.charge_index * cells.charge - p.sheet_index * cells.log_field)


def direction(cells: Cells, p: Any) -> np.ndarray:
    """[cell, 3]: along the radius, with a share of the drift."""
    along = cells.basis[0] + p.drift_share * np.einsum("dc,dcx->cx", cells.drift, cells.basis)
    return along / np.sqrt(np.einsum("cx,cx->c", along, along))[:, None]
