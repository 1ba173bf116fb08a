"""The compiled entries of a `Model`: one prediction's power, or many predictions folded at once.

`source`, `given` and `scratch` are the observer's named tuples as plain ones, which numba
recognises faster.
"""

import math
from typing import NamedTuple

import numpy as np
from numba.extending import register_jitable

from forward_model.acceleration import laws
from forward_model.base import lanes, wide
from forward_model.base.lanes import WIDTH, kernel_using, load, store
from forward_model.base.wide import SPAN, step
from forward_model.emission import grid
from forward_model.emission.grid import PHASES, STRIDE
from forward_model.emission.observer import WINDOW, Given, Scratch, Source, observe
from forward_model.emission.radiation import ROWS
from forward_model.trajectories.compact import Pair

kernel = kernel_using("base/*.py", "trajectories/*.py", "acceleration/*.py", "emission/*.py")


class _Spare(NamedTuple):
    taps: np.ndarray
    units: np.ndarray  # [channel]
    weights: np.ndarray  # [channel, row]
    profiles: np.ndarray  # [channel, 3 PHASES]


@register_jitable
def window_of(zeta: float) -> tuple[float, float]:
    """The window's half-width in turns, and the solid angle that a column's power falls into."""
    window, sine = math.radians(WINDOW), math.sin(math.radians(zeta))
    return window / (2 * math.pi * sine), window * sine * 2 * math.pi / PHASES


@step
def _weigh_rows(
    cells: np.ndarray, low: int, high: int, weights: np.ndarray, out: np.ndarray
) -> None:
    """out[channel, PHASES + phase] = weights[channel, row] @ cells[row, phase]."""
    for start in range(0, PHASES, 2 * SPAN):  # a strip stays in cache for all channels
        for channel in range(len(weights)):
            left = right = wide.spread(0)
            for row in range(low, high):
                at, weight = row * STRIDE + start, weights[channel, np.uint64(row)]
                left = left + wide.load(cells, at) * weight
                right = right + wide.load(cells, at + SPAN) * weight
            store(out[channel], PHASES + start, left)
            store(out[channel], PHASES + start + SPAN, right)


@step
def _smooth(profile: np.ndarray, taps: np.ndarray, scale: float, out: np.ndarray) -> None:
    """Convolve the middle third of `profile`, which is periodic. Its other thirds are spare."""
    reach = len(taps) // 2
    for j in range(0, reach, WIDTH):
        store(profile, PHASES - WIDTH - j, load(profile, 2 * PHASES - WIDTH - j))
        store(profile, 2 * PHASES + j, load(profile, PHASES + j))
    for j in range(0, PHASES, SPAN):
        total = wide.spread(0)
        for tap, weight in enumerate(taps):
            total = total + wide.load(profile, PHASES - reach + j + tap) * weight
        store(profile, j, total)
    for j in range(PHASES):
        out[j] = profile[j] * scale


@step
def _fold_resolved(
    cells: np.ndarray,
    low: int,
    high: int,
    response: np.ndarray,
    window: float,
    scale: float,
    spare: _Spare,
    out: np.ndarray,
) -> None:
    """As `Prediction.fold`, on the grid's own columns."""
    reach, total = int(window * PHASES), 0.0
    taps = spare.taps[: 2 * reach + 1]
    for tap in range(len(taps)):
        taps[tap] = (1 - ((tap - reach) / (window * PHASES)) ** 2) ** 2
        total += taps[tap]
    for channel in range(len(response)):
        wanted, weights, unit = response[channel, low:high], spare.weights[channel, low:], 1e-300
        for weight in wanted:
            unit = max(unit, weight)
        for row, weight in enumerate(wanted):  # in a unit such that float32 holds them
            weights[row] = weight * (1 / unit) if weight > 1e-25 * unit else 0
        spare.units[channel] = unit
    _weigh_rows(cells, low, high, spare.weights, spare.profiles)
    for channel in range(len(response)):
        _smooth(spare.profiles[channel], taps, scale * spare.units[channel] / total, out[channel])


@step
def _fold_averaged(
    cells: np.ndarray, low: int, high: int, response: np.ndarray, scale: float, out: np.ndarray
) -> None:
    for row in range(low, high):
        a = b = lanes.spread(0)
        for at in range(row * STRIDE, row * STRIDE + PHASES, 2 * WIDTH):
            a, b = a + load(cells, at), b + load(cells, at + WIDTH)
        mean = 0.0
        for part in lanes.unpack(a + b):
            mean += part
        for channel in range(len(response)):
            out[channel] += mean * (scale / PHASES) * response[channel, row]


@kernel
def observe_one(
    first: np.ndarray,
    second: np.ndarray,
    mix: float,
    source: tuple,
    given: tuple,
    settings: np.ndarray,
    scratch: tuple,
) -> tuple[int, int]:
    """`observer.observe`, compiled once for both of its uses."""
    pair = Pair(first, second, mix)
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
    low, high = observe_one(first, second, mix, source, given, settings, scratch)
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
    cells, channels = Scratch(*scratch).grid, len(resolved)
    spare = _Spare(
        np.empty(PHASES, np.float32),
        np.empty(channels),
        np.empty((channels, ROWS), np.float32),
        np.zeros((channels, 3 * PHASES), np.float32),
    )
    for point in points:
        i, mix = int(point[0]), point[1]
        low, high = observe_one(first, second, mix, source, given, settings[i], scratch)
        window, solid_angle = window_of(settings[i, laws.ZETA])
        _fold_resolved(cells, low, high, resolved, window, scale / solid_angle, spare, profiles[i])
        _fold_averaged(cells, low, high, averaged, scale / solid_angle, means[i])
        grid.clear(cells, low, high)
        ok[i] = high > low
