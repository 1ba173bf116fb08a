"""A particle's Lorentz factor along its line. Equations are numbered as in Barnard et al. (2022):

    d gamma/dl = R_acc - (2/3) r_e gamma^4 / rho_c^2      (2)
    E_c = (3/2) lambdabar_c m c^2 gamma^3 / rho_c         (3)
    gamma_RR = (3 R_acc rho_c^2 / (2 r_e))^(1/4)          (4)

With y = gamma / gamma_RR, (2) is dy/dtau = (1 - y) g(y), g = (1 + y)(1 + y^2). A step holds g
at its predicted mean and integrates exactly, so it is of second order, never crosses the
radiation-reaction limit, and is stable at any size.

With a pitch angle psi a particle also circles the field, which adds a turning vector of length
s / gamma to its path's curvature; s = e B sin(psi) / (m c^2) is its "gyration". Over a circle the
loss in (2) becomes (2/3) r_e (gamma^4 / rho_c^2 + gamma^2 s^2), and g = (1 + y)(1 + w y^2), where
w is the first term's part at the limit. At each gyrophase it radiates as on a path of that
curvature.
"""

import numpy as np

from forward_model.base import wide
from forward_model.base.jit import kernel_using
from forward_model.base.lanes import Lanes, maximum, minimum, sqrt, step, store
from forward_model.base.pulsar import COMPTON_LENGTH, ELECTRON_GEV, ELECTRON_RADIUS
from forward_model.base.wide import SPAN, inverse_fourth_root

LEAST_RATE, GREATEST_RATE = 1e-12, 1e6
CUTOFF = 1.5 * COMPTON_LENGTH * ELECTRON_GEV
"""E_c in GeV, for gamma^3 / rho_c = 1 / cm."""
GYROPHASES = 3
COSINES = np.cos(np.pi * (np.arange(GYROPHASES) + 0.5) / GYROPHASES)
"""Gauss-Chebyshev nodes, for the mean over a circle."""


@step
def limit_scale(unit: float) -> float:
    """For `per_limit_of`, with curvatures in 1 / (`unit` cm)."""
    return (ELECTRON_RADIUS / 1.5 / unit**2) ** 0.25


@step
def per_limit_of(rate: Lanes, curvature: Lanes, scale: float) -> Lanes:
    """1 / gamma_RR, by (4), for `curvature` = 1 / rho_c."""
    return inverse_fourth_root(rate / (curvature * curvature)) * scale


@step
def pitched_limit(
    rate: Lanes, curvature: Lanes, gyration: Lanes, scale: float
) -> tuple[Lanes, Lanes]:
    """1 / gamma_RR and w. `gyration` has the unit of `curvature`."""
    factor = (scale * scale) / sqrt(rate)
    # 1 / gamma^2 at the limit of either loss alone, times 1e9 so that float32 squares it.
    bending, circling = curvature * factor * 1e9, minimum(gyration * factor, 1)
    half = circling * circling * 0.5e9
    both = half + sqrt(half * half + bending * bending)
    return sqrt(both * 1e-9), (bending / both) * (bending / both)


@step
def curvature_at(curvature: Lanes, circling: Lanes, gyrophase: int) -> Lanes:
    """The length of the sum of the path's curvature and the circle's."""
    across = circling * (curvature * (2 * COSINES[gyrophase]) + circling)
    return sqrt(curvature * curvature + across)


@step
def push_over(gamma: Lanes, gain: Lanes, per_limit: Lanes, bent: Lanes) -> Lanes:
    """The mean of g over the step, times `gain`, the step's rate times its length. `bent` is w.

    The predicted midpoint follows the Taylor series of a rising y, and for y >> 1 nearly the
    power law of pure cooling.
    """
    y, tau = gamma * per_limit, gain * per_limit
    x = (tau + tau * y) * (1 + bent * y * y)
    rise = minimum(x, 4 * tau)  # as if y were at most 1
    slowing = 1 + 2 * x + 2.5 * rise * rise * (1 + rise)
    middle = 1 + (y - 1) * inverse_fourth_root(minimum(slowing, 1e30))
    half = maximum(middle - y, 0)
    mean = (1 + middle) * (1 + bent * middle * middle) + bent * (middle + 1 / 3) * half * half
    return gain * mean


@step
def relaxed(gamma: Lanes, push: Lanes, per_limit: Lanes) -> Lanes:
    """y becomes 1 - (1 - y) exp(-x), here in a form that keeps its precision at small x."""
    x = minimum(push * per_limit, 1e4)
    push = push * (1 + x * (0.5 + x * (1 / 6)))
    return (gamma + push) / (1 + push * per_limit)


def lorentz_factors(
    rate: np.ndarray, curvature: np.ndarray, lengths: np.ndarray, gyration: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """gamma in the middle and at the end of each [segment, line]. Lengths are in cm."""
    lines = rate.shape[1]
    arrays = rate, curvature, np.zeros_like(rate) if gyration is None else gyration
    middle, end = _carry(*(np.pad(x, ((0, 0), (0, -lines % SPAN))) for x in arrays), lengths)
    return middle[:, :lines], end[:, :lines]


@kernel_using("base/lanes.py", "base/wide.py")
def _carry(
    rate: np.ndarray, curvature: np.ndarray, gyration: np.ndarray, lengths: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    middle, end = np.empty_like(rate), np.empty_like(rate)
    for i in range(0, rate.shape[1], SPAN):
        gamma = wide.spread(1)
        for k in range(len(rate)):
            at = k * rate.shape[1] + i
            gain = maximum(wide.load(rate, at), LEAST_RATE)
            bend = maximum(wide.load(curvature, at), 1e-16) * 1e9  # so that float32 squares it
            circling = wide.load(gyration, at) * 1e9
            per_limit, bent = pitched_limit(gain, bend, circling, limit_scale(1e9))
            push = push_over(gamma, gain * lengths[k], per_limit, bent)
            store(middle, at, relaxed(gamma, push * 0.5, per_limit))
            gamma = relaxed(gamma, push, per_limit)
            store(end, at, gamma)
    return middle, end
