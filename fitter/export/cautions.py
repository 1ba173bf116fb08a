"""What a reader must know before quoting an exported figure. It goes into every output."""

from typing import Any

import numpy as np

from fitter.base.style import band_label
from fitter.base.version import in_words
from fitter.data.options import overlap
from fitter.export.window import PhaseWindow
from fitter.likelihood.phase_resolved import average_spectra, first_shapes
from fitter.likelihood.views import PHASE_EDGES
from fitter.results.corrections import correction
from fitter.results.stored import StoredFit
from forward_model import pulse

FORMAT = 1
_FAR = 2  # a factor between data and fit that earns a mark


def detected_range(result: StoredFit, window: PhaseWindow) -> tuple[float, float] | None:
    """GeV: where a fitted spectrum that includes some of these phases has a detection."""
    bins = [np.empty((0, 2))]
    for phases, energies in filter(None, (d.detections() for d in result.problem.datasets)):
        if any(overlap(a, b) for a in phases.reshape(-1, 2) for b in window.parts):
            bins.append(energies)
    every = np.concatenate(bins)
    return (float(every.min()), float(every.max())) if every.size else None


def is_outside(energy: np.ndarray, detected: tuple[float, float] | None) -> np.ndarray:
    low, high = detected or (np.inf, 0)
    return (energy < low * (1 - 1e-5)) | (energy > high * (1 + 1e-5))


def describe(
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
        "earlier likelihood": result.outdated,
        "another library than the fit's": result.redrawn,
    } | {mark: far for mark, far, _ in checks}
    cautions = [summary.verdict.sampling] * (not summary.converged)
    cautions += [summary.verdict.data] * summary.simulated
    cautions += [sentence for _, far, sentence in checks if far]
    if extrapolated:
        reach = f"at {band_label(detected)}" if detected else "at none of these phases"
        cautions.append(f"The fitted spectra have detections {reach}. {extrapolated}")
    cautions += filter(None, [correction(summary)])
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
    best = result.problem.model.predict(**result.best_fit)
    points = [
        (data.points.e_ref[i], data.points.e2dnde[i], data.points.errn[i], data.response[i])
        for data in average_spectra(result.problem.datasets)
        for i in np.flatnonzero(data.detected)
    ]
    if not points:
        return None
    energy, seen, error, response = max(points, key=lambda point: point[0])
    ratio = best.fold(response[None], np.array([0.0, 1.0]))[0, 0] / seen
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
    shapes = first_shapes(result.problem.datasets)
    if shapes is None or window.width == 1:
        return None
    totals, noise = shapes.profiles.sum(1), shapes.noise
    if not np.any(totals > 0):
        return None
    clear = np.flatnonzero(totals > 5 * noise)
    index = clear[-1] if len(clear) else np.argmax(totals)
    band = shapes.bands[index]
    model = result.problem.model.predict(**result.best_fit).light_curve(band, PHASE_EDGES)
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
