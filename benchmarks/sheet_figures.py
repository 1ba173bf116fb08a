"""Where P1/P2 falls with energy, and the fitted luminosities against the fundamental plane.

    python benchmarks/sheet_figures.py FOLDER

FOLDER holds the scorecard of `current-sheet`, and gets peak-ratio.png and plane.png.
"""

import json
import sys
from itertools import pairwise
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scorecard import MILLISECOND, has_two_peaks

import fitter
from fitter.base import style
from fitter.data.catalogue import catalogue_entry
from forward_model import Model, pulse
from forward_model.emission.radiation import band_response
from forward_model.observables.table import open_table

SHEET = {"r_acc": 2.5, "particle_index": 3.5, "sheet_index": 1.2}
PANELS = {
    "constant": ("constant", {"r_acc": 0.25}),
    "two-step": ("two-step", {"r_acc_low": 0.08, "r_acc_high": 0.3}),
    "current-sheet": ("current-sheet", SHEET),
    "current-sheet, acc_poleward = 0": ("current-sheet", SHEET | {"acc_poleward": 0.0}),
}
BANDS, CLEARLY = [*pairwise((0.1, 0.3, 1, 3, 10, 30))], 0.05  # dex
PLANE = np.array([1.18, 0.17, 0.41])  # Kalapotharakos et al. (2019)


def ratio_change(low: np.ndarray, high: np.ndarray) -> float:
    """log of P1/P2 in the high band over that in the low. P1 comes first after the axis."""
    windows = pulse.find_windows(low)
    if not has_two_peaks(low, windows):
        return np.nan
    (a, b), (c, d) = ([pulse.window_mean(x, windows[p]) for p in ("P1", "P2")] for x in (high, low))
    return np.log10(a / b * d / c)


def ratio_maps() -> Figure:
    figure = Figure((13, 3.7), layout="constrained")
    axes, bands = figure.subplots(1, 4, sharey=True), np.array([*map(band_response, BANDS[::3])])
    for axis, (title, (scenario, values)) in zip(axes, PANELS.items(), strict=True):
        table = open_table(Model(scenario=scenario), values)
        alpha, zeta = np.meshgrid(table.axes["alpha"], table.axes["zeta"])
        given = {name: np.full(alpha.size, value) for name, value in values.items()}
        nodes = table.nearest(given | {"alpha": alpha.ravel(), "zeta": zeta.ravel()})
        profiles = table.folding(bands, bands)(nodes).profiles
        change = np.reshape([ratio_change(*pair) for pair in profiles], alpha.shape)
        seen = profiles[:, 0].mean(1).reshape(alpha.shape) * np.sin(np.radians(zeta))
        seen *= np.sin(np.radians(alpha)) / seen.sum(0) * np.isfinite(change)
        falls, rises = (seen[side * change > CLEARLY].sum() / seen.sum() for side in (-1, 1))
        print(f"{title}: P1/P2 falls for {falls:.0%} and rises for {rises:.0%}")
        image = axis.pcolormesh(alpha, zeta, change, cmap="RdBu_r", vmin=-0.6, vmax=0.6)
        axis.set(title=title, xlabel="alpha [deg]", facecolor="0.75")
    axes[0].set_ylabel("zeta [deg]")
    figure.colorbar(image, label="change of log P1/P2,\nfrom 0.1-0.3 to 3-10 GeV", extend="both")
    return figure


def plane(fits: dict[str, dict]) -> Figure:
    """Of the pulsars with a distance and a period derivative, and a cutoff within the data."""
    rows = []
    for name, fit in fits.items():
        spin, energies = catalogue_entry(name, "3PC").spin, fit["spectra"][0]
        if {"distance", "period_dot"} <= spin.keys() and len(energies) >= 4:
            problem = fitter.load(name, {"scenario": "current-sheet"})
            prediction, star = problem.predict(fit["best_fit"]), problem.model.pulsar
            flux = np.array([prediction.light_curve(band, [0, 1])[0] for band in BANDS])
            power, cutoff = star.spin_down_power, pulse.cutoff_energy(BANDS, flux)
            rows.append([fit["efficiency"] * power, cutoff, star.b_polar, power, star.period])
    luminosity, *terms, period = np.log10(rows).T
    design = np.c_[np.transpose(terms), np.ones(len(rows))]
    powers = np.linalg.lstsq(design, luminosity)[0]
    scatter = np.std(luminosity - design @ powers, ddof=4)
    errors = scatter * np.diag(np.linalg.inv(design.T @ design)) ** 0.5
    offsets = luminosity - PLANE @ terms
    print(f"{len(rows)} pulsars: powers {powers[:3].round(2)} +- {errors[:3].round(2)}")
    print(f"scatter {scatter:.2f} dex; about the published powers {offsets.std():.2f}")
    figure = Figure((5, 4.2), layout="constrained")
    axis, along, fast = figure.subplots(), PLANE @ terms + offsets.mean(), 10**period < MILLISECOND
    for which, label, colour in ((~fast, "young", style.OTHER), (fast, "millisecond", style.MODEL)):
        axis.plot(along[which], luminosity[which], "o", ms=3.5, color=colour, label=label)
    axis.axline((33, 33), slope=1, color="0.5", lw=1)
    axis.set_xlabel(r"log $E_c^{1.18} B^{0.17} \dot{E}^{0.41}$, plus a constant")
    axis.set_ylabel("log fitted luminosity [erg/s]")
    axis.legend(frameon=False)
    return figure


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    ratio_maps().savefig(folder / "peak-ratio.png", dpi=90)
    scored = json.loads((folder / "scorecard.json").read_text())["fits"]
    plane(scored).savefig(folder / "plane.png", dpi=90)
