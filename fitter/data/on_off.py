"""On/off spectra of any file form: the channels to fit, their exposure, and their stack."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np

from fitter.base.notes import Notes
from fitter.base.phases import width_of
from fitter.likelihood.on_off import OnOffSpectrum
from fitter.run.options import DataOptions
from forward_model.base.errors import InputError

_SAME = 1e-4  # in ln(energy)


@dataclass(frozen=True)
class Response:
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


class Region(NamedTuple):
    """The on or the off counts by channel, in OGIP's terms; `time` is EXPOSURE times AREASCAL."""

    counts: np.ndarray
    backscal: np.ndarray
    time: Any
    good: np.ndarray
    grouping: np.ndarray


def on_off_spectrum(
    path: Path,
    regions: tuple[Region, Region],
    response: Response,
    options: DataOptions,
    notes: Notes,
    live_part: float = np.nan,
    **common: Any,
) -> OnOffSpectrum:
    """`live_part` is EXPOSURE over the length of the observation, where that is known."""
    on, off = regions
    channels, true_bins, exposure = response.channels, response.true_bins, response.exposure
    alpha, safe = _alpha(on, off, notes)
    if not (safe.any() and all(np.all(x[safe] >= 0) for x in (on.counts, off.counts, exposure))):
        raise InputError(f"{path}: needs safe channels, with valid counts, BACKSCAL and response.")
    if not np.all(np.isfinite(exposure[safe])) or not exposure[safe].any():
        raise InputError(f"{path}: its response is zero or not finite in the safe channels.")
    groups = _groups(on, safe, notes)
    # Each channel's alpha counts by the background that it holds, as far as that is known.
    weight = groups * (off.counts + 1e-6)[safe]
    low, high = (np.where(groups, side, np.nan) for side in channels[safe].T)
    reached = exposure[safe].any(0)
    convention, seems_cut = _convention(on, off, safe, live_part, options, notes)
    return OnOffSpectrum(
        e_min=np.nanmin(low, 1),
        e_max=np.nanmax(high, 1),
        on=groups @ on.counts[safe],
        off=groups @ off.counts[safe],
        alpha=weight @ alpha[safe] / weight.sum(1),
        true_bins=true_bins[reached],
        exposure=groups @ exposure[safe][:, reached],
        flux_convention=convention,
        seems_cut=seems_cut,
        **common,
    )


def _alpha(on: Region, off: Region, notes: Notes) -> tuple[np.ndarray, np.ndarray]:
    """The ratio of the on to the off acceptance, and the channels to fit."""
    good = on.good & off.good
    if not good.all():
        notes.add(f"{np.sum(~good)} of {len(good)} channels are flagged as unsafe and left out")
    with np.errstate(divide="ignore", invalid="ignore"):
        alpha = on.backscal * on.time / (off.backscal * off.time)
    valid = (alpha > 0) & np.isfinite(alpha)
    # gammapy gives no off acceptance to a channel without off counts, whose on counts still tell.
    bare = good & ~valid & (on.backscal > 0) & (off.counts == 0)
    if bare.any() and np.any(good & valid):
        channel = np.arange(len(alpha))
        alpha[bare] = np.interp(channel[bare], channel[good & valid], alpha[good & valid])
        notes.add(f"{bare.sum()} channels have no off BACKSCAL, and take their neighbours' ratio")
        valid |= bare
    if np.any(lost := good & ~valid):
        notes.add(
            f"{lost.sum()} channels, with {on.counts[lost].sum():g} on counts, have no valid "
            "BACKSCAL and are left out"
        )
    return alpha, good & valid


def _groups(on: Region, safe: np.ndarray, notes: Notes) -> np.ndarray:
    """[group, safe channel]: 1 for its members. A GROUPING of -1 continues a group."""
    group = np.cumsum(on.grouping != -1)[safe]
    members = (np.unique(group)[:, None] == group).astype(float)
    if len(members) < len(group):
        notes.add(f"GROUPING joins {len(group)} channels into {len(members)}")
    return members


def _convention(
    on: Region,
    off: Region,
    safe: np.ndarray,
    live_part: float,
    options: DataOptions,
    notes: Notes,
) -> tuple[str | None, bool]:
    """Whether EXPOSURE is the whole livetime ("phase-averaged") or the time in the window.

    None if nothing tells. Also whether it seems cut to a window that is not stated. gammapy keeps
    the whole livetime. Its BACKSCALs are the widths of the on and the off window, and it adds them
    up when it stacks observations.
    """
    own, other = on.backscal[safe], off.backscal[safe]
    width = width_of(options.phase or (0, 1))
    stacked = np.rint(own / width)
    multiple = np.all(np.abs(own / width - stacked) < 0.01) and stacked.min() >= 1
    are_widths = 0.005 < own.min() > 0.999 * own.max() and np.all(own + other <= 1.001)
    are_sums = multiple and np.all(own + other <= 1.001 * stacked) and not np.allclose(own, 1)
    whole = np.allclose(on.time, off.time) and (are_widths or are_sums)
    seen = f"BACKSCAL is {own.max():.4g}"
    if width == 1:
        return options.flux_convention or "in-window", bool(
            whole and are_widths and not options.phase
        )
    if whole and not multiple:
        notes.add(f"{seen}, but the window is {width:.4g} wide: check it")
    evidence = f"{seen}, as gammapy writes it for a phase window" * bool(whole)
    if width < 0.5 and width / 2 < live_part <= 1.01:  # dead time takes less than half
        whole, evidence = live_part > 1.01 * width, f"it is {live_part:.0%} of the good time (GTI)"
    if not (evidence or options.flux_convention):
        return None, False
    found = "phase-averaged" if whole else "in-window"
    taken = options.flux_convention or found
    if options.flux_convention:
        reason = "as stated" + f", though {evidence}" * bool(evidence and taken != found)
    else:
        reason = f"since {evidence}"
    meaning = "the whole livetime" if taken == "phase-averaged" else "the time in the window"
    notes.add(f"EXPOSURE is taken as {meaning} ({taken}), {reason}")
    return taken, False


def stacked(total: OnOffSpectrum, one: OnOffSpectrum, path: Path) -> OnOffSpectrum:
    """`one` is from `path`. The stack's alpha gives the summed background of its off counts."""
    if one.flux_convention != total.flux_convention:
        raise InputError(
            f"{path}: its EXPOSURE seems {one.flux_convention or 'in doubt'}, and that of the "
            f"files before it {total.flux_convention or 'in doubt'}. Set flux_convention, or give "
            "it as an entry of its own."
        )
    pair = total, one
    channels, rows = _joined([np.c_[x.e_min, x.e_max] for x in pair], path)
    true_bins, columns = _joined([x.true_bins for x in pair], path)
    sums, exposure = np.zeros((4, len(channels))), np.zeros((len(channels), len(true_bins)))
    for own, row, column in zip(pair, rows, columns, strict=True):
        weight = own.off + 1e-6
        sums[:, row] += own.on, own.off, own.alpha * weight, weight
        exposure[np.ix_(row, column)] += own.exposure
    return replace(
        total,
        e_min=channels[:, 0],
        e_max=channels[:, 1],
        on=sums[0],
        off=sums[1],
        alpha=sums[2] / sums[3],
        true_bins=true_bins,
        exposure=exposure,
        simulated=total.simulated or one.simulated,
        seems_cut=total.seems_cut or one.seems_cut,
        used=(),
    )


def _joined(both: list[np.ndarray], path: Path) -> tuple[np.ndarray, list[np.ndarray]]:
    """All the [bin, 2] of two sets, and where each set's lie among them."""
    every = np.concatenate(both)
    every = every[np.argsort(every[:, 0])]
    bins = every[np.r_[True, np.abs(np.diff(np.log(every), axis=0)).max(1) > _SAME]]
    if np.any(bins[1:, 0] < bins[:-1, 1] * (1 - _SAME)):
        raise InputError(
            f"{path}: its bins of energy differ from those of the files before it, so it cannot be "
            "stacked with them. Give it as an entry of its own."
        )
    return bins, [np.searchsorted(bins[:, 0], own.prod(1) ** 0.5) - 1 for own in both]
