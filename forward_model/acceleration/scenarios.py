"""How strongly particles are accelerated, and where they flow."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from forward_model.acceleration.kernels import raised
from forward_model.acceleration.points import Points
from forward_model.base.errors import InputError

Function = Callable[[Points, Any], np.ndarray | float]


@dataclass(frozen=True, kw_only=True)
class Scenario:
    """`rate(points, p)` gives R_acc = e E_parallel / (m c^2) in 1/cm at each of `points`.

    `p` holds every parameter as an attribute. `parameters` names the scenario's own, each with
    its default, or None if it has none. `current(points, p)`, if given, multiplies each line's
    injection rate.
    """

    name: str
    rate: Function
    parameters: Mapping[str, float | None]
    current: Function | None = None


HARMONICS = ("cos", "sin", "cos2", "sin2")


def _harmonics(prefix: str) -> dict[str, float | None]:
    return {f"{prefix}_{term}": 0.0 for term in HARMONICS}


def _modulated(points: Points, p: Any) -> np.ndarray | float:
    return p.r_acc * points.harmonics(p.acc_cos, p.acc_sin, p.acc_cos2, p.acc_sin2)


def _low_to_high(points: Points, p: Any, part: np.ndarray) -> np.ndarray:
    low = p.r_acc_low * points.harmonics(p.low_cos, p.low_sin, p.low_cos2, p.low_sin2)
    high = p.r_acc_high * points.harmonics(p.high_cos, p.high_sin, p.high_cos2, p.high_sin2)
    part *= high - low  # in place, since fresh arrays cost more than the arithmetic
    part += low
    return part


def _two_step(points: Points, p: Any) -> np.ndarray:
    return _low_to_high(points, p, points.beyond(p.r_transition))


def _power_law(points: Points, p: Any) -> np.ndarray:
    return _modulated(points, p) * raised(points.r, p.radial_index)


def _local_field(points: Points, p: Any) -> np.ndarray:
    return _modulated(points, p) * raised(points.field, p.field_index)


def _sheet(points: Points, p: Any) -> np.ndarray:
    return _low_to_high(points, p, np.exp(points.sheet_distance * (-1 / p.sheet_width)))


def _layered(points: Points, p: Any) -> np.ndarray:
    across = np.exp(p.acc_slope * (points.r_ovc - p.gap_center))
    rate = raised(points.r, p.radial_index)
    rate *= _modulated(points, p) * across
    return rate


def _layered_current(points: Points, p: Any) -> np.ndarray:
    azimuth, half = points.azimuth, p.current_slope * p.gap_width / 2
    slope = p.current_slope + p.slope_cos * np.cos(azimuth) + p.slope_sin * np.sin(azimuth)
    mean = math.sinh(half) / half if half else 1.0  # across the gap, so that norm keeps its size
    return np.exp(slope * (points.r_ovc - p.gap_center)) / mean


_LAYERS = dict.fromkeys(("acc_slope", "current_slope", "slope_cos", "slope_sin"), 0.0)
_ONE_RATE = {"r_acc": None, **_harmonics("acc")}
_TWO_RATES = {"r_acc_low": None, "r_acc_high": None, **_harmonics("low"), **_harmonics("high")}
SCENARIOS = {
    name: Scenario(name=name, rate=rate, parameters=parameters)
    for name, rate, parameters in (
        ("constant", _modulated, _ONE_RATE),
        ("two-step", _two_step, {**_TWO_RATES, "r_transition": 1.0}),
        ("power-law", _power_law, {**_ONE_RATE, "radial_index": None}),
        ("local-field", _local_field, {**_ONE_RATE, "field_index": None}),
        ("sheet", _sheet, {**_TWO_RATES, "sheet_width": None}),
    )
}
SCENARIOS["layered"] = Scenario(
    name="layered",
    rate=_layered,
    parameters={**SCENARIOS["power-law"].parameters, **_LAYERS},
    current=_layered_current,
)


def find_scenario(scenario: str | Scenario) -> Scenario:
    if isinstance(scenario, Scenario):
        return scenario
    if scenario not in SCENARIOS:
        raise InputError(f"There is no scenario {scenario!r}. Choose from {', '.join(SCENARIOS)}.")
    return SCENARIOS[scenario]
