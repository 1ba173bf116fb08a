import pytest

import fitter
from fitter.geometry.ensemble import Ensemble
from fitter.geometry.observed import bands_of
from fitter.geometry.pulse import Pulse


@pytest.fixture(scope="session")
def ensemble():
    """For alpha = 40, 55, 70 and 85 alone, to be quick."""
    return Ensemble(indices=[7, 10, 13, 16])


@pytest.fixture(scope="session")
def pulse():
    """Simulated at alpha = 72 and zeta = 65, with a phase shift of -0.12."""
    return Pulse.from_bands(bands_of(fitter.load("example").datasets, []))
