"""Spectra of the peaks and the bridge, derived from the light curves. For display only."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fitter.data.records import Points
from fitter.likelihood.dataset import Dataset
from fitter.likelihood.flux_points import FluxPoints
from fitter.likelihood.light_curves import LightCurves
from forward_model import pulse
from forward_model.observables.prediction import Prediction

EDGES = np.linspace(0, 1, 101)


def pulsed_profiles(curves: LightCurves) -> np.ndarray:
    """[band, bin]: background-subtracted counts, shared out among the bins of `EDGES`."""
    pulsed = curves.observed - curves.background[:, None] * curves.widths
    edges = curves.edges - np.floor(curves.edges[0])
    totals = np.cumsum(np.c_[np.zeros(len(pulsed)), pulsed, pulsed], 1)
    return np.diff([np.interp(EDGES + 1, np.r_[edges, edges[1:] + 1], row) for row in totals])


def windows_of(profiles: np.ndarray) -> pulse.Windows:
    """From all bands together."""
    return pulse.find_windows(profiles.sum(0))


def derived_spectra(
    datasets: Sequence[Dataset], prediction: Prediction
) -> dict[str, tuple[tuple[float, float], tuple[Points, np.ndarray] | None]]:
    """Each window, with the data's flux points in it and the model's, where they can be had.

    A phase-averaged point is multiplied by the pulse's height in the band that holds it.
    """
    curves = next((data for data in datasets if isinstance(data, LightCurves)), None)
    profiles = (
        pulsed_profiles(curves) if curves else prediction.light_curve((0.1, 100), EDGES)[None]
    )
    windows = windows_of(profiles)
    averaged = (d for d in datasets if isinstance(d, FluxPoints) and np.ptp(d.window) > 1 - 1e-9)
    spectrum = next((d for d in averaged if curves and d.instrument == curves.instrument), None)
    if not (curves and spectrum):
        return {name: (window, None) for name, window in windows.items()}
    points, derived = spectrum.points, {}
    for name, window in windows.items():
        height = np.zeros(len(points.e_ref))
        for (low, high), profile in zip(curves.bands, profiles, strict=True):
            if profile.sum() > 0:
                inside = (low <= points.e_ref) & (points.e_ref < high)
                height[inside] = pulse.window_mean(profile, window) / profile.mean()
        use = spectrum.detected & (height > 0)
        scaled = replace(
            points,
            e2dnde=points.e2dnde * height,
            errn=points.errn * height,
            errp=points.errp * height,
        )
        model = prediction.fold(spectrum.response, np.array(window))[use, 0] + 1e-100
        derived[name] = window, (scaled.select(use), model) if use.any() else None
    return derived
