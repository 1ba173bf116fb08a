"""Find the polar cap's rim, and follow particles from it along the drift velocity.

In the steady state v = Omega x r + f B/|B| with |v| = c, so that in the rotating frame a path
is a field line and only B is needed. A line is labelled near the star by its magnetic azimuth
and by x = sin(theta) / sqrt(r), which a dipole line conserves and which is 1 on the rim of an
aligned vacuum dipole. Azimuth 0 points away from the rotation axis, 90 degrees along the spin.
"""

import numpy as np
from numba import njit

from forward_model.field.cube import Field, magnetic_axis

STEP = 0.025
"""Path length between stored points, and the radius at which tracing starts."""
OUTER_RADIUS = 2.0
_TRACED_TO = 2.08
_SUBSTEPS = 4

Vector = tuple[float, float, float]
Frame = tuple[np.ndarray, float, np.ndarray]


def footpoints(alpha: float, x: np.ndarray, azimuth: np.ndarray) -> np.ndarray:
    """Positions [n, 3] at r = STEP of the dipole lines labelled `x`, `azimuth` (radians)."""
    axis, spinward = magnetic_axis(alpha), np.array([0.0, 1.0, 0.0])
    across = np.outer(np.cos(azimuth), np.cross(spinward, axis))
    across += np.outer(np.sin(azimuth), spinward)
    sine = (x * np.sqrt(STEP))[:, None]
    return STEP * (np.sqrt(1 - sine**2) * axis + sine * across)


def find_rim(field: Field, azimuth: np.ndarray) -> np.ndarray:
    """The label x of the last line that crosses the light cylinder, at each azimuth."""
    frame = (field.departure, field.dx, magnetic_axis(field.alpha))
    inner, outer = np.full(len(azimuth), 0.3), np.full(len(azimuth), 2.0)
    for _ in range(14):
        middle = (inner + outer) / 2
        is_open = _are_open(frame, footpoints(field.alpha, middle, azimuth))
        inner, outer = np.where(is_open, middle, inner), np.where(is_open, outer, middle)
    return inner


def trace(field: Field, start: np.ndarray, points: int) -> tuple[np.ndarray, np.ndarray]:
    """Rotating-frame positions [n, points, 3] at times STEP * index, and the time each ends.

    A line ends where it meets a cell of the current sheet in which no velocity of magnitude c
    exists, or where it turns back towards the star; otherwise its end is the last point. Past
    that, and past the field's edge, it coasts in a straight line, which only serves smoothing.
    """
    return _trace((field.departure, field.dx, magnetic_axis(field.alpha)), start, points)


def to_lab(position: np.ndarray, time: np.ndarray) -> np.ndarray:
    """Turn rotating-frame vectors [..., 3] to the lab frame; the frames agree at time 0."""
    turned = (position[..., 0] + 1j * position[..., 1]) * np.exp(1j * time)
    return np.stack([turned.real, turned.imag, position[..., 2]], -1)


@njit(inline="always")
def _add(p: Vector, h: float, v: Vector) -> Vector:
    return p[0] + h * v[0], p[1] + h * v[1], p[2] + h * v[2]


@njit(inline="always")
def _dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@njit(inline="always")
def _turn(p: Vector, angle: float) -> Vector:
    cosine, sine = np.cos(angle), np.sin(angle)
    return cosine * p[0] - sine * p[1], sine * p[0] + cosine * p[1], p[2]


@njit(cache=True)
def _field_direction(frame: Frame, p: Vector) -> Vector:
    cube, dx, axis = frame
    m, r2, zero = (axis[0], axis[1], axis[2]), _dot(p, p), (0.0, 0.0, 0.0)
    r3 = r2 * np.sqrt(r2)
    b = _add(_add(zero, 3 * _dot(m, p) / (r2 * r3), p), -1 / r3, m)
    middle, last = (len(cube) - 1) / 2, len(cube) - 1.000001
    x = min(max(p[0] / dx + middle, 0.0), last)
    y = min(max(p[1] / dx + middle, 0.0), last)
    z = min(max(p[2] / dx + middle, 0.0), last)
    for k in range(int(z), int(z) + 2):
        for j in range(int(y), int(y) + 2):
            for i in range(int(x), int(x) + 2):
                weight = (1 - abs(x - i)) * (1 - abs(y - j)) * (1 - abs(z - k))
                b = _add(b, weight, (cube[k, j, i, 0], cube[k, j, i, 1], cube[k, j, i, 2]))
    return _add(zero, 1 / np.sqrt(_dot(b, b)), b)


@njit(cache=True)
def _are_open(frame: Frame, start: np.ndarray) -> np.ndarray:
    is_open = np.zeros(len(start), np.bool_)
    for line in range(len(start)):
        p = (start[line, 0], start[line, 1], start[line, 2])
        for _ in range(4000):
            h = min(0.005, 0.02 * np.sqrt(_dot(p, p)))
            p = _add(p, h, _field_direction(frame, _add(p, h / 2, _field_direction(frame, p))))
            is_open[line] = p[0] ** 2 + p[1] ** 2 > 1 or abs(p[2]) > _TRACED_TO
            if is_open[line] or _dot(p, p) < STEP**2:
                break
    return is_open


@njit(cache=True)
def _velocity(frame: Frame, p: Vector) -> Vector:
    """f B/|B|, or NaN where f is not real."""
    b = _field_direction(frame, p)
    along = p[0] * b[1] - p[1] * b[0]
    square = along**2 + 1 - p[0] ** 2 - p[1] ** 2
    f = np.sqrt(square) - along if square >= 0 else np.nan
    return f * b[0], f * b[1], f * b[2]


@njit(cache=True)
def _trace(frame: Frame, start: np.ndarray, points: int) -> tuple[np.ndarray, np.ndarray]:
    position = np.zeros((len(start), points, 3))
    end = np.full(len(start), STEP * (points - 1))
    h = STEP / _SUBSTEPS
    for line in range(len(start)):
        p = (start[line, 0], start[line, 1], start[line, 2])
        coasting, lab_velocity = False, (0.0, 0.0, 0.0)
        for step in range(_SUBSTEPS, _SUBSTEPS * (points - 1) + 1):
            if step % _SUBSTEPS == 0:
                position[line, step // _SUBSTEPS] = p
            coasting = coasting or _dot(p, p) > _TRACED_TO**2
            if not coasting:
                k1 = _velocity(frame, p)
                k2 = _velocity(frame, _add(p, h / 2, k1)) if _dot(k1, p) > 0 else k1
                k3 = _velocity(frame, _add(p, 0.75 * h, k2)) if _dot(k2, p) > 0 else k2
                if _dot(k3, p) > 0:  # false for NaN too
                    new = _add(_add(_add(p, 2 * h / 9, k1), h / 3, k2), 4 * h / 9, k3)
                    chord = _add(new, -1.0, _turn(p, -h))
                    lab_velocity = (chord[0] / h, chord[1] / h, chord[2] / h)
                    p = new
                    continue
                coasting, end[line] = True, step * h
            p, lab_velocity = _turn(_add(p, h, lab_velocity), -h), _turn(lab_velocity, -h)
    return position, end
