"""The corner plot. The package of that name imports arviz, and takes seconds."""

from typing import Any

import numpy as np
from contourpy import FillType, contour_generator
from matplotlib.collections import PathCollection
from matplotlib.figure import Figure
from matplotlib.path import Path
from matplotlib.ticker import MaxNLocator

from fitter.base.style import MODEL, OTHER

LEVELS = (0.95, 0.68)
_BINS, _SMOOTHING = 32, 1.0  # bins
_FILLS = ("#b3cfe8", OTHER)


def density(x: np.ndarray, y: np.ndarray, x_edges: np.ndarray, y_edges: np.ndarray) -> np.ndarray:
    """[y, x]: the smoothed part of the draws in each cell. None is smoothed over the edge."""
    index = np.arange(_BINS)
    kernel = np.exp(-0.5 * ((index[:, None] - index) / _SMOOTHING) ** 2)
    kernel /= kernel.sum(0)
    return kernel @ np.histogram2d(y, x, (y_edges, x_edges))[0] @ kernel.T / len(x)


def height_holding(part: float, cells: np.ndarray) -> float:
    falling = np.sort(cells.ravel())[::-1]
    return float(falling[np.searchsorted(np.cumsum(falling)[:-1], part)])


def _contours(axis: Any, cells: np.ndarray, *edges: np.ndarray) -> None:
    x, y = (np.r_[ends[0], (ends[1:] + ends[:-1]) / 2, ends[-1]] for ends in edges)
    tracer = contour_generator(x, y, np.pad(cells, 1, "edge"), fill_type=FillType.ChunkCombinedCode)
    paths = []
    for level in LEVELS:
        filled: Any = tracer.filled(max(height_holding(level, cells), 1e-9), 2)
        (points,), (codes,) = filled
        paths.append(Path(np.empty((0, 2)) if points is None else points, codes))
    shapes = PathCollection(paths, facecolors=_FILLS, edgecolors=OTHER, linewidths=0.8)
    axis.add_collection(shapes, autolim=False)


def draw_corner(
    labels: list[str], columns: np.ndarray, truths: np.ndarray, *, square: bool = True
) -> Figure:
    """`columns[parameter, draw]`; a truth may be NaN.

    With `square`, hidden axes fill the upper half, so that `axes` is a whole grid, row by row.
    """
    count = len(labels)
    side = max(1.45 if count < 10 else 1.1, 5 / count) * count + 1
    figure = Figure((side, side))
    corner, size = 1.05 / side, (side - 1.55) / count / side
    edges = []
    for column, truth in zip(columns, truths, strict=True):
        low, high = np.percentile(column, [0.1, 99.9])
        low, high = np.fmin(low, truth), np.fmax(high, truth)
        margin = 0.03 * (high - low) + 1e-9
        edges.append(np.linspace(low - margin, high + margin, _BINS + 1))
    for row, across in np.ndindex(count, count):
        if across > row and not square:
            continue
        place = corner + across * size, corner + (count - 1 - row) * size
        axis = figure.add_axes((*place, 0.95 * size, 0.95 * size), visible=across <= row)
        if across > row:
            continue
        axis.set_xlim(*edges[across][[0, -1]])
        if across == row:
            counts = np.histogram(columns[row], edges[row])[0]
            axis.set_ylim(0, 1.1 * counts.max())
            axis.plot(edges[row], np.r_[counts, counts[-1]], ds="steps-post", color=OTHER, lw=1)
            axis.set_yticks([])
        else:
            axis.set_ylim(*edges[row][[0, -1]])
            pair = edges[across], edges[row]
            _contours(axis, density(columns[across], columns[row], *pair), *pair)
            axis.yaxis.set_major_locator(MaxNLocator(3))
            if np.isfinite(truths[row]):
                axis.plot(edges[across][[0, -1]], [truths[row]] * 2, color=MODEL, lw=1)
        if np.isfinite(truths[across]):
            axis.plot([truths[across]] * 2, axis.get_ylim(), color=MODEL, lw=1)
        axis.xaxis.set_major_locator(MaxNLocator(3))
        axis.ticklabel_format(axis="x" if across == row else "both", useOffset=False)
        axis.xaxis.set_tick_params(labelbottom=row == count - 1, labelsize=8, labelrotation=45)
        axis.yaxis.set_tick_params(labelleft=across == 0, labelsize=8)
        if row == count - 1:
            axis.set_xlabel(labels[across], fontsize=9)
        if across == 0 and row:
            axis.set_ylabel(labels[row], fontsize=9)
    if count > 1:
        caption = "Contours hold 68% and 95%."
        caption += "\nRed lines mark the truth." * bool(np.isfinite(truths).any())
        figure.text(0.96, 0.88, caption, ha="right", va="top")
    return figure
