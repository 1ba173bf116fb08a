"""Directions between two inclinations, for observers near the spin axis.

There a line's phase may change by half a turn from one inclination to the next, as its light
crosses the axis. Mixing zeta and phase separately would carry that light round the axis, and heap
it into peaks that no solved field has. So it goes straight across the map whose radius is the
angle from the axis. Far from the axis the two ways differ little, and the cheaper one is kept.
"""

from typing import Any

import numpy as np
from numba.extending import register_jitable

from forward_model.base.lanes import Lanes, maximum, sqrt, step, where_less

_WHOLLY, _NOT_AT_ALL = 30.0, 45.0  # degrees from the axis, at which the way is straight


@register_jitable
def straightness(zeta: Any) -> Any:
    """For an observer, or each of an array: 1 near the axis, falling to 0."""
    part = (np.abs(zeta - 90) - (90 - _NOT_AT_ALL)) / (_NOT_AT_ALL - _WHOLLY)
    return np.minimum(np.maximum(part, 0.0), 1.0)


@step
def across(
    first: Lanes, second: Lanes, apart: Lanes, mix: float, straight: float
) -> tuple[Lanes, Lanes]:
    """From two zetas whose phases are `apart` turns: zeta, and the turns from the first's phase."""
    plain = first + (second - first) * mix
    a, b = where_less(90, plain, 180 - first, first), where_less(90, plain, 180 - second, second)
    sine, cosine = _sine_and_cosine(apart * np.pi)
    radius, cut = a + (b - a) * mix, a * b * sine * sine * (4 * straight * mix * (1 - mix))
    nearer = sqrt(maximum(radius * radius - cut, 0))
    from_middle = _angle(radius * cosine, (b * mix - a * (1 - mix)) * sine) * (0.5 / np.pi)
    turned = apart * (mix + straight * (0.5 - mix)) + from_middle * straight
    return where_less(90, plain, 180 - nearer, nearer), turned


@step
def _sine_and_cosine(x: Lanes) -> tuple[Lanes, Lanes]:
    """To 3e-5, within a quarter of a turn."""
    square, sine, cosine = x * x, x * 0 + 1, x * 0 + 1
    for n in (8, 6, 4, 2):
        sine = 1 - sine * square * (1 / (n * (n + 1)))
        cosine = 1 - cosine * square * (1 / (n * (n - 1)))
    return x * sine, cosine


@step
def _angle(x: Lanes, y: Lanes) -> Lanes:
    """atan(y / x) to 3e-5, for x >= 0, from the tangent of a quarter of it."""
    x = x + sqrt(x * x + y * y) + 1e-9
    t = y / (x + sqrt(x * x + y * y))
    square = t * t
    return t * (4 - square * (4 / 3 - square * (4 / 5 - square * (4 / 7 - square * (4 / 9)))))


def mixed(first: np.ndarray, second: np.ndarray, mix: float) -> tuple[np.ndarray, np.ndarray]:
    """zeta and phase from two arrays [zeta | phase, ...]: `across` in NumPy.

    Each direction is mixed as for the observer who sees it.
    """
    plain, apart = first[0] + mix * (second[0] - first[0]), (second[1] - first[1] + 0.5) % 1 - 0.5
    a, b = (np.where(plain > 90, 180 - zeta, zeta) for zeta in (first[0], second[0]))
    place = (1 - mix) * a + mix * b * np.exp(2j * np.pi * apart)
    radius, straight = np.minimum(plain, 180 - plain), straightness(plain)
    nearer = np.sqrt((1 - straight) * radius**2 + straight * np.abs(place) ** 2)
    turned = (1 - straight) * mix * apart + straight * np.angle(place) / (2 * np.pi)
    return np.where(plain > 90, 180 - nearer, nearer), first[1] + turned
