"""The grid [cutoff, phase] on which the observer's power is collected.

Deposits wait in a queue, without the lanes that hold no power, and are then made in one run.
"""

import numpy as np

from forward_model.base import lanes, wide
from forward_model.base.lanes import WIDTH, Lanes, clip, floor, load, maximum, minimum, store
from forward_model.base.wide import SPAN, step
from forward_model.emission.radiation import ROWS

PHASES = 400
STRIDE = PHASES + 16
"""A row's length. Column `PHASES` is phase 0 again."""
_LONG = 512
_ROW, _COLUMN, _POWER, _BOTTOM, _TOP = (i * (_LONG + 3 * SPAN + 16) for i in range(5))
QUEUE = _TOP + SPAN


@step
def begin(queue: np.ndarray) -> None:
    store(queue, _BOTTOM, wide.spread(ROWS))
    store(queue, _TOP, wide.spread(0))


@step
def enqueue(queue: np.ndarray, waiting: int, row: Lanes, column: Lanes, power: Lanes) -> int:
    """Returns how many deposits now wait. Call `make_room` after every second call."""
    wide.store_positive(queue, _ROW + waiting, row, power)
    wide.store_positive(queue, _COLUMN + waiting, column, power)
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
    store(queue, _ROW + waiting, wide.spread(queue[_ROW]))
    store(queue, _COLUMN + waiting, wide.spread(0))
    store(queue, _POWER + waiting, wide.spread(0))
    bottom, top = load(queue, _BOTTOM), load(queue, _TOP)
    for at in range(0, waiting, WIDTH):
        row, power = load(queue, _ROW + at), load(queue, _POWER + at)
        bottom, top = minimum(row, bottom), maximum(row, top)
        row, column = clip(row, 0, ROWS - 1.001), clip(load(queue, _COLUMN + at), 0, PHASES - 1e-3)
        up, right = power * (row - floor(row)), column - floor(column)
        cell = floor(row) * STRIDE + floor(column)
        lanes.add_pairs(grid, cell, (power - up) * (1 - right), (power - up) * right)
        lanes.add_pairs(grid, cell + STRIDE, up * (1 - right), up * right)
    store(queue, _BOTTOM, bottom)
    store(queue, _TOP, top)


@step
def finish(queue: np.ndarray, waiting: int, grid: np.ndarray) -> tuple[int, int, bool]:
    """The range of rows that hold power, and whether every cutoff lay within the grid."""
    deposit(queue, waiting, grid)
    bottom, top = queue[_BOTTOM], queue[_TOP]
    for lane in range(WIDTH):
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
