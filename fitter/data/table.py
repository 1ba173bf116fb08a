"""A table of any format, under the column names that the readers know."""

import re
import unicodedata
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import astropy.units as u
import numpy as np

from fitter.data.files import nearest
from fitter.data.options import DataOptions, is_window
from forward_model.base.errors import InputError

MOST_ROWS = 400_000
QUANTITIES = ("e2dnde", "dnde", "flux", "eflux")
_USUAL_UNITS = {
    word.lower(): word
    for word in "eV keV MeV GeV TeV erg ergs Hz cm m s ph photons counts deg degrees rad".split()
}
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
    "phase": "phase_center phase_centre",
    "phase_min": "ph_min phase_lo",
    "phase_max": "ph_max phase_hi",
    "counts": "",
    "counts_err": "counts_error",
    "background": "",
}
KNOWN = {
    **{
        name: name
        for stem in (*QUANTITIES, "norm")
        for name in (stem, f"ref_{stem}", *(f"{stem}_{e}" for e in ("err", "errn", "errp", "ul")))
    },
    **{alias: name for name, aliases in _ALIASES.items() for alias in (name, *aliases.split())},
}


def canonical(name: str, options: DataOptions) -> str | None:
    """The known column that a header names, whatever its case and spacing."""

    def plain(text: str) -> str:
        return re.sub(r"[\s_-]+", "_", text.strip().lower())

    for wanted, actual in options.columns.items():
        if wanted not in KNOWN:
            raise InputError(f"columns.{wanted}: no such column. {nearest(wanted, KNOWN)}")
        if plain(actual) == plain(name):
            return KNOWN[wanted]
    return KNOWN.get(plain(name))


def _recased(word: str) -> str:
    """The usual units survive a change of case. Only meV, spelt just so, is not MeV."""
    return word if word == "meV" else _USUAL_UNITS.get(word.lower(), word)


def parse_unit(text: str) -> u.UnitBase:
    """A unit as astronomers type it. Photons and counts are pure numbers."""
    text = text.translate(str.maketrans("⁻−–¹²³·", "---123 ")).replace("°", "deg").strip()
    text = re.sub(r"[A-Za-z]+", lambda word: _recased(word[0]), text)
    text = re.sub(r"\b(photons?|ph|counts?|cts?)\b", "1", text.replace("{", "").replace("}", ""))
    text = re.sub(r"\b(turns?|cycles|rotations?)\b", "cycle", text.replace("ergs", "erg"))
    text = re.sub(r"^1 +(?=[A-Za-z])", "", re.sub(r"\bdegrees\b", "deg", text))
    text = re.sub(r" 1(?= |$)", "", text)
    with warnings.catch_warnings(action="ignore"):
        return u.Unit("1" + text if text.startswith("/") else text)


@dataclass
class Table:
    """`places` names each row for messages; `meta` has lower-case keys."""

    path: Path
    columns: dict[str, np.ndarray]
    units: dict[str, str]
    places: list[str]
    meta: dict[str, Any]
    unused: list[str]

    @classmethod
    def build(
        cls,
        path: Path,
        columns: list[tuple[str, str, np.ndarray]],
        places: list[str],
        meta: Mapping[str, Any],
        options: DataOptions,
    ) -> "Table":
        """From (header, unit, values) triples."""
        table = cls(path, {}, {}, places, {str(k).lower(): v for k, v in meta.items()}, [])
        for header, unit, values in columns:
            name = canonical(header, options)
            if name is None:
                table.unused.append(header)
            elif name in table.columns:
                raise table.error(f"two columns mean {name}. Remove or rename one.")
            else:
                table.columns[name], table.units[name] = values, unit
        for header, unit in options.units.items():
            name = canonical(header, options) or header
            if name not in table.columns:
                raise table.error(f"units.{header}: no such column. {nearest(name, table.columns)}")
            stated = table.unit(name)
            table.units[name] = unit
            if stated is not None and stated != table.unit(name):
                raise table.error(f"{header} is in {stated} here, but in {unit} in the run file.")
        if not places:
            raise table.error("has no rows.")
        return table

    def __contains__(self, name: str) -> bool:
        return name in self.columns

    def error(self, message: str) -> InputError:
        return InputError(f"{self.path}: {message}")

    def require(self, valid: np.ndarray, message: str) -> None:
        """Refuse the first row that is not `valid`."""
        if not np.all(valid):
            raise InputError(f"{self.path}, {self.places[int(np.argmin(valid))]}: {message}")

    def unit(self, name: str) -> u.UnitBase | None:
        try:
            return parse_unit(self.units[name]) if self.units[name] else None
        except ValueError as error:
            raise self.error(
                f"cannot read the unit {self.units[name]!r} of {name}. Write it like GeV or "
                "erg / (cm2 s)."
            ) from error

    def values(self, name: str, unit: str | None = None) -> np.ndarray:
        """A column in `unit`; NaN if it is absent."""
        if name not in self:
            return np.full(len(self.places), np.nan)
        if unit is None:
            return self.columns[name]
        stated = self.unit(name)
        if stated is None:
            raise self.error(
                f"{name} has no unit. Put it in the header, as in `{name} [{unit}]`, or in the "
                f'run file, as in units = {{{name} = "{unit}"}}.'
            )
        spectral = u.spectral() if name in ("e_ref", "e_min", "e_max") else []
        try:
            with np.errstate(divide="ignore"):
                return (self.columns[name] * stated).to_value(unit, spectral)
        except u.UnitsError as error:
            raise self.error(f"{name} is in {stated}, which does not convert to {unit}.") from error

    def common(self) -> dict[str, Any]:
        """The fields that every record has."""
        meta, phase = self.meta, None
        if "phase_min" in meta or "phase_max" in meta:
            phase = self.number("phase_min"), self.number("phase_max")
            if not is_window(phase):
                raise self.error(f"phase_min, phase_max = {phase} is not a window in turns.")
        named = (meta.get(key) for key in ("instrument", "instrume", "telescope", "telescop"))
        return {
            "instrument": instrument_name(next((str(name) for name in named if name), "")),
            "simulated": says_simulated(meta),
            "phase": phase,
            "notes": (f"columns not used: {', '.join(self.unused)}",) if self.unused else (),
        }

    def number(self, key: str, default: float = np.nan) -> float:
        """A number from the metadata."""
        value = self.meta.get(key, default)
        try:
            return float(value)
        except (TypeError, ValueError) as error:
            raise self.error(f"the metadata's {key} = {value!r} is not a number.") from error


def says_simulated(meta: Mapping[str, Any]) -> bool:
    flags = (value for key, value in meta.items() if key.lower() in ("simulated", "simulate"))
    return any(str(flag).strip().lower() in ("true", "t", "yes", "1") for flag in flags)


def instrument_name(text: str) -> str | None:
    """A name fit for a parameter: "H.E.S.S. II" becomes hess, "Fermi-LAT" lat."""
    name = re.sub(r"[^a-z0-9]", "", unicodedata.normalize("NFKC", text).lower())
    if name in ("fermi", "fermilat", "glast"):
        return "lat"
    return "hess" if name.startswith("hess") else name[:30] if name[:1].isalpha() else None
