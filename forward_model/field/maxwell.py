"""Jitted update of the force-free Maxwell equations.

The state `u[z, y, component, x]` holds the departures (b, e) from the rigidly rotating dipole
and from its induced field -dA/dt:

    db/dt = -curl e
    de/dt = curl b - J + d2A/dt2
    J = [div E (E x B) + (B . curl B - E . curl E) B] / B^2

Each x-row passes through one scratch array whose lanes lie a constant distance apart. That
lets the compiler prove the loops independent and use vector instructions.
"""

import numpy as np
from numba import njit, prange

GHOST = 3
LANE = 648
"""Floats between scratch lanes, hence the longest row."""
STAR_RADIUS = 0.2

_F = np.float32
_NEAR, _FAR = _F(2 / 3), _F(1 / 12)
_DISSIPATION = _F(0.25 / 64)
_ROWS = 8  # rows a block, so that the z stencil stays in the level-2 cache
_NOW, _CURL, _DIV, _X, _START, _NEW = (LANE * n for n in (0, 6, 12, 13, 14, 20))

Vector = tuple[np.float32, np.float32, np.float32]
_inline = njit(inline="always", fastmath=True, error_model="numpy")
_loop = njit(fastmath=True, error_model="numpy", cache=True, _nrt=False)


@_inline
def _dot(a: Vector, b: Vector) -> np.float32:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@_inline
def _cross(a: Vector, b: Vector) -> Vector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@_inline
def _mix(p: np.float32, a: Vector, q: np.float32, b: Vector) -> Vector:
    return p * a[0] + q * b[0], p * a[1] + q * b[1], p * a[2] + q * b[2]


@_inline
def _get(s: np.ndarray, at: int) -> Vector:
    return s[at], s[at + LANE], s[at + 2 * LANE]


@_inline
def _put(s: np.ndarray, at: int, a: Vector) -> None:
    s[at], s[at + LANE], s[at + 2 * LANE] = a


@_inline
def _dipole(m: Vector, r: Vector, inverse2: np.float32, inverse3: np.float32) -> Vector:
    return _mix(_F(3) * _dot(m, r) * inverse2 * inverse3, r, -inverse3, m)


@_inline
def _slope(u: np.ndarray, at: np.uint64, step: np.uint64) -> np.float32:
    near = u[at + step] - u[at - step]
    return _NEAR * near - _FAR * (u[at + step + step] - u[at - step - step])


@_loop
def _derivatives(
    u: np.ndarray,
    s: np.ndarray,
    row: int,
    width: int,
    plane: int,
    mx: np.ndarray,
    my: np.float32,
    mz: np.float32,
) -> None:
    """Fourth-order curl b, curl e and div e of one row of the flattened state."""
    n = np.uint64(width - 2 * GHOST)
    dx, dy, dz = np.uint64(1), np.uint64(6 * width), np.uint64(plane)
    for first in (0, 3):
        x = np.uint64(row + first * width)
        y = x + np.uint64(width)
        z = y + np.uint64(width)
        out = s[_CURL + first * LANE :]
        for i in range(n):
            out[i] = my * _slope(u, z + i, dy) - mz * _slope(u, y + i, dz)
        out = s[_CURL + (first + 1) * LANE :]
        for i in range(n):
            out[i] = mz * _slope(u, x + i, dz) - mx[i] * _slope(u, z + i, dx)
        out = s[_CURL + (first + 2) * LANE :]
        for i in range(n):
            out[i] = mx[i] * _slope(u, y + i, dx) - my * _slope(u, x + i, dy)
    out = s[_DIV:]
    for i in range(n):
        out[i] = mx[i] * _slope(u, x + i, dx) + my * _slope(u, y + i, dy)
    for i in range(n):
        out[i] += mz * _slope(u, z + i, dz)


@_loop
def _advance(
    s: np.ndarray, n: int, y: np.float32, z: np.float32, m: Vector, keep: np.float32, dt: np.float32
) -> None:
    """new = keep * start + (1 - keep) * (now + dt * d(now)/dt)."""
    one, zero = _F(1), _F(0)
    m_dot, m_ddot = (-m[1], m[0], zero), (-m[0], -m[1], zero)
    for i in range(min(n, LANE)):
        r = (s[_X + i], y, z)
        inverse2 = one / _dot(r, r)
        inverse3 = inverse2 * np.sqrt(inverse2)
        b, e = _get(s, _NOW + i), _get(s, _NOW + 3 * LANE + i)
        curl_b, curl_e = _get(s, _CURL + i), _get(s, _CURL + 3 * LANE + i)
        total_b = _mix(one, b, one, _dipole(m, r, inverse2, inverse3))
        total_e = _mix(one, e, -inverse3, _cross(m_dot, r))
        total_curl_e = _mix(one, curl_e, -one, _dipole(m_dot, r, inverse2, inverse3))
        per_b2 = one / (_dot(total_b, total_b) + _F(1e-20))
        along = (_dot(total_b, curl_b) - _dot(total_e, total_curl_e)) * per_b2
        current = _mix(s[_DIV + i] * per_b2, _cross(total_e, total_b), along, total_b)
        de_dt = _mix(one, _mix(one, curl_b, -one, current), inverse3, _cross(m_ddot, r))
        b, e = _mix(one, b, -dt, curl_e), _mix(one, e, dt, de_dt)
        _put(s, _NEW + i, _mix(keep, _get(s, _START + i), one - keep, b))
        _put(s, _NEW + 3 * LANE + i, _mix(keep, _get(s, _START + 3 * LANE + i), one - keep, e))


@_loop
def _constrain(
    s: np.ndarray, n: int, y: np.float32, z: np.float32, m: Vector, dx: np.float32
) -> None:
    """Impose E . B = 0, |E| <= |B|, and the corotating star."""
    one, zero = _F(1), _F(0)
    m_dot = (-m[1], m[0], zero)
    for i in range(min(n, LANE)):
        r = (s[_X + i], y, z)
        inverse2 = one / _dot(r, r)
        inverse = np.sqrt(inverse2)
        inverse3 = inverse2 * inverse
        height = (_dot(r, r) * inverse - _F(STAR_RADIUS)) / dx
        b = _get(s, _NEW + i)
        b = _mix(one if height > _F(-2) else zero, b, zero, b)
        induced = _cross(r, m_dot)
        total_b = _mix(one, b, one, _dipole(m, r, inverse2, inverse3))
        e = _mix(one, _get(s, _NEW + 3 * LANE + i), inverse3, induced)
        b2 = _dot(total_b, total_b) + _F(1e-20)
        e = _mix(one, e, -_dot(e, total_b) / b2, total_b)
        cap = np.sqrt(b2 / max(b2, _dot(e, e)))
        outside = min(max(height + _F(0.5), zero), one)
        e = _mix(outside * cap, e, one - outside, _cross(total_b, (-y, r[0], zero)))
        _put(s, _NEW + i, b)
        _put(s, _NEW + 3 * LANE + i, _mix(one, e, -inverse3, induced))


@_loop
def _copy(source: np.ndarray, target: np.ndarray, n: int) -> None:
    for i in range(n):
        target[i] = source[i]


@njit(parallel=True, cache=True)
def stage(
    start: np.ndarray,
    now: np.ndarray,
    new: np.ndarray,
    x: np.ndarray,
    metric: np.ndarray,
    moment: Vector,
    next_moment: Vector,
    keep: np.float32,
    dt: np.float32,
    dx: np.float32,
) -> None:
    """One stage of strong-stability-preserving Runge-Kutta. `new` may be `start`."""
    depth, width = now.shape[0], now.shape[1]
    n, plane = width - 2 * GHOST, 6 * width * width
    u0, u, out = start.ravel(), now.ravel(), new.ravel()
    for block in prange((n + _ROWS - 1) // _ROWS):
        s = np.zeros(26 * LANE, np.float32)
        _copy(x[GHOST:], s[_X:], n)
        for k in range(GHOST, depth - GHOST):
            z, mz = x[width - depth + k], metric[width - depth + k]
            for j in range(GHOST + block * _ROWS, GHOST + min((block + 1) * _ROWS, n)):
                row = k * plane + j * 6 * width + GHOST
                for c in range(6):
                    _copy(u[row + c * width :], s[_NOW + c * LANE :], n)
                    _copy(u0[row + c * width :], s[_START + c * LANE :], n)
                _derivatives(u, s, row, width, plane, metric[GHOST:], metric[j], mz)
                _advance(s, n, x[j], z, moment, keep, dt)
                _constrain(s, n, x[j], z, next_moment, dx)
                for c in range(6):
                    _copy(s[_NEW + c * LANE :], out[row + c * width :], n)


@_inline
def _sixth(u: np.ndarray, at: np.uint64, step: np.uint64) -> np.float32:
    two = step + step
    near = _F(15) * (u[at + step] + u[at - step]) - _F(20) * u[at]
    return near - _F(6) * (u[at + two] + u[at - two]) + u[at + two + step] + u[at - two - step]


@_loop
def _dissipate_row(u: np.ndarray, out: np.ndarray, row: int, width: int, plane: int) -> None:
    at, n = np.uint64(row), np.uint64(width - 2 * GHOST)
    for i in range(n):
        out[i] = u[at + i] + _DISSIPATION * _sixth(u, at + i, np.uint64(1))
    for step in (np.uint64(6 * width), np.uint64(plane)):
        for i in range(n):
            out[i] += _DISSIPATION * _sixth(u, at + i, step)


@njit(parallel=True, cache=True)
def dissipate(now: np.ndarray, new: np.ndarray) -> None:
    """Sixth-order Kreiss-Oliger dissipation of strength 0.25."""
    depth, width = now.shape[0], now.shape[1]
    n, plane = width - 2 * GHOST, 6 * width * width
    u, out = now.ravel(), new.ravel()
    for block in prange((n + _ROWS - 1) // _ROWS):
        for k in range(GHOST, depth - GHOST):
            for j in range(GHOST + block * _ROWS, GHOST + min((block + 1) * _ROWS, n)):
                for c in range(6):
                    row = k * plane + (j * 6 + c) * width + GHOST
                    _dissipate_row(u, out[row:], row, width, plane)
