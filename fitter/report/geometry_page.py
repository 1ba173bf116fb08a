"""The report of `pulsarfit geometry`."""

import base64
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from fitter.base import style
from fitter.base.style import write_figure
from fitter.geometry.grid import Setting, level_holding
from fitter.geometry.record import GeometrySummary
from fitter.report.html import write_page


def write_geometry_report(
    folder: Path, summary: GeometrySummary, priors: tuple[Setting, Setting]
) -> None:
    figure = _angles(summary, priors)
    title = style.plain(summary.name[:60]) + " · SIMULATED data" * summary.simulated
    figure.suptitle(title, y=1 - 0.1 / figure.get_figheight(), fontsize=11)
    image = base64.b64encode(write_figure(figure, folder / "angles")).decode()
    write_page(folder / "report.html", "geometry.html", summary=summary, image=image)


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
