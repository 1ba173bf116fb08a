"""Which blocks of lines the kernel carries, how far, and on which segments it looks at them.

Everything here is written to one int32 array, `plan`, whose parts start at the constants below.
Blocks are carried in groups of `GROUP`, the longest needed first: those still under way are then
always the first of their group, and what is known of them fits the fastest cache.
"""

import numpy as np

from forward_model.acceleration.laws import LEVELS
from forward_model.base import wide
from forward_model.base.jit import WIDTH
from forward_model.base.lanes import step
from forward_model.base.wide import BLOCKS
from forward_model.trajectories import compact, reading
from forward_model.trajectories.bundle import AZIMUTHS, RINGS
from forward_model.trajectories.compact import SEGMENTS

GROUP = 64
_MOST = len(LEVELS) * RINGS * AZIMUTHS // WIDTH + BLOCKS
CANDIDATES, TABLE, LABEL, COLUMN, NEEDED, _TALLY = (i * _MOST for i in range(6))
"""The blocks to choose from. Then for each chosen one: its flat index in a table, in the labels
and among the candidates' lines, and the number of its segments that are needed."""
HIT_COUNT = _TALLY + SEGMENTS + 2
HITS = 2 * GROUP + BLOCKS
HIT_TABLE, HIT_STATE, HIT_POLE = (HIT_COUNT + SEGMENTS + 1 + i * SEGMENTS * HITS for i in range(3))
"""[segment, HITS]. A hit is a block of the group that may face the observer: its flat index in a
table, its first line in the group, and its pole times `WIDTH`."""
NORTH, SOUTH, NO_POLE = 0, WIDTH, 2 * WIDTH
PLAN, FACING = HIT_POLE + SEGMENTS * HITS, 2 * _MOST


@step
def choose(
    pair: reading.Pair,
    candidates: int,
    zeta: float,
    window: float,
    plan: np.ndarray,
    facing: np.ndarray,
) -> int:
    """List and count the candidates that ever face the observer, by a counting sort."""
    plan[_TALLY : _TALLY + SEGMENTS + 2] = 0
    for i in range(candidates):
        reading.request_block(pair, plan[CANDIDATES + min(i + 4, candidates - 1)] * compact.BLOCK)
        north, south = reading.facing(pair, plan[CANDIDATES + i] * compact.BLOCK, zeta, window)
        facing[2 * i], facing[2 * i + 1] = north, south
        plan[_TALLY + SEGMENTS + 1 - wide.bit_length(north | south)] += 1
    for at in range(_TALLY + 1, _TALLY + SEGMENTS + 1):
        plan[at] += plan[at - 1]
    chosen = plan[_TALLY + SEGMENTS]
    for i in range(candidates):
        needed = wide.bit_length(facing[2 * i] | facing[2 * i + 1])
        n = plan[_TALLY + SEGMENTS - needed]
        plan[_TALLY + SEGMENTS - needed] += 1
        block = plan[CANDIDATES + i]
        plan[TABLE + n], plan[LABEL + n] = block * compact.BLOCK, block * compact.LABELS
        plan[COLUMN + n], plan[NEEDED + n] = i * WIDTH, needed
    for n in range(chosen, chosen + BLOCKS):  # to fill the last lanes
        plan[TABLE + n], plan[LABEL + n] = plan[TABLE], plan[LABEL]
        plan[COLUMN + n], plan[NEEDED + n] = plan[COLUMN], 0
    return chosen


@step
def list_hits(start: int, count: int, plan: np.ndarray, facing: np.ndarray) -> None:
    """For the group of `count` chosen blocks from `start` on."""
    plan[HIT_COUNT : HIT_COUNT + SEGMENTS] = 0
    for n in range(count):
        table = plan[TABLE + start + n]
        for pole in range(2):
            segments = facing[2 * (plan[COLUMN + start + n] // WIDTH) + pole]
            while segments:
                k = wide.lowest_bit(segments)
                _add_hit(plan, k, plan[HIT_COUNT + k], table, n * WIDTH, pole * SOUTH)
                plan[HIT_COUNT + k] += 1
                segments &= segments - 1
    for k in range(plan[NEEDED + start]):
        for spare in range(BLOCKS - 1):  # to fill the last lanes
            _add_hit(plan, k, plan[HIT_COUNT + k] + spare, plan[TABLE + start], 0, NO_POLE)


@step
def _add_hit(plan: np.ndarray, k: int, hit: int, table: int, state: int, pole: int) -> None:
    at = np.uint64(k * HITS + hit)
    plan[HIT_TABLE:][at], plan[HIT_STATE:][at], plan[HIT_POLE:][at] = table, state, pole
