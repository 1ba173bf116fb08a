"""The draws that a fit stores, and their R-hat and effective sample size.

The two statistics are the rank-normalised ones of Vehtari et al. (2021), and equal arviz's, which
takes seconds to import.
"""

import numpy as np
from scipy import fft
from scipy.special import ndtri

_EACH, _MOST, _FEWEST = 500, 4000, 100


def stored_places(shape: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
    """The step and the walker of each draw to store, for `[ensemble, step, walker, ...]`.

    An ensemble is one chain, since its walkers are not independent. The chain follows each walker
    in turn through the first half of the steps, and then each through the second. So neighbouring
    draws show a walker's autocorrelation, and a chain split in two shows a drift.
    """
    ensembles, steps, walkers = shape[:3]
    if steps == 1:
        return np.zeros(walkers, int), np.arange(walkers)
    span = steps // 2
    count = min(max(min(_EACH, _MOST // ensembles), _FEWEST) // 2, span * walkers)
    walker, step = np.divmod(np.arange(count) * (span * walkers) // count, span)
    return np.r_[step, step + steps - span], np.r_[walker, walker]


def ranks(values: np.ndarray) -> np.ndarray:
    """From 1, among all of `values`; ties share their mean rank."""
    _, which, counts = np.unique(values, return_inverse=True, return_counts=True)
    return (np.cumsum(counts) - (counts - 1) / 2)[which].reshape(values.shape)


def normal_scores(values: np.ndarray) -> np.ndarray:
    return ndtri((ranks(values) - 3 / 8) / (values.size + 1 / 4))


def _halves(draws: np.ndarray) -> np.ndarray:
    """[parameter, half a chain, draw]"""
    half = draws.shape[1] // 2
    return np.moveaxis(np.concatenate([draws[:, :half], draws[:, -half:]]), 2, 0)


def r_hat(draws: np.ndarray) -> np.ndarray:
    """Of each parameter of `draws[chain, draw, parameter]`: the worse of its bulk and its tails."""

    def plain(chains: np.ndarray) -> float:
        within, between = chains.var(1, ddof=1).mean(), chains.mean(1).var(ddof=1)
        with np.errstate(divide="ignore", invalid="ignore"):  # no chain moved
            return np.sqrt(between / within + 1 - 1 / chains.shape[1])

    pairs = ((chains, np.abs(chains - np.median(chains))) for chains in _halves(draws))
    return np.array([max(plain(normal_scores(part)) for part in pair) for pair in pairs])


def effective_samples(draws: np.ndarray) -> np.ndarray:
    """Of the bulk of each parameter of `draws[chain, draw, parameter]`."""
    return np.array([_effective(normal_scores(chains)) for chains in _halves(draws)])


def _effective(chains: np.ndarray) -> float:
    """By Geyer's initial monotone sequence, of sums over pairs of lags."""
    length = chains.shape[1]
    if not np.ptp(chains):
        return 1.0
    spectrum = fft.rfft(chains - chains.mean(1, keepdims=True), 2 * length)
    covariance = fft.irfft((np.abs(spectrum) ** 2).mean(0))[:length] / length
    within, total = covariance[0] * length / (length - 1), covariance[0]
    correlation = 1 - (within - covariance) / (total + chains.mean(1).var(ddof=1))
    correlation[0] = 1
    pairs = correlation[: max((length - 1) // 2, 1) * 2].reshape(-1, 2).sum(1)
    end = int(np.argmax(np.r_[pairs[:-1], 0] <= 0))
    last = correlation[2 * end] if pairs[end] >= 0 else max(correlation[2 * end], 0)
    time = 2 * np.minimum.accumulate(pairs[:end]).sum() - 1 + last
    return chains.size / max(time, 1 / np.log10(chains.size))
