"""The tables that the kernel reads: 16 bits a value, block by block, so that they stay in cache.

A table is [block, BLOCK] words of 32 bits, typed as float32. A block is eight neighbouring lines,
and a row one word for each of them. Most words hold two values, a high and a low one:

    for each node   phase | zeta
                    curvature at the node before | at this node
    for each node   curvature of the segment that ends here | radius
    for each node   ln(field r^3) | distance to the sheet, of that segment
    for each node   as a float: the parallel current, of that segment
    128 words       the block's least | greatest x, then y, on each segment: see `near_axis`
    64 words        likewise zeta
    three rows      as floats: the lines' ends, their areas, and the segments that can shine

Rounding moves zeta by up to 0.0014 degrees, phase by 8e-6 turns, the radius by 3e-5 R_LC and a
curvature by 0.025%.
"""

from typing import NamedTuple

import numpy as np

from forward_model.base import lanes, wide
from forward_model.base.lanes import WIDTH, Lanes, maximum, minimum, sqrt, step, where_less
from forward_model.base.wide import SPAN, Places, gather, high_integer, low_integer
from forward_model.trajectories import near_axis
from forward_model.trajectories.tracing import OUTER_RADIUS

SEGMENTS = 55
_SKY, _BENDS, _NODE = 0, WIDTH, 2 * WIDTH
_PATH = (SEGMENTS + 1) * _NODE
_SURROUNDINGS = _PATH + (SEGMENTS + 1) * WIDTH
_CURRENT = _SURROUNDINGS + (SEGMENTS + 1) * WIDTH
_BOXES = _CURRENT + (SEGMENTS + 1) * WIDTH
_REACH = _BOXES + 2 * 64
ENDS, AREAS, _LIVE = (_REACH + 64 + row * WIDTH for row in range(3))
BLOCK = _LIVE + 4 * WIDTH  # an odd number of cache lines, so that blocks do not evict each other
R_OVC, HARMONICS, LABELS = 0, WIDTH, 5 * WIDTH
"""Where a block's `labels` start, and their length."""

_HIGH = 2.0**-16  # a high integer is read 2^16 times too large
_DEGREE, _TURN, _LENGTH, _LOG, _DISTANCE = 180 / 65535, 2.0**-16, 3 / 65535, 2.0**-11, 2.0**-13
_CURVATURE = 2.0**106  # small floats then run from 1e-6 to 2,000 / R_LC


class Pair(NamedTuple):
    """The tables on either side of alpha, and the weight of the second."""

    first: np.ndarray
    second: np.ndarray
    mix: float


def labels(r_ovc: np.ndarray, harmonics: np.ndarray) -> np.ndarray:
    """[block, LABELS]: what is known of each line at every inclination."""
    return _by_block(np.vstack([r_ovc, harmonics], dtype=np.float32))


def pack(values: np.ndarray, ends: np.ndarray, areas: np.ndarray) -> np.ndarray:
    """A compact table, from the `values` [quantity, node, line] of a full one."""
    zeta, phase, radius, node_curvature, curvature, log_field, sheet, current = values
    bends = _small_float(node_curvature)
    nodes = [_words(phase / _TURN, zeta / _DEGREE), _words(_before(bends), bends)]
    path = _words(_before(_small_float(curvature)), radius / _LENGTH)
    surroundings = _words(_before(log_field / _LOG).clip(-32767, 32767), _before(sheet / _DISTANCE))
    least, greatest = _extent(zeta)
    reach = _words(least / 2 - 1, greatest + 1)
    place = np.minimum(zeta, 180 - zeta).clip(0, 89) * np.exp(2j * np.pi * phase)
    sides = map(_extent, (place.real, place.imag))
    boxes = [_words(low - 4, high + 4 + 90 / _DEGREE) for low, high in sides]
    live = ((radius[:-1] < OUTER_RADIUS) * np.arange(1, SEGMENTS + 1)[:, None]).max(0)
    live = live.reshape(-1, WIDTH).max(1).repeat(WIDTH)
    parts = [
        _by_block(np.stack(nodes, 1).reshape(-1, len(ends))),
        _by_block(path),
        _by_block(surroundings),
        _by_block(_before(current).astype(np.float32).view(np.uint32)),
        *(np.pad(words, ((0, 0), (0, 64 - SEGMENTS))) for words in (*boxes, reach)),
        _by_block(np.array([ends, areas, live], np.float32).view(np.uint32)),
    ]
    table = np.hstack(parts)
    return np.pad(table, ((0, 0), (0, BLOCK - table.shape[1]))).view(np.float32)


def _extent(degrees: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """[block, segment]: the least and the greatest of [node, line], in steps of `_DEGREE`."""
    blocks = degrees.reshape(SEGMENTS + 1, -1, WIDTH).T / _DEGREE
    low, high = blocks.min(0), blocks.max(0)
    return np.minimum(low[:, 1:], low[:, :-1]), np.maximum(high[:, 1:], high[:, :-1])


def _by_block(rows: np.ndarray) -> np.ndarray:
    blocks = rows.reshape(len(rows), -1, WIDTH).swapaxes(0, 1)
    return np.ascontiguousarray(blocks).reshape(len(blocks), -1)


def _before(values: np.ndarray) -> np.ndarray:
    return np.roll(values, 1, 0)


def _small_float(curvature: np.ndarray) -> np.ndarray:
    scaled = (curvature / np.float64(_CURVATURE)).clip(2.0**-126, 1.99 * 2.0**-96)
    return scaled.astype(np.float32).view(np.uint32) / 2**12


def _words(high: np.ndarray, low: np.ndarray) -> np.ndarray:
    """`high` is rounded with `low` as its last bits, and wraps around."""
    low = np.rint(low).clip(0, 65535).astype(np.int64)
    return (np.rint(high - low * _HIGH).astype(np.int64) * 2**16 + low).astype(np.uint32)


# Readers take the `blocks`' flat indices in a table, and interpolate in alpha.


@step
def _both(pair: Pair, at: int, blocks: Places) -> tuple[Lanes, Lanes]:
    return gather(pair.first, at, blocks), gather(pair.second, at, blocks)


@step
def _mixed(pair: Pair, first: Lanes, second: Lanes, unit: float) -> Lanes:
    return first * ((1 - pair.mix) * unit) + second * (pair.mix * unit)


@step
def row(pair: Pair, at: int, blocks: Places) -> Lanes:
    """A row of floats, such as `ENDS` or `AREAS`."""
    a, b = _both(pair, at, blocks)
    return _mixed(pair, a, b, 1.0)


@step
def curvature_and_radius(pair: Pair, node: int, blocks: Places) -> tuple[Lanes, Lanes]:
    """The mean curvature of the segment that ends at `node`, and the radius there."""
    a, b = _both(pair, _PATH + node * WIDTH, blocks)
    curvature = _mixed(pair, wide.high_float(a), wide.high_float(b), _CURVATURE)
    return curvature, _mixed(pair, low_integer(a), low_integer(b), _LENGTH)


@step
def end_curvatures(pair: Pair, segment: int, blocks: Places) -> tuple[Lanes, Lanes]:
    a, b = _both(pair, (segment + 1) * _NODE + _BENDS, blocks)
    start = _mixed(pair, wide.high_float(a), wide.high_float(b), _CURVATURE)
    return start, _mixed(pair, wide.low_float(a), wide.low_float(b), _CURVATURE)


@step
def log_field_and_sheet(pair: Pair, segment: int, blocks: Places) -> tuple[Lanes, Lanes]:
    a, b = _both(pair, _SURROUNDINGS + (segment + 1) * WIDTH, blocks)
    log_field = _mixed(pair, high_integer(a), high_integer(b), _LOG * _HIGH)
    return log_field, _mixed(pair, low_integer(a), low_integer(b), _DISTANCE)


@step
def parallel_current(pair: Pair, segment: int, blocks: Places) -> Lanes:
    return row(pair, _CURRENT + (segment + 1) * WIDTH, blocks)


@step
def _across(pair: Pair, a: Lanes, b: Lanes, straight: float) -> tuple[Lanes, Lanes]:
    first, second = low_integer(a) * _DEGREE, low_integer(b) * _DEGREE
    apart = wide.high_difference(b, a) * (_TURN * _HIGH)
    zeta, turned = near_axis.across(first, second, apart, pair.mix, straight)
    return zeta, high_integer(a) * (_TURN * _HIGH) + turned


@step
def sky(
    pair: Pair, segment: int, blocks: Places, straight: float
) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """zeta at the segment's start and end; the phase at its start, and the change along it.

    Phases go the short way round. They include aberration and time of flight. `straight` is
    the observer's `near_axis.straightness`.
    """
    a, b = _both(pair, segment * _NODE + _SKY, blocks)
    c, d = _both(pair, (segment + 1) * _NODE + _SKY, blocks)
    if straight > 0:
        start, phase = _across(pair, a, b, straight)
        stop, change = _across(pair, c, d, straight)
        change = change - phase
        return start, stop, phase, change - lanes.nearest(change)
    start = _mixed(pair, low_integer(a), low_integer(b), _DEGREE)
    stop = _mixed(pair, low_integer(c), low_integer(d), _DEGREE)
    turn, apart = _TURN * _HIGH, wide.high_difference(b, a)
    phase = high_integer(a) * turn + apart * (pair.mix * turn)
    change = (wide.high_difference(c, a) + (wide.high_difference(d, c) - apart) * pair.mix) * turn
    return start, stop, phase, change - lanes.nearest(change)


# The processor cannot follow so many blocks at once, so the kernel asks ahead for what it needs.


@step
def _request(pair: Pair, at: int) -> None:
    lanes.prefetch_far(pair.first, at)
    lanes.prefetch_far(pair.second, at)


@step
def request_path(pair: Pair, node: int, block: int) -> None:
    """For `curvature_and_radius`. An even node brings the next one with it."""
    _request(pair, block + _PATH + node * WIDTH)


@step
def request_current(pair: Pair, node: int, block: int) -> None:
    """As `request_path`, for `parallel_current`."""
    _request(pair, block + _CURRENT + node * WIDTH)


@step
def request_sky(pair: Pair, segment: int, block: int) -> None:
    """For `sky` and `end_curvatures`."""
    _request(pair, block + segment * _NODE)
    _request(pair, block + (segment + 1) * _NODE)


@step
def request_block(pair: Pair, block: int) -> None:
    """For `facing` and `row`, and the first nodes of the path."""
    for at in range(_REACH, _LIVE + WIDTH, 2 * WIDTH):
        _request(pair, block + at)
    request_path(pair, 0, block)


@step
def _least_side(pair: Pair, at: int) -> Lanes:
    """The least size of x, or of y, in a box that is mixed like the lines within it."""
    a, b = wide.load(pair.first, at), wide.load(pair.second, at)
    low = _mixed(pair, high_integer(a), high_integer(b), _DEGREE * _HIGH)
    high = _mixed(pair, low_integer(a), low_integer(b), _DEGREE) - 90
    return maximum(maximum(low, 0 - high), 0)


@step
def _zeta_range(pair: Pair, at: int, straight: float) -> tuple[Lanes, Lanes]:
    """Bounds on what `sky` gives, for a block's segments from `at` on."""
    a, b = wide.load(pair.first, at + _REACH), wide.load(pair.second, at + _REACH)
    low = _mixed(pair, high_integer(a), high_integer(b), 2 * _DEGREE * _HIGH)
    high = _mixed(pair, low_integer(a), low_integer(b), _DEGREE)
    if straight > 0:
        x, y = _least_side(pair, at + _BOXES), _least_side(pair, at + _BOXES + 64)
        box, rest = (x * x + y * y) * straight, 180 - high
        north = sqrt(low * low * (1 - straight) + box)
        south = 180 - sqrt(rest * rest * (1 - straight) + box)
        low = where_less(low, 90, minimum(low, north), low)
        high = where_less(90, high, maximum(high, south), high)
    return low, high


@step
def facing(pair: Pair, block: int, zeta: float, window: float) -> tuple[int, int]:
    """One bit for each segment on which a block may come within `window` degrees of `zeta`.

    The same for 180 - zeta: the other pole is this one's mirror image.
    """
    north, south, straight = 0, 0, near_axis.straightness(zeta)
    for k in range(0, 64, SPAN):
        low, high = _zeta_range(pair, block + k, straight)
        low, high = low - window, high + window
        north |= (lanes.which_less(low, zeta) & lanes.which_less(zeta, high)) << k
        south |= (lanes.which_less(low, 180 - zeta) & lanes.which_less(180 - zeta, high)) << k
    live = max(pair.first.flat[block + _LIVE], pair.second.flat[block + _LIVE])
    shining = (1 << int(live)) - 2  # the first segment only accelerates
    return north & shining, south & shining
