"""Tables that astropy reads: FITS, VOTable, ECSV, IPAC, and the journals' and CDS's fixed form."""

import io
import re
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from fitter.data.cells import tidy
from fitter.data.columns import canonical
from fitter.data.files import nearest
from fitter.data.options import DataOptions
from fitter.data.table import MOST_ROWS, Column, Table
from forward_model.base.errors import InputError

_Content = tuple[list[tuple[str, Any, Any]], Mapping[str, Any]]
"""Each column's header, unit and values; and the metadata."""


def text_form(text: str) -> str | None:
    """astropy's name for the form of a text; None for CSV and its relatives."""
    lines = [line for line in text[:100_000].split("\n") if line.strip()] or [""]
    if lines[0].lstrip("# ").upper().startswith("%ECSV"):
        return "ecsv"
    if lines[0].lstrip().startswith("<") and "<VOTABLE" in text:
        return "votable"
    if any(line.lower().startswith("byte-by-byte description") for line in lines):
        return "mrt"
    first = next((line for line in lines if not line.startswith("\\")), "")
    return "ipac" if first.startswith("|") and not lines[-1].startswith("|") else None  # Markdown


def from_text(path: Path, text: str, form: str, options: DataOptions) -> Table:
    from astropy.io import ascii

    lines = [line for line in text.split("\n") if line.strip()]
    if form != "votable":
        _check_size(path, len(lines))
    elif re.search(r"<!ENTITY|<(\w+:)?(STREAM\b[^>]*href|FITS\b|PARQUET\b)", text):
        raise InputError(f"{path}: this VOTable refers to data elsewhere. Save it as TABLEDATA.")
    try:
        with warnings.catch_warnings(action="ignore"):
            if form == "votable":
                tables = _votables(text)
            else:
                tables = {form: _content(ascii.read(lines, format=form, guess=False))}
    except Exception as error:  # astropy lets YAML's errors and many others through
        raise InputError(f"{path}: not valid {form.upper()}: {error}") from error
    return _chosen(path, tables, options)


def from_fits(path: Path, hdus: Mapping[str, Any], options: DataOptions) -> Table:
    def values(hdu: Any, column: Any) -> Any:
        data = hdu.data[column.name]
        return np.ma.masked_equal(data, column.null) if isinstance(column.null, int) else data

    tables: dict[str, _Content] = {
        name: ([(c.name, c.unit, values(hdu, c)) for c in hdu.columns], hdu.header)
        for name, hdu in hdus.items()
    }
    return _chosen(path, tables, options)


def _votables(text: str) -> dict[str, _Content]:
    from astropy.io import votable

    # The text is decoded already, whatever encoding its first line declares.
    body = re.sub(r"^\s*<\?xml[^>]*>", "", text)
    file = votable.parse(io.BytesIO(f'<?xml version="1.0"?>{body}'.encode()), verify="ignore")
    tables: dict[str, _Content] = {}
    for number, table in enumerate(file.iter_tables(), 1):
        columns, _ = _content(table.to_table(use_names_over_ids=True))
        name = str(table.name or number).upper()
        meta = {item.name: item.value for item in (*table.infos, *table.params)}
        tables[f"{name} {number}" if name in tables else name] = columns, meta
    return tables


def _content(table: Any) -> _Content:
    meta = dict(table.meta)
    if isinstance(keywords := meta.get("keywords"), dict):  # as IPAC and naima keep them
        meta |= {k: v.get("value") if isinstance(v, dict) else v for k, v in keywords.items()}
    return [(n, getattr(column, "unit", ""), column) for n, column in table.columns.items()], meta


def _check_size(path: Path, rows: int) -> None:
    if rows > MOST_ROWS:
        raise InputError(f"{path}: tables may have {MOST_ROWS:,} rows at most.")


def _chosen(path: Path, tables: dict[str, _Content], options: DataOptions) -> Table:
    """The table that the options name, or else the one with the most known columns."""
    known = {
        name: sum(bool(canonical(header, options)) for header, *_ in columns)
        for name, (columns, _) in tables.items()
        if columns
    }
    if not known:
        raise InputError(f"{path}: holds no table.")
    name = options.table.upper() if options.table else max(known, key=known.__getitem__)
    if name not in known:
        raise InputError(f"{path}: has no table {options.table!r}. {nearest(name, known)}")
    content, meta = tables[name]
    rows = len(content[0][2])
    _check_size(path, rows)
    columns = [
        Column(header, str(unit or ""), _cells(values) if canonical(header, options) else None)
        for header, unit, values in content
    ]
    table = Table(path, columns, [f"row {row + 1}" for row in range(rows)], meta, options)
    if others := [other or "(no name)" for other in known if other != name]:
        table.notes.append(f"tables not read: {', '.join(others)}; `table` chooses one")
    return table


def _cells(values: Any) -> Any:
    array = np.ma.asarray(getattr(values, "value", values))
    if array.ndim == 1 and array.dtype.kind in "SUO":
        texts = (x.decode("latin-1") if isinstance(x, bytes) else x for x in array.tolist())
        return [tidy("" if text is None else str(text)) for text in texts]
    return array
