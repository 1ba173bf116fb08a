"""What readers return. Energies are in GeV, phases in turns, and E^2 dN/dE in erg/cm2/s."""

from dataclasses import dataclass, fields, replace
from typing import Any, Self

import numpy as np


@dataclass(frozen=True, kw_only=True)
class Record:
    """`phase` is the window that a spectrum was measured in, and `flux_convention` the time that
    its flux is averaged over, where the file says so. `used` names the columns that were read;
    `notes` say what was ignored or assumed.
    """

    label: str = ""
    instrument: str | None = None
    simulated: bool = False
    phase: tuple[float, float] | None = None
    flux_convention: str | None = None
    used: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()


@dataclass(frozen=True, kw_only=True)
class Profile(Record):
    """Counts by phase in one band, background included.

    `variance` is None for Poisson counts. `background` is the expected total, if known. `peaks`
    are the phases of P1 and of any P2, where a catalogue states them.
    """

    band: tuple[float, float] | None
    edges: np.ndarray
    counts: np.ndarray
    variance: np.ndarray | None = None
    background: float | None = None
    is_phasogram: bool = False
    from_photons: bool = False
    peaks: tuple[float, ...] = ()


@dataclass(frozen=True, kw_only=True)
class Points(Record):
    """Flux points, all expressed as E^2 dN/dE; that of an upper limit is the limit.

    Where `factor` is a number, e2dnde = `factor` * the integral of E^`moment` dN/dE over the bin,
    whose `e_max` may be infinite. Where it is NaN, e2dnde is the value at `e_ref`.
    `measured` is the best-fit value behind an upper limit, with the errors `errn` and `errp`. Where
    it is NaN or None, only the limit is known, and `errp` is the standard deviation behind it.
    `sqrt_ts` is the significance, where it is known to go with these errors.
    """

    e_ref: np.ndarray
    e_min: np.ndarray
    e_max: np.ndarray
    e2dnde: np.ndarray
    errn: np.ndarray
    errp: np.ndarray
    is_ul: np.ndarray
    factor: np.ndarray
    moment: int | np.ndarray = 0
    measured: np.ndarray | None = None
    sqrt_ts: np.ndarray | None = None

    def best_fits(self) -> np.ndarray:
        """Each point's measured value; NaN where only a limit is known."""
        return np.where(self.is_ul, np.nan if self.measured is None else self.measured, self.e2dnde)

    def scaled(self, by: Any) -> Self:
        fluxes: dict[str, Any] = {k: getattr(self, k) * by for k in ("e2dnde", "errn", "errp")}
        return replace(self, **fluxes, measured=self.best_fits() * by)

    def select(self, keep: np.ndarray) -> Self:
        values: dict[str, Any] = {item.name: getattr(self, item.name) for item in fields(self)}
        return replace(self, **{k: v[keep] for k, v in values.items() if isinstance(v, np.ndarray)})


@dataclass(frozen=True, kw_only=True)
class PowerLaw(Record):
    """A published fit dN/dE = norm (E / e_ref)^-index, with norm in 1/cm2/s/GeV."""

    band: tuple[float, float]
    e_ref: float
    norm: float
    norm_err: float
    index: float
    index_err: float
    correlation: float = 0.0


@dataclass(frozen=True, kw_only=True)
class Index(Record):
    """A published photon index, without a flux."""

    band: tuple[float, float]
    index: float
    index_err: float


@dataclass(frozen=True, kw_only=True)
class Cutoffs(Record):
    """Published fits of dN/dE = K E^-index exp(-(E / cutoff)^sharpness) in `windows[window, 2]`.

    `values` and their errors are [quantity, window]: the photon flux in `band` in 1/cm2/s, the
    index, the cutoff and, if it was free, the sharpness. `correlation` is of index and cutoff.
    """

    band: tuple[float, float]
    windows: np.ndarray
    values: np.ndarray
    errn: np.ndarray
    errp: np.ndarray
    sharpness: np.ndarray
    correlation: np.ndarray


@dataclass(frozen=True, kw_only=True)
class OnOff(Record):
    """The safe channels of an on/off spectrum; `exposure[channel, true bin]` is in cm2 s."""

    e_min: np.ndarray
    e_max: np.ndarray
    on: np.ndarray
    off: np.ndarray
    alpha: np.ndarray
    true_bins: np.ndarray
    exposure: np.ndarray

    def select(self, keep: np.ndarray) -> Self:
        by_channel = "e_min", "e_max", "on", "off", "alpha", "exposure"
        return replace(self, **{key: getattr(self, key)[keep] for key in by_channel})


@dataclass(frozen=True)
class Observation:
    """Over all phases: `exposure[channel, true bin]` in cm2 s, and `background[channel]` counts.

    Bins are [bin, 2] in GeV. `seconds` is None where the file does not give its livetime.
    """

    channels: np.ndarray
    true_bins: np.ndarray
    exposure: np.ndarray
    background: np.ndarray | None
    seconds: float | None
    simulated: bool = False

    def only(self, keep: np.ndarray) -> Self:
        background = None if self.background is None else self.background[keep]
        return replace(
            self, channels=self.channels[keep], exposure=self.exposure[keep], background=background
        )

    def times(self, factor: float) -> Self:
        return replace(
            self,
            exposure=self.exposure * factor,
            background=None if self.background is None else self.background * factor,
            seconds=self.seconds and self.seconds * factor,
        )
