"""The built-in scenarios once more, as the kernel works them out on the segments it needs.

`scenarios` defines them, and a test holds the two together. Each is a `Law`: a shape along the
line, between a low and a high rate that, like the current, vary from line to line.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from forward_model.acceleration.scenarios import (
    CLOSED,
    HARMONICS,
    LEAST_CURRENT,
    LEAST_CURVATURE,
    LEVELS,
    SCENARIOS,
    Scenario,
)
from forward_model.base import wide
from forward_model.base.lanes import (
    WIDTH,
    Lanes,
    absolute,
    beyond,
    exp2,
    log2,
    sqrt,
    step,
    where_less,
)
from forward_model.base.wide import Places, gather
from forward_model.trajectories import compact

GIVEN, CONSTANT, STEP, POWER, FIELD, SHEET, RECONNECTION, OHMIC, SEPARATRIX = range(9)
"""Shapes. A `GIVEN` rate and current are arrays, from a scenario's own functions.
Those from `RECONNECTION` on have a spread of rates, and those from `OHMIC` on read the current."""
ALPHA, ZETA, GAP_CENTER, GAP_WIDTH, R_OUTER, SHAPE, LOW_RATE, HIGH_RATE = range(8)
_OF_CURRENT, _INDEX, _DEPTH, _SPREAD = range(8, 12)
LOW, HIGH, CURRENT, COLUMNS = 12, 19, 26, 33
"""Columns of the kernel's settings. This line's first three start the seven terms of a `factor`."""
_SLOPE, _SLOPE_COS, _SLOPE_SIN = 4, 5, 6
_OCTAVES = 1 / np.log(2)
_ANGLES = np.linspace(0, 2 * np.pi, 64, endpoint=False)
AROUND = np.array([f(n * _ANGLES) for n in (1, 2) for f in (np.cos, np.sin)], np.float32)
"""The harmonics on a circle, over which the current keeps its mean."""


class Law(NamedTuple):
    """A shape, and the column of the settings that each parameter fills."""

    shape: int
    columns: Mapping[str, int]


def _terms(prefix: str, start: int) -> dict[str, int]:
    return {f"{prefix}_{term}": start + i for i, term in enumerate(HARMONICS)}


_VIEW = {
    "alpha": ALPHA,
    "zeta": ZETA,
    "gap_center": GAP_CENTER,
    "gap_width": GAP_WIDTH,
    "r_outer": R_OUTER,
}
_COMMON = _VIEW | _terms("current", CURRENT)
_ONE = _COMMON | {"r_acc": HIGH_RATE} | _terms("acc", HIGH)
_TWO = _COMMON | {"r_acc_low": LOW_RATE, "r_acc_high": HIGH_RATE}
_TWO |= _terms("low", LOW) | _terms("high", HIGH)
_DISPLACED = {"slope_cos": CURRENT + _SLOPE_COS, "slope_sin": CURRENT + _SLOPE_SIN}
_LAYERS = _DISPLACED | {"acc_slope": HIGH + _SLOPE, "current_slope": CURRENT + _SLOPE}
_SEPARATRIX = _DISPLACED | {
    "radial_width": SHAPE,
    "current_tilt": _OF_CURRENT,
    "curvature_index": _INDEX,
    "depth_index": _DEPTH,
}
_OHMIC = {"radial_index": SHAPE, "current_index": _OF_CURRENT, "dipole_index": _INDEX}
_SPREAD_OUT = _ONE | {"spread_index": _SPREAD}
_LAWS = {
    "constant": Law(CONSTANT, _ONE),
    "two-step": Law(STEP, _TWO | {"r_transition": SHAPE}),
    "power-law": Law(POWER, _ONE | {"radial_index": SHAPE}),
    "local-field": Law(FIELD, _ONE | {"field_index": SHAPE}),
    "sheet": Law(SHEET, _TWO | {"sheet_width": SHAPE}),
    "layered": Law(POWER, _ONE | {"radial_index": SHAPE} | _LAYERS),
    "reconnection": Law(RECONNECTION, _SPREAD_OUT | {"sheet_width": SHAPE}),
    "current": Law(OHMIC, _SPREAD_OUT | _OHMIC),
    "separatrix": Law(SEPARATRIX, _SPREAD_OUT | _SEPARATRIX),
}


def find_law(scenario: Scenario, *, has_current: bool = True) -> Law:
    """By the scenario's functions, whatever its name and its defaults.

    If the library has no current, a scenario that reads it is left to them, and they refuse.
    """
    for name, law in _LAWS.items():
        known = SCENARIOS[name]
        same = scenario.rate is known.rate and scenario.current is known.current
        same &= scenario.pitch is known.pitch and scenario.spread is known.spread
        possible = has_current or law.shape < OHMIC
        if same and possible and known.parameters.keys() <= scenario.parameters.keys():
            return law
    return Law(GIVEN, _VIEW)


@step
def factor(
    settings: np.ndarray, start: int, labels: np.ndarray, blocks: Places, offset: Lanes
) -> Lanes:
    """exp(four harmonics + a slope across the gap, which has two harmonics of its own)."""
    terms = settings[start : start + 7]
    if not terms.any():
        return wide.spread(1)
    cos = gather(labels, compact.HARMONICS, blocks)
    sin = gather(labels, compact.HARMONICS + WIDTH, blocks)
    total = offset * (cos * terms[_SLOPE_COS] + sin * terms[_SLOPE_SIN] + terms[_SLOPE])
    for i in range(4):
        total = total + gather(labels, compact.HARMONICS + i * WIDTH, blocks) * terms[i]
    return exp2(total * _OCTAVES)


@step
def mean_current(settings: np.ndarray) -> float:
    """Of the current's `factor`, around the cap and across the gap: `norm` keeps its meaning."""
    terms, around = settings[CURRENT:], 1.0
    if terms[0] or terms[1] or terms[2] or terms[3]:
        around = 0.0
        for j in range(len(_ANGLES)):
            first = terms[0] * AROUND[0, j] + terms[1] * AROUND[1, j]
            around += np.exp(first + terms[2] * AROUND[2, j] + terms[3] * AROUND[3, j])
        around /= len(_ANGLES)
    half = terms[_SLOPE] * settings[GAP_WIDTH] / 2
    return around * (np.sinh(half) / half if half else 1.0)


@step
def shape_at(
    shape: int,
    setting: float,
    pair: compact.Pair,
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
    log_field, sheet = compact.log_field_and_sheet(pair, segment, blocks)
    if shape == FIELD:
        return exp2((log_field * _OCTAVES - 3 * log2((inner + outer) * 0.5)) * setting)
    return exp2(sheet * (-_OCTAVES / setting))


@step
def depth_factor(settings: np.ndarray, offset: Lanes) -> Lanes:
    """Of the `SEPARATRIX` rate, on lines at `offset` from the gap's centre."""
    return exp2(log2(1 - offset * (1 / (CLOSED - settings[GAP_CENTER]))) * settings[_DEPTH])


@step
def spread_shape_at(
    shape: int,
    settings: np.ndarray,
    pair: compact.Pair,
    segment: int,
    blocks: Places,
    r: Lanes,
    curvature: Lanes,
) -> Lanes:
    """As `shape_at`, for the shapes with a spread, on a segment whose mean radius is `r`."""
    if shape == SEPARATRIX:
        j = compact.parallel_current(pair, segment, blocks)
        return _along_separatrix(settings, r, curvature, j)
    log_field, sheet = compact.log_field_and_sheet(pair, segment, blocks)
    if shape == RECONNECTION:
        return exp2(sheet * (-_OCTAVES / settings[SHAPE])) / r
    j = compact.parallel_current(pair, segment, blocks)
    ohmic = log2(j * j + LEAST_CURRENT**2) * (settings[_OF_CURRENT] / 2)
    return exp2(ohmic + log_field * (_OCTAVES * settings[_INDEX]) + log2(r) * settings[SHAPE])


@step
def _along_separatrix(settings: np.ndarray, r: Lanes, curvature: Lanes, j: Lanes) -> Lanes:
    log_r, size = log2(r), log2(absolute(j) + sqrt(j * j + 1))
    tilt = where_less(j, 0, 0 - size, size) * (settings[_OF_CURRENT] / _OCTAVES)
    falling = log_r * (0.5 / _OCTAVES / settings[SHAPE] ** 2)
    return exp2((tilt - falling) * log_r + log2(curvature + LEAST_CURVATURE) * settings[_INDEX])


@step
def spread(shape: int, settings: np.ndarray, shares: np.ndarray) -> int:
    """Set the particles' `shares` at the first of `LEVELS`, and give the number of those."""
    count, total = len(LEVELS) if shape >= RECONNECTION else 1, 0.0
    for level in range(count):
        shares[level] = LEVELS[level] ** -settings[_SPREAD]
        total += shares[level]
    for level in range(count):
        shares[level] /= total
    return count
