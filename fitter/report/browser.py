"""A table of pulsars that can be sorted, searched and plotted, as one page that works offline."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from fitter.base.version import in_words
from fitter.report.html import write_page
from fitter.report.sketch import Sketch


@dataclass(frozen=True)
class Cell:
    """`value` is sorted and plotted, with a bar from `low` to `high`; without it `text` is sorted.

    `detail` stands below the text.
    """

    value: float | None
    text: str
    detail: str = ""
    low: float | None = None
    high: float | None = None

    @property
    def numbers(self) -> dict[str, str]:
        given = {"value": self.value, "low": self.low, "high": self.high}
        return {k: f"{x:.7g}" for k, x in given.items() if x is not None and math.isfinite(x)}


@dataclass(frozen=True)
class Entry:
    """One row. `link` is a path from the page's folder, or empty."""

    name: str
    link: str = ""
    flags: Sequence[str] = ()
    sketch: Sketch | None = None
    cells: Mapping[str, Cell] = field(default_factory=dict)
    error: str = ""


def write_browser(
    path: Path,
    *,
    title: str,
    lines: Sequence[str],
    entries: Sequence[Entry],
    flags: Mapping[str, str],
    plots: Sequence[tuple[str, str]],
    logarithmic: Collection[str] = (),
) -> None:
    """`flags` gives their meanings, and `plots` the columns that each plot starts with."""
    columns = list(dict.fromkeys(name for entry in entries for name in entry.cells))
    numeric = {name for e in entries for name, cell in e.cells.items() if "value" in cell.numbers}
    raised = [flag for entry in entries for flag in entry.flags]
    write_page(
        path,
        "overview.html",
        title=title,
        lines=lines,
        made_by=in_words(),
        entries=entries,
        columns=columns,
        numeric=numeric,
        logarithmic=logarithmic,
        flags={flag: (raised.count(flag), flags.get(flag, "")) for flag in sorted(set(raised))},
        plots=[[columns.index(name) for name in pair] for pair in plots if set(pair) <= numeric],
        outline=_outline,
    )


def _outline(heights: Sequence[int]) -> str:
    """An SVG path, two units a bin, whose y runs downwards."""
    return "M" + " ".join(f"{2 * at + 1},{-height}" for at, height in enumerate(heights))
