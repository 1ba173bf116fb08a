"""Flux points with asymmetric errors, upper limits and a log-normal model error."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numba import njit

from fitter.base.notes import Notes
from fitter.base.phases import same_window, width_of
from fitter.likelihood.dataset import Channels, Columns, Dataset, Expansion, Values
from fitter.likelihood.measured import GRADED_ABOVE, Band, Misfit, Spectrum, resolves_phase
from fitter.likelihood.model_error import FluxErrors
from forward_model.base.pulsar import ERG_PER_GEV
from forward_model.emission import radiation
from forward_model.observables.prediction import Prediction

_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(9)
_LOG_WEIGHTS = np.log(_WEIGHTS) + _NODES**2 / 2


@dataclass(kw_only=True, eq=False)
class FluxPoints(Spectrum):
    """All are expressed as E^2 dN/dE; that of an upper limit is the limit.

    Where `factor` is a number, e2dnde = `factor` * the integral of E^`moment` dN/dE over the bin,
    whose `e_max` may be infinite. Where it is NaN, e2dnde is the value at `e_ref`.
    `measured` is the best-fit value behind an upper limit, with the errors `errn` and `errp`. Where
    it is NaN, only the limit is known, and `errp` is the standard deviation behind it.
    `sqrt_ts` is the significance, where it is known to go with these errors.
    """

    kind, option_keys = "flux_points", Spectrum.option_keys | {"table"}

    e_ref: np.ndarray
    e_min: np.ndarray
    e_max: np.ndarray
    e2dnde: np.ndarray
    errn: np.ndarray
    errp: np.ndarray
    is_ul: np.ndarray
    factor: np.ndarray
    moment: Any = 0
    measured: Any = np.nan
    sqrt_ts: Any = np.nan

    def __post_init__(self) -> None:
        self.observed, self.moment = self.e2dnde, np.broadcast_to(self.moment, len(self.e_ref))
        self.measured = np.where(self.is_ul, self.measured, self.e2dnde)
        self.lower_edges = np.fmin(self.e_min, self.e_ref)
        # Within one error of zero, a flux has no logarithm to speak of.
        self.detected = ~self.is_ul & (self.e2dnde > np.minimum(self.errn, self.errp))

    def in_range(self, notes: Notes) -> Self | None:
        return self._within(self.lower_edges, np.fmax(self.e_max, self.e_ref), notes)

    def scaled(self, by: Any) -> Self:
        fluxes = "e2dnde", "errn", "errp", "measured"
        return replace(self, **{key: getattr(self, key) * by for key in fluxes})

    @property
    def band(self) -> Band:
        top = np.where(np.isinf(self.e_max), 10 * self.e_ref, self.e_max)  # for show
        return float(self.lower_edges.min()), float(np.fmax(top, self.e_ref).max())

    @property
    def shown(self) -> dict[str, Any]:
        own = {"energy_gev": self.e_ref, "e_min_gev": self.e_min, "e_max_gev": self.e_max}
        own |= {key: getattr(self, key) for key in ("e2dnde", "errn", "errp", "is_ul", "measured")}
        return own | {"is_integral": np.isfinite(self.factor)}

    @property
    def identity(self) -> tuple[Any, ...]:
        edges = np.where(np.isfinite(self.factor), [self.e_min, self.e_max], np.nan)
        usual = np.allclose(self.factor, photon_factor(*edges), atol=0, equal_nan=True)
        return self._rows(self.errn), self.e_ref, *edges, self.window, *[self.factor] * (not usual)

    @cached_property
    def rules(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """For each point, the energies and weights with which it sums dN/dE."""
        found = [(np.array([e]), np.array([ERG_PER_GEV * e**2])) for e in self.e_ref]
        for i in np.flatnonzero(np.isfinite(self.factor)):
            high = radiation.ENERGY_RANGE[1] if np.isinf(self.e_max[i]) else self.e_max[i]
            nodes, weights = radiation.band_quadrature(self.e_min[i], high)
            found[i] = nodes, self.factor[i] * weights * nodes ** self.moment[i]
        return found

    @cached_property
    def response(self) -> np.ndarray:
        return np.array([weights @ radiation.response(nodes) for nodes, weights in self.rules])

    @cached_property
    def channels(self) -> Channels | None:  # type: ignore[override]
        whole = len(self.window) == 2 and not resolves_phase(self)
        return Channels(self.response, resolved=False) if whole else None

    def _rows(self, errn: np.ndarray) -> np.ndarray:
        """[point]: each as a `Point`."""
        censored = np.isnan(self.measured)
        return np.c_[np.where(censored, self.e2dnde, self.measured), errn, self.errp, censored]

    @cached_property
    def _data(self) -> np.ndarray:
        """A few photons exclude zero flux by more than errn says."""
        firm = ~self.is_ul & (self.sqrt_ts > 0)
        by_ts = np.clip(self.e2dnde / np.where(firm, self.sqrt_ts, 1), self.errn / 2, self.errn)
        return self._rows(np.where(firm, by_ts, self.errn))

    @cached_property
    def _errors(self) -> FluxErrors:
        return FluxErrors(self.e_ref, self.numerical_error.of_grid(self.lower_edges))

    def _model_errors(self, values: Values | Columns) -> np.ndarray:
        of_profiles = values.get(self.parameter("profile_error"), 0.0)
        return self._errors(values[self.parameter("flux_error")], of_profiles)

    def expected(self, prediction: Prediction, values: Values) -> np.ndarray:
        return self.in_window(prediction, self.response, values)

    def pointwise(self, prediction: Prediction, values: Values) -> np.ndarray:
        errors = self._model_errors(values)
        return log_likelihoods(self.expected(prediction, values), self._data, errors)

    def log_likelihoods(self, seen: np.ndarray, values: Columns) -> np.ndarray:
        return _summed(seen, values["norm"], self._data, self._model_errors(values))

    def gauss_newton(self, light: np.ndarray, values: Values) -> Expansion:
        """For `light[point, column]`: the flux, and then its slopes in some parameters."""
        return Expansion(*_expanded(light, self._data, self._model_errors(values)))

    def replicate(
        self, prediction: Prediction, values: Values, rng: np.random.Generator
    ) -> np.ndarray:
        error, noise = rng.standard_normal((2, len(self.observed)))
        error *= self._model_errors(values)
        true = self.expected(prediction, values) * np.exp(error)
        return true + noise * np.where(noise > 0, self.errn, self.errp)

    def detections(self) -> tuple[np.ndarray, np.ndarray]:
        """Up to each bin's centre: a steep spectrum has no photons near its upper edge."""
        return self.window, np.c_[self.lower_edges, self.e_ref][self.detected]

    def far_below(self, other: "FluxPoints") -> np.ndarray:
        """[point]: whether a detection of `other` exceeds it twice over, by two errors of each.

        Only at like energies, or within a bin, where E^2 dN/dE is taken not to rise.
        """
        if resolves_phase(self) and not same_window(self.window, other.window):
            return np.zeros(len(self.e_ref), bool)
        share, energy = width_of(other.window) / width_of(self.window), other.e_ref[:, None]
        least = share * np.where(other.detected, other.e2dnde - 2 * other.errn, 0)[:, None]
        of_photons = np.isfinite(self.factor) & (self.moment == 0)
        in_bin = (energy < self.e_max) * (1 / self.e_min - 1 / energy) * self.factor / ERG_PER_GEV
        part = np.where(of_photons, in_bin, np.abs(np.log(energy / self.e_ref)) < 0.1)
        return np.any(least.clip(0) * part > 2 * (self.e2dnde + 2 * self.errp * ~self.is_ul), 0)

    def misfit(self, prediction: Prediction, values: Values) -> Misfit:
        use = self.detected & (self.e_ref >= GRADED_ABOVE)
        expected, limits = self.expected(prediction, values), self.is_ul & (self.observed > 0)
        dex = np.log10((expected[use] + 1e-100) / self.observed[use])
        scatter = (self.errn + self.errp)[use] / (2 * self.observed[use])
        points = list(zip(dex, scatter / np.log(10), strict=True))
        reached = (expected[limits] / self.observed[limits]).tolist()
        return Misfit({"dex_by_point": dex.tolist(), "part_of_limits": reached}, points=points)

    # Rough measures, which only guide the samplers.

    @property
    def norm_information(self) -> int:
        return int(self.detected.sum())

    def likely_norms(self, seen: np.ndarray, values: Columns) -> tuple[np.ndarray, np.ndarray]:
        """[point]: ln(norm) and its error, from a weighted mean over the detected points."""
        flux, _, error, _ = self._data[self.detected].T
        of_model = self._model_errors(values)[:, self.detected]
        weight = 1 / (of_model**2 + (error / flux) ** 2 + 1e-6)
        total = weight.sum(1)
        return np.sum(
            weight * np.log(flux / (seen[:, self.detected] + 1e-100)), 1
        ) / total, total**-0.5

    def spectral_misfit(self, seen: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """[point]: a chi-square a measurement, and the best ln(norm).

        It is of the detected points' logarithms, good to 5%, and softened beyond a factor 2.
        """
        flux, _, error, _ = self._data[self.detected].T.astype(np.float32)
        ratio = np.log((seen.T[self.detected] / flux[:, None]).clip(1e-30, 1e30), dtype=np.float32)
        weight = 1 / (self._errors(0.15)[self.detected] ** 2 + (error / flux) ** 2)
        mean = (weight / weight.sum()).astype(np.float32) @ ratio
        squares = np.log1p(np.square(ratio - mean))
        return 1 / (0.05**2 + (error / flux) ** 2) @ squares / len(flux), -mean


def average_spectra(datasets: Sequence[Dataset]) -> list[FluxPoints]:
    """Those of the whole turn."""
    return [data for data in datasets if isinstance(data, FluxPoints) and not resolves_phase(data)]


def photon_factor(e_min: np.ndarray, e_max: np.ndarray) -> np.ndarray:
    """E^2 dN/dE (erg/cm2/s) per unit of photon flux, for an E^-2 spectrum in the bin."""
    return ERG_PER_GEV / (1 / e_min - 1 / e_max)


Point = tuple[float, float, float, bool]
"""The value, errn, errp, and whether that value is a mere limit."""


@njit(cache=True)
def _log_measured(flux: float, point: Point) -> float:
    """ln p(point | true flux) but for a factor: a split normal, or the chance of a limit."""
    value, errn, errp, is_ul = point
    z = (flux - value) / (errp if flux > value or is_ul else errn)
    if not is_ul:
        return -0.5 * z * z
    if z < 25:
        return math.log(0.5 * math.erfc(z / math.sqrt(2)))
    return -0.5 * z * z - math.log(z * math.sqrt(2 * math.pi))


@njit(cache=True)
def _peak(log_model: float, point: Point, error: float, rise: float) -> tuple[float, float]:
    """The ln(flux) at which measurement and model error agree best, and the width there."""
    value, errn, errp, is_ul = point
    at, precision = math.log(max(value, errp)), 1 / error**2
    at = at if value > 0 and not is_ul else min(at, log_model)
    for _ in range(30):
        flux = math.exp(at)
        sigma = errp if flux > value else errn
        z = (flux - value) / sigma
        pull, bend = z, 1.0
        if is_ul and z < 25:  # the normal distribution's hazard
            pull = math.sqrt(2 / math.pi) * math.exp(-z * z / 2) / math.erfc(z / math.sqrt(2))
            bend = pull * (pull - z)
        ratio = flux / sigma
        lift = 1 / (1 + flux * rise * (0.5 + flux * rise / 4)) if rise else 0.0
        precision = 1 / error**2 + bend * ratio**2 + max(pull * ratio, 0.0)
        step = ((log_model - at) / error**2 - pull * ratio + lift) / precision
        at += min(step, 1.0)
        if step * step * precision < 1e-6:
            break
    return at, precision**-0.5


@njit(cache=True)
def _log_integral(log_model: float, point: Point, error: float, rise: float) -> float:
    """By Gauss-Hermite about the peak. With a `rise`, times 1 - exp(-rise flux)."""
    peak, width = _peak(log_model, point, error, rise)
    top = _log_measured(math.exp(peak), point) - 0.5 * ((peak - log_model) / error) ** 2
    total = 1e-300
    for n in range(len(_NODES)):
        at = peak + width * _NODES[n]
        flux, prior = math.exp(at), -0.5 * ((at - log_model) / error) ** 2
        term = math.exp(min(_LOG_WEIGHTS[n] + prior + _log_measured(flux, point) - top, 600))
        total += -term * math.expm1(-rise * flux) if 0 < rise * flux < 20 else term
    return top + math.log(total * width / (error * math.sqrt(2 * math.pi)))


@njit(cache=True)
def log_likelihoods(model: np.ndarray, data: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """The integral over the true flux, which is log-normal around the model. `data` are Points.

    A detection may be real, or noise on a faint flux. Its likelihood is split into those two
    parts, so that each integrand has one peak.
    """
    out = np.empty(len(model))
    for i in range(len(model)):
        value, errn, errp, is_ul = data[i, 0], data[i, 1], data[i, 2], data[i, 3] > 0
        log_model, error = math.log(model[i] + 1e-100), max(errors[i], 1e-6)
        rise = value / errn**2 if value > 0 and not is_ul else 0.0
        out[i] = _log_integral(log_model, (value, errn, errp, is_ul), error, rise)
        as_noise = -0.5 * (value / errn) ** 2
        if rise > 0 and as_noise > out[i] - 12:
            as_noise += _log_integral(log_model, (0.0, errn, errn, is_ul), error, 0.0)
            out[i] = np.logaddexp(out[i], as_noise)
        out[i] -= 0 if is_ul else math.log(math.sqrt(math.pi / 2) * (errn + errp))
    return out


@njit(cache=True)
def _expanded(
    light: np.ndarray, data: np.ndarray, errors: np.ndarray
) -> tuple[float, np.ndarray, np.ndarray]:
    """By differences in ln(flux)."""
    flux, step = light[:, 0] + 1e-100, 0.02
    low, at, high = [log_likelihoods(flux * np.exp(x), data, errors) for x in (-step, 0.0, step)]
    slopes, bend = light / flux.reshape(-1, 1), np.maximum(2 * at - low - high, 0) / step**2
    return at.sum(), (high - low) / (2 * step) @ slopes, (slopes.T * bend) @ slopes


@njit(cache=True)
def _summed(
    models: np.ndarray, norm: np.ndarray, data: np.ndarray, errors: np.ndarray
) -> np.ndarray:
    out = np.empty(len(models))
    for point in range(len(models)):
        out[point] = log_likelihoods(models[point] * norm[point], data, errors[point]).sum()
    return out
