"""What the kinds that hold a spectrum share: a window of phase, and a record each."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from fitter.likelihood.measured import Measured, Source
from fitter.likelihood.views import Panel, Values
from forward_model.base.errors import InputError
from forward_model.observables.prediction import Prediction

MOST_DEX = 2.5
"""The reach of the strip of residuals below a spectrum."""


class ByEnergy(Measured):
    suffix = "_spectrum"
    option_keys = frozenset({"phase", "flux_convention"})
    window: np.ndarray

    @classmethod
    def from_records(cls, records: Sequence[Any], source: Source) -> list[Self]:
        found, options = [], source.options
        for record in records:
            if options.phase and record.phase and not np.allclose(options.phase, record.phase):
                raise InputError(
                    f"{source.name}: the file's phase window is {record.phase}, "
                    f"not {options.phase}."
                )
            start, stop = options.phase or record.phase or (0.0, 1.0)
            averaged = options.flux_convention == "phase-averaged"
            boost = 1 / ((stop - start) % 1 or 1) if averaged else 1.0
            phase = start + options.phase_offset, stop + options.phase_offset
            if data := cls.from_record(record, source, phase, boost):
                found.append(data)
        return found

    @classmethod
    def from_record(
        cls, record: Any, source: Source, phase: tuple[float, float], boost: float
    ) -> Self | None:
        """`boost` times the record's flux is the flux while in the window `phase`."""
        raise NotImplementedError

    def phase_window(self) -> np.ndarray:
        return self.window

    def report_panels(
        self, prediction: Prediction, values: Values, predictive: np.ndarray
    ) -> list[Panel]:
        """None of its own: a spectrum is a layer over the model's."""
        return []


def in_range(low: np.ndarray, high: np.ndarray, source: Source) -> np.ndarray:
    """Which points lie within the entry's `energy_range`. The rest are noted."""
    keep = source.within(low, high)
    if not keep.all():
        source.notes.append(
            f"{source.name}: {np.sum(~keep)} of {len(keep)} points lie outside energy_range."
        )
    return keep
