"""Where the phase shift probably lies, from a quick likelihood of a few Fourier harmonics.

It only guides the sampler, which then asks the true likelihood. So it may be rough, but it must
not be too sure: it takes noise as even in phase, one typical kernel, and has heavy tails.
Which of its peaks is the best, it leaves to the true likelihood.
"""

import numpy as np
from numba import njit

from fitter.likelihood.views import FINE_EDGES, SHIFTS

_HARMONICS, _LENGTH, _COHERENCE = np.arange(1, 13), 0.04, 0.85
_TAIL, _FLOOR, _PEAKS = 4, 0.02, 2


def _waves(edges: np.ndarray) -> np.ndarray:
    """[bin, harmonic]: each harmonic's mean over each bin."""
    centres, widths = (edges[1:] + edges[:-1])[:, None] / 2, np.diff(edges)[:, None]
    return np.exp(2j * np.pi * centres * _HARMONICS) * np.sinc(widths * _HARMONICS)


_MODEL_WAVES = np.c_[_waves(FINE_EDGES).view(float), np.ones(len(FINE_EDGES) - 1)]
_DELAYS = np.exp(-2j * np.pi * np.outer(np.arange(SHIFTS) / SHIFTS, _HARMONICS)).view(float).T


class Alignment:
    """`pulsed[band, bin]` are counts less background, `noise[band]` is the error of their sum."""

    def __init__(
        self, pulsed: np.ndarray, noise: np.ndarray, edges: np.ndarray, energy: np.ndarray
    ) -> None:
        strength = np.maximum(pulsed.sum(1) / noise, 1)
        across = _COHERENCE ** (np.abs(energy[:, None] - energy) / np.log(3))
        values, vectors = np.linalg.eigh(np.outer(strength, strength) * across)
        self._rotation = vectors.T / noise
        self._data = (self._rotation @ pulsed @ _waves(edges)).conj()
        spectrum = 2 * _LENGTH / (1 + (2 * np.pi * _LENGTH * _HARMONICS) ** 2)
        self._power = values[:, None] * spectrum

    def density(self, profiles: np.ndarray, pulsed: np.ndarray, error: np.ndarray) -> np.ndarray:
        """[point, shift], with a mean of 1, for the unshifted `profiles[point, band, phase]`."""
        points, bands, _ = profiles.shape
        sums = (profiles.reshape(points * bands, -1) @ _MODEL_WAVES).reshape(points, bands, -1)
        model = self._rotation @ (sums[..., :-1] * (pulsed / (sums[..., -1] + 1e-300))[..., None])
        weights = 2 * self._data / (1 + error[:, None, None] ** 2 * self._power)
        match = np.sum(weights * model.view(complex), 1)
        # No peak may be narrower than the grid of shifts.
        bend = np.abs(match) @ (2 * np.pi * _HARMONICS / SHIFTS) ** 2
        score = (match / (_TAIL * np.maximum(bend, 1))[:, None]).view(float) @ _DELAYS
        return _heavy_tailed(score)


@njit(cache=True, fastmath=True, error_model="numpy")
def _heavy_tailed(scores: np.ndarray) -> np.ndarray:
    """Turns each row of `scores` into a density, in place."""
    for row in scores:
        top, total = row[0], 0.0
        for score in row:
            top = max(top, score)
        for i in range(len(row)):
            row[i] = 1 / (1 + top - row[i]) ** _TAIL
            total += row[i]
        for i in range(len(row)):
            row[i] = row[i] * ((1 - _FLOOR) * len(row) / total) + _FLOOR
    return scores


@njit(cache=True)
def highest_peaks(density: np.ndarray) -> np.ndarray:
    """[peak, point], in turns. Where there are too few, the rest lie half a turn away."""
    out = np.empty((_PEAKS, len(density)))
    for point in range(len(density)):
        row, heights = density[point], np.zeros(SHIFTS)
        for i in range(SHIFTS):
            if row[i - 1] < row[i] >= row[(i + 1) % SHIFTS]:
                heights[i] = row[i]
        for peak in range(_PEAKS):
            i = int(heights.argmax())
            before, after = row[i - 1], row[(i + 1) % SHIFTS]
            if heights[i] > 0:
                out[peak, point] = (
                    i + (after - before) / (4 * row[i] - 2 * (before + after))
                ) / SHIFTS
            else:
                out[peak, point] = (out[peak - 1, point] + 0.5) % 1 if peak else 0.0
            heights[i] = 0
    return out


@njit(cache=True)
def weighed(density: np.ndarray, peaks: np.ndarray, scores: np.ndarray) -> np.ndarray:
    """`density` with the surroundings of `peaks` scaled to their `scores`, both [peak, point]."""
    out, factors = np.empty_like(density), np.empty(_PEAKS)
    for point in range(len(density)):
        for peak in range(_PEAKS):
            height = density[point, round(peaks[peak, point] * SHIFTS) % SHIFTS]
            below = min(scores[:, point].max() - scores[peak, point], 1e3)
            factors[peak] = (1 + below / (2 * _TAIL)) ** (-2 * _TAIL) / height
        for i in range(SHIFTS):
            least, factor = 1.0, 0.0
            for peak in range(_PEAKS):
                apart = i / SHIFTS - peaks[peak, point]
                apart = abs(apart - np.rint(apart))
                if apart < least:
                    least, factor = apart, factors[peak]
            out[point, i] = density[point, i] * factor
        out[point] = out[point] * ((1 - _FLOOR) / out[point].mean()) + _FLOOR
    return out
