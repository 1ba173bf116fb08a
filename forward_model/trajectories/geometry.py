"""What an observer needs of a path: its smoothed direction, curvature and place on the sky.

Near the spin axis a line's phase may change by half a turn from one inclination to the next, as its
light crosses the axis. Mixing zeta and phase separately would carry that light round the axis, and
heap it into peaks that no solved field has. So it goes straight across the map whose radius is the
angle from the axis. Far from the axis the two ways differ little, and the cheaper one is kept.
"""

from typing import Any

import numpy as np
from numba.extending import register_jitable

from forward_model.trajectories.tracing import STEP

RAW_BELOW, SMOOTH_ABOVE = 0.075, 0.15
"""Near the star the field is an exact dipole, which smoothing would only distort."""
_WHOLLY, _NOT_AT_ALL = 30.0, 45.0  # degrees from the axis, at which the way is straight


def direction_and_curvature(
    position: np.ndarray, smoothing: float
) -> tuple[np.ndarray, np.ndarray]:
    """Unit velocity [line, point, 3] and 1/rho_c [line, point] from lab-frame positions.

    `smoothing` is the width of the paper's Gaussian kernel, in R_LC.
    """
    chords = np.diff(np.asfortranarray(position), axis=1)  # so that loops run along the many lines
    chords /= length(chords)[..., None]
    raw = _at_points(chords)
    # A chord is already an average over one step, and so is the difference of two.
    variance = (smoothing / STEP) ** 2 - 1 / 6
    if variance <= 0:
        return raw
    count = chords.shape[1]
    reach = min(int(5 * variance**0.5) + 1, count - 1)
    padded = np.pad(np.eye(count), ((reach, reach), (0, 0)), "reflect", reflect_type="odd")
    offset = np.arange(count)[:, None] - np.arange(-reach, count + reach)
    weights = np.exp(-0.5 * offset**2 / variance)
    direction, curvature = _at_points((weights / weights.sum(1)[:, None] @ padded @ chords.T).T)
    blend = np.interp(STEP * np.arange(count + 1), [RAW_BELOW, SMOOTH_ABOVE], [0, 1])
    direction = raw[0] + blend[:, None] * (direction - raw[0])
    direction /= length(direction)[..., None]
    return direction, raw[1] + blend * (curvature - raw[1])


def _at_points(chords: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    chords = chords / length(chords)[..., None]
    chords = np.pad(chords, ((0, 0), (1, 1), (0, 0)), "reflect", reflect_type="odd")
    total = chords[:, 1:] + chords[:, :-1]
    return total / length(total)[..., None], length(np.diff(chords, axis=1)) / STEP


def length(vectors: np.ndarray) -> np.ndarray:
    """`np.linalg.norm` is slow along so short an axis."""
    return np.sqrt(vectors[..., 0] ** 2 + vectors[..., 1] ** 2 + vectors[..., 2] ** 2)


def sky(
    position: np.ndarray, direction: np.ndarray, time: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """zeta (degrees) and phase (turns), with aberration and light-travel time."""
    azimuth = np.arctan2(direction[..., 1], direction[..., 0])
    delay = time - np.sum(position * direction, -1)
    return np.degrees(np.arccos(np.clip(direction[..., 2], -1, 1))), (delay - azimuth) / (2 * np.pi)


@register_jitable
def straightness(zeta: Any) -> Any:
    """For an observer, or each of an array: 1 near the axis, falling to 0."""
    part = (np.abs(zeta - 90) - (90 - _NOT_AT_ALL)) / (_NOT_AT_ALL - _WHOLLY)
    return np.minimum(np.maximum(part, 0.0), 1.0)


def mixed(first: np.ndarray, second: np.ndarray, mix: float) -> tuple[np.ndarray, np.ndarray]:
    """zeta and phase from two arrays [zeta | phase, ...]: the kernel's way, in NumPy.

    Each direction is mixed as for the observer who sees it.
    """
    plain, apart = first[0] + mix * (second[0] - first[0]), (second[1] - first[1] + 0.5) % 1 - 0.5
    a, b = (np.where(plain > 90, 180 - zeta, zeta) for zeta in (first[0], second[0]))
    place = (1 - mix) * a + mix * b * np.exp(2j * np.pi * apart)
    radius, straight = np.minimum(plain, 180 - plain), straightness(plain)
    nearer = np.sqrt((1 - straight) * radius**2 + straight * np.abs(place) ** 2)
    turned = (1 - straight) * mix * apart + straight * np.angle(place) / (2 * np.pi)
    return np.where(plain > 90, 180 - nearer, nearer), first[1] + turned
