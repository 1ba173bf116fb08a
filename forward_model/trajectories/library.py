"""The trajectory library, and the tables derived from it that the kernel reads."""

import hashlib
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
from numba import njit

from forward_model.base.errors import InputError
from forward_model.base.folders import cache_folder
from forward_model.base.storage import mapped
from forward_model.trajectories import bundle, compact, geometry
from forward_model.trajectories.bundle import AZIMUTHS, TIME, Bundle
from forward_model.trajectories.inclinations import Inclinations

_KEPT_POINTS = np.r_[:6, 6 : len(TIME) : 2]  # closer where lines bend fast
NODES = TIME[_KEPT_POINTS]
"""Path lengths at which segments begin and end."""
ZETA, PHASE, RADIUS, NODE_CURVATURE, CURVATURE, LOG_FIELD, SHEET, CURRENT = range(8)
"""Quantities of a table. The first four are at a segment's start, the others its means."""
THINNINGS = (1, 2, 4, 8)
_PARTS = 40  # of the lines, each of which stays in the processor's cache


@dataclass(frozen=True)
class Table:
    """One inclination, for lines in blocks of eight neighbours.

    `values[quantity, node, line]`; `ends[line]` and `areas[line]` are a line's length and its
    footprint in the label x.
    """

    values: np.ndarray
    ends: np.ndarray
    areas: np.ndarray


class Library(Inclinations):
    """The bundles of one folder, with a given smoothing, keeping one line in `thinning`."""

    def __init__(self, folder: Path, smoothing: float, thinning: int) -> None:
        if thinning not in THINNINGS or not 0 <= smoothing <= 0.3:
            raise InputError(
                f"thinning must be one of {THINNINGS} and smoothing within 0-0.3 R_LC, "
                f"not {thinning} and {smoothing}."
            )
        found = bundle.headers(folder)
        if not found:
            raise InputError(f"{folder} holds no alpha*.npz. Build them with `pulsarfit solve`.")
        self.smoothing, self.thinning = smoothing, thinning
        super().__init__(folder, found)
        if self.version < max(meta["version"] for meta in self.meta):
            warnings.warn(
                f"{folder} mixes inclinations from the solver of version 0.1 with later ones. "
                "Remove the older files and their fields, and solve them again.",
                stacklevel=2,
            )
        if len({meta["lattice"] for meta in self.meta}) > 1:
            raise InputError(
                f"{folder}: its files hold different sets of lines, as they come from different "
                "libraries. Keep those of version 0.1 in a folder of their own."
            )
        r_ovc, azimuth, self._shares = bundle.lattice(self.meta[0]["lattice"])
        ring, index = np.divmod(np.arange(len(r_ovc)), AZIMUTHS)
        # Kept lines interlace, and `thinning` rings share their blocks.
        kept = np.flatnonzero((index - (3 if thinning == 8 else 1) * ring) % thinning == 0)
        self.kept = kept[np.lexsort((azimuth[kept], ring[kept] // thinning))]
        self.r_ovc, self.azimuth = r_ovc[self.kept], azimuth[self.kept]
        angle = self.azimuth * np.array([[1], [2]])
        self.harmonics = np.stack([np.cos(angle), np.sin(angle)], 1).reshape(4, -1)
        self.harmonics = self.harmonics.astype(np.float32)
        self.labels = compact.labels(self.r_ovc, self.harmonics)
        self._tables: dict[int, Table] = {}
        self._compact: dict[int, np.ndarray] = {}
        self._all_mapped = True

    def brackets(
        self, alphas: np.ndarray, zetas: np.ndarray
    ) -> Iterator[tuple[int, int, np.ndarray]]:
        """Each `bracket` that holds some of `alphas`, with their rows of an index and a weight.

        They are in order of zeta, since neighbours read the same parts of the tables.
        """
        rows, counts = _bracketed(np.array(self.alphas, float), alphas.copy(), zetas.argsort())
        start = 0
        for index, count in enumerate(counts.tolist()):
            if count:
                yield max(index - 1, 0), index, rows[start : (start := start + count)]

    def table(self, index: int) -> Table:
        if index not in self._tables:
            lines = len(self.kept)

            def derive() -> np.ndarray:
                parts = vars(self._derive(index)).values()
                return np.concatenate([part.ravel() for part in parts], dtype=np.float32)

            rows = self._cached(index, "table", (8 * len(NODES) + 2, lines), derive)
            self._tables[index] = Table(rows[:-2].reshape(8, -1, lines), rows[-2], rows[-1])
        return self._tables[index]

    def compact(self, index: int) -> np.ndarray:
        """What the kernel reads of `table`, as the module `compact` lays it out."""
        if index not in self._compact:

            def derive() -> np.ndarray:
                table = self._tables.get(index) or self._derive(index)
                return compact.pack(table.values, table.ends, table.areas)

            shape = len(self.labels), compact.BLOCK
            self._compact[index] = self._cached(index, "compact", shape, derive)
        return self._compact[index]

    def release(self) -> None:
        if self._all_mapped:
            self._tables.clear()
            self._compact.clear()

    def _cached(
        self, index: int, kind: str, shape: tuple[int, int], derive: Callable[[], np.ndarray]
    ) -> np.ndarray:
        key = f"{self.checksums[index]} {self.smoothing!r} {self.thinning} {kind} {_code_digest()}"
        path = cache_folder() / "tables" / f"{hashlib.sha256(key.encode()).hexdigest()[:32]}.npy"
        array = mapped(path, derive)
        self._all_mapped &= isinstance(array, np.memmap)
        return np.asarray(array).reshape(shape)

    def _derive(self, index: int) -> Table:
        lines = Bundle.load(self.paths[index])
        paths = [self._along(lines.position[some]) for some in np.array_split(self.kept, _PARTS)]
        zeta, phase, radius, curvature = map(np.concatenate, zip(*paths, strict=True))
        current = np.zeros_like(lines.log_field) if lines.current is None else lines.current
        means = [
            np.sqrt(np.abs(curvature**2 @ _averaging(TIME))),
            lines.log_field[self.kept] @ _averaging(TIME[::2]),
            np.abs(lines.sheet_distance[self.kept] @ _averaging(TIME[::2])),
            np.sinh(current[self.kept] @ _averaging(TIME[::2])),
        ]
        means = [np.pad(mean, ((0, 0), (0, 1)), "edge") for mean in means]
        values = np.stack([zeta, phase, radius, curvature[:, _KEPT_POINTS], *means], dtype="f4")
        cell = bundle.RING_WIDTH * self._shares[self.kept] * self.thinning
        areas = lines.rim[self.kept] ** 2 * self.r_ovc * cell
        return Table(values.transpose(0, 2, 1), lines.end[self.kept], areas)

    def _along(self, position: np.ndarray) -> tuple[np.ndarray, ...]:
        """Each [line, node]: zeta, phase and radius; and the curvature at every point."""
        direction, curvature = geometry.direction_and_curvature(position, self.smoothing)
        position, direction = position[:, _KEPT_POINTS], direction[:, _KEPT_POINTS]
        return *geometry.sky(position, direction, NODES), geometry.length(position), curvature


@njit(cache=True)
def _bracketed(nodes: np.ndarray, alphas: np.ndarray, order: np.ndarray) -> tuple[np.ndarray, ...]:
    """The rows of `brackets`, and how many of them each node is the upper of."""
    uppers, counts = np.empty(len(alphas), np.int64), np.zeros(len(nodes), np.int64)
    for i, alpha in enumerate(alphas):
        uppers[i] = min(np.sum(nodes <= alpha), len(nodes) - 1)
        counts[uppers[i]] += 1
    rows, places = np.empty((len(alphas), 2)), np.cumsum(counts) - counts
    for i in order:
        upper = int(uppers[i])
        row = places[upper]
        places[upper] += 1
        low, high = nodes[max(upper - 1, 0)], nodes[upper]
        rows[row, 0], rows[row, 1] = i, (alphas[i] - low) / max(high - low, 1e-300)
    return rows, counts


def _averaging(times: np.ndarray) -> np.ndarray:
    """[time, segment]: takes values at `times` to their spline's mean on each segment."""
    from scipy.interpolate import CubicSpline

    integral = CubicSpline(times, np.eye(len(times))).antiderivative()(NODES)
    return np.diff(integral.T) / np.diff(NODES)


@cache
def open_library(folder: Path, smoothing: float, thinning: int) -> Library:
    """One `Library` a process for each setting."""
    return Library(folder, smoothing, thinning)


@cache
def _code_digest() -> str:
    sources = sorted(Path(__file__).parent.glob("*.py"))
    return hashlib.sha256(b"".join(source.read_bytes() for source in sources)).hexdigest()
