"""The power that all of the gap's particles gain and radiate, from a sample of its lines.

`analysis.particle_power` sums every line, which is too slow for each point of a posterior.
"""

import numpy as np

from forward_model.acceleration import laws
from forward_model.acceleration.gap import SAMPLED, gap_fits, gap_sample
from forward_model.acceleration.laws import LEVELS
from forward_model.base import wide
from forward_model.base.jit import WIDTH
from forward_model.base.lanes import any_less, beyond, maximum, minimum, step, store
from forward_model.base.wide import SPAN, load
from forward_model.emission import carry, schedule, transport
from forward_model.emission.carry import Call, Given, Scratch, Source, at_node
from forward_model.trajectories import compact, reading
from forward_model.trajectories.library import NODES

_WEIGHTS, _GAINED, _RADIATED = carry.WEIGHT, carry.ALONG, carry.OTHER  # which only hits need


@step
def _list_sample(call: Call) -> int:
    """The blocks that a scenario has given rates for, with their weights in them, or a sample."""
    plan, source, lines, settings = call.plan, call.source, call.given.lines, call.settings
    count = len(lines) // WIDTH if source.shape == laws.GIVEN else SAMPLED
    for n in range(count):
        gap = settings[laws.GAP_CENTER], settings[laws.GAP_WIDTH]
        block, call.work[_WEIGHTS + n] = gap_sample(source.thinning, *gap, n)
        if source.shape == laws.GIVEN:
            block, call.work[_WEIGHTS + n] = lines[n * WIDTH] // WIDTH, 1
        plan[schedule.TABLE + n] = block * compact.BLOCK
        plan[schedule.LABEL + n] = block * compact.LABELS
        plan[schedule.COLUMN + n], plan[schedule.NEEDED + n] = n * WIDTH, compact.SEGMENTS
    plan[schedule.HIT_COUNT : schedule.HIT_TABLE] = 0
    return count


@step
def _add_segment(call: Call, k: int, count: int, level: int) -> bool:
    """Add the two terms of (2), at the segment's middle. Returns whether any line still shines."""
    work, own, shining = call.work, level * carry.LEVEL, wide.spread(0)
    length = call.source.lengths[k] * LEVELS[level] * work[carry.SHARES + level]
    for i in range(0, count * WIDTH, SPAN):
        inner = load(work, at_node(carry.RADIUS, k) + i)
        outer = load(work, at_node(carry.RADIUS, k + 1) + i)
        left = (load(work, carry.END + i) - NODES[k]) * (1 / (NODES[k + 1] - NODES[k]))
        alive = maximum(minimum(1 - beyond(inner, outer, call.settings[laws.R_OUTER]), left), 0)
        gain = load(work, carry.CURRENT + i) * load(work, carry.RATE + i) * alive * length
        per_limit = load(work, carry.PER_LIMIT + i) * carry.LOWER[level]
        before, push = (
            load(work, at_node(carry.GAMMA, k) + own + i),
            load(work, carry.PUSH + own + i),
        )
        y = transport.relaxed(before, push * 0.5, per_limit) * per_limit
        bent = load(work, carry.BENT + i) if len(call.given.gyration) else wide.spread(1)
        loss = gain * y * y * (bent * y * y + (1 - bent))
        store(work, _GAINED, load(work, _GAINED) + gain)
        store(work, _RADIATED, load(work, _RADIATED) + loss)
        shining = maximum(shining, alive)
    return any_less(0, shining)


@step
def powers(
    pair: reading.Pair, source: Source, given: Given, settings: np.ndarray, scratch: Scratch
) -> tuple[float, float]:
    """Gained and radiated by one pole, in the unit of the observer's grid; 0 if out of range."""
    if not gap_fits(settings[laws.GAP_CENTER], settings[laws.GAP_WIDTH]):
        return 0.0, 0.0
    work, scale = scratch.work, transport.limit_scale(source.light_cylinder)
    levels = laws.spread(source.shape, settings, work[carry.SHARES :])
    call = Call(pair, source, given, settings, work, scratch.plan, levels)
    count = _list_sample(call)
    work[_GAINED : _GAINED + SPAN] = work[_RADIATED : _RADIATED + SPAN] = 0
    for start in range(0, count, SAMPLED):
        carry.launch(call, start, SAMPLED, laws.mean_current(settings))
        for i in range(SAMPLED * WIDTH):
            work[carry.CURRENT + i] *= work[_WEIGHTS + start + i // WIDTH]
        for k in range(compact.SEGMENTS):
            carry.read_path(call, k, start, SAMPLED)
            carry.find_limits(call, k, start, SAMPLED, scale)
            shining = False
            for level in range(levels):
                carry.advance(call, k, SAMPLED, level)
                shining = _add_segment(call, k, SAMPLED, level)
            if not shining:
                break
    gained = radiated = 0.0
    for lane in range(SPAN):
        gained, radiated = gained + work[_GAINED + lane], radiated + work[_RADIATED + lane]
    return (gained, radiated) if gained < np.inf and radiated < np.inf else (0.0, 0.0)
