"""The jitted path: carry particles along the gap's lines, and collect what one observer sees.

`observe` lists the steps. Each is a short loop of its own, over the blocks under way or over the
hits of `schedule`, so that the processor overlaps many of their slow roots and divisions.
Equations are those of `transport`.
"""

from typing import NamedTuple

import numpy as np

from forward_model.acceleration import laws
from forward_model.acceleration.gap import gap_blocks, gap_fits, gap_share
from forward_model.acceleration.scenarios import LEVELS
from forward_model.base import lanes, wide
from forward_model.base.lanes import (
    WIDTH,
    Lanes,
    any_less,
    beyond,
    clip,
    maximum,
    minimum,
    sqrt,
    step,
    store,
    where_less,
)
from forward_model.base.pulsar import ELECTRON_RADIUS
from forward_model.base.wide import BLOCKS, SPAN, gather, load, places
from forward_model.emission import grid, schedule, transport
from forward_model.emission.grid import STRIDE
from forward_model.emission.radiation import ROWS
from forward_model.emission.schedule import GROUP, HIT_COUNT, HIT_POLE, HIT_STATE, HIT_TABLE, HITS
from forward_model.trajectories import compact, near_axis
from forward_model.trajectories.library import NODES

WINDOW = 7**0.5
"""Half-width in degrees of the biweight window in zeta, whose standard deviation is 1."""
_SHORT = 1 / 360
"""A segment whose photons scatter by more than this many turns gets two deposits, not one."""
_SHARPEST = 4
"""A bound on a segment's greatest curvature over its mean, for skipping those too faint."""

# Where the parts of `Scratch.work` start. Those of a line hold one group.
_LINES = GROUP * WIDTH + 16
(
    _LOW,  # the line's two rates
    _HIGH,
    _NEEDED,
    _CURRENT,
    _END,
    _RATE,  # from here on, of the present segment
    _CURVATURE,  # its mean, in 1/R_LC
    _PER_LIMIT,
    _GYRATION,
    _BENT,  # the curvature's part of the loss at the limit
    _RADIUS,  # at even nodes, and then at odd ones
    _,
    _GAMMA,  # likewise
    _,
    _PUSH,
) = range(0, 15 * _LINES, _LINES)
_LEVEL = 3 * _LINES  # the last three stand here again for each level of a spread of rates
_HITS = _GAMMA + len(LEVELS) * _LEVEL
(
    _WEIGHT,  # of a hit: its lines' current, times the part of the segment that is seen
    _ALONG,  # the place of emission, as a part of the segment
    _OTHER,  # a second place, or the same
    _PHASE,  # at the segment's start
    _SWEEP,  # its change along the segment
    _SIGHT,  # [pole, lane]: the zeta that faces the observer
) = range(_HITS, _HITS + 12 * _LINES, 2 * _LINES)
_TURN = _SIGHT + 3 * WIDTH  # [pole, lane]: what is added to the phase
_SHARES = _TURN + 3 * WIDTH  # [level]
_LOWER = LEVELS**-0.25  # [level]: how many times lower its limit (4) is


class Scratch(NamedTuple):
    """Memory that the kernel uses again and again. `grid` is zero between calls."""

    work: np.ndarray
    plan: np.ndarray
    facing: np.ndarray
    queue: np.ndarray
    grid: np.ndarray


def new_scratch() -> Scratch:
    return Scratch(
        wide.zeros(_SHARES + len(LEVELS)),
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


class _Call(NamedTuple):
    pair: compact.Pair
    source: Source
    given: Given
    settings: np.ndarray
    work: np.ndarray
    plan: np.ndarray
    levels: int


@step
def _at_node(part: int, node: int) -> int:
    return part + (node & 1) * _LINES


@step
def _list_candidates(call: _Call) -> int:
    """The blocks that a scenario has given rates for, or else all those of the gap."""
    plan, source, lines = call.plan, call.source, call.given.lines
    if source.shape == laws.GIVEN:
        for i in range(len(lines) // WIDTH):
            plan[schedule.CANDIDATES + i] = lines[i * WIDTH] // WIDTH
        return len(lines) // WIDTH
    center, width = call.settings[laws.GAP_CENTER], call.settings[laws.GAP_WIDTH]
    start, stop = gap_blocks(source.labels, source.thinning, center, width)
    for i in range(stop - start):
        plan[schedule.CANDIDATES + i] = start + i
    return stop - start


@step
def _aim(work: np.ndarray, zeta: float) -> None:
    """The other pole is this one's mirror image: it is seen at 180 - zeta, half a turn later."""
    for lane in range(WIDTH):
        north, south = schedule.NORTH + lane, schedule.SOUTH + lane
        work[_SIGHT + north], work[_TURN + north] = zeta, 0
        work[_SIGHT + south], work[_TURN + south] = 180 - zeta, 0.5
        work[_SIGHT + schedule.NO_POLE + lane] = -90


@step
def _launch(call: _Call, start: int, count: int, mean_current: float) -> bool:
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
            low = laws.factor(settings, laws.LOW, labels, labelled, offset)
            high = laws.factor(settings, laws.HIGH, labels, labelled, offset)
            low, high = low * settings[laws.LOW_RATE], high * settings[laws.HIGH_RATE]
            if call.source.shape == laws.SEPARATRIX:
                high = high * laws.depth_factor(settings, offset)
            store(work, _LOW + i, low)
            store(work, _HIGH + i, high)
            current = laws.factor(settings, laws.CURRENT, labels, labelled, offset)
            valid &= not any_less(1e37, maximum(current, maximum(low, high)))
            area = compact.row(pair, compact.AREAS, blocks) * gap_share(offset, width)
            current = current * (1 / mean_current) * area
        store(work, _CURRENT + i, current)
        store(work, _END + i, compact.row(pair, compact.ENDS, blocks))
        store(work, _RADIUS + i, compact.curvature_and_radius(pair, 0, blocks)[1])
        for level in range(call.levels):
            store(work, _GAMMA + level * _LEVEL + i, wide.spread(1))
    return valid


@step
def _read_path(call: _Call, k: int, start: int, count: int) -> tuple[bool, bool]:
    """The segment's curvature and rate.

    Returns whether the rates are valid, and whether any line stops shining by the segment's end.
    """
    pair, work, plan, shape = call.pair, call.work, call.plan, call.source.shape
    setting, greatest, outermost = call.settings[laws.SHAPE], wide.spread(0), wide.spread(0)
    shortest = wide.spread(np.inf)
    for n in range(start, start + count, BLOCKS):
        i, blocks = (n - start) * WIDTH, places(plan, schedule.TABLE + n)
        curvature, outer = compact.curvature_and_radius(pair, k + 1, blocks)
        if shape == laws.GIVEN:
            columns = places(plan, schedule.COLUMN + n)
            rate = gather(call.given.rate, k * len(call.given.lines), columns)
            if len(call.given.gyration):
                gyration = gather(call.given.gyration, k * len(call.given.lines), columns)
                store(work, _GYRATION + i, gyration)
            rate = where_less(k, load(work, _NEEDED + i), rate, 0)
            rate = where_less(rate, 0, np.inf, minimum(rate, np.inf))  # as is NaN
        elif shape >= laws.RECONNECTION:
            r = (load(work, _at_node(_RADIUS, k) + i) + outer) * 0.5
            part = laws.spread_shape_at(shape, call.settings, pair, k, blocks, r, curvature)
            rate = where_less(k, load(work, _NEEDED + i), load(work, _HIGH + i) * part, 0)
        else:
            inner, low = load(work, _at_node(_RADIUS, k) + i), load(work, _LOW + i)
            part = laws.shape_at(shape, setting, pair, k, blocks, inner, outer)
            rate = (low - low * part) + load(work, _HIGH + i) * part
        greatest, outermost = maximum(greatest, rate), maximum(outermost, outer)
        shortest = minimum(shortest, load(work, _END + i))
        store(work, _at_node(_RADIUS, k + 1) + i, outer)
        store(work, _CURVATURE + i, curvature)
        store(work, _RATE + i, maximum(rate, transport.LEAST_RATE))
    ending = any_less(call.settings[laws.R_OUTER], outermost) or any_less(shortest, NODES[k + 1])
    return not any_less(transport.GREATEST_RATE, greatest), ending


@step
def _find_limits(call: _Call, k: int, start: int, count: int, scale: float) -> None:
    """The limit (4) at the full rate. Meanwhile it asks for the next segments' paths."""
    work, plan, pitched = call.work, call.plan, len(call.given.gyration) > 0
    for i in range(0, count * WIDTH, SPAN):
        if k % 2 == 0:
            for block in places(plan, schedule.TABLE + start + i // WIDTH):
                compact.request_path(call.pair, k + 2, block)
                if call.source.shape >= laws.OHMIC:
                    compact.request_current(call.pair, k + 2, block)
        rate, curvature = load(work, _RATE + i), load(work, _CURVATURE + i)
        if pitched:
            gyration = load(work, _GYRATION + i)
            per_limit, bent = transport.pitched_limit(rate, curvature, gyration, scale)
            store(work, _BENT + i, bent)
        else:
            per_limit = transport.per_limit_of(rate, curvature, scale)
        store(work, _PER_LIMIT + i, per_limit)


@step
def _advance(call: _Call, k: int, count: int, level: int) -> None:
    """A step of (2): the slope's mean over the segment, and gamma at its end.

    Meanwhile it asks for the next segment's hits.
    """
    work, plan, own = call.work, call.plan, level * _LEVEL
    before, after = _at_node(_GAMMA, k) + own, _at_node(_GAMMA, k + 1) + own
    length, lower = call.source.lengths[k] * LEVELS[level], _LOWER[level]
    pitched, next_hits = len(call.given.gyration) > 0, plan[HIT_COUNT + k + 1] * (level == 0)
    for i in range(0, count * WIDTH, SPAN):
        gain, per_limit = load(work, _RATE + i) * length, load(work, _PER_LIMIT + i) * lower
        bent = load(work, _BENT + i) if pitched else wide.spread(1)
        push = transport.push_over(load(work, before + i), gain, per_limit, bent)
        store(work, _PUSH + own + i, push)
    for i in range(0, count * WIDTH, SPAN):
        if i < next_hits * WIDTH:
            for block in places(plan, HIT_TABLE + (k + 1) * HITS + i // WIDTH):
                compact.request_sky(call.pair, k + 1, block)
        push, per_limit = load(work, _PUSH + own + i), load(work, _PER_LIMIT + i) * lower
        store(work, after + i, transport.relaxed(load(work, before + i), push, per_limit))


@step
def _any_bright(call: _Call, count: int, level: int) -> bool:
    """Whether any cutoff (3) on the segment may reach the least that is asked for."""
    work, source, even = call.work, call.source, _GAMMA + level * _LEVEL
    if len(call.given.gyration):
        return True
    least = source.least_cutoff * source.light_cylinder / (transport.CUTOFF * _SHARPEST)
    for i in range(0, count * WIDTH, SPAN):
        gamma = maximum(load(work, even + i), load(work, even + _LINES + i))
        if any_less(least, gamma * gamma * gamma * load(work, _CURVATURE + i)):
            return True
    return False


@step
def _crossing(start: Lanes, stop: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    """The window's mean over a segment, and its centroid and standard deviation along it.

    The segment runs from `start` to `stop`, in units of the window's half-width.
    """
    centre, change = (start + stop) * 0.5, stop - start
    half = maximum(lanes.absolute(change) * 0.5, 0.01)
    low, high = clip(centre - half, -1, 1), clip(centre + half, -1, 1)
    middle, offset = (low + high) * 0.5, (high - low) * (0.5 * 0.6**0.5)  # Gauss, 3 points
    # 1 - x^2 is `peak` at the middle point, and `even` -+ `odd` at the outer ones.
    peak = 1 - middle * middle
    even, odd = peak - offset * offset, (middle + middle) * offset
    outer = even * even + odd * odd
    total = outer + 0.8 * peak * peak
    share, inverse = 1 / (total + 1e-20), 0.5 / half
    mean, square = -2 * even * odd * share, outer * share
    scatter = offset * inverse * sqrt(maximum(square - mean * mean, 0))
    along = 0.5 + (middle + offset * mean - centre) * (change * inverse * inverse)
    return total * ((high - low) * inverse * (15 / 16 * 10 / 18)), along, scatter


@step
def _read_sky(call: _Call, k: int, ending: bool) -> None:
    """Each hit's directions, and the current on the part of its segment that shines."""
    work, plan, r_outer = call.work, call.plan, call.settings[laws.R_OUTER]
    path, per_length = NODES[k], 1 / (NODES[k + 1] - NODES[k])
    straight = near_axis.straightness(call.settings[laws.ZETA])
    for hit in range(0, plan[HIT_COUNT + k], BLOCKS):
        at, i = k * HITS + hit, hit * WIDTH
        blocks = places(plan, HIT_TABLE + at)
        start, stop, phase, sweep = compact.sky(call.pair, k, blocks, straight)
        poles = places(plan, HIT_POLE + at)
        sight = gather(work, _SIGHT, poles)
        store(work, _ALONG + i, (start - sight) * (1 / WINDOW))
        store(work, _OTHER + i, (stop - sight) * (1 / WINDOW))
        store(work, _PHASE + i, phase + gather(work, _TURN, poles))
        store(work, _SWEEP + i, sweep)
        lines = places(plan, HIT_STATE + at)
        current = gather(work, _CURRENT, lines)
        if ending:
            inner = gather(work, _at_node(_RADIUS, k), lines)
            outer = gather(work, _at_node(_RADIUS, k + 1), lines)
            left = (gather(work, _END, lines) - path) * per_length
            current = current * maximum(minimum(1 - beyond(inner, outer, r_outer), left), 0)
        store(work, _WEIGHT + i, current)


@step
def _weigh_by_window(call: _Call, k: int) -> None:
    """The window's weight on each hit, and where along its segment the seen photons start.

    One deposit, at the centroid, serves a segment that is short on the sky. As it grows
    longer, the deposit parts smoothly into two, a standard deviation to either side.
    """
    work, plan = call.work, call.plan
    for i in range(0, plan[HIT_COUNT + k] * WIDTH, SPAN):
        seen, along, scatter = _crossing(load(work, _ALONG + i), load(work, _OTHER + i))
        parted = clip(scatter * (lanes.absolute(load(work, _SWEEP + i)) * (1 / _SHORT)) - 1, 0, 1)
        store(work, _ALONG + i, clip(along + scatter * parted, 0, 1))
        store(work, _OTHER + i, clip(along - scatter * parted, 0, 1))
        store(work, _WEIGHT + i, load(work, _WEIGHT + i) * seen)


@step
def _photons(
    call: _Call, k: int, hit: int, along: Lanes, weight: Lanes, level: int, gyrophase: int
) -> tuple[Lanes, ...]:
    """The cutoff (3), the phase, and the loss term of (2) in m c^2, at `along`."""
    work, source, at, i = call.work, call.source, k * HITS + hit, hit * WIDTH
    lines = places(call.plan, HIT_STATE + at)
    # The parabola through the curvature at both nodes that has the segment's mean.
    start, stop = compact.end_curvatures(call.pair, k, places(call.plan, HIT_TABLE + at))
    bulge = 6 * gather(work, _CURVATURE, lines) - 3 * (start + stop)
    curvature = start + along * (stop - start + bulge * (1 - along))
    push = gather(work, _PUSH + level * _LEVEL, lines) * along
    before = gather(work, _at_node(_GAMMA, k) + level * _LEVEL, lines)
    gamma = transport.relaxed(before, push, gather(work, _PER_LIMIT, lines) * _LOWER[level])
    if len(call.given.gyration):
        circling = gather(work, _GYRATION, lines) / gamma
        curvature = transport.curvature_at(curvature, circling, gyrophase)
    root = gamma * gamma * maximum(curvature * (1 / source.light_cylinder), 1e-16)
    cutoff = root * gamma * transport.CUTOFF
    power = root * root * (2 / 3 * ELECTRON_RADIUS * source.lengths[k]) * weight
    phase = load(work, _PHASE + i) + load(work, _SWEEP + i) * along
    return cutoff, phase, where_less(source.least_cutoff, cutoff, power, 0)


@step
def _radiate(call: _Call, k: int, level: int, scratch: Scratch, waiting: int) -> int:
    """Queue each hit's deposits, and return how many wait."""
    work, gyrophases = call.work, transport.GYROPHASES if len(call.given.gyration) else 1
    for hit in range(0, call.plan[HIT_COUNT + k], BLOCKS):
        along, other = load(work, _ALONG + hit * WIDTH), load(work, _OTHER + hit * WIDTH)
        weight = load(work, _WEIGHT + hit * WIDTH) * (work[_SHARES + level] / gyrophases)
        second = where_less(other, along, weight * 0.5, 0)
        for gyrophase in range(gyrophases):
            cutoff, phase, power = _photons(call, k, hit, along, weight - second, level, gyrophase)
            waiting = grid.enqueue(scratch.queue, waiting, cutoff, phase, power)
            if any_less(0, second):
                cutoff, phase, power = _photons(call, k, hit, other, second, level, gyrophase)
                waiting = grid.enqueue(scratch.queue, waiting, cutoff, phase, power)
            waiting = grid.make_room(scratch.queue, waiting, scratch.grid)
    return waiting


@step
def observe(
    pair: compact.Pair, source: Source, given: Given, settings: np.ndarray, scratch: Scratch
) -> tuple[int, int]:
    """Put on the grid the power that falls in the window around zeta, and give its range of rows.

    `settings` has the columns of `laws`. The range is empty, and the grid left zero, if the gap
    does not fit, a rate or a current is not valid, or a cutoff lies above the grid.
    """
    if not gap_fits(settings[laws.GAP_CENTER], settings[laws.GAP_WIDTH]):
        return 0, 0
    levels, plan = laws.spread(source.shape, settings, scratch.work[_SHARES:]), scratch.plan
    call = _Call(pair, source, given, settings, scratch.work, plan, levels)
    zeta, scale = settings[laws.ZETA], transport.limit_scale(source.light_cylinder)
    chosen = schedule.choose(pair, _list_candidates(call), zeta, WINDOW, plan, scratch.facing)
    mean_current, waiting = laws.mean_current(settings), 0
    valid = scratch.work[_SHARES + levels - 1] <= 1  # and so not NaN
    _aim(scratch.work, zeta)
    grid.begin(scratch.queue)
    for start in range(0, chosen, GROUP):
        count = min(GROUP, chosen - start)
        valid &= _launch(call, start, count, mean_current)
        schedule.list_hits(start, count, plan, scratch.facing)
        for k in range(plan[schedule.NEEDED + start]):
            while plan[schedule.NEEDED + start + count - 1] <= k:
                count -= 1
            rates_valid, ending = _read_path(call, k, start, count)
            valid &= rates_valid
            _find_limits(call, k, start, count, scale)
            for level in range(levels):
                _advance(call, k, count, level)
            for level in range(levels):
                if not _any_bright(call, count, level):
                    break
                if level == 0:
                    _read_sky(call, k, ending)
                    _weigh_by_window(call, k)
                waiting = _radiate(call, k, level, scratch, waiting)
    low, high, within = grid.finish(scratch.queue, waiting, scratch.grid)
    if valid and within:
        return low, high
    grid.clear(scratch.grid, low, high)
    return 0, 0
