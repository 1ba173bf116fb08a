"""On/off spectra and responses in OGIP's forms (92-007, 92-002): PHA, background, RMF and ARF.

gammapy's reader ignores an RMF's TLMIN, and needs columns that only gammapy writes.
"""

import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from fitter.base.files import parse_unit
from fitter.base.notes import Notes
from fitter.data.fits_files import good_times, names_of, read_tables
from fitter.data.on_off import Region, Response, on_off_spectrum
from fitter.data.tables import says_simulated
from fitter.likelihood.on_off import OnOffSpectrum
from fitter.run.options import DataOptions
from forward_model.base.errors import InputError
from forward_model.emission.radiation import ENERGY_RANGE

_COMPANIONS = {"bkg": "BACKFILE", "arf": "ANCRFILE", "rmf": "RESPFILE"}
_USUAL_TABLE = re.compile(r"\[(1|SPECTRUM|SPECRESP|MATRIX)\]$|\{1\}$", re.IGNORECASE)
MOST_CHANNELS = 2_000


class Matrix(NamedTuple):
    """`matrix[channel, true bin]` is in cm2 if `has_area`. `says_so` if the file states that.

    Bins are [bin, 2], in GeV.
    """

    numbers: np.ndarray
    channels: np.ndarray
    true_bins: np.ndarray
    matrix: np.ndarray
    has_area: bool
    says_so: bool


class _Spectrum:
    """One SPECTRUM table, whose settings may be columns or header keywords."""

    def __init__(self, path: Path, tables: dict[str, Any], notes: Notes) -> None:
        table = _extension(path, tables, "SPECTRUM")
        if _several(tables, "SPECTRUM"):
            notes.add(f"{path.name} has several SPECTRUM tables, of which the first is read")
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
            notes.add(f"the counts of {path.name} are RATE times EXPOSURE")
        ignored = [n for n in ("STAT_ERR", "SYS_ERR") if np.any(self.setting(n, 0) > 0)]
        ignored += ["CORRFILE"] * (self.word("CORRFILE") not in ("", "NONE"))
        if ignored or not whole.all():
            reason = f"{', '.join(ignored)} not used" if ignored else "they are not whole numbers"
            notes.add(f"the counts of {path.name} are taken as Poisson counts; {reason}")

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


def read_on_off(
    path: Path, tables: dict[str, Any], options: DataOptions, notes: Notes
) -> OnOffSpectrum:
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
    return on_off_spectrum(
        path,
        (on.region(), off.region()),
        Response(response.channels[rows], response.true_bins, exposure, None, None),
        options,
        notes,
        _live_part(on, tables),
        instrument=str(on.header.get("TELESCOP", "")),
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


def _companion(on: _Spectrum, key: str, options: DataOptions, notes: Notes) -> Path:
    if path := _named(on, key, options):
        return path
    name, (stem, dot, ending) = on.path.name, on.path.name.partition(".")
    if _COMPANIONS[key] not in on.header:  # gammapy's two ways to name them
        for other in (name.replace("pha", key), f"{stem}_{key}{dot}{ending}"):
            if other != name and on.path.with_name(other).is_file():
                notes.add(f"the header has no {_COMPANIONS[key]}; {other} is taken, by its name")
                return on.path.with_name(other)
    raise InputError(
        f"{on.path}: its header names no {_COMPANIONS[key]}. If this is the on-region PHA file, "
        f'name that file with the option {key} = "{key}.fits".'
    )


def _rows(on: _Spectrum, off: _Spectrum, response: Matrix) -> np.ndarray:
    """The response's row for each channel. A spectrum may hold only some of them."""
    count, numbers = len(on.counts), on.setting("CHANNEL", np.nan)
    if len(off.counts) == count == len(response.numbers):
        return np.arange(count)
    same = np.array_equal(numbers, off.setting("CHANNEL", np.nan))
    if same and np.isin(numbers, response.numbers).all():
        return np.argmax(numbers[:, None] == response.numbers, 1)
    raise InputError(f"{on.path}: its PHA, BKG and RMF files have different bins.")


def _several(tables: dict[str, Any], name: str) -> bool:
    return any(key.rstrip("0123456789") == f"{name} " for key in tables)


def _extension(path: Path, tables: dict[str, Any], *names: str) -> Any:
    for name in names:
        if name in tables:
            return tables[name]
    raise InputError(f"{path}: has no {names[0]} table. Is it the right file?")


def read_rmf(path: Path, notes: Notes) -> Matrix:
    tables = read_tables(path)
    table = _extension(path, tables, "MATRIX", "SPECRESP MATRIX")
    if _several(tables, table.name):
        raise InputError(f"{path}: has several matrices, which must be added. Give their sum.")
    bounds = _extension(path, tables, "EBOUNDS")
    if max(len(bounds.data), len(table.data)) > MOST_CHANNELS:
        raise InputError(f"{path}: has over {MOST_CHANNELS:,} channels or energies. Rebin it.")
    numbered = "CHANNEL" in names_of(bounds)
    numbers = bounds.data["CHANNEL"].astype(int) if numbered else 1 + np.arange(len(bounds.data))
    matrix = _redistribution(path, table, numbers, notes)
    unit = parse_unit(table.columns["MATRIX"].unit or "")
    if unit.is_equivalent("cm2"):
        matrix *= unit.to("cm2")
    # A redistribution adds up to 1 at most, and a gamma-ray telescope's area is far above 1 cm2.
    has_area = bool(matrix.sum(0).max() > 10)
    says_so = "SPECRESP" in table.name or table.header.get("HDUCLAS3") == "FULL" or unit != ""
    true_bins = _energy_bins(table, "ENERG_LO", "ENERG_HI")
    return Matrix(
        numbers, _energy_bins(bounds, "E_MIN", "E_MAX"), true_bins, matrix, has_area, says_so
    )


def with_arf(response: Matrix, path: Path, notes: Notes) -> Matrix:
    table = _extension(path, read_tables(path), "SPECRESP")
    bins = _energy_bins(table, "ENERG_LO", "ENERG_HI")
    if bins.shape != response.true_bins.shape or not np.allclose(bins, response.true_bins, 1e-3):
        raise InputError(f"{path}: this ARF and the RMF have different bins.")
    area = table.data["SPECRESP"] * parse_unit(table.columns["SPECRESP"].unit or "cm2").to("cm2")
    if response.has_area and area.max() > 10:
        cure = 'set arf = "none", or give an RMF'
        if response.says_so:
            raise InputError(f"{path}: the response matrix holds the area already; {cure}.")
        notes.add(f"the RMF adds up to far more than 1; if it holds the area already, {cure}")
    return response._replace(true_bins=bins, matrix=response.matrix * area, has_area=True)


def _energy_bins(table: Any, *names: str) -> np.ndarray:
    """The standard's unit is keV. A first bin from zero begins where the model does."""
    scales = [parse_unit(table.columns[name].unit or "keV").to("GeV") for name in names]
    bins = np.stack([table.data[name].astype(float) for name in names], 1) * scales
    return np.where(bins == 0, ENERGY_RANGE[0], bins)


def _redistribution(path: Path, table: Any, numbers: np.ndarray, notes: Notes) -> np.ndarray:
    """[channel, true bin], from the RMF's runs of channels."""
    runs = []
    for index, row in enumerate(table.data):
        starts, lengths, values = (np.atleast_1d(row[n]) for n in ("F_CHAN", "N_CHAN", "MATRIX"))
        parts = np.split(values, np.cumsum(lengths[: row["N_GRP"]], dtype=int))[:-1]
        runs += [(index, int(s), part) for s, part in zip(starts, parts, strict=False) if len(part)]
    column = names_of(table).index("F_CHAN") + 1
    stated = table.header.get(f"TLMIN{column}")
    lowest = min((start for _, start, _ in runs), default=1)
    end = max((start + len(part) for _, start, part in runs), default=1)
    choices = [int(numbers[0]), 1, 0] if stated is None else [int(stated)]
    first = next((n for n in choices if n <= lowest and end - n <= len(numbers)), None)
    if first is None:
        raise InputError(
            f"{path}: F_CHAN covers channels {lowest} to {end - 1}, which the {len(numbers)} "
            f"channels from {choices[0]} do not hold. Correct TLMIN{column}."
        )
    if stated is None:
        notes.add(f"{path.name} has no TLMIN{column}; its channels are counted from {first}")
    matrix = np.zeros((len(numbers), len(table.data)))
    for index, start, part in runs:
        matrix[start - first : start - first + len(part), index] = part
    return matrix
