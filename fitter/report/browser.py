"""A table of pulsars that can be sorted, searched and plotted, as one page that works offline."""

import math
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import jinja2
import numpy as np

from fitter.base.files import as_json, read_record
from fitter.base.phases import PHASE_EDGES
from fitter.base.version import in_words
from fitter.likelihood.dataset import digest
from fitter.likelihood.light_curves import light_curves_in
from fitter.results.records import Summary
from fitter.results.stored import StoredFit, read_summary
from forward_model.base.errors import InputError
from forward_model.base.storage import write_json, write_text

FILE, BINS, TOP = "sketch.json", 50, 100


@dataclass(frozen=True, kw_only=True)
class Sketch:
    """All bands together, less the background, from phase 0 to 1. The highest bin is `TOP`.

    The model has each band's measured counts. `fit` tells which fit it is of.
    """

    version: int = 1
    fit: str
    data: list[int]
    model: list[int]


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


def _key(summary: Summary) -> str:
    return digest([*summary.best_fit.values()], *(data.checksum for data in summary.data))[:16]


def sketch_of(result: StoredFit) -> Sketch:
    """Empty for a fit without light curves."""
    if not (found := light_curves_in(result.problem.datasets)):
        return Sketch(fit=_key(result.record), data=[], model=[])
    best, shapes = result.best_prediction, found[0]
    curves = np.array([best.light_curve(band, PHASE_EDGES) for band in shapes.bands]) + 1e-100
    model = np.maximum(shapes.profiles.sum(1), 0) / curves.sum(1) @ curves
    both = np.reshape([shapes.profiles.sum(0), model], (2, BINS, -1)).sum(2)
    data, model = np.rint(TOP * both / max(np.abs(both).max(), 1e-100)).astype(int).tolist()
    return Sketch(fit=_key(result.record), data=data, model=model)


def write_sketch(result: StoredFit) -> None:
    write_json(result.folder / FILE, as_json(sketch_of(result)))


def read_sketch(folder: Path) -> Sketch | None:
    """Made anew if it is missing or another fit's. None if the fit or its data are not at hand."""
    with suppress(InputError):
        result, path = StoredFit(folder, read_summary(folder), None), folder / FILE
        with suppress(InputError):
            if (found := read_record(Sketch, path)).fit == _key(result.record):
                return found
        found = sketch_of(result)
        with suppress(OSError):  # a folder that is only to be read
            write_json(path, as_json(found))
        return found
    return None


def write_page(path: Path, template: str, **content: Any) -> None:
    write_text(path, rendered(template, **content))


def rendered(template: str, **content: Any) -> str:
    """Everything that is put into a template is escaped."""
    loader = jinja2.FileSystemLoader(Path(__file__).parent / "templates")
    environment = jinja2.Environment(
        loader=loader, autoescape=True, undefined=jinja2.StrictUndefined
    )
    return environment.get_template(template).render(**content)
