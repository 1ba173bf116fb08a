import numpy as np
import pytest

from forward_model import Model


def test_shipped_library_is_fine_complete_and_force_free():
    library = Model().library
    assert library.alphas == list(range(10, 91, 5))
    assert sum(path.stat().st_size for path in library.paths) < 50e6
    for meta in library.meta:
        assert meta["dx"] <= 0.025
        expected = 1 + np.sin(np.radians(meta["alpha"])) ** 2
        assert meta["poynting"][0] == pytest.approx(expected, rel=0.15)
