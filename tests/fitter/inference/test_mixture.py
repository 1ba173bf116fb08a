import numpy as np
import pytest
from scipy import stats
from scipy.special import logsumexp

from fitter.inference.mixture import FREEDOM, Mixture


@pytest.mark.parametrize("size", [1, 2, 9, 10])
def test_its_density_is_scipys_in_odd_and_even_dimensions(size):
    rng, weights = np.random.default_rng(size), np.array([0.2, 0.8])
    means, points = rng.standard_normal((2, size)), 5 * rng.standard_normal((300, size))
    roots = np.tril(0.1 * rng.standard_normal((2, size, size)), -1) + 0.5 * np.eye(size)
    parts = [stats.multivariate_t(m, r @ r.T, FREEDOM) for m, r in zip(means, roots, strict=True)]
    exact = np.log(weights)[:, None] + [part.logpdf(points) for part in parts]
    mixture = Mixture(weights, means, roots)
    np.testing.assert_allclose(mixture.by_component(points), exact, atol=1e-9)
    np.testing.assert_allclose(mixture.log_density(points), logsumexp(exact, 0), atol=1e-9)
