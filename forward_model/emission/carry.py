"""Carry a group of lines' particles from segment to segment, in the memory that the kernels share.

Each step is a short loop of its own, so that the processor overlaps many of its slow roots and
divisions. Equations are those of `transport`.
"""

from typing import NamedTuple

import numpy as np

from forward_model.acceleration import laws
from forward_model.acceleration.gap import gap_share
from forward_model.acceleration.laws import LEVELS
from forward_model.base import lanes, wide
from forward_model.base.jit import WIDTH
from forward_model.base.lanes import any_less, maximum, minimum, step, store, where_less
from forward_model.base.wide import BLOCKS, SPAN, gather, load, places
from forward_model.emission import grid, schedule, transport
from forward_model.emission.grid import STRIDE
from forward_model.emission.radiation import ROWS
from forward_model.emission.schedule import GROUP, HIT_COUNT, HIT_TABLE, HITS
from forward_model.trajectories import compact, reading
from forward_model.trajectories.library import NODES

# Where the parts of `Scratch.work` start. Those of a line hold one group.
LINES = GROUP * WIDTH + 16
(
    _LOW,  # the line's two rates
    _HIGH,
    _NEEDED,
    CURRENT,
    END,
    RATE,  # from here on, of the present segment
    CURVATURE,  # its mean, in 1/R_LC
    PER_LIMIT,
    GYRATION,
    BENT,  # the curvature's part of the loss at the limit
    RADIUS,  # at even nodes, and then at odd ones
    _,
    GAMMA,  # likewise
    _,
    PUSH,
) = range(0, 15 * LINES, LINES)
LEVEL = 3 * LINES  # the last three stand here again for each level of a spread of rates
_HITS = GAMMA + len(LEVELS) * LEVEL
(
    WEIGHT,  # of a hit: its lines' current, times the part of the segment that is seen
    ALONG,  # the place of emission, as a part of the segment
    OTHER,  # a second place, or the same
    PHASE,  # at the segment's start
    SWEEP,  # its change along the segment
    SIGHT,  # [pole, lane]: the zeta that faces the observer
) = range(_HITS, _HITS + 12 * LINES, 2 * LINES)
TURN = SIGHT + 3 * WIDTH  # [pole, lane]: what is added to the phase
SHARES = TURN + 3 * WIDTH  # [level]
LOWER = LEVELS**-0.25  # [level]: how many times lower its limit (4) is


class Scratch(NamedTuple):
    """Memory that the kernel uses again and again. `grid` is zero between calls."""

    work: np.ndarray
    plan: np.ndarray
    facing: np.ndarray
    queue: np.ndarray
    grid: np.ndarray


def new_scratch() -> Scratch:
    return Scratch(
        wide.zeros(SHARES + len(LEVELS)),
        wide.zeros(schedule.PLAN, np.int32),
        np.zeros(schedule.FACING, np.int64),
        wide.zeros(grid.QUEUE),
        wide.zeros((ROWS + 1) * STRIDE),
    )


class Source(NamedTuple):
    """What a model fixes. `lengths` [segment] and `light_cylinder` are in cm.

    Photons whose cutoff lies below `least_cutoff` GeV, a row of the grid, are left out.
    """

    labels: np.ndarray
    thinning: int
    lengths: np.ndarray
    light_cylinder: float
    least_cutoff: float
    shape: int


class Given(NamedTuple):
    """The arrays of a `Flow`, for the shape `laws.GIVEN`. `gyration` may have no rows."""

    lines: np.ndarray
    rate: np.ndarray
    current: np.ndarray
    gyration: np.ndarray


class Call(NamedTuple):
    pair: reading.Pair
    source: Source
    given: Given
    settings: np.ndarray
    work: np.ndarray
    plan: np.ndarray
    levels: int


@step
def at_node(part: int, node: int) -> int:
    return part + (node & 1) * LINES


@step
def launch(call: Call, start: int, count: int, mean_current: float) -> bool:
    """Set a group's lines at the star. Returns whether their currents and rates are finite."""
    pair, settings, work, plan = call.pair, call.settings, call.work, call.plan
    labels, width, valid = call.source.labels, settings[laws.GAP_WIDTH], True
    for n in range(count + BLOCKS - 1 & -BLOCKS):
        store(work, _NEEDED + n * WIDTH, lanes.spread(plan[schedule.NEEDED + start + n]))
    for n in range(start, start + count, BLOCKS):
        i, blocks = (n - start) * WIDTH, places(plan, schedule.TABLE + n)
        labelled = places(plan, schedule.LABEL + n)
        if call.source.shape == laws.GIVEN:
            current = gather(call.given.current, 0, places(plan, schedule.COLUMN + n))
        else:
            offset = gather(labels, compact.R_OVC, labelled) - settings[laws.GAP_CENTER]
            low, high, current = laws.of_lines(
                call.source.shape, settings, labels, labelled, offset
            )
            store(work, _LOW + i, low)
            store(work, _HIGH + i, high)
            valid &= not any_less(1e37, maximum(current, maximum(low, high)))
            area = reading.row(pair, compact.AREAS, blocks) * gap_share(offset, width)
            current = current * (1 / mean_current) * area
        store(work, CURRENT + i, current)
        store(work, END + i, reading.row(pair, compact.ENDS, blocks))
        store(work, RADIUS + i, reading.curvature_and_radius(pair, 0, blocks)[1])
        for level in range(call.levels):
            store(work, GAMMA + level * LEVEL + i, wide.spread(1))
    return valid


@step
def read_path(call: Call, k: int, start: int, count: int) -> tuple[bool, bool]:
    """The segment's curvature and rate.

    Returns whether the rates are valid, and whether any line stops shining by the segment's end.
    """
    pair, work, plan, shape = call.pair, call.work, call.plan, call.source.shape
    greatest, outermost = wide.spread(0), wide.spread(0)
    shortest = wide.spread(np.inf)
    for n in range(start, start + count, BLOCKS):
        i, blocks = (n - start) * WIDTH, places(plan, schedule.TABLE + n)
        curvature, outer = reading.curvature_and_radius(pair, k + 1, blocks)
        if shape == laws.GIVEN:
            columns = places(plan, schedule.COLUMN + n)
            rate = gather(call.given.rate, k * len(call.given.lines), columns)
            if len(call.given.gyration):
                gyration = gather(call.given.gyration, k * len(call.given.lines), columns)
                store(work, GYRATION + i, gyration)
            rate = where_less(k, load(work, _NEEDED + i), rate, 0)
            rate = where_less(rate, 0, np.inf, minimum(rate, np.inf))  # as is NaN
        else:
            radii = load(work, at_node(RADIUS, k) + i), outer
            rates = load(work, _LOW + i), load(work, _HIGH + i)
            rate = laws.rate_at(shape, call.settings, pair, k, blocks, radii, curvature, rates)
            if shape >= laws.RECONNECTION:
                rate = where_less(k, load(work, _NEEDED + i), rate, 0)
        greatest, outermost = maximum(greatest, rate), maximum(outermost, outer)
        shortest = minimum(shortest, load(work, END + i))
        store(work, at_node(RADIUS, k + 1) + i, outer)
        store(work, CURVATURE + i, curvature)
        store(work, RATE + i, maximum(rate, transport.LEAST_RATE))
    ending = any_less(call.settings[laws.R_OUTER], outermost) or any_less(shortest, NODES[k + 1])
    return not any_less(transport.GREATEST_RATE, greatest), ending


@step
def find_limits(call: Call, k: int, start: int, count: int, scale: float) -> None:
    """The limit (4) at the full rate. Meanwhile it asks for the next segments' paths."""
    work, plan, pitched = call.work, call.plan, len(call.given.gyration) > 0
    for i in range(0, count * WIDTH, SPAN):
        if k % 2 == 0:
            for block in places(plan, schedule.TABLE + start + i // WIDTH):
                reading.request_path(call.pair, k + 2, block)
                if call.source.shape >= laws.OHMIC:
                    reading.request_current(call.pair, k + 2, block)
        rate, curvature = load(work, RATE + i), load(work, CURVATURE + i)
        if pitched:
            gyration = load(work, GYRATION + i)
            per_limit, bent = transport.pitched_limit(rate, curvature, gyration, scale)
            store(work, BENT + i, bent)
        else:
            per_limit = transport.per_limit_of(rate, curvature, scale)
        store(work, PER_LIMIT + i, per_limit)


@step
def advance(call: Call, k: int, count: int, level: int) -> None:
    """A step of (2): the slope's mean over the segment, and gamma at its end.

    Meanwhile it asks for the next segment's hits.
    """
    work, plan, own = call.work, call.plan, level * LEVEL
    before, after = at_node(GAMMA, k) + own, at_node(GAMMA, k + 1) + own
    length, lower = call.source.lengths[k] * LEVELS[level], LOWER[level]
    pitched, next_hits = len(call.given.gyration) > 0, plan[HIT_COUNT + k + 1] * (level == 0)
    for i in range(0, count * WIDTH, SPAN):
        gain, per_limit = load(work, RATE + i) * length, load(work, PER_LIMIT + i) * lower
        bent = load(work, BENT + i) if pitched else wide.spread(1)
        push = transport.push_over(load(work, before + i), gain, per_limit, bent)
        store(work, PUSH + own + i, push)
    for i in range(0, count * WIDTH, SPAN):
        if i < next_hits * WIDTH:
            for block in places(plan, HIT_TABLE + (k + 1) * HITS + i // WIDTH):
                reading.request_sky(call.pair, k + 1, block)
        push, per_limit = load(work, PUSH + own + i), load(work, PER_LIMIT + i) * lower
        store(work, after + i, transport.relaxed(load(work, before + i), push, per_limit))
