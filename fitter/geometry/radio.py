"""The radio pulse as a data set, which ties the phase shift and the angles to the radio beam."""

from collections.abc import Sequence
from dataclasses import astuple, dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import i0e

from fitter.base.notes import Level, Notes
from fitter.base.phases import PHASE_EDGES
from fitter.data.catalogue import catalogue_entry, radio_peak, read_catalogue
from fitter.geometry.angular import Angular
from fitter.geometry.grid import NODES, isotropic
from fitter.likelihood.dataset import Dataset, digest
from fitter.likelihood.light_curves import light_curves_in
from fitter.likelihood.profiles import best_offset
from fitter.run.options import RadioOptions
from fitter.run.pulsar_names import pulsar_files
from forward_model.acceleration.scenarios import SheetScenario
from forward_model.base.errors import InputError
from forward_model.observables.model import Model

_PHASES = (np.arange(1000) + 0.5) / 1000
_SMOOTHING = 0.012  # turns, before peaks are sought


def population(period: float) -> str:
    """The catalogue has no period between 0.009 and 0.033 s."""
    return "millisecond" if period < 0.02 else "young"


@dataclass(frozen=True)
class Beam:
    """A pole is seen in radio with a chance that falls as a Gaussian of `width` degrees in its
    closest approach. Its pulse then peaks `offset` turns after the magnetic axis, give or take
    `scatter`. `stray` is the chance, beside 1 on the axis, of a pulse that follows neither rule.
    """

    offset: float
    scatter: float
    width: float
    stray: float

    def _poles(self, alpha: ArrayLike, zeta: ArrayLike) -> list[np.ndarray]:
        closest = np.subtract(zeta, alpha), 180 - np.add(zeta, alpha)
        return [np.exp(-0.5 * (angle / self.width) ** 2) for angle in closest]

    def visibility(self, alpha: ArrayLike, zeta: ArrayLike) -> np.ndarray:
        """`density`, integrated over the lag."""
        near, far = self._poles(alpha, zeta)
        return near + far + self.stray

    def density(
        self, alpha: ArrayLike, zeta: ArrayLike, lag: ArrayLike, error: float = 0.0
    ) -> np.ndarray:
        """Of a radio peak `lag` turns after the model's phase 0, measured to `error` turns."""
        sharpness = 1 / (4 * np.pi**2 * (self.scatter**2 + error**2))
        cosine = np.cos(2 * np.pi * np.subtract(lag, self.offset))
        early, late = (np.exp(sharpness * (c - 1)) / i0e(sharpness) for c in (cosine, -cosine))
        near, far = self._poles(alpha, zeta)
        return near * early + far * late + self.stray


BEAMS = {"young": Beam(0.006, 0.043, 20, 0.02), "millisecond": Beam(-0.017, 0.087, 81, 0.32)}
"""For the current sheet, by `benchmarks/geometry.py catalogue`."""
_GAP_OFFSETS = {"young": 0.066, "millisecond": 0.022}  # a gap's light comes later than the sheet's


class RadioPulse(Angular):
    """A radio peak at `phase` of the light curves, known to `error` turns.

    The `beam` is scaled to a mean visibility of 1 over the sphere.
    """

    name, kind, instrument = "radio", "radio_pulse", "radio"

    def __init__(self, phase: float, error: float, beam: Beam) -> None:
        self.phase, self.error, self._beam = phase % 1, error, beam
        self.observed = np.array([self.phase])
        self._seen = np.sum(isotropic(NODES, NODES) * beam.visibility(NODES[:, None], NODES))

    def density(self, alpha: ArrayLike, zeta: ArrayLike, shift: ArrayLike) -> np.ndarray:
        lag = self.phase - np.asarray(shift)
        return self._beam.density(alpha, zeta, lag, self.error) / self._seen

    def checksum(self) -> str:
        return digest(self.kind, self.phase, self.error, astuple(self._beam))


def radio_pulse(
    options: RadioOptions,
    pulsar: str | None,
    model: Model,
    datasets: Sequence[Dataset],
    notes: Notes,
    offset: float | None = None,
) -> RadioPulse:
    """`offset` is the `phase_offset` of the catalogue's light curves, if the run has them."""
    if options.catalog:
        if pulsar is None:
            raise InputError("radio.catalog needs pulsar.name. Or give radio.phase or radio.lag.")
        found = radio_peak(pulsar, options.catalog)
        if found is None:
            raise InputError(
                f"radio: {options.catalog} holds no radio profile of {pulsar}. Give radio.phase or "
                "radio.lag, or leave the radio out."
            )
        phase = found + (offset or 0)
        notes.add(
            f"radio: {options.catalog}'s profile peaks at phase {phase % 1:.3f}.", Level.DETAIL
        )
        if offset is None:
            notes.add(f"radio: the data must count phase from the zero of {options.catalog}.")
    elif options.radlag is not None:
        peak = catalogued_peak(pulsar, datasets)
        phase = peak - options.radlag
        notes.add(
            f"radio: 3PC's P1 is at phase {peak % 1:.3f} of these data, so the radio pulse is at "
            f"{phase % 1:.3f}."
        )
    elif options.lag is not None:
        peak = first_peak(datasets)
        phase = peak - options.lag
        notes.add(
            f"radio: the first gamma-ray peak is taken to be at phase {peak:.3f}, so the radio "
            f"peak is at {phase % 1:.3f}. If that is the wrong peak, give radio.phase. For "
            "3PC's RADLAG, use radio.radlag."
        )
    else:
        phase = options.phase or 0.0
    kind = population(model.pulsar.period)
    radio = RadioPulse(phase, options.error, BEAMS[kind])
    if not isinstance(model.scenario, SheetScenario):
        radio.lead = _GAP_OFFSETS[kind] - BEAMS[kind].offset
    return radio


def catalogued_peak(pulsar: str | None, datasets: Sequence[Dataset]) -> float:
    """The phase in these data of 3PC's P1, found by matching them to its light curve."""
    shapes, listed = next(iter(light_curves_in(datasets)), None), pulsar in pulsar_files("3PC")
    if not (shapes and pulsar and listed and (peaks := catalogue_entry(pulsar, "3PC").peaks)):
        raise InputError(
            "radio.radlag needs a light curve, and the pulsar.name of one whose peaks 3PC has "
            "fitted. Give radio.phase."
        )
    if shapes.peaks:
        return shapes.peaks[0]
    bands = light_curves_in(read_catalogue(pulsar, "3PC", Notes())[0])
    theirs = np.sum([band.counts[0] for band in bands], 0), bands[0].edges
    return peaks[0] + best_offset((shapes.profiles.sum(0), PHASE_EDGES), theirs)


def first_peak(datasets: Sequence[Dataset]) -> float:
    """The earlier from phase 0 of the two main peaks, or the only one.

    The second must rise from the dip between them by a fifth of the first's height.
    """
    curves = light_curves_in(datasets)
    if not curves:
        raise InputError("radio.lag needs a light curve to count from. Give radio.phase.")
    profile = np.zeros(len(_PHASES))
    for data in curves:
        centres = data.edges[:-1] + data.widths / 2
        profile += np.interp(_PHASES, centres, data.observed.sum(0) / data.widths, period=1)
    waves = np.fft.rfft(profile)
    profile = np.fft.irfft(waves * np.exp(-2 * (np.pi * _SMOOTHING * np.arange(len(waves))) ** 2))
    top = int(profile.argmax())
    around = np.roll(profile, -top)
    dip = np.maximum(np.minimum.accumulate(around), np.minimum.accumulate(around[::-1])[::-1])
    other = int(np.argmax(around - dip))
    stands_out = around[other] - dip[other] > 0.2 * np.ptp(profile)
    return float(_PHASES[min(top, (top + other) % len(_PHASES)) if stands_out else top])
