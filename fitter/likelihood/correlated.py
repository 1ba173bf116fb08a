"""A Gaussian likelihood of Fourier coefficients, with noise and a correlated model error.

The coefficients [band, mode] are a constant and then each harmonic's cosine and sine. Their
covariance is noise + error^2 * discrepancy. One generalised eigendecomposition makes both
diagonal, so that a call costs a matrix-vector product.
"""

import numpy as np
from numba import njit
from scipy import linalg

_KERNEL_HARMONICS = 100


def waves(phase: np.ndarray, harmonics: int) -> np.ndarray:
    """[mode, phase]"""
    angle = 2 * np.pi * np.outer(np.arange(1, harmonics + 1), phase)
    pairs = np.stack([np.cos(angle), np.sin(angle)], 1).reshape(-1, len(phase))
    return np.vstack([np.ones(len(phase)), pairs])


def kernel_root(phase: np.ndarray, length: float) -> np.ndarray:
    """[mode, phase], whose Gram matrix is a periodic Matern-3/2 kernel of unit variance."""
    harmonic = (np.arange(2 * _KERNEL_HARMONICS + 1) + 1) // 2
    power = (1 + (2 * np.pi * length * harmonic) ** 2 / 3) ** -2.0
    power[0] /= 2
    return np.sqrt(power / power[::2].sum())[:, None] * waves(phase, _KERNEL_HARMONICS)


class Coefficients:
    """A band's counts are (total - background) * shares + background * widths.

    `levels[band]` holds the prior mean of total and background, then their standard deviations;
    both are integrated out. The model error is `sizes[band, bin]` times a process with the
    kernel `root` in phase and the correlation matrix `across` between bands.
    """

    def __init__(
        self,
        basis: np.ndarray,
        counts: np.ndarray,
        noise: np.ndarray,
        widths: np.ndarray,
        levels: np.ndarray,
        sizes: np.ndarray,
        root: np.ndarray,
        across: np.ndarray,
    ) -> None:
        bands, modes = len(counts), len(basis)
        factor = np.concatenate([basis * size @ root.T for size in sizes])
        discrepancy = factor @ factor.T * np.kron(across, np.ones((modes, modes)))
        scatter = linalg.block_diag(*[basis * sigma**2 @ basis.T for sigma in noise])
        strengths, vectors = linalg.eigh(discrepancy, scatter)
        self._strengths = np.maximum(strengths, 0)
        self._rotation = np.ascontiguousarray(vectors.reshape(bands, modes, -1))
        self._basis, self._widths, self._levels = np.ascontiguousarray(basis), widths, levels
        self._flat = (basis @ widths) @ self._rotation
        self._excess = (counts @ basis.T).ravel() @ vectors - levels[:, 1] @ self._flat
        self._constant = -0.5 * np.linalg.slogdet(2 * np.pi * scatter)[1]

    def _design(self, flux: np.ndarray) -> np.ndarray:
        known = self._widths, self._basis, self._rotation, self._flat, self._excess, self._levels
        return _design(flux, *known)

    def log_likelihood(self, flux: np.ndarray, error: float) -> float:
        return self._constant + _marginal(self._design(flux), self._strengths, error)

    def _solved(self, flux: np.ndarray, error: float) -> tuple[np.ndarray, ...]:
        design, precision = self._design(flux), 1 / (1 + error**2 * self._strengths)
        weighted = design[:-1] * precision
        gram = np.eye(len(weighted)) + weighted @ design[:-1].T
        return design[-1], precision, weighted, np.linalg.solve(gram, weighted)

    def best_levels(self, flux: np.ndarray, error: float) -> np.ndarray:
        """[band, 2]: total and background."""
        residual, _, _, gain = self._solved(flux, error)
        return self._levels[:, :2] + (gain @ residual).reshape(-1, 2) * self._levels[:, 2:]

    def leave_one_out(self, flux: np.ndarray, error: float) -> np.ndarray:
        """ln p(one harmonic in every band | all other harmonics)."""
        residual, precision, weighted, gain = self._solved(flux, error)
        bands, _, size = self._rotation.shape
        pairs = self._rotation[:, 1:].reshape(bands, -1, 2, size).transpose(1, 0, 2, 3)
        rows = pairs.reshape(-1, 2 * bands, size)
        pulled = rows * precision - rows @ weighted.T @ gain
        block, pull = pulled @ rows.transpose(0, 2, 1), pulled @ residual
        chi2 = np.sum(pull * np.linalg.solve(block, pull[..., None])[..., 0], 1)
        return 0.5 * (np.linalg.slogdet(block / (2 * np.pi))[1] - chi2)


@njit(cache=True, fastmath=True)
def _design(
    flux: np.ndarray,
    widths: np.ndarray,
    basis: np.ndarray,
    rotation: np.ndarray,
    flat: np.ndarray,
    excess: np.ndarray,
    levels: np.ndarray,
) -> np.ndarray:
    """Rows: the effect of each band's total and background, and last the residual."""
    bands, size = flat.shape
    design = np.empty((2 * bands + 1, size))
    design[-1] = excess
    for b in range(bands):
        counts = (flux[b] + 1e-100) * widths  # a band without photons counts as flat
        shape = (basis @ counts / counts.sum()) @ rotation[b]
        total, background, total_sigma, background_sigma = levels[b]
        for i in range(size):
            design[2 * b, i] = total_sigma * shape[i]
            design[2 * b + 1, i] = background_sigma * (flat[b, i] - shape[i])
            design[-1, i] -= (total - background) * shape[i]
    return design


@njit(cache=True, fastmath=True)
def _marginal(design: np.ndarray, strengths: np.ndarray, error: float) -> float:
    count, size = design.shape
    variance = 1 + error * error * strengths
    weighted, gram = design * (1 / variance), np.zeros((count, count))
    for row in range(count):
        for column in range(row + 1):
            product = 1.0 if row == column < count - 1 else 0.0
            for i in range(size):
                product += weighted[row, i] * design[column, i]
            gram[row, column] = product
    log_det = 0.0
    for i in range(0, size, 8):
        log_det += np.log(variance[i : i + 8].prod())
    for i in range(count - 1):  # elimination leaves the chi-square in the last corner
        log_det += np.log(gram[i, i])
        for row in range(i + 1, count):
            for column in range(i + 1, row + 1):
                gram[row, column] -= gram[row, i] * gram[column, i] / gram[i, i]
    return -0.5 * (log_det + gram[-1, -1])
