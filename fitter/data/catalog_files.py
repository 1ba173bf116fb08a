"""The per-pulsar files of the LAT's 2PC (Abdo et al. 2013) and 3PC (Smith et al. 2023)."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy.special import ndtri

from fitter.data.flux_tables import photon_factor
from fitter.data.profile_tables import one_turn
from fitter.data.records import Points, Profile, Record
from fitter.data.weights import squared_weights, weighted_background
from forward_model.base.errors import InputError

_WHOLE, _PARTS = (0.1, 100.0), [(0.1, 0.3), (0.3, 1.0), (1.0, 3.0), (3.0, 100.0)]
_RADIO_POINTS, _RADIO_SMOOTHING = 4000, 0.02  # in a turn; a Gaussian's width in turns


def read_pulsar_file(path: Path, tables: dict[str, Any]) -> list[Record]:
    """A per-pulsar file: its disjoint bands and, in 2PC, its spectrum."""
    records: list[Record] = []
    if "GAMMA_LC" in tables:
        records += _profiles(path, tables["GAMMA_LC"].data)
    if "PULSAR_SED" in tables:
        records += _2pc_points(tables["PULSAR_SED"].data)
    return records


def radio_peak(path: Path, tables: dict[str, Any]) -> float | None:
    """The phase at which the radio profile is highest, once smoothed to calm its noise."""
    if "RADIO_PROFILE" not in tables:
        return None
    data = tables["RADIO_PROFILE"].data
    columns = np.array([data.field(i) for i in range(len(data.names))], float)
    if columns.shape[0] != 3 or columns.shape[1] < 8 or not np.isfinite(columns).all():
        raise InputError(f"{path}: RADIO_PROFILE needs two phases and an intensity in every row.")
    if np.ptp(columns[2]) == 0:
        raise InputError(f"{path}: RADIO_PROFILE is flat, so it has no peak.")
    phase = np.arange(_RADIO_POINTS) / _RADIO_POINTS
    waves = np.fft.rfft(np.interp(phase, columns[:2].mean(0), columns[2], period=1))
    waves *= np.exp(-2 * (np.pi * _RADIO_SMOOTHING * np.arange(len(waves))) ** 2)
    return float(phase[np.fft.irfft(waves).argmax()])


def _profiles(path: Path, data: Any) -> list[Profile]:
    found: dict[tuple[float, float], np.ndarray] = {}
    for name in data.names:
        match = re.fullmatch(r"(?:GT(\d+)|(\d+)_(\d+))_Wt\w+", name, re.IGNORECASE)
        if match:
            band = int(match[1] or match[2]) / 1000, int(match[3] or 100_000) / 1000
            found[band] = np.array([data[name], data[f"Unc_{name}"] ** 2], float)
    if not found or not all(np.all(both >= 0) for both in found.values()):
        raise InputError(f"{path}: GAMMA_LC has no weighted counts, or negative or missing ones.")
    low, high = (np.asarray(data.field(i), float) for i in (0, 1))
    edges = one_turn(str(path), low, high, next(iter(found.values()))[0])
    empty = [band for band, both in found.items() if not both[0].any()]
    notes = tuple(f"the band {low:g}-{high:g} GeV is empty" for low, high in empty)
    bands = {band: both[:, : len(edges) - 1] for band, both in found.items() if band not in empty}
    parts = [band for band in _PARTS if band in bands]
    is_2pc = any(name.lower().endswith("_wtcounts") for name in data.names)
    squares = squared_weights(bands, _WHOLE, parts, by_bin=not is_2pc)
    bands = {band: np.array([both[0], squares[band]]) for band, both in bands.items()}
    if any(0.1 <= low < 3 and high < 100 for low, high in bands):
        bands.pop(_WHOLE, None)  # the sum of the others
    if (3, 100) in bands and (10, 100) in bands:
        bands[3, 10] = np.maximum(bands.pop((3, 100)) - bands[10, 100], 0)
    return [
        Profile(
            band=(float(low), float(high)),
            edges=edges,
            counts=counts,
            variance=variance,
            background=weighted_background(counts, variance),
            instrument="lat",
            used=("GAMMA_LC",),
            notes=notes,
        )
        for (low, high), (counts, variance) in sorted(bands.items())
    ]


def _2pc_points(data: Any) -> list[Points]:
    columns = ("Center_Energy", "Energy_Min", "Energy_Max", "EnergyFlux", "Unc_EnergyFlux")
    e_ref, e_min, e_max, value, error = (np.asarray(data[name], float) for name in columns)
    is_ul = ~(error > 0)
    doubtful = e_ref[~is_ul & (error < 1e-4 * value)]
    sigma = np.where(is_ul, value / ndtri(0.95), error)
    points = Points(
        e_ref=e_ref,
        e_min=e_min,
        e_max=e_max,
        e2dnde=value,
        errn=sigma,
        errp=sigma,
        is_ul=is_ul,
        factor=photon_factor(e_min, e_max),  # each band was fitted with an index of 2
        instrument="lat",
        used=("PULSAR_SED",),
        notes=tuple(f"the error at {e:.2g} GeV is below 0.01%: a failed fit" for e in doubtful),
    )
    valid = (value > 0) & (e_min > 0) & (e_max > e_min)
    if not valid.all():
        points = replace(points, notes=(*points.notes, f"{np.sum(~valid)} rows hold no flux"))
    return [points.select(valid)] if valid.any() else []
