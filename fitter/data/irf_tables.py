"""The tables of a file of response functions: which to take, their axes, and their values."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from fitter.data.units import parse_unit
from forward_model.base.errors import InputError

_AXES = "ENERG", "ETRUE", "MIGRA", "THETA", "RAD", "DETX", "DETY"  # in the standard's order


def chosen(
    path: Path, tables: dict[str, Any], name: str | None, notes: list[str]
) -> dict[str, Any]:
    """pyirf writes variants, such as EFFECTIVE AREA_NO_CUTS, beside the tables to use.

    A table that is named brings the other variants with its ending.
    """
    bases = {n: next((b for b in tables if n.startswith(f"{b}_")), n) for n in tables}
    usual = {n: table for n, table in tables.items() if bases[n] == n}
    if name is None:
        if others := [n for n in tables if n not in usual]:
            notes.append(f"{', '.join(others)}: not used; `table` names one to use instead")
        return usual
    if (name := name.upper()) not in tables:
        raise InputError(f"{path}: has no table {name}, but {', '.join(tables)}.")
    ending, columns = name.removeprefix(bases[name]), names_of(tables[name])
    found = {n: tables.get(n + ending, table) for n, table in usual.items()}
    return {n: table for n, table in found.items() if names_of(table) != columns} | {
        name: tables[name]
    }


def names_of(table: Any) -> list[str]:
    return [name.upper() for name in table.columns.names]


def table_with(path: Path, tables: dict[str, Any], column: str) -> Any:
    """The one table with this column, or None."""
    found = [name for name, table in tables.items() if column in names_of(table)]
    if len(found) > 1:
        raise InputError(
            f"{path}: holds several responses ({', '.join(found)}). Name one with `table`."
        )
    return tables[found[0]] if found else None


def values_of(table: Any, column: str, unit: str, usual: str | None = None) -> np.ndarray:
    """The last axis is energy. `usual` is the standard's unit, for a file that states none."""
    stated = parse_unit(table.columns[column].unit or usual or unit)
    found = np.nan_to_num(np.array(table.data[column][0], float), posinf=0) * stated.to(unit)
    return _in_order(table, column, found)


def _in_order(table: Any, column: str, array: np.ndarray) -> np.ndarray:
    """By the column's CREFn, which lists its axes, the fastest first, if that fits the array."""
    stated = str(table.header.get(f"CREF{names_of(table).index(column) + 1}", "")).upper()
    stems = re.findall(r"([A-Z]+)_LO", stated)[::-1]
    if not (stems and all(stem in _AXES and f"{stem}_LO" in names_of(table) for stem in stems)):
        return array
    sizes = [np.size(table.data[f"{stem}_LO"][0]) for stem in stems]
    if array.squeeze().shape not in (tuple(n for n in sizes if n > 1), (np.prod(sizes),)):
        return array
    return array.reshape(sizes).transpose(np.argsort([-_AXES.index(stem) for stem in stems]))


def shaped(values: np.ndarray, *shape: int) -> np.ndarray:
    """Some of H.E.S.S.'s and CTA's files have their axes in the reverse of the standard's order."""
    for array in (values, values.T):
        if array.squeeze().shape in (tuple(n for n in shape if n > 1), (np.prod(shape),)):
            return array.reshape(shape)
    raise ValueError(f"an array is {values.shape}, where its axes give {shape}")


def bins_of(table: Any, stem: str, unit: str) -> np.ndarray:
    return np.stack([np.ravel(values_of(table, f"{stem}_{end}", unit)) for end in ("LO", "HI")], 1)


def energies_of(table: Any) -> np.ndarray:
    """[bin, 2] in GeV. Older files call the true energy ETRUE."""
    stem = "ENERG" if "ENERG_LO" in names_of(table) else "ETRUE"
    ends = [np.ravel(values_of(table, f"{stem}_{end}", "GeV", "TeV")) for end in ("LO", "HI")]
    return np.stack(ends, 1)


def interpolation(centres: np.ndarray, places: Any) -> np.ndarray:
    """[place, centre]: of a linear interpolation, which runs on beyond the ends."""
    places = np.atleast_1d(places)
    if len(centres) == 1:
        return np.ones((len(places), 1))
    if not np.all(np.diff(centres) > 0):
        raise ValueError("an axis does not rise")
    below = np.clip(np.searchsorted(centres, places) - 1, 0, len(centres) - 2)
    part = ((places - centres[below]) / np.diff(centres)[below])[:, None]
    unit = np.eye(len(centres))
    return (1 - part) * unit[below] + part * unit[below + 1]


def across_camera(path: Path, table: Any, stem: str, places: Any) -> np.ndarray:
    """`interpolation` along an axis of the camera."""
    bins = bins_of(table, stem, "deg")
    if np.min(places) < bins.min() - 1e-4 or np.max(places) > bins.max() + 1e-4:
        raise InputError(
            f"{path}: its table {table.name} covers {bins.min():g} to {bins.max():g} deg from the "
            "camera's centre. Give an offset within that."
        )
    return interpolation(bins.mean(1), places)


def value_at(
    path: Path,
    table: Any,
    column: str,
    unit: str,
    offset: float,
    energy: np.ndarray,
    known: Any = slice(None),
) -> np.ndarray:
    """[..., energy], of a column that is [..., offset, energy], from its `known` energies."""
    bins, across = energies_of(table), across_camera(path, table, "THETA", offset)[0]
    values = values_of(table, column, unit, "m2" if column == "EFFAREA" else None)
    if column == "MATRIX":
        ratios = len(bins_of(table, "MIGRA", ""))
        values = shaped(values, len(across), ratios, len(bins)).swapaxes(0, 1)
    elif column == "RPSF":
        values = shaped(values, len(bins_of(table, "RAD", "deg")), len(across), len(bins))
    else:
        values = shaped(values, len(across), len(bins))
    along = interpolation(np.log(bins[known]).mean(1), np.log(energy))
    return np.maximum(across @ values[..., known] @ along.T, 0)
