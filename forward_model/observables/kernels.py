"""The compiled entries of a `Model`: one prediction's power, or many predictions folded at once.

`source`, `given` and `scratch` are `carry`'s named tuples as plain ones, which numba
recognises faster.
"""

import math

import numpy as np
from numba.extending import register_jitable

from forward_model.acceleration import laws
from forward_model.base.jit import WIDTH, kernel_using
from forward_model.base.lanes import load, step, store
from forward_model.emission import grid, luminosity
from forward_model.emission.carry import Given, Scratch, Source
from forward_model.emission.grid import PHASES, STRIDE
from forward_model.emission.observer import WINDOW, observe
from forward_model.observables import folding
from forward_model.trajectories.reading import Pair

kernel = kernel_using(
    "base/*.py", "trajectories/*.py", "acceleration/*.py", "emission/*.py", "observables/folding.py"
)


@register_jitable
def window_of(zeta: float) -> tuple[float, float]:
    """The window's half-width in turns, and the solid angle that a column's power falls into."""
    window, sine = math.radians(WINDOW), math.sin(math.radians(zeta))
    return window / (2 * math.pi * sine), window * sine * 2 * math.pi / PHASES


@step
def _observe(
    pair: Pair, source: tuple, given: tuple, settings: np.ndarray, scratch: tuple
) -> tuple:
    return observe(pair, Source(*source), Given(*given), settings, Scratch(*scratch))


@kernel
def power(
    first: np.ndarray,
    second: np.ndarray,
    mix: float,
    source: tuple,
    given: tuple,
    settings: np.ndarray,
    scratch: tuple,
) -> tuple[int, np.ndarray]:
    """The first row, and the power [cutoff, phase] from there on; no rows if out of range."""
    low, high = _observe(Pair(first, second, mix), source, given, settings, scratch)
    cells, out = Scratch(*scratch).grid, np.empty((high - low, PHASES), np.float32)
    for row in range(low, high):
        for j in range(0, PHASES, WIDTH):
            store(out, (row - low) * PHASES + j, load(cells, row * STRIDE + j))
    grid.clear(cells, low, high)
    return low, out


@kernel
def fold_points(
    first: np.ndarray,
    second: np.ndarray,
    points: np.ndarray,
    source: tuple,
    given: tuple,
    settings: np.ndarray,
    scratch: tuple,
    scale: float,
    resolved: np.ndarray,
    averaged: np.ndarray,
    profiles: np.ndarray,
    means: np.ndarray,
    ok: np.ndarray,
) -> None:
    """Fill the results of `Model.fold_many` for the `points` that lie between these tables.

    Each of them is a row of `settings`, and the weight of the second table.
    """
    cells, spare = Scratch(*scratch).grid, folding.new_spare(len(resolved))
    evenly = np.full(PHASES, 1 / PHASES, np.float32)
    for point in points:
        i, pair = int(point[0]), Pair(first, second, point[1])
        low, high = _observe(pair, source, given, settings[i], scratch)
        window, solid_angle = window_of(settings[i, laws.ZETA])
        held = cells[low * STRIDE :], STRIDE, low, high - low
        seen = folding.Power(*held, scale / solid_angle, window)
        folding.profiles(seen, resolved, spare, profiles[i])
        folding.add_means(seen, averaged, evenly, means[i])
        grid.clear(cells, low, high)
        ok[i] = high > low


@kernel
def powers(
    first: np.ndarray,
    second: np.ndarray,
    points: np.ndarray,
    source: tuple,
    given: tuple,
    settings: np.ndarray,
    scratch: tuple,
    scale: float,
    out: np.ndarray,
) -> None:
    """Fill `out[gained | radiated, point]` for `points`, which are as in `fold_points`."""
    for point in points:
        i, pair = int(point[0]), Pair(first, second, point[1])
        gained, radiated = luminosity.powers(
            pair, Source(*source), Given(*given), settings[i], Scratch(*scratch)
        )
        out[0, i], out[1, i] = gained * scale, radiated * scale
