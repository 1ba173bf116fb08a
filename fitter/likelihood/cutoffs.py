"""Published cutoff power laws by phase, compared with the same fits to the model's photons."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numba import njit
from scipy.linalg import block_diag

from fitter.base.notes import Notes
from fitter.likelihood.cells import SHIFTS
from fitter.likelihood.dataset import Channels, Columns, Values
from fitter.likelihood.light_curves import cell_means, in_stretches
from fitter.likelihood.measured import Band, Measured, Misfit
from fitter.likelihood.model_error import (
    CORRELATION_LENGTH,
    dispersion,
    quasi_likelihood,
    whole_flux_error,
)
from fitter.likelihood.profiles import misplaced_fraction
from forward_model.base.pulsar import ERG_PER_GEV
from forward_model.emission import radiation
from forward_model.observables.prediction import Prediction

_DARK = 1e-3  # of the model's mean spectrum, which joins each window's so that a dark one has one
_SAMPLES = 10  # in a window, over which the model error is averaged
_GRADED = np.array([1.7, 5.5, 17, 55])  # times the lowest energy
INDICES, CUTOFFS, SHARPNESSES = (-3.0, 8.0), (1e-2, 1e4), (0.2, 3.0)
"""The fit's bounds; the cutoff's are in units of the band's lowest energy."""
_NODES = 20
_GOLDEN, _SECTIONS = (5**0.5 - 1) / 2, 18


@dataclass(kw_only=True, eq=False)
class CutoffPowerLaws(Measured):
    """Fits of dN/dE = K E^-index exp(-(E / cutoff)^sharpness), in `windows[window, 2]`.

    `values` and their errors are [quantity, window]: the photon flux from `e_min` to `e_max` in
    1/cm2/s, the index, the cutoff and, if it was free, the sharpness. `correlation` is of index and
    cutoff.

    The fluxes are compared as a light curve's cells are, by their roots, and their mean as a flux
    point is. The index and the other two's logarithms share a model error of their own.
    """

    kind, errors = "cutoff_power_laws", ("profile_error", "flux_error", "spectral_error")
    option_keys = {"acceptance", "correlation_length", "flux_convention", "table"}

    e_min: float
    e_max: float
    windows: np.ndarray
    values: np.ndarray
    errn: np.ndarray
    errp: np.ndarray
    sharpness: np.ndarray
    correlation: np.ndarray
    flux_convention: str | None = None

    def __post_init__(self) -> None:
        self.observed, self._widths = self.values, np.diff(self.windows)[:, 0]
        self._profile_error, self._flux_error, self._spectral_error = map(
            self.parameter, self.errors
        )
        self._edges, places = np.unique(self.windows.round(9), return_inverse=True)
        self._cells = places.reshape(-1, 2)[:, 0]
        self._fit = CutoffFit(self.band, self.acceptance)
        self.laws = np.vstack([self.values[:3], self.sharpness])
        self._response = radiation.response(self._fit.energy)
        self.channels = Channels(self._response, resolved=True)
        self.norm_information = len(self._widths)
        self.shift_information = float(np.linalg.norm(self.values[0] / self.errp[0]))
        self._values = _linear(self.values)
        self._down = self._values - _linear(_lower_ends(self.values, self.errn))
        self._up = _linear(self.values + self.errp) - self._values
        self._weights = 4 / (self._down[0] + self._up[0]) ** 2
        self._mean_flux = np.average(self.values[0], weights=self._widths)
        self._set_model_error(self.options.correlation_length or CORRELATION_LENGTH)

    @classmethod
    def prepared(cls, found: list[Self], notes: Notes) -> list[Self]:
        """In the order of rising phase, with the flux while in each window."""
        (table,) = found
        factor = np.ones_like(table.values)
        if table.is_averaged(table.flux_convention, notes):
            factor[0] /= np.diff(table.windows)[:, 0]
        windows = table.windows - np.floor(table.windows[:, :1] + 1e-9)
        order = np.argsort(windows[:, 0])
        own = {key: (getattr(table, key) * factor)[:, order] for key in ("values", "errn", "errp")}
        own |= {key: getattr(table, key)[order] for key in ("sharpness", "correlation")}
        table = replace(table, windows=windows[order] + table.options.phase_offset, **own)
        return super().prepared([table], notes)

    @property
    def band(self) -> Band:
        return float(self.e_min), float(self.e_max)

    @property
    def shown(self) -> dict[str, Any]:
        own: dict[str, Any] = {"energy_range_gev": self.band, "phase_edges": self.windows}
        names = "flux", "index", "cutoff_gev", "sharpness"
        for name, *columns in zip(names, self.values, self.errn, self.errp, strict=False):
            own |= dict(zip((name, f"{name}_errn", f"{name}_errp"), columns, strict=True))
        return own | {"sharpness": self.sharpness, "correlation": self.correlation}

    @property
    def identity(self) -> tuple[Any, ...]:
        numbers = self.windows, self.laws, self.errn, self.errp, self.correlation
        return *numbers, self.band, self._fit.accepted, self.options.correlation_length or 0

    def _set_model_error(self, length: float) -> None:
        """Its covariance C in units of the noise gives each window's share of tr C and of M."""
        count, within = len(self.windows), (np.arange(_SAMPLES) + 0.5) / _SAMPLES
        phases = (self.windows[:, :1] + np.outer(self._widths, within)).ravel()
        kernel = np.exp(-np.abs((phases[:, None] - phases + 0.5) % 1 - 0.5) / length)
        kernel = kernel.reshape(count, _SAMPLES, count, _SAMPLES).mean((1, 3))
        self._kernel_root = np.linalg.cholesky(kernel + 1e-9 * np.eye(count))
        pulse = np.sqrt(self._weights) * self._values[0]
        without_mean = np.eye(count) - np.outer(pulse, pulse) / (pulse @ pulse)
        of_flux = without_mean * np.sqrt(self._weights * self._mean_flux) / 2
        steps = np.eye(self._values[1:].size).reshape(-1, *self._values[1:].shape)
        of_shape = self._whitened(2 * steps / (self._down + self._up)[1:]).reshape(len(steps), -1).T
        self._blocks = []
        for whitening, noise in ((of_flux, np.diag(without_mean)), (of_shape, len(steps) / count)):
            covariance = whitening @ block_diag(*[kernel] * (len(whitening) // count)) @ whitening.T
            variance = np.diag(covariance).reshape(-1, count).sum(0)
            freedom = variance * variance.sum() / (np.sum(covariance**2) + 1e-30)
            self._blocks.append((noise, freedom, variance.sum() ** 0.5))

    def _whitened(self, z: np.ndarray) -> np.ndarray:
        """`z[point, index | cutoff ..., window]`, less what the index tells of the cutoff."""
        z[:, 1] = (z[:, 1] - self.correlation * z[:, 0]) / np.sqrt(1 - self.correlation**2)
        return z

    def _in_windows(self, prediction: Prediction, values: Values) -> np.ndarray:
        """dN/dE [1, node, window]"""
        return self.folded(prediction, self._response, self._edges, values)[None, :, self._cells]

    def _fitted(self, spectra: np.ndarray) -> np.ndarray:
        floor = _DARK * (spectra @ self._widths / self._widths.sum())[..., None]
        floor[:, 0] += 1e-100
        lit = np.ascontiguousarray(spectra + floor)
        return self._fit(lit, self.laws[1:], len(self.observed) == 4)

    def expected(self, prediction: Prediction, values: Values) -> np.ndarray:
        """[flux | index | cutoff | sharpness, window]; but for the flux, NaN where it is dark."""
        laws = self._fitted(self._in_windows(prediction, values))[0]
        laws[1:, laws[0] < 2 * _DARK * np.average(laws[0], weights=self._widths)] = np.nan
        return laws

    def _compared(self, spectra: np.ndarray) -> np.ndarray:
        """As `observed`, for each point."""
        return self._fitted(spectra)[:, : len(self.observed)]

    def _by_window(self, spectra: np.ndarray, values: Values | Columns) -> np.ndarray:
        """[point, window]: the terms of ln L."""
        model, roots = _linear(self._compared(spectra)), self._values[0]
        scale = model[:, 0] @ (self._weights * roots) / (model[:, 0] ** 2 @ self._weights)
        model[:, 0] *= scale[:, None]
        z = (model - self._values) / np.where(model > self._values, self._up, self._down)
        squares = z[:, 0] ** 2, np.sum(self._whitened(z[:, 1:]) ** 2, 1)
        errors = values[self._profile_error], values[self._spectral_error]
        variance = whole_flux_error(values[self._flux_error], errors[0]) ** 2
        variance += 4 / (self._weights @ roots**2)
        of_mean = -0.5 * ((2 * np.log(scale)) ** 2 / variance + np.log(variance))
        terms = np.outer(of_mean, self._widths / self._widths.sum())
        for chi2, error, (noise, freedom, size) in zip(squares, errors, self._blocks, strict=True):
            spread = dispersion(np.reshape(error, (-1, 1)), size, freedom.sum() + 1e-30)
            terms += quasi_likelihood(chi2, noise, freedom, spread)
        return terms

    def pointwise(self, prediction: Prediction, values: Values) -> np.ndarray:
        return in_stretches(self._by_window(self._in_windows(prediction, values), values)[0])

    def log_likelihoods(self, seen: np.ndarray, values: Columns) -> np.ndarray:
        spectra = cell_means(seen, values["norm"], values["phase_shift"], self._edges)
        return self._by_window(spectra[..., self._cells], values).sum(1)

    def replicate(
        self, prediction: Prediction, values: Values, rng: np.random.Generator
    ) -> np.ndarray:
        mean = _linear(self._compared(self._in_windows(prediction, values))[0])
        error, noise = rng.standard_normal((2, *mean.shape))
        error = error @ self._kernel_root.T
        error[0] *= values[self._profile_error] * self._mean_flux**0.5 / 2
        error[1:] *= values[self._spectral_error]
        mean[0] *= np.exp(values[self._flux_error] * rng.standard_normal() / 2)
        noise[2] = self.correlation * noise[1] + np.sqrt(1 - self.correlation**2) * noise[2]
        drawn = mean + error + noise * np.where(noise > 0, self._down, self._up)
        return np.vstack([np.maximum(drawn[0], 0) ** 2, drawn[1], np.exp(drawn[2:])])

    def likely_norms(self, seen: np.ndarray, values: Columns) -> tuple[np.ndarray, np.ndarray]:
        """Phases without a window could hold any flux."""
        error = whole_flux_error(values[self._flux_error], 1.5 * values[self._profile_error])
        flux = seen.mean(2) @ self._fit.widths + 1e-100
        return np.log(self._mean_flux / flux), np.hypot(error, 1.05 - self._widths.sum())

    def spectral_misfit(self, seen: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Of the mean spectrum's logarithms, at the nodes that hold its photons."""
        mean = self._fit.spectra(self.laws) @ self._widths / self._widths.sum()
        used = mean * self._fit.energy > 3e-3 * np.max(mean * self._fit.energy)
        ratio = np.log((seen[:, used] / mean[used].astype(np.float32)).clip(1e-30, 1e30))
        level = ratio.mean(1)
        return np.log1p(np.square(ratio - level[:, None])).mean(1) / 0.1**2, -level

    def likely_shifts(self, seen: np.ndarray, values: Columns) -> np.ndarray:
        """From the fluxes alone, with heavy tails."""
        roots, phases = np.sqrt(self._fit.widths @ seen + 1e-100), seen.shape[2]
        roots = roots[:, (np.arange(SHIFTS) * phases + phases // 2) // SHIFTS]
        places = (np.arange(SHIFTS) + 0.5) / SHIFTS
        inside = (places - self.windows[:, :1]) % 1 < self._widths[:, None]
        data, mask = self._values[0] @ inside, inside.any(0)

        def overlap(first: np.ndarray, second: np.ndarray) -> np.ndarray:
            return np.fft.irfft(np.fft.rfft(first) * np.fft.rfft(second).conj(), SHIFTS)

        squares = np.abs(overlap(mask, roots**2)) + 1e-9 * np.sum(roots**2, 1, keepdims=True)
        left = np.abs(1 - overlap(data, roots) ** 2 / (squares * (data @ data + 1e-300))) + 3e-3
        density = (left.min(1, keepdims=True) / left) ** (1 + self._blocks[0][1].sum() / 3)
        return 0.98 * density / density.mean(1, keepdims=True) + 0.02

    def mean_spectrum(self, laws: np.ndarray, energy: np.ndarray) -> np.ndarray:
        """E^2 dN/dE in erg/cm2/s, over all the windows."""
        mean = np.nan_to_num(self._fit.spectra(laws, energy)) @ self._widths / self._widths.sum()
        return ERG_PER_GEV * energy**2 * mean + 1e-100

    def misfit(self, prediction: Prediction, values: Values) -> Misfit:
        laws, energy = self.expected(prediction, values), _GRADED * self.band[0]
        photons, noise = self.observed[0] * self._widths, (self.errn + self.errp)[0] / 2
        misplaced = float(misplaced_fraction(laws[0] * self._widths + 1e-100, photons))
        of_noise = noise @ self._widths / (2 * np.pi) ** 0.5 / photons.sum()
        band = misplaced, of_noise, 4 * self.shift_information**2
        model, data = (
            self.mean_spectrum(x, energy[energy < self.band[1]]) for x in (laws, self.laws)
        )
        dex, lit = np.log10(model / data), np.isfinite(laws[1])
        off = {
            "index_rms": laws[1] - self.observed[1],
            "cutoff_rms_dex": np.log10(laws[2] / self.observed[2]),
        }
        details = {"misplaced_by_band": [misplaced], "dex_by_point": dex.tolist()}
        details |= {k: [float(np.mean(x[lit] ** 2) ** 0.5)] for k, x in off.items() if lit.any()}
        error = 1 / (self.shift_information * np.log(10))
        return Misfit(details, [band] * (len(photons) > 1), [(offset, error) for offset in dex])

    def detections(self) -> tuple[np.ndarray, np.ndarray]:
        """Up to where the hardest window's cutoff has taken a factor e^3."""
        reach = np.max(self.laws[2] * 3 ** (1 / self.laws[3]))
        return self.windows.ravel(), np.array([(self.band[0], np.clip(reach, *self.band))])


def _linear(laws: np.ndarray) -> np.ndarray:
    """`laws[..., quantity, window]` as they are compared: sqrt(flux), index, and logarithms."""
    parts = np.sqrt(laws[..., :1, :]), laws[..., 1:2, :], np.log(laws[..., 2:, :])
    return np.concatenate(parts, -2)


def _lower_ends(values: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """An error may pass zero, but only the index can."""
    ends = np.maximum(values - errors, values / 10)
    ends[1] = values[1] - errors[1]
    return ends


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
