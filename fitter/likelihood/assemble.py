"""Turn the records of one run-file entry into data sets."""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations, product

import numpy as np

from fitter.base.notes import Fault
from fitter.data.options import FORMER_KERNEL, DataOptions, intervals, overlap, width_of
from fitter.data.records import Record
from fitter.likelihood.cutoffs import CutoffPowerLaws
from fitter.likelihood.flux_points import FluxPoints
from fitter.likelihood.light_curves import LightCurves
from fitter.likelihood.measured import GROUND_BASED_ABOVE, WARNING, Measured, Source
from fitter.likelihood.on_off import OnOffSpectrum
from fitter.likelihood.phasogram import Phasogram
from fitter.likelihood.photon_index import PhotonIndex
from fitter.likelihood.power_law import PowerLawFit
from forward_model.base.errors import InputError

KINDS: tuple[type[Measured], ...] = (
    LightCurves,
    Phasogram,
    FluxPoints,
    PowerLawFit,
    PhotonIndex,
    OnOffSpectrum,
    CutoffPowerLaws,
)
"""Every kind that is read from files, in the order in which an entry's data sets are listed."""
_LAT = re.compile(r"(fermi_?lat|fermi|glast|lat)($|_|\d|p\d|pass|psf|front|back)")


def kind_for(record: Record) -> type[Measured] | None:
    """None for a record that holds only notes."""
    return next((kind for kind in KINDS if kind.takes(record)), None)


def assemble(
    records: Sequence[Record],
    options: DataOptions,
    name: str,
    notes: list[str],
    *,
    as_released: bool = False,
) -> list[Measured]:
    """Whatever is left out is said in `notes`. `as_released` is as in `loading.build`."""
    source = options.source
    notes += dict.fromkeys(
        type(note)(f"{name}: {note}.") for record in records for note in record.notes
    )
    kinds = [k for k in KINDS if options.kind in (None, k.kind) and any(map(k.takes, records))]
    records = [record for record in records if kind_for(record) in kinds]
    if not records:
        raise InputError(f"{source}: holds no {options.kind or 'data'} to fit.")
    if len({record.label for record in records} - {""}) > 1:
        raise InputError(f'{source}: holds many pulsars. Write "3PC" in `data`, and name one.')
    used, special = ({key for kind in some for key in kind.option_keys} for some in (kinds, KINDS))
    given = options.model_dump(exclude_defaults=True)
    former = FORMER_KERNEL | {"flux_convention": "in-window"}  # once written into every entry
    given = {key: value for key, value in given.items() if former.get(key) != value}
    if idle := given.keys() & special - used:
        raise InputError(f"{source}: {', '.join(sorted(idle))} means nothing for these data.")
    instrument = (options.instrument or records[0].instrument or name).lower()
    if (options.instrument or records[0].instrument) and _LAT.match(instrument) and not as_released:
        instrument = "lat"
    records = [replace(r, simulated=r.simulated or options.simulated) for r in records]
    mixed = len({kind.suffix for kind in kinds}) > 1
    datasets = []
    for kind in kinds:
        own = list(filter(kind.takes, records))
        origin = Source(name + kind.suffix * mixed, instrument, options, notes)
        for dataset in kind.from_records(own, origin):
            dataset.columns_used = own[0].used
            dataset.named_instrument = bool(options.instrument or records[0].instrument)
            datasets.append(dataset)
    if not datasets:
        raise InputError(f"{source}: nothing is left to fit. {' '.join(notes[-2:])}")
    return datasets


def refuse_double_counting(datasets: Sequence[Measured], notes: list[str]) -> None:
    """Two shapes, or two spectra, of one instrument must not hold the same photons."""
    for a, b in combinations(datasets, 2):
        apart = min(a.band[1], b.band[1]) <= max(a.band[0], b.band[0]) * (1 + 1e-5)
        if apart or (a.one_observation and b.one_observation):
            continue
        if a.instrument != b.instrument:
            for unnamed, lat in ((a, b), (b, a)):
                if lat.instrument == "lat" and not unnamed.named_instrument and _repeats(a, b):
                    said = (
                        f"{unnamed.name} names no instrument, and overlaps the LAT's band in "
                        f"{lat.name}. If its photons are the LAT's, they count twice. Set its "
                        "`instrument`."
                    )
                    from_space = unnamed.band[0] < GROUND_BASED_ABOVE
                    notes.append(Fault(said) if from_space else WARNING + said)
        elif _repeats(a, b):
            raise InputError(
                f"{a.name} and {b.name} would count {a.instrument} photons twice. Part them with "
                "energy_range or, if they are other observations, set independent = true on one."
            )
        elif len(windows := _windows(a, b)) == 1:
            if width_of(windows[0]) < 1 and (a.shape_only or b.shape_only):
                notes.append(
                    f"{a.name} and {b.name} both tell how {a.instrument} photons vary with phase. "
                    "If they are the same photons, the errors are too small."
                )


def _windows(*pair: Measured) -> list[np.ndarray]:
    return [window for data in pair if (window := data.phase_window()) is not None]


def _repeats(a: Measured, b: Measured) -> bool:
    """Whether the same photons would tell both the same thing."""
    if not (windows := _windows(a, b)):
        return True
    if len(windows) == 1:
        return a.spectra_by_phase or b.spectra_by_phase
    return any(overlap(*pair) for pair in product(*map(intervals, windows)))
