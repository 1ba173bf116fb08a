"""What the kinds that hold counts share: their noise, and their panel."""

from typing import Any

import numpy as np

from fitter.base.style import DATA, MODEL, OTHER
from fitter.likelihood.views import Panel


def poisson(mean: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Counts, also for the means beyond numpy's range that a large model error can give."""
    huge = mean > 1e15
    return np.where(huge, mean, rng.poisson(np.where(huge, 0, mean)))


def counts_panel(
    figure: str,
    title: str,
    edges: np.ndarray,
    seen: np.ndarray,
    model: np.ndarray,
    bands: np.ndarray,
    noise: np.ndarray | None = None,
    **x_axis: str,
) -> Panel:
    """`bands` are the predictive percentiles, and the `noise` is by default Poisson's.

    The bins are of phase, unless `x_axis` says not.
    """

    def draw(top: Any, strip: Any) -> None:
        # As plain lines: `stairs` takes ten times as long to find its limits.
        x = edges.repeat(2)[1:-1]
        for low, high, level, shade in ((0, 3, "95%", "#f5dfdd"), (1, 2, "68%", "#ecc4c0")):
            ends = bands[low].repeat(2), bands[high].repeat(2)
            top.fill_between(x, *ends, label=f"predictive {level}", color=shade, lw=0)
        top.plot(x, seen.repeat(2), color=DATA, lw=1, label="data")
        top.plot(x, model.repeat(2), color=MODEL, lw=1, label="best fit")
        top.set_ylim(bottom=max(top.get_ylim()[0], 0))
        strip.axhspan(-2, 2, color="0.92", lw=0)
        alone = np.sqrt(model) if noise is None else noise
        for sigma, colour, words in (
            (alone, OTHER, "noise alone"),
            ((bands[2] - bands[1]) / 2, DATA, "noise and model error"),
        ):
            residuals = ((seen - model) / np.maximum(sigma, 0.5)).repeat(2)
            strip.plot(x, residuals, color=colour, lw=0.7, label=f"residual, σ of {words}")
        top.set_ylabel("counts")
        strip.set(ylabel="residual / σ", xlabel="phase", xlim=edges[[0, -1]])
        strip.set(**x_axis)

    return Panel(figure, title, draw)
