"""The jitted path: carry particles along the gap's lines, and collect what one observer sees.

`observe` lists the steps: those of `carry`, and then those over the hits of `schedule`.
"""

import numpy as np

from forward_model.acceleration import laws
from forward_model.acceleration.gap import gap_blocks, gap_fits
from forward_model.base import lanes
from forward_model.base.jit import WIDTH
from forward_model.base.lanes import (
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
from forward_model.emission.carry import (
    ALONG,
    CURRENT,
    CURVATURE,
    END,
    GAMMA,
    GYRATION,
    LEVEL,
    LINES,
    LOWER,
    OTHER,
    PER_LIMIT,
    PHASE,
    PUSH,
    RADIUS,
    SHARES,
    SIGHT,
    SWEEP,
    TURN,
    WEIGHT,
    Call,
    Given,
    Scratch,
    Source,
    advance,
    at_node,
    find_limits,
    launch,
    read_path,
)
from forward_model.emission.schedule import GROUP, HIT_COUNT, HIT_POLE, HIT_STATE, HIT_TABLE, HITS
from forward_model.trajectories import geometry, reading
from forward_model.trajectories.library import NODES

WINDOW = 7**0.5
"""Half-width in degrees of the biweight window in zeta, whose standard deviation is 1."""
_SHORT = 1 / 360
"""A segment whose photons scatter by more than this many turns gets two deposits, not one."""
_SHARPEST = 4
"""A bound on a segment's greatest curvature over its mean, for skipping those too faint."""


@step
def _list_candidates(call: Call) -> int:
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
        work[SIGHT + north], work[TURN + north] = zeta, 0
        work[SIGHT + south], work[TURN + south] = 180 - zeta, 0.5
        work[SIGHT + schedule.NO_POLE + lane] = -90


@step
def _any_bright(call: Call, count: int, level: int) -> bool:
    """Whether any cutoff (3) on the segment may reach the least that is asked for."""
    work, source, even = call.work, call.source, GAMMA + level * LEVEL
    if len(call.given.gyration):
        return True
    least = source.least_cutoff * source.light_cylinder / (transport.CUTOFF * _SHARPEST)
    for i in range(0, count * WIDTH, SPAN):
        gamma = maximum(load(work, even + i), load(work, even + LINES + i))
        if any_less(least, gamma * gamma * gamma * load(work, CURVATURE + i)):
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
def _read_sky(call: Call, k: int, ending: bool) -> None:
    """Each hit's directions, and the current on the part of its segment that shines."""
    work, plan, r_outer = call.work, call.plan, call.settings[laws.R_OUTER]
    path, per_length = NODES[k], 1 / (NODES[k + 1] - NODES[k])
    straight = geometry.straightness(call.settings[laws.ZETA])
    for hit in range(0, plan[HIT_COUNT + k], BLOCKS):
        at, i = k * HITS + hit, hit * WIDTH
        blocks = places(plan, HIT_TABLE + at)
        start, stop, phase, sweep = reading.sky(call.pair, k, blocks, straight)
        poles = places(plan, HIT_POLE + at)
        sight = gather(work, SIGHT, poles)
        store(work, ALONG + i, (start - sight) * (1 / WINDOW))
        store(work, OTHER + i, (stop - sight) * (1 / WINDOW))
        store(work, PHASE + i, phase + gather(work, TURN, poles))
        store(work, SWEEP + i, sweep)
        lines = places(plan, HIT_STATE + at)
        current = gather(work, CURRENT, lines)
        if ending:
            inner = gather(work, at_node(RADIUS, k), lines)
            outer = gather(work, at_node(RADIUS, k + 1), lines)
            left = (gather(work, END, lines) - path) * per_length
            current = current * maximum(minimum(1 - beyond(inner, outer, r_outer), left), 0)
        store(work, WEIGHT + i, current)


@step
def _weigh_by_window(call: Call, k: int) -> None:
    """The window's weight on each hit, and where along its segment the seen photons start.

    One deposit, at the centroid, serves a segment that is short on the sky. As it grows
    longer, the deposit parts smoothly into two, a standard deviation to either side.
    """
    work, plan = call.work, call.plan
    for i in range(0, plan[HIT_COUNT + k] * WIDTH, SPAN):
        seen, along, scatter = _crossing(load(work, ALONG + i), load(work, OTHER + i))
        parted = clip(scatter * (lanes.absolute(load(work, SWEEP + i)) * (1 / _SHORT)) - 1, 0, 1)
        store(work, ALONG + i, clip(along + scatter * parted, 0, 1))
        store(work, OTHER + i, clip(along - scatter * parted, 0, 1))
        store(work, WEIGHT + i, load(work, WEIGHT + i) * seen)


@step
def _photons(
    call: Call, k: int, hit: int, along: Lanes, weight: Lanes, level: int, gyrophase: int
) -> tuple[Lanes, ...]:
    """The cutoff (3), the phase, and the loss term of (2) in m c^2, at `along`."""
    work, source, at, i = call.work, call.source, k * HITS + hit, hit * WIDTH
    lines = places(call.plan, HIT_STATE + at)
    # The parabola through the curvature at both nodes that has the segment's mean.
    start, stop = reading.end_curvatures(call.pair, k, places(call.plan, HIT_TABLE + at))
    bulge = 6 * gather(work, CURVATURE, lines) - 3 * (start + stop)
    curvature = start + along * (stop - start + bulge * (1 - along))
    push = gather(work, PUSH + level * LEVEL, lines) * along
    before = gather(work, at_node(GAMMA, k) + level * LEVEL, lines)
    gamma = transport.relaxed(before, push, gather(work, PER_LIMIT, lines) * LOWER[level])
    if len(call.given.gyration):
        circling = gather(work, GYRATION, lines) / gamma
        curvature = transport.curvature_at(curvature, circling, gyrophase)
    root = gamma * gamma * maximum(curvature * (1 / source.light_cylinder), 1e-16)
    cutoff = root * gamma * transport.CUTOFF
    power = root * root * (2 / 3 * ELECTRON_RADIUS * source.lengths[k]) * weight
    phase = load(work, PHASE + i) + load(work, SWEEP + i) * along
    return cutoff, phase, where_less(source.least_cutoff, cutoff, power, 0)


@step
def _radiate(call: Call, k: int, level: int, scratch: Scratch, waiting: int) -> int:
    """Queue each hit's deposits, and return how many wait."""
    work, gyrophases = call.work, transport.GYROPHASES if len(call.given.gyration) else 1
    for hit in range(0, call.plan[HIT_COUNT + k], BLOCKS):
        along, other = load(work, ALONG + hit * WIDTH), load(work, OTHER + hit * WIDTH)
        weight = load(work, WEIGHT + hit * WIDTH) * (work[SHARES + level] / gyrophases)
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
    pair: reading.Pair, source: Source, given: Given, settings: np.ndarray, scratch: Scratch
) -> tuple[int, int]:
    """Put on the grid the power that falls in the window around zeta, and give its range of rows.

    `settings` has the columns of `laws`. The range is empty, and the grid left zero, if the gap
    does not fit, a rate or a current is not valid, or a cutoff lies above the grid.
    """
    if not gap_fits(settings[laws.GAP_CENTER], settings[laws.GAP_WIDTH]):
        return 0, 0
    levels, plan = laws.spread(source.shape, settings, scratch.work[SHARES:]), scratch.plan
    call = Call(pair, source, given, settings, scratch.work, plan, levels)
    zeta, scale = settings[laws.ZETA], transport.limit_scale(source.light_cylinder)
    chosen = schedule.choose(pair, _list_candidates(call), zeta, WINDOW, plan, scratch.facing)
    mean_current, waiting = laws.mean_current(settings), 0
    valid = scratch.work[SHARES + levels - 1] <= 1  # and so not NaN
    _aim(scratch.work, zeta)
    grid.begin(scratch.queue)
    for start in range(0, chosen, GROUP):
        count = min(GROUP, chosen - start)
        valid &= launch(call, start, count, mean_current)
        schedule.list_hits(start, count, plan, scratch.facing)
        for k in range(plan[schedule.NEEDED + start]):
            while plan[schedule.NEEDED + start + count - 1] <= k:
                count -= 1
            rates_valid, ending = read_path(call, k, start, count)
            valid &= rates_valid
            find_limits(call, k, start, count, scale)
            for level in range(levels):
                advance(call, k, count, level)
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
