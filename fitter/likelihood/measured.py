"""What the kinds of data that are read from files have in common.

Energies are in GeV, phases in turns, and E^2 dN/dE in erg/cm2/s. A reader gives a file's numbers as
they stand. `in_range` and `prepared` then apply the options of its entry in the run file.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar, Self

import numpy as np

from fitter.base.notes import Notes
from fitter.base.phases import intervals, over_window, same_window, width_of
from fitter.inference.priors import Prior
from fitter.likelihood.dataset import Dataset, Values, digest
from fitter.run.options import DataOptions
from forward_model.base.errors import InputError
from forward_model.observables.emitter import GAP_ERROR, NumericalError
from forward_model.observables.prediction import Prediction

NUISANCE = {
    "profile_error": Prior(prior="log-uniform", low=0.01, high=10),
    "flux_error": Prior(prior="log-uniform", low=0.02, high=0.1),
    "spectral_error": Prior(prior="log-uniform", low=0.01, high=1),
    "energy_scale": Prior(prior="truncated-normal", mean=1, sigma=0.1, low=0.5, high=1.5),
    "flux_scale": Prior(prior="truncated-normal", mean=1, sigma=0.2, low=0.2, high=2),
}
LAT_ACCEPTANCE = [(0.07, 0.2), (0.1, 0.32), (0.3, 0.69), (1, 1), (3, 1.12), (10, 1.09), (100, 1.11)]
"""P8R3 SOURCE at Vela's position, relative to 1 GeV."""
GROUND_BASED_ABOVE = 10.0  # GeV
GRADED_ABOVE = 0.1 * (1 - 1e-5)
"""GeV; data below it do not count in a fit's quality."""
KINDS: dict[str, type["Measured"]] = {}
Band = tuple[float, float]


@dataclass(frozen=True)
class Misfit:
    """`bands` holds each band's misplaced fraction, that of noise alone, and its pulsed counts.

    `points` holds each flux point's offset and error, in dex. `details` go into the summary.
    The grade allows `leeway` times the noise, where a faint pulse's few cells leave that unsure.
    """

    details: dict[str, list[float]]
    bands: Sequence[tuple[float, float, float]] = ()
    points: Sequence[tuple[float, float]] = ()
    leeway: float = 1.0


@dataclass(kw_only=True, eq=False)
class Measured(Dataset):
    """Data of one instrument, whose data sets share their nuisance parameters.

    `label` is a catalogue's name for the pulsar, or a reference. `used` names the columns or files
    that were read. If it is `unnamed`, its own name stands for its instrument.
    """

    kind: ClassVar[str]
    option_keys: ClassVar[set[str]]
    """The options of an entry that mean something only for some kinds, and for this one."""
    errors: ClassVar[tuple[str, ...]] = ("flux_error",)
    """Its model errors, among `NUISANCE`."""
    suffix: ClassVar[str] = "_spectrum"
    """Joins the name where one entry gives both profiles and spectra."""
    shape_only: ClassVar[bool] = False
    """Whether it measures no absolute flux."""

    name: str = "data"
    instrument: str = ""
    unnamed: bool = False
    ground_based: bool = False
    simulated: bool = False
    label: str = ""
    used: tuple[str, ...] = ()
    options: DataOptions = field(default_factory=lambda: DataOptions(file=""))
    numerical_error: NumericalError = GAP_ERROR

    def __init_subclass__(cls) -> None:
        if "kind" in vars(cls):
            KINDS[cls.kind] = cls

    @classmethod
    def from_toml(cls, content: dict[str, Any], path: Path) -> Self:
        """For a file whose `kind` is this one's."""
        raise InputError(f"{path}: data of the kind {cls.kind} cannot be typed as TOML.")

    def in_range(self, notes: Notes) -> Self | None:
        """The part within the entry's `energy_range`."""
        if not self.options.within(*self.band):
            raise InputError(f"{self.name}: a published fit cannot be cut to an energy_range.")
        return self

    @classmethod
    def prepared(cls, found: list[Self], notes: Notes) -> list[Self]:
        """The data sets to fit, from all of this kind that one entry gave."""
        return [data.with_threshold(data.band[0]) for data in found]

    def with_threshold(self, lowest: float) -> Self:
        """A Cherenkov telescope is known by its name, or by data that start at `lowest` GeV."""
        known = self.instrument in ("hess", "magic", "veritas") or lowest >= GROUND_BASED_ABOVE
        return replace(self, ground_based=bool(known) and self.instrument != "lat")

    def allowing_for(self, error: NumericalError) -> Self:
        """The same data, for a model that has this numerical error."""
        return self if error == self.numerical_error else replace(self, numerical_error=error)

    @property
    def band(self) -> Band:
        raise NotImplementedError

    @property
    def identity(self) -> tuple[Any, ...]:
        """All that the likelihood depends on, for the checksum."""
        raise NotImplementedError

    @property
    def shown(self) -> dict[str, Any]:
        """Its own part of `inspect`."""
        return {"energy_range_gev": self.band, "observed": self.observed}

    @property
    def scales(self) -> tuple[str, ...]:
        """Those of its instrument that are fitted."""
        return ("energy_scale", "flux_scale") * self.ground_based

    @cached_property
    def nuisance(self) -> Mapping[str, Any]:  # type: ignore[override]
        return {self.parameter(term): NUISANCE[term] for term in (*self.errors, *self.scales)}

    @cached_property
    def optional_parameters(self) -> tuple[str, ...]:  # type: ignore[override]
        return self.parameter("energy_scale"), self.parameter("flux_scale")

    @cached_property
    def lowest_energy(self) -> float:  # type: ignore[override]
        return self.band[0] / (2 if self.ground_based else 1)

    @property
    def acceptance(self) -> Sequence[tuple[float, float]] | None:
        return self.options.acceptance or (LAT_ACCEPTANCE if self.instrument == "lat" else None)

    def parameter(self, term: str) -> str:
        return f"{self.instrument}_{term}"

    def folded(
        self, prediction: Prediction, response: np.ndarray, edges: np.ndarray, values: Values
    ) -> np.ndarray:
        """[channel, phase], as the instrument with its energy and flux scales would report it."""
        energy, flux = self.optional_parameters
        folded = prediction.fold(response, edges, values.get(energy, 1.0))
        return folded * values[flux] if flux in values and not self.shape_only else folded

    def is_averaged(self, stated: str | None, notes: Notes) -> bool:
        """Whether a flux, of the `stated` convention, is the window's over the whole turn."""
        wanted = self.options.flux_convention
        if wanted and stated and wanted != stated:
            notes.add(f"the file says {stated}, but {wanted} is taken")
        return (wanted or stated) == "phase-averaged"

    def log_likelihood(self, prediction: Prediction, values: Values) -> float:
        return float(self.pointwise(prediction, values).sum())

    def misfit(self, prediction: Prediction, values: Values) -> Misfit | None:
        """For the fit's grade."""
        return None

    def detections(self) -> tuple[np.ndarray, np.ndarray] | None:
        """A window of phase, and the [bin, 2] of energy in which a flux was detected there."""
        return None

    def checksum(self) -> str:
        return digest(self.kind, self.instrument, self.simulated, *self.identity)


@dataclass(kw_only=True, eq=False)
class Spectrum(Measured):
    """Of the window `phase`, or of the whole turn. Once `prepared`, its flux is "in-window"."""

    option_keys = {"phase", "flux_convention"}

    phase: Any = None
    flux_convention: str | None = None

    @classmethod
    def prepared(cls, found: list[Self], notes: Notes) -> list[Self]:
        """Of a file with several windows, the option `phase` chooses one."""
        options, spectra = found[0].options, []
        wanted = options.phase
        chosen = [d for d in found if not (wanted and d.phase) or same_window(wanted, d.phase)]
        if not chosen:
            stated = " or ".join(str(data.phase) for data in found)
            raise InputError(f"{options.source}: its phase window is {stated}, not {wanted}.")
        if len(chosen) < len(found):
            notes.add("the file's other phase windows are left out")
        for number, data in enumerate(chosen, 1):
            phase = intervals(wanted or data.phase or (0.0, 1.0)) + options.phase_offset
            if width_of(phase) < 1 and not (options.flux_convention or data.flux_convention):
                notes.refuse(
                    f"{options.source}: is of a window of phase, and does not tell which time its "
                    'flux is averaged over. Set flux_convention to "phase-averaged" if that is the '
                    'whole observing time, as in gammapy, or to "in-window" if it is the time '
                    "spent in the window."
                )
            if data.is_averaged(data.flux_convention, notes):
                data = data.scaled(1 / width_of(phase))
            name = data.name + f"_{number}" * (len(chosen) > 1)
            data = replace(data, name=name, phase=phase.tolist(), flux_convention="in-window")
            spectra.append(data.with_threshold(data.threshold))
        return spectra

    def scaled(self, by: Any) -> Self:
        """With so many times the flux."""
        raise NotImplementedError

    @property
    def threshold(self) -> float:
        """The lowest energy that is reported."""
        return self.band[0]

    @cached_property
    def window(self) -> np.ndarray:
        """The start and stop of each interval of phase, in one row."""
        return intervals(self.phase or (0.0, 1.0)).ravel()

    def in_window(self, prediction: Prediction, response: np.ndarray, values: Values) -> np.ndarray:
        """[channel], as the instrument would report it."""
        return over_window(lambda at: self.folded(prediction, response, at, values), self.window)

    def _within(self, low: np.ndarray, high: np.ndarray, notes: Notes) -> Self | None:
        """Those of its points, between these energies, that lie within `energy_range`."""
        keep = self.options.within(low, high)
        if not keep.all():
            notes.add(f"{np.sum(~keep)} of {len(keep)} points lie outside energy_range")
        return self.select(keep) if keep.any() else None

    def select(self, keep: np.ndarray) -> Self:
        """Some of its points or channels."""
        own = {item.name: getattr(self, item.name) for item in fields(self)}
        rows = {k: v for k, v in own.items() if isinstance(v, np.ndarray) and k != "true_bins"}
        return replace(self, **{key: values[keep] for key, values in rows.items()})


def resolves_phase(data: Measured) -> bool:
    return not isinstance(data, Spectrum) or width_of(data.window) < 1 - 1e-6


def overlap_in_energy(first: Band, second: Band) -> bool:
    return min(first[1], second[1]) > max(first[0], second[0]) * (1 + 1e-5)
