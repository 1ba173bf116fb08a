"""A Cherenkov telescope's response functions, as DL3 files and CTAO give them (GADF 0.2, 0.3).

They are interpolated as gammapy does it: linearly between the centres of their bins, in ln E and
in the offset from the camera's centre.
"""

import warnings
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from astropy import units

from fitter.data.irf_tables import (
    across_camera,
    bins_of,
    chosen,
    energies_of,
    interpolation,
    names_of,
    shaped,
    table_with,
    value_at,
    values_of,
)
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
    return any("EFFAREA" in names_of(table) for table in tables.values())


def read_irfs(
    path: Path,
    tables: dict[str, Any],
    offset: float | None,
    radius: float | None,
    band: tuple[float, float] | None,
    name: str | None,
    notes: list[str],
) -> Rates:
    """For a point source `offset` degrees from the camera's centre, cut at `radius` degrees."""
    tables = chosen(path, tables, name, notes)
    areas, migration = (table_with(path, tables, column) for column in ("EFFAREA", "MIGRA_LO"))
    if migration is None:
        raise InputError(f"{path}: has no energy dispersion (EDISP_2D). Give a file with it.")
    if offset is None:
        offsets = bins_of(areas, "THETA", "deg")
        offset = float(offsets.mean()) if len(offsets) == 1 else OFFSET
        notes.append(f"the pulsar is taken to lie {offset:g} deg off axis; `offset` changes that")
    covered = energies_of(areas)
    low, high = np.clip([covered.min(), covered.max()], *ENERGY_RANGE)
    true_edges = _edges(low, high, _TRUE_PER_DECADE)
    true = np.sqrt(true_edges[1:] * true_edges[:-1])
    area = value_at(path, areas, "EFFAREA", "cm2", offset, true)
    rates = _background(path, tables, offset, notes)
    known = [rates[0]] if rates else []
    cut: Any
    if str(areas.header.get("HDUCLAS3", "")).upper() == "POINT-LIKE" or "RAD_MAX" in areas.header:
        if radius is not None:
            raise InputError(f"{path}: is point-like, and has its cut built in. Leave out radius.")
        edges = _channels(path, areas, known, band)
        cut = _stated_cut(path, areas.header.get("RAD_MAX"))
        if (cuts := table_with(path, tables, "RAD_MAX")) is not None:
            cut = _cut_of(cuts, offset, np.sqrt(edges[1:] * edges[:-1]))
    else:
        if radius is None:
            notes.append(f"photons within {RADIUS:g} deg are counted; `radius` changes that")
        cut = radius or RADIUS
        inside, with_psf = _contained(path, tables, offset, true, cut, notes)
        area *= inside
        edges = _channels(path, areas, [*known, with_psf], band)
    background = None
    if rates is not None and cut is not None:
        background = _integrated(*rates, edges) * 4 * np.pi * np.sin(np.radians(cut) / 2) ** 2
    shares = _redistribution(path, migration, offset, true, edges, notes)
    return Rates(edges, true_edges, shares * area, background)


def _edges(low: float, high: float, per_decade: int) -> np.ndarray:
    return np.geomspace(low, high, 1 + max(round(per_decade * np.log10(high / low)), 1))


def _redistribution(
    path: Path, table: Any, offset: float, true: np.ndarray, edges: np.ndarray, notes: list[str]
) -> np.ndarray:
    """[channel, true]: the part of the photons that is reconstructed in each channel."""
    ratios, covered = bins_of(table, "MIGRA", ""), energies_of(table)
    columns, widths = (
        value_at(path, table, "MATRIX", "", offset, covered.prod(1) ** 0.5),
        np.diff(ratios),
    )
    if (columns := columns[:, columns.any(0)]).size:
        summed, integral = (np.median(np.sum(columns * x, 0)) for x in (1, widths))
        if abs(summed - 1) < min(0.05, abs(integral - 1)):
            notes.append("its dispersion sums to 1, and so is read as shares, not as a density")
            widths = np.ones_like(widths)
        elif abs(integral - 1) > 0.1:
            notes.append(f"its dispersion integrates to {integral:.3g}, and is scaled to 1")
    shares = value_at(path, table, "MATRIX", "", offset, true) * widths
    shares *= (true >= covered.min()) & (true <= covered.max())
    below = np.cumsum(np.r_[np.zeros((1, len(true))), shares], 0)
    below /= np.maximum(below[-1], 1e-300)
    ends = np.r_[ratios[0, 0], ratios[:, 1]]
    reached = [np.interp(edges / e, ends, row) for e, row in zip(true, below.T, strict=True)]
    return np.diff(reached).T


def _contained(
    path: Path,
    tables: dict[str, Any],
    offset: float,
    true: np.ndarray,
    radius: float,
    notes: list[str],
) -> tuple[np.ndarray, np.ndarray]:
    """[true]: the part of a point source's photons within `radius`; and the range with a PSF."""
    found = ((c, table_with(path, tables, c)) for c in ("RPSF", "SIGMA_1", "SIGMA"))
    kind, table = next(((c, table) for c, table in found if table is not None), ("", None))
    if table is None:
        raise InputError(
            f"{path}: is a full-enclosure response without a PSF table. Give a file with one, or a "
            "point-like response (HDUCLAS3 = POINT-LIKE)."
        )
    bins, used = energies_of(table), across_camera(path, table, "THETA", offset)[0] != 0
    rings = bins_of(table, "RAD", "deg") if kind == "RPSF" else np.zeros((1, 2))
    sizes = values_of(table, kind, "deg-2" if kind == "RPSF" else "deg")
    known: Any = shaped(sizes, len(rings), len(used), len(bins))[:, used].any(0).all(0)
    if not known.any():
        raise InputError(f"{path}: its PSF is empty at {offset:g} deg. Give another offset.")

    def at(column: str, unit: str = "") -> np.ndarray:
        return value_at(path, table, column, unit, offset, true, known)

    if kind == "RPSF":
        areas = np.pi * np.diff(np.minimum(rings, radius) ** 2)[:, 0]
        inside = np.minimum(areas @ at("RPSF", "deg-2"), 1)
    elif kind == "SIGMA_1":
        variance = np.array([at(f"SIGMA_{n}", "deg") for n in "123"]) ** 2
        weight = variance * [np.ones(len(true)), at("AMPL_2"), at("AMPL_3")]
        each = -np.expm1(-(radius**2) / (2 * variance + 1e-300))
        inside = np.sum(weight * each, 0) / (weight.sum(0) + 1e-300)
    else:
        gamma, sigma = np.maximum(at("GAMMA"), 1), at("SIGMA", "deg")
        inside = 1 - (1 + radius**2 / (2 * gamma * sigma**2 + 1e-100)) ** (1 - gamma)
    if known.all():
        return inside, np.array([0, np.inf])
    spans = np.c_[
        bins[~known & np.r_[True, known[:-1]], 0], bins[~known & np.r_[known[1:], True], 1]
    ]
    words = ", ".join(f"{low:.3g} to {high:.3g}" for low, high in spans)
    notes.append(f"the energies {words} GeV are left out")
    warnings.warn(f"{path}: has no PSF at {words} GeV, which is left out.", stacklevel=2)
    return inside * known[np.searchsorted(bins[:-1, 1], true)], bins[known]


def _stated_cut(path: Path, value: Any) -> float | None:
    """Degrees, from a number or from text such as "0.2 deg"."""
    if value is None:
        return None
    try:
        cut = units.Quantity(value)
        degrees = float(cut.to_value("deg") if cut.unit != "" else cut.value)
    except (TypeError, ValueError):
        degrees = np.nan
    if not 0 < degrees < 90:
        raise InputError(f"{path}: its RAD_MAX is {value!r}. Make it a radius in degrees.")
    return degrees


def _cut_of(table: Any, offset: float, energy: np.ndarray) -> np.ndarray:
    """[energy]: a point-like response's radius, which is constant in each of its bins."""
    offsets, bins = bins_of(table, "THETA", "deg").mean(1), energies_of(table)
    radii = shaped(values_of(table, "RAD_MAX", "deg"), len(offsets), len(bins))
    within = np.minimum(np.searchsorted(bins[:, 1], energy), len(bins) - 1)
    return radii[np.argmin(np.abs(offsets - offset)), within]


def _background(
    path: Path, tables: dict[str, Any], offset: float, notes: list[str]
) -> tuple[np.ndarray, np.ndarray] | None:
    """Bins of reconstructed energy, and their rates in 1/s/GeV/sr; only those that have one."""
    column = next((c for c in ("BKG", "BGD") if table_with(path, tables, c) is not None), None)
    if column is None:
        return None
    table = table_with(path, tables, column)
    bins = energies_of(table)
    values = values_of(table, column, "s-1 GeV-1 sr-1", "s-1 MeV-1 sr-1")
    if "DETX_LO" in names_of(table):  # the mean round the ring
        x = across_camera(path, table, "DETX", offset * np.cos(_AZIMUTHS))
        y = across_camera(path, table, "DETY", offset * np.sin(_AZIMUTHS))
        weights = np.einsum("py,px->pyx", y, x).reshape(len(x), -1)
        values = shaped(values, y.shape[1], x.shape[1], len(bins)).reshape(-1, len(bins))
    else:
        weights = across_camera(path, table, "THETA", offset)
        values = shaped(values, weights.shape[1], len(bins))
    # An empty pixel had no events in its model. Its neighbours on the ring stand in for it.
    filled, logarithms = values > 0, np.log(np.where(values > 0, values, 1))
    whole = np.abs(weights) @ ~filled == 0
    inner = np.maximum(weights, 0)
    shares = inner @ filled
    mended = inner @ logarithms / np.maximum(shares, 1e-300)
    rates = np.exp(np.where(whole, weights @ logarithms, mended)) * (shares > 0)
    if (known := shares.any(0)).sum() < 2:
        return None
    if not whole[:, known].all():
        notes.append("its background has empty pixels at that offset; their neighbours stand in")
    if not known.all():
        low, high = bins[known].min(), bins[known].max()
        notes.append(
            f"its background is empty at some energies, and known at {low:.3g} to {high:.3g} GeV"
        )
    return bins[known], rates.sum(0)[known] / np.sum(shares > 0, 0)[known]


def _integrated(bins: np.ndarray, rates: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """[channel], with a power law between the bins' centres."""
    steps = np.diff(np.log(edges))
    places = np.log(edges[:-1, None]) + steps[:, None] * (np.arange(16) + 0.5) / 16
    logarithms = interpolation(np.log(bins).mean(1), places.ravel()) @ np.log(rates)
    return np.exp(logarithms.reshape(places.shape) + places).mean(1) * steps


def _channels(
    path: Path,
    areas: Any,
    known: list[np.ndarray],
    band: tuple[float, float] | None,
) -> np.ndarray:
    """Edges within `band`, the safe range, and the energies at which all else is `known`."""
    safe = [1e3 * float(areas.header.get(key) or 0) for key in ("LO_THRES", "HI_THRES")]  # TeV
    ranges = [energies_of(areas), np.array([safe[0], safe[1] or np.inf]), *known]
    low, high = max(r.min() for r in ranges), min(r.max() for r in ranges)
    least, greatest = band or (low, high)
    if not max(low, least) < min(high, greatest):
        raise InputError(
            f"{path}: its safe range is {low:.4g} to {high:.4g} GeV. Give an energy_range in that."
        )
    if not (band or safe[0]):
        raise InputError(
            f"{path}: states no safe threshold (LO_THRES), and reaches down to {low:.3g} GeV. Give "
            "an energy_range that starts where an analysis could."
        )
    return _edges(max(low, least), min(high, greatest), _CHANNELS_PER_DECADE)
