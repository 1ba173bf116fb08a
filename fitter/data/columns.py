"""The names that a table's columns go by, and its cells as spreadsheets and people write them."""

import re
from collections.abc import Iterable, Sequence

import numpy as np

from fitter.base.files import nearest
from fitter.run.options import DataOptions
from forward_model.base.errors import InputError

QUANTITIES = ("e2dnde", "dnde", "flux", "eflux")
_ALIASES = {
    "e_ref": "energy ene v nu frequency",
    "e_min": "energy_lo energy_min emin",
    "e_max": "energy_hi energy_max emax",
    "energy_width": "",
    "energy_error": "",
    "energy_error_lo": "",
    "energy_error_hi": "",
    "e2dnde": "vfv nufnu",
    "e2dnde_err": "e_vfv",
    "flux_err": "flux_error",
    "flux_errn": "flux_error_lo",
    "flux_errp": "flux_error_hi",
    "is_ul": "ul",
    "ts": "",
    "sqrt_ts": "",
    "success": "",
    "mask_fit": "",
    "mask_safe": "",
    "phase": "phase_center phase_centre",
    "phase_min": "ph_min phase_lo",
    "phase_max": "ph_max phase_hi",
    "counts": "",
    "counts_err": "counts_error",
    "background": "",
    "correlation": "",
}
_OF_CUTOFFS = {
    "index": "photon_index spectral_index gamma",
    "cutoff": "cutoff_energy e_cutoff e_cut ecut e_c ec",
    "sharpness": "exp_index b",
}
_PARTS = ("err", "errn", "errp", "ul", "min", "max")
KNOWN = {
    **{
        name: name
        for stem in (*QUANTITIES, "norm")
        for name in (stem, f"ref_{stem}", *(f"{stem}_{part}" for part in _PARTS))
    },
    **{stem + end: stem + end for stem in _OF_CUTOFFS for end in ("", "_err", "_errn", "_errp")},
    **{alias: name for name, aliases in _ALIASES.items() for alias in (name, *aliases.split())},
}

# Names of VizieR, ctools and fermipy's scripts. They yield to a column of a name above.
_STEMS = {stem: stem for stem in (*QUANTITIES, "norm")} | {
    **dict.fromkeys(("vfv", "nufnu", "e2dn/de", "e^2dn/de"), "e2dnde"),
    "dn/de": "dnde",
}
_FORMS = {
    "{}": "{}",
    **dict.fromkeys(("e_{}", "{}_err", "{}_error"), "{}_err"),
    **dict.fromkeys(("{}_errn", "{}_err_lo", "{}_error_lo"), "{}_errn"),
    **dict.fromkeys(("{}_errp", "{}_err_hi", "{}_error_hi"), "{}_errp"),
    **dict.fromkeys(("{}_ul", "{}_ul95"), "{}_ul"),
    "{}_lo": "{}_min",
    "{}_hi": "{}_max",
    "l_{}": "is_ul",
}
_SECOND_CHOICE = {
    **{
        form.format(alias): meaning.format(stem)
        for alias, stem in _STEMS.items()
        for form, meaning in _FORMS.items()
    },
    **dict.fromkeys(("e", "eref"), "e_ref"),
    **dict.fromkeys(("e_lo", "elo"), "e_min"),
    **dict.fromkeys(("e_hi", "ehi"), "e_max"),
    **dict.fromkeys(("isul", "is_upper_limit"), "is_ul"),
    "ed_energy": "energy_error_lo",
    "eu_energy": "energy_error_hi",
    "upperlimit": "flux_ul",
    **{
        form.format(alias): meaning.format(stem)
        for stem, aliases in _OF_CUTOFFS.items()
        for alias in (stem, *aliases.split())
        for form, meaning in _FORMS.items()
        if meaning.startswith("{}_err") or meaning == "{}"
    },
    "test_statistic": "ts",
    "e_counts": "counts_err",
}
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?|[+-]?inf(inity)?", re.ASCII)
_GROUPED = {mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+") for mark in ",."}
_MISSING = {"", "nan", "na", "n/a", "#n/a", "null", "none", "-", "--", "---", "...", "…", "—"}
_FLAGS = dict.fromkeys(("true", "t", "yes", "y", "<", "ul"), 1.0) | dict.fromkeys(
    ("false", "f", "no", "n", "="), 0.0
)


def plain(header: str) -> str:
    return re.sub(r"[\s_-]+", "_", header.strip().lower())


def _ranked(header: str, options: DataOptions) -> tuple[int, str | None]:
    """How sure the meaning of a header is (lower is surer), and that meaning."""
    for wanted in options.columns:
        if wanted not in KNOWN:
            raise InputError(f"columns.{wanted}: no such column. {nearest(wanted, KNOWN)}")
    name = plain(header)
    mapped = [
        (int(actual != header), KNOWN[wanted])
        for wanted, actual in options.columns.items()
        if plain(actual) == name
    ]
    if mapped:
        return min(mapped)
    return (2, KNOWN[name]) if name in KNOWN else (3, _SECOND_CHOICE.get(name))


def canonical(header: str, options: DataOptions) -> str | None:
    """The known column that a header names, whatever its case and spacing."""
    return _ranked(header, options)[1]


def meanings(source: object, headers: Sequence[str], options: DataOptions) -> dict[str, int]:
    """The place in `headers` of each known column."""
    claims: dict[str, list[tuple[int, int]]] = {}
    for place, header in enumerate(headers):
        rank, name = _ranked(header, options)
        pair = {f"e_{header[2:]}", f"E_{header[2:]}"}  # VizieR's lower and upper error
        if name and name.endswith("_err") and header in pair and pair <= set(headers):
            name += "n" if header[0] == "e" else "p"
        if name:
            claims.setdefault(name, []).append((rank, place))
    for name, rivals in claims.items():
        rivals.sort()
        if len(rivals) > 1 and rivals[0][0] == rivals[1][0]:
            both = " and ".join(headers[place] for _, place in rivals[:2])
            raise InputError(f"{source}: two columns mean {name}, {both}. Remove or rename one.")
    return {name: rivals[0][1] for name, rivals in claims.items()}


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


def number_in(cell: str, decimal: str, is_flag: bool, place: str) -> float:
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
