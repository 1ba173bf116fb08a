"""Windows of phase, in turns: one interval (start, stop), or several."""

from collections.abc import Callable
from itertools import combinations

import numpy as np
from numpy.typing import ArrayLike

PHASE_EDGES = np.linspace(0, 1, 101)
"""The bins in which pulses are measured and compared."""


def intervals(phase: ArrayLike) -> np.ndarray:
    """[interval, 2], each rising: (0.9, 0.1) runs through phase 0, and becomes (0.9, 1.1)."""
    start, stop = np.reshape(np.asarray(phase, float), (-1, 2)).T
    return np.stack([start, np.where(stop < start, stop + np.ceil(start - stop), stop)], 1)


def width_of(phase: ArrayLike) -> float:
    return round(float(np.diff(intervals(phase)).sum()), 12)


def overlap(first: np.ndarray, second: np.ndarray) -> bool:
    """Whether two rising intervals share any phase."""
    lag = (second[0] - first[0] + 1e-9) % 1
    return bool(lag < first[1] - first[0] or lag + second[1] - second[0] > 1 + 1e-6)


def is_window(phase: ArrayLike) -> bool:
    edges = np.asarray(phase, float)
    if not np.all((edges >= -1) & (edges <= 2)):
        return False
    parts = intervals(phase)
    apart = not any(overlap(*pair) for pair in combinations(parts, 2))
    return bool(apart and np.all(np.diff(parts) > 0) and width_of(phase) <= 1)


def same_window(first: ArrayLike, second: ArrayLike) -> bool:
    a, b = intervals(first), intervals(second)
    return a.shape == b.shape and np.allclose(a, b) or min(width_of(a), width_of(b)) > 1 - 1e-9


def window_words(window: ArrayLike, form: str = "g") -> str:
    parts = np.reshape(window, (-1, 2))
    return "phase " + " and ".join(f"{start:{form}} to {stop:{form}}" for start, stop in parts)


def over_window(fold: Callable[[np.ndarray], np.ndarray], window: np.ndarray) -> np.ndarray:
    """[channel]: the mean over a window's intervals of `fold(edges)`, which is [channel, 1]."""
    if len(window) == 2:
        return fold(window)[:, 0]
    parts = window.reshape(-1, 2)
    return np.average([fold(edges)[:, 0] for edges in parts], 0, np.diff(parts)[:, 0])
