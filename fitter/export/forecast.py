"""The pulsed counts that a Cherenkov telescope would see, and their significance."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from astropy.table import Table
from scipy.special import xlog1py

from fitter.base.files import checksum, validated, write_table
from fitter.base.notes import Notes
from fitter.data.on_off import Response
from fitter.data.responses import Plan, read_response
from fitter.export.window import (
    Phase,
    PhaseWindow,
    bands,
    detected_range,
    export_meta,
    flux_errors,
    folded,
    is_outside,
    refuse_others,
    window_of,
)
from fitter.results.stored import StoredFit
from forward_model.base.errors import InputError
from forward_model.emission.radiation import ENERGY_RANGE, ROWS, band_response

_OFF_WIDTH = 0.3  # turns
_MUCH = 0.1  # of the counts


def significance(signal: Any, background: float, alpha: float) -> np.ndarray:
    """Li and Ma's (1983) equation 17, for counts that equal their expectations."""
    excess = np.asarray(signal, float) / background
    shared = excess * alpha / (1 + alpha)
    half = xlog1py(1 + excess, excess) - xlog1py(1 + excess + 1 / alpha, shared)
    # Those terms cancel for a faint signal, whose limit is excess^2 / (1 + alpha).
    squared = np.where(excess < 1e-6, excess**2 / (1 + alpha), 2 * half)
    return np.sqrt(background * squared)


def export_forecast(
    result: StoredFit, path: Path, phase: Phase, options: Mapping[str, Any], out: str | Path | None
) -> Table:
    plan, notes = validated(Plan, dict(options), "forecast"), Notes()
    window, seen = window_of(result, phase), read_response(path, plan, notes)
    off_width = plan.off_width or min(_OFF_WIDTH, 1 - window.width)
    if window.width + off_width > 1 + 1e-9:
        raise InputError(f"off_width: the window leaves only {1 - window.width:g} of the turn.")
    true_bins, errors = np.clip(seen.true_bins, *ENERGY_RANGE), flux_errors(result)
    fluxes = [band_response((a, b)) if a < b else np.zeros(ROWS) for a, b in true_bins]
    outside = is_outside(np.sqrt(true_bins.prod(1)), detected_range(result, window))
    total = seen.exposure.sum(0)
    rows = np.vstack([seen.exposure, total, total * outside])
    best, draws = folded(result, window, window.width * rows @ np.array(fluxes))
    counts = bands(best[:-1], draws[:, :-1], errors)
    beyond = float(draws[:, -1].sum() / draws[:, -2].sum() if draws[:, -2].any() else outside.any())
    reach = f"{beyond:.0%} of these counts come from other energies, by extrapolation."
    meta = export_meta(result, window, errors, reach * (beyond > _MUCH))
    meta["marks"] += ["extrapolated"] * (beyond > _MUCH) + ["SIMULATED response"] * seen.simulated
    meta |= {
        "window": window.words,
        "response": path.name,
        "response_checksum": checksum(path)[:12],
        "hours": seen.seconds and seen.seconds / 3600,
        "energy_range_gev": [float(seen.channels.min()), float(seen.channels.max())],
        "extrapolated_fraction": beyond,
        "counts": {name: float(values[-1]) for name, values in counts.items()},
    }
    meta |= _against_background(meta, seen, window, off_width)
    meta["notes"] = [f"{path.name}: {note}." for note in notes]
    energies = {"e_min": seen.channels[:, 0], "e_max": seen.channels[:, 1]}
    table = Table(energies, units=["GeV", "GeV"], meta=meta)
    for name, values in counts.items():
        table[f"counts_{name}"] = values[:-1]
    table["background"] = np.nan if seen.background is None else seen.background * window.width
    if out is not None:
        target = Path(out) / f"{window.slug}_{path.name.split('.fits')[0]}.ecsv"
        refuse_others(target)
        target = _beside_others(target, meta["response_checksum"])
        write_table(table, target)
        table.meta["files"] = [str(target)]
    return table


def _beside_others(target: Path, checksum: str) -> Path:
    """A forecast does not replace one for another response whose file has the same name."""
    text = target.read_text("utf-8", "replace") if target.exists() else ""
    if "response_checksum" not in text or checksum in text:
        return target
    refuse_others(other := target.with_stem(f"{target.stem}_{checksum}"))
    return other


def _against_background(
    meta: dict[str, Any], seen: Response, window: PhaseWindow, off_width: float
) -> dict[str, Any]:
    """The background in the window and the significance; a caution says why, if there is none."""
    found: dict[str, Any] = dict.fromkeys(("background", "off_width", "significance"))
    if seen.background is None or not seen.background.any():
        meta["cautions"].append("The response gives no background, so there is no significance.")
        return found
    found["background"] = background = float(seen.background.sum() * window.width)
    if window.width == 1:
        meta["cautions"].append(
            "A pulse's significance needs off-pulse phases, so there is none: give a phase window."
        )
        return found
    alpha = window.width / off_width
    sigmas = {key: float(significance(n, background, alpha)) for key, n in meta["counts"].items()}
    return found | {"off_width": off_width, "significance": sigmas}
