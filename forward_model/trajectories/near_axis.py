"""Directions between two inclinations, for observers near the spin axis.

There a line's phase may change by half a turn from one inclination to the next, as its light
crosses the axis. Mixing zeta and phase separately would carry that light round the axis, and heap
it into peaks that no solved field has. So it goes straight across the map whose radius is the
angle from the axis. Far from the axis the two ways differ little, and the cheaper one is kept.
"""

from typing import Any

import numpy as np
from numba.extending import register_jitable

_WHOLLY, _NOT_AT_ALL = 30.0, 45.0  # degrees from the axis, at which the way is straight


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
