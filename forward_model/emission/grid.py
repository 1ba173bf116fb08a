"""The grid [cutoff, phase] on which the observer's power is collected.

Deposits wait in a queue, without the lanes that hold no power, and are then made in one run.
"""

import numpy as np

from forward_model.base import wide
from forward_model.base.lanes import Lanes, clip, floor, log2, maximum, minimum, step, store
from forward_model.base.wide import SPAN, load
from forward_model.emission.radiation import LOWEST_OCTAVE, ROWS, ROWS_PER_OCTAVE

PHASES = 400
STRIDE = PHASES + 16
"""A row's length. Column `PHASES` is phase 0 again."""
_LONG, _STREAMS = 4096, 16
_ROOM = _LONG + 3 * SPAN + 16
_CUTOFF, _PHASE, _POWER, _CELL, _BELOW, _, _ABOVE, _, _BOTTOM, _TOP = range(0, 10 * _ROOM, _ROOM)
QUEUE = _TOP + SPAN


@step
def begin(queue: np.ndarray) -> None:
    store(queue, _BOTTOM, wide.spread(ROWS))
    store(queue, _TOP, wide.spread(0))


@step
def enqueue(queue: np.ndarray, waiting: int, cutoff: Lanes, phase: Lanes, power: Lanes) -> int:
    """Returns how many deposits now wait. Call `make_room` after every second call.

    `cutoff` is in GeV, and not below the grid wherever there is power.
    """
    wide.store_positive(queue, _CUTOFF + waiting, cutoff, power)
    wide.store_positive(queue, _PHASE + waiting, phase, power)
    return waiting + wide.store_positive(queue, _POWER + waiting, power, power)


@step
def make_room(queue: np.ndarray, waiting: int, grid: np.ndarray) -> int:
    if waiting < _LONG:
        return waiting
    deposit(queue, waiting, grid)
    return 0


@step
def deposit(queue: np.ndarray, waiting: int, grid: np.ndarray) -> None:
    """Share each power between the four nearest cells."""
    if waiting == 0:
        return
    store(queue, _CUTOFF + waiting, wide.spread(queue[_CUTOFF]))
    store(queue, _PHASE + waiting, wide.spread(0))
    store(queue, _POWER + waiting, wide.spread(0))
    bottom, top = load(queue, _BOTTOM), load(queue, _TOP)
    for at in range(0, waiting, SPAN):
        row = (log2(load(queue, _CUTOFF + at)) - LOWEST_OCTAVE) * ROWS_PER_OCTAVE
        bottom, top = minimum(row, bottom), maximum(row, top)
        phase = load(queue, _PHASE + at) - 0.5 / PHASES  # a column's centre is half a cell on
        column = clip((phase - floor(phase)) * PHASES, 0, PHASES - 1e-3)
        row, power = clip(row, 0, ROWS - 1.001), load(queue, _POWER + at)
        up, right = power * (row - floor(row)), column - floor(column)
        store(queue, _CELL + at, wide.as_indices(floor(row) * STRIDE + floor(column)))
        down, left = power - up, 1 - right
        store(queue, _BELOW + 2 * at, wide.interleaved(down * left, down * right))
        store(queue, _ABOVE + 2 * at, wide.interleaved(up * left, up * right))
    # Neighbours in the queue often share a cell, and the second would wait for the first.
    stream = -(-waiting // _STREAMS)
    for first in range(stream):
        for turn in range(_STREAMS):
            at = first + turn * stream
            wide.add_pair(grid, 0, queue, _CELL + at, _BELOW + 2 * at)
            wide.add_pair(grid, STRIDE, queue, _CELL + at, _ABOVE + 2 * at)
    store(queue, _BOTTOM, bottom)
    store(queue, _TOP, top)


@step
def finish(queue: np.ndarray, waiting: int, grid: np.ndarray) -> tuple[int, int, bool]:
    """The range of rows that hold power, and whether every cutoff lay within the grid."""
    deposit(queue, waiting, grid)
    bottom, top = queue[_BOTTOM], queue[_TOP]
    for lane in range(SPAN):
        bottom, top = min(bottom, queue[_BOTTOM + lane]), max(top, queue[_TOP + lane])
    high = min(int(top) + 2, ROWS)
    low = min(int(bottom), high - 2)
    for row in range(low, high):
        grid[row * STRIDE] += grid[row * STRIDE + PHASES]
        grid[row * STRIDE + PHASES] = 0
    return low, high, top < ROWS - 1


@step
def clear(grid: np.ndarray, low: int, high: int) -> None:
    for at in range(low * STRIDE, high * STRIDE, SPAN):
        store(grid, at, wide.spread(0))
