"""The figure of an exported spectrum."""

from textwrap import wrap
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from fitter.base.style import MODEL, SED_LABEL, plain
from forward_model.base.pulsar import ERG_PER_GEV

_DEPTH = 1e-5  # of the peak
_LEGEND: dict[str, Any] = {"fontsize": 8, "frameon": False, "columnspacing": 1, "handlelength": 1.4}


def band_figure(table: Any) -> Figure:
    meta, energy = table.meta, np.asarray(table["energy"])

    def sed(name: str) -> np.ndarray:
        return np.asarray(table[f"dnde_{name}"]) * energy**2 * ERG_PER_GEV + 1e-100

    title = [f"{meta['name'][:40]} · {meta['window']} · {meta['flux_convention']}"]
    lines = [part for line in (*title, " · ".join(meta["marks"])) for part in wrap(line, 70)]
    height = 3.95 + 0.16 * len(lines)
    figure = Figure((5.4, height))
    figure.text(0.55, 3.87 / height, plain("\n".join(lines)), ha="center", va="bottom", size=9)
    axes = figure.add_axes((0.15, 0.55 / height, 0.81, 3 / height))
    if meta["model_error"] is not None:
        wide = sed("wide_low95"), sed("wide_high95")
        axes.fill_between(energy, *wide, color="#f5dfdd", lw=0, label="95% with model error")
    axes.fill_between(energy, sed("low95"), sed("high95"), color="#e3a9a3", lw=0, label="95%")
    axes.plot(energy, sed("best_fit"), color=MODEL, lw=1.2, label="best fit")
    top = np.fmax(sed("wide_high95"), np.maximum(sed("high95"), sed("best_fit")))
    ends = energy[0], min(max(2 * energy[top > _DEPTH * top.max()][-1], 100), energy[-1])
    low, high = meta["detected_gev"] or (ends[0], ends[0])
    for span, name in (((ends[0], low), "extrapolated"), ((high, max(high, ends[1])), None)):
        axes.axvspan(*span, color="0.92", lw=0, zorder=0, label=name)
    axes.set(xlabel="energy [GeV]", ylabel=SED_LABEL)
    axes.set(xscale="log", yscale="log", xlim=ends, ylim=(_DEPTH * top.max(), 3 * top.max()))
    figure.legend(loc="lower center", bbox_to_anchor=(0.54, 3.55 / height), ncols=4, **_LEGEND)
    return figure
