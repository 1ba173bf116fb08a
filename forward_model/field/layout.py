"""How the solver's state lies in memory.

A row is cut into eight sectors, one for each lane, so that a cell's neighbour in azimuth is
the next whole vector. The six components of eight cells are then three adjacent cache lines,
and the kernel reads a few long streams in place of forty short ones.
"""

import numpy as np

from forward_model.base.jit import WIDTH
from forward_model.field.grid import Grid

GHOST = 3
"""Rows of padding past the pole and the equator, and the least cells of it at a row's ends."""
CELL = 6 * WIDTH


def by_lane(values: np.ndarray) -> np.ndarray:
    """Reorder the last axis, the columns, as the kernel visits them."""
    return values.reshape(*values.shape[:-1], WIDTH, -1).swapaxes(-1, -2).reshape(values.shape)


def by_column(cells: np.ndarray) -> np.ndarray:
    """[..., component, column] from [..., cell, component, lane]."""
    return np.moveaxis(cells, -3, -1).reshape(*cells.shape[:-3], cells.shape[-2], -1)


class Layout:
    """A state is [shell, float]. `starts[GHOST + row]` is where a row's first true cell lies."""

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
