"""Recognise a file by its content, and hand it to its reader."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from fitter.data import astropy_tables, catalog, catalog_files, catalog_tables
from fitter.data.cutoff_tables import holds_cutoffs, read_cutoffs
from fitter.data.delimited import read_delimited
from fitter.data.files import opened, read_text
from fitter.data.fits_files import headers, is_fits, names_of, read_tables
from fitter.data.flux_tables import holds_flux_points, read_flux_points
from fitter.data.observations import PHOTONS, files_of, lists_photons, shared_kind
from fitter.data.ogip import read_on_off
from fitter.data.options import DataOptions
from fitter.data.other_files import refuse_other_fits, refuse_other_text
from fitter.data.photons import Binned, added, binned, profiles_of
from fitter.data.power_law_file import read_power_law
from fitter.data.profile_tables import read_profiles
from fitter.data.records import Record
from fitter.data.stacking import stacked
from fitter.data.table import Table
from forward_model.base.errors import InputError

Progress = Callable[[str, int, int], None]


def read_entry(
    entry: DataOptions, pulsar: str | None, progress: Progress = lambda *_: None
) -> tuple[list[Record], list[Path]]:
    """The records of one entry of a run file, and the files that they came from."""
    if entry.catalog is not None:
        if pulsar is None:
            raise InputError(f"data: {entry.catalog} needs the pulsar's name under [pulsar].")
        return catalog.records(catalog.standard_name(pulsar), entry.catalog)
    with suppress(InputError):  # a pulsar of the user's own is in no catalogue
        pulsar = pulsar and catalog.standard_name(pulsar)
        if pulsar and entry.radius and not entry.position:
            entry = entry.model_copy(update={"position": catalog.entry(pulsar, "3PC").position})
    notes: list[str] = []
    paths = files_of(entry.files, notes)
    if len(paths) == 1:
        records = read(paths[0], entry, pulsar)
    else:
        records = _added_up(paths, entry, pulsar, progress)
    return [replace(record, notes=(*record.notes, *notes)) for record in records], paths


def _added_up(
    paths: list[Path], options: DataOptions, pulsar: str | None, progress: Progress
) -> list[Record]:
    """One file is in memory at a time."""
    of_photons, total = shared_kind(paths) == PHOTONS, None
    if options.bkg:
        raise InputError(f"{options.source}: several spectra cannot share one bkg.")
    for done, path in enumerate(paths, 1):
        one: Any = _photons(path, options, pulsar) if of_photons else read(path, options)[0]
        total = (added if of_photons else stacked)(total, one, path) if total else one
        progress("Reading runs", done, len(paths))
    assert total
    if of_photons:
        return list(profiles_of(total, options))
    return [replace(total, notes=(f"{len(paths)} spectra are stacked", *total.notes))]


def read(path: Path, options: DataOptions | None = None, pulsar: str | None = None) -> list[Record]:
    """Everything that a data file holds."""
    options = options or DataOptions(file=str(path))
    if is_fits(path):
        return _read_fits(path, options, pulsar)
    if path.suffix.lower() == ".toml":
        return [read_power_law(path)]
    text = read_text(path)
    refuse_other_text(path, text)
    if form := astropy_tables.text_form(text):
        return _records(astropy_tables.from_text(path, text, form, options), options)
    return _records(read_delimited(path, text, options), options)


def _records(table: Table, options: DataOptions) -> list[Record]:
    if options.radius:
        raise table.error("radius selects from a photon list, which this is not.")
    if options.kind == "cutoff_power_laws" or not options.kind and holds_cutoffs(table):
        return [read_cutoffs(table, options)]
    if holds_flux_points(table):
        return list(read_flux_points(table))
    if "counts" in table:
        return list(read_profiles(table, options))
    raise table.error(
        "has no column dnde, e2dnde, flux, eflux or counts. Rename one, or map it in the run "
        f"file with `columns`. Its columns: {', '.join(table.headers)}."
    )


def _photons(path: Path, options: DataOptions, pulsar: str | None) -> Binned | None:
    with opened(path) as stream:
        for header in headers(path, stream):
            if lists_photons(header):
                return binned(path, header, stream, options, pulsar)
    return None


def _read_fits(path: Path, options: DataOptions, pulsar: str | None) -> list[Record]:
    if photons := _photons(path, options, pulsar):
        return list(profiles_of(photons, options))
    tables = read_tables(path)
    try:
        if "GAMMA_LC" in tables or "PULSAR_SED" in tables:
            return catalog_files.read_pulsar_file(path, tables)
        if "PULSARS_BIGFILE" in tables or "PULSAR_CATALOG" in tables:
            entries = catalog_tables.read_main_table(tables)
            spectra: list[Record] = [e.spectrum for e in entries.values() if e.spectrum]
            return spectra or [
                Record(notes=(f"spin and distance of {len(entries)} pulsars; no spectra",))
            ]
        if "SPECTRUM" in tables and "CHANNEL" in names_of(tables["SPECTRUM"]):
            return [read_on_off(path, tables, options)]
        if tables.keys() & {"COUNTS_BANDS", "SKYMAP_BANDS"}:
            from fitter.data.gammapy_dataset import read_dataset, read_phasogram

            if "SKYMAP" in tables:
                return list(read_phasogram(path, tables, options))
            return [read_dataset(path, tables, options)]
    except InputError:
        raise
    except (KeyError, IndexError, ValueError) as error:
        raise InputError(f"{path}: does not follow its format ({error}).") from error
    refuse_other_fits(path, tables)
    return _records(astropy_tables.from_fits(path, tables, options), options)
