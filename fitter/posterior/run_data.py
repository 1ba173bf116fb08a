"""From a run's entries of `data` to data sets."""

import re
from dataclasses import dataclass, field
from pathlib import Path

from fitter.base.notes import Aside, Fault
from fitter.config.runfile import Run
from fitter.data.observations import PHOTONS, checksum, run_header
from fitter.data.options import DataOptions
from fitter.data.read import Progress, read_entry
from fitter.likelihood.alignment import misaligned
from fitter.likelihood.assemble import assemble, refuse_double_counting
from fitter.likelihood.measured import WARNING, Measured

_CATALOG_RANGE = (0.1, 1000.0)  # below 0.1 GeV the LAT's energy dispersion, not modelled, matters


@dataclass
class RunData:
    """`shared` are the `datasets` not marked as independent, and `files` holds checksums.

    `entries` name each file, so that a stored run does not change with what its folders hold.
    """

    datasets: list[Measured] = field(default_factory=list)
    shared: list[Measured] = field(default_factory=list)
    files: dict[str, str] = field(default_factory=dict)
    entries: list[DataOptions] = field(default_factory=list)


def read_data(run: Run, notes: list[str], progress: Progress, as_released: bool) -> RunData:
    found, names = RunData(), dict[str, str]()
    for entry in with_runs_joined(run.data):
        records, paths = read_entry(entry, run.pulsar.name, progress)
        files = [str(path) for path in paths]
        whole = entry.catalog or files == [entry.file]
        found.entries.append(entry if whole else entry.model_copy(update={"file": files}))
        if entry.catalog:
            entry = entry.model_copy(update={"energy_range": entry.energy_range or _CATALOG_RANGE})
        name, own_notes = entry.name or _name(entry, paths[0]), list[str]()
        datasets = assemble(records, entry, name, own_notes, as_released=as_released)
        notes += [Aside(n) if entry.catalog and not isinstance(n, Fault) else n for n in own_notes]
        found.datasets += datasets
        found.shared += [] if entry.independent else datasets
        for path in paths:
            own = names.setdefault(path.name, str(path)) == str(path)
            found.files[path.name if own else f"{path.name} ({len(found.files)})"] = checksum(path)
    refuse_double_counting(found.shared, notes)
    notes += [
        f"{WARNING}{second} and {first} seem to count phase from different zeros: their pulses "
        f"match only if {shift:.3f} is added to the phase_offset of {second}."
        for first, second, shift in misaligned(found.datasets)
    ]
    return found


def _name(entry: DataOptions, first: Path) -> str:
    if entry.catalog:
        return "lat"
    name = re.sub(r"\W+", "_", first.name.split(".")[0], flags=re.ASCII).lower()
    return name if name[:1].isalpha() else f"data_{name}"


def with_runs_joined(entries: list[DataOptions]) -> list[DataOptions]:
    """Entries that differ only in which of one instrument's numbered runs they name are one."""
    groups: dict[object, list[DataOptions]] = {}
    for place, entry in enumerate(entries):
        key: object = place
        if isinstance(entry.file, str) and not entry.independent and Path(entry.file).is_file():
            about = run_header(Path(entry.file))
            instrument = entry.instrument or about.instrument or entry.name
            if about.kind == PHOTONS and about.obs_ids and instrument:
                key = instrument, entry.model_dump_json(exclude={"file"})
        groups.setdefault(key, []).append(entry)
    return [
        first.model_copy(update={"file": [e.file for e in (first, *rest)]}) if rest else first
        for first, *rest in groups.values()
    ]
