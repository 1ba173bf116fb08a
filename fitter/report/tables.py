"""The parameter table, as text, LaTeX and ECSV."""

import json
import math
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from fitter.base.style import UNITS
from fitter.base.version import release
from fitter.results.corrections import correction, made_by
from fitter.results.records import (
    Parameter,
    Summary,
    as_json,
)
from fitter.results.verdict import SOURCES, systematics_sentence
from forward_model.base.storage import write_text

_SUFFIX = "_(low68|high68|systematic)$"
_LATEX = {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}


@dataclass(frozen=True, kw_only=True)
class Row:
    """A parameter's figures as text, to two digits of its smaller statistical error."""

    name: str
    entry: Parameter
    unit: str
    truth: str
    median: str
    minus: str
    plus: str
    low95: str
    high95: str
    best: str
    systematic: str = ""


def rounded_rows(summary: Summary) -> list[Row]:
    rows = []
    for name, entry in summary.parameters.items():
        median, (low, high) = entry.median, entry.ci68
        error = min(median - low, high - median) or abs(median) * 1e-4 or 1
        digits = max(1 - math.floor(math.log10(error)), 0)
        numbers = {
            "median": median,
            "minus": median - low,
            "plus": high - median,
            "low95": entry.ci95[0],
            "high95": entry.ci95[1],
            "best": summary.best_fit[name],
        }
        numbers |= {} if entry.systematic is None else {"systematic": entry.systematic}
        rounded = {key: f"{value:.{digits}f}" for key, value in numbers.items()}
        unit = UNITS.get(name, "").replace("cycle", "turns")
        truth = f"{summary.truth[name]:g}" if name in summary.truth else ""
        rows.append(Row(name=name, entry=entry, unit=unit, truth=truth, **rounded))
    return rows


def _latex(text: str) -> str:
    return re.sub(r"[\\~^&%$#_{}]", lambda m: _LATEX.get(m[0], "\\" + m[0]), " ".join(text.split()))


def write_tables(summary: Summary, folder: Path) -> None:
    caption = f"{summary.name}: medians with equal-tailed intervals. " + " ".join(summary.verdict)
    about, rounded = systematics_sentence(summary), rounded_rows(summary)
    measured = any(row.systematic for row in rounded)
    caption += f" {about}" * (summary.systematics is not None)
    origin = correction(summary) or f"Made by {made_by(summary)}."
    caption += f" {origin}"
    errors = r"Median, 68\% and systematic" if measured else r"Median and 68\%"
    beside = r" \pm " * measured
    lines = [
        r"\begin{table}",
        rf"\caption{{{_latex(caption)}}}",
        r"\begin{tabular}{llccc}",
        r"\hline",
        rf"Parameter & Unit & {errors} & 95\% & Best fit \\",
        r"\hline",
        *(
            rf"{_latex(row.name)} & {row.unit} & ${row.median}^{{+{row.plus}}}"
            rf"_{{-{row.minus}}}{beside}{row.systematic}$ & $[{row.low95}, {row.high95}]$ & "
            rf"${row.best}$ \\"
            for row in rounded
        ),
        r"\hline",
        r"\end{tabular}",
        r"\end{table}",
    ]
    write_text(folder / "parameters.tex", "\n".join(lines) + "\n")
    rows = [
        {"parameter": name, "unit": UNITS.get(name, ""), "median": entry.median}
        | {
            f"{k}_{side}": interval[i]
            for k, interval in (("ci68", entry.ci68), ("ci95", entry.ci95))
            for i, side in enumerate(("low", "high"))
        }
        | {"best_fit": summary.best_fit[name], "systematic": entry.systematic}
        | {f"systematic_{source}": entry.systematic_parts.get(source) for source in SOURCES}
        for name, entry in summary.parameters.items()
    ]
    keys = ("name", "converged", "simulated", "verdict", "warnings")
    content = as_json(summary)
    meta = {key: content[key] for key in keys} | {"systematic": about, "fit": origin}
    write_ecsv(folder / "parameters.ecsv", rows, meta)


class _Header(yaml.SafeDumper):
    """Escapes line breaks, since ECSV drops the empty lines that would stand for them."""

    def represent_scalar(self, tag: str, value: str, style: str | None = None) -> Any:
        return super().represent_scalar(tag, value, '"' if "\n" in value else style)


def write_ecsv(path: Path, rows: list[dict[str, Any]], meta: dict[str, Any]) -> None:
    """A number that a row lacks is NaN. astropy's writer would take 0.4 s to import."""
    names, columns, described = dict.fromkeys(name for row in rows for name in row), [], []
    for name in names:
        column = np.array([math.nan if row.get(name) is None else row[name] for row in rows])
        text, unit = column.dtype.kind == "U", UNITS.get(re.sub(_SUFFIX, "", name))
        kind = {"datatype": "string" if text else column.dtype.name}
        described.append({"name": name} | ({"unit": unit} if unit else {}) | kind)
        columns.append([_quoted(x) if text else str(x) for x in column.tolist()])
    header = {
        "datatype": described,
        "meta": json.loads(json.dumps({"version": 1, **release(), **meta})),
    }
    written = yaml.dump(
        header, None, _Header, default_flow_style=None, sort_keys=False, width=math.inf
    )
    lines = ["# %ECSV 1.0", "# ---", *(f"# {line}" for line in written.splitlines())]
    lines += [" ".join(cells) for cells in (map(_quoted, names), *zip(*columns, strict=True))]
    write_text(path, "\n".join(lines) + "\n")


def _quoted(text: str) -> str:
    return text if re.fullmatch(r"[\w.+/-]+", text) else '"' + text.replace('"', '""') + '"'
