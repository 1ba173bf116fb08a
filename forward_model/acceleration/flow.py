"""The gap's lines, with the current and the acceleration rate along each."""

from collections.abc import Mapping
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

from forward_model.acceleration.gap import SAMPLED, gap_fits, gap_sample
from forward_model.acceleration.kernels import select
from forward_model.acceleration.laws import LEVELS
from forward_model.acceleration.points import Points
from forward_model.acceleration.scenarios import OWN_FUNCTIONS, Law, Scenario
from forward_model.base.errors import InputError, OutOfRangeError
from forward_model.base.jit import WIDTH
from forward_model.trajectories.bundle import INNERMOST
from forward_model.trajectories.library import NODES, Library

WIDEST_PITCH = 0.05
"""In radians. Photons leave along the path, so their cone must stay near the window's size."""
_FINITE = float(np.finfo(np.float32).max)


class Flow(NamedTuple):
    """`lines` index the library, in blocks of eight.

    `rate[segment, line]` is R_acc in 1/cm. `current[line]` is the footprint in the label x, times
    the scenario's factors, and `ends[line]` the length in R_LC at which a line stops radiating.
    `across[segment, line]` is |B| sin(pitch angle) in mu / R_LC^3; without a pitch it has no rows.
    With a spread of rates, the lines stand here once for each level.
    """

    points: Points
    lines: np.ndarray
    rate: np.ndarray
    current: np.ndarray
    ends: np.ndarray
    across: np.ndarray


def gap_flow(
    library: Library, scenario: Scenario, values: Mapping[str, float], window: float | None
) -> Flow:
    """The gap's lines that come within `window` degrees of the observer.

    Without a window, a sample of them whose currents stand for all.
    """
    lower, upper, mix = library.bracket(values["alpha"])
    gap = values["gap_center"], values["gap_width"]
    _check_gap(*gap)
    tables = library.compact(lower), library.compact(upper), mix
    lines, current, ends = select(
        *tables, library.labels, library.thinning, *gap, values["zeta"], window or 360.0
    )
    if window is None:
        blocks, weights = np.transpose(
            [gap_sample(library.thinning, *gap, n) for n in range(SAMPLED)]
        )
        kept = np.isin(lines // WIDTH, blocks)
        lines, ends = lines[kept], ends[kept]
        current = current[kept] * weights[np.argsort(blocks)].repeat(WIDTH).astype(np.float32)
    points, p = Points(library, values["alpha"], lines), SimpleNamespace(**values)
    law = scenario.rate if isinstance(scenario.rate, Law) else OWN_FUNCTIONS
    rate, factor, shares = law.evaluate(points, p)
    current *= factor
    if scenario.current is not None:
        current *= _shaped(scenario, "current", scenario.current(points, p), lines.shape)
    _check_within(scenario, "current", current, values)
    given = scenario.rate(points, p) if law is OWN_FUNCTIONS else rate
    rate = _shaped(scenario, "rate", given, (len(NODES) - 1, len(lines)))
    across = np.empty((0, len(lines)), np.float32)
    if scenario.pitch is not None:
        pitch = _shaped(scenario, "pitch", scenario.pitch(points, p), rate.shape)
        _check_within(scenario, "pitch", pitch, values, WIDEST_PITCH)
        across = np.sin(pitch) * points.field if pitch.any() else across
    if scenario.spread is not None:
        shares = _shaped(scenario, "spread", scenario.spread(p), LEVELS.shape)
    if len(shares) > 1:
        _check_within(scenario, "spread", shares, values)
        lines, ends, across = (np.tile(x, len(LEVELS)) for x in (lines, ends, across))
        rate = (rate[:, None] * LEVELS[:, None]).reshape(len(rate), len(lines))
        current, points = np.outer(shares, current).ravel(), Points(library, p.alpha, lines)
    return Flow(points, lines, rate, current, ends, across)


def checked(
    scenario: Scenario, what: str, value: Any, shape: tuple[int, ...], values: Mapping[str, float]
) -> np.ndarray:
    """What one of a scenario's functions gave, as float32 of this `shape`, if it is allowed."""
    _check_within(scenario, what, found := _shaped(scenario, what, value, shape), values)
    return found


def _check_within(
    scenario: Scenario,
    what: str,
    found: np.ndarray,
    values: Mapping[str, float],
    most: float = _FINITE,
) -> None:
    if not (found.min(initial=0) >= 0 and found.max(initial=0) <= most):
        refuse_nan(scenario, what, found, values)
        within = "0 or more" if most == _FINITE else f"within 0 to {most:g} radians"
        raise OutOfRangeError(f"The {what} of {scenario.name} must be {within}.")


def refuse_nan(
    scenario: Scenario, what: str, found: np.ndarray, values: Mapping[str, float]
) -> None:
    """NaN is a fault of the scenario. A fit must not take it for the edge of the model."""
    if np.isnan(found).any():
        raise InputError(
            f"The {scenario.name} scenario must give a {what} that is a number, but gives NaN at "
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
