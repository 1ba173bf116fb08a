"""Recognise a file by its content, and hand it to its reader."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np

from fitter.data import catalog, catalog_files
from fitter.data.delimited import read_delimited
from fitter.data.files import opened, read_text
from fitter.data.fits_files import headers, is_fits, read_tables
from fitter.data.flux_tables import holds_flux_points, read_flux_points
from fitter.data.ogip import read_on_off
from fitter.data.options import DataOptions
from fitter.data.photons import read_photons
from fitter.data.power_law_file import read_power_law
from fitter.data.profile_tables import read_profiles
from fitter.data.records import Record
from fitter.data.table import MOST_ROWS, Table, canonical
from forward_model.base.errors import InputError


def read_entry(entry: DataOptions, pulsar: str | None) -> tuple[list[Record], list[Path]]:
    """The records of one entry of a run file, and the files that they came from."""
    if entry.catalog is None:
        return read(Path(str(entry.file)), entry), [Path(str(entry.file))]
    if pulsar is None:
        raise InputError(f"data: {entry.catalog} needs the pulsar's name under [pulsar].")
    return catalog.records(catalog.standard_name(pulsar), entry.catalog)


def read(path: Path, options: DataOptions | None = None) -> list[Record]:
    """Everything that a data file holds."""
    options = options or DataOptions(file=str(path))
    if is_fits(path):
        return _read_fits(path, options)
    if path.suffix.lower() == ".toml":
        return [read_power_law(path)]
    text = read_text(path)
    lines = [line for line in text.split("\n") if line.strip()]
    if lines[0].lstrip("# ").upper().startswith("%ECSV"):
        return _records(_astropy_text(path, lines, "ecsv", options), options)
    if next((line for line in lines if not line.startswith("\\")), "").startswith("|"):
        return _records(_astropy_text(path, lines, "ipac", options), options)
    return _records(read_delimited(path, text, options), options)


def _records(table: Table, options: DataOptions) -> list[Record]:
    if holds_flux_points(table):
        return [read_flux_points(table)]
    if "counts" in table:
        return list(read_profiles(table, options))
    raise table.error(
        "has no column dnde, e2dnde, flux, eflux or counts. Rename one, or map it in the run "
        f"file with `columns`. Its columns: {', '.join([*table.columns, *table.unused])}."
    )


def _numeric(path: Path, name: str, values: Any, options: DataOptions) -> np.ndarray:
    """A known column as floats, with NaN where it is masked."""
    if not canonical(name, options):
        return np.empty(0)
    if values.dtype.kind in "SU":
        words = np.char.strip(np.char.lower(np.asarray(values, str)))
        values = np.where(words == "true", "1", np.where(words == "false", "0", words))
    try:
        return np.ma.filled(np.ma.asarray(values).astype(float), np.nan).reshape(len(values))
    except (ValueError, TypeError) as error:
        raise InputError(f"{path}: column {name} must hold one number a row.") from error


def _places(path: Path, rows: int) -> list[str]:
    if rows > MOST_ROWS:
        raise InputError(f"{path}: tables may have {MOST_ROWS:,} rows at most.")
    return [f"row {row + 1}" for row in range(rows)]


def _astropy_text(path: Path, lines: list[str], form: str, options: DataOptions) -> Table:
    from astropy.io import ascii

    _places(path, len(lines))
    try:
        with warnings.catch_warnings(action="ignore"):
            table = ascii.read(lines, format=form, guess=False)
    except Exception as error:  # astropy lets YAML's errors and many others through
        raise InputError(f"{path}: not valid {form.upper()}: {error}") from error
    columns = [
        (name, str(column.unit or ""), _numeric(path, name, np.ma.asarray(column), options))
        for name, column in table.columns.items()
    ]
    meta = dict(table.meta)
    if isinstance(keywords := meta.get("keywords"), dict):  # as IPAC and naima keep them
        meta |= {k: v.get("value") if isinstance(v, dict) else v for k, v in keywords.items()}
    return Table.build(path, columns, _places(path, len(table)), meta, options)


def _read_fits(path: Path, options: DataOptions) -> list[Record]:
    with opened(path) as stream:
        for header in headers(path, stream):
            names = {str(value).upper() for value in header["TTYPE*"].values()}
            if "PULSE_PHASE" in names or header.get("EXTNAME") == "EVENTS":
                return list(read_photons(path, header, stream, options))
    tables = read_tables(path)
    try:
        if "GAMMA_LC" in tables or "PULSAR_SED" in tables:
            return catalog_files.read_pulsar_file(path, tables)
        if "PULSARS_BIGFILE" in tables:
            return list(catalog_files.read_3pc_spectra(tables))
        if "PULSAR_CATALOG" in tables:
            count = len(catalog_files.read_spin(tables))
            return [Record(notes=(f"spin and distance of {count} pulsars; no spectra",))]
        if "SPECTRUM" in tables and "CHANNEL" in tables["SPECTRUM"].columns.names:
            return [read_on_off(path, tables)]
    except InputError:
        raise
    except (KeyError, IndexError, ValueError) as error:
        raise InputError(f"{path}: does not follow its format ({error}).") from error
    if "MATRIX" in tables or "SPECRESP" in tables:
        raise InputError(f"{path}: is an instrument response. Give the PHA file that names it.")
    hdu = max(tables.values(), key=lambda t: sum(bool(canonical(n, options)) for n in t.data.names))
    columns = [
        (
            column.name,
            column.unit or "",
            _numeric(path, column.name, hdu.data[column.name], options),
        )
        for column in hdu.columns
    ]
    table = Table.build(path, columns, _places(path, len(hdu.data)), hdu.header, options)
    return _records(table, options)
