"""Turn the records of one run-file entry into data sets."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations, pairwise
from typing import Any

import numpy as np

from fitter.data.options import DataOptions
from fitter.data.records import OnOff, Points, PowerLaw, Profile, Record, kind_of
from fitter.likelihood.dataset import Measured
from fitter.likelihood.flux_points import FluxPoints
from fitter.likelihood.light_curves import FEWEST_PHOTONS, LightCurves, effective_photons
from fitter.likelihood.on_off import OnOffSpectrum
from fitter.likelihood.phasogram import Phasogram
from fitter.likelihood.power_law import PowerLawFit
from forward_model.base.errors import InputError

_GROUND_BASED_ABOVE = 10.0  # GeV
_SPECTRUM_KEYS = {"phase", "flux_convention"}
_KERNEL_KEYS = {"harmonics", "correlation_length", "band_coherence"}
_OWN_KEYS = {
    "light_curve": {"bands", "bins", "weights", "acceptance", *_KERNEL_KEYS},
    "phasogram": {"bands", "bins", "weights", "acceptance", "exposure"},
    "flux_points": _SPECTRUM_KEYS,
    "power_law": {"phase", "acceptance"},
    "on_off": _SPECTRUM_KEYS,
}


def assemble(
    records: Sequence[Record], options: DataOptions, name: str, notes: list[str]
) -> list[Measured]:
    """Whatever is left out is said in `notes`."""
    source = options.file or f"{options.catalog}"
    notes += dict.fromkeys(f"{name}: {note}." for record in records for note in record.notes)
    records = [r for r in records if kind_of(r) and options.kind in (None, kind_of(r))]
    if not records:
        raise InputError(f"{source}: holds no {options.kind or 'data'} to fit.")
    if len({record.label for record in records} - {""}) > 1:
        raise InputError(f'{source}: holds many pulsars. Write "3PC" in `data`, and name one.')
    used = set().union(*(_OWN_KEYS[str(kind_of(record))] for record in records))
    given = options.model_dump(exclude_defaults=True)
    if idle := given.keys() & set().union(*_OWN_KEYS.values()) - used:
        raise InputError(f"{source}: {', '.join(sorted(idle))} means nothing for these data.")
    instrument = (options.instrument or records[0].instrument or name).lower()
    records = [replace(r, simulated=r.simulated or options.simulated) for r in records]
    profiles = [record for record in records if isinstance(record, Profile)]
    spectra = [record for record in records if not isinstance(record, Profile)]
    both = bool(profiles and spectra)
    datasets = _profile_sets(profiles, options, name + "_profile" * both, instrument, notes)
    for record in spectra:
        datasets += _spectrum_sets(record, options, name + "_spectrum" * both, instrument, notes)
    if not datasets:
        raise InputError(f"{source}: nothing is left to fit. {' '.join(notes[-2:])}")
    return datasets


def _scales(instrument: str, lowest: float) -> list[str]:
    cherenkov = instrument in ("hess", "magic", "veritas") or lowest >= _GROUND_BASED_ABOVE
    return ["energy_scale", "flux_scale"] if cherenkov and instrument != "lat" else []


def _within(low: Any, high: Any, options: DataOptions) -> Any:
    least, greatest = options.energy_range or (0, np.inf)
    return (low >= least * (1 - 1e-5)) & (high <= greatest * (1 + 1e-5))


def _profile_sets(
    profiles: list[Profile], options: DataOptions, name: str, instrument: str, notes: list[str]
) -> list[Measured]:
    kept: dict[tuple[float, float], Profile] = {}
    for profile in profiles:
        if profile.band is None:
            raise InputError(
                f"{options.file}: states no energy band. Add e_min and e_max columns, or "
                "energy_range = [low, high] (GeV) in the run file."
            )
        band = f"{name}: the band {profile.band[0]:g}-{profile.band[1]:g} GeV"
        if not _within(*profile.band, options):
            notes.append(f"{band} lies outside energy_range and is left out.")
        elif effective_photons(profile) < FEWEST_PHOTONS:
            notes.append(f"{band} has under {FEWEST_PHOTONS} photons and is left out.")
        else:
            kept[profile.band] = _rebinned(profile, options.bins, name)
    if not kept:
        return []
    bands = sorted(kept)
    if options.bands and not set(bands) <= set(pairwise(options.bands)):
        raise InputError(f"{name}: `bands` bins photon lists. Choose bands with energy_range.")
    for first, second in pairwise(bands):
        if first[1] > second[0] * (1 + 1e-5):
            raise InputError(f"{name}: bands {first} and {second} GeV overlap. Make them disjoint.")
    terms = _scales(instrument, bands[0][0])
    if profiles[0].is_phasogram:
        if any(profile.variance is not None for profile in kept.values()):
            raise InputError(f"{name}: a phasogram holds plain counts, without weights or errors.")
        names = [name] if len(bands) == 1 else [f"{name}_{i + 1}" for i in range(len(bands))]
        return [
            Phasogram(
                kept[band], band, name=own, instrument=instrument, terms=terms, options=options
            )
            for band, own in zip(bands, names, strict=True)
        ]
    edges = kept[bands[0]].edges
    if not all(p.edges.shape == edges.shape and np.allclose(p.edges, edges) for p in kept.values()):
        raise InputError(f"{name}: every band needs the same phase bins.")
    terms, curves = terms[:1], [kept[band] for band in bands]  # a shape ignores the flux scale
    return [LightCurves(curves, name=name, instrument=instrument, terms=terms, options=options)]


def _rebinned(profile: Profile, bins: int | None, name: str) -> Profile:
    """By default the fewest bins that are at least 100 and divide those of the file."""
    have = len(profile.counts)
    bins = bins or next(n for n in range(min(100, have), have + 1) if have % n == 0)
    if have % bins:
        raise InputError(f"{name}: bins = {bins} must divide the file's {have} bins.")
    return replace(
        profile,
        edges=profile.edges[:: have // bins],
        counts=profile.counts.reshape(bins, -1).sum(1),
        variance=None if profile.variance is None else profile.variance.reshape(bins, -1).sum(1),
    )


def _spectrum_sets(
    record: Record, options: DataOptions, name: str, instrument: str, notes: list[str]
) -> list[Measured]:
    if options.phase and record.phase and not np.allclose(options.phase, record.phase):
        raise InputError(f"{name}: the file's phase window is {record.phase}, not {options.phase}.")
    start, stop = options.phase or record.phase or (0.0, 1.0)
    # What a phase-averaged flux must be multiplied by to give the flux while in the window.
    boost = 1 / ((stop - start) % 1 or 1) if options.flux_convention == "phase-averaged" else 1.0
    shared: dict[str, Any] = {
        "name": name,
        "instrument": instrument,
        "phase": (start + options.phase_offset, stop + options.phase_offset),
    }
    if isinstance(record, PowerLaw):
        if not _within(*record.band, options):
            raise InputError(f"{name}: a power law cannot be cut to an energy_range.")
        terms = _scales(instrument, record.band[0])
        return [PowerLawFit(record, terms=terms, acceptance=options.acceptance, **shared)]
    assert isinstance(record, Points | OnOff)
    centre = record.e_ref if isinstance(record, Points) else np.nan
    low, high = np.fmin(record.e_min, centre), np.fmax(record.e_max, centre)
    keep = _within(low, high, options)
    if not keep.all():
        notes.append(f"{name}: {np.sum(~keep)} of {len(keep)} points lie outside energy_range.")
    if not keep.any():
        return []
    shared["terms"] = _scales(instrument, low[keep].min())
    if isinstance(record, Points):
        scaled: dict[str, Any] = {k: getattr(record, k) * boost for k in ("e2dnde", "errn", "errp")}
        return [FluxPoints(replace(record, **scaled).select(keep), **shared)]
    cut = {
        k: getattr(record, k)[keep] for k in ("e_min", "e_max", "on", "off", "alpha", "exposure")
    }
    cut["exposure"] /= boost
    return [OnOffSpectrum(replace(record, **cut), **shared)]


def refuse_double_counting(datasets: Sequence[Measured], notes: list[str]) -> None:
    """Two shapes, or two spectra, of one instrument must not hold the same photons."""
    for a, b in combinations(datasets, 2):
        apart = min(a.band[1], b.band[1]) <= max(a.band[0], b.band[0]) * (1 + 1e-5)
        if apart or a.instrument != b.instrument or a.kind == b.kind == "on_off":
            continue
        windows = [d.window for d in (a, b) if hasattr(d, "window")]
        if len(windows) == 1:
            if np.ptp(windows[0]) < 1 and "light_curve" in (a.kind, b.kind):
                notes.append(
                    f"{a.name} and {b.name} both tell how {a.instrument} photons vary with phase. "
                    "If they are the same photons, the errors are too small."
                )
            continue
        if windows:
            (start, stop), (other, end) = windows
            lag = (other - start + 1e-9) % 1
            if lag >= stop - start and lag + end - other <= 1 + 1e-6:
                continue
        raise InputError(
            f"{a.name} and {b.name} would count {a.instrument} photons twice. Part them with "
            "energy_range or, if they are other observations, set independent = true on one."
        )
