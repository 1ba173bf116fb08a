"""On/off count spectra, forward-folded, with WStat and a log-normal model error."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from fitter.base.style import DATA, MODEL, band_label
from fitter.data.options import intervals
from fitter.data.records import OnOff
from fitter.likelihood.count_integrals import off_counts, on_off_integrals
from fitter.likelihood.counts import counts_panel, poisson
from fitter.likelihood.measured import Source
from fitter.likelihood.spectra import ByEnergy, in_range
from fitter.likelihood.views import (
    Panel,
    Values,
)
from forward_model.emission.radiation import band_response
from forward_model.observables.prediction import Prediction


def _columns(spectrum: OnOff, signal: np.ndarray) -> list[np.ndarray]:
    return [np.asarray(c, float) for c in (spectrum.on, spectrum.off, spectrum.alpha, signal)]


def profiled_background(spectrum: OnOff, signal: np.ndarray) -> np.ndarray:
    """The expected off counts that maximise the likelihood, for a given signal."""
    return np.array([off_counts(*row) for row in zip(*_columns(spectrum, signal), strict=True)])


def wstat(spectrum: OnOff, signal: np.ndarray) -> np.ndarray:
    """-2 ln L of each channel, relative to a perfect fit."""
    return -2 * on_off_integrals(*_columns(spectrum, signal), np.zeros(len(signal)))


class OnOffSpectrum(ByEnergy):
    """The spectrum's exposure is that during the phase window."""

    kind, record_type, one_observation = "on_off", OnOff, True
    option_keys = ByEnergy.option_keys | {"bkg", "arf", "rmf"}

    @classmethod
    def from_record(
        cls, record: OnOff, source: Source, phase: ArrayLike, boost: float
    ) -> Self | None:
        keep = in_range(record.e_min, record.e_max, source)
        if not keep.any():
            return None
        spectrum = replace(record.select(keep), exposure=record.exposure[keep] / boost)
        terms = source.scales(spectrum.e_min.min())
        return cls(
            spectrum, name=source.name, instrument=source.instrument, terms=terms, phase=phase
        )

    @staticmethod
    def record_values(record: OnOff) -> dict[str, Any]:
        edges = {"e_min_gev": record.e_min, "e_max_gev": record.e_max}
        return edges | {"on": record.on, "off": record.off, "alpha": record.alpha}

    @staticmethod
    def record_words(record: OnOff) -> list[str]:
        return [f"{len(record.on)} safe bins, {record.on.sum():g} on, {record.off.sum():g} off"]

    @staticmethod
    def draw_record(axis: Any, record: OnOff) -> str:
        centres = np.sqrt(record.e_min * record.e_max)
        axis.semilogx(centres, record.on, "o", color=DATA, label="on")
        axis.semilogx(centres, record.alpha * record.off, color=MODEL, label="scaled off")
        axis.set(xlabel="energy [GeV]", ylabel="counts")
        axis.legend()
        return ""

    def __init__(
        self,
        spectrum: OnOff,
        *,
        name: str,
        instrument: str,
        terms: Sequence[str] = (),
        phase: ArrayLike = (0.0, 1.0),
    ) -> None:
        super().__init__(name, instrument, spectrum.simulated, ["flux_error", *terms])
        self.spectrum, self.observed, self.window = spectrum, spectrum.on, intervals(phase).ravel()
        self._cover(spectrum.true_bins.min(), spectrum.true_bins.max())
        self._response = spectrum.exposure @ [band_response(band) for band in spectrum.true_bins]
        self.edges = np.r_[spectrum.e_min, spectrum.e_max[-1]]
        self.identity = (spectrum.on, spectrum.off, spectrum.alpha, spectrum.exposure, self.window)

    def signal(self, prediction: Prediction, values: Values) -> np.ndarray:
        return self._in_window(prediction, self._response, values)

    def expected(self, prediction: Prediction, values: Values) -> np.ndarray:
        signal = self.signal(prediction, values)
        return signal + self.spectrum.alpha * profiled_background(self.spectrum, signal)

    def _model_errors(self, values: Values) -> np.ndarray:
        return np.hypot(values[self._flux_error], self.numerical_error.of_grid(self.spectrum.e_min))

    def pointwise(self, prediction: Prediction, values: Values) -> np.ndarray:
        columns = _columns(self.spectrum, self.signal(prediction, values))
        return on_off_integrals(*columns, self._model_errors(values))

    def replicate(
        self, prediction: Prediction, values: Values, rng: np.random.Generator
    ) -> np.ndarray:
        signal = self.signal(prediction, values)
        background = self.expected(prediction, values) - signal
        error = np.exp(self._model_errors(values) * rng.standard_normal(len(signal)))
        return poisson(signal * error + background, rng)

    def detections(self) -> tuple[np.ndarray, np.ndarray]:
        """Each channel with an excess of three standard deviations, since there are many."""
        seen = self.spectrum
        excess = seen.on - seen.alpha * seen.off
        clear = (excess > 0) & (wstat(seen, np.zeros(len(excess))) > 9)
        return self.window, np.c_[seen.e_min, seen.e_max][clear]

    def report_panels(
        self, prediction: Prediction, values: Values, predictive: np.ndarray
    ) -> list[Panel]:
        title, model = f"{self.name}, {band_label(self.band)}", self.expected(prediction, values)
        axis: dict[str, Any] = {"xscale": "log", "xlabel": "reconstructed energy [GeV]"}
        return [counts_panel("counts", title, self.edges, self.observed, model, predictive, **axis)]
