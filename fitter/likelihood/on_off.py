"""On/off count spectra, forward-folded, with WStat."""

from collections.abc import Sequence

import numpy as np
from scipy.special import xlogy

from fitter.data.records import OnOff
from fitter.likelihood.dataset import Measured, Values
from forward_model.emission.radiation import band_response
from forward_model.observables.prediction import Prediction, window_edges


def profiled_background(spectrum: OnOff, signal: np.ndarray) -> np.ndarray:
    """The expected off counts that maximise the likelihood, for a given signal."""
    on, off, alpha = spectrum.on, spectrum.off, spectrum.alpha
    half = alpha * (on + off) - (1 + alpha) * signal
    root = np.sqrt(half**2 + 4 * alpha * (1 + alpha) * off * signal)
    with np.errstate(divide="ignore", invalid="ignore"):  # each form avoids a cancellation
        return np.where(
            half >= 0, (half + root) / (2 * alpha * (1 + alpha)), 2 * off * signal / (root - half)
        )


def wstat(spectrum: OnOff, signal: np.ndarray) -> np.ndarray:
    """-2 ln L of each channel, relative to a perfect fit."""
    background = profiled_background(spectrum, signal)
    total = np.zeros(len(signal))
    for seen, mean in (
        (spectrum.on, signal + spectrum.alpha * background),
        (spectrum.off, background),
    ):
        total += 2 * (mean - seen + xlogy(seen, seen) - xlogy(seen, mean))
    return total


def overdispersion(error: float, signal: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """The factor by which a fractional model error widens the variance of counts."""
    return 1 + (error * signal) ** 2 / np.maximum(variance, 1)


class OnOffSpectrum(Measured):
    """EXPOSURE is the time spent in the phase window."""

    kind = "on_off"

    def __init__(
        self,
        spectrum: OnOff,
        *,
        name: str,
        instrument: str,
        terms: Sequence[str] = (),
        phase: tuple[float, float] = (0.0, 1.0),
    ) -> None:
        super().__init__(name, instrument, spectrum.simulated, ["flux_error", *terms])
        self.spectrum, self.observed, self.window = spectrum, spectrum.on, window_edges(phase)
        self._cover(spectrum.true_bins.min(), spectrum.true_bins.max())
        self._response = spectrum.exposure @ [band_response(band) for band in spectrum.true_bins]
        self.edges = np.r_[spectrum.e_min, spectrum.e_max[-1]]
        self.variance = spectrum.on + spectrum.alpha**2 * spectrum.off
        self.identity = (spectrum.on, spectrum.off, spectrum.alpha, spectrum.exposure, self.window)

    def signal(self, prediction: Prediction, values: Values) -> np.ndarray:
        return self._seen(prediction, self._response, self.window, values)[:, 0]

    def expected(self, prediction: Prediction, values: Values) -> np.ndarray:
        signal = self.signal(prediction, values)
        return signal + self.spectrum.alpha * profiled_background(self.spectrum, signal)

    def pointwise(self, prediction: Prediction, values: Values) -> np.ndarray:
        signal = self.signal(prediction, values)
        # Capped at the counts seen, or a far too bright model would excuse itself.
        widening = overdispersion(
            values[self._flux_error], np.fmin(signal, self.observed), self.variance
        )
        return -0.5 * (wstat(self.spectrum, signal) / widening + np.log(widening))

    def replicate(
        self, prediction: Prediction, values: Values, rng: np.random.Generator
    ) -> np.ndarray:
        signal = self.signal(prediction, values)
        background = self.expected(prediction, values) - signal
        error = np.exp(values[self._flux_error] * rng.standard_normal(len(signal)))
        return rng.poisson(signal * error + background).astype(float)
