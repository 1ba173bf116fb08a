"""What the kinds of data that are read from files have in common."""

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np

from fitter.config.priors import Prior
from fitter.data.options import DataOptions
from fitter.data.records import Record
from fitter.likelihood.dataset import Dataset, digest
from fitter.likelihood.views import Values
from forward_model.observables.emitter import GAP_ERROR, NumericalError
from forward_model.observables.prediction import Prediction

NUISANCE = {
    "profile_error": Prior(prior="log-uniform", low=0.01, high=10),
    "flux_error": Prior(prior="log-uniform", low=0.02, high=0.1),
    "spectral_error": Prior(prior="log-uniform", low=0.01, high=1),
    "energy_scale": Prior(prior="truncated-normal", mean=1, sigma=0.1, low=0.5, high=1.5),
    "flux_scale": Prior(prior="truncated-normal", mean=1, sigma=0.2, low=0.2, high=2),
}
FORMER_FLUX_ERROR = Prior(prior="log-uniform", low=0.02, high=3)
WARNING = "Warning: "
"""Begins a note that the fit repeats among its warnings."""
GROUND_BASED_ABOVE = 10.0  # GeV


@dataclass(frozen=True)
class Source:
    """The run-file entry that records came from. Whatever is left out is said in `notes`."""

    name: str
    instrument: str
    options: DataOptions
    notes: list[str]

    def scales(self, lowest: float) -> list[str]:
        """The instrument's nuisance terms, for data that start at `lowest` GeV."""
        cherenkov = self.instrument in ("hess", "magic", "veritas") or lowest >= GROUND_BASED_ABOVE
        return ["energy_scale", "flux_scale"] if cherenkov and self.instrument != "lat" else []

    def is_averaged(self, record: Record) -> bool:
        """Whether its flux is the window's photons over the whole turn."""
        wanted, stated = self.options.flux_convention, record.flux_convention
        if wanted and stated and wanted != stated:
            self.notes.append(f"{self.name}: the file says {stated}, but {wanted} is taken.")
        return (wanted or stated) == "phase-averaged"

    def within(self, low: Any, high: Any) -> Any:
        """Whether these energies lie within the entry's `energy_range`."""
        least, greatest = self.options.energy_range or (0, np.inf)
        return (low >= least * (1 - 1e-5)) & (high <= greatest * (1 + 1e-5))


class Measured(Dataset):
    """Data of one instrument, whose data sets share their nuisance parameters."""

    kind: ClassVar[str]
    record_type: ClassVar[type[Record]]
    option_keys: ClassVar[frozenset[str]]
    """The options of an entry that mean something only for some kinds, and for this one."""
    suffix: ClassVar[str]
    """Joins the name where one entry gives both profiles and spectra."""
    shape_only: ClassVar[bool] = False
    """Whether it measures no absolute flux."""
    one_observation: ClassVar[bool] = False
    """Whether each file is an observation of its own, so that two share no photons."""
    spectra_by_phase: ClassVar[bool] = False
    """Whether it holds both the pulse and the spectrum, and so leaves its photons to no other."""

    numerical_error = GAP_ERROR
    named_instrument = True
    """If not, its own name stands for one."""
    band: tuple[float, float]
    identity: tuple[Any, ...]
    """All that the likelihood depends on, for the checksum."""

    @classmethod
    def takes(cls, record: Record) -> bool:
        return type(record) is cls.record_type

    @classmethod
    def from_records(cls, records: Sequence[Any], source: Source) -> list[Self]:
        """The data sets in those of an entry's records that this kind `takes`."""
        raise NotImplementedError

    @staticmethod
    def record_values(record: Any) -> dict[str, Any]:
        """The record's own part of `inspect --json`."""
        raise NotImplementedError

    @staticmethod
    def record_words(record: Any) -> list[str]:
        """For `inspect`: the end of the record's heading, then any rows of values."""
        raise NotImplementedError

    @staticmethod
    def draw_record(axis: Any, record: Any) -> str:
        """For `inspect --plot`. Returns a second line for the title, or nothing."""
        raise NotImplementedError

    def __init__(self, name: str, instrument: str, simulated: bool, terms: list[str]) -> None:
        self.name, self.instrument, self.simulated = name, instrument, simulated
        self.nuisance = {f"{instrument}_{term}": NUISANCE[term] for term in terms}
        self._energy_scale, self._flux_scale, self._flux_error, self._profile_error = (
            f"{instrument}_{term}"
            for term in ("energy_scale", "flux_scale", "flux_error", "profile_error")
        )
        self.optional_parameters = self._energy_scale, self._flux_scale

    def allowing_for(self, error: NumericalError) -> Self:
        if error == self.numerical_error:
            return self
        other = copy(self)
        other.numerical_error = error
        other.prepare_errors()
        return other

    def prepare_errors(self) -> None:
        """Work out whatever is kept that follows from `numerical_error`."""

    def _cover(self, low: float, high: float) -> None:
        self.band = float(low), float(high)
        self.lowest_energy = low / 2 if self._energy_scale in self.nuisance else low

    def _seen(
        self, prediction: Prediction, response: np.ndarray, edges: np.ndarray, values: Values
    ) -> np.ndarray:
        """[channel, phase], as the instrument with its energy and flux scales would report it."""
        folded = prediction.fold(response, edges, values.get(self._energy_scale, 1.0))
        return folded * values[self._flux_scale] if self._flux_scale in values else folded

    def phase_window(self) -> np.ndarray | None:
        """The phases that a spectrum is of; None for data that resolve phase."""
        return None

    def log_likelihood(self, prediction: Prediction, values: Values) -> float:
        return float(self.pointwise(prediction, values).sum())

    def checksum(self) -> str:
        return digest(self.kind, self.instrument, self.simulated, *self.identity)


def band_words(band: tuple[float, float] | None) -> str:
    return "{:g}-{:g} GeV".format(*band) if band else "energy band not stated"
