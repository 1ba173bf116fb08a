"""The files of the Second (Abdo et al. 2013) and Third (Smith et al. 2023) LAT Pulsar Catalogs."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy.special import ndtri

from fitter.data.flux_tables import photon_factor
from fitter.data.photons import weighted_background
from fitter.data.profile_tables import one_turn
from fitter.data.records import Points, Profile, Record
from forward_model.base.errors import InputError
from forward_model.base.pulsar import ERG_PER_GEV

_3PC_EDGES = np.array([0.05, 0.1, 0.3, 1, 3, 10, 30, 100, 1000])
_DETECTED = 2.0  # sqrt(TS)


def read_pulsar_file(path: Path, tables: dict[str, Any]) -> list[Record]:
    """A per-pulsar file: its disjoint bands and, in 2PC, its spectrum."""
    records: list[Record] = []
    if "GAMMA_LC" in tables:
        records += _profiles(path, tables["GAMMA_LC"].data)
    if "PULSAR_SED" in tables:
        records += _2pc_points(tables["PULSAR_SED"].data)
    return records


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
    if any(0.1 <= low < 3 and high < 100 for low, high in bands):
        bands.pop((0.1, 100), None)  # the sum of the others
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
        factor=photon_factor(e_min, e_max),
        instrument="lat",
        notes=tuple(f"the error at {e:.2g} GeV is below 0.01%: a failed fit" for e in doubtful),
    )
    valid = (value > 0) & (e_min > 0) & (e_max > e_min)
    if not valid.all():
        points = replace(points, notes=(*points.notes, f"{np.sum(~valid)} rows hold no flux"))
    return [points.select(valid)] if valid.any() else []


def read_3pc_spectra(tables: dict[str, Any]) -> list[Points]:
    """Those pulsars of the main table that have a spectrum, labelled by name."""
    sources = tables["LAT_POINT_SOURCE_CATALOG"].data
    rows = {name.strip(): row for row, name in enumerate(sources["Source_Name"])}
    pulsars, spectra = tables["PULSARS_BIGFILE"].data, []
    columns = [sources[n] for n in ("Flux_Band", "Unc_Flux_Band", "nuFnu_Band", "Sqrt_TS_Band")]
    for name, source in zip(pulsars["PSRJ"], pulsars["FGLname"], strict=True):
        if source.strip() not in rows:
            continue
        flux, errors, sed, sqrt_ts = (c[rows[source.strip()]].astype(float) for c in columns)
        # The catalogue's own ratio, which follows the slope within each band.
        factor = photon_factor(_3PC_EDGES[:-1], _3PC_EDGES[1:])
        np.divide(sed * ERG_PER_GEV / 1000, flux, out=factor, where=(flux > 0) & (sed > 0))
        errn, errp = np.abs(errors.reshape(-1, 2)).T
        is_ul = sqrt_ts < _DETECTED
        spectra.append(
            Points(
                e_ref=np.sqrt(_3PC_EDGES[:-1] * _3PC_EDGES[1:]),
                e_min=_3PC_EDGES[:-1],
                e_max=_3PC_EDGES[1:],
                e2dnde=factor * (flux + 2 * errp * is_ul),
                errn=factor * np.where(is_ul, errp, errn),
                errp=factor * errp,
                is_ul=is_ul,
                factor=factor,
                label=name.strip(),
                instrument="lat",
            )
        )
    return spectra


def read_spin(tables: dict[str, Any]) -> dict[str, dict[str, float]]:
    """Each pulsar's period (s) and, where measured, period_dot and distance (kpc)."""
    if "PULSARS_BIGFILE" in tables:
        data = tables["PULSARS_BIGFILE"].data
        columns = data["PSRJ"], data["P0"], data["P1corr"], data["P1"], data["D3PC"]
    else:
        data = tables["PULSAR_CATALOG"].data
        period = data["Period"].astype(float) / 1000
        columns = data["PSR_Name"], period, data["P_Dot_Int"], data["P_Dot"], data["Distance"]
    spin = {}
    for name, period, intrinsic, observed, distance in zip(*columns, strict=True):
        values = {
            "period": _measured(period),
            "period_dot": _measured(intrinsic) or _measured(observed),
            "distance": _measured(distance),
        }
        spin[name.strip()] = {key: value for key, value in values.items() if value}
    return spin


def _measured(cell: Any) -> float:
    """A positive number, or 0 for a blank or a limit such as "<18.4"."""
    try:
        return float(cell) if float(cell) > 0 else 0.0
    except ValueError:
        return 0.0
