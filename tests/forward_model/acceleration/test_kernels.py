import numpy as np
import pytest

from forward_model.acceleration.kernels import raised


@pytest.mark.parametrize("index", [-3, 0, 0.4, 2.5])
def test_the_kernels_power_against_numpy(index):
    base = np.geomspace(1e-3, 1e5, 800, dtype=np.float32).reshape(-1, 8)
    np.testing.assert_allclose(raised(base, float(index)), base**index, rtol=1e-4)
