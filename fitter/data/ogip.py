"""On/off spectra in the OGIP form: a PHA file that names its BKG, ARF and RMF."""

from pathlib import Path
from typing import Any

import numpy as np

from fitter.data.fits_files import read_tables
from fitter.data.records import OnOff
from fitter.data.table import instrument_name, parse_unit, says_simulated
from forward_model.base.errors import InputError

MOST_CHANNELS = 2_000


def read_on_off(path: Path, tables: dict[str, Any]) -> OnOff:
    on = tables["SPECTRUM"]

    def companion(key: str) -> dict[str, Any]:
        name = str(on.header.get(key, "")).strip()
        if name.lower() in ("", "none"):
            raise InputError(f"{path}: its header names no {key}. Give the on-region PHA file.")
        return read_tables(path.parent / name)

    off, arf, rmf = companion("BACKFILE")["SPECTRUM"], companion("ANCRFILE"), companion("RESPFILE")
    area, matrix = arf["SPECRESP"], rmf["MATRIX"]
    channels, true_bins = (
        _bins(rmf["EBOUNDS"], "E_MIN", "E_MAX"),
        _bins(area, "ENERG_LO", "ENERG_HI"),
    )
    if max(len(channels), len(true_bins)) > MOST_CHANNELS:
        raise InputError(f"{path}: has over {MOST_CHANNELS:,} channels or energies. Rebin it.")
    same_bins = len(true_bins) == len(matrix.data) and np.allclose(
        true_bins, _bins(matrix, "ENERG_LO", "ENERG_HI"), rtol=1e-3
    )
    if not (same_bins and len(on.data) == len(off.data) == len(channels)):
        raise InputError(f"{path}: its PHA, BKG, ARF and RMF files have different bins.")
    effective = area.data["SPECRESP"] * parse_unit(area.columns["SPECRESP"].unit or "cm2").to("cm2")
    exposure = _redistribution(matrix, len(channels)).T * effective * on.header["EXPOSURE"]
    exposure *= _setting(on, "AREASCAL", 1)[:, None]
    with np.errstate(divide="ignore", invalid="ignore"):
        alpha = _acceptance(on) / _acceptance(off)
    safe = (_setting(on, "QUALITY", 0) == 0) & (_setting(off, "QUALITY", 0) == 0)
    counts = np.array([on.data["COUNTS"], off.data["COUNTS"]], float)[:, safe]
    valid = np.all(counts >= 0) and np.all(alpha[safe] > 0) and np.all(exposure[safe] >= 0)
    if not (valid and safe.any() and np.isfinite(alpha[safe]).all()):
        raise InputError(f"{path}: needs safe channels, with valid counts, BACKSCAL and response.")
    reached = exposure[safe].any(0)
    return OnOff(
        e_min=channels[safe, 0],
        e_max=channels[safe, 1],
        on=counts[0],
        off=counts[1],
        alpha=alpha[safe],
        true_bins=true_bins[reached],
        exposure=exposure[safe][:, reached],
        instrument=instrument_name(str(on.header.get("TELESCOP", "")).replace("unknown", "")),
        simulated=says_simulated(on.header),
    )


def _setting(table: Any, name: str, default: float) -> np.ndarray:
    """OGIP lets a value be a column or a header keyword."""
    if name in map(str.upper, table.columns.names):
        return np.asarray(table.data[name], float)
    return np.full(len(table.data), float(table.header.get(name, default)))


def _acceptance(table: Any) -> np.ndarray:
    return (
        _setting(table, "BACKSCAL", 1) * _setting(table, "AREASCAL", 1) * table.header["EXPOSURE"]
    )


def _bins(table: Any, *names: str) -> np.ndarray:
    """[bin, 2] in GeV; the standard's unit is keV."""
    scales = (parse_unit(table.columns[name].unit or "keV").to("GeV") for name in names)
    return np.stack([table.data[name].astype(float) for name in names], 1) * list(scales)


def _redistribution(table: Any, channels: int) -> np.ndarray:
    """[true bin, channel], from the RMF's runs of channels."""
    column = [name.upper() for name in table.columns.names].index("F_CHAN") + 1
    first = int(table.header.get(f"TLMIN{column}", 1))
    matrix = np.zeros((len(table.data), channels))
    for out, row in zip(matrix, table.data, strict=True):
        starts, lengths, values = (np.atleast_1d(row[n]) for n in ("F_CHAN", "N_CHAN", "MATRIX"))
        used = 0
        for start, length in zip(starts[: row["N_GRP"]] - first, lengths, strict=False):
            out[start : start + length] = values[used : used + length]
            used += length
    return matrix
