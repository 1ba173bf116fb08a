"""The formulae of the built-in scenarios, as steps of a kernel.

Each is a shape along the line, between a low and a high rate that, like the current, vary from
line to line.
"""

import numpy as np

from forward_model.base import wide
from forward_model.base.jit import WIDTH
from forward_model.base.lanes import Lanes, absolute, beyond, exp2, log2, sqrt, step, where_less
from forward_model.base.wide import Places, gather
from forward_model.trajectories import compact, reading

GIVEN, CONSTANT, STEP, POWER, FIELD, SHEET, RECONNECTION, OHMIC, SEPARATRIX = range(9)
"""Shapes. A `GIVEN` rate and current are arrays, from a scenario's own functions.
Those from `RECONNECTION` on have a spread of rates, and those from `OHMIC` on read the current."""
ALPHA, ZETA, GAP_CENTER, GAP_WIDTH, R_OUTER, SHAPE, LOW_RATE, HIGH_RATE = range(8)
OF_CURRENT, INDEX, DEPTH, SPREAD = range(8, 12)
LOW, HIGH, CURRENT, COLUMNS = 12, 19, 26, 33
"""Columns of the kernel's settings. This line's first three start the seven terms of a factor."""
SLOPE, SLOPE_COS, SLOPE_SIN = 4, 5, 6
LEVELS = np.float32(0.25) ** np.arange(4, dtype=np.float32)
"""Of a spread of rates."""
LEAST_CURRENT, LEAST_CURVATURE = 0.1, 0.03  # so that a power of either stays smooth at 0
CLOSED = 1.01  # r_ovc of the first ring of closed lines
_OCTAVES = 1 / np.log(2)
_ANGLES = np.linspace(0, 2 * np.pi, 64, endpoint=False)
_AROUND = np.array([f(n * _ANGLES) for n in (1, 2) for f in (np.cos, np.sin)], np.float32)
"""The harmonics on a circle, over which the current keeps its mean."""


@step
def of_lines(
    shape: int, settings: np.ndarray, labels: np.ndarray, blocks: Places, offset: Lanes
) -> tuple[Lanes, Lanes, Lanes]:
    """The low rate, the high one and the current's factor, at `offset` from the gap's centre."""
    low = _factor(settings, LOW, labels, blocks, offset) * settings[LOW_RATE]
    high = _factor(settings, HIGH, labels, blocks, offset) * settings[HIGH_RATE]
    if shape == SEPARATRIX:
        depth = 1 - offset * (1 / (CLOSED - settings[GAP_CENTER]))
        high = high * exp2(log2(depth) * settings[DEPTH])
    return low, high, _factor(settings, CURRENT, labels, blocks, offset)


@step
def rate_at(
    shape: int,
    settings: np.ndarray,
    pair: reading.Pair,
    segment: int,
    blocks: Places,
    radii: tuple[Lanes, Lanes],
    curvature: Lanes,
    rates: tuple[Lanes, Lanes],
) -> Lanes:
    """On a segment between two `radii`, of lines with these low and high `rates`."""
    (inner, outer), (low, high) = radii, rates
    if shape >= RECONNECTION:
        r = (inner + outer) * 0.5
        return high * _spread_shape_at(shape, settings, pair, segment, blocks, r, curvature)
    part = _shape_at(shape, settings[SHAPE], pair, segment, blocks, inner, outer)
    return (low - low * part) + high * part


@step
def _factor(
    settings: np.ndarray, start: int, labels: np.ndarray, blocks: Places, offset: Lanes
) -> Lanes:
    """exp(four harmonics + a slope across the gap, which has two harmonics of its own)."""
    terms = settings[start : start + 7]
    if not terms.any():
        return wide.spread(1)
    cos = gather(labels, compact.HARMONICS, blocks)
    sin = gather(labels, compact.HARMONICS + WIDTH, blocks)
    total = offset * (cos * terms[SLOPE_COS] + sin * terms[SLOPE_SIN] + terms[SLOPE])
    for i in range(4):
        total = total + gather(labels, compact.HARMONICS + i * WIDTH, blocks) * terms[i]
    return exp2(total * _OCTAVES)


@step
def mean_current(settings: np.ndarray) -> float:
    """Of the current's `_factor`, around the cap and across the gap: `norm` keeps its meaning."""
    terms, around = settings[CURRENT:], 1.0
    if terms[0] or terms[1] or terms[2] or terms[3]:
        around = 0.0
        for j in range(len(_ANGLES)):
            first = terms[0] * _AROUND[0, j] + terms[1] * _AROUND[1, j]
            around += np.exp(first + terms[2] * _AROUND[2, j] + terms[3] * _AROUND[3, j])
        around /= len(_ANGLES)
    half = terms[SLOPE] * settings[GAP_WIDTH] / 2
    return around * (np.sinh(half) / half if half else 1.0)


@step
def _shape_at(
    shape: int,
    setting: float,
    pair: reading.Pair,
    segment: int,
    blocks: Places,
    inner: Lanes,
    outer: Lanes,
) -> Lanes:
    """0 for the low rate and 1 for the high, on a segment between the radii `inner` and `outer`."""
    if shape == STEP:
        return beyond(inner, outer, setting)
    if shape == CONSTANT:
        return wide.spread(1)
    if shape == POWER:
        return exp2(log2((inner + outer) * 0.5) * setting)
    log_field, sheet = reading.log_field_and_sheet(pair, segment, blocks)
    if shape == FIELD:
        return exp2((log_field * _OCTAVES - 3 * log2((inner + outer) * 0.5)) * setting)
    return exp2(sheet * (-_OCTAVES / setting))


@step
def _spread_shape_at(
    shape: int,
    settings: np.ndarray,
    pair: reading.Pair,
    segment: int,
    blocks: Places,
    r: Lanes,
    curvature: Lanes,
) -> Lanes:
    """As `_shape_at`, for the shapes with a spread, on a segment whose mean radius is `r`."""
    if shape == SEPARATRIX:
        j = reading.parallel_current(pair, segment, blocks)
        return _along_separatrix(settings, r, curvature, j)
    log_field, sheet = reading.log_field_and_sheet(pair, segment, blocks)
    if shape == RECONNECTION:
        return exp2(sheet * (-_OCTAVES / settings[SHAPE])) / r
    j = reading.parallel_current(pair, segment, blocks)
    ohmic = log2(j * j + LEAST_CURRENT**2) * (settings[OF_CURRENT] / 2)
    return exp2(ohmic + log_field * (_OCTAVES * settings[INDEX]) + log2(r) * settings[SHAPE])


@step
def _along_separatrix(settings: np.ndarray, r: Lanes, curvature: Lanes, j: Lanes) -> Lanes:
    log_r, size = log2(r), log2(absolute(j) + sqrt(j * j + 1))
    tilt = where_less(j, 0, 0 - size, size) * (settings[OF_CURRENT] / _OCTAVES)
    falling = log_r * (0.5 / _OCTAVES / settings[SHAPE] ** 2)
    return exp2((tilt - falling) * log_r + log2(curvature + LEAST_CURVATURE) * settings[INDEX])


@step
def spread(shape: int, settings: np.ndarray, shares: np.ndarray) -> int:
    """Set the particles' `shares` at the first of `LEVELS`, and give the number of those."""
    count, total = len(LEVELS) if shape >= RECONNECTION else 1, 0.0
    for level in range(count):
        shares[level] = LEVELS[level] ** -settings[SPREAD]
        total += shares[level]
    for level in range(count):
        shares[level] /= total
    return count
