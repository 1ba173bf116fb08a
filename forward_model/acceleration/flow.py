"""The gap's lines, with the current and the acceleration rate along each."""

from collections.abc import Mapping
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

from forward_model.acceleration.gap import gap_fits
from forward_model.acceleration.kernels import select
from forward_model.acceleration.laws import AROUND
from forward_model.acceleration.points import Points
from forward_model.acceleration.scenarios import Scenario
from forward_model.base.errors import InputError, OutOfRangeError
from forward_model.trajectories.bundle import INNERMOST
from forward_model.trajectories.library import NODES, Library


class Flow(NamedTuple):
    """`lines` index the library, in blocks of eight.

    `rate[segment, line]` is R_acc in 1/cm. `current[line]` is the footprint in the label x, times
    the scenario's factors, and `ends[line]` the length in R_LC at which a line stops radiating.
    """

    points: Points
    lines: np.ndarray
    rate: np.ndarray
    current: np.ndarray
    ends: np.ndarray


def gap_flow(
    library: Library, scenario: Scenario, values: Mapping[str, float], window: float
) -> Flow:
    """The gap's lines that come within `window` degrees of the observer."""
    lower, upper, mix = library.bracket(values["alpha"])
    gap = values["gap_center"], values["gap_width"]
    _check_gap(*gap)
    library.table(lower), library.table(upper)  # first, so that a compact table is made from them
    tables = library.compact(lower), library.compact(upper), mix
    lines, current, ends = select(
        *tables, library.labels, library.thinning, *gap, values["zeta"], window
    )
    points, p = Points(library, values["alpha"], lines), SimpleNamespace(**values)
    terms = p.current_cos, p.current_sin, p.current_cos2, p.current_sin2
    if any(terms):  # moves current around the cap, and keeps its mean
        around = np.array(terms, np.float32) @ AROUND
        current *= points.harmonics(*terms) / np.exp(around).mean()
    if scenario.current is not None:
        current *= _shaped(scenario, "current", scenario.current(points, p), lines.shape)
        if not np.all((current >= 0) & (current < np.inf)):
            refuse_nan(scenario, "current", current, values)
            raise OutOfRangeError(f"The current of {scenario.name} must be 0 or more.")
    rate = _shaped(scenario, "rate", scenario.rate(points, p), (len(NODES) - 1, len(lines)))
    return Flow(points, lines, rate, current, ends)


def refuse_nan(
    scenario: Scenario, what: str, found: np.ndarray, values: Mapping[str, float]
) -> None:
    """NaN is a fault of the scenario. A fit must not take it for the edge of the model."""
    if np.isnan(found).any():
        raise InputError(
            f"The {scenario.name} scenario must give {what}s that are numbers, but gives NaN at "
            f"{dict(values)}. Mend its formula, or narrow the priors."
        )


def _shaped(scenario: Scenario, what: str, value: Any, shape: tuple[int, ...]) -> np.ndarray:
    if np.shape(value) == shape:
        return np.ascontiguousarray(value, np.float32)
    out = np.empty(shape, np.float32)
    try:
        out[...] = value
    except ValueError as error:
        raise InputError(f"The {what} of {scenario.name} must fit {shape}.") from error
    return out


def _check_gap(center: float, width: float) -> None:
    if not gap_fits(center, width):
        raise OutOfRangeError(
            f"The gap runs from r_ovc = {center - width / 2:g} to {center + width / 2:g}. Change "
            f"gap_center or gap_width so that it lies within {INNERMOST} to 1."
        )
