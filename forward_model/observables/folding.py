"""Weighted sums of the power [cutoff, phase]: a channel's profile, and its mean over a window.

Both `Prediction.fold` and `Model.fold_many` are made of these steps.
"""

from typing import NamedTuple

import numpy as np
from numba import njit

from forward_model.base import lanes, wide
from forward_model.base.jit import WIDTH
from forward_model.base.lanes import load, step, store
from forward_model.base.wide import SPAN
from forward_model.emission.grid import PHASES
from forward_model.emission.radiation import ROWS


class Power(NamedTuple):
    """`cells` is flat, with rows `stride` apart; the first of its `rows` is the grid's `first`."""

    cells: np.ndarray
    stride: int
    first: int
    rows: int
    scale: float  # to GeV/cm2/s
    window: float  # half-width in turns


class Spare(NamedTuple):
    taps: np.ndarray
    units: np.ndarray  # [channel]
    weights: np.ndarray  # [channel, row]
    profiles: np.ndarray  # [channel, 3 PHASES]: the middle third, with room on either side


@njit
def new_spare(channels: int) -> Spare:
    return Spare(
        np.empty(PHASES, np.float32),
        np.empty(channels),
        np.empty((channels, ROWS), np.float32),
        np.zeros((channels, 3 * PHASES), np.float32),
    )


@step
def biweight(window: float, taps: np.ndarray) -> None:
    """Fill `taps` with weights that add up to 1."""
    total = 0.0
    for tap in range(len(taps)):
        taps[tap] = (1 - ((tap - len(taps) // 2) / (window * PHASES)) ** 2) ** 2
        total += taps[tap]
    for tap in range(len(taps)):
        taps[tap] /= total


@step
def smooth(profile: np.ndarray, taps: np.ndarray) -> None:
    """Convolve the middle third of `profile`, which is periodic, into its first third."""
    reach = len(taps) // 2
    for j in range(0, reach, WIDTH):
        store(profile, PHASES - WIDTH - j, load(profile, 2 * PHASES - WIDTH - j))
        store(profile, 2 * PHASES + j, load(profile, PHASES + j))
    for j in range(0, PHASES, SPAN):  # what is stored lies before all that is still to be read
        total = wide.spread(0)
        for tap, weight in enumerate(taps):
            total = total + wide.load(profile, PHASES - reach + j + tap) * weight
        store(profile, j, total)


@step
def _in_single_precision(power: Power, response: np.ndarray, spare: Spare) -> None:
    """Each channel's weights, in a unit of its own such that float32 holds them."""
    for channel in range(len(response)):
        wanted, unit = response[channel, power.first : power.first + power.rows], 1e-300
        for weight in wanted:
            unit = max(unit, weight)
        for row, weight in enumerate(wanted):
            spare.weights[channel, row] = weight * (1 / unit) if weight > 1e-25 * unit else 0
        spare.units[channel] = unit * power.scale


@step
def profiles(power: Power, response: np.ndarray, spare: Spare, out: np.ndarray) -> None:
    """out[channel, phase], on the grid's own columns, smoothed by the window."""
    _in_single_precision(power, response, spare)
    for strip in range(0, PHASES, 2 * SPAN):  # which stays in cache for all channels
        start = min(strip, PHASES - 2 * SPAN)
        for channel in range(len(response)):
            left = right = wide.spread(0)
            for row in range(power.rows):
                at, weight = row * power.stride + start, spare.weights[channel, row]
                left = left + wide.load(power.cells, at) * weight
                right = right + wide.load(power.cells, at + SPAN) * weight
            store(spare.profiles[channel], PHASES + start, left)
            store(spare.profiles[channel], PHASES + start + SPAN, right)
    taps = spare.taps[: 2 * int(power.window * PHASES) + 1]
    biweight(power.window, taps)
    for channel in range(len(response)):
        profile, unit = spare.profiles[channel], spare.units[channel]
        smooth(profile, taps)
        for j in range(PHASES):
            out[channel, j] = profile[j] * unit


@step
def add_means(power: Power, response: np.ndarray, shares: np.ndarray, out: np.ndarray) -> None:
    """To out[channel], the sum over phase with the weights `shares[phase]`."""
    for row in range(power.rows):
        a = b = c = d = lanes.spread(0)
        cells = power.cells[row * power.stride :]
        for j in range(0, PHASES // 2, WIDTH):
            a, c = c + load(cells, j) * load(shares, j), a
            b, d = d + load(cells, j + PHASES // 2) * load(shares, j + PHASES // 2), b
        mean = 0.0
        for part in lanes.unpack((a + b) + (c + d)):
            mean += part
        for channel in range(len(response)):
            out[channel] += mean * power.scale * response[channel, power.first + row]
