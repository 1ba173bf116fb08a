"""The current and the field around the light cylinder, on cells that follow the current sheet.

Cells lie in shells about the magnetic axis, which winds into the wind's spiral. The sheet then
stays near their equator at every inclination, so neighbouring inclinations mix cell by cell. Only
one magnetic hemisphere is kept: the other is its image through the star's centre.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from forward_model.base.storage import load_arrays, pack, save_arrays, unpack
from forward_model.field.grid import lag, magnetic_axis
from forward_model.field.sampling import sample
from forward_model.field.steady import SteadyField

FORMAT = ("current sheet", 1)
THICKNESS = 0.035
"""A solved sheet is as thin as its grid allows, and its current density does not converge. So all
is smoothed by a Gaussian of this many radians and in ln r, which keeps the surface current."""
RADII = np.geomspace(0.45, 2.45, 25)
_EVEN = np.linspace(0, 1, 57)
_LATITUDES = np.pi / 2 * (0.6 * _EVEN + 0.4 * _EVEN**3)  # edges and centres, closer at the sheet
_AZIMUTHS = (np.arange(72) + 0.5) * (2 * np.pi / 72)
SHAPE = len(RADII), len(_LATITUDES) // 2, len(_AZIMUTHS)
_LEAST_CURRENT = 0.05  # of |J| r^2, so that ratios to it stay smooth where it vanishes
_ROWS = 90  # of the grid on which it smooths
_QUANTA = np.array([0.03, 0.02, 0.03, 0.03, 0.03, 0.015, 0.015])
Fields = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]


@dataclass(frozen=True)
class Sheet:
    """`values[7, cell]` are ln(|J| r^2), ln(|B| r^3), rho c / |J|, J_theta / |J|, and the drift
    E x B / B^2 along r, theta and phi. Lengths are in R_LC, B in mu / R_LC^3, and J in the unit
    in which it is curl B.
    """

    alpha: float
    values: np.ndarray

    @classmethod
    def from_field(cls, field: SteadyField) -> "Sheet":
        return cls.from_fields(field.alpha, partial(_magnetic_and_electric, field))

    @classmethod
    def from_fields(cls, alpha: float, fields: Fields) -> "Sheet":
        """`fields(position[..., 3])` gives B and E, of a pattern that turns with the star."""
        position = positions(alpha)
        smooth = _smoothed(fields, position)
        current, b, e = (smooth[:, i : i + 3] for i in (0, 3, 6))
        charge, energy = smooth[:, 9:].T
        size, basis = np.linalg.norm(current, axis=1) + _LEAST_CURRENT, spherical_basis(position)
        values = [
            np.log(size),
            np.log(np.sqrt(energy) * np.linalg.norm(position, axis=1)),
            np.clip(charge / size, -1, 1),
            np.sum(current * basis[1], 1) / size,
            *np.sum(np.cross(e, b) * basis, 2) / energy,
        ]
        return cls(alpha, np.array(values))

    def save(self, path: Path, meta: dict[str, Any]) -> None:
        rings = (self.values / _QUANTA[:, None]).reshape(-1, SHAPE[2])
        arrays = {"values": pack(rings, 1, 1)}
        save_arrays(path, *FORMAT, meta | {"alpha": self.alpha}, arrays, compress=True)

    @classmethod
    def load(cls, path: Path) -> "Sheet":
        meta, arrays = load_arrays(path, *FORMAT)
        values = unpack(arrays["values"], 1, 1).reshape(len(_QUANTA), -1) * _QUANTA[:, None]
        return cls(meta["alpha"], values.astype(np.float32))


def positions(alpha: float) -> np.ndarray:
    """[cell, 3]. Magnetic azimuth 0 faces the equator, and 90 degrees points along the spin."""
    axis, spinward = magnetic_axis(alpha), np.array([0.0, 1.0, 0.0])
    across = np.outer(np.cos(_AZIMUTHS), np.cross(spinward, axis))
    across += np.outer(np.sin(_AZIMUTHS), spinward)
    latitude = _LATITUDES[1::2, None, None]
    x, y, z = (np.sin(latitude) * axis + np.cos(latitude) * across).reshape(-1, 3).T
    wound = np.outer(RADII * np.exp(-1j * lag(RADII)), x + 1j * y)
    return np.stack([wound.real, wound.imag, np.outer(RADII, z)], -1).reshape(-1, 3)


def volumes() -> np.ndarray:
    """[cell]"""
    shells = RADII**3 * np.log(RADII[1] / RADII[0])
    return (
        np.outer(shells, np.diff(np.sin(_LATITUDES[::2]))).repeat(SHAPE[2]) * 2 * np.pi / SHAPE[2]
    )


def azimuths() -> np.ndarray:
    """[cell]: magnetic, in radians."""
    return np.tile(_AZIMUTHS, SHAPE[0] * SHAPE[1])


def magnetic_latitudes() -> np.ndarray:
    """[cell], in radians."""
    return np.broadcast_to(_LATITUDES[1::2, None], SHAPE).ravel()


def spherical_basis(position: np.ndarray) -> np.ndarray:
    """[r | theta | phi, cell, 3]"""
    x, y, z = position.T
    across = np.sqrt(x * x + y * y) + 1e-12
    r, cos, sin = np.sqrt(across * across + z * z), x / across, y / across
    up = z / r
    parts = [[x / r, y / r, up], [up * cos, up * sin, -across / r], [-sin, cos, 0 * x]]
    return np.array(parts).mT


def _corotation(position: np.ndarray) -> np.ndarray:
    return np.cross([0, 0, 1], position)


def _magnetic_and_electric(field: SteadyField, at: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    b, slip, _ = sample(field, at)
    return b, slip - np.cross(_corotation(at), b)


def _current_and_charge(fields: Fields, position: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """J = curl(B - V x E) + V div E, which allows for the displacement current of the rotation.

    Each difference spans a cell of the grid, so that no thin sheet slips between two.
    """
    current, charge = np.zeros_like(position), np.zeros(position.shape[:-1])
    span = np.linalg.norm(position, axis=-1, keepdims=True) * (np.pi / _ROWS)
    for side in np.r_[np.eye(3), -np.eye(3)]:
        there = position + span / 2 * side
        b, e = fields(there)
        current += np.cross(side, b - np.cross(_corotation(there), e)) / span
        charge += e / span @ side
    return current + _corotation(position) * charge[..., None], charge


def _smoothed(fields: Fields, position: np.ndarray) -> np.ndarray:
    """[cell, 11]: J, B, E and rho times r^2, and B^2 r^4. They are smoothed along the spiral."""
    from scipy.ndimage import gaussian_filter, map_coordinates

    step, first = np.pi / _ROWS, RADII[0] * 0.9
    r = np.exp(np.arange(np.log(first), np.log(RADII[-1] * 1.05), step))[:, None, None]
    theta, phi = (np.arange(_ROWS // 2)[:, None] + 0.5) * step, np.arange(2 * _ROWS) * step - lag(r)
    outward = np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta) + 0 * phi
    grid = r[..., None] * np.stack(outward, -1)
    (b, e), (current, charge) = fields(grid), _current_and_charge(fields, grid)
    north = [*np.moveaxis(np.concatenate([current, b, e], -1), -1, 0), charge]
    north.append(np.sum(b * b, -1) * r**2)

    radius, (x, y, z) = np.linalg.norm(position, axis=1), position.T
    places = [np.log(radius / first), np.arccos(z / radius) - step / 2]
    places.append((np.arctan2(y, x) + lag(radius)) % (2 * np.pi) + 4 * step)
    found = []
    for part, sign in zip(north, [-1] * 3 + [1] * 3 + [-1] * 3 + [1, 1], strict=True):
        whole = np.concatenate([part, sign * np.roll(part[:, ::-1], _ROWS, 2)], 1) * r**2
        smooth = gaussian_filter(whole, THICKNESS / step, mode=("nearest", "nearest", "wrap"))
        wrapped = np.pad(smooth, [(0, 0), (0, 0), (4, 4)], "wrap")
        found.append(map_coordinates(wrapped, np.array(places) / step, mode="nearest"))
    return np.transpose(found)
