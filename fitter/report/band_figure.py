"""The figure of an exported spectrum, or of a forecast."""

import textwrap
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from fitter.base.style import DATA, MODEL, SED_LABEL, plain
from forward_model.base.pulsar import ERG_PER_GEV

_DEPTH = 1e-5  # of the spectrum's peak, down to which it is drawn


def band_figure(table: Any) -> Figure:
    """Of an exported spectrum, and of a forecast's sensitivity if its `meta` has one."""
    meta, energy = table.meta, np.asarray(table["energy"])

    def sed(name: str) -> np.ndarray:
        return np.asarray(table[f"dnde_{name}"]) * energy**2 * ERG_PER_GEV + 1e-100

    title = [f"{meta['name'][:40]} · {meta['window']} · {meta['flux_convention']}"]
    lines = [
        part for line in (*title, " · ".join(meta["marks"])) for part in textwrap.wrap(line, 70)
    ]
    figure = Figure((5.6, 4 + 0.16 * len(lines)), layout="constrained")
    figure.suptitle(plain("\n".join(lines)), size=9)
    axes = figure.add_subplot()
    if meta["model_error"] is not None:
        wide = sed("wide_low95"), sed("wide_high95")
        axes.fill_between(energy, *wide, color="#f5dfdd", lw=0, label="95% with model error")
    axes.fill_between(energy, sed("low95"), sed("high95"), color="#e3a9a3", lw=0, label="95%")
    axes.plot(energy, sed("best_fit"), color=MODEL, lw=1.2, label="best fit")
    top = np.fmax(sed("wide_high95"), np.maximum(sed("high95"), sed("best_fit")))
    if "dnde_compton" in table.colnames:
        axes.plot(energy, sed("compton"), ":", color=MODEL, lw=1, label="inverse Compton")
    floor, ceiling, reach = _DEPTH * top.max(), 3 * top.max(), 100
    if limit := meta.get("sensitivity"):
        label = "5σ a bin" + (f" in {meta['hours']:.3g} h" if meta["hours"] else "")
        axes.hlines(limit["e2dnde"], limit["e_min"], limit["e_max"], DATA, label=label)
        floor, reach = min(floor, min(limit["e2dnde"]) / 10), 2 * max(limit["e_max"])
        ceiling = max(ceiling, 3 * min(limit["e2dnde"]))
    ends = energy[0], max(min(2 * energy[top > floor][-1], energy[-1]), reach)
    low, high = meta["detected_gev"] or (ends[0], ends[0])
    for span, name in (((ends[0], low), "extrapolated"), ((high, max(high, ends[1])), None)):
        axes.axvspan(*span, color="0.92", lw=0, zorder=0, label=name)
    axes.set(xlabel="energy [GeV]", ylabel=SED_LABEL)
    axes.set(xscale="log", yscale="log", xlim=ends, ylim=(floor, ceiling))
    figure.legend(loc="outside lower center", ncols=3, fontsize=8, frameon=False)
    return figure
