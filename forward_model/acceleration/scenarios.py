"""How strongly particles are accelerated, and where they flow."""

import importlib
import math
import pkgutil
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from forward_model.acceleration import departure, laws, sheet
from forward_model.acceleration.laws import CURRENT, HIGH, SHAPE
from forward_model.acceleration.points import Points
from forward_model.base.errors import InputError

Function = Callable[[Points, Any], np.ndarray | float]


@dataclass(frozen=True, kw_only=True)
class Scenario:
    """A law of acceleration, on the lines from a gap.

    Its functions get the `points` of those lines, and every parameter as an attribute of `p`.

    Parameters
    ----------
    name
        In results and reports.
    rate
        ``rate(points, p)`` gives R_acc = e E_parallel / (m c^2) in 1/cm.
    parameters
        Its own, each with a default or None.
    current
        ``current(points, p)`` multiplies each line's injection rate.
    pitch
        ``pitch(points, p)`` gives the particles' pitch angle, in radians and at most 0.05.
    spread
        ``spread(p)`` gives the shares of the particles that feel 1, 1/4, 1/16 and 1/64 of the rate.

    Examples
    --------
    >>> rising = Scenario(name="rising", rate=lambda at, p: p.top * at.r, parameters={"top": 0.3})
    >>> Model(scenario=rising).defaults["top"]
    0.3
    """

    name: str
    rate: Function
    parameters: Mapping[str, float | None]
    current: Function | None = None
    pitch: Function | None = None
    spread: Callable[[Any], np.ndarray] | None = None


@dataclass(frozen=True, kw_only=True)
class SheetScenario(Scenario):
    """A law for the current sheet. A function that is left out is that of `current-sheet`.

    Its functions get some `cells` of the sheet, and every parameter as an attribute of `p`.

    Parameters
    ----------
    name
        In results and reports.
    rate
        ``rate(cells, p)`` gives R_acc in 1/cm. It should be of the order of ``p.r_acc``, which
        also sets where the particles' power law begins.
    density
        ``density(cells, p)`` gives the particles' density at a `norm` of 1, in the unit in which
        ``cells.current`` is that of the charges that carry the current.
    parameters
        Its own, each with a default or None. Those of a function that it replaces are gone.

    Examples
    --------
    >>> def density(cells, p):
    ...     return cells.current * cells.r**p.slope
    >>> own = SheetScenario(name="sloped", density=density, parameters={"slope": -1.0})
    >>> Model(scenario=own).defaults["slope"]
    -1.0
    """

    rate: Function = sheet.rate
    density: Function = sheet.density
    parameters: Mapping[str, float | None] = field(default_factory=dict)
    mapped: bool = False  # whether maps of the sky serve, as for the shipped law's fixed constants
    flexible: bool = False  # whether it takes a pulsar's `departure`

    def __post_init__(self) -> None:
        if self.current or self.pitch or self.spread:
            raise InputError(f"{self.name}: a law for the sheet has only a rate and a density.")
        usual = {name: x for name, x in sheet.PARAMETERS.items() if name not in self.replaced}
        object.__setattr__(self, "parameters", {**usual, **self.parameters})
        object.__setattr__(self, "mapped", self.mapped and not self.replaced)

    @property
    def replaced(self) -> list[str]:
        """The parameters of the shipped functions that it does without."""
        of_rate = sheet.OF_RATE * (self.rate is not sheet.rate)
        return of_rate + sheet.OF_DENSITY * (self.density is not sheet.density)


@dataclass(frozen=True)
class Law:
    """The rate of a built-in scenario: one of the shapes of `laws`, which kernels work out.

    `columns` are those of the kernel's settings that its parameters fill. They also give the
    scenario's current and its spread of rates.
    """

    shape: int
    columns: Mapping[str, int]

    def evaluate(self, points: Points, p: Any) -> tuple[np.ndarray, ...]:
        """The rate, the current's factor, and the shares of a spread."""
        settings = np.zeros(laws.COLUMNS)
        settings[list(self.columns.values())] = [getattr(p, name) for name in self.columns]
        return points.by_law(self.shape, settings)

    def __call__(self, points: Points, p: Any) -> np.ndarray:
        return self.evaluate(points, p)[0]


HARMONICS = ("cos", "sin", "cos2", "sin2")
_Terms = dict[str, tuple[int, float | None]]  # each parameter's column and default


def _harmonics(prefix: str, start: int) -> _Terms:
    return {f"{prefix}_{term}": (start + i, 0.0) for i, term in enumerate(HARMONICS)}


OWN_FUNCTIONS = Law(
    laws.GIVEN,
    {"alpha": laws.ALPHA, "zeta": laws.ZETA, "r_outer": laws.R_OUTER}
    | {"gap_center": laws.GAP_CENTER, "gap_width": laws.GAP_WIDTH}
    | {name: column for name, (column, _) in _harmonics("current", CURRENT).items()},
)
"""For a scenario that kernels cannot work out alone. It has what all scenarios share."""


def _built_in(name: str, shape: int, terms: _Terms, pitch: Function | None = None) -> Scenario:
    law = Law(shape, {**OWN_FUNCTIONS.columns, **{key: term[0] for key, term in terms.items()}})
    defaults = {key: term[1] for key, term in terms.items()}
    return Scenario(
        name=name,
        rate=law,
        parameters=defaults | ({"pitch_angle": None} if pitch else {}),
        pitch=pitch,
    )


def _pitch(points: Points, p: Any) -> float:
    return math.radians(p.pitch_angle)


_ONE: _Terms = {"r_acc": (laws.HIGH_RATE, None), **_harmonics("acc", HIGH)}
_TWO: _Terms = {"r_acc_low": (laws.LOW_RATE, None), "r_acc_high": (laws.HIGH_RATE, None)}
_TWO |= _harmonics("low", laws.LOW) | _harmonics("high", HIGH)
_POWER: _Terms = {**_ONE, "radial_index": (SHAPE, None)}
_STEP: _Terms = {**_TWO, "r_transition": (SHAPE, 1.0)}
_LAYERED: _Terms = {
    **_POWER,
    "acc_slope": (HIGH + laws.SLOPE, 0.0),
    "current_slope": (CURRENT + laws.SLOPE, 0.0),
    "slope_cos": (CURRENT + laws.SLOPE_COS, 0.0),
    "slope_sin": (CURRENT + laws.SLOPE_SIN, 0.0),
}
_OHMIC: _Terms = {
    **_POWER,
    "current_index": (laws.OF_CURRENT, 1.0),
    "dipole_index": (laws.INDEX, 0.0),
    "spread_index": (laws.SPREAD, 1.0),
}
_RECONNECTION: _Terms = {**_ONE, "sheet_width": (SHAPE, None), "spread_index": (laws.SPREAD, 1.0)}
_SEPARATRIX: _Terms = {  # the defaults are Vela's shape
    **_ONE,
    "acc_cos2": (_ONE["acc_cos2"][0], 1.6),
    "gap_center": (laws.GAP_CENTER, 0.94),
    "spread_index": (laws.SPREAD, 1.5),
    "radial_width": (SHAPE, 0.74),
    "current_tilt": (laws.OF_CURRENT, 0.8),
    "curvature_index": (laws.INDEX, 0.6),
    "depth_index": (laws.DEPTH, 2.0),
    "slope_cos": (CURRENT + laws.SLOPE_COS, 0.0),
    "slope_sin": (CURRENT + laws.SLOPE_SIN, -70.0),
}
_DEPARTURE = {"departure_width": departure.WIDTH} | dict.fromkeys(departure.COEFFICIENTS, 0.0)
SCENARIOS = {
    scenario.name: scenario
    for scenario in (
        _built_in("constant", laws.CONSTANT, _ONE),
        _built_in("two-step", laws.STEP, _STEP),
        _built_in("power-law", laws.POWER, _POWER),
        _built_in("local-field", laws.FIELD, {**_ONE, "field_index": (SHAPE, None)}),
        _built_in("gap-sheet", laws.SHEET, {**_TWO, "sheet_width": (SHAPE, None)}),
        _built_in("layered", laws.POWER, _LAYERED),
        _built_in("synchro-curvature", laws.STEP, _STEP, _pitch),
        _built_in("gap-current", laws.OHMIC, _OHMIC),
        _built_in("gap-reconnection", laws.RECONNECTION, _RECONNECTION),
        _built_in("separatrix", laws.SEPARATRIX, _SEPARATRIX),
        SheetScenario(name="current-sheet", mapped=True),
        SheetScenario(name="flexible-sheet", flexible=True, parameters=_DEPARTURE),
    )
}


def find_law(scenario: Scenario, *, has_current: bool = True) -> Law:
    """The law that is the whole of `scenario`, whatever its name and its defaults.

    If the library has no current, one that reads it is left to `Points`, which refuses.
    """
    law = scenario.rate
    if not isinstance(law, Law) or scenario.current or scenario.pitch or scenario.spread:
        return OWN_FUNCTIONS
    return law if has_current or law.shape < laws.OHMIC else OWN_FUNCTIONS


def find_scenario(scenario: str | Scenario) -> Scenario:
    """Any module of this folder may add one, as its `SCENARIO`."""
    if isinstance(scenario, Scenario):
        return scenario
    known = dict(SCENARIOS)
    if scenario not in known:
        package = importlib.import_module(__package__)
        for module in pkgutil.iter_modules(package.__path__, f"{__package__}."):
            if own := getattr(importlib.import_module(module.name), "SCENARIO", None):
                known[own.name] = own
    if scenario not in known:
        raise InputError(f"There is no scenario {scenario!r}. Choose from {', '.join(known)}.")
    return known[scenario]
