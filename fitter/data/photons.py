"""Phase-tagged photon lists (FT1), binned as they stream past."""

import math
import re
from pathlib import Path
from typing import IO

import numpy as np
from astropy.io import fits

from fitter.data.files import nearest
from fitter.data.options import DataOptions
from fitter.data.records import Profile
from fitter.data.table import instrument_name, parse_unit, says_simulated
from forward_model.base.errors import InputError

MOST_PHOTONS, MOST_PHOTON_BYTES = 200_000_000, 32 * 2**30
DEFAULT_BANDS = [0.1, 0.3, 1.0, 3.0, 10.0, 100.0]
_WEIGHTS = ("MODEL_WEIGHT", "WEIGHT", "WEIGHTS")
_BYTES = dict(zip("XLABIJKEDCMPQ", (1 / 8, 1, 1, 1, 2, 4, 8, 4, 8, 8, 16, 8, 16), strict=True))
_NUMBERS = {"B": "u1", "I": ">i2", "J": ">i4", "K": ">i8", "E": ">f4", "D": ">f8"}
_CHUNK_BYTES = 2**24


def read_photons(
    path: Path, header: fits.Header, stream: IO[bytes], options: DataOptions
) -> list[Profile]:
    """`stream` stands at the first row of the EVENTS table that `header` describes."""
    rows, width = header["NAXIS2"], header["NAXIS1"]
    if rows > MOST_PHOTONS or rows * width > MOST_PHOTON_BYTES or not 0 < width < _CHUNK_BYTES:
        raise InputError(
            f"{path}: {rows:,} photons of {width} bytes; the limits are {MOST_PHOTONS:,} photons "
            f"and {MOST_PHOTON_BYTES >> 30} GB. Select a smaller region first."
        )
    layout = _layout(header)
    weights = (options.weights or next((n for n in _WEIGHTS if n in layout), "none")).upper()
    wanted = ["ENERGY", "PULSE_PHASE"] + [weights] * (weights != "NONE")
    for name in wanted:
        if name not in layout:
            cure = "Add phases with PINT or tempo2." if name == "PULSE_PHASE" else ""
            raise InputError(f"{path}: has no column {name}. {cure or nearest(name, layout)}")
    try:
        unit = header.get(f"TUNIT{layout['ENERGY'][0]}") or options.units["ENERGY"]
        to_gev = parse_unit(unit).to("GeV")
    except (KeyError, ValueError) as error:
        raise InputError(
            f'{path}: ENERGY needs a unit, as in units = {{ENERGY = "MeV"}}.'
        ) from error
    bands = np.array(options.bands or options.energy_range or DEFAULT_BANDS)
    bins = options.bins or 100
    sums, inside = np.zeros((2, (len(bands) - 1) * bins)), 0
    for first in range(0, rows, _CHUNK_BYTES // width):
        count = min(_CHUNK_BYTES // width, rows - first)
        raw = stream.read(count * width)
        if len(raw) < count * width:
            raise InputError(f"{path}: ends before photon {first + count:,}. Get a whole copy.")
        columns = [
            np.ndarray(count, kind, raw, offset, (width,)).astype(float)
            * header.get(f"TSCAL{number}", 1)
            + header.get(f"TZERO{number}", 0)
            for number, offset, kind in map(layout.__getitem__, wanted)
        ]
        energy, phase, weight = (*columns, np.ones(count))[:3]
        valid = (energy > 0) & (np.abs(phase) <= 2) & (weight >= 0) & (weight <= 1 + 1e-6)
        if not valid.all():
            row = int(valid.argmin())
            raise InputError(
                f"{path}, photon {first + row + 1}: energy {energy[row]:g}, phase {phase[row]:g}, "
                f"weight {weight[row]:g}. Phases must be in turns, and weights within 0 to 1."
            )
        band = np.searchsorted(bands, energy * to_gev, side="right") - 1
        keep = (band >= 0) & (band < len(bands) - 1)
        cell = (band * bins + np.floor(phase * bins).astype(int) % bins)[keep]
        sums += [np.bincount(cell, weight[keep] ** power, sums.shape[1]) for power in (1, 2)]
        inside += len(cell)
    weighted = weights != "NONE"
    note = f"{inside:,} of {rows:,} photons lie in the bands; weights: {weights.lower()}"
    return [
        Profile(
            band=(float(low), float(high)),
            edges=np.linspace(0, 1, bins + 1),
            counts=counts,
            variance=squares if weighted else None,
            background=weighted_background(counts, squares) if weighted else None,
            is_phasogram=options.kind == "phasogram",
            instrument=instrument_name(str(header.get("INSTRUME", ""))),
            simulated=says_simulated(header),
            notes=(note,),
        )
        for low, high, counts, squares in zip(
            bands, bands[1:], *sums.reshape(2, -1, bins), strict=False
        )
    ]


def weighted_background(counts: np.ndarray, variance: np.ndarray) -> float:
    """With probabilities w as weights, sum(w^2) is the source's part of sum(w).

    Poor weights, such as the Crab's at high energy, put that background above the counts. So it
    is held within three standard deviations of the faintest fifth of the (equal) bins.
    """
    fifth = max(len(counts) // 5, 1)
    level, spread = (
        np.convolve(np.tile(x, 2), np.ones(fifth), "valid") for x in (counts, variance)
    )
    one_photon = variance.sum() / max(counts.sum(), 1e-300)
    ceiling = np.min(level + 3 * np.sqrt(spread + one_photon**2)) * len(counts) / fifth
    return float(np.clip(counts.sum() - variance.sum(), 0, ceiling))


def _layout(header: fits.Header) -> dict[str, tuple[int, int, str]]:
    """Number, byte offset and type of each scalar numeric column."""
    layout, offset = {}, 0
    for number in range(1, header.get("TFIELDS", 0) + 1):
        form = re.match(r"\s*(\d*)([XLABIJKEDCMPQ])", str(header.get(f"TFORM{number}")))
        if form is None:
            break
        repeat = int(form[1] or 1)
        end = offset + math.ceil(repeat * _BYTES[form[2]])
        if repeat == 1 and form[2] in _NUMBERS and end <= header["NAXIS1"]:
            layout[str(header.get(f"TTYPE{number}")).upper()] = number, offset, _NUMBERS[form[2]]
        offset = end
    return layout
