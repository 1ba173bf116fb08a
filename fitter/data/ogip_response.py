"""An instrument's response in the form of OGIP 92-002: an RMF and an ARF, or both in one RSP."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from fitter.data.fits_files import names_of, read_tables
from fitter.data.units import parse_unit
from forward_model.base.errors import InputError
from forward_model.emission.radiation import ENERGY_RANGE

MOST_CHANNELS = 2_000


class Response(NamedTuple):
    """`matrix[channel, true bin]` is in cm2 if `has_area`. `says_so` if the file states that.

    Bins are [bin, 2], in GeV.
    """

    numbers: np.ndarray
    channels: np.ndarray
    true_bins: np.ndarray
    matrix: np.ndarray
    has_area: bool
    says_so: bool


def several(tables: dict[str, Any], name: str) -> bool:
    return any(key.rstrip("0123456789") == f"{name} " for key in tables)


def extension(path: Path, tables: dict[str, Any], *names: str) -> Any:
    for name in names:
        if name in tables:
            return tables[name]
    raise InputError(f"{path}: has no {names[0]} table. Is it the right file?")


def read_rmf(path: Path, notes: list[str]) -> Response:
    tables = read_tables(path)
    table = extension(path, tables, "MATRIX", "SPECRESP MATRIX")
    if several(tables, table.name):
        raise InputError(f"{path}: has several matrices, which must be added. Give their sum.")
    bounds = extension(path, tables, "EBOUNDS")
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
    true_bins = energy_bins(table, "ENERG_LO", "ENERG_HI")
    return Response(
        numbers, energy_bins(bounds, "E_MIN", "E_MAX"), true_bins, matrix, has_area, says_so
    )


def with_arf(response: Response, path: Path, notes: list[str]) -> Response:
    table = extension(path, read_tables(path), "SPECRESP")
    bins = energy_bins(table, "ENERG_LO", "ENERG_HI")
    if bins.shape != response.true_bins.shape or not np.allclose(bins, response.true_bins, 1e-3):
        raise InputError(f"{path}: this ARF and the RMF have different bins.")
    area = table.data["SPECRESP"] * parse_unit(table.columns["SPECRESP"].unit or "cm2").to("cm2")
    if response.has_area and area.max() > 10:
        cure = 'set arf = "none", or give an RMF'
        if response.says_so:
            raise InputError(f"{path}: the response matrix holds the area already; {cure}.")
        notes.append(f"the RMF adds up to far more than 1; if it holds the area already, {cure}")
    return response._replace(true_bins=bins, matrix=response.matrix * area, has_area=True)


def energy_bins(table: Any, *names: str) -> np.ndarray:
    """The standard's unit is keV. A first bin from zero begins where the model does."""
    scales = [parse_unit(table.columns[name].unit or "keV").to("GeV") for name in names]
    bins = np.stack([table.data[name].astype(float) for name in names], 1) * scales
    return np.where(bins == 0, ENERGY_RANGE[0], bins)


def _redistribution(path: Path, table: Any, numbers: np.ndarray, notes: list[str]) -> np.ndarray:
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
        notes.append(f"{path.name} has no TLMIN{column}; its channels are counted from {first}")
    matrix = np.zeros((len(numbers), len(table.data)))
    for index, start, part in runs:
        matrix[start - first : start - first + len(part), index] = part
    return matrix
