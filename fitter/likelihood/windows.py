"""The windows of the peaks and the bridge, and their spectra as the light curves imply them."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.ndimage import gaussian_filter1d

from fitter.base.phases import PHASE_EDGES
from fitter.likelihood.dataset import Dataset
from fitter.likelihood.flux_points import FluxPoints, average_spectra
from fitter.likelihood.light_curves import light_curves_in
from forward_model import pulse
from forward_model.observables.prediction import Prediction

_HALF_WIDTH, _APART = 0.05, 0.2  # turns: of a peak's window, and between two peaks
_SMOOTHING = 2  # bins
_CLEAR = 2  # errors, by which a window's pulse must stand out to give a flux
_NEAR = 0.1  # turns by which a window may move
_ENOUGH = 0.85  # of what the best window holds


def named_windows(
    profile: np.ndarray, noise: float = 0.0, peaks: Sequence[float] = ()
) -> pulse.Windows:
    """P1 and, if there is a second peak, the bridge and P2; at a catalogue's `peaks`, if given.

    Otherwise a second peak must rise from the dip before it by a twentieth of the pulse's height,
    and by three standard deviations. `noise` is that of the whole turn's counts.
    """
    if not peaks:
        smooth = gaussian_filter1d(profile, _SMOOTHING, mode="wrap")
        around, phase = np.roll(smooth, -smooth.argmax()), PHASE_EDGES[:-1]
        dip = np.maximum(np.minimum.accumulate(around), np.minimum.accumulate(around[::-1])[::-1])
        rise = (around - dip)[np.minimum(phase, 1 - phase) >= _APART].max()
        error = noise / np.sqrt(len(profile) * np.pi**0.5 * _SMOOTHING)
        peaks = [(smooth.argmax() + 0.5) / len(profile)]
        if rise > max(np.ptp(smooth) / 20, 3 * error):
            peaks = [float(np.mean(pulse.find_windows(profile)[name])) for name in ("P1", "P2")]
    first, apart = (peaks[0] + 0.1) % 1 - 0.1, peaks[-1] - peaks[0]
    if not apart:
        return {"P1": _on_the_peak(profile, first, _HALF_WIDTH, _NEAR, _NEAR)}
    half = min(_HALF_WIDTH, apart / 2, (1 - apart) / 2)
    inwards, outwards = (min(room / 2 - half, _NEAR) for room in (apart, 1 - apart))
    p1 = _on_the_peak(profile, first, half, outwards, inwards)
    p2 = _on_the_peak(profile, first + apart, half, inwards, outwards)
    bridge = {"bridge": (p1[1], p2[0])} if p2[0] > p1[1] + 1e-9 else {}
    return {"P1": p1, **bridge, "P2": p2}


def _on_the_peak(
    profile: np.ndarray, peak: float, half: float, earlier: float, later: float
) -> tuple[float, float]:
    """Centred on `peak`, unless one so much earlier or later holds clearly more: it is lopsided."""
    centres = peak + np.r_[0, np.linspace(-earlier, later, 41)]
    held = np.array([pulse.window_mean(profile, (x % 1 - half, x % 1 + half)) for x in centres])
    centre = float(centres[0 if held[0] >= _ENOUGH * held.max() else held.argmax()])
    return centre - half, centre + half


def derived_spectra(
    datasets: Sequence[Dataset], prediction: Prediction, *, one_a_band: bool = False
) -> dict[str, tuple[tuple[float, float], tuple[FluxPoints, np.ndarray] | None]]:
    """Each window, with the data's flux points in it and the model's, where they can be had.

    A phase-averaged point is multiplied by the pulse's height in the band that holds it. That
    height's noise joins its errors. It is one measurement, so with `one_a_band` only the point with
    most photons is kept.
    """
    curves = next(iter(light_curves_in(datasets)), None)
    profiles = curves.profiles if curves else prediction.light_curve((0.1, 100), PHASE_EDGES)[None]
    about = (float(np.linalg.norm(curves.total_noise)), curves.peaks) if curves else (0.0, ())
    windows = named_windows(profiles.sum(0), *about)
    averaged = average_spectra(datasets)
    spectrum = next((d for d in averaged if curves and d.instrument == curves.instrument), None)
    if not (curves and spectrum):
        return {name: (window, None) for name, window in windows.items()}
    derived, variances = {}, curves.equal_bins(curves.noise**2)
    for name, window in windows.items():
        height, error = np.zeros((2, len(spectrum.e_ref)))
        for (low, high), profile, variance in zip(curves.bands, profiles, variances, strict=True):
            if profile.sum() > 0:
                inside = (low <= spectrum.e_ref) & (spectrum.e_ref < high)
                if one_a_band:
                    photons = inside * spectrum.detected * spectrum.e2dnde / spectrum.e_ref
                    inside &= np.arange(len(inside)) == photons.argmax()
                height[inside] = pulse.window_mean(profile, window) / profile.mean()
                of_mean = pulse.window_mean(variance, window) / (np.ptp(window) * len(profile))
                error[inside] = max(of_mean, 0) ** 0.5 / profile.mean()
        use, own = spectrum.detected & (height > _CLEAR * error), spectrum.scaled(height)
        errors = {k: np.hypot(getattr(own, k), error * spectrum.e2dnde) for k in ("errn", "errp")}
        model = prediction.fold(spectrum.response, np.array(window))[use, 0] + 1e-100
        derived[name] = window, (replace(own, **errors).select(use), model) if use.any() else None
    return derived
