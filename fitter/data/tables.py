"""A table of any format, under the column names that the readers know."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import astropy.units as u
import numpy as np

from fitter.base.files import nearest, parse_unit
from fitter.base.notes import Notes
from fitter.base.phases import is_window
from fitter.data.columns import canonical, meanings, number_in, plain
from fitter.run.options import DataOptions
from forward_model.base.errors import InputError

MOST_ROWS = 400_000
_ENERGIES = ("e_ref", "e_min", "e_max")
_UNITLESS = re.compile("counts|background|norm|index|sharpness|correlation|ts|sqrt_ts")


class Column(NamedTuple):
    """`cells` is an array, perhaps masked, or a list of texts that `tidy` has seen."""

    header: str
    unit: str
    cells: Any


class Table:
    """A column is parsed when it is asked for; those never asked for are named in a note.

    `places` names each row for messages, and `meta` has lower-case keys.
    """

    def __init__(
        self,
        path: Path,
        columns: Sequence[Column],
        places: list[str],
        meta: Mapping[str, Any],
        options: DataOptions,
        notes: Notes,
        decimal: str = ".",
    ) -> None:
        self.path, self.places, self.notes, self._decimal = path, places, notes, decimal
        self.meta = {str(key).lower(): value for key, value in meta.items()}
        if "exp_index" in self.meta:
            self.meta.setdefault("sharpness", self.meta["exp_index"])
        self.headers = [column.header for column in columns]
        self._columns = {n: columns[i] for n, i in meanings(path, self.headers, options).items()}
        self._read: dict[str, np.ndarray] = {}
        for name, header in options.columns.items():
            if plain(header) not in map(plain, self.headers):
                notes.add(f"columns.{name} is idle: no column is called {header!r}")
        for header, unit in options.units.items():
            name = canonical(header, options) or header
            if name not in self:
                raise self.error(f"units.{header}: no such column. {nearest(name, self._columns)}")
            stated = self._own_unit(name)
            self._columns[name] = self._columns[name]._replace(unit=unit)
            if stated is not None and stated != self._own_unit(name):
                raise self.error(f"{header} is in {stated} here, but in {unit} in the run file.")
        if not places:
            raise self.error("has no rows.")

    def __contains__(self, name: str) -> bool:
        return name in self._columns

    def header(self, name: str) -> str:
        """What the file calls a column; empty if it has none such."""
        return self._columns[name].header if name in self else ""

    def error(self, message: str) -> InputError:
        return InputError(f"{self.path}: {message}")

    def require(self, valid: np.ndarray, message: str) -> None:
        """Refuse the first row that is not `valid`."""
        if not np.all(valid):
            raise InputError(f"{self.path}, {self.places[int(np.argmin(valid))]}: {message}")

    def note(self, rows: np.ndarray, message: str) -> None:
        """A note on those `rows` that are true, if any is."""
        named = [self.places[row] for row in np.flatnonzero(rows)]
        if named:
            more = f" and {len(named) - 4} more" * (len(named) > 4)
            self.notes.add(f"{', '.join(named[:4])}{more}: {message}")

    def _own_unit(self, name: str) -> u.UnitBase | None:
        text = self._columns[name].unit
        try:
            return parse_unit(text) if text else None
        except ValueError as error:
            raise self.error(
                f"cannot read the unit {text!r} of {name}. Write it like GeV or erg / (cm2 s)."
            ) from error

    def unit(self, name: str) -> u.UnitBase | None:
        """A column's unit. An error or a limit without one has that of its value."""
        unit, stem = self._own_unit(name), name.rpartition("_")[0]
        if unit is None and stem in self and not stem.startswith(("phase", "energy")):
            unit = self._own_unit(stem)
            if unit is not None:
                self.notes.add(f"{self.header(name)} has no unit, and takes that of {stem}")
        return unit

    def below(self, name: str) -> np.ndarray:
        """The rows whose cell is written as a limit, like <1e-10."""
        if name in self and isinstance(texts := self._columns[name].cells, list):
            return np.array([text.startswith("<") for text in texts])
        return np.zeros(len(self.places), bool)

    def distinct(self, name: str) -> set[str]:
        """A column's different cells, be they numbers or labels."""
        return set(map(str, self._columns[name].cells))

    def _parsed(self, name: str, limits: bool) -> np.ndarray:
        header, unit, content = self._columns[name]
        if _UNITLESS.match(name) and re.search("%|10|1e|thousand|million", unit.lower()):
            raise self.error(f"{header} is in {unit}. Give it as a plain number.")
        if isinstance(content, list):
            return np.array(
                [
                    number_in(
                        text.removeprefix("<") or text if limits else text,
                        self._decimal,
                        name in ("is_ul", "success", "mask_fit", "mask_safe"),
                        f"{self.path}, {place}, column {header}",
                    )
                    for text, place in zip(content, self.places, strict=True)
                ]
            )
        try:
            return np.ma.filled(np.ma.asarray(content).astype(float), np.nan).reshape(len(content))
        except (ValueError, TypeError) as error:
            raise self.error(
                f"column {header} must hold one number a row. Save one spectrum, or one light "
                "curve, as a plain table."
            ) from error

    def values(self, name: str, unit: str | None = None, *, limits: bool = False) -> np.ndarray:
        """A column in `unit`; NaN if it is absent. With `limits`, a cell may begin with <."""
        if name not in self:
            return np.full(len(self.places), np.nan)
        if name not in self._read:
            self._read[name] = self._parsed(name, limits)
        if unit is None:
            return self._read[name]
        stated = self.unit(name)
        if stated is None:
            raise self.error(
                f"{name} has no unit. Put it in the header, as in `{name} [{unit}]`, or in the "
                f'run file, as in units = {{{name} = "{unit}"}}.'
            )
        if not isinstance(stated, u.UnitBase) and name not in _ENERGIES:
            raise self.error(f"{name} is a logarithm, {stated}. Give plain values and errors.")
        try:
            with np.errstate(divide="ignore"):
                spectral = u.spectral() if name in _ENERGIES else []
                return (self._read[name] * stated).to_value(unit, spectral)
        except u.UnitsError as error:
            raise self.error(f"{name} is in {stated}, which does not convert to {unit}.") from error

    def turns(self, name: str) -> np.ndarray:
        """A column of phases; NaN where it is empty."""
        phase = self.values(name, "cycle" if self.unit(name) not in (None, "") else None)
        self.require(
            ~(abs(phase) >= 2.1),
            f"{name} runs past two turns. If it is an angle, write `{name} [deg]` or "
            f"`{name} [rad]`.",
        )
        return phase

    def window(self) -> tuple[float, float] | None:
        """That of the metadata."""
        if not self.meta.keys() & {"phase_min", "phase_max"}:
            return None
        if not is_window(phase := (self.number("phase_min"), self.number("phase_max"))):
            raise self.error(f"phase_min, phase_max = {phase} is not a window in turns.")
        return phase

    def common(self) -> dict[str, Any]:
        """The fields that all kinds of data have. Ask for them once all columns are read."""
        named = (self.meta.get(key) for key in ("instrument", "instrume", "telescope", "telescop"))
        used = {self.header(name): name for name in self._columns if name in self._read}
        if unused := [header for header in self.headers if header not in used]:
            self.notes.add(f"columns not used: {', '.join(unused)}")
        return {
            "instrument": next((str(name) for name in named if name), ""),
            "simulated": says_simulated(self.meta),
            "used": tuple(h if plain(h) == name else f"{h} as {name}" for h, name in used.items()),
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


def instrument_name(text: str) -> str:
    """A name fit for a parameter: "H.E.S.S. II" becomes hess, "Fermi-LAT" lat."""
    name = re.sub(
        r"[^a-z0-9]", "", unicodedata.normalize("NFKC", text).lower().replace("unknown", "")
    )
    if name in ("fermi", "fermilat", "glast"):
        return "lat"
    return "hess" if name.startswith("hess") else name[:30] if name[:1].isalpha() else ""
