"""Phase-tagged photon lists (the LAT's FT1, a Cherenkov telescope's DL3), binned as they stream."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import IO

import numpy as np
from astropy.io import fits

from fitter.data.options import DataOptions
from fitter.data.photon_header import Events
from fitter.data.records import Profile
from fitter.data.table import instrument_name, says_simulated
from fitter.data.weights import weighted_background
from forward_model.base.errors import InputError

MOST_PHOTONS, MOST_PHOTON_BYTES = 200_000_000, 32 * 2**30
DEFAULT_BANDS = [0.1, 0.3, 1.0, 3.0, 10.0, 100.0]
_CHUNK_BYTES = 2**24


@dataclass(frozen=True, kw_only=True)
class Binned:
    """`sums[weights | their squares, band, bin]`, and a `tally` of what became of the photons.

    `like` has what all bands' records share, and `lowest` is the least energy.
    """

    bands: np.ndarray
    sums: np.ndarray
    weighted: bool
    tally: Counter[str]
    lowest: float
    like: Profile


def binned(
    path: Path, header: fits.Header, stream: IO[bytes], options: DataOptions, pulsar: str | None
) -> Binned:
    """`stream` stands at the first row of the EVENTS table that `header` describes."""
    rows, width = header["NAXIS2"], header["NAXIS1"]
    if rows > MOST_PHOTONS or rows * width > MOST_PHOTON_BYTES or not 0 < width < _CHUNK_BYTES:
        raise InputError(
            f"{path}: {rows:,} photons of {width} bytes; the limits are {MOST_PHOTONS:,} photons "
            f"and {MOST_PHOTON_BYTES >> 30} GB. Select a smaller region first."
        )
    events, notes = Events(path, header, options), list[str]()
    used = [events.need("energy"), events.need("phase")]
    to_gev, to_turns = events.scale("energy", "GeV"), events.scale("phase", "cycle", "cycle")
    bands, bins = _bands(events, options, notes), options.bins or 100
    sums, tally = np.zeros((2, (len(bands) - 1) * bins)), Counter(photons=rows, files=1)
    weights, lowest, phases = None, np.inf, set[float]()
    for first, raw in _chunks(path, stream, rows, width):
        if not first:
            weights = events.weights(raw, pulsar, notes)
        energy, phase = (events.values(name, raw) for name in used)
        weight = events.values(weights, raw) if weights else np.ones(len(energy))
        phased = _has_phase(phase)
        energy, phase = energy * to_gev, np.where(phased, phase * to_turns, 0)
        valid = (energy > 0) & (np.abs(phase) <= 2) & (weight >= 0) & (weight <= 1 + 1e-6)
        if not valid.all():
            row = int(valid.argmin())
            raise InputError(
                f"{path}, photon {first + row + 1}: energy {energy[row]:g} GeV, phase "
                f"{phase[row]:g}, weight {weight[row]:g}. Phases must be in turns, and weights "
                "within 0 to 1."
            )
        near = _near(events, raw, options) if options.radius else np.ones(len(energy), bool)
        band = np.searchsorted(bands, energy, side="right") - 1
        keep = phased & near & (band >= 0) & (band < len(bands) - 1)
        cell = (band * bins + np.floor(phase * bins).astype(int) % bins)[keep]
        sums += [np.bincount(cell, weight[keep] ** power, sums.shape[1]) for power in (1, 2)]
        tally.update(kept=len(cell), unphased=int(np.sum(~phased)), far=int(np.sum(~near)))
        lowest = min(lowest, energy.min())
        phases |= {phase[phased].min(), phase[phased].max()} if phased.any() else set()
    if rows > 1 and len(phases) < 2:
        raise InputError(
            f"{path}: no phases were assigned; {used[1]} is the same for every photon. Compute "
            "them with PINT or tempo2, and an ephemeris that covers these dates."
        )
    used += [weights] if weights else []
    notes.append(f"weights: {weights or 'none'}")
    if not (options.radius or weights) and events.find("ra"):
        notes.append("no radius is given, so photons from the whole field count")
    if unusual := events.unusual(used):
        notes.append(f"columns not used: {', '.join(unusual)}")
    like = Profile(
        band=None,
        edges=np.linspace(0, 1, bins + 1),
        counts=np.zeros(bins),
        is_phasogram=options.kind == "phasogram",
        from_photons=True,
        instrument=instrument_name(str(header.get("INSTRUME", ""))),
        simulated=says_simulated(header),
        used=(*used, *(events.need(role) for role in ("ra", "dec") if options.radius)),
        notes=tuple(notes),
    )
    by_band, weighted = sums.reshape(2, -1, bins), bool(weights)
    return Binned(
        bands=bands, sums=by_band, weighted=weighted, tally=tally, lowest=lowest, like=like
    )


def added(total: Binned, one: Binned, path: Path) -> Binned:
    """`one` is from `path`."""
    if one.bands.shape != total.bands.shape or not np.allclose(one.bands, total.bands, 1e-5):
        raise InputError(
            f"{path}: its header's cut in energy differs from that of the files before it. Choose "
            "`bands` that lie within all of them."
        )
    if one.weighted != total.weighted:
        raise InputError(f'{path}: only some of the files have weights. Set weights = "none".')
    like = replace(
        total.like,
        simulated=total.like.simulated or one.like.simulated,
        notes=tuple(dict.fromkeys(total.like.notes + one.like.notes)),
    )
    sums, tally = total.sums + one.sums, total.tally + one.tally
    return replace(total, sums=sums, tally=tally, lowest=min(total.lowest, one.lowest), like=like)


def profiles_of(photons: Binned, options: DataOptions) -> list[Profile]:
    bands, tally, (counts, squares) = photons.bands, photons.tally, photons.sums
    if tally["kept"] and not counts.any():
        raise InputError(
            f'{options.source}: every weight is 0. Name another column as weights, or "none".'
        )
    files = f" of {tally['files']} files" * (tally["files"] > 1)
    notes = [f"{tally['kept']:,} of {tally['photons']:,} photons{files} lie in the bands"]
    if tally["unphased"]:
        notes.append(f"{tally['unphased']:,} photons have no phase (-1, 0 or NaN) and are left out")
    if options.radius:
        notes.append(f"{tally['far']:,} photons lie beyond {options.radius:g} deg and are left out")
    notes += [*photons.like.notes, *_unstated_cuts(bands, counts, photons.lowest, tally["kept"])]
    return [
        replace(
            photons.like,
            band=(float(low), float(high)),
            counts=own,
            variance=variance if photons.weighted else None,
            background=weighted_background(own, variance) if photons.weighted else None,
            notes=tuple(notes),
        )
        for low, high, own, variance in zip(bands, bands[1:], counts, squares, strict=False)
    ]


def _chunks(path: Path, stream: IO[bytes], rows: int, width: int) -> Iterator[tuple[int, bytes]]:
    for first in range(0, rows, _CHUNK_BYTES // width):
        count = min(_CHUNK_BYTES // width, rows - first)
        raw = stream.read(count * width)
        if len(raw) < count * width:
            raise InputError(f"{path}: ends before photon {first + count:,}. Get a whole copy.")
        yield first, raw


def _bands(events: Events, options: DataOptions, notes: list[str]) -> np.ndarray:
    """The edges that were asked for, ended at the header's cut in energy."""
    wanted = np.array(options.bands or options.energy_range or DEFAULT_BANDS)
    low, high = events.energy_cut(notes)
    cut = f"the header cuts the photons to {low:g}-{high:g} GeV"
    edges = np.where(wanted < low * (1 - 1e-6), low, wanted)
    edges = np.where(edges > high * (1 + 1e-6), high, edges)
    edges = edges[np.r_[True, edges[1:] > edges[:-1] * (1 + 1e-5)]]
    if len(edges) < 2:
        raise InputError(f"{events.path}: {cut}, outside every band. Choose `bands` within that.")
    if not np.array_equal(edges, wanted):
        notes.append(f"{cut}, so the bands end there")
    return edges


def _has_phase(phase: np.ndarray) -> np.ndarray:
    """PINT writes -1 outside its ephemeris, and a column that was never filled holds 0."""
    phased = np.isfinite(phase) & (phase != -1)
    zeros = np.sum(phase == 0)
    if zeros > 10:  # rounded phases repeat at other values too
        repeats = np.unique(phase[phased & (phase != 0)], return_counts=True)[1]
        if zeros > 10 * repeats.max(initial=0):
            return phased & (phase != 0)
    return phased


def _near(events: Events, raw: bytes, options: DataOptions) -> np.ndarray:
    from astropy.coordinates import angular_separation

    centre = options.position or events.target()
    if centre is None:
        raise InputError(
            f"{events.path}: radius needs the pulsar's place. Add position = [RA, Dec] in degrees."
        )
    ra, dec = (
        events.values(events.need(role), raw) * events.scale(role, "rad", "deg")
        for role in ("ra", "dec")
    )
    return np.degrees(angular_separation(ra, dec, *np.radians(centre))) <= options.radius


def _unstated_cuts(bands: np.ndarray, counts: np.ndarray, lowest: float, kept: int) -> list[str]:
    """Signs of a selection that the header does not record."""
    notes: list[str] = []
    if kept < 100:
        return notes
    edge = bands[np.argmax(counts.any(1))]
    if lowest > 1.2 * edge:
        notes.append(
            f"no photon lies below {lowest:.3g} GeV, but the model is summed from {edge:g} GeV: "
            "let `bands` begin at the threshold"
        )
    filled = np.flatnonzero(counts.any(0))
    gap = (np.diff(filled, append=filled[0] + counts.shape[1]).max() - 1) / counts.shape[1]
    if gap >= 0.25:
        notes.append(f"{gap:.0%} of the turn holds no photon; a list cut in phase cannot be fitted")
    return notes
