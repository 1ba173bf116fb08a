import numpy as np
import pytest
from scipy import stats

from fitter.inference.priors import Prior


@pytest.mark.parametrize(
    ("entry", "twin"),
    [
        ({"prior": "uniform", "low": -1, "high": 3}, stats.uniform(-1, 4)),
        ({"prior": "periodic", "low": -0.5, "high": 0.5}, stats.uniform(-0.5, 1)),
        ({"prior": "log-uniform", "low": 0.01, "high": 5}, stats.loguniform(0.01, 5)),
        ({"prior": "normal", "mean": 2, "sigma": 3}, stats.norm(2, 3)),
        (
            {"prior": "truncated-normal", "mean": 2, "sigma": 3, "low": 1, "high": 8},
            stats.truncnorm(-1 / 3, 2, 2, 3),
        ),
        ({"prior": "isotropic", "low": 0, "high": 180}, stats.anglit(90, 360 / np.pi)),
    ],
)
def test_priors_are_scipys(entry, twin):
    prior, shares = Prior(**entry), np.linspace(0.01, 0.99, 7)
    values = prior.quantile(shares)
    np.testing.assert_allclose(values, twin.ppf(shares), atol=1e-9)
    np.testing.assert_allclose(
        [prior.log_density(v) for v in values], twin.logpdf(values), atol=1e-9
    )
    assert prior.log_density(prior.bounds[1] + 1) == -np.inf
