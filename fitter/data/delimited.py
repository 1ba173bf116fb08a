"""CSV and its relatives, as spreadsheets and people save them."""

import csv
import re
from collections.abc import Iterator
from itertools import chain
from pathlib import Path

from fitter.data.cells import decimal_mark, is_number, tidy
from fitter.data.columns import canonical
from fitter.data.options import DataOptions
from fitter.data.table import MOST_ROWS, Column, Table
from forward_model.base.errors import InputError

_HEADER = re.compile(r"(.*?)\s*(?:\[(.*)\]|\((.*)\))?\s*", re.DOTALL)
_REMARK = re.compile(r"```|#(?!(n/a|[a-z/0]+[!?]|#+)$)", re.IGNORECASE)  # but not #DIV/0! or ####
_SPACED = re.compile(
    r'"[^"]*"|[A-Za-z][^\s\[(]*\s*\((?:[^()]|\([^()]*\))*\)(?=\s|$)|[^\s\[]+(?:\s*\[[^\]]*\])?'
)
_SETTING = re.compile(r'[#"\s]*(\w+)\s*[:=]\s*((?:[^;,"\t]|(?<=\d),(?=\d))*)')  # 0,5 stays whole
_VIZIER = ("VizieR", "RESOURCE")
_HEADER_WITHIN, _MOST_LINES_A_ROW = 200, 20


def read_delimited(path: Path, text: str, options: DataOptions) -> Table:
    lines = text.split("\n")
    if len(lines) > 2 * MOST_ROWS:
        raise InputError(f"{path}: tables may have {MOST_ROWS:,} rows at most.")
    start, delimiter, header = _find_header(path, lines, options)
    heads = [_name_and_unit(cell) for cell in header]
    rows, places = [], []
    for number, line in _joined(lines, start + 1, delimiter):
        cells = _split(line, delimiter)
        if not "".join(cells).strip("-") or _REMARK.match(cells[0]) or cells == header:
            continue
        if len(cells) < len(header) and any(header[len(cells) :]) or any(cells[len(header) :]):
            raise InputError(
                f"{path}, line {number}: {len(cells)} cells under {len(header)} headers. Keep "
                "empty cells, start remarks with #, and use semicolons with decimal commas."
            )
        rows.append(cells + [""] * (len(header) - len(cells)))
        places.append(f"line {number}")
    used = [i for i, (name, _) in enumerate(heads) if canonical(name, options)]
    if rows and not any(unit for _, unit in heads) and not any(is_number(rows[0][i]) for i in used):
        # VizieR, as the CDS standard has it, puts the unit of a logarithm in brackets.
        bracketed = r"dex(\1)" if text.lstrip("#\n ").startswith(_VIZIER) else r"\1"
        units = (re.sub(r"^\[(.*)\]$", bracketed, unit) for unit in rows[0])
        heads = [(name, unit) for (name, _), unit in zip(heads, units, strict=False)]
        rows, places = rows[1:], places[1:]
    texts = {i: [tidy(row[i]) for row in rows] for i in used}
    decimal = decimal_mark(path, delimiter, chain(*texts.values()))
    columns = [Column(name, unit, texts.get(i)) for i, (name, unit) in enumerate(heads) if name]
    remarks = (_SETTING.match(line) for line in lines[:start])
    meta = {match[1]: match[2].strip() for match in remarks if match}
    return Table(path, columns, places, meta, options, decimal)


def _joined(lines: list[str], at: int, delimiter: str) -> Iterator[tuple[int, str]]:
    """Numbered rows from `lines[at]` on. A quoted cell may hold line breaks."""
    opens = re.compile(rf'(^|{re.escape(delimiter)}) *"([^"]|"")*$')
    while at < len(lines):
        last = at
        if lines[at].count('"') % 2 and opens.search(lines[at]) and not _REMARK.match(lines[at]):
            ahead = range(at + 1, min(at + _MOST_LINES_A_ROW, len(lines)))
            last = next((i for i in ahead if lines[i].count('"') % 2), at)
            if any(opens.search(line) for line in lines[at + 1 : last + 1]):
                last = at  # two stray quotes must not swallow the rows between them
        yield at + 1, " ".join(lines[at : last + 1])
        at = last + 1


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


def _find_header(path: Path, lines: list[str], options: DataOptions) -> tuple[int, str, list[str]]:
    """The line and delimiter that give the most known column names, before any row of numbers."""
    best: tuple[int, int, str, list[str]] = (1, 0, ",", [])
    for index, line in enumerate(lines[:_HEADER_WITHIN]):
        if best[3] and re.match(r'[\s"]*[+-]?[\d.]', line):
            break
        for delimiter in ",;\t| ":
            cells = _split(line[:20_000].lstrip("# "), delimiter)
            known = sum(bool(canonical(_name_and_unit(cell)[0], options)) for cell in cells)
            if known > best[0] or known == best[0] and best[3] and index > best[1]:
                best = known, index, delimiter, cells
    if not best[3]:
        raise InputError(
            f"{path}: {_why_no_header(lines)} Flux points need columns such as e_ref, e2dnde and "
            "e2dnde_err; a light curve phase_min, phase_max and counts."
        )
    return best[1:]


def _why_no_header(lines: list[str]) -> str:
    above = ""
    for number, line in enumerate(lines[:_HEADER_WITHIN], 1):
        if is_number(re.split(r"[\s,;|]+", line.strip(' \t"'))[0].strip('"')):
            if not above:
                return f"has no header: line {number} holds numbers. Add a line of column names."
            break
        above = line.strip() or above
    return (
        f"found no header with two known names; {above[:80]!r} is none. Rename the columns, or "
        'map them in the run file: columns = {e_ref = "My energy"}.'
    )
