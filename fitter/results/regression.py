"""A straight line with intrinsic scatter, through quantities that are known by their posteriors.

Under a flat prior, the mean of the population's density over a pulsar's draws is its likelihood
(Hogg, Myers and Bovy 2010). So limits and wide posteriors count for what they are.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import approx_fprime, minimize
from scipy.special import logsumexp, softmax

_LEAST_SCATTER = 0.02  # below it, a few hundred draws cannot sample the population's density


class Line(NamedTuple):
    intercept: float
    slope: float
    slope_error: float
    scatter: float


def regression(x: np.ndarray, y: np.ndarray) -> Line:
    """By maximum likelihood, for `x[pulsar]` and `y[pulsar, draw]`, with a sandwich error."""
    lever = x - x.mean()

    def terms(line: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each pulsar's ln L, and its gradient in the level, the slope and ln(scatter)."""
        scatter = np.exp(line[2])
        z = (y - line[0] - line[1] * lever[:, None]) / scatter
        weights = softmax(-(z**2) / 2, 1)
        pull = np.sum(weights * z, 1) / scatter
        gradient = np.c_[pull, pull * lever, np.sum(weights * z**2, 1) - 1]
        return logsumexp(-(z**2) / 2, 1) - line[2], gradient

    bounds = [(None, None), (None, None), (np.log(_LEAST_SCATTER), None)]
    start = y.mean(), 0, np.log(y.std() + _LEAST_SCATTER)
    best = minimize(lambda p: tuple(-t.sum(0) for t in terms(p)), start, jac=True, bounds=bounds).x
    bread = np.linalg.pinv(approx_fprime(best, lambda p: terms(p)[1].sum(0), 1e-6))
    error = np.linalg.norm(terms(best)[1] @ bread[1]) * np.sqrt(len(x) / (len(x) - 2))
    return Line(*map(float, (best[0] - best[1] * x.mean(), best[1], error, np.exp(best[2]))))
