"""On/off count spectra, forward-folded, with WStat and a log-normal model error."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy.special import ndtri

from fitter.base.notes import Notes
from fitter.likelihood.count_integrals import off_counts, on_off_integrals
from fitter.likelihood.dataset import Values
from fitter.likelihood.measured import Band, Misfit, Spectrum
from fitter.likelihood.profiles import poisson
from forward_model.emission.radiation import band_response
from forward_model.observables.prediction import Prediction


@dataclass(kw_only=True, eq=False)
class OnOffSpectrum(Spectrum):
    """Its safe channels; `exposure[channel, true bin]` is in cm2 s, and `true_bins` [bin, 2].

    It `seems_cut` in phase if its BACKSCALs look like the widths of windows.
    """

    kind, option_keys = "on_off", Spectrum.option_keys | {"bkg", "arf", "rmf"}

    e_min: np.ndarray
    e_max: np.ndarray
    on: np.ndarray
    off: np.ndarray
    alpha: np.ndarray
    true_bins: np.ndarray
    exposure: np.ndarray
    seems_cut: bool = False

    def __post_init__(self) -> None:
        self.observed = self.on
        self._counts = [np.asarray(column, float) for column in (self.on, self.off, self.alpha)]

    def in_range(self, notes: Notes) -> Self | None:
        return self._within(self.e_min, self.e_max, notes)

    @classmethod
    def prepared(cls, found: list[Self], notes: Notes) -> list[Self]:
        if found[0].seems_cut:
            notes.refuse(
                f"{found[0].options.source}: its BACKSCAL is as for a phase window. Give that as "
                "phase, or [0, 1] if it holds the whole turn."
            )
        return super().prepared(found, notes)

    def scaled(self, by: Any) -> Self:
        return replace(self, exposure=self.exposure / by)

    @property
    def band(self) -> Band:
        return float(self.true_bins.min()), float(self.true_bins.max())

    @property
    def threshold(self) -> float:
        return self.e_min.min()

    @property
    def shown(self) -> dict[str, Any]:
        edges = {"e_min_gev": self.e_min, "e_max_gev": self.e_max}
        return edges | {"on": self.on, "off": self.off, "alpha": self.alpha}

    @property
    def identity(self) -> tuple[Any, ...]:
        return self.on, self.off, self.alpha, self.exposure, self.window

    @cached_property
    def _response(self) -> np.ndarray:
        return self.exposure @ [band_response(band) for band in self.true_bins]

    def wstat(self, signal: np.ndarray) -> np.ndarray:
        """-2 ln L of each channel, relative to a perfect fit."""
        return -2 * on_off_integrals(*self._counts, signal, np.zeros(len(signal)))

    def signal(self, prediction: Prediction, values: Values) -> np.ndarray:
        return self.in_window(prediction, self._response, values)

    def _background(self, signal: np.ndarray) -> np.ndarray:
        """In the on region: the one that maximises the likelihood, for a given signal."""
        return self.alpha * [off_counts(*row) for row in zip(*self._counts, signal, strict=True)]

    def expected(self, prediction: Prediction, values: Values) -> np.ndarray:
        return (signal := self.signal(prediction, values)) + self._background(signal)

    def _model_errors(self, values: Values) -> np.ndarray:
        of_grid = self.numerical_error.of_grid(self.e_min)
        return np.hypot(values[self.parameter("flux_error")], of_grid)

    def pointwise(self, prediction: Prediction, values: Values) -> np.ndarray:
        signal = self.signal(prediction, values)
        return on_off_integrals(*self._counts, signal, self._model_errors(values))

    def replicate(
        self, prediction: Prediction, values: Values, rng: np.random.Generator
    ) -> np.ndarray:
        signal = self.signal(prediction, values)
        error = np.exp(self._model_errors(values) * rng.standard_normal(len(signal)))
        return poisson(signal * error + self._background(signal), rng)

    @cached_property
    def _detected(self) -> np.ndarray:
        """Those above three standard deviations, or above what noise gives 1 spectrum in 10."""
        least = max(3, -ndtri(0.1 / len(self.on)))
        return (self.on > self.alpha * self.off) & (self.wstat(np.zeros(len(self.on))) > least**2)

    def misfit(self, prediction: Prediction, values: Values) -> Misfit:
        use = self._detected
        excess, variance = (
            (self.on - self.alpha * self.off)[use],
            (self.on + self.alpha**2 * self.off)[use],
        )
        dex = np.log10((self.signal(prediction, values)[use] + 1e-100) / excess)
        errors = np.sqrt(variance) / excess / np.log(10)
        return Misfit({"dex_by_point": dex.tolist()}, points=list(zip(dex, errors, strict=True)))

    def detections(self) -> tuple[np.ndarray, np.ndarray]:
        return self.window, np.c_[self.e_min, self.e_max][self._detected]
