"""The data sets that a run's keys `radio` and `angles_from` add."""

from collections.abc import Sequence
from pathlib import Path

from fitter.config.runfile import Run
from fitter.data import catalog
from fitter.geometry.earlier import earlier_angles
from fitter.geometry.radio import radio_pulse
from fitter.likelihood.dataset import Dataset
from fitter.likelihood.measured import Measured
from forward_model.base.errors import InputError
from forward_model.observables.model import Model


def pulsar_of(run: Run) -> str | None:
    """As the catalogue names it, if it can be looked up."""
    try:
        return run.pulsar.name and catalog.standard_name(run.pulsar.name)
    except InputError:
        return run.pulsar.name


def angular_data(
    run: Run,
    model: Model,
    measured: Sequence[Measured],
    shared: Sequence[Measured],
    notes: list[str],
) -> list[Dataset]:
    """`shared` are those of `measured` that are not marked as independent."""
    found: list[Dataset] = []
    radio = None
    if options := run.radio:
        offsets = (
            entry.phase_offset
            for entry in run.data
            if entry.catalog == options.catalog and entry.kind in (None, "light_curve")
        )
        radio = radio_pulse(options, pulsar_of(run), model, measured, notes, next(offsets, None))
        found.append(radio)
    if run.angles_from is not None:
        found.append(earlier_angles(Path(run.angles_from), pulsar_of(run), measured, shared, radio))
    return found
