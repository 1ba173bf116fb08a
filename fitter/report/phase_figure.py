"""The figure and the table of flux, index and cutoff against phase."""

import warnings
from functools import cache, partial
from pathlib import Path
from textwrap import fill
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from fitter.base.style import DATA, MODEL, band_label, data_title, plain
from fitter.report.tables import write_ecsv
from fitter.results.by_phase import ByPhase, by_phase
from fitter.results.stored import StoredFit

FORMAT = 1
_DRAWS = 80
_UNITS = {"flux": "1 / (cm2 s)", "index": "", "cutoff": "GeV"}
_LEVELS = {"median": 50, "low68": 16, "high68": 84, "low95": 2.5, "high95": 97.5}


def series_of(result: StoredFit) -> list[ByPhase]:
    return by_phase(result.problem.datasets, cache(partial(result.predictions, _DRAWS)))


def _bands(series: ByPhase) -> dict[str, np.ndarray]:
    """Each [quantity, window]; NaN where most draws have no fit."""
    draws = series.model[1:]
    with warnings.catch_warnings(action="ignore"):  # of windows with none
        ends = np.nanpercentile(draws, [*_LEVELS.values()], axis=0)
    ends[:, np.isnan(draws).mean(0) > 0.5] = np.nan
    return {"best_fit": series.model[0]} | dict(zip(_LEVELS, ends, strict=True))


def phase_figure(every: list[ByPhase]) -> Figure | None:
    if not every:
        return None
    figure = Figure((0.9 + 5.4 * len(every), 7.6), layout="constrained")
    columns = figure.subplots(3, len(every), sharex=True, squeeze=False).T
    for series, axes in zip(every, columns, strict=True):
        _column(series, axes)
    entries = figure.axes[0].get_legend_handles_labels()
    figure.legend(*entries, loc="outside lower center", ncols=4, fontsize=9, frameon=False)
    return figure


def _column(series: ByPhase, axes: Any) -> None:
    """Windows that pass the ends of the turn are drawn at both."""
    bands, windows = _bands(series), series.windows - np.floor(series.windows[:, :1])
    top = np.fmax.reduce([series.data[0, 0], bands["best_fit"][0]], None, initial=1e-30)
    unit = 10 ** np.floor(np.log10(top))
    steps = np.c_[np.r_[windows - 1, windows], np.full(2 * len(windows), np.nan)].ravel()
    for row, (axis, scale) in enumerate(zip(axes, (unit, 1, 1), strict=True)):
        drawn = {name: np.tile(x[row] / scale, 2).repeat(3) for name, x in bands.items()}
        for level, alpha in (("95", 0.2), ("68", 0.3)):
            ends, label = (drawn[f"low{level}"], drawn[f"high{level}"]), f"posterior {level}%"
            axis.fill_between(steps, *ends, color=MODEL, alpha=alpha, lw=0, label=label)
        axis.plot(steps, drawn["best_fit"], color=MODEL, lw=1.3, label="best fit")
        value, *errors = series.data[:, row] / scale
        if np.isfinite(value).any():
            style = {"fmt": "o", "ms": 2.5, "lw": 0.8, "color": DATA, "label": "data"}
            axis.errorbar(windows.mean(1) % 1, value, errors, np.diff(windows)[:, 0] / 2, **style)
        known = np.r_[value - errors[0], value + errors[1]], bands["best_fit"][row] / scale
        _set_limits(axis, row, *(x[np.isfinite(x)] for x in known))
    axes[0].set_ylabel(f"flux [$10^{{{np.log10(unit):.0f}}}$ cm⁻² s⁻¹]")
    axes[1].set_ylabel("photon index")
    axes[2].set(ylabel="cutoff [GeV]", xlabel="phase", xlim=(0, 1))
    title = f"{data_title(series.name)[:40]}, {band_label(series.band)}. Data: {series.origin}"
    axes[0].set_title(plain(fill(title, 76)), fontsize=9)


def _set_limits(axis: Any, row: int, data: np.ndarray, model: np.ndarray) -> None:
    """All the data, and most of the model: a faint window can have any spectrum."""
    shown = np.r_[data, np.percentile(model, [10, 100 if row == 0 else 90]) if len(model) else 1]
    if row == 0:
        axis.set_ylim(0, 1.12 * shown.max() + 1e-9)
    elif row == 1:
        axis.set_ylim(shown.min() - 0.15, shown.max() + 0.15)
    else:
        axis.set(yscale="log", ylim=(shown.min() / 1.4, shown.max() * 1.4))


def write_phase_table(every: list[ByPhase], marks: list[str], path: Path) -> None:
    rows, units = [], dict[str, str]()
    for series in every:
        columns, bands = dict[str, np.ndarray](), _bands(series)
        for row, (name, unit) in enumerate(_UNITS.items()):
            own = dict(zip((name, f"{name}_errn", f"{name}_errp"), series.data, strict=True))
            own |= {f"model_{name}_{level}": x for level, x in bands.items()}
            columns |= {key: values[row] for key, values in own.items()}
            units |= dict.fromkeys((*own, f"model_{name}"), unit)
        for i, (low, high) in enumerate(series.windows):
            cells = {key: float(f"{values[i]:.5g}") for key, values in columns.items()}
            rows.append({"data": series.name, "phase_min": low, "phase_max": high, **cells})
    if rows:
        about = {s.name: {"origin": s.origin, "energy_range_gev": list(s.band)} for s in every}
        write_ecsv(path, rows, {"version": FORMAT, "marks": marks, "data": about}, units)
