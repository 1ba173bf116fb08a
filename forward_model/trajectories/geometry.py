"""What an observer needs of a path: its smoothed direction, curvature and place on the sky."""

import numpy as np

from forward_model.trajectories.tracing import STEP

RAW_BELOW, SMOOTH_ABOVE = 0.075, 0.15
"""Near the star the field is an exact dipole, which smoothing would only distort."""


def direction_and_curvature(
    position: np.ndarray, smoothing: float
) -> tuple[np.ndarray, np.ndarray]:
    """Unit velocity [line, point, 3] and 1/rho_c [line, point] from lab-frame positions.

    `smoothing` is the width of the paper's Gaussian kernel, in R_LC.
    """
    chords = np.diff(position, axis=1)
    chords /= np.linalg.norm(chords, axis=-1, keepdims=True)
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
    direction, curvature = _at_points(weights / weights.sum(1, keepdims=True) @ padded @ chords)
    blend = np.interp(STEP * np.arange(count + 1), [RAW_BELOW, SMOOTH_ABOVE], [0, 1])
    direction = raw[0] + blend[:, None] * (direction - raw[0])
    direction /= np.linalg.norm(direction, axis=-1, keepdims=True)
    return direction, raw[1] + blend * (curvature - raw[1])


def _at_points(chords: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    chords = chords / np.linalg.norm(chords, axis=-1, keepdims=True)
    chords = np.pad(chords, ((0, 0), (1, 1), (0, 0)), "reflect", reflect_type="odd")
    total = chords[:, 1:] + chords[:, :-1]
    curvature = np.linalg.norm(np.diff(chords, axis=1), axis=-1) / STEP
    return total / np.linalg.norm(total, axis=-1, keepdims=True), curvature


def sky(
    position: np.ndarray, direction: np.ndarray, time: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """zeta (degrees) and phase (turns), with aberration and light-travel time."""
    azimuth = np.arctan2(direction[..., 1], direction[..., 0])
    delay = time - np.sum(position * direction, -1)
    return np.degrees(np.arccos(np.clip(direction[..., 2], -1, 1))), (delay - azimuth) / (2 * np.pi)
