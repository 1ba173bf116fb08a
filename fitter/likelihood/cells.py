"""The likelihood of counts [band, cell]: that of each band's total, times that of its shape.

Shapes are compared by Freeman and Tukey's (1950) residuals, sqrt(n) + sqrt(n + 1) - sqrt(4 mu + 1).
Square roots give the noise one size in every cell, and keep the peaks from outweighing the rest.
Weighted counts are first shifted and scaled to the Poisson counts that have their noise.
"""

from pathlib import Path

import numpy as np
from numba import njit
from scipy.ndimage import uniform_filter1d

from fitter.likelihood.amplitudes import Amplitudes, integrated
from fitter.likelihood.dataset import Expansion
from fitter.likelihood.model_error import dispersion, quasi_likelihood
from forward_model.base import lanes
from forward_model.base.jit import kernel_using

SHIFTS = 200
"""In a turn, at which `likely_shifts` gives a density."""
DOUBT_STATED, DOUBT_GUESSED = 0.1, 0.5
"""The background's error, as a part of itself or of the pulsed counts, whichever is less."""
_GUESS_NOISE = 15.0  # the mean square error of the faintest fifth, in variances of the total
_FILLING = 2.3  # a residual's mean square is 1 - exp(-this mu), to within 0.08
_STEPS = 3  # of Gauss and Newton, for the pulsed counts
_TAIL, _FLOOR = 4, 0.01  # of the phase shift's approximate posterior
_TOTAL, _WEIGHT, _BACKGROUND, _DOUBT, _OF_NOISE, _FREEDOM, _FIELD = range(7)
_ABREAST = 32  # shifts, whose sums stay in the processor's registers
_load, _spread = lanes.loading(_ABREAST), lanes.spreading(_ABREAST)
kernel = kernel_using(
    "base/lanes.py", *(Path(__file__).with_name(f"{n}.py") for n in ("amplitudes", "model_error"))
)
# Inlined, or the last bits would hang on whether a kernel was compiled or came from the cache.
_inlined = njit(fastmath=True, error_model="numpy", forceinline=True)


def photon_weight(counts: np.ndarray, variance: np.ndarray, widths: np.ndarray) -> np.ndarray:
    """[band]: what one more pulsed count adds to the variance. It is 1 without weights."""
    rise = counts - counts.sum(1, keepdims=True) * widths
    mean = variance.sum(1) / counts.sum(1)
    squares = np.sum(rise**2 / widths, 1)
    varies = squares > 1e-9 * variance.sum(1)
    slope = np.divide(np.sum(rise * variance / widths, 1), squares, out=mean.copy(), where=varies)
    return np.maximum(slope, mean / 100)


class Cells:
    """`counts` and their `variance` are [band, cell], between the phases `edges`.

    Each band has its `background` in a whole turn, which is `stated` or else guessed, and its
    share of the model error's degrees of `freedom`. Its `grid_error` joins the fitted one in
    quadrature.
    """

    def __init__(
        self,
        counts: np.ndarray,
        variance: np.ndarray,
        edges: np.ndarray,
        *,
        background: np.ndarray,
        stated: np.ndarray,
        exposure: tuple[float, float],
        freedom: np.ndarray,
        grid_error: np.ndarray,
    ) -> None:
        self.edges, self.widths = edges, np.diff(edges)
        self._total, noise = counts.sum(1), variance.sum(1)
        excess, guess = self._total - background, noise * _GUESS_NOISE * ~stated
        self.amplitudes = Amplitudes(excess, np.sqrt(noise + guess), noise / self._total, exposure)
        most = noise / np.maximum(excess, 1e-300)  # or the background's variance would be negative
        self.weight = np.minimum(photon_weight(counts, variance, self.widths), most)
        self.poisson_total = noise / self.weight**2
        plain = (counts - np.outer(self._total, self.widths)) / self.weight[:, None]
        plain += np.outer(self.poisson_total, self.widths)
        self._roots = np.sqrt(plain.clip(0)) + np.sqrt((plain + 1).clip(0))
        filled = -np.expm1(-_FILLING * uniform_filter1d(plain.clip(0), 5, mode="wrap"))
        of_noise = filled.mean(1) * (len(self.widths) - 1)  # the total takes one
        doubt = np.where(stated, DOUBT_STATED, DOUBT_GUESSED)
        parts = self.poisson_total, self.weight, background, doubt, of_noise, freedom, grid_error
        self._bands = np.column_stack(parts)

    def _fitted(self, flux: np.ndarray, error: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return _fitted(flux, error, self._roots, self.widths, self._bands, *self.amplitudes.known)

    def log_likelihoods(self, flux: np.ndarray, error: np.ndarray) -> np.ndarray:
        """[point], for the model's `flux[point, band, cell]` and the `error[point]`."""
        return self._fitted(flux, error)[0]

    def gauss_newton(self, light: np.ndarray, error: float) -> Expansion:
        """For `light[cell, band, column]`: the flux, and then its slopes in some parameters."""
        flux = np.ascontiguousarray(light[..., 0].T[None], float)
        (score,), (found,) = self._fitted(flux, np.array([error]))
        rows, residuals, taken = _linearised(light, found, self._roots, self.widths, self._bands)
        return Expansion(score, residuals @ rows, rows.T @ rows - taken.T @ taken)

    def levels(
        self, flux: np.ndarray, error: np.ndarray, rng: np.random.Generator | None = None
    ) -> np.ndarray:
        """[pulsed counts | background, point, band] given the counts: the best, or else a draw."""
        pulsed, deviation, *_ = np.moveaxis(self._fitted(flux, error)[1], -1, 0)
        if rng:
            pulsed = np.maximum(rng.normal(pulsed, deviation), 0)
        return np.array([pulsed, self._total - pulsed])

    def by_cell(self, flux: np.ndarray, error: np.ndarray) -> np.ndarray:
        """[point, cell]: its part of the shapes' ln L, at the pulsed counts that fit the whole."""
        pulsed, _, spread, _ = np.moveaxis(self._fitted(flux, error)[1], -1, 0)[..., None]
        heights = (flux + 1e-100) / ((flux + 1e-100) @ self.widths)[..., None]
        total, weight, *_, of_noise, freedom, _ = self._bands.T[..., None]
        means = np.maximum(total + pulsed / weight * (heights - 1), 0) * self.widths
        chi2, share = (self._roots - np.sqrt(4 * means + 1)) ** 2, 1 / len(self.widths)
        return quasi_likelihood(chi2, of_noise * share, freedom * share, spread).sum(1)

    def likely_errors(self, flux: np.ndarray, error: np.ndarray, trials: np.ndarray) -> np.ndarray:
        """[point, trial]: ln L at `trials[point, trial]`, but with the amplitudes of `error`."""
        return _at_errors(self._fitted(flux, error)[1], trials, self._bands)

    def likely_shifts(
        self, profiles: np.ndarray, norm: np.ndarray, error: np.ndarray
    ) -> np.ndarray:
        """[point, SHIFTS], with a mean of 1, for the unshifted `profiles[point, band, phase]`.

        Only the sampler uses it. So it may be rough, but must not be too sure: its tails are
        heavy, and it is never narrower than its grid.
        """
        pulsed = self.amplitudes.given_excess(profiles.mean(2) * norm[:, None])[1][..., 0]
        places = np.rint(-(self.edges[:-1] + self.widths / 2) * SHIFTS).astype(int) % SHIFTS
        roots = self._roots / np.sqrt(self.widths * len(self.widths))
        return _shift_densities(
            profiles, pulsed.copy(), error, roots.astype(np.float32), places, self._bands
        )


@_inlined
def _dispersion(band: np.ndarray, pulsed: float, error: float) -> float:
    signal_to_noise = pulsed / (band[_WEIGHT] * np.sqrt(band[_TOTAL]))
    return dispersion(np.sqrt(error**2 + band[_FIELD] ** 2), signal_to_noise, band[_FREEDOM])


@kernel
def _fitted(
    flux: np.ndarray,
    error: np.ndarray,
    roots: np.ndarray,
    widths: np.ndarray,
    bands: np.ndarray,
    origin: np.ndarray,
    tables: np.ndarray,
    offsets: np.ndarray,
    log_weights: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """ln L [point], and [point, band, pulsed counts | their error | dispersion | chi2]."""
    means = np.full(flux.shape[:2], 1e-100)  # no photons count as flat
    for point, b, i in np.ndindex(flux.shape):
        means[point, b] += flux[point, b, i] * widths[i]
    scores, moments = integrated(means, origin, tables, offsets, log_weights)
    found, contrast = np.empty((*means.shape, 4)), np.empty(len(widths))
    for point, b in np.ndindex(means.shape):
        band, (pulsed, variance), per_mean = bands[b], moments[point, b], 1 / means[point, b]
        for i in range(len(widths)):
            contrast[i] = ((flux[point, b, i] + 1e-100) * per_mean - 1) * widths[i]
        variance += (band[_DOUBT] * min(band[_BACKGROUND], pulsed)) ** 2 + 1e-100
        spread = _dispersion(band, pulsed, error[point])
        score, best, deviation, chi2 = _shape(
            roots[b], contrast, widths, band, pulsed, variance, spread
        )
        scores[point] += score
        for k, value in enumerate((best, deviation, spread, chi2)):  # a slice compiles slowly
            found[point, b, k] = value
    return scores, found


@_inlined
def _shape(
    roots: np.ndarray,
    contrast: np.ndarray,
    widths: np.ndarray,
    band: np.ndarray,
    pulsed: float,
    variance: float,
    spread: float,
) -> tuple[float, float, float, float]:
    """One band's ln L, with its pulsed counts integrated out by Laplace's method.

    They are normal about `pulsed`, and trade with the background. Also their best value and
    error, and chi2.
    """
    best, total, weight, chi2, precision = pulsed, band[_TOTAL], band[_WEIGHT], 0.0, 1.0
    for _ in range(_STEPS):
        chi2 = slope = bend = 0.0
        for i in range(len(roots)):
            model = np.sqrt(4 * max(total * widths[i] + best / weight * contrast[i], 0.0) + 1)
            residual, change = roots[i] - model, 2 / weight * contrast[i] / model
            chi2, slope, bend = chi2 + residual**2, slope + residual * change, bend + change**2
        precision = bend / spread + 1 / variance
        step = (slope / spread - (best - pulsed) / variance) / precision
        step = min(max(best + step, 0.0), max(total * weight, pulsed)) - best
        best, chi2 = best + step, chi2 - step * (2 * slope - step * bend)
    score = quasi_likelihood(chi2, band[_OF_NOISE], band[_FREEDOM], spread)
    prior = (best - pulsed) ** 2 / variance + np.log(variance * precision)
    return score - prior / 2, best, precision**-0.5, chi2


@kernel
def _linearised(
    light: np.ndarray, found: np.ndarray, roots: np.ndarray, widths: np.ndarray, bands: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The model's slopes and the residuals, in standard deviations.

    Also [band, column]: the part of the slopes that a band's pulsed counts take up.
    """
    cells, _, columns = light.shape
    rows, residuals = np.empty((roots.size, columns)), np.empty(roots.size)
    taken = np.zeros((len(bands), columns))
    for b, band in enumerate(bands):
        (pulsed, deviation, spread, _), mean = found[b], np.zeros(columns)
        for i in range(cells):
            for k in range(columns):
                mean[k] += light[i, b, k] * widths[i]
        per_mean, per_error = 1 / (mean[0] + 1e-100), spread**-0.5
        for i in range(cells):
            height, row = (light[i, b, 0] + 1e-100) * per_mean, rows[b * cells + i]
            counts = (band[_TOTAL] + pulsed / band[_WEIGHT] * (height - 1)) * widths[i]
            model = np.sqrt(4 * max(counts, 0.0) + 1)
            residuals[b * cells + i] = (roots[b, i] - model) * per_error
            slope = 2 * widths[i] / (band[_WEIGHT] * model) * per_error
            of_shape, of_pulsed = slope * pulsed * per_mean, slope * (height - 1) * deviation
            for k in range(columns):
                row[k] = of_shape * (light[i, b, k] - height * mean[k])
                taken[b, k] += of_pulsed * row[k]
    return rows, residuals, taken


@kernel
def _at_errors(found: np.ndarray, trials: np.ndarray, bands: np.ndarray) -> np.ndarray:
    out = np.zeros(trials.shape)
    for point, b in np.ndindex(found.shape[:2]):
        band, (pulsed, _, _, chi2) = bands[b], found[point, b]
        for i in range(trials.shape[1]):
            spread = _dispersion(band, pulsed, trials[point, i])
            out[point, i] += quasi_likelihood(chi2, band[_OF_NOISE], band[_FREEDOM], spread)
    return out


@kernel
def _shift_densities(
    profiles: np.ndarray,
    pulsed: np.ndarray,
    error: np.ndarray,
    roots: np.ndarray,
    places: np.ndarray,
    bands: np.ndarray,
) -> np.ndarray:
    """`places[cell]` is minus its centre, in steps of a shift."""
    out, sums = np.empty((len(profiles), SHIFTS)), np.empty(profiles.shape[2] + 1)
    model = np.zeros(2 * SHIFTS + _ABREAST, np.float32)
    padded = np.empty(SHIFTS + _ABREAST, np.float32)
    ends = (np.array([[-0.5], [0.5]]) / len(places) - np.arange(SHIFTS) / SHIFTS) % 1
    ends = np.minimum(ends, 1 - 1e-12) * profiles.shape[2]
    misfit, at_ends = padded[:SHIFTS], ends.astype(np.uint32)
    beyond, wraps = ends - at_ends, (ends[1] < ends[0]) - 1 / len(places)
    for point in range(len(profiles)):
        padded[:], of_noise, least = 0, 0.0, 0.0
        for b, band in enumerate(bands):
            levels = band[_TOTAL] / len(places), pulsed[point, b] / band[_WEIGHT]
            _roots_backwards(profiles[point, b], at_ends, beyond, wraps, *levels, sums, model)
            spread = _dispersion(band, pulsed[point, b], error[point])
            _add_squares(roots[b], model, places, np.float32(1 / spread), padded)
            of_noise += (band[_OF_NOISE] - band[_FREEDOM]) / spread
            least += band[_FREEDOM] / spread
        at = misfit.argmin()
        bend = misfit[at - 1] + misfit[(at + 1) % SHIFTS] - 2 * misfit[at]
        width = max(max(least, misfit[at] - of_noise) / bands[:, _FREEDOM].sum(), bend / 3)
        _heavy_tailed(misfit, misfit[at], 2 * width, out[point])
    return out


@_inlined
def _roots_backwards(
    profile: np.ndarray,
    ends: np.ndarray,
    beyond: np.ndarray,
    wraps: np.ndarray,
    flat: float,
    pulsed: float,
    sums: np.ndarray,
    out: np.ndarray,
) -> None:
    """sqrt(4 mu + 1) in a cell at ever earlier phases, for two turns.

    It reaches from and to `beyond` the profile's places `ends`. `wraps` is minus its width, and
    1 more where it passes phase 0.
    """
    total = sums[0] = 0.0
    for i in range(len(profile)):
        total = sums[i + 1] = total + profile[i]
    scale, pulsed = (pulsed / total, pulsed) if total > 1e-100 else (0.0, 0.0)
    for j in range(SHIFTS):
        low, high = ends[0, j], ends[1, j]
        part = sums[high] + beyond[1, j] * profile[high] - sums[low] - beyond[0, j] * profile[low]
        out[j] = flat + scale * part + pulsed * wraps[j]
    for j in range(SHIFTS):
        out[j] = out[SHIFTS + j] = np.sqrt(
            np.float32(4) * max(out[j], np.float32(0)) + np.float32(1)
        )


@_inlined
def _add_squares(
    roots: np.ndarray, model: np.ndarray, places: np.ndarray, weight: float, out: np.ndarray
) -> None:
    for j in range(0, SHIFTS, _ABREAST):
        total = _spread(0)
        for i in range(len(roots)):
            residual = roots[i] - _load(model, places[i] + j)
            total = total + residual * residual
        lanes.store(out, j, _load(out, j) + weight * total)


@_inlined
def _heavy_tailed(misfit: np.ndarray, least: float, scale: float, density: np.ndarray) -> None:
    total = 0.0
    for i in range(SHIFTS):
        density[i] = 1 / (1 + (misfit[i] - least) / (scale * _TAIL)) ** _TAIL
        total += density[i]
    for i in range(SHIFTS):
        density[i] = density[i] * ((1 - _FLOOR) * SHIFTS / total) + _FLOOR
