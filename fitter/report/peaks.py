"""P1/P2 and the peaks' widths against energy, measured in the same way for data and model."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from scipy.ndimage import gaussian_filter1d

from fitter.base.phases import PHASE_EDGES
from fitter.base.style import DATA, MODEL
from fitter.likelihood.light_curves import light_curves_in
from fitter.likelihood.windows import named_windows
from fitter.results.stored import StoredFit
from forward_model import pulse

_MEASURES = {"P1/P2": "P1/P2, of their heights", "P1_width": "P1's FWHM [turns]"}
_MEASURES["P2_width"] = "P2's FWHM [turns]"
_REPLICAS, _DRAWS = 100, 60
_BLUR, _FIRST_BLUR = 0.15, 0.05  # of a peak's width; and turns, to find that
_FWHM = 2.355  # standard deviations
_CLEAR = 4  # errors of a bin: a lower peak's height would be mostly that of the noise


def peak_rows(result: StoredFit) -> Iterator[dict[str, Any]]:
    """For each band and measure. The data's error is the scatter that their noise gives."""
    if not (curves := light_curves_in(result.problem.datasets)):
        return
    data, rng = curves[0], np.random.default_rng(0)
    windows = named_windows(data.profiles.sum(0), math.hypot(*data.total_noise), data.peaks)
    both, predictions = "P2" in windows, result.predictions(_DRAWS)
    windows = {"P2": windows["P1"], "bridge": windows["P1"]} | windows
    models = np.array([each.fold(data.response, PHASE_EDGES) for each, _ in predictions])
    apart = abs((np.mean(windows["P2"]) - np.mean(windows["P1"]) + 0.5) % 1 - 0.5) if both else 1
    for i, (low, high) in enumerate(data.bands):
        replicas = data.equal_bins(
            data.noise[i] * rng.standard_normal((_REPLICAS, len(data.widths)))
        )
        seen, noise = data.profiles[i], replicas.std(0)
        clear = [
            name
            for name in ("P1", "P2")[: 1 + both]
            if pulse.window_mean(seen - _CLEAR * noise, windows[name]) > 0
        ]
        for name in [f"{peak}_width" for peak in clear] + ["P1/P2"] * (len(clear) == 2):
            found = measured(
                np.vstack([seen, seen + replicas, models[:, i] + 1e-100]), windows, name
            )
            (value, *noisy), (best, *drawn) = np.split(found, [1 + _REPLICAS])
            if name != "P1/P2" and not value < apart:  # that is the width of both peaks
                continue
            low95, high95 = np.percentile(drawn, [2.5, 97.5])
            fitted = {"best_fit": best, "low95": low95, "high95": high95}
            own = {"measure": name, "e_min": low, "e_max": high, "value": value}
            yield own | {"error": np.nanstd(noisy)} | fitted


def measured(profiles: np.ndarray, windows: pulse.Windows, name: str) -> np.ndarray:
    """[profile]: one of `pulse.measure`'s values. The first of the `profiles` is the data's.

    Noise lifts a peak's top and cuts its flanks short, so it would seem too narrow. A width is
    therefore measured through a narrower Gaussian, whose own is then taken off in quadrature.
    """

    def through(blur: float, some: np.ndarray) -> np.ndarray:
        if blur:
            some = gaussian_filter1d(some, blur * some.shape[1] / _FWHM, mode="wrap")
        return np.array([pulse.measure(profile, windows)[name] for profile in some])

    if not name.endswith("_width"):
        return through(0, profiles)
    blur = _FIRST_BLUR
    for _ in range(3):
        blur = _BLUR * np.nan_to_num(through(blur, profiles[:1])[0])
    return np.sqrt(np.maximum(through(blur, profiles) ** 2 - blur**2, 0))


def peaks_figure(rows: list[dict[str, Any]]) -> Figure | None:
    if not (names := [name for name in _MEASURES if any(r["measure"] == name for r in rows)]):
        return None
    figure = Figure((max(3.4 * len(names), 5.5), 3.3), layout="constrained")
    for axis, name in zip(figure.subplots(1, len(names), squeeze=False)[0], names, strict=True):
        own = {key: np.array([r[key] for r in rows if r["measure"] == name]) for key in rows[0]}
        energy = np.sqrt(own["e_min"] * np.minimum(own["e_max"], 10 * own["e_min"]))
        axis.vlines(
            energy, own["low95"], own["high95"], MODEL, lw=7, alpha=0.25, label="posterior 95%"
        )
        axis.plot(energy, own["best_fit"], "s-", color=MODEL, ms=3, lw=1, label="best fit")
        axis.errorbar(energy, own["value"], own["error"], fmt="o", color=DATA, ms=4, label="data")
        axis.set(xscale="log", xlabel="energy [GeV]", ylabel=_MEASURES[name], ylim=(0, None))
    entries = axis.get_legend_handles_labels()
    figure.legend(*entries, loc="outside lower center", ncols=3, fontsize=9, frameon=False)
    return figure
