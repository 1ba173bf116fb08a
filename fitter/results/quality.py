"""Plain measures of a fit and of its pulse, beside what noise alone would give."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy.optimize import brentq

from fitter.likelihood.dataset import Dataset
from fitter.likelihood.pulse_measures import LEAST_H
from fitter.posterior.problem import Problem
from fitter.results.records import FitQuality

_GRADES = (("good", 0.08, 0.06), ("rough", 0.20, 0.15))


def pulse_seen(datasets: Sequence[Dataset]) -> bool | None:
    """By the H-test; None without light curves."""
    scores = [score for data in datasets if (score := data.pulse_score()) is not None]
    return max(scores) > LEAST_H if scores else None


def _excess(measure: float, noise: float) -> float:
    return max(measure**2 - noise**2, 0) ** 0.5


def _extra_scatter(offsets: np.ndarray, errors: np.ndarray) -> float:
    """What must join each error in quadrature for a chi-square of 1 a point.

    Each point has only its own error to excuse it, so no noisy one can excuse the rest.
    """

    def surplus(scatter: float) -> float:
        return np.mean(offsets**2 / (errors**2 + scatter**2)) - 1

    return brentq(surplus, 0, np.abs(offsets).max()) if surplus(0) > 0 else 0.0


def fit_quality(problem: Problem, values: Mapping[str, float]) -> FitQuality:
    prediction = problem.predict(values)
    found = {data.name: data.graded_misfit(prediction, values) for data in problem.datasets}
    misfits = {name: misfit for name, misfit in found.items() if misfit}
    bands = [band for misfit in misfits.values() for band in misfit.bands]
    points = [point for misfit in misfits.values() for point in misfit.points]
    shape: Any = np.mean(bands, 0)[:2].tolist() if bands else [None, None]
    spectrum: Any = np.sqrt(np.mean(np.square(points), 0)).tolist() if points else [None, None]
    # Band by band and weighted by counts, or a faint band's noise would excuse the bright ones.
    counts = sum(count for *_, count in bands)
    excess = [
        sum(_excess(a, b) * n / counts for a, b, n in bands),
        _extra_scatter(*np.transpose(points)) if points else 0,
    ]
    grade = next((name for name, *most in _GRADES if np.all(np.less_equal(excess, most))), "poor")
    return FitQuality(
        misplaced_fraction=shape[0],
        misplaced_from_noise=shape[1],
        sed_rms_dex=spectrum[0],
        sed_rms_from_noise=spectrum[1],
        pulse_seen=pulse_seen(problem.datasets),
        grade=grade if bands or points else "not graded",
        datasets={name: misfit.details for name, misfit in misfits.items()},
    )
