"""A published photon index without a flux, compared with the same fit to the model."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from fitter.base.notes import Aside
from fitter.base.style import DATA, plain
from fitter.data.options import intervals
from fitter.data.records import Index
from fitter.likelihood.measured import NUISANCE, Source, band_words
from fitter.likelihood.power_law import EquivalentPowerLaw
from fitter.likelihood.spectra import ByEnergy
from fitter.likelihood.views import Misfit, SpectrumLayer, Values
from forward_model.base.errors import InputError
from forward_model.base.pulsar import ERG_PER_GEV
from forward_model.observables.prediction import Prediction


class PhotonIndex(ByEnergy):
    """It adds no parameter. An energy scale that is not one is integrated out, to first order."""

    kind, record_type, shape_only = "photon_index", Index, True
    option_keys = frozenset({"phase", "acceptance"})

    @classmethod
    def from_record(cls, record: Index, source: Source, phase: ArrayLike, boost: float) -> Self:
        if not source.within(*record.band):
            raise InputError(f"{source.name}: an index cannot be cut to an energy_range.")
        if not source.options.acceptance:
            source.notes.append(Aside(f"{source.name}: the acceptance is taken as flat."))
        doubtful = "energy_scale" in source.scales(record.band[0])
        return cls(
            record,
            name=source.name,
            instrument=source.instrument,
            scale_error=NUISANCE["energy_scale"].sigma if doubtful else None,
            phase=phase,
            acceptance=source.options.acceptance,
        )

    @staticmethod
    def record_values(record: Index) -> dict[str, Any]:
        index = {"index": record.index, "index_err": record.index_err}
        return {"energy_range_gev": record.band} | index

    @staticmethod
    def record_words(record: Index) -> list[str]:
        return [f"{band_words(record.band)}, index {record.index:g} +- {record.index_err:g}"]

    @staticmethod
    def draw_record(axis: Any, record: Index) -> str:
        ends = record.index - record.index_err, record.index + record.index_err
        axis.fill_between(record.band, *ends, color=DATA, alpha=0.3)
        axis.plot(record.band, [record.index] * 2, color=DATA)
        axis.set(xlabel="energy [GeV]", ylabel="photon index", ylim=(0, 1.3 * ends[1]))
        return ""

    def __init__(
        self,
        fit: Index,
        *,
        name: str,
        instrument: str,
        scale_error: float | None = None,
        phase: ArrayLike = (0.0, 1.0),
        acceptance: Sequence[tuple[float, float]] | None = None,
    ) -> None:
        super().__init__(name, instrument, fit.simulated, [])
        self.fit, self.observed = fit, np.array([fit.index])
        self.window, self._scale_error = intervals(phase).ravel(), scale_error or 0.0
        self._cover(*fit.band)
        self.lowest_energy = fit.band[0] / 2
        self._law = EquivalentPowerLaw(fit.band, acceptance)
        self.identity = (fit.index, fit.index_err, fit.band, self.window, self._law.weight)

    def _normal(self, prediction: Prediction, values: Values) -> tuple[float, float]:
        """The mean and standard deviation of the index that would be measured."""
        scales = [1 - self._scale_error, 1 + self._scale_error]
        if self._energy_scale in values:
            scales = [values[self._energy_scale]]
        indices = [
            self._law.index(
                self._in_window(prediction, self._law.response, {self._energy_scale: s})
            )
            for s in scales
        ]
        mean = (indices[0] + indices[-1]) / 2
        errors = (
            self.fit.index_err,
            indices[0] - mean,
            float(self.numerical_error.of_grid(self.band[0])),
        )
        return mean, float(np.linalg.norm(errors))

    def pointwise(self, prediction: Prediction, values: Values) -> np.ndarray:
        mean, sigma = self._normal(prediction, values)
        return -0.5 * (((self.observed - mean) / sigma) ** 2 + np.log(2 * np.pi * sigma**2))

    def replicate(
        self, prediction: Prediction, values: Values, rng: np.random.Generator
    ) -> np.ndarray:
        return rng.normal(*self._normal(prediction, values), 1)

    def graded_misfit(self, prediction: Prediction, values: Values) -> Misfit:
        mean, sigma = self._normal(prediction, values)
        return Misfit({"index": [mean], "sigmas_off": [(mean - self.fit.index) / sigma]})

    def spectrum_layer(
        self, prediction: Prediction, values: Values, predictive: np.ndarray
    ) -> SpectrumLayer:
        """The measured slope, with as many photons as the model has."""
        sums, fit = self._in_window(prediction, self._law.response, values), self.fit
        model = self._normal(prediction, values)[0]

        def draw(top: Any, strip: Any, colour: str) -> list[float]:
            energy = np.geomspace(*self.band, 20)
            low, middle, high = (
                ERG_PER_GEV * energy**2 * self._law.norm(sums, index, 1) * energy**-index
                for index in fit.index + fit.index_err * np.array([-1, 0, 1])
            )
            label = f"{self.name}: index {fit.index:g}, fit {model:.1f} (slope only)"
            top.fill_between(energy, low, high, color=colour, alpha=0.3, lw=0)
            top.plot(energy, middle, "--", color=colour, lw=1, label=plain(label))
            return list(middle)

        return SpectrumLayer(self.name, self.window, self.band, draw)
