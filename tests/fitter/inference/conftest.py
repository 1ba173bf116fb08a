import numpy as np
import pytest
from scipy import special, stats

from fitter.inference.transforms import Points


class Plain:
    """A density on the unit cube, as a sampler's space."""

    def __init__(self, log_density, size):
        self.log_density, self.size = log_density, size
        self.is_angle, self.is_physical = np.arange(size) < 2, np.ones(size, bool)
        self.is_conditional = ~self.is_physical

    def forward(self, x):
        unit = special.ndtr(x)
        with np.errstate(divide="ignore"):
            return Points(x, unit, *[self.log_density(unit) if len(x) else np.empty(0)] * 2)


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
