"""On/off spectra in the form of OGIP 92-007: a PHA file, its background and its response."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from fitter.data.fits_files import good_times, names_of, read_tables
from fitter.data.ogip_response import Response, extension, read_rmf, several, with_arf
from fitter.data.on_off import Region, on_off_record
from fitter.data.options import DataOptions
from fitter.data.records import Observation, OnOff
from fitter.data.table import instrument_name, says_simulated
from forward_model.base.errors import InputError

_COMPANIONS = {"bkg": "BACKFILE", "arf": "ANCRFILE", "rmf": "RESPFILE"}
_USUAL_TABLE = re.compile(r"\[(1|SPECTRUM|SPECRESP|MATRIX)\]$|\{1\}$", re.IGNORECASE)


class _Spectrum:
    """One SPECTRUM table, whose settings may be columns or header keywords."""

    def __init__(self, path: Path, tables: dict[str, Any], notes: list[str]) -> None:
        table = extension(path, tables, "SPECTRUM")
        if several(tables, "SPECTRUM"):
            notes.append(f"{path.name} has several SPECTRUM tables, of which the first is read")
        self.path, self.header, self._data = path, table.header, table.data
        self._names = names_of(table)
        column = next((name for name in ("COUNTS", "RATE") if name in self._names), None)
        if column is None:
            raise InputError(f"{path}: has neither COUNTS nor RATE.")
        self._rows = table.data[column].shape
        if len(self._rows) > 1 and self._rows[0] > 1:
            raise InputError(
                f"{path}: is a type II PHA file, with {self._rows[0]} spectra. Save each as a type "
                "I file (cmppha does), and give each its own phase."
            )
        if self.word("HDUCLAS2") == "NET":
            raise InputError(
                f"{path}: HDUCLAS2 = NET, so its background is subtracted already. Give the total "
                "counts of the on region."
            )
        self.time = self.setting("EXPOSURE", np.nan)
        if not np.all(self.time > 0):
            raise InputError(f"{path}: needs a positive EXPOSURE, in seconds.")
        self.counts = self.setting(column, 0) * (self.time if column == "RATE" else 1)
        whole = np.isclose(self.counts, np.rint(self.counts), 1e-5, 1e-3)
        self.counts = np.where(whole, np.rint(self.counts), self.counts)
        if column == "RATE":
            notes.append(f"the counts of {path.name} are RATE times EXPOSURE")
        ignored = [n for n in ("STAT_ERR", "SYS_ERR") if np.any(self.setting(n, 0) > 0)]
        ignored += ["CORRFILE"] * (self.word("CORRFILE") not in ("", "NONE"))
        if ignored or not whole.all():
            reason = f"{', '.join(ignored)} not used" if ignored else "they are not whole numbers"
            notes.append(f"the counts of {path.name} are taken as Poisson counts; {reason}")

    def text(self, key: str) -> str:
        return str(self._data[key][0] if key in self._names else self.header.get(key, "")).strip()

    def word(self, key: str) -> str:
        return self.text(key).upper()

    def setting(self, name: str, default: float) -> np.ndarray:
        value = np.ravel(self._data[name]) if name in self._names else self.header.get(name)
        value = default if value is None or isinstance(value, str) and not value else value
        return np.broadcast_to(np.asarray(value, float), self._rows[-1])

    def region(self) -> Region:
        return Region(
            self.counts,
            self.setting("BACKSCAL", 1),
            self.time * self.setting("AREASCAL", 1),
            self.setting("QUALITY", 0) == 0,
            self.setting("GROUPING", 1),
        )


def read_on_off(path: Path, tables: dict[str, Any], options: DataOptions) -> OnOff:
    notes: list[str] = []
    on = _Spectrum(path, tables, notes)
    if on.word("HDUCLAS2") == "BKG":
        raise InputError(f"{path}: is a background (HDUCLAS2 = BKG). Give the on-region PHA file.")
    bkg, rmf = (_companion(on, key, options, notes) for key in ("bkg", "rmf"))
    off, response = _Spectrum(bkg, read_tables(bkg), notes), read_rmf(rmf, notes)
    if bkg.samefile(path):
        raise InputError(f"{path}: is named as its own background. Name the off region's file.")
    files = [bkg, rmf]
    if not response.has_area or _named(on, "arf", options):
        files.append(_companion(on, "arf", options, notes))
        response = with_arf(response, files[-1], notes)
    rows = _rows(on, off, response)
    exposure = response.matrix[rows] * on.region().time[:, None]
    return on_off_record(
        path,
        on.region(),
        off.region(),
        Observation(response.channels[rows], response.true_bins, exposure, None, None),
        options,
        notes,
        _live_part(on, tables),
        instrument=instrument_name(str(on.header.get("TELESCOP", "")).replace("unknown", "")),
        simulated=says_simulated(on.header),
        used=tuple(file.name for file in files),
    )


def _live_part(on: _Spectrum, tables: dict[str, Any]) -> float:
    """EXPOSURE over the good time, or NaN. Only gammapy's is known not to be cut in phase."""
    good = np.diff(good_times(tables)).sum() * on.word("CREATOR").startswith("GAMMAPY")
    return float(on.time[0] / good) if good > 0 else np.nan


def _named(on: _Spectrum, key: str, options: DataOptions) -> Path | None:
    """The companion that the options name, or else the header."""
    given = getattr(options, key)
    name = given or _USUAL_TABLE.sub("", on.text(_COMPANIONS[key]))
    if name.lower() in ("", "none"):
        return None
    if given:
        return Path(given)
    if name.endswith(("]", "}")):
        raise InputError(
            f"{on.path}: its {_COMPANIONS[key]} is a part of a file, {name}. Save that part by "
            f'itself, and name it with the option {key} = "{key}.fits".'
        )
    path = on.path.parent / name
    places = (path, on.path.with_name(path.name), on.path.with_name(f"{path.name}.gz"))
    return next((place for place in places if place.is_file()), path)


def _companion(on: _Spectrum, key: str, options: DataOptions, notes: list[str]) -> Path:
    if path := _named(on, key, options):
        return path
    name, (stem, dot, ending) = on.path.name, on.path.name.partition(".")
    if _COMPANIONS[key] not in on.header:  # gammapy's two ways to name them
        for other in (name.replace("pha", key), f"{stem}_{key}{dot}{ending}"):
            if other != name and on.path.with_name(other).is_file():
                notes.append(f"the header has no {_COMPANIONS[key]}; {other} is taken, by its name")
                return on.path.with_name(other)
    raise InputError(
        f"{on.path}: its header names no {_COMPANIONS[key]}. If this is the on-region PHA file, "
        f'name that file with the option {key} = "{key}.fits".'
    )


def _rows(on: _Spectrum, off: _Spectrum, response: Response) -> np.ndarray:
    """The response's row for each channel. A spectrum may hold only some of them."""
    count, numbers = len(on.counts), on.setting("CHANNEL", np.nan)
    if len(off.counts) == count == len(response.numbers):
        return np.arange(count)
    same = np.array_equal(numbers, off.setting("CHANNEL", np.nan))
    if same and np.isin(numbers, response.numbers).all():
        return np.argmax(numbers[:, None] == response.numbers, 1)
    raise InputError(f"{on.path}: its PHA, BKG and RMF files have different bins.")
