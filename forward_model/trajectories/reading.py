"""The kernel's steps that read `compact` tables.

Each takes the `blocks`' flat indices in a table, and interpolates in alpha.
"""

from typing import NamedTuple

import numpy as np

from forward_model.base import lanes, wide
from forward_model.base.jit import WIDTH
from forward_model.base.lanes import Lanes, maximum, minimum, sqrt, step, where_less
from forward_model.base.wide import SPAN, Places, gather, high_integer, low_integer
from forward_model.trajectories import geometry
from forward_model.trajectories.compact import (
    BENDS,
    BOXES,
    CURRENT,
    CURVATURE,
    DEGREE,
    DISTANCE,
    HIGH,
    LENGTH,
    LIVE,
    LOG,
    NODE,
    PATH,
    REACH,
    SKY,
    SURROUNDINGS,
    TURN,
)


class Pair(NamedTuple):
    """The tables on either side of alpha, and the weight of the second."""

    first: np.ndarray
    second: np.ndarray
    mix: float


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
    a, b = _both(pair, PATH + node * WIDTH, blocks)
    curvature = _mixed(pair, wide.high_float(a), wide.high_float(b), CURVATURE)
    return curvature, _mixed(pair, low_integer(a), low_integer(b), LENGTH)


@step
def end_curvatures(pair: Pair, segment: int, blocks: Places) -> tuple[Lanes, Lanes]:
    a, b = _both(pair, (segment + 1) * NODE + BENDS, blocks)
    start = _mixed(pair, wide.high_float(a), wide.high_float(b), CURVATURE)
    return start, _mixed(pair, wide.low_float(a), wide.low_float(b), CURVATURE)


@step
def log_field_and_sheet(pair: Pair, segment: int, blocks: Places) -> tuple[Lanes, Lanes]:
    a, b = _both(pair, SURROUNDINGS + (segment + 1) * WIDTH, blocks)
    log_field = _mixed(pair, high_integer(a), high_integer(b), LOG * HIGH)
    return log_field, _mixed(pair, low_integer(a), low_integer(b), DISTANCE)


@step
def parallel_current(pair: Pair, segment: int, blocks: Places) -> Lanes:
    return row(pair, CURRENT + (segment + 1) * WIDTH, blocks)


@step
def _across(pair: Pair, a: Lanes, b: Lanes, straight: float) -> tuple[Lanes, Lanes]:
    first, second = low_integer(a) * DEGREE, low_integer(b) * DEGREE
    apart = wide.high_difference(b, a) * (TURN * HIGH)
    zeta, turned = across(first, second, apart, pair.mix, straight)
    return zeta, high_integer(a) * (TURN * HIGH) + turned


@step
def sky(
    pair: Pair, segment: int, blocks: Places, straight: float
) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """zeta at the segment's start and end; the phase at its start, and the change along it.

    Phases go the short way round. They include aberration and time of flight. `straight` is
    the observer's `geometry.straightness`.
    """
    a, b = _both(pair, segment * NODE + SKY, blocks)
    c, d = _both(pair, (segment + 1) * NODE + SKY, blocks)
    if straight > 0:
        start, phase = _across(pair, a, b, straight)
        stop, change = _across(pair, c, d, straight)
        change = change - phase
        return start, stop, phase, change - lanes.nearest(change)
    start = _mixed(pair, low_integer(a), low_integer(b), DEGREE)
    stop = _mixed(pair, low_integer(c), low_integer(d), DEGREE)
    turn, apart = TURN * HIGH, wide.high_difference(b, a)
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
    _request(pair, block + PATH + node * WIDTH)


@step
def request_current(pair: Pair, node: int, block: int) -> None:
    """As `request_path`, for `parallel_current`."""
    _request(pair, block + CURRENT + node * WIDTH)


@step
def request_sky(pair: Pair, segment: int, block: int) -> None:
    """For `sky` and `end_curvatures`."""
    _request(pair, block + segment * NODE)
    _request(pair, block + (segment + 1) * NODE)


@step
def request_block(pair: Pair, block: int) -> None:
    """For `facing` and `row`, and the first nodes of the path."""
    for at in range(REACH, LIVE + WIDTH, 2 * WIDTH):
        _request(pair, block + at)
    request_path(pair, 0, block)


@step
def _least_side(pair: Pair, at: int) -> Lanes:
    """The least size of x, or of y, in a box that is mixed like the lines within it."""
    a, b = wide.load(pair.first, at), wide.load(pair.second, at)
    low = _mixed(pair, high_integer(a), high_integer(b), DEGREE * HIGH)
    high = _mixed(pair, low_integer(a), low_integer(b), DEGREE) - 90
    return maximum(maximum(low, 0 - high), 0)


@step
def _zeta_range(pair: Pair, at: int, straight: float) -> tuple[Lanes, Lanes]:
    """Bounds on what `sky` gives, for a block's segments from `at` on."""
    a, b = wide.load(pair.first, at + REACH), wide.load(pair.second, at + REACH)
    low = _mixed(pair, high_integer(a), high_integer(b), 2 * DEGREE * HIGH)
    high = _mixed(pair, low_integer(a), low_integer(b), DEGREE)
    if straight > 0:
        x, y = _least_side(pair, at + BOXES), _least_side(pair, at + BOXES + 64)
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
    north, south, straight = 0, 0, geometry.straightness(zeta)
    for k in range(0, 64, SPAN):
        low, high = _zeta_range(pair, block + k, straight)
        low, high = low - window, high + window
        north |= (lanes.which_less(low, zeta) & lanes.which_less(zeta, high)) << k
        south |= (lanes.which_less(low, 180 - zeta) & lanes.which_less(180 - zeta, high)) << k
    live = max(pair.first.flat[block + LIVE], pair.second.flat[block + LIVE])
    shining = (1 << int(live)) - 2  # the first segment only accelerates
    return north & shining, south & shining


@step
def across(
    first: Lanes, second: Lanes, apart: Lanes, mix: float, straight: float
) -> tuple[Lanes, Lanes]:
    """From two zetas whose phases are `apart` turns: zeta, and the turns from the first's phase."""
    plain = first + (second - first) * mix
    a, b = where_less(90, plain, 180 - first, first), where_less(90, plain, 180 - second, second)
    sine, cosine = _sine_and_cosine(apart * np.pi)
    radius, cut = a + (b - a) * mix, a * b * sine * sine * (4 * straight * mix * (1 - mix))
    nearer = sqrt(maximum(radius * radius - cut, 0))
    from_middle = _angle(radius * cosine, (b * mix - a * (1 - mix)) * sine) * (0.5 / np.pi)
    turned = apart * (mix + straight * (0.5 - mix)) + from_middle * straight
    return where_less(90, plain, 180 - nearer, nearer), turned


@step
def _sine_and_cosine(x: Lanes) -> tuple[Lanes, Lanes]:
    """To 3e-5, within a quarter of a turn."""
    square, sine, cosine = x * x, x * 0 + 1, x * 0 + 1
    for n in (8, 6, 4, 2):
        sine = 1 - sine * square * (1 / (n * (n + 1)))
        cosine = 1 - cosine * square * (1 / (n * (n - 1)))
    return x * sine, cosine


@step
def _angle(x: Lanes, y: Lanes) -> Lanes:
    """atan(y / x) to 3e-5, for x >= 0, from the tangent of a quarter of it."""
    x = x + sqrt(x * x + y * y) + 1e-9
    t = y / (x + sqrt(x * x + y * y))
    square = t * t
    return t * (4 - square * (4 / 3 - square * (4 / 5 - square * (4 / 7 - square * (4 / 9)))))
