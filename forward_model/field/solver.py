"""Relax a rotating dipole, on ever finer grids, until its force-free magnetosphere is steady."""

import time
import warnings
from collections.abc import Callable, Iterator
from itertools import count
from pathlib import Path
from typing import NamedTuple

import numpy as np

from forward_model.base.errors import InputError
from forward_model.base.storage import load_arrays, save_arrays
from forward_model.field.grid import STAR, WALL, Grid
from forward_model.field.magnetosphere import Magnetosphere, refined, steps_a_rotation
from forward_model.field.migrations import from_cartesian
from forward_model.field.steady import SteadyField

STEADY = 0.01
"""The greatest change of B from window to window, in rms and as a part of B, of a steady field."""
_CHECKPOINT = ("field checkpoint", 2)
_FINEST, _COARSEST = 0.008, 0.08
_REFINEMENT, _FEWEST_ROWS = 1.42, 20
_WINDOWS, _MOST_WINDOWS = 3, 12  # a grid; the first grid, which starts from nothing, takes the most


class Window(NamedTuple):
    """The average over one window of time, and whether it is its grid's last."""

    field: SteadyField
    last: bool


def solve(
    alpha: float,
    dx: float,
    *,
    rotations: float = 1.5,
    star: float = STAR,
    checkpoint: Path | None = None,
    checkpoint_seconds: float = 60.0,
    progress: Callable[[int, int], None] | None = None,
) -> SteadyField:
    """Solve for inclination `alpha` (degrees), with cells of `dx` (R_LC) at the light cylinder.

    Each grid runs for three averaging windows, `rotations` in all, and for more until it is
    steady. The last window is returned. `star` is the radius of the star in R_LC.

    An existing `checkpoint` is taken up, with the same result as an unbroken solve.
    `progress` is called with the work done and the work foreseen.
    """
    if not (0 <= alpha <= 90 and _FINEST <= dx <= _COARSEST and 0 < rotations <= 10):
        raise InputError(
            f"Cannot solve alpha = {alpha}, dx = {dx}, rotations = {rotations}: choose alpha in "
            f"0-90 degrees, dx in {_FINEST}-{_COARSEST} R_LC and up to 10 rotations."
        )
    if not 0.05 <= star <= 0.4:
        raise InputError(f"star = {star}: choose the star's radius within 0.05-0.4 R_LC.")
    relaxation = Relaxation(alpha, dx, rotations, star)
    if checkpoint is not None and checkpoint.exists():
        relaxation.restore(checkpoint)
    saved = time.monotonic()

    def after_step() -> None:
        nonlocal saved
        if checkpoint is not None and time.monotonic() - saved >= checkpoint_seconds:
            relaxation.save(checkpoint)
            saved = time.monotonic()
        if progress is not None:
            progress(*relaxation.work())

    for window in relaxation.windows(after_step):
        field = window.field
    if field.change > STEADY:
        warnings.warn(
            f"The field at alpha = {alpha:g} still changes by {field.change:.1%} from one window "
            "to the next. Solve it with more rotations.",
            stacklevel=2,
        )
    return field


class Relaxation:
    """A solve under way. Each grid starts from the last window of the coarser one before it."""

    def __init__(
        self, alpha: float, dx: float, rotations: float, star: float = STAR, wall: float = WALL
    ) -> None:
        self._settings = {"alpha": alpha, "dx": dx, "rotations": rotations, "star": star}
        self._alpha, rows = alpha, [2 * round(np.pi / 4 / dx)]
        while (fewer := 2 * round(rows[0] / _REFINEMENT / 2)) >= _FEWEST_ROWS:
            rows.insert(0, fewer)
        self.grids = [Grid(n, star, wall) for n in rows]
        self._lengths = [int(steps_a_rotation(g) * rotations / _WINDOWS) + 1 for g in self.grids]
        self._level, self._done = 0, 0
        self._now = Magnetosphere(alpha, self.grids[0])
        self._before: np.ndarray | None = None

    def windows(self, after_step: Callable[[], None] = lambda: None) -> Iterator[Window]:
        while True:
            window, mean = self.next_window(after_step)
            yield window
            if window.last and self._level == len(self.grids) - 1:
                return
            if window.last:
                finer = refined(mean, *self.grids[self._level : self._level + 2])
                self._level, self._done, self._before = self._level + 1, 0, None
                self._now = Magnetosphere(self._alpha, self.grids[self._level], finer)

    def next_window(self, after_step: Callable[[], None]) -> tuple[Window, np.ndarray]:
        """Go on to the end of a window, on the present grid. Also returns its mean state."""
        length = self._lengths[self._level]
        for done in count(self._done + 1):
            self._now.step(-done % length)
            self._done = done
            if done % length == 0:
                break
            after_step()
        mean, grid = self._now.take_mean(length), self._now.grid
        if not np.isfinite(mean).all():
            raise FloatingPointError(f"The solve of {self._settings} diverged.")
        vectors, number = self._now.vectors(mean), self._done // length
        b, before = vectors[:, :, :3], 0 if self._before is None else self._before
        change = np.sum((b - before) ** 2, (1, 2, 3)) / np.sum(b**2, (1, 2, 3))
        change, self._before = float(np.sqrt(change.mean())), b.copy()
        dx = self._settings["dx"] if grid == self.grids[-1] else grid.dx
        rotations = number * self._settings["rotations"] / _WINDOWS
        field = SteadyField.from_vectors(self._alpha, dx, rotations, change, grid, vectors)
        last = number >= _MOST_WINDOWS or (number >= self._planned(self._level) and change < STEADY)
        return Window(field, last), mean

    def instant(self) -> SteadyField:
        """The present state, with no averaging."""
        vectors, grid = self._now.vectors(self._now.state), self._now.grid
        return SteadyField.from_vectors(self._alpha, grid.dx, np.nan, np.nan, grid, vectors)

    @staticmethod
    def _planned(level: int) -> int:
        return _WINDOWS if level else _MOST_WINDOWS

    def work(self) -> tuple[int, int]:
        """Done and foreseen, in steps of one row of each shell."""
        sizes = [len(grid.r) * grid.rows**2 for grid in self.grids]
        steps = [length * self._planned(level) for level, length in enumerate(self._lengths)]
        done = np.dot(sizes[: self._level + 1], [*steps[: self._level], self._done])
        return int(done), int(max(np.dot(sizes, steps), done))

    def save(self, path: Path) -> None:
        meta = {"settings": self._settings, "level": self._level, "done": self._done}
        arrays = {"state": self._now.state, "sum": self._now.sum, "before": self._before}
        save_arrays(path, *_CHECKPOINT, meta, {k: v for k, v in arrays.items() if v is not None})

    def restore(self, path: Path) -> None:
        meta, arrays = load_arrays(path, *_CHECKPOINT)
        if any(self._settings[key] != value for key, value in meta["settings"].items()):
            raise InputError(f"{path} is of another solve, {meta['settings']}. Remove it.")
        if meta["version"] == 1:
            warnings.warn(
                f"{path} is of the Cartesian solver of version 0.1. Its fields are the start of a "
                "solve on the spherical grid, so the result differs from that solver's.",
                stacklevel=3,
            )
            state = from_cartesian(arrays["state"], meta, self.grids[0])
            self._now = Magnetosphere(self._alpha, self.grids[0], state)
            return
        self._level, self._done, self._before = meta["level"], meta["done"], arrays.get("before")
        self._now = Magnetosphere(self._alpha, self.grids[self._level], arrays["state"])
        self._now.sum = arrays["sum"]
