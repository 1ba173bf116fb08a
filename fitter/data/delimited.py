"""CSV and its relatives, as spreadsheets and people save them."""

import csv
import difflib
import re
from itertools import accumulate, chain, islice
from pathlib import Path

from fitter.data.cells import decimal_mark, is_number, tidy
from fitter.data.columns import canonical, plain
from fitter.data.options import DataOptions
from fitter.data.table import MOST_ROWS, Column, Table
from forward_model.base.errors import InputError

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


def read_delimited(path: Path, text: str, options: DataOptions) -> Table:
    text = _QUOTED.sub(lambda cell: cell[0].replace("\n", "\v"), text)  # each row on one line
    lines = [line.removesuffix("\\\\") for line in text.split("\n")]  # as LaTeX ends a row
    if sum(map(bool, lines)) > MOST_ROWS + _HEADER_WITHIN:
        raise InputError(f"{path}: tables may have {MOST_ROWS:,} rows at most.")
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
            raise InputError(f"{path}, line {number}: a second header. Give each table a file.")
        if _REMARK.match(cells[0]):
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
    meta = _metadata(path, remarks, numbers)
    return Table(path, columns, [f"line {number}" for number in numbers], meta, options, decimal)


def _metadata(path: Path, remarks: list[tuple[int, str]], rows: list[int]) -> dict[str, str]:
    """From the numbered `remarks`. What looks like a key of ours and is none is an error."""
    meta: dict[str, str] = {}
    for number, line in remarks:
        for word, value in _SETTING.findall(line[:1000]):
            key, value, place = plain(word), value.strip(), f"{path}, line {number}"
            if key in _KEYS:
                if meta.setdefault(key, value) != value or rows and rows[0] < number < rows[-1]:
                    raise InputError(f"{place}: {key} changes within the table. Give each a file.")
                if key == "simulated" and not re.fullmatch("(?i)true|false|yes|no|[tf01]", value):
                    raise InputError(f"{place}: simulated is true or false, not {value!r}.")
            elif re.match(r"(phase|window)\w*[\[(\s-]*[\d.]", f"{key} {value}"):
                raise InputError(f"{place}: give a window as phase_min and phase_max, not {word}.")
            elif near := difflib.get_close_matches(key, _KEYS, 1, 0.85):
                raise InputError(f"{place}: {word} is no key of the metadata. Is it {near[0]}?")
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
