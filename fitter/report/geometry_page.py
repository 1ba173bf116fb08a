"""The report of `pulsarfit geometry`."""

import base64
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.figure import Figure
from matplotlib.patheffects import Normal

from fitter.base import style
from fitter.geometry.cap import Draws
from fitter.geometry.grid import Setting, level_holding
from fitter.geometry.pulse import Band, Pulse, smoothing
from fitter.geometry.record import Cap, GeometrySummary
from fitter.report.html import write_page
from fitter.report.printing import write_figure
from forward_model.observables.basis import sinusoids

FIGURES = "angles", "profiles", "cap"
_PHASES = np.linspace(0, 1, 201)


# Letters are outlines and pictures keep their own pixels, which makes the PDFs far quicker.
@rc_context({"path.effects": [Normal()], "image.interpolation": "none"})
def write_geometry_report(
    folder: Path,
    summary: GeometrySummary,
    bands: Sequence[Band],
    pulse: Pulse,
    draws: Draws,
    priors: tuple[Setting, Setting],
) -> None:
    figures = _angles(summary, priors), _profiles(summary, bands, pulse, draws), _cap(summary.cap)
    title = style.plain(summary.name[:60]) + " · SIMULATED data" * summary.simulated
    images = {}
    for name, figure in zip(FIGURES, figures, strict=True):
        figure.suptitle(title, y=1 - 0.1 / figure.get_figheight(), fontsize=11)
        images[name] = base64.b64encode(write_figure(figure, folder / name)).decode()
    content = {"summary": summary, "images": images, "harmonics": pulse.harmonics}
    write_page(folder / "report.html", "geometry.html", **content)


def _density(setting: Setting, angles: np.ndarray) -> np.ndarray:
    """Of a prior, folded at 90 degrees. A fixed angle is drawn as a narrow strip."""
    if isinstance(setting, int | float):
        return np.exp(-0.5 * (angles - (90 - abs(90 - setting))) ** 2)
    return np.exp(setting.log_densities(angles)) + np.exp(setting.log_densities(180 - angles))


def _angles(summary: GeometrySummary, priors: tuple[Setting, Setting]) -> Figure:
    figure, centres = Figure(figsize=(10, 5)), np.arange(3.25, 90, 0.5)
    alpha, zeta = np.meshgrid(centres, centres)
    density = summary.map.opened().at(alpha.ravel(), zeta.ravel()).reshape(alpha.shape)
    density *= np.outer(_density(priors[1], centres), _density(priors[0], centres))
    axes = figure.add_axes((0.07, 0.11, 0.4, 0.8))
    axes.imshow(density, "Blues", origin="lower", extent=(3, 90, 3, 90), aspect="auto")
    levels = sorted({level_holding(density, density, share) for share in (0.95, 0.68)})
    axes.contour(centres, centres, density, levels, colors=style.DATA, linewidths=[0.7, 1.4])
    axes.set(xlabel=style.label("alpha"), ylabel=style.label("zeta"), xlim=(0, 90), ylim=(0, 90))
    truth = {name: 90 - abs(90 - value) for name, value in summary.truth.items()}
    if len(truth) == 2:
        axes.plot(truth["alpha"], truth["zeta"], "*", ms=13, color=style.MODEL, clip_on=False)
    for row, name in enumerate(("alpha", "zeta")):
        side = figure.add_axes((0.56, 0.59 - 0.48 * row, 0.41, 0.32))
        marginal = density.sum(row) / density.sum() / 0.5
        low, high = summary.parameters[name].ci95
        side.plot(centres, marginal, color=style.OTHER)
        inside = (centres >= low) & (centres <= high)
        side.fill_between(centres, marginal, where=inside, color=style.OTHER, alpha=0.2, lw=0)
        if name in truth:
            side.axvline(truth[name], color=style.MODEL)
        side.set(xlabel=style.label(name), ylabel="probability / deg", xlim=(0, 90), ylim=(0, None))
    return figure


def _profiles(
    summary: GeometrySummary, bands: Sequence[Band], pulse: Pulse, draws: Draws
) -> Figure:
    columns = min(len(bands), 3)
    rows = -(-len(bands) // columns)
    height = 0.7 + 2.9 * rows
    figure, waves = (
        Figure(figsize=(max(3.4 * columns, 4.6), height)),
        sinusoids(_PHASES, pulse.harmonics),
    )
    for i, band in enumerate(bands):
        row, column = divmod(i, columns)
        place = (column + 0.18) / columns, (2.9 * (rows - row - 1) + 0.5) / height
        axes = figure.add_axes((*place, 0.77 / columns, 2.1 / height))
        widths = np.diff(band.edges)
        level = (band.counts / widths - band.background) / band.pulsed
        within = np.searchsorted(
            band.edges, (np.arange(800) / 800 - band.edges[0]) % 1 + band.edges[0], "right"
        )
        shown = level[np.clip(within - 1, 0, len(level) - 1)]
        axes.plot(np.arange(800) / 800, shown, color="0.7", lw=0.8, label="data")
        binning = smoothing(pulse.bins, pulse.harmonics) / smoothing(band.bins, pulse.harmonics)
        smooth = 1 + band.coefficients(pulse.harmonics) * binning @ waves
        axes.plot(_PHASES, smooth, color=style.DATA, lw=1, label="its harmonics")
        model = (
            1 + (draws.waves[:, 0] + (band.log_energy - pulse.pivot) * draws.waves[:, 1]) @ waves
        )
        low, middle, high = np.percentile(model, [16, 50, 84], axis=0)
        axes.fill_between(_PHASES, low, high, color=style.MODEL, alpha=0.25, lw=0)
        axes.plot(_PHASES, middle, color=style.MODEL, lw=1.2, label="fitted maps")
        if summary.radio_phase is not None:
            axes.axvline(summary.radio_phase, color=style.OTHER, ls="--", label="radio peak")
        axes.set(xlim=(0, 1), xlabel="phase", ylabel="pulse / its mean" * (column == 0))
        axes.text(0.5, 1.03, style.band_label(band.energies), ha="center", transform=axes.transAxes)
        if i == 0:
            above: Any = {"loc": "upper center", "bbox_to_anchor": (0.5, 1 - 0.28 / height)}
            figure.legend(ncols=4, fontsize=8, frameon=False, columnspacing=0.8, **above)
    return figure


def _cap(cap: Cap) -> Figure:
    figure = Figure(figsize=(12, 4.3))
    low, middle, high = np.log10(np.maximum(cap.brightness, 1e-6))
    _disc(figure, 0.01, cap, middle, "log₁₀ brightness / mean", cmap="magma", vmin=-2, vmax=1)
    _disc(
        figure,
        0.33,
        cap,
        (high - low) / 2,
        "its uncertainty [dex]",
        cmap="viridis",
        vmin=0,
        vmax=1.5,
    )
    for bottom, edges, shares, label in (
        (0.6, cap.r_ovc_edges, cap.light_by_ring, "r_ovc"),
        (0.13, cap.distance_edges, cap.light_by_distance, "distance from the star [R_LC]"),
    ):
        axes = figure.add_axes((0.73, bottom, 0.25, 0.3))
        steps, (low, middle, high) = np.repeat(edges, 2)[1:-1], np.repeat(shares, 2, 1)
        axes.fill_between(steps, low, high, color=style.OTHER, alpha=0.25, lw=0)
        axes.plot(steps, middle, color=style.OTHER)
        axes.set(xlabel=label, ylabel="share of light", xlim=(edges[0], edges[-1]), ylim=(0, None))
    return figure


def _disc(
    figure: Figure, left: float, cap: Cap, values: np.ndarray, label: str, **look: Any
) -> None:
    """The cap from above, with the spin axis upwards, so that azimuth 0 points down."""
    x, y = np.meshgrid(*[np.linspace(-1.02, 1.02, 300)] * 2)
    ring = np.digitize(np.hypot(x, y), cap.r_ovc_edges) - 1
    sector = np.digitize(np.degrees(np.arctan2(x, -y)) % 360, cap.azimuth_edges[1:-1])
    picture = np.vstack([values, np.full(values.shape[1], np.nan)])[ring, sector]
    axes = figure.add_axes((left, 0.2, 0.31, 0.72))
    axes.imshow(picture, origin="lower", extent=(-1, 1, -1, 1), **look)
    axes.set_axis_off()
    words: dict[str, Any] = {"ha": "center", "va": "center", "fontsize": 8}
    for place, text in {
        (0, -0.36): "equator",
        (0, 0.36): "spin axis",
        (0.28, 0): "leading",
        (-0.28, 0): "trailing",
    }.items():
        axes.text(*place, text, **words)
    scale = figure.add_axes((left + 0.04, 0.13, 0.23, 0.035))
    ends = look["vmin"], look["vmax"]
    scale.imshow([np.linspace(*ends, 64)], aspect="auto", extent=(*ends, 0, 1), **look)
    scale.set(xlabel=label, yticks=[])
