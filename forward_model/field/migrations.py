"""What version 0.1 stored: fields and unfinished solves on a Cartesian grid."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from forward_model.base.storage import load_arrays, save_arrays
from forward_model.field.grid import Grid, dipole, magnetic_axis

_FORMAT = ("force-free field", 1)


@dataclass(frozen=True)
class Field:
    """`departure[z, y, x, 3]` lies on a uniform grid of spacing `dx`, centred on the star.

    `poynting` is the flux through spheres of 1 and 2 R_LC, in units of mu^2 Omega^4 / c^3.
    """

    alpha: float
    dx: float
    rotations: float
    departure: np.ndarray
    poynting: tuple[float, float]

    def save(self, path: Path) -> None:
        """Store the half z > 0; B(-x) = B(x) gives the rest."""
        meta = {key: getattr(self, key) for key in ("alpha", "dx", "rotations", "poynting")}
        save_arrays(path, *_FORMAT, meta, {"upper": self.departure[len(self.departure) // 2 :]})

    @classmethod
    def load(cls, path: Path) -> "Field":
        meta, arrays = load_arrays(path, *_FORMAT)
        whole = np.concatenate([arrays["upper"][::-1, ::-1, ::-1], arrays["upper"]])
        return cls(meta["alpha"], meta["dx"], meta["rotations"], whole, tuple(meta["poynting"]))


def from_cartesian(u: np.ndarray, meta: dict[str, Any], grid: Grid) -> np.ndarray:
    """From a version 1 checkpoint: `u[z, y, component, x]`, the departures of B and E from those
    of a rigidly rotating dipole, in the lab frame and for z > 0, with three ghost planes.
    """
    from scipy.interpolate import RegularGridInterpolator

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
