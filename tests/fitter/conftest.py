import numpy as np
import pytest
from scipy import special, stats

from fitter.inference.priors import Prior, Priors
from fitter.inference.target import Target


class Plain(Target):
    """A density on the unit cube."""

    def __init__(self, log_density, size):
        def on_cube(unit):
            with np.errstate(divide="ignore"):
                return log_density(unit) if len(unit) else np.empty(0)

        priors = Priors({f"x{i}": Prior(prior="uniform", low=0, high=1) for i in range(size)})
        super().__init__(priors, on_cube, angles=["x0", "x1"])


class Islands(Plain):
    """A wide mode, a narrow one that is heavier, and a light one; together they weigh e^5.

    Their tails are powers, as are those of a likelihood whose error is fitted.
    """

    means = np.array([[0.3] * 5, [0.8, 0.7, 0.3, 0.3, 0.3], [0.2, 0.85, 0.6, 0.6, 0.3]])
    widths, weights = np.array([0.05, 0.012, 0.03]), np.array([0.35, 0.6, 0.05])

    def __init__(self):
        super().__init__(lambda unit: special.logsumexp(self.by_mode(unit), 1), 5)

    def by_mode(self, unit):
        terms = [
            stats.multivariate_t(mean, width**2 * np.eye(5), 15).logpdf(unit)
            for mean, width in zip(self.means, self.widths, strict=True)
        ]
        return np.reshape(terms, (3, -1)).T + np.log(self.weights) + 5

    def masses(self, unit, weights=None):
        found = np.bincount(self.by_mode(unit).argmax(1), weights, 3)
        return found / found.sum()


@pytest.fixture(scope="session")
def plain():
    return Plain


@pytest.fixture(scope="session")
def islands():
    return Islands()
