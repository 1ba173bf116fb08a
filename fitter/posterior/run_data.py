"""From a run's entries of `data` to the data sets to fit."""

from collections.abc import Sequence
from itertools import combinations, product
from pathlib import Path
from typing import NamedTuple

import numpy as np

from fitter.base import migrations
from fitter.base.files import checksum
from fitter.base.notes import Level, Notes, Progress
from fitter.base.phases import intervals, overlap, width_of
from fitter.data.read import read_entry
from fitter.data.runs import with_runs_joined
from fitter.geometry.angular import earlier_angles
from fitter.geometry.radio import radio_pulse
from fitter.likelihood.cutoffs import CutoffPowerLaws
from fitter.likelihood.dataset import Dataset
from fitter.likelihood.flux_points import FluxPoints
from fitter.likelihood.light_curves import LightCurves
from fitter.likelihood.measured import GROUND_BASED_ABOVE, Measured, Spectrum, overlap_in_energy
from fitter.likelihood.on_off import OnOffSpectrum
from fitter.likelihood.profiles import (
    LEAST_H,
    STEPS,
    Profiles,
    best_offset,
    correlations,
    h_statistic,
)
from fitter.run.options import DataOptions, Run
from fitter.run.runfile import pulsar_of
from forward_model.base.errors import InputError
from forward_model.observables.model import Model

_NEAR = 0.03  # turns, by which a peak may move with energy
_ALIKE, _WORSE = 0.7, 0.5  # the correlation of two pulses; and its share that is left unshifted


class RunData(NamedTuple):
    """`files` holds checksums by name.

    `entries` name each file, so that a stored run does not change with what its folders hold.
    """

    datasets: list[Measured]
    files: dict[str, str]
    entries: list[DataOptions]


def read_data(run: Run, notes: Notes, progress: Progress) -> RunData:
    data, names = RunData([], {}, []), dict[str, Path]()
    for entry in with_runs_joined(run.data):
        own = Notes(lenient=notes.lenient)
        found, paths = read_entry(entry, run.pulsar.name, own, progress)
        data.datasets.extend(prepared(found, entry, own))
        for note in own:
            text = f"{entry.default_name(paths[0].name)}: {note}."
            notes.add(text, Level.DETAIL if entry.catalog else note.level)
        files = [str(path) for path in paths]
        whole = entry.catalog or files == [entry.file]
        data.entries.append(entry if whole else entry.model_copy(update={"file": files}))
        for path in paths:
            is_first = names.setdefault(path.name, path) == path
            data.files[path.name + f" ({len(data.files)})" * (not is_first)] = checksum(path)
    for pair in combinations(data.datasets, 2):
        _refuse_double_counting(*pair, notes)
        _check_zero_of_phase(*pair, notes)
    if not any(entry.fitted_as for entry in run.data):
        kept = [_uncontradicted(one, data.datasets, notes) for one in data.datasets]
        data.datasets[:] = filter(None, kept)
    return data


def prepared(found: list[Measured], entry: DataOptions, notes: Notes) -> list[Measured]:
    """The data sets of one entry."""
    if len({data.label for data in found} - {""}) > 1:
        raise InputError(f'{entry.source}: holds many pulsars. Write "3PC" as data, and name one.')
    kinds = dict.fromkeys(type(data) for data in found)
    datasets = [d for k in kinds for d in k.prepared([x for x in found if type(x) is k], notes)]
    if not datasets:
        raise InputError(f"{entry.source}: nothing is left to fit: {'; '.join(notes[-2:])}.")
    stated = entry.model_dump(exclude_defaults=True)
    given = {key for key, value in stated.items() if migrations.STATED.get(key) != value}
    special = {*Spectrum.option_keys, *LightCurves.option_keys, *OnOffSpectrum.option_keys}
    if idle := (given & special).difference(*(kind.option_keys for kind in kinds)):
        raise InputError(f"{entry.source}: {', '.join(sorted(idle))} means nothing for these data.")
    return datasets


def _refuse_double_counting(a: Measured, b: Measured, notes: Notes) -> None:
    """Two shapes, or two spectra, of one instrument must not hold the same photons."""
    pair, windows = (a, b), [data.window for data in (a, b) if isinstance(data, Spectrum)]
    own_photons = all(isinstance(data, OnOffSpectrum) for data in pair)  # each is an observation
    if own_photons or a.options.independent or b.options.independent:
        return
    if not overlap_in_energy(a.band, b.band):
        return
    repeats = not windows or any(isinstance(data, CutoffPowerLaws) for data in pair)
    if len(windows) == 2:
        repeats = any(overlap(*parts) for parts in product(*map(intervals, windows)))
    if a.instrument != b.instrument:
        unnamed, lat = pair if b.instrument == "lat" else (b, a)
        if repeats and lat.instrument == "lat" and unnamed.unnamed:
            said = (
                f"{unnamed.name} names no instrument, and overlaps the LAT's band in {lat.name}. "
                "If its photons are the LAT's, they count twice. Set its `instrument`."
            )
            if unnamed.band[0] < GROUND_BASED_ABOVE:
                notes.refuse(said)
            notes.add(said, Level.WARNING)
    elif repeats:
        raise InputError(
            f"{a.name} and {b.name} would count {a.instrument} photons twice. Part them with "
            "energy_range or, if they are other observations, set independent = true on one."
        )
    elif len(windows) == 1 and width_of(windows[0]) < 1 and (a.shape_only or b.shape_only):
        notes.add(
            f"{a.name} and {b.name} both tell how {a.instrument} photons vary with phase. "
            "If they are the same photons, the errors are too small."
        )


def _uncontradicted(data: Measured, others: list[Measured], notes: Notes) -> Measured | None:
    """Name flux points that lie far below another data set's, and leave out such upper limits.

    A limit gives way to a detection of the pulse, as its photons may have gone to a nebula.
    """
    if not isinstance(data, FluxPoints):
        return data
    keep = np.ones(len(data.e_ref), bool)
    for other in others:
        if isinstance(other, FluxPoints) and other is not data:
            for i in np.flatnonzero(low := data.far_below(other)):
                cure = (
                    "That limit is left out"
                    if data.is_ul[i]
                    else "Both are fitted: check their units and windows"
                )
                notes.add(
                    f"{data.name} and {other.name} contradict each other: near {data.e_ref[i]:.3g} "
                    f"GeV the first is far below the flux that the second detects. {cure}.",
                    Level.WARNING,
                )
            keep &= ~(low & data.is_ul)
    return data if keep.all() else data.select(keep) if keep.any() else None


def _check_zero_of_phase(first: Measured, second: Measured, notes: Notes) -> None:
    """Warn if two pulses are alike only once the second is shifted."""
    if not (isinstance(first, Profiles) and isinstance(second, Profiles)):
        return
    if (a := _nearest_pulse(first, second.band[0])) and (
        b := _nearest_pulse(second, first.band[0])
    ):
        found, reach = correlations(a, b), round(_NEAR * STEPS)
        unshifted = np.roll(found, reach)[: 2 * reach + 1].max()
        if found.max() > _ALIKE and unshifted < _WORSE * found.max():
            notes.add(
                f"{second.name} and {first.name} seem to count phase from different zeros: their "
                f"pulses match only if {best_offset(a, b):.3f} is added to the phase_offset of "
                f"{second.name}.",
                Level.WARNING,
            )


def _nearest_pulse(data: Profiles, energy: float) -> tuple[np.ndarray, np.ndarray] | None:
    """The counts and edges of the band nearest to `energy` that shows one."""
    for band in np.argsort([abs(np.log(low / energy)) for low, _ in data.bands]):
        if h_statistic(data.counts[band, None], data.squares[band, None], data.edges) > LEAST_H:
            return data.counts[band], data.edges
    return None


def angular_data(
    run: Run,
    model: Model,
    measured: Sequence[Measured],
    notes: Notes,
) -> list[Dataset]:
    """The data sets that a run's keys `radio` and `angles_from` add."""
    found: list[Dataset] = []
    radio = None
    if options := run.radio:
        offsets = (
            entry.phase_offset
            for entry in run.data
            if entry.catalog == options.catalog and entry.kind in (None, "light_curve")
        )
        radio = radio_pulse(options, pulsar_of(run), model, measured, notes, next(offsets, None))
        found.append(radio)
    if run.angles_from is not None:
        found.append(earlier_angles(Path(run.angles_from), pulsar_of(run), measured, bool(radio)))
    return found
