"""On/off spectra of any file form: the channels to fit, and what their exposure means."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from fitter.base.notes import Fault
from fitter.data.options import DataOptions, width_of
from fitter.data.records import Observation, OnOff
from forward_model.base.errors import InputError


class Region(NamedTuple):
    """The on or the off counts by channel, in OGIP's terms; `time` is EXPOSURE times AREASCAL."""

    counts: np.ndarray
    backscal: np.ndarray
    time: Any
    good: np.ndarray
    grouping: np.ndarray


def on_off_record(
    path: Path,
    on: Region,
    off: Region,
    response: Observation,
    options: DataOptions,
    notes: list[str],
    live_part: float = np.nan,
    **common: Any,
) -> OnOff:
    """`live_part` is EXPOSURE over the length of the observation, where that is known."""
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
    return OnOff(
        e_min=np.nanmin(low, 1),
        e_max=np.nanmax(high, 1),
        on=groups @ on.counts[safe],
        off=groups @ off.counts[safe],
        alpha=weight @ alpha[safe] / weight.sum(1),
        true_bins=true_bins[reached],
        exposure=groups @ exposure[safe][:, reached],
        flux_convention=_convention(on, off, safe, live_part, options, notes),
        notes=tuple(notes),
        **common,
    )


def _alpha(on: Region, off: Region, notes: list[str]) -> tuple[np.ndarray, np.ndarray]:
    """The ratio of the on to the off acceptance, and the channels to fit."""
    good = on.good & off.good
    if not good.all():
        notes.append(f"{np.sum(~good)} of {len(good)} channels are flagged as unsafe and left out")
    with np.errstate(divide="ignore", invalid="ignore"):
        alpha = on.backscal * on.time / (off.backscal * off.time)
    valid = (alpha > 0) & np.isfinite(alpha)
    # gammapy gives no off acceptance to a channel without off counts, whose on counts still tell.
    bare = good & ~valid & (on.backscal > 0) & (off.counts == 0)
    if bare.any() and np.any(good & valid):
        channel = np.arange(len(alpha))
        alpha[bare] = np.interp(channel[bare], channel[good & valid], alpha[good & valid])
        notes.append(
            f"{bare.sum()} channels have no off BACKSCAL, and take their neighbours' ratio"
        )
        valid |= bare
    if np.any(lost := good & ~valid):
        notes.append(
            f"{lost.sum()} channels, with {on.counts[lost].sum():g} on counts, have no valid "
            "BACKSCAL and are left out"
        )
    return alpha, good & valid


def _groups(on: Region, safe: np.ndarray, notes: list[str]) -> np.ndarray:
    """[group, safe channel]: 1 for its members. A GROUPING of -1 continues a group."""
    group = np.cumsum(on.grouping != -1)[safe]
    members = (np.unique(group)[:, None] == group).astype(float)
    if len(members) < len(group):
        notes.append(f"GROUPING joins {len(group)} channels into {len(members)}")
    return members


def _convention(
    on: Region,
    off: Region,
    safe: np.ndarray,
    live_part: float,
    options: DataOptions,
    notes: list[str],
) -> str | None:
    """Whether EXPOSURE is the whole livetime ("phase-averaged") or the time in the window.

    None if nothing tells. gammapy keeps the whole livetime. Its BACKSCALs are the widths of the on
    and the off window, and it adds them up when it stacks observations.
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
        if whole and are_widths and not options.phase:
            cure = "give that as phase, or [0, 1] if it holds the whole turn"
            notes.append(Fault(f"{seen}, as for a phase window: {cure}"))
        return options.flux_convention or "in-window"
    if whole and not multiple:
        notes.append(f"{seen}, but the window is {width:.4g} wide: check it")
    evidence = f"{seen}, as gammapy writes it for a phase window" * bool(whole)
    if width < 0.5 and width / 2 < live_part <= 1.01:  # dead time takes less than half
        whole, evidence = live_part > 1.01 * width, f"it is {live_part:.0%} of the good time (GTI)"
    if not (evidence or options.flux_convention):
        return None
    found = "phase-averaged" if whole else "in-window"
    taken = options.flux_convention or found
    if options.flux_convention:
        reason = "as flux_convention says" + f", though {evidence}" * bool(
            evidence and taken != found
        )
    else:
        reason = f"since {evidence}"
    meaning = "the whole livetime" if taken == "phase-averaged" else "the time in the window"
    notes.append(f"EXPOSURE is taken as {meaning} ({taken}), {reason}")
    return taken
