"""gammapy's own files: its spectrum data sets, with or without off counts, and its phasograms."""

from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits
from gammapy.datasets import SpectrumDataset
from gammapy.maps import RegionNDMap

from fitter.data.irf import bins_of
from fitter.data.ogip_response import MOST_CHANNELS
from fitter.data.on_off import Region, on_off_record
from fitter.data.options import DataOptions
from fitter.data.profile_tables import one_turn
from fitter.data.records import Observation, OnOff, Profile
from fitter.data.table import says_simulated
from forward_model.base.errors import InputError

_MAPS = "COUNTS", "COUNTS_OFF", "ACCEPTANCE", "ACCEPTANCE_OFF", "EXPOSURE", "EDISP"


def _whole(tables: dict[str, Any]) -> fits.HDUList:
    return fits.HDUList([fits.PrimaryHDU(), *tables.values()])


def _values(tables: dict[str, Any], name: str) -> np.ndarray:
    return np.ravel(tables[name].data["DATA"]).astype(float)


def read_maps(path: Path, tables: dict[str, Any]) -> tuple[Observation, np.ndarray]:
    """What any spectrum data set has, and the channels that its masks leave."""
    if max(len(tables[f"{name}_BANDS"].data) for name in ("COUNTS", "EXPOSURE")) > MOST_CHANNELS:
        raise InputError(f"{path}: has over {MOST_CHANNELS:,} channels or energies. Rebin it.")
    data = SpectrumDataset.from_hdulist(_whole(tables))
    channels, true = data.counts.geom.axes["energy"], data.exposure.geom.axes["energy_true"]
    kernel = data.edisp.get_edisp_kernel(energy_axis=channels)
    if not kernel.axes["energy_true"].is_allclose(true):
        raise InputError(f"{path}: its EDISP and its EXPOSURE have different bins.")
    exposure = kernel.pdf_matrix.T * _values(tables, "EXPOSURE") * data.exposure.unit.to("cm2 s")
    background = _values(tables, "BACKGROUND") if "BACKGROUND" in tables else None
    good = np.ones(channels.nbin, bool) if data.mask is None else data.mask.data.ravel()
    return Observation(bins_of(channels), bins_of(true), exposure, background, None), good


def read_dataset(path: Path, tables: dict[str, Any], options: DataOptions) -> OnOff:
    if missing := [name for name in _MAPS if name not in tables]:
        raise InputError(
            f"{path}: is a data set of gammapy without a spectrum of {', '.join(missing)}. Give a "
            "SpectrumDatasetOnOff with its energy dispersion."
        )
    response, good = read_maps(path, tables)
    on, off = (
        Region(_values(tables, counts), _values(tables, acceptance), 1, good, np.ones(len(good)))
        for counts, acceptance in (("COUNTS", "ACCEPTANCE"), ("COUNTS_OFF", "ACCEPTANCE_OFF"))
    )
    used = (*_MAPS, *(name for name in ("MASK_SAFE", "MASK_FIT") if name in tables))
    simulated = says_simulated(tables["COUNTS"].header)
    return on_off_record(path, on, off, response, options, [], simulated=simulated, used=used)


def read_phasogram(path: Path, tables: dict[str, Any], options: DataOptions) -> list[Profile]:
    """A `RegionNDMap` of counts by phase, and perhaps by energy."""
    found = RegionNDMap.from_hdulist(_whole(tables), format="gadf")
    axes = found.geom.axes
    if "phase" not in axes.names or not set(axes.names) <= {"phase", "energy"}:
        raise InputError(f"{path}: is a map by {', '.join(axes.names)}. Give one by phase.")
    counts = np.moveaxis(found.data, axes.index_data("phase"), -1).reshape(-1, axes["phase"].nbin)
    if found.unit != "" or not np.all((counts >= 0) & (counts == np.rint(counts))):
        raise InputError(f"{path}: a phasogram needs plain counts, with the background in them.")
    edges = axes["phase"].edges.value
    bands = (
        map(tuple, bins_of(axes["energy"]).tolist()) if len(axes) > 1 else [options.energy_range]
    )
    return [
        Profile(
            band=band,
            edges=(turn := one_turn(str(path), edges[:-1], edges[1:], row)),
            counts=row[: len(turn) - 1].astype(float),
            is_phasogram=options.kind != "light_curve",
            simulated=says_simulated(tables["SKYMAP"].header),
        )
        for band, row in zip(bands, counts, strict=True)
    ]
