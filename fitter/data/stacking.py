"""The sum of on/off spectra, as gammapy stacks them: each counts in its own safe channels."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from fitter.data.records import OnOff
from forward_model.base.errors import InputError

_SAME = 1e-4  # in ln(energy)


def stacked(total: OnOff, one: OnOff, path: Path) -> OnOff:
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
        used=(),
        notes=tuple(dict.fromkeys(total.notes + one.notes)),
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
