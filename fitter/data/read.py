"""Recognise a file by its content, and hand it to its reader."""

import importlib
import pkgutil
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from fitter import likelihood
from fitter.base.files import read_text, read_toml
from fitter.base.notes import Notes, Progress, silent
from fitter.data.catalogue import (
    catalogue_entry,
    is_main_table,
    read_catalogue,
    read_main_table,
    read_pulsar_file,
)
from fitter.data.cutoffs import holds_cutoffs, read_cutoffs
from fitter.data.fits_files import following_its_format, is_fits, names_of, read_tables
from fitter.data.flux_points import holds_flux_points, read_flux_points
from fitter.data.light_curves import read_profiles
from fitter.data.ogip import read_on_off
from fitter.data.on_off import stacked
from fitter.data.photons import Histogram
from fitter.data.runs import files_of, shared_kind
from fitter.data.table_formats import table_of_fits, table_of_text
from fitter.data.tables import Table, instrument_name
from fitter.data.timing import is_timing, read_timing
from fitter.likelihood.measured import KINDS, Measured
from fitter.run.options import DataOptions
from fitter.run.pulsar_names import standard_name
from forward_model.base.errors import InputError

_LAT = re.compile(r"(fermi_?lat|fermi|glast|lat)($|_|\d|p\d|pass|psf|front|back)")
_CATALOGUE_RANGE = (0.1, 1000.0)  # below it the LAT's energy dispersion, not modelled, matters
_TEMPLATE = (
    "is a template of the pulse, which holds no measurement. Give the photon list or the light "
    "curve that it was made from, in a run's `data`"
)


class NotDataError(InputError):
    """A fit refuses such a file, and `inspect` says what it is and where it goes."""


def read_entry(
    entry: DataOptions, pulsar: str | None, notes: Notes, progress: Progress = silent
) -> tuple[list[Measured], list[Path]]:
    """The data of one entry of a run file within its `energy_range`, and their files."""
    if entry.catalog is None:
        paths = files_of(entry.files, notes)
        found = _read_files(paths, entry, pulsar, notes, progress)
    elif pulsar is None:
        raise InputError(f"data: {entry.catalog} needs the pulsar's name under [pulsar].")
    else:
        found, paths = read_catalogue(standard_name(pulsar), entry.catalog, notes)
        entry = entry.model_copy(update={"energy_range": entry.energy_range or _CATALOGUE_RANGE})
    if entry.kind not in (None, *(kinds := dict.fromkeys(data.kind for data in found))):
        raise InputError(f"{entry.source}: holds no {entry.kind} to fit, but {', '.join(kinds)}.")
    found, name = (
        [d for d in found if entry.kind in (None, d.kind)],
        entry.default_name(paths[0].name),
    )
    mixed = len({data.suffix for data in found}) > 1
    named = (_of_entry(data, entry, name + data.suffix * mixed, name) for data in found)
    return [part for data in named if (part := data.in_range(notes))], paths


def _of_entry(data: Measured, entry: DataOptions, name: str, stem: str) -> Measured:
    stated = (entry.instrument or instrument_name(data.instrument)).lower()
    return replace(
        data,
        name=name,
        instrument=entry.fitted_as or ("lat" if _LAT.match(stated) else stated or stem.lower()),
        unnamed=not stated,
        simulated=data.simulated or entry.simulated,
        options=entry,
    )


def _read_files(
    paths: list[Path], options: DataOptions, pulsar: str | None, notes: Notes, progress: Progress
) -> Sequence[Measured]:
    """Several are added up, with one in memory at a time."""
    with suppress(InputError):  # a pulsar of the user's own is in no catalogue
        pulsar = pulsar and standard_name(pulsar)
        if pulsar and options.radius and not options.position:
            place = catalogue_entry(pulsar, "3PC").position
            options = options.model_copy(update={"position": place})
    if len(paths) == 1:
        return read(paths[0], options, notes, pulsar)
    kind, photons, stack = shared_kind(paths, notes), Histogram(options, pulsar, notes), list[Any]()
    if options.bkg:
        raise InputError(f"{options.source}: several spectra cannot share one bkg.")
    for done, path in enumerate(paths, 1):
        if not photons.add(path):
            one: Any = read(path, options, notes)[0]
            stack = [stacked(stack[0], one, path) if stack else one]
        progress("Reading runs", done, len(paths))
    notes.add(f"{len(paths)} {kind} are added up")
    return stack or photons.profiles()


def read(
    path: Path, options: DataOptions, notes: Notes, pulsar: str | None = None
) -> Sequence[Measured]:
    """Everything that a data file holds."""
    if is_fits(path):
        if (photons := Histogram(options, pulsar, notes)).add(path):
            return photons.profiles()
        with following_its_format(path):
            return _from_fits(path, read_tables(path), options, notes)
    if path.suffix.lower() == ".toml":
        return [_from_toml(path)]
    if is_timing(text := read_text(path)):
        spin = ", ".join(f"{key} = {value:.6g}" for key, value in read_timing(path).items())
        raise NotDataError(f"{path}: is a timing file ({spin}). Name it as pulsar.timing_file.")
    if re.search(r"(?m)^\s*phas1\s*=", text) and re.search(r"(?m)^\s*fwhm1\s*=", text):
        raise NotDataError(f"{path}: {_TEMPLATE}.")
    return _from_table(table_of_text(path, text, options, notes), options)


def _from_toml(path: Path) -> Measured:
    """Any module of `fitter.likelihood` may define its kind."""
    for module in pkgutil.iter_modules(likelihood.__path__, f"{likelihood.__name__}."):
        importlib.import_module(module.name)
    content = read_toml(path)
    if (kind := str(content.get("kind"))) not in KINDS:
        raise InputError(f'{path}: a TOML data file needs a kind, as in kind = "power_law".')
    if empty := [key for key, value in content.items() if value == ""]:
        raise InputError(
            f"{path}: the template is not filled in. Copy {', '.join(empty)} from the paper that "
            "it names."
        )
    return KINDS[kind].from_toml(content, path)


def _from_table(table: Table, options: DataOptions) -> Sequence[Measured]:
    if options.radius:
        raise table.error("radius selects from a photon list, which this is not.")
    if options.kind == "cutoff_power_laws" or not options.kind and holds_cutoffs(table):
        return [read_cutoffs(table, options)]
    if holds_flux_points(table):
        return read_flux_points(table)
    if "counts" in table:
        return read_profiles(table, options)
    raise table.error(
        "has no column dnde, e2dnde, flux, eflux or counts. Rename one, or map it in the run "
        f"file with `columns`. Its columns: {', '.join(table.headers)}."
    )


def _from_fits(
    path: Path, tables: dict[str, Any], options: DataOptions, notes: Notes
) -> Sequence[Measured]:
    if "GAMMA_LC" in tables or "PULSAR_SED" in tables:
        return read_pulsar_file(path, tables, notes)
    if is_main_table(tables):
        entries = read_main_table(tables)
        notes.add(f"it has the spin and distance of {len(entries)} pulsars")
        return [entry.spectrum for entry in entries.values() if entry.spectrum]
    if "SPECTRUM" in tables and "CHANNEL" in names_of(tables["SPECTRUM"]):
        return [read_on_off(path, tables, options, notes)]
    if tables.keys() & {"COUNTS_BANDS", "SKYMAP_BANDS"}:
        from fitter.data.gammapy_files import read_dataset, read_phasogram

        if "SKYMAP" in tables:
            return read_phasogram(path, tables, options)
        return [read_dataset(path, tables, options, notes)]
    columns = [set(names_of(table)) for table in tables.values()]
    if any(own & {"MATRIX", "SPECRESP", "EFFAREA", "MIGRA_LO"} for own in columns):
        raise NotDataError(
            f"{path}: is an instrument response. Give it to `pulsarfit forecast`, or give the PHA "
            "file that names it in a run's `data`."
        )
    if any(own & {"HDU_TYPE", "RA_PNT"} and "OBS_ID" in own for own in columns):
        raise NotDataError(f"{path}: is an index of observations. Give their folder as `data`.")
    if {"PHASE", "NORM"} in columns:
        raise NotDataError(f"{path}: {_TEMPLATE}.")
    return _from_table(table_of_fits(path, tables, options, notes), options)
