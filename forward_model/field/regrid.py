"""Start a solve from another one: of a coarser grid, or of the Cartesian grid of format 1.

States here are [shell, row, component, column]: B and E, times the cell's faces.
"""

from typing import Any

import numpy as np
from scipy.interpolate import CubicSpline, RegularGridInterpolator

from forward_model.field.cube import dipole, magnetic_axis
from forward_model.field.grid import Grid
from forward_model.field.maxwell import SIGNS


def refined(state: np.ndarray, coarse: Grid, fine: Grid) -> np.ndarray:
    """Cubic splines through `state`."""
    rows = (np.arange(-3, coarse.rows + 3) + 0.5) * coarse.dx
    around = np.eye(coarse.columns)[np.arange(coarse.columns + 1) % coarse.columns]
    by_r, by_theta, by_phi = (
        spline.astype(np.float32)
        for spline in (
            CubicSpline(np.log(coarse.r), np.eye(len(coarse.r)))(np.log(fine.r)),
            CubicSpline(rows, np.eye(len(rows)))(fine.theta),
            CubicSpline(np.r_[coarse.phi, 2 * np.pi], around, bc_type="periodic")(fine.phi),
        )
    )
    old, new = (
        coarse.faces(3) / coarse.r[:, None, None] ** 2,
        fine.faces() / fine.r[:, None, None] ** 2,
    )
    out = np.empty((len(fine.r), fine.rows, 6, fine.columns), np.float32)
    for c in range(6):
        smooth = (_with_ghosts(state, c, 3) / old[..., c % 3, None]).astype(np.float32)
        out[:, :, c] = by_theta @ np.tensordot(by_r, smooth, 1) @ by_phi.T * new[..., c % 3, None]
    return out


def from_cartesian(u: np.ndarray, meta: dict[str, Any], grid: Grid) -> np.ndarray:
    """From a version 1 checkpoint: `u[z, y, component, x]`, the departures of B and E from those
    of a rigidly rotating dipole, in the lab frame and for z > 0, with three ghost planes.
    """
    alpha, dx, rotations = (meta["settings"][key] for key in ("alpha", "dx", "rotations"))
    duration = 2 * np.pi * rotations
    angle = duration * (meta["done"] / np.ceil(duration / (dx / 2)) - 1)  # of the moment
    cosine, sine = np.cos(angle), np.sin(angle)
    to_lab = np.array([[cosine, sine, 0], [-sine, cosine, 0], [0, 0, 1]])
    uniform = int(np.ceil(2.1 / dx - 1e-9)) + 1
    growth = np.minimum(0.03 * np.arange(1, u.shape[1] // 2 - uniform + 1), 0.12)
    widths = dx * np.r_[np.ones(uniform), np.cumprod(1 + growth)]
    half = np.cumsum(widths) - widths / 2
    x = np.r_[-half[::-1], half]
    cube = RegularGridInterpolator(
        (x[-len(u) :], x, x), np.moveaxis(u, 2, -1), bounds_error=False, fill_value=0
    )
    moment, shells = magnetic_axis(alpha, angle), []
    for r in grid.r:
        basis = grid.basis(r) @ to_lab
        position = r * basis[:, 0]
        b, e = np.split(cube(position[..., ::-1]), 2, -1)
        induced = np.cross(position, np.cross([0, 0, 1], moment)) / r**3
        fields = np.stack([b + dipole(moment, position), e + induced])
        shells.append(np.einsum("vjkx,jdkx->jvdk", fields, basis).reshape(grid.rows, 6, -1))
    return np.array(shells) * np.tile(grid.faces(), 2)[..., None]


def _with_ghosts(state: np.ndarray, component: int, count: int) -> np.ndarray:
    values = state[:, :, component]
    away = np.roll(values, values.shape[-1] // 2, -1)[:, ::-1]
    pole, equator = (signs[component] for signs in SIGNS)
    return np.concatenate([pole * away[:, -count:], values, equator * away[:, :count]], 1)
