"""A catalogue's pulsars, young and millisecond apart: angles, scenarios and rates."""

from collections.abc import Iterator
from itertools import cycle
from pathlib import Path

import numpy as np
from astropy.table import Table
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fitter.base import style
from fitter.results.catalogue_rows import DECISIVE
from fitter.results.catalogue_table import Draws, column_of
from fitter.results.population import (
    AGAINST,
    GROUPS,
    Population,
    Trend,
    log_evidences,
    numbers,
    rates_of,
)

_LOOKS = dict(zip(GROUPS, [(style.OTHER, "o"), (style.MODEL, "s")], strict=True))
_COLOURS = "#2a8a4a", "#8e44ad", "#b9770e", "#17a2b8", "#e377c2"
_LABELS = {
    "alpha": style.symbol("alpha"),
    "zeta": style.symbol("zeta"),
    "age": "characteristic age [yr]",
    "efficiency": "efficiency",
    "spin_down_power": "spin-down power [erg s⁻¹]",
    "b_light_cylinder": "field at the light cylinder [G]",
}


def write_population_figures(
    table: Table, draws: Draws, population: Population, folder: Path
) -> None:
    figures = {
        "geometry": geometry(table, draws, population),
        "scenarios": scenarios(table),
        "rates": rates(table, population),
    }
    for name, figure in figures.items():
        for form in ("png", "pdf"):
            path = folder / f"population-{name}.{form}"
            if figure:
                style.save(figure, path)
            else:
                path.unlink(missing_ok=True)


def _groups(table: Table) -> Iterator[tuple[str, Table]]:
    parts = ((name, table[table["population"] == name]) for name in GROUPS)
    return ((name, part) for name, part in parts if len(part))


def _points(axis: Axes, table: Table, x: str, y: str) -> None:
    """Medians, with their 68% intervals in y."""
    for group, part in _groups(table):
        (colour, marker), across = _LOOKS[group], numbers(part, x)
        low, high = (numbers(part, f"{y}_{end}68") for end in ("low", "high"))
        axis.vlines(across, low, high, color=colour, alpha=0.18, lw=0.7)
        axis.plot(across, numbers(part, y), marker, color=colour, ms=2.5, mew=0, label=group)
    axis.set(xscale="log", xlabel=_LABELS[x])


def _line(axis: Axes, table: Table, group: str, trend: Trend) -> None:
    x = numbers(table[table["population"] == group], trend.against)
    ends = np.array([np.nanmin(x), np.nanmax(x)])
    line = 10 ** (trend.intercept + trend.slope * np.log10(ends))
    axis.plot(ends, line, color=_LOOKS[group][0], lw=1.6)


def _key(figure: Figure, title: str) -> None:
    handles, labels = figure.axes[0].get_legend_handles_labels()
    figure.legend(
        handles, labels, title=title, loc="outside upper center", ncols=2, frameon=False
    ).get_title().set_fontsize(9)


def _summed(axis: Axes, table: Table, draws: Draws, angle: str) -> None:
    edges = np.arange(10 if angle == "alpha" else 5, 91, 5)
    even = -np.diff(np.cos(np.radians(edges)))
    axis.stairs(even / even.sum() / 5, edges, fill=True, color="0.88", label="isotropic")
    sources = [
        (name, column_of(name, angle), colour, 1)
        for name, colour in zip(table.meta["scenarios"], cycle(_COLOURS))
    ]
    for name, column, colour, width in [*sources, ("geometry", angle, style.DATA, 2)]:
        if column in draws:
            values = draws[column][np.isfinite(draws[column])]
            density = np.histogram(values, edges)[0] / len(values) / 5
            axis.stairs(density, edges, baseline=None, color=colour, lw=width, label=name)
    axis.set(xlabel=_LABELS[angle], ylabel="summed posteriors [per degree]", xlim=(0, 90))


def geometry(table: Table, draws: Draws, population: Population) -> Figure | None:
    if "alpha" not in draws:
        return None
    figure = Figure((8.6, 7), layout="constrained")
    alphas, zetas, ages, efficiencies = (figure.add_subplot(2, 2, i + 1) for i in range(4))
    _summed(alphas, table, draws, "alpha")
    _summed(zetas, table, draws, "zeta")
    zetas.legend(fontsize=8, frameon=False)
    _points(ages, table, "age", "alpha")
    ages.set(ylabel=_LABELS["alpha"], ylim=(0, 90))
    ages.legend(fontsize=8, frameon=False, ncols=2, loc="lower center")
    ages.set_title("Medians of geometry, with 68% intervals", fontsize=9)
    if "efficiency" not in draws:
        efficiencies.remove()
        return figure
    _points(efficiencies, table, "spin_down_power", "efficiency")
    efficiencies.set(yscale="log", ylabel=_LABELS["efficiency"])
    efficiencies.set_title("The same, with each group's trend", fontsize=9)
    efficiencies.axhline(1, color="0.4", lw=0.7, ls="--")
    for name, group in population.groups.items():
        if group.efficiency:
            _line(efficiencies, table, name, group.efficiency)
    return figure


def scenarios(table: Table) -> Figure | None:
    """Each later scenario against the first."""
    first, *others = table.meta["scenarios"]
    if not others or not np.isfinite(log_evidences(table)).all(0).any():
        return None
    figure = Figure((max(4 * len(others), 7), 3.8), layout="constrained")
    for index, name in enumerate(others, 1):
        axis = figure.add_subplot(1, len(others), index)
        axis.axvspan(-DECISIVE, DECISIVE, color="0.92", lw=0)
        for group, part in _groups(table):
            scores = log_evidences(part)
            lead = np.sort(scores[index] - scores[0])
            if len(lead := lead[np.isfinite(lead)]):
                below = np.arange(len(lead) + 1) / len(lead)
                axis.step(
                    np.r_[lead[0], lead], below, where="post", c=_LOOKS[group][0], label=group
                )
        axis.set_xscale("symlog", linthresh=DECISIVE)
        reach = max(1.2 * np.abs(axis.get_xlim()).max(), 10)
        ticks = [t * s for t in (0, 3, 10, 100, 1000) for s in (1, -1) if t <= reach]
        axis.set_xticks(
            sorted(set(ticks)), [f"{t:g}".replace("-", "−") for t in sorted(set(ticks))]
        )
        axis.set(xlim=(-reach, reach), ylim=(0, 1), ylabel="part of the pulsars below this")
        axis.set_xlabel(f"ln Z of {name}, less that of {first}")
        axis.grid(lw=0.4, alpha=0.5)
    _key(figure, "Grey: no preference.")
    return figure


def rates(table: Table, population: Population) -> Figure | None:
    names = rates_of(table)
    if not (names and np.isfinite(numbers(table, AGAINST[0])).any()):
        return None
    figure = Figure((max(2.5 * len(names), 7), 6), layout="constrained")
    axes = figure.subplots(len(AGAINST), len(names), sharey=True, squeeze=False)
    for (row, column), axis in np.ndenumerate(axes):
        against, rate = AGAINST[row], names[column]
        _points(axis, table, against, rate)
        for name, group in population.groups.items():
            for trend in group.trends:
                if (trend.rate, trend.against) == (rate, against):
                    _line(axis, table, name, trend)
        axis.set_yscale("log")
        scenario, *rest = rate.partition("r_acc")
        title = f"{scenario[:-1].replace('_', '-')}: {style.printed(''.join(rest), style.plain)}"
        axis.set_title(title * (row == 0), fontsize=10)
        axis.set_ylabel("acceleration rate [cm⁻¹]" if column == 0 else "")
    _key(figure, "Medians with 68% intervals, and the trends of the whole posteriors.")
    return figure
