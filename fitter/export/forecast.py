"""The pulsed counts that a Cherenkov telescope would see, and their significance."""

import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from astropy.table import Table
from scipy.special import xlog1py

from fitter.base.files import checksum, validated, write_table
from fitter.base.notes import Notes
from fitter.data.on_off import Response
from fitter.data.responses import Plan, read_response
from fitter.export.spectrum import export_spectrum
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
from forward_model.base.pulsar import ERG_PER_GEV
from forward_model.emission.radiation import BASIS, ENERGY_RANGE, band_response

_OFF_WIDTH = 0.3  # turns
_MUCH = 0.1  # of the counts
_DETECTION, _FEWEST, _BINS_A_DECADE = 5.0, 10.0, 5  # sigma and photons, as CTAO's sensitivity
_LOWER_BOUND = (
    "This is the curvature light alone, and so a lower bound: inverse Compton light was not "
    "fitted. That takes the current sheet, and a Cherenkov telescope's data."
)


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
    if plan.nebula:
        seen = _with_nebula(seen, *plan.nebula)
    true_bins, errors = np.clip(seen.true_bins, *ENERGY_RANGE), flux_errors(result)
    fluxes = [band_response((a, b)) if a < b else np.zeros(BASIS) for a, b in true_bins]
    outside = is_outside(np.sqrt(true_bins.prod(1)), detected_range(result, window))
    total = seen.exposure.sum(0)
    rows = np.vstack([seen.exposure, total, total * outside])
    best, draws = folded(result, window, window.width * rows @ np.array(fluxes))
    counts = bands(best[:-1], draws[:, :-1], errors)
    beyond = float(draws[:, -1].sum() / draws[:, -2].sum() if draws[:, -2].any() else outside.any())
    reach = f"{beyond:.0%} of these counts come from other energies, by extrapolation."
    meta = export_meta(result, window, errors, reach * (beyond > _MUCH))
    meta["marks"] += ["extrapolated"] * (beyond > _MUCH) + ["SIMULATED response"] * seen.simulated
    if len(result.best_prediction.components()) == 1:
        meta["marks"].append("curvature light alone")
        meta["cautions"].append(_LOWER_BOUND)
    meta |= {
        "window": window.words,
        "nebula": plan.nebula and list(plan.nebula),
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
        if meta["sensitivity"]:
            from fitter.base.style import write_figure
            from fitter.report.band_figure import band_figure  # matplotlib loads slowly

            spectrum = export_spectrum(result, window.parts.tolist(), "phase-averaged", None)
            spectrum.meta |= meta
            write_figure(band_figure(spectrum), target.parent / target.stem)
            table.meta["files"].append(str(target.with_suffix(".pdf")))
    return table


def _photons(seen: Response, index: float, beta: float = 0.0) -> np.ndarray:
    """[channel]: the counts from a log-parabola of 1 /cm2/s/GeV at 1 TeV, over all phases."""
    low, high = np.log(np.maximum(seen.true_bins, ENERGY_RANGE[0]).T / 1e3)
    x = low + (high - low) * (np.arange(8)[:, None] + 0.5) / 8
    return seen.exposure @ (1e3 * (high - low) * np.exp((1 - index - beta * x) * x).mean(0))


def _with_nebula(seen: Response, flux: float, index: float, beta: float = 0.0) -> Response:
    if seen.background is None:
        raise InputError("nebula: the response has no background to add it to.")
    return replace(seen, background=seen.background + flux / 1e3 * _photons(seen, index, beta))


def _sensitivity(seen: Response, width: float, alpha: float) -> dict[str, list[float]]:
    """The phase-averaged E^2 dN/dE of a pulse that each bin alone detects, if it is flat."""
    assert seen.background is not None
    bins = np.floor(_BINS_A_DECADE * np.log10(seen.channels.prod(1) + 1e-30) / 2)
    unit, excess, rows = _photons(seen, 2), np.geomspace(_FEWEST, 1e9, 400), []
    for own in bins == np.unique(bins)[:, None]:
        if (background := width * seen.background[own].sum()) and unit[own].any():
            needed = np.interp(_DETECTION, significance(excess, background, alpha), excess)
            flux = needed / unit[own].sum() * 1e6 * ERG_PER_GEV
            rows.append([seen.channels[own].min(), seen.channels[own].max(), flux])
    return dict(zip(("e_min", "e_max", "e2dnde"), np.transpose(rows).tolist(), strict=False))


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
    found |= dict.fromkeys(("hours_to_5_sigma", "sensitivity"))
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
    if meta["hours"]:  # the significance grows as the root of the time, so the ends change places
        ends = {"low": "high", "high": "low"}
        other = {key: re.sub("low|high", lambda end: ends[end[0]], key) for key in sigmas}
        found["hours_to_5_sigma"] = {
            key: meta["hours"] * (_DETECTION / (sigmas[other[key]] + 1e-100)) ** 2 for key in sigmas
        }
    found["sensitivity"] = _sensitivity(seen, window.width, alpha)
    return found | {"off_width": off_width, "significance": sigmas}
