"""An on/off spectrum in gammapy's own form, "gadf": one file, with a table for each map."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from fitter.data.ogip_response import MOST_CHANNELS, energy_bins
from fitter.data.on_off import Region, on_off_record
from fitter.data.options import DataOptions
from fitter.data.records import OnOff
from fitter.data.table import says_simulated
from fitter.data.units import parse_unit
from forward_model.base.errors import InputError

_MAPS = "COUNTS", "COUNTS_OFF", "ACCEPTANCE", "ACCEPTANCE_OFF", "EXPOSURE", "EDISP"
_MASKS = "MASK_SAFE", "MASK_FIT"


class Maps(NamedTuple):
    """What any spectrum data set has. `exposure[channel, true bin]` is in cm2 s."""

    channels: np.ndarray
    true_bins: np.ndarray
    exposure: np.ndarray
    good: np.ndarray


def map_values(tables: dict[str, Any], name: str, *shape: int) -> np.ndarray:
    return np.array(tables[name].data["DATA"], float).reshape(shape)


def read_maps(path: Path, tables: dict[str, Any]) -> Maps:
    channels = energy_bins(tables["COUNTS_BANDS"], "E_MIN", "E_MAX")
    true_bins = energy_bins(tables["EXPOSURE_BANDS"], "ENERGY_TRUE_MIN", "ENERGY_TRUE_MAX")
    if max(len(channels), len(true_bins)) > MOST_CHANNELS:
        raise InputError(f"{path}: has over {MOST_CHANNELS:,} channels or energies. Rebin it.")
    kernel = tables["EDISP_BANDS"]
    own = energy_bins(kernel, "ENERGY_TRUE_MIN", "ENERGY_TRUE_MAX")[:: len(channels)]
    if "E_MIN" not in kernel.columns.names or not (
        own.shape == true_bins.shape and np.allclose(own, true_bins, 1e-3)
    ):
        raise InputError(f'{path}: its EDISP has bins of its own. Write it with format="ogip".')
    unit = parse_unit(tables["EXPOSURE"].columns["DATA"].unit or "").to("cm2 s")
    exposure = unit * map_values(tables, "EXPOSURE", len(true_bins))
    good = np.ones(len(channels), bool)
    for name in tables.keys() & _MASKS:
        good &= map_values(tables, name, len(channels)) == 1
    shares = map_values(tables, "EDISP", len(true_bins), len(channels)).T
    return Maps(channels, true_bins, shares * exposure, good)


def read_dataset(path: Path, tables: dict[str, Any], options: DataOptions) -> OnOff:
    if missing := [name for name in _MAPS if name not in tables]:
        raise InputError(
            f"{path}: is a data set of gammapy without a spectrum of {', '.join(missing)}. Give a "
            "SpectrumDatasetOnOff with its energy dispersion."
        )
    channels, true_bins, exposure, good = read_maps(path, tables)

    def region(*names: str) -> Region:
        counts, acceptance = (map_values(tables, name, len(channels)) for name in names)
        return Region(counts, acceptance, 1, good, np.ones(len(channels)))

    return on_off_record(
        path,
        region("COUNTS", "ACCEPTANCE"),
        region("COUNTS_OFF", "ACCEPTANCE_OFF"),
        channels,
        true_bins,
        exposure,
        options,
        [],
        simulated=says_simulated(tables["COUNTS"].header),
        used=(*_MAPS, *(name for name in _MASKS if name in tables)),
    )
