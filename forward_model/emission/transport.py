"""The jitted path: carry particles along eight lines at a time, and collect what is seen.

    d gamma/dl = R_acc - (2/3) r_e gamma^4 / rho_c^2

With y = gamma / gamma_RR this is dy/dtau = (1 - y) g(y), g = (1 + y)(1 + y^2). A step holds g
at its predicted mean and integrates exactly, so it is of second order, never crosses the
radiation-reaction limit, and is stable at any size.

`first` and `second` are the tables on either side of alpha, and `mix` the weight of the second.
"""

import numpy as np

from forward_model.base import lanes
from forward_model.base.lanes import (
    WIDTH,
    Lanes,
    between,
    beyond,
    clip,
    inline,
    kernel,
    load,
    log2,
    maximum,
    minimum,
    sqrt,
    store,
)
from forward_model.base.pulsar import COMPTON_LENGTH, ELECTRON_GEV, ELECTRON_RADIUS
from forward_model.emission.radiation import LOWEST_OCTAVE, ROWS, ROWS_PER_OCTAVE
from forward_model.trajectories.bundle import AZIMUTHS
from forward_model.trajectories.library import CURVATURE, NODE_CURVATURE, PHASE, RADIUS, ZETA

PHASES = 400
WINDOW = 7**0.5
"""Half-width in degrees of the biweight window in zeta, whose standard deviation is 1."""
GREATEST_RATE = 1e6
_CUTOFF = 1.5 * COMPTON_LENGTH * ELECTRON_GEV
_DITHER = (np.array([0, 4, 2, 6, 1, 5, 3, 7] * 2, np.float32) - 3.5) / 5.25**0.5  # variance 1


@inline
def _request(first: np.ndarray, second: np.ndarray, at: int) -> None:
    """Ask ahead for what `between` will read: the tables do not fit the faster caches."""
    lanes.prefetch(first, at)
    lanes.prefetch(second, at)


@inline
def _within_half(turns: Lanes) -> Lanes:
    return turns - lanes.floor(turns + 0.5)


@inline
def _per_limit(rate: Lanes, curvature: Lanes) -> Lanes:
    """1 / gamma_RR."""
    return sqrt(curvature / sqrt(rate * (1.5 / ELECTRON_RADIUS)))


@inline
def _push(gamma: Lanes, gain: Lanes, per_limit: Lanes) -> Lanes:
    """The mean of g over the step, times `gain`, the step's rate times its length.

    The predicted midpoint follows the Taylor series of a rising y, and for y >> 1 nearly the
    power law of pure cooling.
    """
    y, tau = gamma * per_limit, gain * per_limit
    x, low = tau * (1 + y) * (1 + y * y), minimum(y, 1)
    rise = minimum(tau * (1 + low) * (1 + low * low), 1e4)
    middle = 1 + (y - 1) / sqrt(sqrt(1 + 2 * x + 2.5 * rise * rise * (1 + rise)))
    half = maximum(middle - y, 0)
    return gain * ((1 + middle) * (1 + middle * middle) + (middle + 1 / 3) * half * half)


@inline
def _relaxed(gamma: Lanes, push: Lanes, per_limit: Lanes) -> Lanes:
    """y becomes 1 - (1 - y) exp(-x), here in a form that keeps its precision at small x."""
    x = minimum(push * per_limit, 1e4)
    push = push * (1 + x * (0.5 + x * (1 / 6)))
    return (gamma + push) / (1 + push * per_limit)


@inline
def _crossing(start: Lanes, stop: Lanes, dither: Lanes) -> tuple[Lanes, Lanes]:
    """The mean of the window over a segment, and where along the segment to take its photons.

    That place is the window's centroid plus `dither` standard deviations, so that neighbouring
    lines together cover the segment with one deposit each.
    """
    centre, change = (start + stop) * 0.5, stop - start
    half = maximum(lanes.absolute(change) * 0.5, 0.01)
    low, high = clip(centre - half, -1, 1), clip(centre + half, -1, 1)
    middle, offset = (low + high) * 0.5, (high - low) * (0.5 * 0.6**0.5)  # Gauss, 3 points
    left, right = middle - offset, middle + offset
    a, b, c = 1 - left * left, 1 - middle * middle, 1 - right * right
    total = 5 * (a * a + c * c) + 8 * b * b
    share, inverse = 5 / (total + 1e-20), 0.5 / half
    mean, square = (c * c - a * a) * share, (c * c + a * a) * share
    scatter = offset * sqrt(maximum(square - mean * mean, 0)) * dither
    along = 0.5 + ((middle + offset * mean - centre) * change * inverse + scatter) * inverse
    return total * (high - low) * inverse * (15 / 16 / 18), clip(along, 0, 1)


@inline
def _deposit(cells: np.ndarray, row: Lanes, column: Lanes, power: Lanes) -> None:
    """Share power between the four nearest cells of the flattened grid."""
    if lanes.any_less(0, power):
        up, right = power * (row - lanes.floor(row)), column - lanes.floor(column)
        cell = lanes.floor(row) * (PHASES + 1) + lanes.floor(column)
        lanes.add_pairs(cells, cell, (power - up) * (1 - right), (power - up) * right)
        lanes.add_pairs(cells, cell + (PHASES + 1), up * (1 - right), up * right)


@kernel
def lorentz_factors(
    rate: np.ndarray, curvature: np.ndarray, lengths: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """gamma in the middle and at the end of each [segment, line]. Lengths are in cm."""
    middle, end = np.empty_like(rate), np.empty_like(rate)
    for i in range(0, rate.shape[1], WIDTH):
        gamma = lanes.spread(1)
        for k in range(len(rate)):
            at = k * rate.shape[1] + i
            bend = maximum(load(curvature, at), 1e-16)
            gain = maximum(load(rate, at), 1e-12)
            per_limit = _per_limit(gain, bend)
            push = _push(gamma, gain * lengths[k], per_limit)
            store(middle, at, _relaxed(gamma, push * 0.5, per_limit))
            gamma = _relaxed(gamma, push, per_limit)
            store(end, at, gamma)
    return middle, end


@kernel
def observe(
    first: np.ndarray,
    second: np.ndarray,
    mix: float,
    lines: np.ndarray,
    needed: np.ndarray,
    rate: np.ndarray,
    current: np.ndarray,
    ends: np.ndarray,
    path: np.ndarray,
    lengths: np.ndarray,
    light_cylinder: float,
    zeta: float,
    r_outer: float,
    lowest_row: int,
    grid: np.ndarray,
) -> tuple[int, np.ndarray]:
    """The first row, and the power [cutoff, phase] that falls in the window around `zeta`.

    `ends` and the nodes' `path` are in R_LC, `lengths` in cm. `grid` [ROWS, PHASES + 1] is zero
    before and after. The first row is -1 if a rate is not valid or a cutoff lies above the grid.
    """
    _, nodes, width = first.shape
    count, cells, apart = len(lines), grid.ravel(), nodes * width
    gammas, dither, scratch = np.ones(count, np.float32), _DITHER.copy(), np.empty(16, np.float32)
    # A segment passes through several short loops, not one long one: the processor then overlaps
    # the slow roots and divisions of many blocks. These arrays carry the values between loops.
    work = np.empty((8, 2 * count), np.float32)
    befores, bends, per_limits, pushes = work[0], work[1], work[2], work[3]
    powers, alongs, rows, columns = work[4], work[5], work[6], work[7]
    active, hits = np.arange(0, count, WIDTH).astype(np.uint32), np.empty(count, np.uint32)
    bottom, top, worst = lanes.spread(ROWS), lanes.spread(0), lanes.spread(0)
    for k in range(nodes - 1):
        kept, length = 0, np.float32(lengths[k])
        for i in active:
            active[kept] = i
            kept += k < needed[i // WIDTH]
        active, found = active[:kept], 0
        for i in active:
            at, gain = k * width + lines[i], load(rate, k * count + i)
            worst = minimum(worst, lanes.where_less(gain, GREATEST_RATE, gain, -1))
            bend = between(first, second, mix, CURVATURE * apart + at)
            store(bends, i, bend)
            bend = maximum(bend * (1 / light_cylinder), 1e-16)
            store(per_limits, i, _per_limit(maximum(gain, 1e-12), bend))
        for i in active:
            for quantity in (ZETA, CURVATURE):
                _request(first, second, quantity * apart + (k + 1) * width + lines[i])
            gain = maximum(load(rate, k * count + i), 1e-12) * length
            store(pushes, i, _push(load(gammas, i), gain, load(per_limits, i)))
        for i in active:
            gamma, at = load(gammas, i), ZETA * apart + k * width + lines[i]
            store(befores, i, gamma)
            store(gammas, i, _relaxed(gamma, load(pushes, i), load(per_limits, i)))
            start, stop = between(first, second, mix, at), between(first, second, mix, at + width)
            least, greatest = minimum(start, stop), maximum(start, stop)
            for pole, sight in enumerate((zeta, 180 - zeta)):
                hits[found] = i + pole
                found += lanes.any_less(maximum(least - sight, sight - greatest), WINDOW)
        found *= k > 0  # the first segment only accelerates
        for n in range(found):
            i, sight = hits[n] & ~1, 180 - zeta if hits[n] & 1 else zeta
            at, turn = k * width + lines[i], 3 * k + lines[i] // AZIMUTHS
            for quantity in (NODE_CURVATURE, RADIUS, PHASE):
                _request(first, second, quantity * apart + at + width)
            start = (between(first, second, mix, ZETA * apart + at) - sight) * (1 / WINDOW)
            stop = (between(first, second, mix, ZETA * apart + at + width) - sight) * (1 / WINDOW)
            seen, along = _crossing(start, stop, load(dither, turn % WIDTH))
            store(powers, n * WIDTH, seen)
            store(alongs, n * WIDTH, along)
        for n in range(found):
            i, along = hits[n] & ~1, load(alongs, n * WIDTH)
            at = NODE_CURVATURE * apart + k * width + lines[i]
            # The parabola through the curvature at both nodes that has the segment's mean.
            bend0, bend1 = (
                between(first, second, mix, at),
                between(first, second, mix, at + width),
            )
            bulge = 6 * load(bends, i) - 3 * (bend0 + bend1)
            bend = (bend0 + along * (bend1 - bend0 + bulge * (1 - along))) * (1 / light_cylinder)
            gamma = _relaxed(load(befores, i), load(pushes, i) * along, load(per_limits, i))
            root = gamma * gamma * maximum(bend, 1e-16)
            store(rows, n * WIDTH, root * gamma * _CUTOFF)
            loss = root * root * (2 / 3 * ELECTRON_RADIUS * length)
            store(powers, n * WIDTH, load(powers, n * WIDTH) * load(current, i) * loss)
        for n in range(found):
            i = hits[n] & ~1
            at = RADIUS * apart + k * width + lines[i]
            inner, outer = (
                between(first, second, mix, at),
                between(first, second, mix, at + width),
            )
            left = (load(ends, i) - path[k]) * (1 / (path[k + 1] - path[k]))
            alive = maximum(minimum(1 - beyond(inner, outer, r_outer), left), 0)
            row = (log2(load(rows, n * WIDTH)) - LOWEST_OCTAVE) * ROWS_PER_OCTAVE
            power = lanes.where_less(lowest_row, row, load(powers, n * WIDTH) * alive, 0)
            top = maximum(top, lanes.where_less(0, power, row, 0))
            bottom = minimum(bottom, lanes.where_less(0, power, row, ROWS))
            store(rows, n * WIDTH, clip(row, 0, ROWS - 1.001))
            store(powers, n * WIDTH, power)
        for n in range(found):
            at = PHASE * apart + k * width + lines[hits[n] & ~1]
            phase0, phase1 = load(first, at), load(first, at + width)
            phase0 = phase0 + _within_half(load(second, at) - phase0) * mix
            phase1 = phase1 + _within_half(load(second, at + width) - phase1) * mix
            phase = phase0 + _within_half(phase1 - phase0) * load(alongs, n * WIDTH)
            phase = phase + (0.5 * (hits[n] & 1) - 0.5 / PHASES)
            column = clip((phase - lanes.floor(phase)) * PHASES, 0, PHASES - 1e-3)
            store(columns, n * WIDTH, column)
        for n in range(0, found * WIDTH, WIDTH):
            _deposit(cells, load(rows, n), load(columns, n), load(powers, n))
    store(scratch, 0, bottom)
    store(scratch, WIDTH, top)
    high = int(scratch[WIDTH : 2 * WIDTH].max()) + 2
    low = min(int(scratch[:WIDTH].min()), high - 1)
    if high > ROWS or lanes.any_less(worst, 0):
        cells[:] = 0
        return -1, np.zeros((1, PHASES), np.float32)
    out = np.empty((high - low, PHASES), np.float32)
    for r in range(low, high):
        grid[r, 0] += grid[r, PHASES]
        grid[r, PHASES] = 0
        for c in range(0, PHASES, WIDTH):
            store(out, (r - low) * PHASES + c, load(grid, r * (PHASES + 1) + c))
            store(grid, r * (PHASES + 1) + c, lanes.spread(0))
    return low, out
