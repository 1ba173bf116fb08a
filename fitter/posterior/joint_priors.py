"""The priors that hang on all of the model's parameters at once: `beaming` and `spin-down`.

Each multiplies the product of the parameters' own priors.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from numba import njit

from fitter.run.options import BEAMING, SPIN_DOWN, Run
from forward_model.base.pulsar import CM_PER_KPC, ERG_PER_GEV, Pulsar
from forward_model.observables.emitter import Folded

DISTANCE_ERROR, UNKNOWN_DISTANCE_ERROR = 0.2, 1.0
"""Of ln(distance): where one is given without its error, and where there is none."""
INERTIA_ERROR = 0.4
"""Of ln(spin-down power), which is taken for a moment of inertia of 1e45 g cm2."""


@dataclass(frozen=True)
class JointPriors:
    """`spin_down` is that power over 4 pi d^2 in GeV/cm2/s, and the error of its logarithm."""

    beaming: bool
    spin_down: tuple[float, float] | None

    @classmethod
    def of(cls, run: Run, pulsar: Pulsar) -> Self | None:
        """None if the run names neither."""
        spin_down = None
        if SPIN_DOWN in run.priors:
            area = 4 * math.pi * (pulsar.distance * CM_PER_KPC) ** 2
            given = run.pulsar.distance_error
            error = math.hypot(2 * (DISTANCE_ERROR if given is None else given), INERTIA_ERROR)
            spin_down = pulsar.spin_down_power / ERG_PER_GEV / area, error
        return cls(BEAMING in run.priors, spin_down) if spin_down or BEAMING in run.priors else None

    def log_factors(self, folded: Folded, norm: np.ndarray) -> np.ndarray:
        """[point]. The last of the `folded` means is the energy flux."""
        return _log_factors(
            folded.means, folded.on_sky, norm, self.beaming, *(self.spin_down or (0.0, 0.0))
        )


@njit(cache=True)
def _log_factors(
    means: np.ndarray,
    on_sky: np.ndarray,
    norm: np.ndarray,
    beaming: bool,
    available: float,
    error: float,
) -> np.ndarray:
    total = np.zeros(len(norm))
    for point, (gained, radiated) in enumerate(on_sky.T):
        if beaming:
            total[point] += math.log(means[point, -1] / (radiated + 1e-300) + 1e-30)
        if available:
            z = math.log((norm[point] * gained + 1e-100) / available) / error / math.sqrt(2)
            far = -z * z - math.log(2 * max(z, 1) * math.sqrt(math.pi))  # where erfc underflows
            total[point] += math.log(math.erfc(z) / 2) if z < 25 else far
    return total
