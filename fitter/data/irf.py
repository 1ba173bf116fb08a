"""A Cherenkov telescope's response functions, as DL3 files and CTAO give them (GADF 0.2, 0.3).

They are interpolated as gammapy does it: linearly between the centres of their bins, in ln E and
in the offset from the camera's centre.
"""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from fitter.data.units import parse_unit
from forward_model.base.errors import InputError
from forward_model.emission.radiation import ENERGY_RANGE

OFFSET, RADIUS = 0.5, 0.2  # degrees, where the user gives none
_TRUE_PER_DECADE, _CHANNELS_PER_DECADE = 100, 10
_AZIMUTHS = np.linspace(0, 2 * np.pi, 12, endpoint=False)


class Rates(NamedTuple):
    """`area[channel, true bin]` in cm2, and `background[channel]` in 1/s. Edges are in GeV."""

    channel_edges: np.ndarray
    true_edges: np.ndarray
    area: np.ndarray
    background: np.ndarray | None


def holds_irfs(tables: dict[str, Any]) -> bool:
    return any("EFFAREA" in _names(table) for table in tables.values())


def read_irfs(
    path: Path,
    tables: dict[str, Any],
    offset: float | None,
    radius: float | None,
    band: tuple[float, float] | None,
    notes: list[str],
) -> Rates:
    """For a point source `offset` degrees from the camera's centre, cut at `radius` degrees."""
    areas, migration = (_table(path, tables, column) for column in ("EFFAREA", "MIGRA_LO"))
    if migration is None:
        raise InputError(f"{path}: has no energy dispersion (EDISP_2D). Give a file with it.")
    if offset is None:
        offsets = _bins(areas, "THETA", "deg")
        offset = float(offsets.mean()) if len(offsets) == 1 else OFFSET
        notes.append(f"the pulsar is taken to lie {offset:g} deg off axis; `offset` changes that")
    covered = _energies(areas)
    low, high = np.clip([covered.min(), covered.max()], *ENERGY_RANGE)
    true_edges = _edges(low, high, _TRUE_PER_DECADE)
    true = np.sqrt(true_edges[1:] * true_edges[:-1])
    area = _at(path, areas, "EFFAREA", "cm2", offset, true)
    rates = _background(path, tables, offset)
    edges = _channels(path, areas, rates, band, notes)
    cut: Any
    if str(areas.header.get("HDUCLAS3", "")).upper() == "POINT-LIKE" or "RAD_MAX" in areas.header:
        if radius is not None:
            raise InputError(f"{path}: is point-like, and has its cut built in. Leave out radius.")
        cut = areas.header.get("RAD_MAX")
        if (cuts := _table(path, tables, "RAD_MAX")) is not None:
            cut = _cut_of(cuts, offset, np.sqrt(edges[1:] * edges[:-1]))
    else:
        if radius is None:
            notes.append(f"photons within {RADIUS:g} deg are counted; `radius` changes that")
        cut = radius or RADIUS
        area *= _contained(path, tables, offset, true, cut)
    background = None
    if rates is not None and cut is not None:
        background = _integrated(*rates, edges) * 4 * np.pi * np.sin(np.radians(cut) / 2) ** 2
    shares = _redistribution(path, migration, offset, true, edges)
    return Rates(edges, true_edges, shares * area, background)


def _names(table: Any) -> list[str]:
    return [name.upper() for name in table.columns.names]


def _table(path: Path, tables: dict[str, Any], column: str) -> Any:
    """The one table with this column, or None."""
    found = [name for name, table in tables.items() if column in _names(table)]
    if len(found) > 1:
        raise InputError(
            f"{path}: holds several responses ({', '.join(found)}). Save one in a file of its own."
        )
    return tables[found[0]] if found else None


def _values(table: Any, column: str, unit: str, usual: str | None = None) -> np.ndarray:
    """The last axis is energy. `usual` is the standard's unit, for a file that states none."""
    stated = parse_unit(table.columns[column].unit or usual or unit)
    return np.nan_to_num(np.array(table.data[column][0], float), posinf=0) * stated.to(unit)


def _shaped(values: np.ndarray, *shape: int) -> np.ndarray:
    """Some of H.E.S.S.'s and CTA's files have their axes in the reverse of the standard's order."""
    for array in (values, values.T):
        if array.squeeze().shape in (tuple(n for n in shape if n > 1), (np.prod(shape),)):
            return array.reshape(shape)
    raise ValueError(f"an array is {values.shape}, where its axes give {shape}")


def _bins(table: Any, stem: str, unit: str) -> np.ndarray:
    return np.stack([np.ravel(_values(table, f"{stem}_{end}", unit)) for end in ("LO", "HI")], 1)


def _energies(table: Any) -> np.ndarray:
    """[bin, 2] in GeV. Older files call the true energy ETRUE."""
    stem = "ENERG" if "ENERG_LO" in _names(table) else "ETRUE"
    ends = [np.ravel(_values(table, f"{stem}_{end}", "GeV", "TeV")) for end in ("LO", "HI")]
    return np.stack(ends, 1)


def _edges(low: float, high: float, per_decade: int) -> np.ndarray:
    return np.geomspace(low, high, 1 + max(round(per_decade * np.log10(high / low)), 1))


def _weights(centres: np.ndarray, places: Any) -> np.ndarray:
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


def _across(path: Path, table: Any, stem: str, places: Any) -> np.ndarray:
    """`_weights` along an axis of the camera."""
    bins = _bins(table, stem, "deg")
    if np.min(places) < bins.min() - 1e-4 or np.max(places) > bins.max() + 1e-4:
        raise InputError(
            f"{path}: its table {table.name} covers {bins.min():g} to {bins.max():g} deg from the "
            "camera's centre. Give an offset within that."
        )
    return _weights(bins.mean(1), places)


def _at(
    path: Path, table: Any, column: str, unit: str, offset: float, energy: np.ndarray
) -> np.ndarray:
    """[..., energy], of a column that is [..., offset, energy]."""
    bins, across = _energies(table), _across(path, table, "THETA", offset)[0]
    values = _values(table, column, unit, "m2" if column == "EFFAREA" else None)
    if column == "MATRIX":
        ratios = len(_bins(table, "MIGRA", ""))
        values = _shaped(values, len(across), ratios, len(bins)).swapaxes(0, 1)
    elif column == "RPSF":
        values = _shaped(values, len(_bins(table, "RAD", "deg")), len(across), len(bins))
    else:
        values = _shaped(values, len(across), len(bins))
    along = _weights(np.log(bins).mean(1), np.log(energy))
    return np.maximum(across @ values @ along.T, 0)


def _redistribution(
    path: Path, table: Any, offset: float, true: np.ndarray, edges: np.ndarray
) -> np.ndarray:
    """[channel, true]: the part of the photons that is reconstructed in each channel."""
    ratios, covered = _bins(table, "MIGRA", ""), _energies(table)
    shares = _at(path, table, "MATRIX", "", offset, true) * np.diff(ratios)
    shares *= (true >= covered.min()) & (true <= covered.max())
    below = np.cumsum(np.r_[np.zeros((1, len(true))), shares], 0)
    below /= np.maximum(below[-1], 1e-300)
    ends = np.r_[ratios[0, 0], ratios[:, 1]]
    reached = [np.interp(edges / e, ends, row) for e, row in zip(true, below.T, strict=True)]
    return np.diff(reached).T


def _contained(
    path: Path, tables: dict[str, Any], offset: float, true: np.ndarray, radius: float
) -> np.ndarray:
    """[true]: the part of a point source's photons within `radius`."""

    def at(table: Any, column: str, unit: str = "") -> np.ndarray:
        return _at(path, table, column, unit, offset, true)

    if (table := _table(path, tables, "RPSF")) is not None:
        rings = _bins(table, "RAD", "deg")
        inside = np.pi * np.diff(np.minimum(rings, radius) ** 2)[:, 0]
        return np.minimum(inside @ at(table, "RPSF", "deg-2"), 1)
    if (table := _table(path, tables, "SIGMA_1")) is not None:
        variance = np.array([at(table, f"SIGMA_{n}", "deg") for n in "123"]) ** 2
        weight = variance * [np.ones(len(true)), at(table, "AMPL_2"), at(table, "AMPL_3")]
        inside = -np.expm1(-(radius**2) / (2 * variance + 1e-300))
        return np.sum(weight * inside, 0) / (weight.sum(0) + 1e-300)
    if (table := _table(path, tables, "GAMMA")) is not None:
        gamma, sigma = np.maximum(at(table, "GAMMA"), 1), at(table, "SIGMA", "deg")
        return 1 - (1 + radius**2 / (2 * gamma * sigma**2 + 1e-100)) ** (1 - gamma)
    raise InputError(
        f"{path}: is a full-enclosure response without a PSF table. Give a file with one, or a "
        "point-like response (HDUCLAS3 = POINT-LIKE)."
    )


def _cut_of(table: Any, offset: float, energy: np.ndarray) -> np.ndarray:
    """[energy]: a point-like response's radius, which is constant in each of its bins."""
    offsets, bins = _bins(table, "THETA", "deg").mean(1), _energies(table)
    radii = _shaped(_values(table, "RAD_MAX", "deg"), len(offsets), len(bins))
    within = np.minimum(np.searchsorted(bins[:, 1], energy), len(bins) - 1)
    return radii[np.argmin(np.abs(offsets - offset)), within]


def _background(
    path: Path, tables: dict[str, Any], offset: float
) -> tuple[np.ndarray, np.ndarray] | None:
    """Bins of reconstructed energy, and their rates in 1/s/GeV/sr; only those that have one."""
    column = next((c for c in ("BKG", "BGD") if _table(path, tables, c) is not None), None)
    if column is None:
        return None
    table = _table(path, tables, column)
    bins = _energies(table)
    values = _values(table, column, "s-1 GeV-1 sr-1", "s-1 MeV-1 sr-1")
    if "DETX_LO" in _names(table):  # the mean round the ring
        x = _across(path, table, "DETX", offset * np.cos(_AZIMUTHS))
        y = _across(path, table, "DETY", offset * np.sin(_AZIMUTHS))
        weights = np.einsum("py,px->pyx", y, x).reshape(len(x), -1)
        values = _shaped(values, y.shape[1], x.shape[1], len(bins)).reshape(-1, len(bins))
    else:
        weights = _across(path, table, "THETA", offset)
        values = _shaped(values, weights.shape[1], len(bins))
    known = np.all(values[weights.any(0)] > 0, 0)
    if known.sum() < 2:
        return None
    return bins[known], np.exp(weights @ np.log(np.maximum(values[:, known], 1e-300))).mean(0)


def _integrated(bins: np.ndarray, rates: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """[channel], with a power law between the bins' centres."""
    steps = np.diff(np.log(edges))
    places = np.log(edges[:-1, None]) + steps[:, None] * (np.arange(16) + 0.5) / 16
    logarithms = _weights(np.log(bins).mean(1), places.ravel()) @ np.log(rates)
    return np.exp(logarithms.reshape(places.shape) + places).mean(1) * steps


def _channels(
    path: Path,
    areas: Any,
    background: tuple[np.ndarray, np.ndarray] | None,
    band: tuple[float, float] | None,
    notes: list[str],
) -> np.ndarray:
    """Edges within `band`, the safe range, and the range in which the background is known."""
    safe = [1e3 * float(areas.header.get(key) or 0) for key in ("LO_THRES", "HI_THRES")]  # TeV
    ranges = [_energies(areas), np.array([safe[0], safe[1] or np.inf])]
    ranges += [background[0]] if background else []
    low, high = max(r.min() for r in ranges), min(r.max() for r in ranges)
    least, greatest = band or (low, high)
    if not max(low, least) < min(high, greatest):
        raise InputError(
            f"{path}: its safe range is {low:.4g} to {high:.4g} GeV. Give an energy_range in that."
        )
    if not (band or safe[0]):
        notes.append(
            f"no safe threshold (LO_THRES) is stated, so all above {low:.3g} GeV counts; give "
            "energy_range to start where an analysis could"
        )
    return _edges(max(low, least), min(high, greatest), _CHANNELS_PER_DECADE)
