"""The parameter table, as text, LaTeX and ECSV."""

import math
import re
from pathlib import Path
from typing import Any

from fitter.base.style import UNITS
from forward_model.base.storage import replacing, write_text

_LATEX = {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}


def rounded_rows(summary: dict[str, Any]) -> list[dict[str, Any]]:
    """Each parameter's figures as text, to two digits of its smaller error."""
    rows = []
    for name, entry in summary["parameters"].items():
        median, (low, high) = entry["median"], entry["ci68"]
        error = min(median - low, high - median) or abs(median) * 1e-4 or 1
        digits = max(1 - math.floor(math.log10(error)), 0)
        numbers = {
            "median": median,
            "minus": median - low,
            "plus": high - median,
            "low95": entry["ci95"][0],
            "high95": entry["ci95"][1],
            "best": summary["best_fit"][name],
        }
        rows.append(
            entry
            | {key: f"{value:.{digits}f}" for key, value in numbers.items()}
            | {"name": name, "unit": UNITS.get(name, "").replace("cycle", "turns")}
            | {"truth": f"{summary['truth'][name]:g}" if name in summary["truth"] else ""}
        )
    return rows


def _latex(text: str) -> str:
    return re.sub(r"[\\~^&%$#_{}]", lambda m: _LATEX.get(m[0], "\\" + m[0]), " ".join(text.split()))


def write_tables(summary: dict[str, Any], folder: Path) -> None:
    caption = f"{summary['name']}: medians with equal-tailed intervals. " + " ".join(
        summary["verdict"]
    )
    lines = [
        r"\begin{table}",
        rf"\caption{{{_latex(caption)}}}",
        r"\begin{tabular}{llccc}",
        r"\hline",
        r"Parameter & Unit & Median and 68\% & 95\% & Best fit \\",
        r"\hline",
        *(
            rf"{_latex(row['name'])} & {row['unit']} & ${row['median']}^{{+{row['plus']}}}"
            rf"_{{-{row['minus']}}}$ & $[{row['low95']}, {row['high95']}]$ & ${row['best']}$ \\"
            for row in rounded_rows(summary)
        ),
        r"\hline",
        r"\end{tabular}",
        r"\end{table}",
    ]
    write_text(folder / "parameters.tex", "\n".join(lines) + "\n")
    rows = [
        {"parameter": name, "unit": UNITS.get(name, ""), "median": entry["median"]}
        | {
            f"{k}_{side}": entry[k][i]
            for k in ("ci68", "ci95")
            for i, side in enumerate(("low", "high"))
        }
        | {"best_fit": summary["best_fit"][name]}
        for name, entry in summary["parameters"].items()
    ]
    keys = ("name", "converged", "simulated", "verdict", "warnings")
    write_ecsv(folder / "parameters.ecsv", rows, {key: summary[key] for key in keys})


def write_ecsv(path: Path, rows: list[dict[str, Any]], meta: dict[str, Any]) -> None:
    """A number that a row lacks is NaN."""
    from astropy.table import Table

    names = dict.fromkeys(name for row in rows for name in row)
    columns = {n: [math.nan if row.get(n) is None else row[n] for row in rows] for n in names}
    table = Table(columns, meta={"version": 1, **meta})
    for name in names:
        table[name].unit = UNITS.get(re.sub("_(low|high)68$", "", name))
    with replacing(path) as aside:
        table.write(aside, format="ascii.ecsv", overwrite=True)
