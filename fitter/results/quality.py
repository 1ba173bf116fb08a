"""Plain measures of a fit and of its pulse, beside what noise alone would give."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from fitter.likelihood.dataset import Dataset
from fitter.likelihood.flux_points import FluxPoints
from fitter.likelihood.light_curves import LightCurves
from fitter.posterior.problem import Problem

_ABOVE, _BINS = 0.1 * (1 - 1e-5), 100
_DETECTED = 2  # standard deviations; a fainter pulse cannot be normalised
_LEAST_H = 25
_GRADES = (("good", 0.08, 0.06), ("rough", 0.20, 0.15))


def misplaced_fraction(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Half the summed absolute difference along the last axis, each normalised to one."""
    shares = [counts / counts.sum(-1, keepdims=True) for counts in (first, second)]
    return np.abs(shares[0] - shares[1]).sum(-1) / 2


def pulse_seen(datasets: Sequence[Dataset]) -> bool | None:
    """The H-test (de Jager et al. 1989) above each band's lower edge; None without light curves."""
    scores = []
    for data in datasets:
        if isinstance(data, LightCurves):
            counts, variance = np.cumsum([data.observed[::-1], data.noise[::-1] ** 2], 1)
            orders = np.arange(1, min(20, len(data.widths) // 2) + 1)
            waves = np.exp(2j * np.pi * np.outer(data.edges[:-1] + data.widths / 2, orders))
            excess = counts - counts.sum(1, keepdims=True) * data.widths
            power = 2 * np.abs(excess @ waves) ** 2 / variance.sum(1, keepdims=True)
            scores.append(np.max(np.cumsum(power, 1) - 4 * (orders - 1), initial=0))
    return bool(max(scores) > _LEAST_H) if scores else None


def _coarse(values: np.ndarray, edges: np.ndarray) -> np.ndarray:
    if len(edges) <= _BINS + 1:
        return values
    totals = np.cumsum(np.pad(values, ((0, 0), (1, 0))), 1)
    return np.diff(
        [np.interp(np.linspace(edges[0], edges[-1], _BINS + 1), edges, t) for t in totals]
    )


def _excess(measure: float, noise: float) -> float:
    return max(measure**2 - noise**2, 0) ** 0.5


def fit_quality(problem: Problem, values: Mapping[str, float]) -> dict[str, Any]:
    """Each measure is None where there are no such data. The grade judges the excess over noise."""
    prediction = problem.predict(values)
    bands: list[tuple[float, float, float]] = []
    points: list[tuple[float, float]] = []
    by_dataset = {}
    for data in problem.datasets:
        if isinstance(data, LightCurves):
            pulsed = _coarse(data.observed - data.background[:, None] * data.widths, data.edges)
            noise = np.sqrt(_coarse(data.noise**2, data.edges) / (2 * np.pi)).sum(1)
            total = pulsed.sum(1)
            detected = total > _DETECTED * np.linalg.norm(data.noise, axis=1)
            use = (np.array(data.bands)[:, 0] >= _ABOVE) & detected
            model = _coarse(data.shares(prediction, values), data.edges)
            misplaced = misplaced_fraction(model[use], pulsed[use])
            bands += zip(misplaced, noise[use] / total[use], total[use], strict=True)
            by_dataset[data.name] = {"misplaced_by_band": misplaced.tolist()}
        elif isinstance(data, FluxPoints):
            use = data.detected & (data.points.e_ref >= _ABOVE)
            dex = np.log10((data.expected(prediction, values)[use] + 1e-100) / data.observed[use])
            scatter = (data.points.errn + data.points.errp)[use] / (2 * data.observed[use])
            points += zip(dex, scatter / np.log(10), strict=True)
            by_dataset[data.name] = {"dex_by_point": dex.tolist()}
    shape: Any = np.mean(bands, 0)[:2].tolist() if bands else [None, None]
    spectrum: Any = np.sqrt(np.mean(np.square(points), 0)).tolist() if points else [None, None]
    # Band by band and weighted by counts, or a faint band's noise would excuse the bright ones.
    counts = sum(count for *_, count in bands)
    excess = [
        sum(_excess(a, b) * n / counts for a, b, n in bands),
        _excess(*spectrum) if points else 0,
    ]
    grade = next((name for name, *most in _GRADES if np.all(np.less_equal(excess, most))), "poor")
    return {
        "misplaced_fraction": shape[0],
        "misplaced_from_noise": shape[1],
        "sed_rms_dex": spectrum[0],
        "sed_rms_from_noise": spectrum[1],
        "pulse_seen": pulse_seen(problem.datasets),
        "grade": grade if bands or points else "not graded",
        "datasets": by_dataset,
    }
