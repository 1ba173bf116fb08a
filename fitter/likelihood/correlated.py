"""The density of counts [band, cell], with every term but the model error's size integrated out.

    counts = pulsed x shares + background x widths + model error + noise

The model error is a part of the pulsed counts, alike at every phase: were it greater at the model's
peaks, a fit would gain by making those too high. It moves counts within a band, and adds none. So
the density is that of the bands' totals (`amplitudes`), times the normal one of the rest given
those (`kalman`), which is averaged over the error's correlations (`kernels`).
"""

from pathlib import Path

import numpy as np
from numba import njit

from fitter.likelihood.amplitudes import Amplitudes, integrated
from fitter.likelihood.kernels import Kernels
from forward_model.base.lanes import kernel_using

DOUBT_STATED, DOUBT_GUESSED = 0.25, 0.5
"""The background's error, as a part of itself or of the pulsed counts, whichever is less."""
_GUESS_NOISE = 15.0  # the mean square error of the faintest fifth, in variances of the total
_FREE = 30.0  # standard deviations of a total that stand for a flat prior


class Cells:
    """`counts` and their `variance` are [band, cell]. `background` is a band's whole turn's."""

    def __init__(
        self,
        counts: np.ndarray,
        variance: np.ndarray,
        widths: np.ndarray,
        background: np.ndarray,
        stated: np.ndarray,
        exposure: tuple[float, float],
        kernels: Kernels,
    ) -> None:
        self.widths, self.kernels, noise = widths, kernels, variance.sum(1)
        guess = noise * _GUESS_NOISE * ~stated
        self._levels = np.c_[background, np.where(stated, DOUBT_STATED, DOUBT_GUESSED)]
        self._data = counts, variance, widths, self._levels
        # A weighted photon of the pulsar adds the mean weight, sum(w^2) / sum(w), not 1.
        excess, gain = counts.sum(1) - background, noise / counts.sum(1)
        self.amplitudes = Amplitudes(excess, np.sqrt(noise + guess), gain, exposure)

    def _terms(self, flux: np.ndarray, error: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The cells for `kalman.misfits`, and the rest of the log density."""
        return _terms(flux, error, *self._data, *self.amplitudes.known)

    def log_likelihoods(self, flux: np.ndarray, error: np.ndarray) -> np.ndarray:
        """[point], for the model's `flux[point, band, cell]` and the `error[point]`."""
        cells, rest = self._terms(flux, error)
        return rest + self.kernels.log_densities(cells)

    def leave_one_out(self, flux: np.ndarray, error: float, parts: int) -> np.ndarray:
        """ln p(one stretch of phase in every band | the others), at the amplitudes of the whole."""
        cells, count = self._terms(flux[None], np.array([error]))[0], len(self.widths)
        left_out = np.arange(count) * parts // count == np.arange(-1, parts)[:, None]
        cells = np.repeat(cells, parts + 1, 0)
        cells[left_out] = 0, 0, 0, 0, 1
        whole, *others = self.kernels.log_densities(cells)
        units = 0.5 * np.log(2 * np.pi * self._data[1] / cells[0, :, :, 4].T).sum(0)
        return whole - others - left_out[1:] @ units

    def pulsed(self, flux: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The pulsed counts and their error, given the totals and the mean `flux[point, band]`."""
        moments, (background, doubt) = self.amplitudes.given_excess(flux)[1], self._levels.T
        mean = moments[..., 0]
        return mean, np.sqrt(moments[..., 1] + (doubt * np.minimum(background, mean)) ** 2)

    def _levels_at(self, flux: np.ndarray, deviations: np.ndarray) -> np.ndarray:
        """[pulsed counts | background, band], so many standard `deviations` from their mean."""
        (mean,), (error,) = self.pulsed((flux @ self.widths)[None])
        pulsed = np.maximum(mean + deviations * error, 0)
        return np.array([pulsed, self._data[0].sum(1) - pulsed])

    def draw_levels(self, flux: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return self._levels_at(flux, rng.standard_normal(len(flux)))

    def best_levels(self, flux: np.ndarray, error: float) -> np.ndarray:
        """[pulsed counts | background, band], by least squares with the error's variance."""
        cells = self._terms(flux[None], np.array([error]))[0][0].astype(float).transpose(1, 2, 0)
        residual, columns, variance = cells[:, :1], cells[:, 1:3], cells[:, 3:4] ** 2 + cells[:, 4:]
        weighted = columns / variance
        gram = np.eye(2) + weighted @ columns.transpose(0, 2, 1)
        change = np.linalg.solve(gram, weighted @ residual.transpose(0, 2, 1))[..., 0]
        return self._levels_at(flux, change[:, 0])

    def model_error(
        self,
        flux: np.ndarray,
        pulsed: np.ndarray,
        error: float,
        rng: np.random.Generator,
        *,
        seen: bool,
    ) -> np.ndarray:
        """[band, cell]: one draw, in counts. Its kernel is like that of the counts, if `seen`."""
        given = self._terms(flux[None], np.array([error]))[0] if seen else None
        drawn = error * pulsed[:, None] * self.widths * self.kernels.draw(rng, given)
        return drawn - drawn.sum(1, keepdims=True) * self.widths


@kernel_using(Path(__file__).with_name("amplitudes.py"))
def _terms(
    flux: np.ndarray,
    error: np.ndarray,
    counts: np.ndarray,
    variance: np.ndarray,
    widths: np.ndarray,
    levels: np.ndarray,
    origin: np.ndarray,
    tables: np.ndarray,
    offsets: np.ndarray,
    log_weights: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    means = np.zeros(flux.shape[:2])
    for point, band, cell in np.ndindex(flux.shape):
        means[point, band] += flux[point, band, cell] * widths[cell]
    totals, moments = integrated(means, origin, tables, offsets, log_weights)
    cells, rest = _cells(flux, error, moments, counts, variance, widths, levels)
    for point, total in enumerate(totals):
        rest[point] += total
    return cells, rest


@njit(fastmath=True, error_model="numpy")
def _cells(
    flux: np.ndarray,
    error: np.ndarray,
    moments: np.ndarray,
    counts: np.ndarray,
    variance: np.ndarray,
    widths: np.ndarray,
    levels: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Each band is in a unit of its own, so that float32 holds it.

    The first column trades pulsed counts for background. The second is a free level, whose prior
    is divided out: that leaves the density of the counts less their total.
    """
    points, bands, count = flux.shape
    cells, rest = np.empty((points, count, bands, 5), np.float32), np.zeros(points)
    for b in range(bands):
        background, doubt = levels[b]
        noise, total = variance[b].sum(), counts[b].sum()
        for point in range(points):
            pulsed, spread = moments[point, b]
            spread = np.sqrt(spread + (doubt * min(background, pulsed)) ** 2)
            level = _FREE * np.sqrt(noise + (error[point] * pulsed) ** 2)
            per_unit = 1 / np.sqrt(noise / count + (error[point] * pulsed / count) ** 2)
            rest[point] += np.log(level * np.sqrt(2 * np.pi))
            rest[point] += count * np.log(per_unit / np.sqrt(2 * np.pi))
            mean = 0.0
            for i in range(count):
                mean += (flux[point, b, i] + 1e-100) * widths[i]  # no photons count as flat
            for i in range(count):
                height, width = (flux[point, b, i] + 1e-100) / mean, widths[i] * per_unit
                cells[point, i, b, 0] = (
                    counts[b, i] * per_unit - (total + pulsed * (height - 1)) * width
                )
                cells[point, i, b, 1] = spread * (height - 1) * width
                cells[point, i, b, 2] = level * width
                cells[point, i, b, 3] = error[point] * pulsed * width
                cells[point, i, b, 4] = variance[b, i] * per_unit**2
    return cells, rest
