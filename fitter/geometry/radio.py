"""The radio pulse as a data set, which ties the phase shift and the angles to the radio beam."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from fitter.config.runfile import RadioOptions
from fitter.data import catalog
from fitter.data.records import Profile
from fitter.geometry.angular import Angular
from fitter.geometry.beam import Beam
from fitter.geometry.grid import isotropic
from fitter.geometry.observed import bands_of
from fitter.geometry.prior import lessons_for, population
from fitter.likelihood.alignment import best_offset
from fitter.likelihood.dataset import Dataset, digest
from fitter.likelihood.phase_resolved import first_shapes
from fitter.likelihood.views import PHASE_EDGES
from forward_model.base.errors import InputError
from forward_model.observables.basis import ZETAS
from forward_model.observables.model import Model

_PHASES = (np.arange(1000) + 0.5) / 1000
_SMOOTHING = 0.012  # turns, before peaks are sought
_OFFSETS = {"current-sheet": {"young": 0.005, "millisecond": -0.02}}
"""Turns from the magnetic axis to the radio peak, by a scenario's scorecard, where the beams'
own offsets do not hold."""


class RadioPulse(Angular):
    """A radio peak at `phase` of the light curves, known to `error` turns.

    Each of `beams` counts equally, and is scaled to a mean visibility of 1 over the sphere.
    """

    name, kind, instrument = "radio", "radio_pulse", "radio"

    def __init__(self, phase: float, error: float, beams: Sequence[Beam]) -> None:
        self.phase, self.error, self._beams = phase % 1, error, list(beams)
        self.observed = np.array([self.phase])
        sphere = isotropic(ZETAS)
        seen = [np.sum(sphere * beam.visibility(ZETAS[:, None], ZETAS)) for beam in beams]
        self._weights = 1 / (len(beams) * np.array(seen))

    def density(self, alpha: ArrayLike, zeta: ArrayLike, shift: ArrayLike) -> np.ndarray:
        lag = self.phase - np.asarray(shift)
        each = [beam.density(alpha, zeta, lag, self.error) for beam in self._beams]
        return np.tensordot(self._weights, each, 1)

    def visibility(self, alpha: ArrayLike, zeta: ArrayLike) -> np.ndarray:
        return np.tensordot(self._weights, [b.visibility(alpha, zeta) for b in self._beams], 1)

    def checksum(self) -> str:
        beams = [list(vars(beam).values()) for beam in self._beams]
        return digest(self.kind, self.phase, self.error, beams)


def radio_pulse(
    options: RadioOptions,
    pulsar: str | None,
    model: Model,
    datasets: Sequence[Dataset],
    notes: list[str],
    offset: float | None = None,
) -> RadioPulse:
    """`offset` is the `phase_offset` of the catalogue's light curves, if the run has them."""
    if options.catalog:
        if pulsar is None:
            raise InputError("radio.catalog needs pulsar.name. Or give radio.phase or radio.lag.")
        found = catalog.radio_peak(pulsar, options.catalog)
        if found is None:
            raise InputError(
                f"radio: {options.catalog} holds no radio profile of {pulsar}. Give radio.phase or "
                "radio.lag, or leave the radio out."
            )
        phase = found + (offset or 0)
        notes.append(f"radio: the profile in {options.catalog} peaks at phase {phase % 1:.3f}.")
        if offset is None:
            notes.append(f"radio: the data must count phase from the zero of {options.catalog}.")
    elif options.radlag is not None:
        peak = catalogued_peak(pulsar, datasets)
        phase = peak - options.radlag
        notes.append(
            f"radio: 3PC's P1 is at phase {peak % 1:.3f} of these data, so the radio pulse is at "
            f"{phase % 1:.3f}."
        )
    elif options.lag is not None:
        peak = first_peak(datasets)
        phase = peak - options.lag
        notes.append(
            f"radio: the first gamma-ray peak is taken to be at phase {peak:.3f}, so the radio "
            f"peak is at {phase % 1:.3f}. If that is the wrong peak, give radio.phase. For "
            "3PC's RADLAG, use radio.radlag."
        )
    else:
        phase = options.phase or 0.0
    kind = population(model.pulsar.period)
    beams = [lesson.beam for lesson in lessons_for(kind, pulsar) if lesson.beam]
    radio = RadioPulse(phase, options.error, beams)
    if own := _OFFSETS.get(model.scenario.name):
        radio.lead = own[kind] - float(np.mean([beam.offset for beam in beams]))
    return radio


def catalogued_peak(pulsar: str | None, datasets: Sequence[Dataset]) -> float:
    """The phase in these data of 3PC's P1, found by matching them to its light curve."""
    shapes, listed = first_shapes(datasets), pulsar in catalog.pulsar_files("3PC")
    if not (shapes and pulsar and listed and (peaks := catalog.entry(pulsar, "3PC").peaks)):
        raise InputError(
            "radio.radlag needs a light curve, and the pulsar.name of one whose peaks 3PC has "
            "fitted. Give radio.phase."
        )
    if shapes.peaks:
        return shapes.peaks[0]
    bands = [r for r in catalog.records(pulsar, "3PC")[0] if isinstance(r, Profile)]
    theirs = np.sum([band.counts for band in bands], 0), bands[0].edges
    return peaks[0] + best_offset((shapes.profiles.sum(0), PHASE_EDGES), theirs)


def first_peak(datasets: Sequence[Dataset]) -> float:
    """The earlier from phase 0 of the two main peaks, or the only one.

    The second must rise from the dip between them by a fifth of the first's height.
    """
    try:
        bands = bands_of(datasets, [])
    except InputError as error:
        raise InputError(
            "radio.lag needs a light curve to count from. Give radio.phase."
        ) from error
    profile = np.zeros(len(_PHASES))
    for band in bands:
        widths = np.diff(band.edges)
        profile += np.interp(_PHASES, band.edges[:-1] + widths / 2, band.counts / widths, period=1)
    waves = np.fft.rfft(profile)
    profile = np.fft.irfft(waves * np.exp(-2 * (np.pi * _SMOOTHING * np.arange(len(waves))) ** 2))
    top = int(profile.argmax())
    around = np.roll(profile, -top)
    dip = np.maximum(np.minimum.accumulate(around), np.minimum.accumulate(around[::-1])[::-1])
    other = int(np.argmax(around - dip))
    stands_out = around[other] - dip[other] > 0.2 * np.ptp(profile)
    return float(_PHASES[min(top, (top + other) % len(_PHASES)) if stands_out else top])
