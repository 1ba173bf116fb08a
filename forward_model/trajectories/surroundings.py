"""What a scenario may ask of the field at the points of a path."""

import numpy as np

from forward_model.field.cube import magnetic_axis
from forward_model.field.sampling import sample
from forward_model.field.steady import AnyField, SteadyField
from forward_model.trajectories.tracing import OUTER_RADIUS, STEP

GREATEST_CURRENT = 30.0
"""In the middle of the sheet B vanishes and the ratio is noise, so it is clipped here."""
_CUBE = 0.03, 70  # in which a steady field's sheet is located: its cell, and cells from its centre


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
