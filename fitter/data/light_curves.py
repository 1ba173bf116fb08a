"""Light curves as tables: one row a phase bin, with one run of rows for each band."""

import numpy as np

from fitter.data.tables import Table
from fitter.likelihood.light_curves import LightCurves
from fitter.likelihood.phasogram import Phasogram
from fitter.likelihood.profiles import UNSTATED, Profiles
from fitter.run.options import MOST_BANDS, MOST_BINS, DataOptions
from forward_model.base.errors import InputError


def read_profiles(table: Table, options: DataOptions) -> list[Profiles]:
    counts, errors, background = map(table.values, ("counts", "counts_err", "background"))
    table.require((counts >= 0) & np.isfinite(counts), "counts must be zero or more.")
    if "counts_err" in table:
        table.require((errors >= 0) & np.isfinite(errors), "counts_err must be zero or more.")
    else:
        table.require(counts == np.rint(counts), "counts that are not whole need counts_err.")
    if "background" in table:
        table.require((background >= 0) & np.isfinite(background), "background must be 0 or more.")
    bands = np.zeros((len(counts), 2))
    if "e_min" in table or "e_max" in table:
        bands = np.stack([table.values("e_min", "GeV"), table.values("e_max", "GeV")], 1)
        table.require((bands[:, 0] > 0) & (bands[:, 0] < bands[:, 1]), "needs 0 < e_min < e_max.")
    distinct = np.unique(bands, axis=0)
    if len(distinct) > MOST_BANDS:
        raise table.error(f"has {len(distinct)} energy bands; the limit is {MOST_BANDS}.")
    if "phase_min" in table and "phase_max" in table:
        low, high = _turns(table, "phase_min"), _turns(table, "phase_max")
    elif "phase" in table:
        low = high = _turns(table, "phase")
        table.notes.add("phase is read as each bin's centre")
    else:
        raise table.error("a light curve needs phase_min and phase_max, or phase.")
    common, profiles = table.common(), list[Profiles]()
    kind = (
        Phasogram
        if "phasogram" in (options.kind, str(table.meta.get("kind")).lower())
        else LightCurves
    )
    for band in distinct:
        rows = np.flatnonzero((bands == band).all(1))
        rows = rows[np.argsort(low[rows], kind="stable")]
        edges = one_turn(str(table.path), low[rows], high[rows], counts[rows])
        rows = rows[: len(edges) - 1]
        profiles.append(
            kind(
                bands=[tuple(band.tolist()) if band.any() else options.energy_range or UNSTATED],
                edges=edges,
                counts=counts[rows],
                variance=errors[rows] ** 2 if "counts_err" in table else None,
                background=background[rows].sum(),
                **common,
            )
        )
    return profiles


def _turns(table: Table, name: str) -> np.ndarray:
    phase = table.turns(name)
    table.require(np.isfinite(phase), f"{name} is missing.")
    return phase


def one_turn(source: str, low: np.ndarray, high: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """The edges of the first turn. Any bins beyond it must repeat those before."""
    if not 4 <= len(low) <= 2 * MOST_BINS:
        raise InputError(f"{source}: a light curve has 4 to {MOST_BINS:,} bins, not {len(low)}.")
    step = np.diff(low)
    if step.min() <= 0:
        raise InputError(f"{source}: phase {low[step.argmin()]:g} stands twice in one band.")
    if np.array_equal(low, high):
        width = (low[-1] - low[0]) / len(step)
        if np.abs(step - width).max() > 0.2 * width:
            raise InputError(f"{source}: uneven bins need phase_min and phase_max.")
        low, high = low - width / 2, low + width / 2
    gap = np.abs(low[1:] - high[:-1]) > 0.21 * step
    if gap.any() or high[-1] <= low[-1]:
        raise InputError(f"{source}: bins do not meet at phase {high[gap.argmax()]:g}.")
    bins = int(np.sum((low + high) / 2 < low[0] + 1))
    if not np.allclose(counts[bins:], counts[: len(counts) - bins], rtol=1e-5):
        raise InputError(f"{source}: the second turn differs from the first. Keep one turn.")
    edges = np.r_[low[:bins], high[bins - 1]].astype(float)
    if abs(edges[-1] - edges[0] - 1) > 0.21 * step.min() or bins > MOST_BINS:
        raise InputError(
            f"{source}: {bins} bins cover phases {edges[0]:g} to {edges[-1]:g}. A light curve "
            f"must cover one whole turn, in {MOST_BINS:,} bins at most."
        )
    even = np.linspace(0, 1, bins + 1) + round(edges[0], 7)
    edges[-1] = edges[0] + 1
    return even if np.abs(edges - even).max() < 0.11 / bins else edges  # undo rounding in print
