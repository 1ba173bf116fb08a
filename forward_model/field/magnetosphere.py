"""The fields on one grid, as they relax."""

import numpy as np
from scipy.interpolate import CubicSpline

from forward_model.field import maxwell
from forward_model.field.grid import Grid
from forward_model.field.maxwell import SIGNS
from forward_model.field.stencils import Layout, dipole_state, stencils, time_steps

_SAMPLED = 8  # steps between the states that join an average


class Magnetosphere:
    """A state here is [shell, row, component, column]: B and E, times the cell's faces."""

    def __init__(self, alpha: float, grid: Grid, state: np.ndarray | None = None) -> None:
        """By default it starts from the bare dipole."""
        if state is None:
            state = dipole_state(grid, alpha, len(grid.r))
            state = np.concatenate([state, 0 * state], 2)
        self.grid, self._layout, self._tables = grid, Layout(grid), stencils(grid, alpha)
        self._u, shells = self._packed(state), len(state)
        monopoles = np.zeros((shells, self._u.shape[1] // 6), np.float32)
        self._spares = self._layout.blank(shells), self._layout.blank(shells), monopoles
        self._sum = self._layout.blank(shells)

    def _packed(self, state: np.ndarray) -> np.ndarray:
        u = self._layout.pack(state)
        maxwell.pad(u, self._tables)
        return u

    def step(self, left: int) -> None:
        """Advance by one step, after which `left` more are to come in this averaging window."""
        maxwell.step(self._u, self._spares, self._tables)
        if left % _SAMPLED == 0:
            self._sum += self._u

    def take_mean(self, steps: int) -> np.ndarray:
        """The mean state of the window of `steps` that has just ended. The next one begins."""
        mean = self.sum / np.float32(-(-steps // _SAMPLED))
        self._sum[:] = 0
        return mean

    @property
    def state(self) -> np.ndarray:
        return self._layout.unpack(self._u)

    @property
    def sum(self) -> np.ndarray:
        """Of the window's samples so far."""
        return self._layout.unpack(self._sum)

    @sum.setter
    def sum(self, state: np.ndarray) -> None:
        self._sum = self._layout.pack(state)

    def vectors(self, state: np.ndarray) -> np.ndarray:
        """B, E and J [kept shell, row, 9, column] of a steady state, in spherical components."""
        maxwell.currents(self._packed(state), self._spares[0], self._tables)
        kept = slice(self.grid.kept)
        faces = np.tile(self.grid.faces()[kept], 2)[..., None].astype(np.float32)
        current = self._layout.unpack(self._spares[0][kept])[:, :, :3]
        return np.concatenate([state[kept] / faces, current], 2)


def steps_a_rotation(grid: Grid) -> float:
    """At the light cylinder. Nearer the star, steps are shorter, as is every time scale."""
    return float(2 * np.pi / time_steps(grid, np.array(1.0), np.array(1.0)))


def refined(state: np.ndarray, coarse: Grid, fine: Grid) -> np.ndarray:
    """The start of a solve on a finer grid: cubic splines through `state`."""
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


def _with_ghosts(state: np.ndarray, component: int, count: int) -> np.ndarray:
    values = state[:, :, component]
    away = np.roll(values, values.shape[-1] // 2, -1)[:, ::-1]
    pole, equator = (signs[component] for signs in SIGNS)
    return np.concatenate([pole * away[:, -count:], values, equator * away[:, :count]], 1)
