"""What the kinds that hold a spectrum share: a window of phase, and a record each."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from fitter.base.notes import Fault
from fitter.data.options import intervals, width_of
from fitter.likelihood.measured import Measured, Source
from fitter.likelihood.views import Panel, Values
from forward_model.base.errors import InputError
from forward_model.observables.prediction import Prediction

MOST_DEX = 2.5
"""The reach of the strip of residuals below a spectrum."""
_UNKNOWN_CONVENTION = (
    "is of a window of phase, and does not tell which time its flux is averaged over. Set "
    'flux_convention to "phase-averaged" if that is the whole observing time, as in gammapy, or to '
    '"in-window" if it is the time spent in the window.'
)


class ByEnergy(Measured):
    suffix = "_spectrum"
    option_keys = frozenset({"phase", "flux_convention"})
    window: np.ndarray
    """The start and stop of each interval of phase, in one row."""

    @classmethod
    def from_records(cls, records: Sequence[Any], source: Source) -> list[Self]:
        """Of a file with several windows, the option `phase` chooses one."""
        found, options = [], source.options
        chosen = [
            record
            for record in records
            if not (options.phase and record.phase) or same_window(options.phase, record.phase)
        ]
        if not chosen:
            stated = " or ".join(str(record.phase) for record in records)
            raise InputError(
                f"{source.name}: the file's phase window is {stated}, not {options.phase}."
            )
        if len(chosen) < len(records):
            source.notes.append(f"{source.name}: the file's other phase windows are left out.")
        for number, record in enumerate(chosen, 1):
            own = replace(source, name=f"{source.name}_{number}") if len(chosen) > 1 else source
            phase = intervals(options.phase or record.phase or (0.0, 1.0)) + options.phase_offset
            if width_of(phase) < 1 and not (options.flux_convention or record.flux_convention):
                source.notes.append(Fault(f"{options.source}: {_UNKNOWN_CONVENTION}"))
            boost = 1 / width_of(phase) if own.is_averaged(record) else 1.0
            if data := cls.from_record(record, own, phase, boost):
                found.append(data)
        return found

    @classmethod
    def from_record(
        cls, record: Any, source: Source, phase: ArrayLike, boost: float
    ) -> Self | None:
        """`boost` times the record's flux is the flux while in the window `phase`."""
        raise NotImplementedError

    def _in_window(
        self, prediction: Prediction, response: np.ndarray, values: Values
    ) -> np.ndarray:
        """[channel], as the instrument would report it."""
        return window_mean(
            lambda edges: self._seen(prediction, response, edges, values), self.window
        )

    def phase_window(self) -> np.ndarray:
        return self.window

    def report_panels(
        self, prediction: Prediction, values: Values, predictive: np.ndarray
    ) -> list[Panel]:
        """None of its own: a spectrum is a layer over the model's."""
        return []


def window_mean(fold: Callable[[np.ndarray], np.ndarray], window: np.ndarray) -> np.ndarray:
    """[channel]: the mean over a window's intervals of `fold(edges)`, which is [channel, 1]."""
    if len(window) == 2:
        return fold(window)[:, 0]
    parts = window.reshape(-1, 2)
    return np.average([fold(edges)[:, 0] for edges in parts], 0, np.diff(parts)[:, 0])


def same_window(first: ArrayLike, second: ArrayLike) -> bool:
    a, b = intervals(first), intervals(second)
    return a.shape == b.shape and np.allclose(a, b) or min(width_of(a), width_of(b)) > 1 - 1e-9


def window_words(window: ArrayLike, form: str = "g") -> str:
    parts = np.reshape(window, (-1, 2))
    return "phase " + " and ".join(f"{start:{form}} to {stop:{form}}" for start, stop in parts)


def in_range(low: np.ndarray, high: np.ndarray, source: Source) -> np.ndarray:
    """Which points lie within the entry's `energy_range`. The rest are noted."""
    keep = source.within(low, high)
    if not keep.all():
        source.notes.append(
            f"{source.name}: {np.sum(~keep)} of {len(keep)} points lie outside energy_range."
        )
    return keep
