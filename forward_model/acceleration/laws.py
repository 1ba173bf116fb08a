"""The built-in scenarios once more, as the kernel works them out on the segments it needs.

`scenarios` defines them, and a test holds the two together. Each is a `Law`: a shape along the
line, between a low and a high rate that, like the current, vary from line to line.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from forward_model.acceleration.scenarios import HARMONICS, SCENARIOS, Scenario
from forward_model.base import wide
from forward_model.base.lanes import WIDTH, Lanes, beyond, exp2, log2, step
from forward_model.base.wide import Places, gather
from forward_model.trajectories import compact

GIVEN, CONSTANT, STEP, POWER, FIELD, SHEET = range(6)
"""Shapes. A `GIVEN` rate and current are arrays, from a scenario's own functions."""
ALPHA, ZETA, GAP_CENTER, GAP_WIDTH, R_OUTER, SHAPE, LOW_RATE, HIGH_RATE = range(8)
LOW, HIGH, CURRENT, COLUMNS = 8, 15, 22, 29
"""Columns of the kernel's settings. The last three start the seven terms of a `factor`."""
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
_LAYERS = {
    "acc_slope": HIGH + _SLOPE,
    "current_slope": CURRENT + _SLOPE,
    "slope_cos": CURRENT + _SLOPE_COS,
    "slope_sin": CURRENT + _SLOPE_SIN,
}
_LAWS = {
    "constant": Law(CONSTANT, _ONE),
    "two-step": Law(STEP, _TWO | {"r_transition": SHAPE}),
    "power-law": Law(POWER, _ONE | {"radial_index": SHAPE}),
    "local-field": Law(FIELD, _ONE | {"field_index": SHAPE}),
    "sheet": Law(SHEET, _TWO | {"sheet_width": SHAPE}),
    "layered": Law(POWER, _ONE | {"radial_index": SHAPE} | _LAYERS),
}


def find_law(scenario: Scenario) -> Law:
    """By the scenario's functions, whatever its name and its defaults."""
    for name, law in _LAWS.items():
        known = SCENARIOS[name]
        same = scenario.rate is known.rate and scenario.current is known.current
        plain = scenario.pitch is None and scenario.spread is None
        if same and plain and known.parameters.keys() <= scenario.parameters.keys():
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
