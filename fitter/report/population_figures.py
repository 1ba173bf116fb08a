"""A catalogue's pulsars, young and millisecond apart: angles, scenarios and rates."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
from astropy.table import Table
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fitter.base import style
from fitter.results.catalogue_rows import DECISIVE
from fitter.results.population import (
    AGAINST,
    GROUPS,
    Population,
    is_measured,
    log_evidences,
    numbers,
    rates_of,
)

_LOOKS = dict(zip(GROUPS, [(style.OTHER, "o"), (style.MODEL, "s")], strict=True))
_LABELS = {
    "alpha": style.label("alpha"),
    "zeta": style.label("zeta"),
    "beaming_factor": r"beaming factor $f_\Omega$",
    "efficiency": "efficiency",
    "spin_down_power": "spin-down power [erg s⁻¹]",
    "b_light_cylinder": "field at the light cylinder [G]",
}


def write_population_figures(table: Table, population: Population, folder: Path) -> None:
    figures = {
        "geometry": geometry(table),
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


def _points(axis: Axes, group: str, table: Table, x: str, y: str, solid: np.ndarray) -> None:
    """Medians; those that are `solid` have their 68% interval in y, and the rest are faint."""
    (colour, marker), across, up = _LOOKS[group], numbers(table, x), numbers(table, y)
    ends = (numbers(table, f"{y}_{end}68")[solid] for end in ("low", "high"))
    axis.vlines(across[solid], *ends, color=colour, alpha=0.22, lw=0.7)
    axis.plot(across[solid], up[solid], marker, color=colour, ms=3, mew=0, label=group)
    axis.plot(
        across[~solid], up[~solid], marker, color=colour, ms=3, mew=0.5, mfc="none", alpha=0.4
    )


def _key(figure: Figure, title: str) -> None:
    handles, labels = figure.axes[0].get_legend_handles_labels()
    figure.legend(
        handles, labels, title=title, loc="outside upper center", ncols=2, frameon=False
    ).get_title().set_fontsize(9)


def geometry(table: Table) -> Figure | None:
    pairs = ("alpha", "zeta"), ("zeta", "beaming_factor"), ("spin_down_power", "efficiency")
    pairs_known = [(x, y) for x, y in pairs if np.isfinite(numbers(table, y)).any()]
    if not pairs_known:
        return None
    figure = Figure((3.6 * len(pairs_known), 4.0), layout="constrained")
    for index, (x, y) in enumerate(pairs_known):
        axis = figure.add_subplot(1, len(pairs_known), index + 1)
        for group, part in _groups(table):
            told = np.array(["uninformative" not in flags for flags in part["flags"]])
            _points(axis, group, part, x, y, told)
        axis.set(xlabel=_LABELS[x], ylabel=_LABELS[y])
        if y == "zeta":
            axis.set(xlim=(0, 90), ylim=(0, 90))
        else:
            axis.set(yscale="log", xscale="log" if y == "efficiency" else "linear")
            axis.axhline(1, color="0.4", lw=0.7, ls="--")
    _key(figure, "Medians with 68% intervals. Open: uninformative data.")
    return figure


def scenarios(table: Table) -> Figure | None:
    """Each later scenario against the first."""
    first, *others = table.meta["scenarios"]
    if not others or not np.isfinite(log_evidences(table)).all(0).any():
        return None
    figure = Figure((max(5.2 * len(others), 7), 3.8), layout="constrained")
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
        ticks = [t * s for t in (0, 1, 3, 10, 30, 100, 300, 1000) for s in (1, -1) if t <= reach]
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
    figure = Figure((max(3.5 * len(names), 7), 6.6), layout="constrained")
    axes = figure.subplots(len(AGAINST), len(names), sharey=True, squeeze=False)
    for (row, column), axis in np.ndenumerate(axes):
        against, rate = AGAINST[row], names[column]
        for group, part in _groups(table):
            measured = is_measured(part, rate)
            _points(axis, group, part, against, rate, measured)
            for trend in population.groups[group].trends:
                if (trend.rate, trend.against) == (rate, against):
                    x = numbers(part, against)[measured]
                    ends = np.array([np.nanmin(x), np.nanmax(x)])
                    line = 10 ** (trend.intercept + trend.slope * np.log10(ends))
                    axis.plot(ends, line, color=_LOOKS[group][0], lw=1.3)
        axis.set(xscale="log", yscale="log", xlabel=_LABELS[against])
        axis.set_title(rate.replace("_r_acc", ": r_acc") if row == 0 else "", fontsize=10)
        axis.set_ylabel("acceleration rate [cm⁻¹]" if column == 0 else "")
    _key(figure, "Medians with 68% intervals, and trends. Open: limits, or wider than a factor 10.")
    return figure
