"""What light curves and phasograms share: their records are counts by phase, one a band."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from fitter.base.style import DATA, band_label
from fitter.data.records import Profile
from fitter.likelihood.measured import Measured, Source, band_words
from forward_model.base.errors import InputError

FEWEST_PHOTONS, DEFAULT_BINS = 10, 100


class ByPhase(Measured):
    record_type, suffix = Profile, "_profile"
    option_keys = frozenset(
        {"bands", "bins", "weights", "acceptance", "radius", "position", "table"}
    )

    @staticmethod
    def record_values(record: Profile) -> dict[str, Any]:
        return {
            "energy_range_gev": record.band,
            "phase_edges": record.edges,
            "counts": record.counts,
            "errors": np.sqrt(variance_of(record)),
            "background": record.background,
        }

    @staticmethod
    def record_words(record: Profile) -> list[str]:
        counts = record.counts
        return [f"{band_words(record.band)}, {len(counts)} bins, {counts.sum():,.1f} counts"]

    @staticmethod
    def draw_record(axis: Any, record: Profile) -> str:
        axis.stairs(record.counts, record.edges, baseline=None, color=DATA)
        axis.set(xlabel="phase", ylabel="counts")
        return band_label(record.band) if record.band else ""


def variance_of(profile: Profile) -> np.ndarray:
    return profile.counts if profile.variance is None else profile.variance


def effective_photons(profile: Profile) -> float:
    return float(profile.counts.sum() ** 2 / max(variance_of(profile).sum(), 1e-300))


def usable_bands(profiles: Sequence[Profile], source: Source) -> dict[tuple[float, float], Profile]:
    """The entry's disjoint bands by rising energy, rebinned."""
    name, options = source.name, source.options
    kept: dict[tuple[float, float], Profile] = {}
    for profile in profiles:
        if profile.band is None:
            raise InputError(
                f"{options.source}: states no energy band. Add e_min and e_max columns, or "
                "energy_range = [low, high] (GeV) in the run file."
            )
        band = f"{name}: the band {band_words(profile.band)}"
        if not source.within(*profile.band):
            source.notes.append(f"{band} lies outside energy_range and is left out.")
        elif effective_photons(profile) < FEWEST_PHOTONS:
            source.notes.append(f"{band} has under {FEWEST_PHOTONS} photons and is left out.")
        else:
            kept[profile.band] = _rebinned(profile, options.bins, name)
    bands = sorted(kept)
    if options.bands and not all(
        p.from_photons or b in pairwise(options.bands) for b, p in kept.items()
    ):
        raise InputError(f"{name}: `bands` bins photon lists. Choose bands with energy_range.")
    for first, second in pairwise(bands):
        if first[1] > second[0] * (1 + 1e-5):
            raise InputError(f"{name}: bands {first} and {second} GeV overlap. Make them disjoint.")
    return {band: kept[band] for band in bands}


def fewest_bins(have: int, least: int) -> int:
    """The fewest that divide `have`, and are at least `least` if it has so many."""
    return next(n for n in range(min(least, have), have + 1) if have % n == 0)


def cell_starts(bins: int, harmonics: int) -> np.ndarray:
    """The first bin of each cell: at least 2 harmonics + 1 of them, and equal if they can be."""
    least = 2 * harmonics + 1
    even = fewest_bins(bins, least)
    cells = even if even <= 2 * least else least
    return np.arange(cells) * bins // cells


def _rebinned(profile: Profile, bins: int | None, name: str) -> Profile:
    have = len(profile.counts)
    bins = bins or fewest_bins(have, DEFAULT_BINS)
    if have % bins:
        raise InputError(f"{name}: bins = {bins} must divide the file's {have} bins.")
    return replace(
        profile,
        edges=profile.edges[:: have // bins],
        counts=profile.counts.reshape(bins, -1).sum(1),
        variance=None if profile.variance is None else profile.variance.reshape(bins, -1).sum(1),
    )
