"""A window of phase: what the posterior says of its photons, and what to know before quoting it."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy.special import ndtri

from fitter.base.phases import (
    PHASE_EDGES,
    intervals,
    is_window,
    over_window,
    overlap,
    width_of,
    window_words,
)
from fitter.base.style import band_label
from fitter.base.version import in_words
from fitter.likelihood.flux_points import average_spectra
from fitter.likelihood.light_curves import light_curves_in
from fitter.likelihood.measured import Measured
from fitter.likelihood.model_error import whole_flux_error
from fitter.likelihood.windows import derived_spectra
from fitter.results.stored import StoredFit
from forward_model import pulse
from forward_model.base.errors import InputError

Phase = str | Sequence[float] | Sequence[Sequence[float]]
"""P1, bridge or P2; or the start and stop of one interval or of several."""
_DRAWS, _ERRORS_A_DRAW = 1000, 8
_ENDS = {"low68": 16, "high68": 84, "low95": 2.5, "high95": 97.5}
FORMAT = 1
_FAR = 2  # a factor between data and fit that earns a mark


@dataclass(frozen=True)
class PhaseWindow:
    """`parts` is [interval, 2], in the phases of the fitted data."""

    parts: np.ndarray
    name: str = ""

    @property
    def width(self) -> float:
        return width_of(self.parts)

    @property
    def words(self) -> str:
        if self.width == 1:
            return "all phases"
        return f"{self.name}, " * bool(self.name) + window_words(self.parts, ".4g")

    @property
    def slug(self) -> str:
        """For the names of files."""
        ends = "_".join(f"{end:g}" for end in self.parts.ravel())
        return self.name or (ends if self.width < 1 else "all")


def window_of(result: StoredFit, phase: Phase) -> PhaseWindow:
    ends: object = phase
    if isinstance(phase, str):
        for name, (window, _) in derived_spectra(
            result.problem.datasets, result.best_prediction
        ).items():
            if name.lower() == phase.strip().lower():
                return PhaseWindow(intervals(np.round(window, 6)), name)
        if phase.strip().lower() in ("p2", "bridge"):
            raise InputError(
                f"phase {phase}: this pulse has none, since no second peak stands apart from the "
                "first. Ask for P1, or give a window, as in 0.5,0.6."
            )
        ends = phase.replace(",", " ").split()
    try:
        parts = np.array(ends, float).reshape(-1, 2)
    except (ValueError, TypeError):
        parts = np.empty((0, 2))
    if not (len(parts) and is_window(parts)):
        raise InputError(
            f"phase {phase}: give P1, bridge or P2, or a window of up to one turn, as in 0.5,0.6, "
            "or several that do not overlap, as in 0.1,0.2,0.5,0.6."
        )
    return PhaseWindow(intervals(parts))


def flux_errors(result: StoredFit) -> np.ndarray | None:
    """[draw]: the model error in ln(flux); of several instruments, the largest.

    It is the fitted one, unless the spectrum misses by more than its prior allows.
    """
    problem, quality = result.problem, result.record.fit_quality
    values = problem.columns(result.draws(_DRAWS))
    names = {n for data in problem.datasets for n in data.nuisance if n.endswith("_flux_error")}
    if not names:
        return None
    beyond_noise = (quality.sed_rms_dex or 0) ** 2 - (quality.sed_rms_from_noise or 0) ** 2
    fitted = [
        whole_flux_error(values[n], values.get(n.replace("_flux_error", "_profile_error"), 0.0))
        for n in names
    ]
    return np.maximum(np.max(fitted, 0), np.log(10) * max(beyond_noise, 0) ** 0.5)


def folded(
    result: StoredFit, window: PhaseWindow, response: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """[channel] at the best fit and [draw, channel], of the flux while in the window."""
    edges, points = window.parts.ravel(), result.predictions(_DRAWS)
    rows = [over_window(partial(prediction.fold, response), edges) for prediction, _ in points]
    return np.maximum(rows[0], 0), np.maximum(rows[1:], 0)


def bands(best: np.ndarray, draws: np.ndarray, errors: np.ndarray | None) -> dict[str, np.ndarray]:
    """The best fit, the median and equal-tailed intervals, each [channel].

    The "wide" ones hold a log-normal model error of `errors[draw]` too, the same in all channels.
    """
    median, *ends = np.percentile(draws, [50, *_ENDS.values()], axis=0)
    found = {"best_fit": best, "median": median} | dict(zip(_ENDS, ends, strict=True))
    wide = np.full(np.shape(ends), np.nan)
    if errors is not None:
        count = _ERRORS_A_DRAW * len(draws)
        normal = ndtri((np.random.default_rng(0).permutation(count) + 0.5) / count)
        factors = np.exp(normal.reshape(_ERRORS_A_DRAW, -1) * errors)
        scattered = (draws.T[:, None] * factors).reshape(-1, count)
        wide = np.percentile(scattered, [*_ENDS.values()], axis=1)
    return found | {f"wide_{name}": end for name, end in zip(_ENDS, wide, strict=True)}


def detected_range(result: StoredFit, window: PhaseWindow) -> tuple[float, float] | None:
    """GeV: where a fitted spectrum that includes some of these phases has a detection."""
    bins = [np.empty((0, 2))]
    for phases, energies in filter(
        None, (d.detections() for d in result.problem.datasets if isinstance(d, Measured))
    ):
        if any(overlap(a, b) for a in phases.reshape(-1, 2) for b in window.parts):
            bins.append(energies)
    every = np.concatenate(bins)
    return (float(every.min()), float(every.max())) if every.size else None


def is_outside(energy: np.ndarray, detected: tuple[float, float] | None) -> np.ndarray:
    low, high = detected or (np.inf, 0)
    return (energy < low * (1 - 1e-5)) | (energy > high * (1 + 1e-5))


def export_meta(
    result: StoredFit, window: PhaseWindow, errors: np.ndarray | None, extrapolated: str
) -> dict[str, Any]:
    """A table's meta. `marks` are the few words that fit in a title, and `cautions` sentences."""
    summary, detected = result.record, detected_range(result, window)
    grade = summary.fit_quality.grade
    checks = [check for check in (_top_point(result), _share(result, window)) if check]
    marks = {
        "SIMULATED data": summary.simulated,
        "NOT CONVERGED": not summary.converged,
        f"{grade} fit".replace("not graded", "ungraded"): grade != "good",
        "unphysical power": summary.power.gained > summary.power.spin_down,
        "earlier likelihood": result.record.outdated,
        "another library than the fit's": result.redrawn,
    } | {mark: far for mark, far, _ in checks}
    cautions = [summary.verdict.sampling] * (not summary.converged)
    cautions += [summary.verdict.data] * summary.simulated
    cautions += [sentence for _, far, sentence in checks if far]
    if extrapolated:
        reach = f"at {band_label(detected)}" if detected else "at none of these phases"
        cautions.append(f"The fitted spectra have detections {reach}. {extrapolated}")
    cautions += filter(None, [summary.correction])
    if result.redrawn:
        cautions.append(f"The fit used {summary.library_in_words}; these figures use another.")
    return {
        "creator": in_words(),
        "version": FORMAT,
        "name": " ".join(summary.name.split()),
        "scenario": summary.scenario,
        "marks": [mark for mark, holds in marks.items() if holds],
        "cautions": [" ".join(line.split()) for line in cautions if line],
        "converged": summary.converged,
        "simulated": summary.simulated,
        "grade": grade,
        "phase": window.parts.tolist(),
        "width": window.width,
        "detected_gev": detected and list(detected),
        "model_error": None if errors is None else float(np.median(errors)),
        "best_fit": result.best_fit,
        "fit_warnings": list(summary.warnings),
    }


def _is_far(fitted: float, seen: float, error: float) -> bool:
    return bool(abs(fitted - seen) > 2 * error and not seen / _FAR < fitted < seen * _FAR)


def _top_point(result: StoredFit) -> tuple[str, bool, str] | None:
    """The fit against the highest detected point of the whole turn, from which it runs on."""
    points = [
        (data.e_ref[i], data.e2dnde[i], data.errn[i], data.response[i])
        for data in average_spectra(result.problem.datasets)
        for i in np.flatnonzero(data.detected)
    ]
    if not points:
        return None
    energy, seen, error, response = max(points, key=lambda point: point[0])
    ratio = result.best_prediction.fold(response[None], np.array([0.0, 1.0]))[0, 0] / seen
    return (
        "misses the highest flux point",
        _is_far(ratio, 1, error / seen),
        f"At the highest detected point of the whole turn's spectrum, {energy:.3g} GeV, the best "
        f"fit has {ratio:#.2g} times the measured flux, whose error is {error / seen:.0%}.",
    )


def _share(result: StoredFit, window: PhaseWindow) -> tuple[str, bool, str] | None:
    """The window's share of the pulse in the highest band that measures it, and the fit's.

    The model error of the flux knows nothing of this: a scenario may lack a whole peak.
    """
    shapes = next(iter(light_curves_in(result.problem.datasets)), None)
    if shapes is None or window.width == 1:
        return None
    totals, noise = shapes.profiles.sum(1), shapes.total_noise
    if not np.any(totals > 0):
        return None
    clear = np.flatnonzero(totals > 5 * noise)
    index = clear[-1] if len(clear) else np.argmax(totals)
    band = shapes.bands[index]
    model = result.best_prediction.light_curve(band, PHASE_EDGES)
    seen, fitted = (
        sum(pulse.window_mean(curve, part - part[0] // 1) * np.ptp(part) for part in window.parts)
        / (curve.mean() + 1e-100)
        for curve in (shapes.profiles[index], model)
    )
    doubt = noise[index] / totals[index] * np.sqrt(max(window.width, seen))  # roughly
    return (
        "misses this window's share of the pulse",
        _is_far(fitted, seen, doubt),
        f"At {band_label(band)} this window holds {seen:.1%} (+- {doubt:.1%}) of the measured "
        f"pulse, and {fitted:.1%} of the best fit's.",
    )


def refuse_others(*paths: Path) -> None:
    for path in paths:
        if blocked := [p for p in path.parents if p.exists() and not p.is_dir()]:
            raise InputError(f"{blocked[0]}: is no folder. Choose another --out.")
        if path.exists() and (path.is_dir() or b"pulsarfit" not in path.read_bytes()):
            raise InputError(f"{path}: pulsarfit did not write this. Choose another --out.")
