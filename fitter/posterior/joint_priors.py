"""The priors that hang on all of the model's parameters at once: `beaming` and `spin-down`.

Each multiplies the product of the parameters' own priors.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import log_ndtr

from fitter.config.runfile import BEAMING, SPIN_DOWN, Run
from forward_model.base.pulsar import CM_PER_KPC, ERG_PER_GEV, Pulsar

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

    def log_factors(self, fluxes: np.ndarray, norm: np.ndarray | float) -> np.ndarray:
        """[point], for the energy `fluxes[towards us | gained | radiated, point]` at norm 1.

        The last two are means over the sky.
        """
        seen, gained, radiated = fluxes
        total = np.zeros(len(seen))
        if self.beaming:
            total += np.log(seen / (radiated + 1e-300) + 1e-30)
        if self.spin_down:
            available, error = self.spin_down
            total += log_ndtr(np.log(available / (norm * gained + 1e-100)) / error)
        return total
