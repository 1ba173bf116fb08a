"""The shape of a two-peaked pulse, measured in the same way for model and data.

Profiles are background-subtracted and lie in equal bins that cover phases 0 to 1.
"""

import numpy as np
from scipy import optimize

from forward_model.emission import radiation

__all__ = ["cutoff_energy", "find_windows", "measure"]
Windows = dict[str, tuple[float, float]]
_HALF_WIDTH, _LEAST_SEPARATION = 0.05, 0.2


def _centres(profile: np.ndarray) -> np.ndarray:
    return (np.arange(len(profile)) + 0.5) / len(profile)


def find_windows(profile: np.ndarray) -> Windows:
    """P1 and P2, 0.1 wide around the two highest points at least 0.2 apart, and the bridge.

    P1 is the first after phase -0.1, so that a peak on the radio pulse at 0 counts as P1.

    Parameters
    ----------
    profile
        Counts or flux without background, in equal bins from phase 0 to 1.

    Examples
    --------
    >>> windows = pulse.find_windows(curve)
    >>> list(windows)
    ['P1', 'bridge', 'P2']
    """
    phase = _centres(profile)
    highest = phase[np.argmax(profile)]
    far = np.abs((phase - highest + 0.5) % 1 - 0.5) >= _LEAST_SEPARATION
    first, second = sorted(
        (p + 0.1) % 1 - 0.1 for p in (highest, phase[far][profile[far].argmax()])
    )
    return {
        "P1": (first - _HALF_WIDTH, first + _HALF_WIDTH),
        "bridge": (first + _HALF_WIDTH, second - _HALF_WIDTH),
        "P2": (second - _HALF_WIDTH, second + _HALF_WIDTH),
    }


def window_mean(profile: np.ndarray, window: tuple[float, float]) -> float:
    totals = np.concatenate(([0], profile, profile, profile)).cumsum() / len(profile)
    start, stop = np.interp(window, np.arange(len(totals)) / len(profile) - 1, totals)
    return float((stop - start) / (window[1] - window[0]))


def measure(profile: np.ndarray, windows: Windows) -> dict[str, float]:
    """Each peak's phase and full width at half maximum in turns, ``P1/P2``, and the ``bridge``.

    The last two are the ratio of the heights, and the mean level over the higher peak's.

    Parameters
    ----------
    profile
        As in `find_windows`.
    windows
        From `find_windows`, in turns.

    Examples
    --------
    >>> print(f"{pulse.measure(curve, windows)['P1_phase']:.2f}")
    0.25
    """
    phase, count, heights = _centres(profile), len(profile), []
    found: dict[str, float] = {}
    for name in ("P1", "P2"):
        start, stop = windows[name]
        distance = np.abs((phase - (start + stop) / 2 + 0.5) % 1 - 0.5)
        top = int(np.argmax(np.where(distance <= (stop - start) / 2 + 1e-9, profile, -np.inf)))
        around = np.concatenate((profile[top:], profile[:top]))
        height, bend = around[0], 2 * around[0] - around[1] - around[-1]
        offset = min(max((around[1] - around[-1]) / (2 * bend), -0.5), 0.5) if bend > 0 else 0.0
        width = 0.0
        for side in (around, around[-np.arange(count)]):
            below = int(np.argmax(side < height / 2))
            drop = side[below - 1] - side[below]
            width += below - (height / 2 - side[below]) / drop if below else np.nan
        found |= {f"{name}_phase": phase[top] + offset / count, f"{name}_width": width / count}
        heights.append(height if height > 0 else np.nan)
    bridge = window_mean(profile, windows["bridge"]) / np.fmax(heights[0], heights[1])
    return found | {"P1/P2": heights[0] / heights[1], "bridge": bridge}


def cutoff_energy(bands: list[tuple[float, float]], flux: np.ndarray) -> float:
    """E_cut in GeV of the E^-index exp(-E / E_cut) that best gives these fluxes' logarithms.

    Parameters
    ----------
    bands
        Three or more, each with its lowest and highest energy in GeV.
    flux
        The photon flux in each, in any one unit.

    Examples
    --------
    >>> bands = [(0.1, 0.3), (0.3, 1), (1, 3), (3, 10)]
    >>> flux = np.array([prediction.light_curve(band, [0, 1])[0] for band in bands])
    >>> print(f"{pulse.cutoff_energy(bands, flux):.1f}")
    1.1
    """
    rules = [radiation.band_quadrature(*band) for band, f in zip(bands, flux, strict=True) if f > 0]
    if len(rules) < 3:
        return np.nan

    def misfit(x: np.ndarray) -> np.ndarray:
        model = [weight @ (e ** -x[0] * np.exp(-e / np.exp(x[1]))) for e, weight in rules]
        residual = np.log(np.array(model) + 1e-300) - np.log(flux[flux > 0])
        return residual - residual.mean()

    return float(np.exp(optimize.least_squares(misfit, [1.3, 1.0], bounds=(-4, 7)).x[1]))
