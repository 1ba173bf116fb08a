"""Each band's pulsed counts, tied to the model's flux and integrated out.

    ln(pulsed counts) = ln(flux x gain) + ln(exposure) + scatter x a standard normal

The exposure is shared by the bands, and is log-normal. Each band's scatter is any of `SCATTERS`, so
that its tails are heavy. The tie is loose on purpose: it keeps a dark model from claiming a pulse,
and leaves the spectrum to the flux points.
"""

import numpy as np
from numba import njit
from scipy.special import ndtr

SCATTERS = 0.5, 1.0, 2.0
_STEP, _REACH = 0.2, 30.0  # of the tables, in ln(counts)
_TAILS = 6.0  # standard deviations of the exposure's prior


class Amplitudes:
    """`excess[band]` is the counts above the background, and `noise` its error.

    `exposure` is the median in cm2 s, and the standard deviation of its logarithm.
    """

    def __init__(
        self, excess: np.ndarray, noise: np.ndarray, gain: np.ndarray, exposure: tuple[float, float]
    ) -> None:
        self._gain, self._exposure, self._scatters = gain * exposure[0], exposure[1], SCATTERS
        self.usual_flux = np.maximum(excess, noise) / self._gain  # at the median exposure
        first = np.log(noise) - _REACH
        steps = _STEP * np.arange((2 * _REACH + np.log1p(np.abs(excess / noise).max())) // _STEP)
        tables = [_table(*band, steps) for band in zip(excess, noise, first, strict=True)]
        stride = max(int(min(SCATTERS) / np.sqrt(len(excess)) * 1.8 / _STEP), 1)
        count = int(_TAILS * exposure[1] / (stride * _STEP))
        offsets = stride * np.arange(-count, count + 1)
        weights = -0.5 * (offsets * _STEP / (exposure[1] or 1)) ** 2
        weights -= np.log(np.exp(weights).sum())
        self.known = np.log(self._gain) - first, np.array(tables), offsets, weights

    def given_excess(self, flux: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For `flux[point, band]`: ln p(excess), and the counts' [point, band, mean | variance]."""
        return integrated(flux, *self.known)

    def draw(self, flux: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """[band]: pulsed counts from their prior."""
        shared, *own = rng.standard_normal(len(flux) + 1)
        scatter = rng.choice(self._scatters, len(flux))
        return flux * self._gain * np.exp(self._exposure * shared + scatter * np.array(own))


def _table(excess: float, noise: float, first: float, steps: np.ndarray) -> np.ndarray:
    """[ln of the median counts, 3]: ln p(excess), and the mean and variance of the counts."""
    near = excess + noise * np.linspace(-7, 7, 57)
    wide = np.arange(-8, np.log(max(excess / noise, 0) + 7) + 2, min(SCATTERS) / 2) + np.log(noise)
    edges = np.unique(np.r_[wide, np.log(near[near > 1e-3 * noise])])
    counts, median = np.exp((edges[1:] + edges[:-1]) / 2), first + steps[:, None]
    # The widest part is taken out of the sum, which then cannot underflow.
    squares, widest = -0.5 * (np.log(counts) - median) ** 2, max(SCATTERS) ** -2
    parts = np.mean([np.exp(np.maximum(squares * (s**-2 - widest), -50)) / s for s in SCATTERS], 0)
    terms = squares * widest + np.log(parts * np.diff(edges) / np.sqrt(2 * np.pi))
    # Below the first edge, the counts are as good as none.
    below = np.log(np.mean([ndtr((edges[0] - median) / s) for s in SCATTERS], 0) + 1e-300)
    faint = np.exp(np.minimum(median + 0.5, edges[0] - 0.5))
    terms = np.c_[
        below - 0.5 * (excess / noise) ** 2, terms - 0.5 * (counts - excess) ** 2 / noise**2
    ]
    values, top = np.c_[faint, np.broadcast_to(counts, (len(steps), len(counts)))], terms.max(1)
    weights = np.exp(np.maximum(terms - top[:, None], -200))
    total = weights.sum(1)
    mean = np.sum(weights * values, 1) / total
    variance = np.sum(weights * (values - mean[:, None]) ** 2, 1) / total
    return np.c_[top + np.log(total / (noise * np.sqrt(2 * np.pi))), mean, variance]


@njit(cache=True)  # no fastmath, or its last bits would hang on which kernel loaded it first
def integrated(
    flux: np.ndarray,
    origin: np.ndarray,
    tables: np.ndarray,
    offsets: np.ndarray,
    log_weights: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    (points, bands), last = flux.shape, tables.shape[1] - 2
    log_density, moments = np.empty(points), np.zeros((points, bands, 2))
    rows, parts = np.empty((bands, len(offsets)), np.int64), np.empty(bands)
    for point in range(points):
        terms = log_weights.copy()
        for b in range(bands):
            place = (np.log(flux[point, b] + 1e-300) + origin[b]) / _STEP
            parts[b] = place - np.floor(place)
            for n in range(len(offsets)):
                row = rows[b, n] = min(max(int(np.floor(place)) + offsets[n], 0), last)
                terms[n] += tables[b, row, 0] * (1 - parts[b]) + tables[b, row + 1, 0] * parts[b]
        top, total = terms.max(), 0.0
        for n in range(len(offsets)):
            if terms[n] < top - 18:
                continue
            weight = np.exp(terms[n] - top)
            total += weight
            for b in range(bands):
                row, part = rows[b, n], parts[b]
                mean = tables[b, row, 1] * (1 - part) + tables[b, row + 1, 1] * part
                variance = tables[b, row, 2] * (1 - part) + tables[b, row + 1, 2] * part
                moments[point, b, 0] += weight * mean
                moments[point, b, 1] += weight * (variance + mean * mean)
        log_density[point] = top + np.log(total)
        for b in range(bands):
            mean = moments[point, b, 0] = moments[point, b, 0] / total
            moments[point, b, 1] = max(moments[point, b, 1] / total - mean * mean, 0.0)
    return log_density, moments
