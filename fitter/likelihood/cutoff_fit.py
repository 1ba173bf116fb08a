"""The cutoff power law that a Poisson fit would find in a spectrum's photons."""

import math
from collections.abc import Sequence

import numpy as np
from numba import njit

from fitter.data.cutoff_tables import SHARPNESSES

INDICES, CUTOFFS = (-3.0, 8.0), (1e-2, 1e4)
"""The fit's bounds; the cutoff's are in units of the band's lowest energy."""
_NODES = 20
_GOLDEN, _SECTIONS = (5**0.5 - 1) / 2, 18


class CutoffFit:
    """Spectra are given as dN/dE at `energy`, the nodes of a quadrature over the `band`."""

    def __init__(
        self, band: tuple[float, float], acceptance: Sequence[tuple[float, float]] | None
    ) -> None:
        nodes, weights = np.polynomial.legendre.leggauss(_NODES)
        self._low, half = band[0], math.log(band[1] / band[0]) / 2
        self._lever = half * (1 + nodes)
        self.energy = band[0] * np.exp(self._lever)
        self.widths = half * weights * self.energy
        at, area = np.transpose(acceptance or [(1, 1)])
        self.accepted = self.widths * np.interp(np.log(self.energy), np.log(at), area)

    def __call__(self, spectra: np.ndarray, starts: np.ndarray, free: bool) -> np.ndarray:
        """[point, flux | index | cutoff | sharpness, window] for `spectra[point, node, window]`.

        `starts[index | cutoff | sharpness, window]` has the sharpness, unless that is `free`.
        """
        starts = starts / [[1], [self._low], [1]]
        found = _fits(spectra, self._lever, self.widths, self.accepted, starts, free)
        found[:, 2] *= self._low
        return found

    def spectra(self, laws: np.ndarray, energy: np.ndarray | None = None) -> np.ndarray:
        """dN/dE [energy, window] of `laws[flux | index | cutoff | sharpness, window]`."""
        flux, index, cutoff, sharpness = laws

        def shape(at: np.ndarray) -> np.ndarray:
            fall = (at[:, None] / cutoff) ** sharpness - (self._low / cutoff) ** sharpness
            return (at[:, None] / self._low) ** -index * np.exp(-fall)

        own = shape(self.energy)
        return flux / (self.widths @ own) * (own if energy is None else shape(energy))


@njit(cache=True, error_model="numpy")
def _newton(
    counts: np.ndarray, lever: np.ndarray, accepted: np.ndarray, law: np.ndarray, work: np.ndarray
) -> float:
    """Climb `law[index, cutoff]` at the sharpness `law[2]`, and return the mean ln L of `counts`.

    ln L is concave in the index and in cutoff^-sharpness. `work[1]` ends as the law's shape.
    """
    power, shape, size = work[0], work[1], len(lever)
    mean_x = mean_y = 0.0
    for k in range(size):
        power[k] = math.exp(law[2] * lever[k]) - 1
        mean_x, mean_y = mean_x + counts[k] * lever[k], mean_y + counts[k] * power[k]
    least, most = CUTOFFS[1] ** -law[2], CUTOFFS[0] ** -law[2]
    index, rate, best = law[0], min(max(law[1] ** -law[2], least), most), -np.inf
    from_index, from_rate = index, rate
    for _ in range(60):
        total = x = y = xx = xy = yy = 0.0
        for k in range(size):
            shape[k] = math.exp(-index * lever[k] - rate * power[k])
            w = accepted[k] * shape[k]
            total, x, y = total + w, x + w * lever[k], y + w * power[k]
            xx, xy, yy = (
                xx + w * lever[k] ** 2,
                xy + w * lever[k] * power[k],
                yy + w * power[k] ** 2,
            )
        level = -index * mean_x - rate * mean_y - math.log(total)
        if level < best - 1e-13:
            index, rate = (index + from_index) / 2, (rate + from_rate) / 2
            continue
        best, from_index, from_rate, x, y = level, index, rate, x / total, y / total
        xx, xy, yy = xx / total - x * x + 1e-12, xy / total - x * y, yy / total - y * y + 1e-12
        pull_x, pull_y = x - mean_x, y - mean_y
        step = (xx * pull_y - xy * pull_x) / (xx * yy - xy * xy)
        step = min(max(rate + step, least, rate / 10), most, rate * 100) - rate
        move = min(max(index + (pull_x - xy * step) / xx, INDICES[0]), INDICES[1]) - index
        if not move * pull_x + step * pull_y > 1e-11:
            break
        index, rate = index + move, rate + step
    law[0], law[1] = from_index, from_rate ** (-1 / law[2])
    return best


@njit(cache=True, error_model="numpy")
def _best_sharpness(
    counts: np.ndarray, lever: np.ndarray, accepted: np.ndarray, start: np.ndarray, work: np.ndarray
) -> float:
    """By golden sections of its logarithm."""
    low, high = math.log(SHARPNESSES[0]), math.log(SHARPNESSES[1])
    kept, law = low + _GOLDEN * (high - low), start.copy()
    law[2] = math.exp(kept)
    height = _newton(counts, lever, accepted, law, work)
    for _ in range(_SECTIONS):
        trial = low + high - kept
        law[0], law[1], law[2] = start[0], start[1], math.exp(trial)
        level = _newton(counts, lever, accepted, law, work)
        if level > height:
            kept, trial, height = trial, kept, level
        low, high = (low, trial) if trial > kept else (trial, high)
    return math.exp(kept)


@njit(cache=True, error_model="numpy")
def _fits(
    spectra: np.ndarray,
    lever: np.ndarray,
    widths: np.ndarray,
    accepted: np.ndarray,
    starts: np.ndarray,
    free: bool,
) -> np.ndarray:
    points, size, windows = spectra.shape
    out, counts, work = np.empty((points, 4, windows)), np.empty(size), np.empty((2, size))
    law = np.empty(3)
    for point in range(points):
        for window in range(windows):
            total = 1e-300
            for k in range(size):
                counts[k] = spectra[point, k, window] * accepted[k]
                total += counts[k]
            counts /= total
            law[:] = starts[:, window]
            if free:
                law[2] = _best_sharpness(counts, lever, accepted, law, work)
            _newton(counts, lever, accepted, law, work)
            flux = seen = 0.0
            for k in range(size):
                flux, seen = flux + widths[k] * work[1, k], seen + accepted[k] * work[1, k]
            out[point, 0, window], out[point, 1:, window] = total * flux / seen, law
    return out
