import numpy as np
import pytest
from scipy.special import ndtr

from fitter.inference.ascent import ascended
from fitter.inference.mixture import Mixture
from fitter.inference.priors import Prior, Priors
from fitter.inference.target import Target

NAMES = ["alpha", "zeta", *"abcdef"]
PRIORS = Priors({name: Prior(prior="normal", mean=0, sigma=1) for name in NAMES})


@pytest.mark.parametrize("seed", range(3))
def test_it_follows_a_curved_ridge_to_a_top_that_its_start_does_not_reach(seed):
    def log_posteriors(x):
        ridge = np.c_[(x[:, 1] - x[:, 0] ** 2) / 0.1, (x[:, 0] - 1) / 0.1, (x[:, 2:] - 1) / 0.2]
        return np.where(ndtr(x[:, 2]) < 0.01, -np.inf, -0.5 * np.sum(ridge**2, 1))

    target, rng = Target(PRIORS, log_posteriors, angles=NAMES[:2]), np.random.default_rng(seed)
    start = Mixture.around(np.full((1, 8), -0.5), 0.4)
    assert log_posteriors(start.draw(5000, rng)).max() < -50
    np.testing.assert_allclose(ascended(target, start, rng, 1).means[0], 1, atol=0.1)
