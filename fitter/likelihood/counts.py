"""What the kinds that hold counts share: their noise, and their panel."""

from typing import Any

import numpy as np

from fitter.base.style import DATA, MODEL, OTHER
from fitter.likelihood.views import Panel

_FACTORS = np.outer(10 ** np.arange(5), [1, 2, 5]).ravel()  # that bring a residual into its strip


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
        spreads = (bands[2] - bands[1]) / 2, np.sqrt(model) if noise is None else noise
        whole, alone = (((seen - model) / np.maximum(sigma, 0.5)).repeat(2) for sigma in spreads)
        room = np.fmax(np.fmax.reduce(np.abs(whole)), 6)
        factor = _FACTORS[np.searchsorted(_FACTORS[:-1], np.abs(alone).max() / room)]
        strip.plot(x, alone / factor, color=OTHER, lw=0.7, label="residual, σ of noise alone")
        strip.plot(x, whole, color=DATA, lw=0.8, label="residual, σ of noise and model error")
        if factor > 1:
            corner = {"ha": "right", "va": "top", "transform": strip.transAxes}
            strip.text(0.99, 0.96, f"noise alone: × {factor:g}", color=OTHER, size=8, **corner)
        top.set_ylabel("counts")
        strip.set(ylabel="residual / σ", xlabel="phase", xlim=edges[[0, -1]])
        strip.set(**x_axis)

    return Panel(figure, title, draw)
