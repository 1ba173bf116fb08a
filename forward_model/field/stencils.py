"""What the field kernel reads: the state's layout, differences, local time steps and the dipole."""

from typing import NamedTuple

import numpy as np

from forward_model.base.jit import WIDTH
from forward_model.field.grid import NARROWEST, Grid, magnetic_axis, pitch

GHOST = 3
"""Rows of padding past the pole and the equator, and the least cells of it at a row's ends."""
CELL = 6 * WIDTH
POLAR_ROWS = 4
"""Row j of these keeps only the azimuthal harmonics up to 2 j + 2."""
_STABLE = 2.7 / 1.372  # the four stages' limit of 3, less a margin, over the difference's norm
_CLEANING = 0.4 / 1.372**2
_DISSIPATION = 0.52  # a step and direction; much more, with the cleaning, is unstable
_RINGING = (0.7, 1.3)  # radii between which its order falls
_FOURTH = np.array([1 / 12, -2 / 3, 2 / 3, -1 / 12])
# Its summation-by-parts closure at a boundary.
_CLOSURE = (
    ((0, 1, 2, 3), (-24 / 17, 59 / 34, -4 / 17, -3 / 34)),
    ((0, 1, 2, 3), (-1 / 2, 0, 1 / 2, 0)),
    ((0, 1, 3, 4), (4 / 43, -59 / 86, 59 / 86, -4 / 43)),
    ((0, 2, 4, 5), (3 / 98, -59 / 98, 32 / 49, -4 / 49)),
)


def by_lane(values: np.ndarray) -> np.ndarray:
    """Reorder the last axis, the columns, as the kernel visits them."""
    return values.reshape(*values.shape[:-1], WIDTH, -1).swapaxes(-1, -2).reshape(values.shape)


def by_column(cells: np.ndarray) -> np.ndarray:
    """[..., component, column] from [..., cell, component, lane]."""
    return np.moveaxis(cells, -3, -1).reshape(*cells.shape[:-3], cells.shape[-2], -1)


class Layout:
    """Of the solver's state, [shell, float]. A row's first true cell is at `starts[GHOST + row]`.

    A row is cut into eight sectors, one for each lane, so that a cell's neighbour in azimuth is the
    next whole vector. The six components of eight cells are then three adjacent cache lines, and
    the kernel reads a few long streams in place of forty short ones.
    """

    def __init__(self, grid: Grid) -> None:
        self._length = grid.columns // WIDTH * CELL
        margins = np.pad(np.maximum(2 * grid.strides, GHOST), GHOST) * CELL
        ends = np.cumsum(self._length + 2 * margins)
        self.starts, self._size = ends - margins - self._length, ends[-1]

    def blank(self, shells: int) -> np.ndarray:
        """Zeros, aligned to the processor's cache lines."""
        flat = np.zeros(shells * self._size + 16, np.float32)
        return flat[-flat.ctypes.data % 64 // 4 :][: shells * self._size].reshape(shells, -1)

    def unpack(self, u: np.ndarray) -> np.ndarray:
        """[shell, row, component, column], without the padding."""
        rows = [u[:, start : start + self._length] for start in self.starts[GHOST:-GHOST]]
        return np.stack([by_column(row.reshape(len(u), -1, 6, WIDTH)) for row in rows], 1)

    def pack(self, values: np.ndarray) -> np.ndarray:
        """The reverse of `unpack`. The padding is left to be filled."""
        u = self.blank(len(values))
        for j, start in enumerate(self.starts[GHOST:-GHOST]):
            cells = np.moveaxis(values[:, j].reshape(len(u), 6, WIDTH, -1), -1, 1)
            u[:, start : start + self._length] = cells.reshape(len(u), -1)
        return u


class Stencils(NamedTuple):
    """All that the kernel knows of the grid and the star.

    `weights[shell, row, direction, 4 term + neighbour]` take the state of four neighbours to a
    difference. With `a` the other direction of r and theta, the terms are: H_a from B_a and from
    E across it, H_phi, the slip's a from E_a and from B across it, its phi, and E's own flux.
    """

    starts: np.ndarray  # see `Layout`
    shells: np.ndarray  # [shell, 4]: the neighbours of a radial difference
    strides: np.ndarray  # see `Grid`
    weights: np.ndarray
    radial: np.ndarray  # [shell, 4]: the weights of a plain radial difference
    twist: np.ndarray  # [shell]: the columns by which it trails the one before
    azimuthal: np.ndarray  # [row, 2]: the weights of an azimuthal difference's near and far pair
    damping: np.ndarray  # [shell, 8]: weights of shells -3 to 3, and the cell's own for both angles
    angular_damping: np.ndarray  # [shell, 3]: weights of the neighbours in either angle
    harmonics: np.ndarray  # [wave, column]
    edges: np.ndarray  # [shell, row, 3]
    steps: np.ndarray  # [shell, row]: the local time step
    cleaning: np.ndarray  # [shell, row]: the monopoles' diffusivity a step, over the volume
    cylinder: np.ndarray  # [shell, row]: distance from the spin axis
    surface: np.ndarray  # [row, column]: the star's magnetic flux


def stencils(grid: Grid, alpha: float) -> Stencils:
    theta = (np.arange(-2, grid.rows + 2) + 0.5) * grid.dx
    r, sine = grid.r[:, None], np.sin(theta)
    edges, faces, s, dt = grid.edges(2), grid.faces(2), r * sine, time_steps(grid, r, abs(sine))
    shells, radial = _radial_difference(len(r))
    rows = np.arange(grid.rows)[:, None] + np.array([0, 1, 3, 4])

    def by_r(values: np.ndarray) -> np.ndarray:
        return np.moveaxis(values[shells, 2:-2] * radial[..., None], 1, -1)

    def by_theta(values: np.ndarray) -> np.ndarray:
        return values[:, rows] * _FOURTH

    weights = []
    for own, a, sign, difference in ((0, 1, 1, by_r), (1, 0, -1, by_theta)):
        along, across = edges[..., a] / faces[..., a], sign * s * edges[..., a] / faces[..., own]
        around = edges[..., 2] / faces[..., 2]
        terms = along, -across, around, dt * along, dt * across, dt * around, np.ones_like(dt)
        weights.append(np.stack([difference(term) for term in terms], 2))

    tables = (
        np.stack(weights, 2).reshape(len(r), grid.rows, 2, 28),
        radial,
        pitch(grid.r) * edges[:, 0, 0] / grid.dx,
        _azimuthal_weights(grid),
        *_damping(grid.r),
        _harmonics(grid),
        grid.edges(),
        dt[:, 2:-2],
        _CLEANING / (_light(grid, r, sine[2:-2]) / grid.dx) ** 2 / grid.edges().prod(-1),
        s[:, 2:-2],
        by_lane(dipole_state(grid, alpha, 1)[0, :, 0]),
    )
    singles = (np.ascontiguousarray(table, np.float32) for table in tables)
    return Stencils(Layout(grid).starts, shells, grid.strides, *singles)


def time_steps(grid: Grid, r: np.ndarray, sine: np.ndarray) -> np.ndarray:
    """The longest stable step, at radius `r`, for light that the rotation carries along."""
    return _STABLE * grid.dx / (_light(grid, r, sine) + sine / _width(grid, sine))


def _width(grid: Grid, sine: np.ndarray) -> np.ndarray:
    """Of an azimuthal difference, at least, as a part of the cell's height."""
    return np.minimum(np.maximum(sine, NARROWEST), grid.strides[0] * sine)


def _light(grid: Grid, r: np.ndarray, sine: np.ndarray) -> np.ndarray:
    """The highest frequency of light on the grid, in units of that on a line of cells dx."""
    dr = np.interp(r, grid.r, grid.edges()[:, 0, 0])
    width = _width(grid, sine)
    return np.sqrt((grid.dx / dr + pitch(r) * sine / width) ** 2 + (1 + 1 / width**2) / r**2)


def _radial_difference(count: int) -> tuple[np.ndarray, np.ndarray]:
    """Each shell's four neighbours, and their weights."""
    shells, weights = np.arange(count)[:, None] + [-2, -1, 1, 2], np.tile(_FOURTH, (count, 1))
    for i, (places, values) in enumerate(_CLOSURE):
        shells[i], weights[i] = places, values
        shells[-1 - i], weights[-1 - i] = count - 1 - np.array(places), -np.array(values)
    return shells, weights


def _azimuthal_weights(grid: Grid) -> np.ndarray:
    """Exact for the first two harmonics, which are all that reach the pole."""
    angles = grid.strides[:, None, None] * grid.dx * np.array([[1, 2], [2, 4]])
    return np.linalg.solve(2 * np.sin(angles), grid.dx * np.array([[1], [2]]))[..., 0]


def _damping(r: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Kreiss-Oliger dissipation: of sixth order near the star, and of fourth order beyond the
    light cylinder, where the current sheet would otherwise ring. The radial part is one-sided at
    the wall. At the star there is none, since it would wear the dipole away.
    """
    count, share = len(r), np.interp(r, _RINGING, [0, 1])[:, None]
    share[-2:] = 0
    third = np.diff(np.eye(count), 3, axis=0)
    whole = np.pad(-third.T @ third / 64, ((0, 0), (3, 3)))
    sixth = np.array([row[i : i + 7] * (i >= 3) for i, row in enumerate(whole)])
    fourth = np.array([0, -1, 4, -6, 4, -1, 0]) / 16
    radial = _DISSIPATION * (share * fourth + (1 - share) * sixth)
    angular = _DISSIPATION * (share * fourth + (1 - share) * sixth[3])
    return np.c_[radial, 2 * angular[:, 3]], angular[:, 4:]


def dipole_state(grid: Grid, alpha: float, shells: int) -> np.ndarray:
    """The dipole's flux through the faces [shell, row, direction, column]."""
    axis, r = magnetic_axis(alpha), grid.r[:shells]
    parts = np.array([grid.basis(radius) @ axis / radius**3 for radius in r])
    return parts * (grid.faces()[:shells] * [2, -1, -1])[..., None]


def _harmonics(grid: Grid) -> np.ndarray:
    """1, cos(phi), sin(phi), cos(2 phi) and so on, each with a sum of squares of 1."""
    waves = [f(m * grid.phi) for m in range(1, 2 * POLAR_ROWS + 1) for f in (np.cos, np.sin)]
    waves = [np.ones(grid.columns), *waves]
    return by_lane(np.array([wave / np.linalg.norm(wave) for wave in waves]))
