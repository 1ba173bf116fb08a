"""Spectra of the peaks and the bridge, derived from the light curves. For display only."""

from collections.abc import Sequence

import numpy as np

from fitter.data.records import Points
from fitter.likelihood.dataset import Dataset
from fitter.likelihood.views import PHASE_EDGES, AverageSpectrum, PulseShapes
from forward_model import pulse
from forward_model.observables.prediction import Prediction


def first_shapes(datasets: Sequence[Dataset]) -> PulseShapes | None:
    return next(filter(None, (data.pulse_shapes() for data in datasets)), None)


def average_spectra(datasets: Sequence[Dataset]) -> list[AverageSpectrum]:
    return list(filter(None, (data.average_spectrum() for data in datasets)))


def windows_of(profiles: np.ndarray) -> pulse.Windows:
    """From all bands together."""
    return pulse.find_windows(profiles.sum(0))


def derived_spectra(
    datasets: Sequence[Dataset], prediction: Prediction
) -> dict[str, tuple[tuple[float, float], tuple[Points, np.ndarray] | None]]:
    """Each window, with the data's flux points in it and the model's, where they can be had.

    A phase-averaged point is multiplied by the pulse's height in the band that holds it.
    """
    curves = first_shapes(datasets)
    profiles = curves.profiles if curves else prediction.light_curve((0.1, 100), PHASE_EDGES)[None]
    windows = windows_of(profiles)
    averaged = average_spectra(datasets)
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
        model = prediction.fold(spectrum.response, np.array(window))[use, 0] + 1e-100
        derived[name] = window, (points.scaled(height).select(use), model) if use.any() else None
    return derived
