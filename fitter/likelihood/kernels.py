"""The model error's correlations, in phase and between bands, which are integrated over.

The prior of each correlation is uniform in its inverse hyperbolic tangent, in which the density is
smooth. So the density is worked out at 4 by 4 nodes, and its interpolant summed on a fine grid.
"""

import numpy as np
from numba import njit

from fitter.likelihood import kalman
from forward_model.base import lanes
from forward_model.base.lanes import WIDTH, kernel

LAG = 1 / 32
"""Turns. The prior is on the correlation at this lag."""
LENGTHS = 0.01, 0.5
"""The range of the correlation length, in turns."""
INCOHERENCES = 0.5, 0.005
"""The range of 1 less the correlation of two bands a factor 3 apart."""
_NODES, _FINE = 4, 24


def _axis(ends: np.ndarray, fixed: float | None) -> tuple[np.ndarray, np.ndarray]:
    """The correlations at which the density is worked out, and those at which it is summed."""
    if fixed is not None:
        return np.array([fixed]), np.array([fixed])
    low, high = np.arctanh(ends)
    nodes = (1 + np.polynomial.legendre.leggauss(_NODES)[0]) / 2
    fine = (np.arange(_FINE) + 0.5) / _FINE
    return np.tanh(low + (high - low) * nodes), np.tanh(low + (high - low) * fine)


def _interpolation(nodes: np.ndarray, fine: np.ndarray) -> np.ndarray:
    """[fine, node]"""
    powers = [np.vander(np.arctanh(x), len(nodes)) for x in (fine, nodes)]
    return powers[0] @ np.linalg.inv(powers[1])


class Kernels:
    """The correlations of the process, for cells of `widths` and bands at ln(GeV) of `energy`.

    A `length` in turns, or a `coherence` of bands a factor 3 apart, fixes that correlation.
    """

    def __init__(
        self, widths: np.ndarray, energy: np.ndarray, length: float | None, coherence: float | None
    ) -> None:
        self._apart = np.abs(energy[:, None] - energy) / np.log(3)
        self._lags = np.r_[np.inf, widths[1:] + widths[:-1]] / (2 * LAG)
        in_phase = _axis(np.exp(-LAG / np.array(LENGTHS)), length and np.exp(-LAG / length))
        across = _axis(1 - np.array(INCOHERENCES), coherence)
        self._fine = in_phase[1], across[1]
        self._weights = _interpolation(*in_phase), _interpolation(*across)
        self._nodes = self.grouped(in_phase[0], across[0])

    def grouped(self, in_phase: np.ndarray, across: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Every pair of these correlations, as `kalman.misfits` takes them."""
        first, second = np.repeat(in_phase, len(across)), np.tile(across, len(in_phase))
        return kalman.grouped(first[:, None] ** self._lags, second[:, None, None] ** self._apart)

    def log_densities(self, cells: np.ndarray) -> np.ndarray:
        """[point], but for the powers of 2 pi."""
        return _averaged(kalman.misfits(cells, *self._nodes), *self._weights)

    def draw(self, rng: np.random.Generator, given: np.ndarray | None = None) -> np.ndarray:
        """The process [band, cell]. Its kernel is from the prior, or `given` one point's cells."""
        scores = np.zeros([len(axis) for axis in self._fine])
        if given is not None:
            scores = _scores(kalman.misfits(given, *self._nodes)[0], *self._weights)
        i, j = np.unravel_index(np.argmax(scores + rng.gumbel(size=scores.shape)), scores.shape)
        fresh = rng.standard_normal((len(self._apart), len(self._lags)))
        fresh = np.linalg.cholesky(self._fine[1][j] ** self._apart) @ fresh
        return _autoregressed(fresh, self._fine[0][i] ** self._lags)


@njit(cache=True, fastmath=True)
def _scores(misfit: np.ndarray, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The log density on the fine grid. The chi-square is smoothest as its fourth root."""
    (fine, rows), (width, columns) = first.shape, second.shape
    halfway, out = np.zeros((2, _NODES, width)), np.empty((fine, width))
    for row in range(rows):
        for column in range(columns):
            square, log_det = misfit[0, row * columns + column], misfit[1, row * columns + column]
            root = np.sqrt(np.sqrt(max(square, 0.0)))
            for j in range(width):
                halfway[0, row, j] += root * second[j, column]
                halfway[1, row, j] += log_det * second[j, column]
    for i in range(fine):
        for j in range(width):
            root = log_det = 0.0
            for row in range(_NODES):  # rows beyond the nodes hold zeros
                root += first[i, min(row, rows - 1)] * halfway[0, row, j]
                log_det += first[i, min(row, rows - 1)] * halfway[1, row, j]
            out[i, j] = -0.5 * ((root * root) ** 2 + log_det)
    return out


@kernel
def _averaged(misfits: np.ndarray, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    out, count = np.empty(len(misfits)), len(first) * len(second)
    below = np.full(count + WIDTH, -np.inf, np.float32)
    for point in range(len(misfits)):
        scores = _scores(misfits[point], first, second).reshape(-1)
        top, total = scores[0], lanes.spread(0)
        for score in scores:
            top = max(top, score)
        for i in range(count):
            below[i] = (scores[i] - top) * (1 / np.log(2))
        for i in range(0, count, WIDTH):
            total = total + lanes.exp2(lanes.load(below, i))
        out[point] = top + np.log(sum(lanes.unpack(total)) / count)
    return out


@njit(cache=True)
def _autoregressed(fresh: np.ndarray, decay: np.ndarray) -> np.ndarray:
    for i in range(1, len(decay)):
        fresh[:, i] = decay[i] * fresh[:, i - 1] + np.sqrt(1 - decay[i] ** 2) * fresh[:, i]
    return fresh
