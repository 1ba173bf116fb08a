"""A solved field, of either format, at any point."""

from typing import NamedTuple

import numpy as np
from numba import njit

from forward_model.base import lanes
from forward_model.field.grid import lag, magnetic_axis
from forward_model.field.steady import AnyField, SteadyField

Vector = tuple[float, float, float]
ZERO = (0.0, 0.0, 0.0)
_lag = njit(lag)


class Frame(NamedTuple):
    """A field for jitted code. `star` is 0 for the Cartesian cube of format 1."""

    values: np.ndarray
    axis: Vector
    dx: float
    star: float = 0.0
    depth: float = 0.0


def frame_of(field: AnyField) -> Frame:
    x, y, z = magnetic_axis(field.alpha).tolist()
    if isinstance(field, SteadyField):
        return Frame(field.spline, (x, y, z), field.grid.dx, field.grid.star, field.grid.depth)
    return Frame(field.departure, (x, y, z), field.dx)


def sample(field: AnyField, position: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """B, the slip and J . B / B^2 at `position[..., 3]`. A format 1 field has no current: NaN."""
    points = np.ascontiguousarray(position, float).reshape(-1, 3)
    out = _sample(frame_of(field), points).reshape(*position.shape[:-1], 7)
    return out[..., :3], out[..., 3:6], out[..., 6]


@njit(inline="always")
def add(p: Vector, h: float, v: Vector) -> Vector:
    return p[0] + h * v[0], p[1] + h * v[1], p[2] + h * v[2]


@njit(inline="always")
def dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@njit(inline="always")
def unit(p: Vector) -> Vector:
    return add(ZERO, 1 / np.sqrt(dot(p, p)), p)


@njit(fastmath=True, _nrt=False)
def _trilinear(cube: np.ndarray, place: Vector) -> Vector:
    b, last = ZERO, len(cube) - 1.000001
    x, y = min(max(place[0], 0), last), min(max(place[1], 0), last)
    z = min(max(place[2], 0), last)
    for k in range(int(z), int(z) + 2):
        for j in range(int(y), int(y) + 2):
            for i in range(int(x), int(x) + 2):
                weight = (1 - abs(x - i)) * (1 - abs(y - j)) * (1 - abs(z - k))
                b = add(b, weight, (cube[k, j, i, 0], cube[k, j, i, 1], cube[k, j, i, 2]))
    return b


@njit(inline="always")
def _knots(place: float, count: int) -> tuple[int, tuple[float, ...]]:
    """The first of the four coefficients around `place`, and their weights."""
    place = min(max(place + 2, 1.0), count - 2.000001)
    t = place - int(place)
    u = 1 - t
    inner = 2 / 3 - t * t * (1 - t / 2), 2 / 3 - u * u * (1 - u / 2)
    return int(place) - 1, (u**3 / 6, inner[0], inner[1], t**3 / 6)


@njit(fastmath=True, _nrt=False)
def _tricubic(spline: np.ndarray, place: Vector) -> tuple[Vector, Vector, float]:
    """The lanes hold a point's components."""
    shells, rows, columns, _ = spline.shape
    (i, wi), (j, wj) = _knots(place[0], shells), _knots(place[1], rows)
    k, w = _knots(place[2], columns)
    total = lanes.spread(0)
    for a in range(4):
        for b in range(4):
            at = (((i + a) * rows + j + b) * columns + k) * 8
            row = lanes.load(spline, at) * w[0] + lanes.load(spline, at + 8) * w[1]
            row = row + (lanes.load(spline, at + 16) * w[2] + lanes.load(spline, at + 24) * w[3])
            total = total + row * (wi[a] * wj[b])
    v = lanes.unpack(total)
    return (v[0], v[1], v[2]), (v[3], v[4], v[5]), v[6]


@njit(error_model="numpy")
def _on_star(p: Vector, m: Vector, star: float) -> Vector:
    """Where the dipole line through `p`, inside the star, leaves it."""
    r = np.sqrt(dot(p, p))
    across = add(ZERO, np.sqrt(star / r) / r, add(p, -dot(p, m), m))
    along = np.sqrt(max(1 - dot(across, across), 0.0))
    return add(ZERO, star, unit(add(across, np.copysign(along, dot(p, m)), m)))


@njit(error_model="numpy", _nrt=False)
def local(frame: Frame, p: Vector) -> tuple[Vector, Vector, float]:
    """B, the slip E + (Omega x r) x B, and J . B / B^2."""
    values, m, dx, star, depth = frame
    r = np.sqrt(dot(p, p))
    dipole = add(add(ZERO, 3 * dot(m, p) / r**5, p), -1 / r**3, m)
    if star == 0:
        middle = (len(values) - 1) / 2
        departure = _trilinear(values, add((middle, middle, middle), 1 / dx, p))
        return add(dipole, 1.0, departure), ZERO, np.nan
    # The real star is far smaller than the grid's. Each line's current goes on inside it, and the
    # field of that current grows along the line as r^-3/2.
    q, outside = (p, 1.0) if r >= star else (_on_star(p, m, star), 0.0)
    side, radius = np.copysign(1.0, q[2]), max(r, star)
    theta = np.arccos(min(abs(q[2]) / radius, 1.0))
    phi = (np.arctan2(side * q[1], side * q[0]) + _lag(radius)) % (2 * np.pi)
    place = np.log(radius / star) / depth, theta / dx - 0.5, phi / dx
    departure, slip, current = _tricubic(values, place)
    b = add(dipole, np.sqrt(r / radius) / r**2, departure)
    return b, add(ZERO, outside * side / r**2, slip), side * current


@njit
def _sample(frame: Frame, position: np.ndarray) -> np.ndarray:
    out = np.empty((len(position), 7))
    for n in range(len(position)):
        b, slip, out[n, 6] = local(frame, (position[n, 0], position[n, 1], position[n, 2]))
        for c in range(3):
            out[n, c], out[n, 3 + c] = b[c], slip[c]
    return out
