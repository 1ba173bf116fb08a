"""The spherical grid, which turns with the star and has the star's surface as its first shell.

Only the north is stored, since B(-x) = B(x) and E(-x) = -E(x). Shells are uniform in ln r, so
cells shrink towards the star. Columns wind into the wind's own spiral: the current sheet then
runs along the grid, where across it it would leave a wake of ripples.
"""

from dataclasses import dataclass

import numpy as np

STAR, WALL = 0.2, 12.0
KEPT_RADIUS = 2.6
"""A solved field reaches this far."""
NARROWEST = 0.5
"""An azimuthal difference spans at least this part of a cell's height, where it can."""
_ASPECT = 1.3  # a cell's depth over its height


def lag(r: np.ndarray | float) -> np.ndarray:
    """How far a column trails the star, in radians: as the phase of a dipole's wave does."""
    return r - np.arctan(r)


def pitch(r: np.ndarray) -> np.ndarray:
    """The derivative of `lag`."""
    return r**2 / (1 + r**2)


@dataclass(frozen=True)
class Grid:
    """An even number of `rows` from the pole to the equator, and shells from `star` to `wall`."""

    rows: int
    star: float = STAR
    wall: float = WALL

    @property
    def dx(self) -> float:
        """A cell's width in both angles, which is its size at the light cylinder."""
        return np.pi / 2 / self.rows

    @property
    def columns(self) -> int:
        return 4 * self.rows

    @property
    def r(self) -> np.ndarray:
        count = round(np.log(self.wall / self.star) / (_ASPECT * self.dx))
        return np.geomspace(self.star, self.wall, count + 1)

    @property
    def theta(self) -> np.ndarray:
        return (np.arange(self.rows) + 0.5) * self.dx

    @property
    def phi(self) -> np.ndarray:
        """Before the `lag`."""
        return np.arange(self.columns) * self.dx

    @property
    def depth(self) -> float:
        """The step in ln r from shell to shell."""
        return float(np.log(self.r[1] / self.r[0]))

    @property
    def kept(self) -> int:
        """The number of shells that an interpolation within `KEPT_RADIUS` needs."""
        return int(np.searchsorted(self.r, KEPT_RADIUS)) + 3

    @property
    def strides(self) -> np.ndarray:
        """[row]: columns between the points of an azimuthal difference.

        Cells narrow towards the pole, so differences there skip columns and keep the step long.
        """
        return np.minimum(np.ceil(NARROWEST / np.sin(self.theta)), self.rows // 4).astype(np.int64)

    def edges(self, ghosts: int = 0) -> np.ndarray:
        """The cells' edges [shell, row, direction] along r, theta and phi.

        With `ghosts` more rows at both ends; past the pole an azimuthal edge is negative.
        """
        r, sine = self.r[:, None], np.sin((np.arange(-ghosts, self.rows + ghosts) + 0.5) * self.dx)
        return np.stack(np.broadcast_arrays(r * self.depth, r * self.dx, r * sine * self.dx), -1)

    def faces(self, ghosts: int = 0) -> np.ndarray:
        """The cells' faces, likewise."""
        return self.edges(ghosts).prod(-1, keepdims=True) / self.edges(ghosts)

    def basis(self, r: float) -> np.ndarray:
        """The unit vectors [row, direction, column, xyz] of the shell at `r`."""
        theta, phi = np.meshgrid(self.theta, self.phi - lag(r), indexing="ij")
        outward = np.stack([np.cos(phi), np.sin(phi), 0 * phi], -1)
        along = np.stack([-np.sin(phi), np.cos(phi), 0 * phi], -1)
        sine, cosine, up = np.sin(theta)[..., None], np.cos(theta)[..., None], np.eye(3)[2]
        return np.stack([sine * outward + cosine * up, cosine * outward - sine * up, along], 1)


def dipole(moment: np.ndarray, position: np.ndarray) -> np.ndarray:
    """B = (3 (m . n) n - m) / r^3 at `position[..., 3]`."""
    r = np.linalg.norm(position, axis=-1, keepdims=True)
    return (3 * (position @ moment)[..., None] * position / r**2 - moment) / r**3


def magnetic_axis(alpha: float, azimuth: float = 0.0) -> np.ndarray:
    """Unit moment, inclined by `alpha` degrees, at `azimuth` radians."""
    sine = np.sin(np.radians(alpha))
    return np.array([sine * np.cos(azimuth), sine * np.sin(azimuth), np.cos(np.radians(alpha))])
