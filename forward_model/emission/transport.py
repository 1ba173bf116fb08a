"""The jitted path: carry particles along eight lines at a time, and collect what is seen.

`observe` lists the steps. Equations are numbered as in Barnard et al. (2022):

    d gamma/dl = R_acc - (2/3) r_e gamma^4 / rho_c^2      (2)
    E_c = (3/2) lambdabar_c m c^2 gamma^3 / rho_c         (3)
    gamma_RR = (3 R_acc rho_c^2 / (2 r_e))^(1/4)          (4)

With y = gamma / gamma_RR, (2) is dy/dtau = (1 - y) g(y), g = (1 + y)(1 + y^2). A step holds g
at its predicted mean and integrates exactly, so it is of second order, never crosses the
radiation-reaction limit, and is stable at any size.
"""

from typing import NamedTuple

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
def _within_half(turns: Lanes) -> Lanes:
    return turns - lanes.floor(turns + 0.5)


@inline
def _per_limit(rate: Lanes, curvature: Lanes) -> Lanes:
    """1 / gamma_RR, by (4), for `curvature` = 1 / rho_c in 1/cm."""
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


class _Given(NamedTuple):
    """The arguments of `observe`."""

    first: np.ndarray
    second: np.ndarray
    mix: float
    lines: np.ndarray
    rate: np.ndarray
    current: np.ndarray
    ends: np.ndarray
    path: np.ndarray
    lengths: np.ndarray
    light_cylinder: float
    zeta: float
    r_outer: float
    lowest_row: int


class _Particles(NamedTuple):
    """[line], on the present segment. A block of eight is known by its first line, `i`."""

    gamma: np.ndarray  # at the segment's end
    gamma_before: np.ndarray
    curvature: np.ndarray  # the segment's mean, in 1/R_LC
    per_limit: np.ndarray
    push: np.ndarray


class _Photons(NamedTuple):
    """[hit * 8 + lane]. A hit is a block that faces the observer on the present segment."""

    hits: np.ndarray  # [hit]: i for this pole, or i + 1 for its mirror image
    along: np.ndarray  # the place of emission, as a part of the segment
    power: np.ndarray  # in m c^2, times the line's current
    cutoff: np.ndarray  # GeV
    row: np.ndarray
    column: np.ndarray


@inline
def _place(given: _Given, quantity: int, node: int, line: int) -> int:
    _, nodes, width = given.first.shape
    return (quantity * nodes + node) * width + line


@inline
def _read(given: _Given, quantity: int, node: int, line: int) -> Lanes:
    """A quantity of the tables at this alpha, for eight lines from the library's `line` on."""
    return between(given.first, given.second, given.mix, _place(given, quantity, node, line))


@inline
def _request(given: _Given, quantity: int, node: int, line: int) -> None:
    """Ask ahead for what `_read` will need: the tables do not fit the faster caches."""
    lanes.prefetch(given.first, _place(given, quantity, node, line))
    lanes.prefetch(given.second, _place(given, quantity, node, line))


@inline
def _find_limits(given: _Given, particles: _Particles, k: int, blocks: np.ndarray) -> Lanes:
    """The radiation-reaction limit (4). Returns a negative lane if any rate is not valid."""
    worst = lanes.spread(0)
    for i in blocks:
        line, rate = given.lines[i], load(given.rate, k * len(given.lines) + i)
        worst = minimum(worst, lanes.where_less(rate, GREATEST_RATE, rate, -1))
        curvature = _read(given, CURVATURE, k, line)
        store(particles.curvature, i, curvature)
        curvature = maximum(curvature * (1 / given.light_cylinder), 1e-16)
        store(particles.per_limit, i, _per_limit(maximum(rate, 1e-12), curvature))
    return worst


@inline
def _predict_pushes(given: _Given, particles: _Particles, k: int, blocks: np.ndarray) -> None:
    """The first half of a step of (2): its slope's mean over the segment."""
    length = np.float32(given.lengths[k])
    for i in blocks:
        line = given.lines[i]
        _request(given, ZETA, k + 1, line)
        _request(given, CURVATURE, k + 1, line)
        gain = maximum(load(given.rate, k * len(given.lines) + i), 1e-12) * length
        push = _push(load(particles.gamma, i), gain, load(particles.per_limit, i))
        store(particles.push, i, push)


@inline
def _advance_and_aim(
    given: _Given, particles: _Particles, photons: _Photons, k: int, blocks: np.ndarray
) -> int:
    """End the step of (2), and count the blocks whose direction comes into the window.

    The other pole is this one's mirror image, so what it sends to zeta, this sends to 180 - zeta.
    """
    found = 0
    for i in blocks:
        line, gamma = given.lines[i], load(particles.gamma, i)
        store(particles.gamma_before, i, gamma)
        gamma = _relaxed(gamma, load(particles.push, i), load(particles.per_limit, i))
        store(particles.gamma, i, gamma)
        start, stop = _read(given, ZETA, k, line), _read(given, ZETA, k + 1, line)
        least, greatest = minimum(start, stop), maximum(start, stop)
        for pole, sight in enumerate((given.zeta, 180 - given.zeta)):
            photons.hits[found] = i + pole
            found += lanes.any_less(maximum(least - sight, sight - greatest), WINDOW)
    return found


@inline
def _weigh_by_window(
    given: _Given, photons: _Photons, k: int, found: int, dither: np.ndarray
) -> None:
    """The window's weight on each line's segment, and where along it the seen photons start."""
    for n in range(found):
        i, sight = photons.hits[n] & ~1, 180 - given.zeta if photons.hits[n] & 1 else given.zeta
        line = given.lines[i]
        for quantity in (NODE_CURVATURE, RADIUS, PHASE):
            _request(given, quantity, k + 1, line)
        start = (_read(given, ZETA, k, line) - sight) * (1 / WINDOW)
        stop = (_read(given, ZETA, k + 1, line) - sight) * (1 / WINDOW)
        turn = 3 * k + line // AZIMUTHS
        seen, along = _crossing(start, stop, load(dither, turn % WIDTH))
        store(photons.power, n * WIDTH, seen)
        store(photons.along, n * WIDTH, along)


@inline
def _radiate(given: _Given, particles: _Particles, photons: _Photons, k: int, found: int) -> None:
    """At that place: the cutoff (3), and the loss term of (2) over the segment's length."""
    length = np.float32(given.lengths[k])
    for n in range(found):
        i, at = photons.hits[n] & ~1, n * WIDTH
        line, along = given.lines[i], load(photons.along, at)
        # The parabola through the curvature at both nodes that has the segment's mean.
        start, stop = (
            _read(given, NODE_CURVATURE, k, line),
            _read(given, NODE_CURVATURE, k + 1, line),
        )
        bulge = 6 * load(particles.curvature, i) - 3 * (start + stop)
        curvature = start + along * (stop - start + bulge * (1 - along))
        per_rho = maximum(curvature * (1 / given.light_cylinder), 1e-16)
        push = load(particles.push, i) * along
        gamma = _relaxed(load(particles.gamma_before, i), push, load(particles.per_limit, i))
        root = gamma * gamma * per_rho
        store(photons.cutoff, at, root * gamma * _CUTOFF)
        loss = root * root * (2 / 3 * ELECTRON_RADIUS * length)
        store(photons.power, at, load(photons.power, at) * load(given.current, i) * loss)


@inline
def _shining_part(given: _Given, k: int, i: int) -> Lanes:
    """The part of the segment within `r_outer`, and before its line's end."""
    line = given.lines[i]
    inner, outer = _read(given, RADIUS, k, line), _read(given, RADIUS, k + 1, line)
    left = (load(given.ends, i) - given.path[k]) * (1 / (given.path[k + 1] - given.path[k]))
    return maximum(minimum(1 - beyond(inner, outer, given.r_outer), left), 0)


@inline
def _place_in_energy(
    given: _Given, photons: _Photons, k: int, found: int, bottom: Lanes, top: Lanes
) -> tuple[Lanes, Lanes]:
    """Each cutoff's row of the grid. Widens `bottom` and `top` to the rows that get power."""
    for n in range(found):
        at = n * WIDTH
        power = load(photons.power, at) * _shining_part(given, k, photons.hits[n] & ~1)
        row = (log2(load(photons.cutoff, at)) - LOWEST_OCTAVE) * ROWS_PER_OCTAVE
        power = lanes.where_less(given.lowest_row, row, power, 0)
        top = maximum(top, lanes.where_less(0, power, row, 0))
        bottom = minimum(bottom, lanes.where_less(0, power, row, ROWS))
        store(photons.row, at, clip(row, 0, ROWS - 1.001))
        store(photons.power, at, power)
    return bottom, top


@inline
def _phase_at(given: _Given, node: int, line: int) -> Lanes:
    """As `_read`, but the short way round. The tables include aberration and time of flight."""
    at = _place(given, PHASE, node, line)
    phase = load(given.first, at)
    return phase + _within_half(load(given.second, at) - phase) * given.mix


@inline
def _place_in_phase(given: _Given, photons: _Photons, k: int, found: int) -> None:
    """The column of the grid at which the photons arrive; the other pole's, half a turn later."""
    for n in range(found):
        line, pole = given.lines[photons.hits[n] & ~1], photons.hits[n] & 1
        start, stop = _phase_at(given, k, line), _phase_at(given, k + 1, line)
        phase = start + _within_half(stop - start) * load(photons.along, n * WIDTH)
        phase = phase + (0.5 * pole - 0.5 / PHASES)  # a column's centre is half a cell on
        column = clip((phase - lanes.floor(phase)) * PHASES, 0, PHASES - 1e-3)
        store(photons.column, n * WIDTH, column)


@inline
def _deposit_all(photons: _Photons, found: int, cells: np.ndarray) -> None:
    for at in range(0, found * WIDTH, WIDTH):
        _deposit(cells, load(photons.row, at), load(photons.column, at), load(photons.power, at))


@inline
def _still_needed(blocks: np.ndarray, needed: np.ndarray, k: int) -> int:
    """Move to the front, and count, the blocks that may yet face the observer."""
    kept = 0
    for i in blocks:
        blocks[kept] = i
        kept += k < needed[i // WIDTH]
    return kept


@inline
def _collect(grid: np.ndarray, bottom: Lanes, top: Lanes, worst: Lanes) -> tuple[int, np.ndarray]:
    """Take the rows that hold power out of the grid, and leave it zero."""
    scratch = np.empty(2 * WIDTH, np.float32)
    store(scratch, 0, bottom)
    store(scratch, WIDTH, top)
    high = int(scratch[WIDTH:].max()) + 2
    low = min(int(scratch[:WIDTH].min()), high - 1)
    if high > ROWS or lanes.any_less(worst, 0):
        grid[:] = 0
        return -1, np.zeros((1, PHASES), np.float32)
    out = np.empty((high - low, PHASES), np.float32)
    for r in range(low, high):
        grid[r, 0] += grid[r, PHASES]  # the spare column is phase 0 again
        grid[r, PHASES] = 0
        for c in range(0, PHASES, WIDTH):
            store(out, (r - low) * PHASES + c, load(grid, r * (PHASES + 1) + c))
            store(grid, r * (PHASES + 1) + c, lanes.spread(0))
    return low, out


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

    `first` and `second` are the tables on either side of alpha, and `mix` the weight of the second.
    `ends` and the nodes' `path` are in R_LC, `lengths` in cm. `grid` [ROWS, PHASES + 1] is zero
    before and after. The first row is -1 if a rate is not valid or a cutoff lies above the grid.

    Each step is a short loop of its own over the blocks: the processor then overlaps the slow
    roots and divisions of many.
    """
    view = light_cylinder, zeta, r_outer, lowest_row
    given = _Given(first, second, mix, lines, rate, current, ends, path, lengths, *view)
    count, cells, dither = len(lines), grid.ravel(), _DITHER.copy()
    work = np.empty((9, 2 * count), np.float32)
    particles = _Particles(np.ones(count, np.float32), work[0], work[1], work[2], work[3])
    photons = _Photons(np.empty(count, np.uint32), work[4], work[5], work[6], work[7], work[8])
    blocks = np.arange(0, count, WIDTH).astype(np.uint32)
    bottom, top, worst = lanes.spread(ROWS), lanes.spread(0), lanes.spread(0)
    for k in range(len(lengths)):
        blocks = blocks[: _still_needed(blocks, needed, k)]
        worst = minimum(worst, _find_limits(given, particles, k, blocks))
        _predict_pushes(given, particles, k, blocks)
        found = _advance_and_aim(given, particles, photons, k, blocks)
        found *= k > 0  # the first segment only accelerates
        _weigh_by_window(given, photons, k, found, dither)
        _radiate(given, particles, photons, k, found)
        bottom, top = _place_in_energy(given, photons, k, found, bottom, top)
        _place_in_phase(given, photons, k, found)
        _deposit_all(photons, found, cells)
    return _collect(grid, bottom, top, worst)
