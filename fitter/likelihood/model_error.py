"""The model's error: its correlations, and the quasi-likelihood that allows for them.

In a pulse, the error is a peak a little out of place, so it is as sharp as the pulse. Whitening by
its covariance C would weigh fine structure above the broad shape. Instead every cell counts alike,
and all of them together as much as C's effective degrees of freedom, M = (tr C)^2 / tr(C^2): the
magnitude adjustment of a composite likelihood (Ribatet, Cooley and Davison 2012).
"""

from typing import Any

import numpy as np
from numba.extending import register_jitable
from numpy.typing import ArrayLike

CORRELATION_LENGTH, BAND_COHERENCE = 0.05, 0.7
"""In turns; and the correlation of two bands a factor 3 apart. See docs/statistics.md."""


@register_jitable
def dispersion(error: float, signal_to_noise: float, freedom: float) -> float:
    """The variance of each of the error's degrees of freedom, over that of the noise."""
    return 1 + (error * signal_to_noise) ** 2 / freedom


@register_jitable
def quasi_likelihood(chi2: Any, of_noise: Any, freedom: Any, dispersion: Any) -> Any:
    """ln L, for a `chi2` of which noise alone would give `of_noise`.

    The error has `freedom` directions, and what the noise adds in all the others is taken off. So
    ln L does not grow with the number of cells. Without an error it is -chi2 / 2 and a constant.
    """
    return -0.5 * ((chi2 - of_noise + freedom) / dispersion + freedom * np.log(dispersion))


def whole_flux_error(own: ArrayLike, of_profiles: ArrayLike) -> np.ndarray:
    """A band's flux is also one of its light curve's 1 / CORRELATION_LENGTH degrees of freedom.

    So it has that share of the light curves' error, and is trusted as far as they are.
    """
    return np.sqrt(np.square(own) + CORRELATION_LENGTH * np.square(of_profiles))


class FluxErrors:
    """For flux points at `energy` GeV, which have the errors `of_grid` too.

    Points within a factor 3 in energy share one model error. So each takes a larger one, and more
    of them do not make the spectrum count for more.
    """

    def __init__(self, energy: np.ndarray, of_grid: np.ndarray) -> None:
        self._sharing = np.maximum(1 - _factors_of_three(energy), 0).sum(1)
        self._of_grid = of_grid**2

    def __call__(self, error: Any, of_profiles: Any = 0.0) -> np.ndarray:
        """[..., point]: the standard deviation of ln(flux)."""
        variance = (
            error * error + CORRELATION_LENGTH * of_profiles * of_profiles
        )  # whole_flux_error^2
        return np.sqrt(np.multiply.outer(variance, self._sharing) + self._of_grid)


def _factors_of_three(energy: np.ndarray) -> np.ndarray:
    return np.abs(np.log(energy[:, None] / energy)) / np.log(3)


class Correlations:
    """Of an error with unit variance and no mean, in cells of `widths` and bands at `energy` GeV.

    It is exponential in phase and in ln(energy). `freedom[band]` is each band's share of M.
    """

    def __init__(
        self,
        widths: np.ndarray,
        energy: np.ndarray,
        length: float | None = None,
        coherence: float | None = None,
    ) -> None:
        centres = np.cumsum(widths) - widths / 2
        apart = np.abs((centres[:, None] - centres + 0.5) % 1 - 0.5)
        centring = np.eye(len(widths)) - widths
        in_phase = centring @ np.exp(-apart / (length or CORRELATION_LENGTH)) @ centring.T
        in_phase /= widths @ np.diag(in_phase)
        across = (BAND_COHERENCE if coherence is None else coherence) ** _factors_of_three(energy)
        self.freedom = 1 / (widths @ in_phase**2 @ widths * np.sum(across**2, 1))
        self._roots = _root(across), _root(in_phase)

    def draw(self, rng: np.random.Generator, *count: int) -> np.ndarray:
        """[*count, band, cell]"""
        across, in_phase = self._roots
        return across @ rng.standard_normal((*count, len(across), len(in_phase))) @ in_phase


def _root(covariance: np.ndarray) -> np.ndarray:
    values, vectors = np.linalg.eigh(covariance)
    return vectors * np.sqrt(values.clip(0)) @ vectors.T


def perturbed(means: np.ndarray, widths: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """`means[..., band, bin]` with an error in their square roots, and each band's total kept.

    `errors` are the change in counts a turn that it makes at the band's mean level.
    """
    total = means.sum(-1, keepdims=True)
    moved = (np.sqrt(means) + errors * np.sqrt(widths / total) / 2) ** 2
    return moved * (total / moved.sum(-1, keepdims=True))
