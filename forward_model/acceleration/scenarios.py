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
    injection rate. `pitch(points, p)` gives the particles' pitch angle in radians, for
    synchro-curvature radiation. `spread(p)` gives the shares of each line's particles that feel
    1, 1/4, 1/16 and 1/64 of the rate.
    """

    name: str
    rate: Function
    parameters: Mapping[str, float | None]
    current: Function | None = None
    pitch: Function | None = None
    spread: Callable[[Any], np.ndarray] | None = None


LEVELS = np.float32(0.25) ** np.arange(4, dtype=np.float32)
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
    return _low_to_high(points, p, _near_sheet(points, p))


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


def _pitch(points: Points, p: Any) -> float:
    return math.radians(p.pitch_angle)


def _spread(p: Any) -> np.ndarray:
    shares = LEVELS**-p.spread_index
    return shares / shares.sum()


def _ohmic(points: Points, p: Any) -> np.ndarray:
    r, j = points.r, points.j_parallel
    rate = raised(j * j + LEAST_CURRENT**2, p.current_index / 2)
    rate *= raised(points.field * r * r * r, p.dipole_index)
    return rate * _power_law(points, p)


def _separatrix(points: Points, p: Any) -> np.ndarray:
    log_r = np.log(points.r)
    tilt = p.current_tilt * np.arcsinh(points.j_parallel)
    rate = np.exp(tilt * log_r - 0.5 * np.square(log_r / p.radial_width))
    rate *= raised(1 / points.rho_c + LEAST_CURVATURE, p.curvature_index)
    depth = (CLOSED - points.r_ovc) / (CLOSED - p.gap_center)
    rate *= _modulated(points, p) * depth**p.depth_index
    return rate


def _displaced_current(points: Points, p: Any) -> np.ndarray:
    slope = p.slope_cos * np.cos(points.azimuth) + p.slope_sin * np.sin(points.azimuth)
    return np.exp(slope * (points.r_ovc - p.gap_center))


def _near_sheet(points: Points, p: Any) -> np.ndarray:
    return np.exp(points.sheet_distance * (-1 / p.sheet_width))


def _reconnection(points: Points, p: Any) -> np.ndarray:
    return _modulated(points, p) * _near_sheet(points, p) / points.r


LEAST_CURRENT, LEAST_CURVATURE = 0.1, 0.03  # so that a power of either stays smooth at 0
CLOSED = 1.01  # r_ovc of the first ring of closed lines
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
SCENARIOS["synchro-curvature"] = Scenario(
    name="synchro-curvature",
    rate=_two_step,
    parameters={**SCENARIOS["two-step"].parameters, "pitch_angle": None},
    pitch=_pitch,
)
SCENARIOS["current"] = Scenario(
    name="current",
    rate=_ohmic,
    parameters={
        **SCENARIOS["power-law"].parameters,
        **{"current_index": 1.0, "dipole_index": 0.0, "spread_index": 1.0},
    },
    spread=_spread,
)
SCENARIOS["reconnection"] = Scenario(
    name="reconnection",
    rate=_reconnection,
    parameters={**_ONE_RATE, "sheet_width": None, "spread_index": 1.0},
    spread=_spread,
)
SCENARIOS["separatrix"] = Scenario(
    name="separatrix",
    rate=_separatrix,
    parameters={  # the defaults are Vela's shape
        **_ONE_RATE,
        "acc_cos2": 1.6,
        "gap_center": 0.94,
        "spread_index": 1.5,
        "radial_width": 0.74,
        "current_tilt": 0.8,
        "curvature_index": 0.6,
        "depth_index": 2.0,
        "slope_cos": 0.0,
        "slope_sin": -70.0,
    },
    current=_displaced_current,
    spread=_spread,
)


def find_scenario(scenario: str | Scenario) -> Scenario:
    if isinstance(scenario, Scenario):
        return scenario
    if scenario not in SCENARIOS:
        raise InputError(f"There is no scenario {scenario!r}. Choose from {', '.join(SCENARIOS)}.")
    return SCENARIOS[scenario]
