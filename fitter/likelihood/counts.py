"""What the kinds that hold counts share: a model error on Poisson counts, and their panel."""

from typing import Any

import numpy as np

from fitter.base.style import DATA, MODEL
from fitter.likelihood.views import Panel


def overdispersion(error: float, signal: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """The factor by which a fractional model error widens the variance of counts."""
    return 1 + (error * signal) ** 2 / np.maximum(variance, 1)


def counts_panel(
    figure: str,
    title: str,
    edges: np.ndarray,
    seen: np.ndarray,
    model: np.ndarray,
    bands: np.ndarray,
    **x_axis: str,
) -> Panel:
    """`bands` are the predictive percentiles. The bins are of phase, unless `x_axis` says not."""

    def draw(top: Any, strip: Any) -> None:
        for low, high, level in ((0, 3, "95%"), (1, 2, "68%")):
            style = {"fill": True, "color": MODEL, "alpha": 0.16, "lw": 0}
            top.stairs(
                bands[high], edges, baseline=bands[low], label=f"predictive {level}", **style
            )
        top.stairs(seen, edges, baseline=None, color=DATA, label="data")
        top.stairs(model, edges, baseline=None, color=MODEL, label="best fit")
        top.set_ylim(bottom=max(top.get_ylim()[0], 0))
        strip.axhspan(-2, 2, color="0.92", lw=0)
        spread = np.maximum((bands[2] - bands[1]) / 2, 0.5)
        strip.stairs((seen - model) / spread, edges, baseline=None, color=DATA, lw=0.8)
        top.set_ylabel("counts")
        strip.set(ylabel="residual / σ", xlabel="phase", xlim=edges[[0, -1]])
        strip.set(**x_axis)

    return Panel(figure, title, draw)
