"""All the trajectories of one inclination, and their file format."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from forward_model.base.storage import load_arrays, save_arrays
from forward_model.field.cube import Field, dipole, interpolate, magnetic_axis
from forward_model.trajectories.tracing import (
    OUTER_RADIUS,
    STEP,
    find_rim,
    footpoints,
    to_lab,
    trace,
)

FORMAT = ("trajectory bundle", 1)
RING_WIDTH, INNERMOST = 0.01, 0.5
RINGS, AZIMUTHS, POINTS = 51, 192, 105
TIME = STEP * np.arange(POINTS)
# Each array's quantum, and how often it is differenced along the path before compression.
_PACKING = {"position": (1e-5, 3), "log_field": (0.01, 2), "sheet_distance": (0.004, 2)}


def lattice() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """`r_ovc`, magnetic azimuth and share of azimuth (radians) of every line, ring by ring.

    Lines fan out fastest from the cap's trailing side, so they stand four times as close there.
    Rings are staggered by the golden ratio, which samples the sky more evenly than a grid.
    """
    ring, index = np.divmod(np.arange(RINGS * AZIMUTHS), AZIMUTHS)
    stagger = ring * (5**0.5 - 1) / 2 % 1
    edges = np.linspace(0, 2 * np.pi, 7201)
    density = 1 + 3 * np.exp(4 * (np.cos((edges[1:] + edges[:-1]) / 2 - np.radians(252)) - 1))
    count = np.r_[0, np.cumsum(density)] * AZIMUTHS / density.sum()
    azimuth = np.interp(index + stagger, count, edges)
    share = np.interp(azimuth, edges[1:], np.diff(edges) / np.diff(count))
    return INNERMOST + ring * RING_WIDTH, azimuth, share


@dataclass(frozen=True)
class Bundle:
    """The lines of `lattice`, sampled at `TIME`.

    `position[line, point, 3]` is in the lab frame. `end[line]` is the path length at which a
    line stops radiating, and `rim[line]` the rim's label x at its azimuth. `log_field` (ln of
    |B| r^3) and `sheet_distance` are [line, every second point].
    """

    meta: dict[str, Any]
    position: np.ndarray
    end: np.ndarray
    rim: np.ndarray
    log_field: np.ndarray
    sheet_distance: np.ndarray

    @classmethod
    def from_field(cls, field: Field) -> "Bundle":
        r_ovc, azimuth, _ = lattice()
        around = np.radians(np.arange(360.0))
        rim = np.interp(azimuth, around, find_rim(field, around), period=2 * np.pi)
        position, end = trace(field, footpoints(field.alpha, r_ovc * rim, azimuth), POINTS)
        r = np.linalg.norm(position, axis=-1)
        lost = ~((r >= OUTER_RADIUS) & (end[:, None] >= TIME)).any(1)
        meta = {
            "alpha": field.alpha,
            "dx": field.dx,
            "rotations": field.rotations,
            "poynting": list(field.poynting),
            "lost_by_ring": lost.reshape(RINGS, -1).sum(1).tolist(),
        }
        return cls(meta, to_lab(position, TIME), end, rim, *_surroundings(field, position[:, ::2]))

    def save(self, path: Path) -> None:
        arrays: dict[str, np.ndarray] = {
            "end": self.end.astype(np.float32),
            "rim": self.rim.astype(np.float32),
        }
        for name, (quantum, order) in _PACKING.items():
            whole = np.rint(np.moveaxis(getattr(self, name), 0, -1) / quantum).astype(np.int64)
            for _ in range(order):
                whole = np.diff(whole, axis=0, prepend=0)
            # Zigzag coding, then one plane a byte: the high bytes are almost all zero.
            small = np.ascontiguousarray(np.where(whole < 0, -2 * whole - 1, 2 * whole), "<u2")
            arrays[name] = np.moveaxis(small[..., None].view(np.uint8), -1, 0).copy()
        save_arrays(path, *FORMAT, self.meta, arrays, compress=True)

    @classmethod
    def load(cls, path: Path) -> "Bundle":
        meta, arrays = load_arrays(path, *FORMAT)
        for name, (quantum, order) in _PACKING.items():
            small = arrays[name][0] + 256 * arrays[name][1].astype(np.int32)
            whole = (small >> 1) ^ -(small & 1)
            for _ in range(order):
                whole = np.cumsum(whole, axis=0)
            arrays[name] = np.moveaxis(whole * quantum, -1, 0)
        return cls(meta, **arrays)


def _surroundings(field: Field, position: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """ln(|B| r^3), and the distance to the surface B_r = 0 outside the light cylinder."""
    from scipy.ndimage import distance_transform_edt

    axis = magnetic_axis(field.alpha)
    points = position.copy()
    points[:, 0] = STEP * axis  # in place of the origin
    r = np.linalg.norm(points, axis=-1, keepdims=True)
    points = (points * np.minimum(1, OUTER_RADIUS / r)).reshape(-1, 3)
    b = interpolate(field.departure, field.dx, points) + dipole(axis, points)
    strength = np.linalg.norm(b, axis=-1) * np.linalg.norm(points, axis=-1) ** 3

    x = field.dx * (np.arange(len(field.departure)) - (len(field.departure) - 1) / 2)
    grid = np.stack(np.meshgrid(x, x, x, indexing="ij")[::-1], -1).astype(np.float32)
    radial = np.sum(field.departure * grid, -1) + 2 * (grid @ axis) / np.sum(grid**2, -1) ** 1.5
    sheet = np.zeros(radial.shape, bool)
    for along in range(3):
        value, marks = np.moveaxis(radial, along, 0), np.moveaxis(sheet, along, 0)
        flips, nearer = value[:-1] * value[1:] < 0, abs(value[:-1]) < abs(value[1:])
        marks[:-1] |= flips & nearer
        marks[1:] |= flips & ~nearer
    sheet &= np.hypot(grid[..., 0], grid[..., 1]) >= 1
    distance = interpolate(distance_transform_edt(~sheet, field.dx)[..., None], field.dx, points)
    return np.log(strength).reshape(r.shape[:2]), distance.reshape(r.shape[:2])
