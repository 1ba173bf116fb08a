import numpy as np
import pytest
from scipy import integrate, special

from forward_model.emission import radiation


@pytest.mark.parametrize("x", [1e-4, 0.01, 0.3, 1, 5, 30])
def test_kernel_is_the_bessel_integral(x):
    exact = integrate.quad(
        lambda u: special.kv(5 / 3, np.exp(u)) * np.exp(u), np.log(x), 6, epsabs=0
    )
    assert radiation.shape(x) == pytest.approx(9 * 3**0.5 / (8 * np.pi) * x * exact[0], 1e-4, 0)


def test_binned_cutoffs_keep_the_tail_unbiased():
    rows = np.linspace(80, 90, 2001)[:-1]
    cutoffs = np.exp(np.interp(rows, np.arange(radiation.ROWS), np.log(radiation.CUTOFFS)))
    binned = np.interp(rows, np.arange(radiation.ROWS), radiation.response(15.0)[: radiation.ROWS])
    assert binned.sum() == pytest.approx(
        np.sum(radiation.shape(15 / cutoffs) / (15 * cutoffs)), 0.02
    )


def test_an_acceptance_is_interpolated_in_the_logarithm_of_energy():
    energy, weight = radiation.band_quadrature(1, 100, [(1, 0), (100, np.log(100))])
    assert weight @ (1 / energy) == pytest.approx(np.log(100) ** 2 / 2)
