"""Find the polar cap's rim, follow particles from it, and sample the field along their paths."""

import numpy as np
from numba import njit

from forward_model.field.grid import magnetic_axis
from forward_model.field.sampling import (
    ZERO,
    Frame,
    Vector,
    add,
    dot,
    frame_of,
    local,
    sample,
    unit,
)
from forward_model.field.steady import AnyField, SteadyField

STEP = 0.025
"""Path length between stored points, and the radius at which tracing starts."""
OUTER_RADIUS = 2.0
TURNING = 0.1
"""In the sheet, "outwards along B" turns round as B_r / |B| goes from this to its negative."""
TIGHTEST = 0.3
"""The least radius of curvature beyond the light cylinder. Reconnected lines bend more sharply,
but within the sheet, where a particle is not bound to them and the grid does not resolve them.
"""
_CUBE_EDGE = 2.08
_SUBSTEPS = 4
_STEEPEST_RIM, _RIM_ROUNDING = 0.6, 3  # a radian; degrees
GREATEST_CURRENT = 30.0
"""In the middle of the sheet B vanishes and the ratio is noise, so it is clipped here."""
_CUBE = 0.03, 70  # in which a steady field's sheet is located: its cell, and cells from its centre


def footpoints(alpha: float, x: np.ndarray, azimuth: np.ndarray) -> np.ndarray:
    """Positions [n, 3] at r = STEP of the dipole lines labelled `x`, `azimuth` (radians)."""
    axis, spinward = magnetic_axis(alpha), np.array([0.0, 1.0, 0.0])
    across = np.outer(np.cos(azimuth), np.cross(spinward, axis))
    across += np.outer(np.sin(azimuth), spinward)
    sine = (x * np.sqrt(STEP))[:, None]
    return STEP * (np.sqrt(1 - sine**2) * axis + sine * across)


def find_rim(field: AnyField, azimuth: np.ndarray) -> np.ndarray:
    """The label x of the last line that crosses the light cylinder, at each azimuth.

    A steady field's cap has a notch, at which that label jumps. The jump is cut to a slope, on
    the open side, so that rings are closed curves that change smoothly with alpha.
    """
    from scipy.ndimage import gaussian_filter1d

    frame, around = frame_of(field), np.radians(np.arange(360.0))
    inner, outer = np.full(360, 0.3), np.full(360, 2.0)
    for _ in range(14):
        middle = (inner + outer) / 2
        is_open = _are_open(frame, footpoints(field.alpha, middle, around))
        inner, outer = np.where(is_open, middle, inner), np.where(is_open, outer, middle)
    if isinstance(field, SteadyField):
        apart = np.abs((around[:, None] - around + np.pi) % (2 * np.pi) - np.pi)
        inner = gaussian_filter1d(
            (inner + _STEEPEST_RIM * apart).min(1), _RIM_ROUNDING, mode="wrap"
        )
    return np.interp(azimuth, around, inner, period=2 * np.pi)


def trace(field: AnyField, start: np.ndarray, points: int) -> tuple[np.ndarray, np.ndarray]:
    """Rotating-frame positions [n, points, 3] at times STEP * index, and the time each ends.

    In a steady field every line goes on to the last point, through the current sheet or along
    it. A format 1 field holds no E, so a line ends where corotation allows no velocity of c, or
    where it turns back towards the star. Past that, and past the cube's edge, it coasts in a
    straight line, which only serves smoothing.
    """
    limits = (np.inf, TIGHTEST) if isinstance(field, SteadyField) else (_CUBE_EDGE, TIGHTEST)
    return _trace(frame_of(field), start, points, *limits)


def to_lab(position: np.ndarray, time: np.ndarray) -> np.ndarray:
    """Turn rotating-frame vectors [..., 3] to the lab frame; the frames agree at time 0."""
    turned = (position[..., 0] + 1j * position[..., 1]) * np.exp(1j * time)
    return np.stack([turned.real, turned.imag, position[..., 2]], -1)


@njit(inline="always")
def _turn(p: Vector, angle: float) -> Vector:
    cosine, sine = np.cos(angle), np.sin(angle)
    return cosine * p[0] - sine * p[1], sine * p[0] + cosine * p[1], p[2]


@njit(inline="always")
def _cross(a: Vector, b: Vector) -> Vector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@njit
def _are_open(frame: Frame, start: np.ndarray) -> np.ndarray:
    is_open = np.zeros(len(start), np.bool_)
    for line in range(len(start)):
        p = (start[line, 0], start[line, 1], start[line, 2])
        for _ in range(4000):
            h = min(0.005, 0.02 * np.sqrt(dot(p, p)))
            p = add(p, h, unit(local(frame, add(p, h / 2, unit(local(frame, p)[0])))[0]))
            is_open[line] = p[0] ** 2 + p[1] ** 2 > 1 or abs(p[2]) > _CUBE_EDGE
            if is_open[line] or dot(p, p) < STEP**2:
                break
    return is_open


@njit(error_model="numpy", _nrt=False)
def _velocity(frame: Frame, p: Vector) -> Vector:
    """In the rotating frame; NaN where a format 1 field allows none."""
    field, slip, _ = local(frame, p)
    b, rotation = unit(field), (-p[1], p[0], 0.0)
    drift = add(add(rotation, -dot(rotation, b), b), 1 / dot(field, field), _cross(slip, field))
    spare, outwards = 1 - dot(drift, drift), dot(b, unit(p))
    if frame.star == 0:
        f = np.sqrt(spare) - dot(rotation, b) if spare >= 0 else np.nan
        return add(ZERO, f, b)
    along = np.sqrt(max(spare, 0.0)) * min(max(outwards / TURNING, -1.0), 1.0)
    return add(unit(add(drift, along, b)), -1.0, rotation)


@njit(inline="always")
def _goes_on(frame: Frame, velocity: Vector, p: Vector) -> bool:
    return frame.star > 0 or dot(velocity, p) > 0  # false for NaN too


@njit(error_model="numpy")
def _steered(now: Vector, wanted: Vector, angle: float) -> Vector:
    """`wanted`, or else the unit vector that is `angle` from `now` on the way to it."""
    if angle > 1 or dot(now, unit(wanted)) >= np.cos(angle):
        return wanted
    sideways = unit(add(wanted, -dot(wanted, now), now))
    return add(add(ZERO, np.cos(angle), now), np.sin(angle), sideways)


@njit
def _trace(
    frame: Frame, start: np.ndarray, points: int, reach: float, tightest: float
) -> tuple[np.ndarray, np.ndarray]:
    position = np.zeros((len(start), points, 3))
    end = np.full(len(start), STEP * (points - 1))
    h = STEP / _SUBSTEPS
    for line in range(len(start)):
        p = (start[line, 0], start[line, 1], start[line, 2])
        coasting, lab_velocity = False, ZERO
        for step in range(_SUBSTEPS, _SUBSTEPS * (points - 1) + 1):
            if step % _SUBSTEPS == 0:
                for c in range(3):
                    position[line, step // _SUBSTEPS, c] = p[c]
            coasting = coasting or dot(p, p) > reach**2
            if not coasting:
                k1 = _velocity(frame, p)
                k2 = _velocity(frame, add(p, h / 2, k1)) if _goes_on(frame, k1, p) else k1
                k3 = _velocity(frame, add(p, 0.75 * h, k2)) if _goes_on(frame, k2, p) else k2
                if _goes_on(frame, k3, p):
                    new = add(add(add(p, 2 * h / 9, k1), h / 3, k2), 4 * h / 9, k3)
                    wanted = add(ZERO, 1 / h, add(new, -1.0, _turn(p, -h)))
                    most = h / (tightest * min(dot(p, p), 1.0))  # no limit near the star
                    if step > _SUBSTEPS and frame.star > 0:
                        wanted = _steered(unit(_turn(lab_velocity, -h)), wanted, most)
                    p, lab_velocity = add(_turn(p, -h), h, wanted), wanted
                    continue
                coasting, end[line] = True, step * h
            p, lab_velocity = _turn(add(p, h, lab_velocity), -h), _turn(lab_velocity, -h)
    return position, end


def surroundings(field: AnyField, position: np.ndarray) -> dict[str, np.ndarray]:
    """At rotating-frame `position[line, point, 3]`: `log_field` is ln(|B| r^3), `sheet_distance`
    that to the surface B_r = 0 outside the light cylinder, and `current` the asinh of the
    field-aligned current in units of -Omega B / 2 pi. A format 1 field gives no current.
    """
    points = position.copy()
    points[:, 0] = points[:, 1]  # in place of the origin
    points *= np.minimum(1, OUTER_RADIUS / np.linalg.norm(points, axis=-1, keepdims=True))
    current = sample(field, points)[2]
    points[:, 0] = STEP * magnetic_axis(field.alpha)
    b, r = sample(field, points)[0], np.linalg.norm(points, axis=-1)
    found = {
        "log_field": np.log(np.linalg.norm(b, axis=-1) * r**3),
        "sheet_distance": _sheet_distance(field, points),
    }
    if np.isfinite(current).all():
        found["current"] = np.arcsinh(np.clip(-current / 2, -GREATEST_CURRENT, GREATEST_CURRENT))
    return found


def _sheet_distance(field: AnyField, points: np.ndarray) -> np.ndarray:
    from scipy.ndimage import distance_transform_edt, map_coordinates

    cell, half = _CUBE if isinstance(field, SteadyField) else (field.dx, len(field.departure) // 2)
    x = cell * (np.arange(-half, half) + 0.5)
    north = np.stack(np.meshgrid(x, x, x[half:], indexing="ij"), -1)
    radial = np.sum(sample(field, north)[0] * north, -1)
    radial = np.concatenate([-radial[::-1, ::-1, ::-1], radial], 2)
    sheet = np.zeros(radial.shape, bool)
    for along in range(3):
        value, marks = np.moveaxis(radial, along, 0), np.moveaxis(sheet, along, 0)
        flips, nearer = value[:-1] * value[1:] < 0, abs(value[:-1]) < abs(value[1:])
        marks[:-1] |= flips & nearer
        marks[1:] |= flips & ~nearer
    sheet &= (np.hypot(x[:, None], x) >= 1)[..., None]
    index = np.moveaxis((points - x[0]) / cell, -1, 0)
    return map_coordinates(distance_transform_edt(~sheet, cell), index, order=1)
