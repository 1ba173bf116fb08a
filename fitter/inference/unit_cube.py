"""Points of the unit cube, some of whose axes are periodic.

Chains are stored in open coordinates: the probit of each bounded axis.
"""

import numpy as np
from scipy.special import ndtr, ndtri

from fitter.posterior.problem import Problem

EDGE = 1e-12


def to_open(unit: np.ndarray, periodic: np.ndarray) -> np.ndarray:
    return np.where(periodic, unit, ndtri(np.clip(unit, EDGE, 1 - EDGE)))


def to_unit(position: np.ndarray, periodic: np.ndarray) -> np.ndarray:
    return np.where(periodic, position % 1, ndtr(position))


def log_stretch(position: np.ndarray, periodic: np.ndarray) -> np.ndarray:
    """ln d(unit)/d(open)."""
    return -0.5 * (position**2 + np.log(2 * np.pi)) @ ~periodic


def log_open(target: Problem, position: np.ndarray) -> np.ndarray:
    periodic = target.periodic
    return target.log_target(to_unit(position, periodic)) + log_stretch(position, periodic)


def wrapped(difference: np.ndarray, periodic: np.ndarray) -> np.ndarray:
    """The shortest way round, on periodic axes."""
    return difference - np.rint(difference) * periodic


def recentred(unit: np.ndarray, periodic: np.ndarray) -> np.ndarray:
    """Periodic axes unwrapped into one turn that is cut where the draws are sparsest."""
    unit = unit.copy()
    for axis in np.flatnonzero(periodic):
        ordered = np.sort(unit[..., axis].ravel() % 1)
        span = max(len(ordered) // 200, 1)
        ahead = np.r_[ordered, ordered + 1][span : len(ordered) + span]
        at = np.argmax(ahead - ordered)
        stretch = np.r_[ordered, ordered + 1][at : at + span + 1]
        widest = np.argmax(np.diff(stretch))
        cut = stretch[widest : widest + 2].mean()
        turned = (unit[..., axis] - cut) % 1 + cut
        unit[..., axis] = turned - np.floor(np.median(turned))
    return unit
