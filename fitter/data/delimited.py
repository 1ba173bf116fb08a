"""CSV and its relatives, as spreadsheets and people save them."""

import csv
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from fitter.data.options import DataOptions
from fitter.data.table import MOST_ROWS, Table, canonical
from forward_model.base.errors import InputError

_HEADER = re.compile(r"(.*?)\s*(?:\[(.*)\]|\((.*)\))?\s*", re.DOTALL)
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", re.ASCII)
_GROUPED = {mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+") for mark in ",."}
_MISSING = {"", "nan", "na", "n/a", "#n/a", "null", "none", "-", "--"}
_FLAGS = {"true": 1.0, "t": 1.0, "yes": 1.0, "y": 1.0, "false": 0.0, "f": 0.0, "no": 0.0, "n": 0.0}
_REMARK = re.compile(r"```|#(?!(n/a|[a-z/0]+[!?]|#+)$)", re.IGNORECASE)  # but not #DIV/0! or ####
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
    if rows and not any(unit for _, unit in heads) and _is_unit_row([rows[0][i] for i in used]):
        heads = [(head[0], unit.strip("[]")) for head, unit in zip(heads, rows[0], strict=False)]
        rows, places = rows[1:], places[1:]
    cells_by_column = {i: [_tidy(row[i]) for row in rows] for i in used}
    decimal = _decimal_mark(path, delimiter, [c for col in cells_by_column.values() for c in col])
    columns = []
    for i, (name, unit) in enumerate(heads):
        flags = canonical(name, options) == "is_ul"
        values = [
            _number(cell, decimal, flags, f"{path}, {place}, column {name}")
            for cell, place in zip(cells_by_column.get(i, []), places, strict=False)
        ]
        if name:
            columns.append((name, unit, np.array(values)))
    remarks = (re.match(r'[#"\s]*(\w+)\s*[:=]\s*([^;,"\t]*)', line) for line in lines[:start])
    meta = {match[1]: match[2].strip() for match in remarks if match}
    return Table.build(path, columns, places, meta, options)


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
        return [c.strip('"') for c in re.findall(r'"[^"]*"|[^\s\[]+(?:\s*\[[^\]]*\])?', line)]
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
            f"{path}: found no header. Flux points need columns such as e_ref, e2dnde and "
            "e2dnde_err; a light curve phase_min, phase_max and counts. Name them so, or map "
            'them in the run file: columns = {e_ref = "My energy"}.'
        )
    return best[1:]


def _is_unit_row(cells: list[str]) -> bool:
    return not any(_NUMBER.fullmatch(_tidy(cell).replace(",", ".")) for cell in cells)


def _tidy(cell: str) -> str:
    cell = cell.lower().replace("−", "-").replace("–", "-").lstrip("'")
    cell = re.sub(r'^="(.*)"$', r"\1", cell)
    if re.fullmatch(r"[+-]?\d{1,3}([ '’\u202f\u2009]\d{3})+([.,]\d*)?", cell):
        return re.sub(r"[ '’\u202f\u2009]", "", cell)
    return re.sub(r"(?<=\d)(d|\s*[x×]\s*10\^)(?=[+-]?\d+$)", "e", cell)


def _decimal_mark(path: Path, delimiter: str, cells: list[str]) -> str:
    """Decided by the cells that can be read in one way only; "" if that is all of them."""
    proof: dict[str, str] = {}
    doubtful: dict[str, str] = {}
    for cell in cells:
        at = max(cell.rfind("."), cell.rfind(","))
        if at >= 0 and cell[:1] in "+-.,0123456789":
            (doubtful if _GROUPED[cell[at]].fullmatch(cell) else proof)[cell[at]] = cell
    if len(proof) == 1:
        return next(iter(proof))
    if proof and not doubtful:
        return ""
    if proof or "," in doubtful or (doubtful and delimiter == ";"):
        raise InputError(
            f"{path}: cannot tell the decimal mark from "
            f"{' and '.join(doubtful.values())}. Use one decimal mark and no thousands separator."
        )
    return "."


def _number(cell: str, decimal: str, flags: bool, place: str) -> float:
    if cell in _MISSING:
        return np.nan
    if flags and cell in _FLAGS:
        return _FLAGS[cell]
    decimal = decimal or ("," if cell.rfind(",") > cell.rfind(".") else ".")
    whole, mark, fraction = cell.partition(decimal)
    grouping = "," if decimal == "." else "."
    if _GROUPED[grouping].fullmatch(whole):
        whole = whole.replace(grouping, "")
    plain = whole + "." * len(mark) + fraction
    if grouping in whole + fraction or not _NUMBER.fullmatch(plain):
        wanted = "true or false" if flags else "a number"
        raise InputError(f"{place}: {cell[:40]!r} is not {wanted}. Correct it, or leave it empty.")
    return float(plain)
