"""What `pulsarfit inspect` says of a file."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from fitter.config.runfile import read_run
from fitter.data.files import read_toml, validated
from fitter.data.options import DataOptions
from fitter.data.other_files import NotDataError
from fitter.data.read import Progress, read_entry
from fitter.data.records import OnOff, Points, Record
from fitter.likelihood.assemble import kind_for
from fitter.likelihood.measured import Source
from fitter.likelihood.spectra import window_words
from fitter.posterior.run_data import with_runs_joined

_STATED = "instrument", "simulated", "phase", "flux_convention"


def records_of(path: Path, settings: Mapping[str, Any], progress: Progress) -> list[Record]:
    """A data file's records, or those of every entry of a run file."""
    if path.suffix.lower() == ".toml" and "kind" not in read_toml(path):
        run = read_run(path)
        return [
            _of_entry(_as_taken(record, entry), entry)
            for entry in with_runs_joined(run.data)
            for record in read_entry(entry, run.pulsar.name, progress)[0]
        ]
    options: dict[str, Any] = {"file": str(path)}
    for key, value in settings.items():
        table, _, name = key.partition(".")
        options[table] = options.get(table, {}) | {name: value} if name else value
    try:
        entry = validated(DataOptions, options, "--set")
        return [_as_taken(record, entry) for record in read_entry(entry, None, progress)[0]]
    except NotDataError as error:
        return [Record(notes=(f"it {error.about}",))]


def _as_taken(record: Record, entry: DataOptions) -> Record:
    """With the entry's instrument and window, and within its range of energy."""
    own: dict[str, Any] = {key: getattr(entry, key) for key in _STATED if getattr(entry, key)}
    within, keep = Source("", "", entry, []).within, np.array([True])
    if isinstance(record, Points):
        keep = within(np.fmin(record.e_min, record.e_ref), np.fmax(record.e_max, record.e_ref))
        record = record.select(keep)
    elif isinstance(record, OnOff):
        record = record.select(keep := within(record.e_min, record.e_max))
    elif band := getattr(record, "band", None):
        keep = np.atleast_1d(within(*band))
    if entry.kind and (kind := kind_for(record)) and kind.kind != entry.kind:
        return Record()
    notes = (
        *record.notes,
        *["some data lie outside energy_range, and are left out"] * (not keep.all()),
    )
    return replace(record, **own, notes=notes) if keep.any() else Record(notes=notes)


def _of_entry(record: Record, entry: DataOptions) -> Record:
    """Among the records of several files, each note names its own."""
    source = Path(entry.source).name
    return replace(record, notes=tuple(f"{source}: {note}" for note in record.notes))


def describe(record: Record) -> dict[str, Any]:
    """Plain JSON values; empty for a record that holds only notes."""
    if not (kind := kind_for(record)):
        return {}
    own = kind.record_values(record)
    for key, value in own.items():
        if isinstance(value, np.ndarray):
            own[key] = np.ma.masked_invalid(value).tolist()
    keys = "label", "instrument", "simulated", "phase", "flux_convention", "used"
    shared = {key: getattr(record, key) for key in keys}
    return {"kind": kind.kind, **own, **shared}


def lines_about(record: Record, in_full: bool) -> list[str]:
    """A heading and, `in_full`, any rows of values."""
    if not (kind := kind_for(record)):
        return []
    parts = [record.label, kind.kind, record.instrument, "SIMULATED" * record.simulated]
    if record.phase:
        parts.append(window_words(record.phase))
    ending, *rows = kind.record_words(record)
    return [", ".join(filter(None, [*parts, ending])), *rows * in_full]
