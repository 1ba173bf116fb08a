"""Open coordinates, in which chains are stored: the probit of each bounded axis of the unit cube.

No prior has an edge there. Periodic axes stay as they are.
"""

from typing import Protocol

import numpy as np
from scipy.special import ndtr, ndtri


class Target(Protocol):
    periodic: np.ndarray

    def log_target(self, unit: np.ndarray) -> np.ndarray: ...


def to_open(unit: np.ndarray, periodic: np.ndarray) -> np.ndarray:
    return np.where(periodic, unit, ndtri(np.clip(unit, 1e-12, 1 - 1e-12)))


def to_unit(position: np.ndarray, periodic: np.ndarray) -> np.ndarray:
    return np.where(periodic, position % 1, ndtr(position))


def log_stretch(position: np.ndarray, periodic: np.ndarray) -> np.ndarray:
    """ln d(unit)/d(open)."""
    return -0.5 * (position**2 + np.log(2 * np.pi)) @ ~periodic


def log_open(target: Target, position: np.ndarray) -> np.ndarray:
    periodic = target.periodic
    return target.log_target(to_unit(position, periodic)) + log_stretch(position, periodic)
