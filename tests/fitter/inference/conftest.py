import numpy as np
import pytest
from scipy.special import ndtr

from fitter.inference.guided import Placed


class Unguided:
    """A density on the unit cube, as the sampler's space."""

    def __init__(self, target):
        self.target, self.size = target, len(target.periodic)
        self.is_angle, self.is_physical = np.arange(self.size) < 2, np.ones(self.size, bool)
        self.is_guided = ~self.is_physical

    def place(self, guided):
        unit = ndtr(guided)
        with np.errstate(divide="ignore"):
            return Placed(guided, unit, *[self.target.log_target(unit)] * 2)


@pytest.fixture(scope="session")
def unguided():
    return Unguided
