"""All the trajectories of one inclination, and their file format."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from forward_model.base.storage import load_arrays, midpoints, pack, save_arrays, unpack
from forward_model.field.steady import AnyField, SteadyField
from forward_model.trajectories.tracing import (
    OUTER_RADIUS,
    STEP,
    find_rim,
    footpoints,
    surroundings,
    to_lab,
    trace,
)

FORMAT = ("trajectory bundle", 2)
RING_WIDTH, INNERMOST = 0.01, 0.5
RINGS, AZIMUTHS, POINTS = 51, 192, 105
TIME = STEP * np.arange(POINTS)
_CROWDING = {1: [(3, 4, 252)], 2: [(2, 4, 252), (8, 40, 262)]}
# Each array's quantum, and how often it is differenced along the path before compression. Format 1
# holds every `position`; format 2 the `even` ones, and how far the `odd` ones lie from a guess.
_PACKING = {
    "position": (1e-5, 3),
    "even": (1e-5, 3),
    "odd": (4e-5, 0),
    "log_field": (0.01, 2),
    "sheet_distance": (0.004, 2),
    "current": (0.01, 1),
}


def lattice(number: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """`r_ovc`, magnetic azimuth and share of azimuth (radians) of every line, ring by ring.

    Lines fan out fastest from the cap's trailing side, so they stand closer there: four times in
    the lattice of version 0.1, `number` 1, and eleven times in the second.
    Rings are staggered by the golden ratio, which samples the sky more evenly than a grid.
    """
    ring, index = np.divmod(np.arange(RINGS * AZIMUTHS), AZIMUTHS)
    stagger = ring * (5**0.5 - 1) / 2 % 1
    edges = np.linspace(0, 2 * np.pi, 7201)
    middles = (edges[1:] + edges[:-1]) / 2
    density = np.ones_like(middles)
    for height, sharpness, centre in _CROWDING[number]:
        density += height * np.exp(sharpness * (np.cos(middles - np.radians(centre)) - 1))
    count = np.r_[0, np.cumsum(density)] * AZIMUTHS / density.sum()
    azimuth = np.interp(index + stagger, count, edges)
    share = np.interp(azimuth, edges[1:], np.diff(edges) / np.diff(count))
    return INNERMOST + ring * RING_WIDTH, azimuth, share


def headers(folder: Path) -> list[tuple[dict[str, Any], Path]]:
    """Of a folder's bundles, by inclination."""
    found = [
        ({"lattice": 1} | load_arrays(path, *FORMAT, header_only=True)[0], path)
        for path in folder.glob("alpha*.npz")
    ]
    return sorted(found, key=lambda pair: pair[0]["alpha"])


@dataclass(frozen=True)
class Bundle:
    """The lines of `lattice`, sampled at `TIME`.

    `position[line, point, 3]` is in the lab frame. `end[line]` is the path length at which a
    line stops radiating, and `rim[line]` the rim's label x at its azimuth. `log_field` and the
    other `surroundings` are [line, every second point]. Format 1 has no `current`.
    """

    meta: dict[str, Any]
    position: np.ndarray
    end: np.ndarray
    rim: np.ndarray
    log_field: np.ndarray
    sheet_distance: np.ndarray
    current: np.ndarray | None = None

    @classmethod
    def from_field(cls, field: AnyField, lattice_number: int | None = None) -> "Bundle":
        number = lattice_number or (2 if isinstance(field, SteadyField) else 1)
        r_ovc, azimuth, _ = lattice(number)
        rim = find_rim(field, azimuth)
        position, end = trace(field, footpoints(field.alpha, r_ovc * rim, azimuth), POINTS)
        r = np.linalg.norm(position, axis=-1)
        lost = ~((r >= OUTER_RADIUS) & (end[:, None] >= TIME)).any(1)
        meta = {
            "alpha": field.alpha,
            "dx": field.dx,
            "rotations": field.rotations,
            "poynting": list(field.poynting),
            "lattice": number,
            "lost_by_ring": lost.reshape(RINGS, -1).sum(1).tolist(),
        }
        if isinstance(field, SteadyField):
            meta |= {"change": field.change, "star": field.grid.star}
        return cls(meta, to_lab(position, TIME), end, rim, **surroundings(field, position[:, ::2]))

    def save(self, path: Path) -> None:
        values = {"log_field": self.log_field, "sheet_distance": self.sheet_distance}
        if self.current is None:
            version, values["position"] = 1, self.position
        else:
            version, values["current"], values["even"] = 2, self.current, self.position[:, ::2]
            even = unpack(pack(values["even"], *_PACKING["even"]), *_PACKING["even"])
            values["odd"] = self.position[:, 1::2] - midpoints(even)
        arrays = {name: pack(array, *_PACKING[name]) for name, array in values.items()}
        arrays |= {"end": self.end.astype(np.float32), "rim": self.rim.astype(np.float32)}
        save_arrays(path, FORMAT[0], version, self.meta, arrays, compress=True)

    @classmethod
    def load(cls, path: Path) -> "Bundle":
        meta, arrays = load_arrays(path, *FORMAT)
        for name in _PACKING.keys() & arrays.keys():
            arrays[name] = unpack(arrays[name], *_PACKING[name])
        if "even" in arrays:
            position = arrays["position"] = np.empty((RINGS * AZIMUTHS, POINTS, 3))
            position[:, ::2] = arrays.pop("even")
            position[:, 1::2] = arrays.pop("odd") + midpoints(position[:, ::2])
        return cls(meta, **arrays)
