"""Jitted update of the force-free Maxwell equations, in the frame that turns with the star.

With V = Omega x r, and E and B as the lab sees them:

    dB/dt = -curl(E + V x B)
    dE/dt = curl H - (div E) (E x B / B^2 - V) - (whatever keeps E . B = 0 and |E| <= |B|)

where H = B - V x E. Only the steady state is wanted, in which the slip E + V x B vanishes
outside the current sheets. So each cell takes the longest step that is stable there. The step
stands inside the first curl, which keeps div B at zero.

The state holds B and E times the cell's faces, so that a divergence is a plain difference. A
radial difference follows a column, and adds `twist` times the azimuthal one for its winding.
"""

import numpy as np
from numba import njit
from numba.np.unsafe.ndarray import to_fixed_tuple

from forward_model.base import lanes
from forward_model.base.jit import WIDTH
from forward_model.base.lanes import Lanes, kernel, load, maximum, spread, sqrt, store
from forward_model.field.stencils import CELL, GHOST, POLAR_ROWS, Stencils

STAGES = (1 / 3, 4 / 15, 5 / 9, 1.0)
"""The four-stage scheme with the longest stable step for waves; it damps them too."""
SIGNS = ((-1, 1, -1, -1, 1, -1), (-1, 1, -1, 1, -1, 1))
"""Of the six components across the pole and across the equator, half a turn away."""
_POLAR_DISSIPATION = 0.4
_TILE = 4  # rows taken through all shells together, so that their neighbours stay in the cache
_R, _THETA, _PHI, _E = 0, WIDTH, 2 * WIDTH, 3 * WIDTH  # offsets within a cell

Vector = tuple[Lanes, Lanes, Lanes]
Numbers = tuple[np.float32, ...]
Offsets = tuple[int, ...]
_inline = njit(inline="always", error_model="numpy")
_row_kernel = njit(error_model="numpy", _nrt=False)  # counting references costs as much as a row
_ahead, _behind, _opposite = (lanes.rolling(places) for places in (1, -1, WIDTH // 2))


@_inline
def _dot(a: Vector, b: Vector) -> Lanes:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@_inline
def _cross(a: Vector, b: Vector) -> Vector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@_inline
def _plus(a: Vector, factor: Lanes, b: Vector) -> Vector:
    return a[0] + factor * b[0], a[1] + factor * b[1], a[2] + factor * b[2]


@_inline
def _times(a: Vector, b: tuple[Lanes, ...]) -> Vector:
    return a[0] * b[0], a[1] * b[1], a[2] * b[2]


@_inline
def _get(u: np.ndarray, at: int) -> Vector:
    return load(u, at), load(u, at + _THETA), load(u, at + _PHI)


@_inline
def _put(u: np.ndarray, at: int, a: Vector) -> None:
    store(u, at, a[0])
    store(u, at + _THETA, a[1])
    store(u, at + _PHI, a[2])


@_inline
def _four(u: np.ndarray, at: int, reach: Offsets) -> tuple[Lanes, ...]:
    a, b, c, d = reach
    return load(u, at + a), load(u, at + b), load(u, at + c), load(u, at + d)


@_inline
def _sum(values: tuple[Lanes, ...], w: np.ndarray, at: int) -> Lanes:
    return values[0] * w[at] + values[1] * w[at + 1] + values[2] * w[at + 2] + values[3] * w[at + 3]


@_inline
def _meridional(
    u: np.ndarray, row: range, reach: Offsets, w: np.ndarray, own: int, out: np.ndarray, slot: int
) -> None:
    """Differences along r or theta: of H's other and azimuthal part, the slip's, and E's own."""
    other = _THETA - own
    for at in row:
        e_own, to = _four(u, at + _E + own, reach), 2 * (at - row.start) + slot
        store(out, to, _sum(_four(u, at + other, reach), w, 0) + _sum(e_own, w, 4))
        store(out, to + WIDTH, _sum(_four(u, at + _PHI, reach), w, 8))
        slip = _sum(_four(u, at + _E + other, reach), w, 12)
        store(out, to + 2 * WIDTH, slip + _sum(_four(u, at + own, reach), w, 16))
        store(out, to + 3 * WIDTH, _sum(_four(u, at + _E + _PHI, reach), w, 20))
        store(out, to + 4 * WIDTH, _sum(e_own, w, 24))


@_inline
def _around(u: np.ndarray, at: int, skip: int, w: Numbers) -> Lanes:
    near = load(u, at + skip) - load(u, at - skip)
    return near * w[0] + (load(u, at + 2 * skip) - load(u, at - 2 * skip)) * w[1]


@_inline
def _columns(t: Stencils) -> int:
    return 4 * len(t.strides)


@_inline
def _row(t: Stencils, i: int, j: int, plane: int, fewer: int = 1) -> tuple:
    """What the differences of one row share, in an array with `fewer` times fewer components."""
    (a, b, c, d), s, row = t.shells[i], t.starts, GHOST + j
    plane, here = plane // fewer, s[row] // fewer
    below, above = (
        (s[row - 2] // fewer, s[row - 1] // fewer),
        (s[row + 1] // fewer, s[row + 2] // fewer),
    )
    return (
        ((a - i) * plane, (b - i) * plane, (c - i) * plane, (d - i) * plane),
        (below[0] - here, below[1] - here, above[0] - here, above[1] - here),
        t.strides[j] * CELL // fewer,
        (t.azimuthal[j, 0], t.azimuthal[j, 1]),
        t.twist[i],
    )


@_inline
def _cell(t: Stencils, i: int, j: int) -> tuple[Numbers, Numbers, Numbers]:
    """Its edges, its faces, and their inverses."""
    one, a, b, c = np.float32(1), t.edges[i, j, 0], t.edges[i, j, 1], t.edges[i, j, 2]
    return (a, b, c), (b * c, a * c, a * b), (one / (b * c), one / (a * c), one / (a * b))


@_row_kernel
def _derivatives(u: np.ndarray, t: Stencils, i: int, j: int, out: np.ndarray) -> None:
    """For each cell of a row, twelve values: the current curl H + V div E, the curl of
    step (E + V x B) times the faces, div E, and five to spare.

    A row passes through several short loops, since the processor cannot overlap the turns of
    one long loop.
    """
    shells, rows, skip, pairs, twist = _row(t, i, j, u.shape[1])
    (edge, face, per_face), s, dt = _cell(t, i, j), t.cylinder[i, j], t.steps[i, j]
    first = i * u.shape[1] + t.starts[GHOST + j]
    row = range(first, first + 6 * _columns(t), CELL)
    _meridional(u, row, shells, _weights(t, i, j, 0), _R, out, 0)
    _meridional(u, row, rows, _weights(t, i, j, 1), _THETA, out, CELL)
    per_volume = per_face[0] / edge[0]
    for at in row:
        to = 2 * (at - first)
        (h_theta, h_phi, slip_theta), (slip_phi, flux, _) = _get(out, to), _get(out, to + _E)
        to += CELL
        (h_r, h_phi2, slip_r), (slip_phi2, flux2, _) = _get(out, to), _get(out, to + _E)
        b_r, e_r = _around(u, at, skip, pairs), _around(u, at + _E, skip, pairs)
        b_r, e_r = b_r * per_face[0], e_r * per_face[0]
        b_theta = _around(u, at + _THETA, skip, pairs) * per_face[1]
        e_theta = _around(u, at + _E + _THETA, skip, pairs) * per_face[1]
        b_phi, e_phi = _around(u, at + _PHI, skip, pairs), _around(u, at + _E + _PHI, skip, pairs)
        charge = (flux + flux2 + e_phi + e_r * (twist * face[0])) * per_volume
        h_around, slip_around = (b_theta - e_r * s) * edge[1], (e_theta + b_r * s) * (dt * edge[1])
        h_theta, h_phi = h_theta + h_around * twist, h_phi + b_phi * (twist * edge[2] * per_face[2])
        slip_theta = slip_theta + slip_around * twist
        slip_phi = slip_phi + e_phi * (twist * dt * edge[2] * per_face[2])
        current = (
            (h_phi2 - h_around) * per_face[0],
            ((b_r + e_theta * s) * edge[0] - h_phi) * per_face[1],
            (h_theta - h_r) * per_face[2] + charge * s,
        )
        induction = (
            slip_phi2 - slip_around,
            (e_r - b_theta * s) * (dt * edge[0]) - slip_phi,
            slip_theta - slip_r,
        )
        _put(out, to - CELL, current)
        _put(out, to - _E, induction)
        store(out, to, charge)


@_inline
def _weights(t: Stencils, i: int, j: int, direction: int) -> Numbers:
    """As values, which the compiler knows that no store can change."""
    return to_fixed_tuple(t.weights[i, j, direction], 28)


@_row_kernel
def _settle(u: np.ndarray, t: Stencils, i: int, j: int) -> None:
    """Make a row force-free, impose the star and the wall, and fill the row's padding."""
    (_, face, per_face), s, wall = _cell(t, i, j), t.cylinder[i, j], len(u) - 1
    first, surface, columns = i * u.shape[1] + t.starts[GHOST + j], t.surface, _columns(t)
    for k in range(0, columns, WIDTH):
        at = first + 6 * k
        if i == 0:  # the star keeps its flux
            store(u, at, load(surface, j * columns + k))
        b, e = _times(_get(u, at), per_face), _times(_get(u, at + _E), per_face)
        if i == 0:  # and corotates
            e = b[1] * s, b[0] * -s, spread(0)
        elif i == wall:  # no wave comes in
            e = e[0], b[2], 0 - b[1]
        b2 = _dot(b, b) + 1e-20
        e = _plus(e, (0 - _dot(e, b)) / b2, b)
        e2 = _dot(e, e)
        if lanes.any_less(b2, e2):
            cap = sqrt(b2 / maximum(e2, b2))
            e = _times(e, (cap, cap, cap))
        _put(u, at + _E, _times(e, face))
    _wrap(u, first, 6 * columns, t.strides[j])


@_inline
def _wrap(u: np.ndarray, first: int, length: int, stride: int, cell: int = CELL) -> None:
    """Fill the padding at both ends of a row."""
    for k in range(0, max(2 * stride, GHOST) * cell, WIDTH):
        store(u, first + length + k, _ahead(load(u, first + k)))
        store(u, first - WIDTH - k, _behind(load(u, first + length - WIDTH - k)))


@kernel
def _reflect(u: np.ndarray, starts: np.ndarray, length: int, signs: tuple) -> None:
    """Fill the rows past the pole and the equator."""
    components = len(signs[0])
    for shell in range(0, u.size, u.shape[1]):
        for side, (edge, inwards) in enumerate(((GHOST, 1), (len(starts) - 1 - GHOST, -1))):
            for n in range(GHOST):
                source = shell + starts[edge + inwards * n]
                target = shell + starts[edge - inwards * (n + 1)]
                for k in range(0, length, components * WIDTH):
                    for c in range(components):
                        value = _opposite(load(u, source + k + c * WIDTH))
                        store(u, target + k + c * WIDTH, value * signs[side][c])


@_row_kernel
def _add_rates(
    start: np.ndarray,
    now: np.ndarray,
    new: np.ndarray,
    t: Stencils,
    i: int,
    j: int,
    rates: np.ndarray,
    part: np.float32,
) -> None:
    (_, face, per_face), dt, plane = _cell(t, i, j), part * t.steps[i, j], now.shape[1]
    first = i * plane + t.starts[GHOST + j]
    for k in range(0, 6 * _columns(t), CELL):
        at = first + k
        for line in range(at, at + CELL, 16):  # what the next shell will need
            lanes.prefetch(now, line + 3 * plane)
            lanes.prefetch(start, line + plane)
            lanes.prefetch(new, line + plane)
        b, e = _times(_get(now, at), per_face), _times(_get(now, at + _E), per_face)
        current, charge = _get(rates, 2 * k), load(rates, 2 * k + CELL)
        plasma = _plus(_times(_cross(e, b), (charge, charge, charge)), _dot(current, b), b)
        change = _plus(current, -1 / (_dot(b, b) + 1e-20), plasma)
        _put(new, at + _E, _plus(_get(start, at + _E), dt, _times(change, face)))
        _put(new, at, _plus(_get(start, at), -part, _get(rates, 2 * k + _E)))


@kernel
def advance(start: np.ndarray, now: np.ndarray, new: np.ndarray, t: Stencils, part: float) -> None:
    """new = start + part * step * (the rate of change of now)."""
    shells, rows, columns = len(now), len(t.strides), _columns(t)
    rates = np.empty(12 * columns, np.float32)
    for tile in range(0, rows, _TILE):
        for i in range(shells):
            for j in range(tile, min(tile + _TILE, rows)):
                _derivatives(now, t, i, j, rates)
                _add_rates(start, now, new, t, i, j, rates, np.float32(part))
                _settle(new, t, i, j)
    _reflect(new, t.starts, 6 * columns, SIGNS)


@_inline
def _pairs(u: np.ndarray, at: int, reach: Offsets, w: Numbers) -> Lanes:
    """The weighted sum of a cell's three neighbours on either side."""
    near = (load(u, at + reach[2]) + load(u, at + reach[3])) * w[0]
    far = (load(u, at + reach[0]) + load(u, at + reach[5])) * w[2]
    return near + (far + (load(u, at + reach[1]) + load(u, at + reach[4])) * w[1])


@_inline
def _evenly(step: int) -> Offsets:
    return -3 * step, -2 * step, -step, step, 2 * step, 3 * step


@kernel
def _truncate(u: np.ndarray, first: int, waves: np.ndarray) -> None:
    """Leave in each component of a row only its projection on `waves`."""
    columns, parts = waves.shape[1], np.empty(len(waves) + WIDTH, np.float32)
    for at in range(first, first + CELL, WIDTH):
        for m in range(len(waves)):
            total = spread(0)
            for k in range(0, columns, WIDTH):
                total = total + load(u, at + 6 * k) * load(waves, m * columns + k)
            store(parts, len(waves), total)
            parts[m] = parts[len(waves) :].sum()
        for k in range(0, columns, WIDTH):
            total = spread(0)
            for m in range(len(waves)):
                total = total + load(waves, m * columns + k) * parts[m]
            store(u, at + 6 * k, total)


@kernel
def _filter(now: np.ndarray, new: np.ndarray, first: int, j: int, t: Stencils) -> None:
    """Remove from a row near the pole the waves that its skipping differences cannot see."""
    skip = t.strides[j] // 2
    while skip > 1:
        for at in range(first, first + 6 * _columns(t), WIDTH):
            total = _pairs(now, at, _evenly(skip * CELL), (15, -6, 1)) - load(now, at) * 20
            store(new, at, load(new, at) + total * (_POLAR_DISSIPATION / 64))
        skip //= 2
    if j < POLAR_ROWS:
        _truncate(new, first, t.harmonics[: 4 * j + 5])


@_inline
def _slope(u: np.ndarray, at: int, direction: int, row: tuple, radial: np.ndarray) -> Lanes:
    """A plain difference along r, theta or phi."""
    if direction == 2:
        return _around(u, at, row[2], row[3])
    if direction == 0:
        return _sum(_four(u, at, row[0]), radial, 0) + _around(u, at, row[2], row[3]) * row[4]
    a, b, c, d = _four(u, at, row[1])
    return (c - b) * (2 / 3) + (a - d) * (1 / 12)


@kernel
def find_monopoles(u: np.ndarray, out: np.ndarray, t: Stencils) -> None:
    """div B times its diffusivity, into an array with one component. The filters make some."""
    (shells, plane), columns = u.shape, _columns(t)
    for i in range(shells - 1):
        for j in range(len(t.strides)):
            row, first, w = (
                _row(t, i, j, plane),
                i * plane + t.starts[GHOST + j],
                to_fixed_tuple(t.radial[i], 4),
            )
            for k in range(0, columns, WIDTH):
                at = first + 6 * k
                lanes.prefetch(u, at + 3 * plane)
                lanes.prefetch(u, at + 3 * plane + _PHI)
                flux = _slope(u, at, 0, row, w) + _slope(u, at + _THETA, 1, row, w)
                flux = flux + _slope(u, at + _PHI, 2, row, w)
                store(out, first // 6 + k, flux * t.cleaning[i, j])
            _wrap(out, first // 6, columns, t.strides[j], WIDTH)
    _reflect(out, t.starts // 6, columns, ((1,), (-1,)))


@_row_kernel
def _smooth(now: np.ndarray, new: np.ndarray, t: Stencils, i: int, j: int) -> None:
    (shells, plane), s, row = now.shape, t.starts, GHOST + j
    w, across = to_fixed_tuple(t.damping[i], 8), to_fixed_tuple(t.angular_damping[i], 3)
    up, first = shells - 1 - i, i * plane + s[row]
    below = (-min(3, i) * plane, -min(2, i) * plane, -min(1, i) * plane, 0)
    above = (min(1, up) * plane, min(2, up) * plane, min(3, up) * plane, 0)
    rows = (s[row - 3], s[row - 2], s[row - 1], s[row + 1], s[row + 2], s[row + 3])
    for k in range(6 * _columns(t) // WIDTH):
        at = first + k * WIDTH
        lanes.prefetch(now, at + 4 * plane)
        lanes.prefetch(new, at + plane)
        total = _sum(_four(now, at, below), w, 0) + _sum(_four(now, at, above), w, 4)
        total = total + _pairs(now, at - s[row], rows, across)
        store(new, at, load(now, at) + (total + _pairs(now, at, _evenly(CELL), across)))


@_row_kernel
def _clean(monopoles: np.ndarray, new: np.ndarray, t: Stencils, i: int, j: int) -> None:
    row, radial = _row(t, i, j, new.shape[1], 6), to_fixed_tuple(t.radial[i], 4)
    (edge, face, _), first = _cell(t, i, j), i * new.shape[1] + t.starts[GHOST + j]
    for k in range(0, _columns(t), WIDTH):
        gradient = (
            _slope(monopoles, first // 6 + k, 0, row, radial) * (face[0] / edge[0]),
            _slope(monopoles, first // 6 + k, 1, row, radial) * (face[1] / edge[1]),
            _slope(monopoles, first // 6 + k, 2, row, radial) * (face[2] / edge[2]),
        )
        _put(new, first + 6 * k, _plus(_get(new, first + 6 * k), 1, gradient))


@kernel
def dissipate(now: np.ndarray, monopoles: np.ndarray, new: np.ndarray, t: Stencils) -> None:
    """Damp what the grid does not resolve, and let the monopoles diffuse."""
    (shells, plane), rows = now.shape, len(t.strides)
    for tile in range(0, rows, _TILE):
        for i in range(shells):
            for j in range(tile, min(tile + _TILE, rows)):
                _smooth(now, new, t, i, j)
                if t.strides[j] > 3 or j < POLAR_ROWS:
                    _filter(now, new, i * plane + t.starts[GHOST + j], j, t)
                _clean(monopoles, new, t, i, j)
                _settle(new, t, i, j)
    _reflect(new, t.starts, 6 * _columns(t), SIGNS)


@kernel
def pad(u: np.ndarray, t: Stencils) -> None:
    """Fill the padding of a state whose true cells were set."""
    for shell in range(0, u.size, u.shape[1]):
        for j in range(len(t.strides)):
            _wrap(u, shell + t.starts[GHOST + j], 6 * _columns(t), t.strides[j])
    _reflect(u, t.starts, 6 * _columns(t), SIGNS)


@kernel
def currents(u: np.ndarray, out: np.ndarray, t: Stencils) -> None:
    """Put J of the steady state `u` in the first three components of `out`."""
    rates = np.empty(12 * _columns(t), np.float32)
    for i in range(len(u)):
        for j in range(len(t.strides)):
            _derivatives(u, t, i, j, rates)
            first = i * u.shape[1] + t.starts[GHOST + j]
            for k in range(0, _columns(t), WIDTH):
                _put(out, first + 6 * k, _get(rates, 12 * k))


def step(u: np.ndarray, spares: tuple[np.ndarray, ...], t: Stencils) -> None:
    """Advance `u` by one step. `spares` are two states and one array of a single component."""
    now = u
    for stage, part in enumerate(STAGES):
        advance(u, now, spares[stage % 2], t, part)
        now = spares[stage % 2]
    find_monopoles(now, spares[2], t)
    dissipate(now, spares[2], u, t)
