"""A solved field: the steady magnetosphere on its spherical grid, with the moment at azimuth 0."""

from dataclasses import asdict, dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from forward_model.base.storage import load_arrays, save_arrays
from forward_model.field import migrations
from forward_model.field.grid import Grid, dipole, magnetic_axis

FORMAT = ("force-free field", 2)
DEPARTURE, SLIP, CURRENT = slice(0, 3), slice(3, 6), 6
"""The components of `SteadyField.values`."""


@dataclass(frozen=True)
class SteadyField:
    """`values[shell, row, column, 7]` covers the north of `grid`, out to its kept radius.

    It holds B less the dipole and the slip E + (Omega x r) x B, both Cartesian and times r^2,
    then the current J . B / B^2. It is the mean over a window that ended after `rotations` on
    this grid; `change` is B's rms change since the window before, as a part of B. `poynting` is
    the flux through spheres of 1 and 2 R_LC, in units of mu^2 Omega^4 / c^3.
    """

    alpha: float
    dx: float
    rotations: float
    change: float
    grid: Grid
    values: np.ndarray
    poynting: tuple[float, float]

    @classmethod
    def from_vectors(
        cls,
        alpha: float,
        dx: float,
        rotations: float,
        change: float,
        grid: Grid,
        vectors: np.ndarray,
    ) -> "SteadyField":
        """From `vectors[shell, row, 9, column]`: B, E and J, in spherical components."""
        values = np.empty((grid.kept, grid.rows, grid.columns, 7), np.float32)
        radii, flux = grid.r[: grid.kept], []
        weight = np.sin(grid.theta)[:, None] * grid.dx**2 / (2 * np.pi)
        for shell, r in enumerate(radii):
            basis = grid.basis(r)
            outward = basis[:, 0]
            parts = vectors[shell].reshape(grid.rows, 3, 3, -1)
            b, e, current = np.einsum("jvdk,jdkx->vjkx", parts, basis)
            departure = b - dipole(magnetic_axis(alpha), r * outward)
            values[shell, ..., DEPARTURE] = r**2 * departure
            values[shell, ..., SLIP] = r**2 * (e + np.cross(np.cross([0, 0, r], outward), b))
            values[shell, ..., CURRENT] = np.sum(current * b, -1) / np.sum(b * b, -1)
            flux.append(r**2 * np.sum(weight * np.sum(np.cross(e, b) * outward, -1)))
        inner, outer = np.interp([1, 2], radii, flux)
        return cls(alpha, dx, rotations, change, grid, values, (float(inner), float(outer)))

    @cached_property
    def spline(self) -> np.ndarray:
        """Coefficients of a cubic B-spline through `values`, with two more at each end of an axis.

        Far out a path is nearly straight, and the kinks of a linear interpolation would outshine
        its true curvature.
        """
        away = np.roll(self.values[:, [2, 1, 0, -1, -2, -3]], self.grid.columns // 2, 2)
        away[:, 3:, :, DEPARTURE.stop :] *= -1
        whole = np.concatenate([away[:, :3], self.values, away[:, 3:]], 1)
        whole = np.pad(whole, ((3, 3), (0, 0), (0, 0), (0, 0)), "reflect", reflect_type="odd")
        whole = np.concatenate([whole[:, :, -3:], whole, whole[:, :, :3]], 2)
        for axis in range(3):  # true to fourth order, and unlike the exact inverse it cannot ring
            lines = np.moveaxis(whole, axis, 0)
            whole = np.moveaxis((8 * lines[1:-1] - lines[:-2] - lines[2:]) / 6, 0, axis)
        return np.ascontiguousarray(
            np.pad(whole, [(0, 0)] * 3 + [(0, 1)])
        )  # to a whole number of lanes

    def save(self, path: Path) -> None:
        meta = {key: getattr(self, key) for key in ("alpha", "dx", "rotations", "change")}
        meta |= {"poynting": self.poynting, "grid": asdict(self.grid)}
        save_arrays(path, *FORMAT, meta, {"values": self.values})


AnyField = SteadyField | migrations.Field


def load_field(path: Path) -> AnyField:
    """A field of either format."""
    if load_arrays(path, *FORMAT, header_only=True)[0]["version"] == 1:
        return migrations.Field.load(path)
    meta, arrays = load_arrays(path, *FORMAT)
    settings = meta["alpha"], meta["dx"], meta["rotations"], meta["change"], Grid(**meta["grid"])
    return SteadyField(*settings, arrays["values"], tuple(meta["poynting"]))
