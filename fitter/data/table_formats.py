"""The forms of a table: those that astropy reads, and CSV as spreadsheets and people save it."""

import csv
import difflib
import io
import re
import warnings
from collections.abc import Mapping
from itertools import accumulate, chain, islice
from pathlib import Path
from typing import Any

import numpy as np

from fitter.base.files import nearest
from fitter.base.notes import Notes
from fitter.data.columns import canonical, decimal_mark, is_number, plain, tidy
from fitter.data.tables import MOST_ROWS, Column, Table
from fitter.run.options import DataOptions
from forward_model.base.errors import InputError

_Content = tuple[list[tuple[str, Any, Any]], Mapping[str, Any]]
"""Each column's header, unit and values; and the metadata."""
_HEADER = re.compile(r"(.*?)\s*(?:\[(.*)\]|\((.*)\))?\s*", re.DOTALL)
_REMARK = re.compile(r"```|\\[a-z]|#(?!(n/a|[a-z/0]+[!?]|#+)$)", re.IGNORECASE)  # not #DIV/0!
_SPACED = re.compile(
    r'"[^"]*"|[A-Za-z][^\s\[(]*\s*\((?:[^()]|\([^()]*\))*\)(?=\s|$)|[^\s\[]+(?:\s*\[[^\]]*\])?'
)
_SETTING = re.compile(
    r'(?:^|[,;#])[#"\s]*([A-Za-z][\w -]*?)\s*[:=]\s*((?:[^;,"\t#]|(?<=\d),(?=\d))*)'
)
_QUOTED = re.compile(r'(?<=[,;\t])"(?:[^"]|"")*+"(?=[,;\t\n]|$)')
_KEYS = (
    "instrument telescope simulated kind phase_min phase_max flux_convention bin_index n_sigma "
    "n_sigma_ul ul_conf cl sed_type e_min e_max sharpness exp_index"
).split()
_VIZIER = ("VizieR", "RESOURCE")
_HEADER_WITHIN = 200


def _form(text: str) -> str | None:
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


def table_of_text(path: Path, text: str, options: DataOptions, notes: Notes) -> Table:
    if not (form := _form(text)):
        return _delimited(path, text, options, notes)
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
    return _chosen(path, tables, options, notes)


def table_of_fits(path: Path, hdus: Mapping[str, Any], options: DataOptions, notes: Notes) -> Table:
    def values(hdu: Any, column: Any) -> Any:
        data = hdu.data[column.name]
        return np.ma.masked_equal(data, column.null) if isinstance(column.null, int) else data

    tables: dict[str, _Content] = {
        name: ([(c.name, c.unit, values(hdu, c)) for c in hdu.columns], hdu.header)
        for name, hdu in hdus.items()
    }
    return _chosen(path, tables, options, notes)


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


def _chosen(path: Path, tables: dict[str, _Content], options: DataOptions, notes: Notes) -> Table:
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
    if others := [other or "(no name)" for other in known if other != name]:
        notes.add(f"tables not read: {', '.join(others)}; `table` chooses one")
    return Table(path, columns, [f"row {row + 1}" for row in range(rows)], meta, options, notes)


def _cells(values: Any) -> Any:
    array = np.ma.asarray(getattr(values, "value", values))
    if array.ndim == 1 and array.dtype.kind in "SUO":
        texts = (x.decode("latin-1") if isinstance(x, bytes) else x for x in array.tolist())
        return [tidy("" if text is None else str(text)) for text in texts]
    return array


def _delimited(path: Path, text: str, options: DataOptions, notes: Notes) -> Table:
    text = _QUOTED.sub(lambda cell: cell[0].replace("\n", "\v"), text)  # each row on one line
    lines = [line.removesuffix("\\\\") for line in text.split("\n")]  # as LaTeX ends a row
    _check_size(path, sum(map(bool, lines)) - _HEADER_WITHIN)
    start, delimiter, header = _find_header(path, lines, options)
    heads = [_name_and_unit(cell) for cell in header]
    used = [i for i, (name, _) in enumerate(heads) if canonical(name, options)]
    rows, numbers, remarks = list[list[str]](), list[int](), list(enumerate(lines[:start], 1))
    numbered = zip(
        accumulate((1 + line.count("\v") for line in lines), initial=1), lines, strict=False
    )
    for number, line in islice(numbered, start + 1, None):
        cells = _split(line, delimiter)
        if not "".join(cells).strip("-:"):
            continue
        if not line[:1].isdigit() and _known(line, delimiter, options) >= max(len(used) - 1, 2):
            notes.refuse(f"{path}, line {number}: a second header. Give each table a file.")
        elif _REMARK.match(cells[0]):
            remarks.append((number, line))
        elif any(header[len(cells) :]) or any(cells[len(header) :]):
            raise InputError(
                f"{path}, line {number}: {len(cells)} cells under {len(header)} headers. Keep "
                "empty cells, start remarks with #, and use semicolons "
                "with decimal commas."
            )
        else:
            rows.append(cells + [""] * (len(header) - len(cells)))
            numbers.append(number)
    if rows and not any(unit for _, unit in heads) and not any(is_number(rows[0][i]) for i in used):
        # VizieR, as the CDS standard has it, puts the unit of a logarithm in brackets.
        bracketed = r"dex(\1)" if text.lstrip("#\n ").startswith(_VIZIER) else r"\1"
        units = (re.sub(r"^\[(.*)\]$", bracketed, unit) for unit in rows[0])
        heads = [(name, unit) for (name, _), unit in zip(heads, units, strict=False)]
        rows, numbers = rows[1:], numbers[1:]
    texts = {i: [tidy(row[i]) for row in rows] for i in used}
    decimal = decimal_mark(path, delimiter, chain(*texts.values()))
    columns = [Column(name, unit, texts.get(i)) for i, (name, unit) in enumerate(heads) if name]
    meta, places = _metadata(path, remarks, numbers, notes), [f"line {n}" for n in numbers]
    return Table(path, columns, places, meta, options, notes, decimal)


def _metadata(
    path: Path, remarks: list[tuple[int, str]], rows: list[int], notes: Notes
) -> dict[str, str]:
    """From the numbered `remarks`. What looks like a key of ours and is none is an error."""
    meta: dict[str, str] = {}
    for number, line in remarks:
        for word, value in _SETTING.findall(line[:1000]):
            key, value, place = plain(word), value.strip(), f"{path}, line {number}"
            if key in _KEYS:
                if meta.setdefault(key, value) != value or rows and rows[0] < number < rows[-1]:
                    notes.refuse(f"{place}: {key} changes within the table. Give each a file.")
                if key == "simulated" and not re.fullmatch("(?i)true|false|yes|no|[tf01]", value):
                    notes.refuse(f"{place}: simulated is true or false, not {value!r}.")
            elif re.match(r"(phase|window)\w*[\[(\s-]*[\d.]", f"{key} {value}"):
                notes.refuse(f"{place}: give a window as phase_min and phase_max, not {word}.")
            elif near := difflib.get_close_matches(key, _KEYS, 1, 0.85):
                notes.refuse(f"{place}: {word} is no key of the metadata. Is it {near[0]}?")
    return meta


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":  # a bracketed unit stays with its name
        return [c.strip('"') for c in _SPACED.findall(line)]
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        cells = [line]
    return [cell.strip().strip("\ufeff\u200b") for cell in cells]


def _name_and_unit(cell: str) -> tuple[str, str]:
    match = _HEADER.fullmatch(cell[:200])
    return (match[1], match[2] or match[3] or "") if match else (cell, "")


def _known(line: str, delimiter: str, options: DataOptions) -> int:
    """How many of its cells name a known column."""
    cells = _split(line[:20_000].lstrip("# "), delimiter)
    return sum(bool(canonical(_name_and_unit(cell)[0], options)) for cell in cells)


def _find_header(path: Path, lines: list[str], options: DataOptions) -> tuple[int, str, list[str]]:
    """The last line, and its delimiter, that give the most known names before a row of numbers."""
    best, above = (1, _HEADER_WITHIN, ","), ""
    for index, line in enumerate(lines[:_HEADER_WITHIN]):
        if not is_number(re.split(r"[\s,;|&]+", line.strip(' \t"|'))[0].strip('"')):
            delimiter = max(",;\t|& ", key=lambda each: _known(line, each, options))
            best = max(best, (_known(line, delimiter, options), index, delimiter))
            above = above if line.strip()[:1] in "\\(" else line.strip()
        elif best[0] > 1:
            break
    if best[0] < 2:
        cause = f"; {above[:80]!r} is none" if above else ": line 1 holds numbers"
        raise InputError(
            f"{path}: has no header{' with two known names' * bool(above)}{cause}. Flux points "
            "need columns such as e_ref, e2dnde and e2dnde_err; a light curve phase_min, phase_max "
            'and counts. Rename them, or map them: columns = {e_ref = "My energy"}.'
        )
    _, start, delimiter = best
    return start, delimiter, _split(lines[start][:20_000].lstrip("# "), delimiter)
