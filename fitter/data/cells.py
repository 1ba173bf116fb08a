"""Numbers and flags, as spreadsheets and people write them in a table's cells."""

import re
from collections.abc import Iterable

import numpy as np

from forward_model.base.errors import InputError

_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?|[+-]?inf(inity)?", re.ASCII)
_GROUPED = {mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+") for mark in ",."}
_MISSING = {"", "nan", "na", "n/a", "#n/a", "null", "none", "-", "--", "---", "...", "…", "—"}
_FLAGS = dict.fromkeys(("true", "t", "yes", "y", "<", "ul"), 1.0) | dict.fromkeys(
    ("false", "f", "no", "n", "="), 0.0
)


def tidy(cell: str) -> str:
    """In lower case and without ornament. Any sign for "less than" becomes a leading <."""
    cell = cell.strip().lower().replace("−", "-").replace("–", "-").lstrip("'")
    cell = re.sub(r'^="(.*)"$', r"\1", cell).replace("∞", "inf")
    if below := re.match(r"(\$<\$|<=?|[≤⩽≲])\s*", cell):
        return "<" + tidy(cell[below.end() :].lstrip("<≤⩽≲$ "))
    if re.fullmatch(r"[+-]?\d{1,3}([ '’\u202f\u2009]\d{3})+([.,]\d*)?", cell):
        return re.sub(r"[ '’\u202f\u2009]", "", cell)
    return re.sub(r"(?<=\d)(d|\s*[x×]\s*10\^)(?=[+-]?\d+$)", "e", cell)


def is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(tidy(cell).lstrip("<").replace(",", ".")))


def decimal_mark(source: object, delimiter: str, cells: Iterable[str]) -> str:
    """Decided by the tidy cells that can be read in one way only; "" if that is all of them."""
    proof: dict[str, str] = {}
    doubtful: dict[str, str] = {}
    for cell in (cell.lstrip("<") for cell in cells if cell not in _MISSING):
        at = max(cell.rfind("."), cell.rfind(","))
        if at >= 0 and cell[:1] in "+-.,0123456789":
            (doubtful if _GROUPED[cell[at]].fullmatch(cell) else proof)[cell[at]] = cell
    if len(proof) == 1:
        return next(iter(proof))
    if proof and not doubtful:
        return ""
    if proof or "," in doubtful or (doubtful and delimiter == ";"):
        raise InputError(
            f"{source}: cannot tell the decimal mark from "
            f"{' and '.join(doubtful.values())}. Use one decimal mark and no thousands separator."
        )
    return "."


def number(cell: str, decimal: str, is_flag: bool, place: str) -> float:
    """The value of a tidy cell; NaN if it is empty."""
    if cell in _MISSING:
        return np.nan
    if is_flag and cell in _FLAGS:
        return _FLAGS[cell]
    if cell.startswith((">", "≥")):
        raise InputError(f"{place}: {cell[:40]!r} marks a lower limit, which cannot be fitted.")
    if re.search(r"±|\+/?-|\\pm|\^\{?\+", cell):
        raise InputError(f"{place}: {cell[:40]!r} holds a value and its error. Give each a column.")
    decimal = decimal or ("," if cell.rfind(",") > cell.rfind(".") else ".")
    whole, mark, fraction = cell.partition(decimal)
    grouping = "," if decimal == "." else "."
    if _GROUPED[grouping].fullmatch(whole):
        whole = whole.replace(grouping, "")
    bare = whole + "." * len(mark) + fraction
    if grouping in whole + fraction or not _NUMBER.fullmatch(bare):
        wanted = "true or false" if is_flag else "a number"
        raise InputError(f"{place}: {cell[:40]!r} is not {wanted}. Correct it, or leave it empty.")
    return float(bare)
