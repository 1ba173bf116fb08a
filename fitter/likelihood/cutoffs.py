"""Published cutoff power laws by phase, compared with the same fits to the model's photons."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np
from scipy.linalg import block_diag

from fitter.base.style import DATA, plain
from fitter.data.records import Cutoffs
from fitter.likelihood.cutoff_fit import CutoffFit
from fitter.likelihood.light_curves import acceptance_of, cell_means, in_stretches
from fitter.likelihood.measured import Measured, Source, band_words
from fitter.likelihood.model_error import (
    CORRELATION_LENGTH,
    dispersion,
    quasi_likelihood,
    whole_flux_error,
)
from fitter.likelihood.pulse_measures import misplaced_fraction
from fitter.likelihood.views import SHIFTS, Channels, Columns, Misfit, Panel, SpectrumLayer, Values
from forward_model.base.errors import InputError
from forward_model.base.pulsar import ERG_PER_GEV
from forward_model.emission import radiation
from forward_model.observables.prediction import Prediction

_DARK = 1e-3  # of the model's mean spectrum, which joins each window's so that a dark one has one
_SAMPLES = 10  # in a window, over which the model error is averaged
_GRADED = np.array([1.7, 5.5, 17, 55])  # times the lowest energy


class CutoffPowerLaws(Measured):
    """`observed[flux | index | cutoff (| sharpness), window]`, in the order of rising phase.

    The fluxes are compared as a light curve's cells are, by their roots, and their mean as a flux
    point is. The index and the other two's logarithms share a model error of their own.
    """

    kind, record_type, suffix, spectra_by_phase = "cutoff_power_laws", Cutoffs, "_cutoffs", True
    option_keys = frozenset({"acceptance", "correlation_length", "flux_convention", "table"})

    @classmethod
    def from_records(cls, records: Sequence[Cutoffs], source: Source) -> list[Self]:
        (record,) = records
        if not source.within(*record.band):
            raise InputError(f"{source.name}: published fits cannot be cut to an energy_range.")
        if source.is_averaged(record):
            factor = np.ones_like(record.values)
            factor[0] /= np.diff(record.windows)[:, 0]
            scaled = {key: getattr(record, key) * factor for key in ("values", "errn", "errp")}
            record = replace(record, **scaled)
        return [cls(record, source)]

    @staticmethod
    def record_values(record: Cutoffs) -> dict[str, Any]:
        own = {"energy_range_gev": record.band, "phase_edges": record.windows}
        names = "flux", "index", "cutoff_gev", "sharpness"
        for name, *columns in zip(names, record.values, record.errn, record.errp, strict=False):
            own |= dict(zip((name, f"{name}_errn", f"{name}_errp"), columns, strict=True))
        return own | {"sharpness": record.sharpness, "correlation": record.correlation}

    @staticmethod
    def record_words(record: Cutoffs) -> list[str]:
        rows = [
            "  {:.4g} to {:.4g}: {:.4g} /cm2/s, index {:g}, cutoff {:g} GeV".format(*window, *law)
            for window, law in zip(record.windows, record.values.T, strict=True)
        ]
        return [f"{band_words(record.band)}, {len(rows)} windows", *rows]

    @staticmethod
    def draw_record(axis: Any, record: Cutoffs) -> str:
        errors = [record.errn[2], record.errp[2]], np.diff(record.windows)[:, 0] / 2
        axis.errorbar(record.windows.mean(1), record.values[2], *errors, "none", ecolor=DATA)
        axis.set(xlabel="phase", ylabel="cutoff [GeV]")
        return ""

    def __init__(self, table: Cutoffs, source: Source) -> None:
        terms = ["profile_error", "flux_error", "spectral_error", *source.scales(table.band[0])]
        super().__init__(source.name, source.instrument, table.simulated, terms)
        self._cover(*table.band)
        self._spectral_error, options = f"{self.instrument}_spectral_error", source.options
        windows = table.windows - np.floor(table.windows[:, :1] + 1e-9)
        order = np.argsort(windows[:, 0])
        self.windows = windows[order] + options.phase_offset
        self.observed, self.errn, self.errp = (
            part[:, order] for part in (table.values, table.errn, table.errp)
        )
        self._widths, self._correlation = np.diff(self.windows)[:, 0], table.correlation[order]
        self._edges, places = np.unique(self.windows.round(9), return_inverse=True)
        self._cells = places.reshape(-1, 2)[:, 0]
        self._fit = CutoffFit(table.band, acceptance_of(self.instrument, options))
        self._laws = np.vstack([self.observed[:3], table.sharpness[order]])
        self._spectra = self._fit.spectra(self._laws)
        self._response = radiation.response(self._fit.energy)
        self.channels = Channels(self._response, resolved=True)
        self.norm_information = len(self._widths)
        self.shift_information = float(np.linalg.norm(self.observed[0] / self.errp[0]))

        self._values = _linear(self.observed)
        self._down = self._values - _linear(_lower_ends(self.observed, self.errn))
        self._up = _linear(self.observed + self.errp) - self._values
        self._weights = 4 / (self._down[0] + self._up[0]) ** 2
        self._mean_flux = np.average(self.observed[0], weights=self._widths)
        self._set_model_error(options.correlation_length or CORRELATION_LENGTH)
        self.identity = (self.windows, self._laws, self.errn, self.errp, self._correlation)
        self.identity += (table.band, self._fit.accepted, options.correlation_length or 0)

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
        z[:, 1] = (z[:, 1] - self._correlation * z[:, 0]) / np.sqrt(1 - self._correlation**2)
        return z

    def _in_windows(self, prediction: Prediction, values: Values) -> np.ndarray:
        """dN/dE [1, node, window]"""
        return self._seen(prediction, self._response, self._edges, values)[None, :, self._cells]

    def _fitted(self, spectra: np.ndarray) -> np.ndarray:
        floor = _DARK * (spectra @ self._widths / self._widths.sum())[..., None]
        floor[:, 0] += 1e-100
        lit = np.ascontiguousarray(spectra + floor)
        return self._fit(lit, self._laws[1:], len(self.observed) == 4)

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
        noise[2] = self._correlation * noise[1] + np.sqrt(1 - self._correlation**2) * noise[2]
        drawn = mean + error + noise * np.where(noise > 0, self._down, self._up)
        return np.vstack([np.maximum(drawn[0], 0) ** 2, drawn[1], np.exp(drawn[2:])])

    def likely_norms(self, seen: np.ndarray, values: Columns) -> tuple[np.ndarray, np.ndarray]:
        """Phases without a window could hold any flux."""
        error = whole_flux_error(values[self._flux_error], 1.5 * values[self._profile_error])
        flux = seen.mean(2) @ self._fit.widths + 1e-100
        return np.log(self._mean_flux / flux), np.hypot(error, 1.05 - self._widths.sum())

    def spectral_misfit(self, seen: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Of the mean spectrum's logarithms, at the nodes that hold its photons."""
        mean = self._spectra @ self._widths / self._widths.sum()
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

    def _mean_spectrum(self, laws: np.ndarray, energy: np.ndarray) -> np.ndarray:
        """E^2 dN/dE in erg/cm2/s, over all the windows."""
        mean = np.nan_to_num(self._fit.spectra(laws, energy)) @ self._widths / self._widths.sum()
        return ERG_PER_GEV * energy**2 * mean + 1e-100

    def graded_misfit(self, prediction: Prediction, values: Values) -> Misfit:
        laws, energy = self.expected(prediction, values), _GRADED * self.band[0]
        photons, noise = self.observed[0] * self._widths, (self.errn + self.errp)[0] / 2
        misplaced = float(misplaced_fraction(laws[0] * self._widths + 1e-100, photons))
        of_noise = noise @ self._widths / (2 * np.pi) ** 0.5 / photons.sum()
        band = misplaced, of_noise, 4 * self.shift_information**2
        model, data = (
            self._mean_spectrum(x, energy[energy < self.band[1]]) for x in (laws, self._laws)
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
        reach = np.max(self._laws[2] * 3 ** (1 / self._laws[3]))
        return self.windows.ravel(), np.array([(self.band[0], np.clip(reach, *self.band))])

    def report_panels(
        self, prediction: Prediction, values: Values, predictive: np.ndarray
    ) -> list[Panel]:
        """None: the figure of flux, index and cutoff is theirs."""
        return []

    def spectrum_layer(
        self, prediction: Prediction, values: Values, predictive: np.ndarray
    ) -> SpectrumLayer | None:
        """Only if the windows fill the turn."""
        energy = np.geomspace(self.band[0], self.detections()[1].max(), 30)
        laws = self._laws, self.expected(prediction, values)
        data, model = (self._mean_spectrum(each, energy) for each in laws)

        def draw(top: Any, strip: Any, colour: str) -> list[float]:
            top.plot(energy, data, "--", color=colour, label=plain(f"{self.name}, summed"))
            strip.plot(energy, np.log10(data / model), "--", color=colour)
            return list(data)

        whole = self._widths.sum() > 1 - 1e-6
        return SpectrumLayer(self.name, np.array([0.0, 1.0]), self.band, draw) if whole else None


def _linear(laws: np.ndarray) -> np.ndarray:
    """`laws[..., quantity, window]` as they are compared: sqrt(flux), index, and logarithms."""
    parts = np.sqrt(laws[..., :1, :]), laws[..., 1:2, :], np.log(laws[..., 2:, :])
    return np.concatenate(parts, -2)


def _lower_ends(values: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """An error may pass zero, but only the index can."""
    ends = np.maximum(values - errors, values / 10)
    ends[1] = values[1] - errors[1]
    return ends
