"""What sums of photon weights say of the background.

A weight w is the probability that a photon is the pulsar's. So sum(w^2) is both the variance of
sum(w) and the pulsar's part of it.
"""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy.optimize import brentq

Band = tuple[float, float]
_USUAL_ODDS, _MOST_ODDS = 4.0, 1e3


def weighted_background(counts: np.ndarray, variance: np.ndarray) -> float:
    """sum(w) - sum(w^2), over all bins.

    Poor weights, such as the Crab's at high energy, put that background above the counts. So it
    is held within three standard deviations of the faintest fifth of the (equal) bins.
    """
    fifth = max(len(counts) // 5, 1)
    level, spread = (
        np.convolve(np.tile(x, 2), np.ones(fifth), "valid") for x in (counts, variance)
    )
    one_photon = variance.sum() / max(counts.sum(), 1e-300)
    ceiling = np.min(level + 3 * np.sqrt(spread + one_photon**2)) * len(counts) / fifth
    return float(np.clip(counts.sum() - variance.sum(), 0, ceiling))


def _largest_squared(sums: np.ndarray, odds: float, by_bin: bool) -> np.ndarray:
    """W^2 in each bin, if W's odds are `odds` times a typical weight's, within W's bounds."""
    counts, squared = sums
    filled = counts > 0
    least = (np.sqrt(counts**2 + 4 * squared) - counts) / 2  # since sum(w^2) <= W sum(w)
    if by_bin:
        typical, most = least, np.sqrt(squared / 2)  # since sum(w^2) >= W^2
    else:
        least, most = least.max(), np.sqrt(squared[filled].min())
        typical = (squared - least**2)[filled].sum() / counts.sum()
    typical = np.clip(typical, 0, 1)
    largest = odds * typical / (1 - typical + odds * typical)
    return np.minimum(np.maximum(largest, least), np.minimum(most, 1)) ** 2 * filled


def squared_weights(
    bands: Mapping[Band, np.ndarray], whole: Band, parts: Sequence[Band], by_bin: bool
) -> dict[Band, np.ndarray]:
    """sum(w^2) from the catalogues' sum(w) and squared error, `bands[band][2, bin]`.

    Their squared error is sum(w^2) + W^2, where W is the largest weight: of the band in 2PC, and
    `by_bin` in 3PC. W is not given. But the band `whole` holds the same photons as its `parts`, so
    their squared errors exceed its own by all their W^2 but the largest. That fixes the one
    number with which each W is estimated. For a bin of one photon the result is exact.
    """

    def mismatch(log_odds: float) -> float:
        added = np.array([_largest_squared(bands[b], np.exp(log_odds), by_bin) for b in parts])
        largest = added.max(0) if by_bin else added.max() * added.any(0)
        excess = sum(bands[band][1] for band in parts) - bands[whole][1]
        return float(np.sum(added.sum(0) - largest - excess))

    odds = _USUAL_ODDS
    if whole in bands and len(parts) > 1:
        if mismatch(0) >= 0 or mismatch(np.log(_MOST_ODDS)) <= 0:
            odds = 1 if mismatch(0) >= 0 else _MOST_ODDS
        else:
            odds = np.exp(brentq(mismatch, 0, np.log(_MOST_ODDS), xtol=1e-9))
    return {
        band: np.maximum(sums[1] - _largest_squared(sums, odds, by_bin), 0) * (sums[0] > 0)
        for band, sums in bands.items()
    }
