"""The corner plot, by the package of that name."""

import warnings

import numpy as np
from matplotlib.figure import Figure

from fitter.base.style import MODEL, OTHER
from fitter.inference.arviz_adapter import load_arviz

LEVELS = (0.68, 0.95)


def draw_corner(labels: list[str], columns: np.ndarray, truths: np.ndarray) -> Figure:
    """`columns[parameter, draw]`; a truth may be NaN."""
    load_arviz()  # which corner imports, but not where the cache is read-only
    import corner

    count, ranges = len(labels), []
    side = max(1.45 if count < 10 else 1.1, 5 / count) * count + 1
    for column, truth in zip(columns, truths, strict=True):
        low, high = np.percentile(column, [0.1, 99.9])
        low, high = np.fmin(low, truth), np.fmax(high, truth)
        margin = 0.03 * (high - low) + 1e-9
        ranges.append((low - margin, high + margin))
    with warnings.catch_warnings(action="ignore"):  # of contours in a chain that hardly moved
        figure = corner.corner(
            columns.T,
            fig=Figure((side, side)),
            range=ranges,
            bins=32,
            smooth=1,
            levels=LEVELS,
            color=OTHER,
            truths=[truth if np.isfinite(truth) else None for truth in truths],
            truth_color=MODEL,
            plot_datapoints=False,
            plot_density=False,
            fill_contours=True,
            max_n_ticks=3,
            quiet=True,
            contour_kwargs={"linewidths": 0.8},
        )
    figure.subplots_adjust(1.05 / side, 1.05 / side, 1 - 0.5 / side, 1 - 0.5 / side)
    for axis in figure.axes:
        axis.xaxis.set_tick_params(labelsize=8, labelrotation=45)
        axis.yaxis.set_tick_params(labelsize=8, labelrotation=0)
        axis.set_visible(axis.get_frame_on())
    for i, label in enumerate(labels):  # placed by matplotlib, which keeps them clear of the ticks
        figure.axes[i - count].set_xlabel(label, fontsize=9)
        figure.axes[i * count].set_ylabel(label * bool(i), fontsize=9)
    if count > 1:
        caption = "Contours hold 68% and 95%."
        caption += "\nRed lines mark the truth." * bool(np.isfinite(truths).any())
        figure.text(0.96, 0.88, caption, ha="right", va="top")
    return figure
