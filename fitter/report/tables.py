"""The parameter table, as text, LaTeX and ECSV."""

import json
import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from fitter.base.files import as_json
from fitter.base.migrations import made_by
from fitter.base.style import UNITS, printed
from fitter.base.version import release
from fitter.geometry.grid import Spread
from fitter.results.records import Compared, Summary
from fitter.results.verdict import SOURCES, limit, suggestion, systematics_sentence
from forward_model.base.storage import write_text

_AFFIXES = "^own_|_(total_)?(low68|high68|low95|high95|systematic)$"
_LATEX = {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}


@dataclass(frozen=True, kw_only=True)
class Row:
    """What is quoted of a parameter, and as text to two digits of its smaller error."""

    name: str
    quoted: Spread
    nuisance: bool
    unit: str
    truth: str
    limit: str
    median: str
    minus: str
    plus: str
    low95: str
    high95: str
    best: str = ""


def _row(summary: Summary, name: str, quoted: Spread, *, in_scenario: bool) -> Row:
    median, (low, high) = quoted.median, quoted.ci68
    error = min(median - low, high - median) or abs(median) * 1e-4 or 1
    digits = max(1 - math.floor(math.log10(error)), 0)

    def text(value: float) -> str:
        """A positive quantity may span decades, and must not seem to reach 0."""
        own = -math.floor(math.log10(value)) if min(value, quoted.ci95[0]) > 0 else 0
        return f"{value:.{max(digits, own)}f}"

    numbers = {"median": median, "minus": median - low, "plus": high - median}
    numbers |= {"low95": quoted.ci95[0], "high95": quoted.ci95[1]}
    numbers |= {"best": summary.best_fit[name]} if in_scenario else {}
    return Row(
        name=name,
        quoted=quoted,
        nuisance=summary.parameters[name].nuisance,
        unit=UNITS.get(name, "").replace("cycle", "turns"),
        limit=limit(name, summary.parameters[name]) if in_scenario else "",
        truth=f"{summary.truth[name]:g}" if name in summary.truth else "",
        **{key: text(value) for key, value in numbers.items()},
    )


def angle_rows(summary: Summary) -> list[Row]:
    """The pulsar's own, unless the run fixes them."""
    free = {name: own for name, own in (summary.angles or {}).items() if name in summary.parameters}
    return [_row(summary, name, own, in_scenario=False) for name, own in free.items()]


def scenario_rows(summary: Summary) -> list[Row]:
    rows = []
    for name, entry in summary.parameters.items():
        ci68, ci95 = entry.total_ci68 or entry.ci68, entry.total_ci95 or entry.ci95
        quoted = Spread(median=entry.median, ci68=ci68, ci95=ci95)
        rows.append(_row(summary, name, quoted, in_scenario=True))
    return rows


def sections(summary: Summary) -> list[tuple[str, list[Row]]]:
    """The table's parts with their titles. The one to quote for the angles leads."""
    holds = "which made these data" if summary.scenario_is_true else "if it holds"
    title = f"Within the scenario {summary.scenario}, {holds}; systematic errors included"
    found = [(title, scenario_rows(summary))]
    if rows := angle_rows(summary):
        found.append(("The pulsar's own angles, whatever the scenario", rows))
    elif summary.angles is None:
        found.append(("The pulsar's own angles are not measured: there is no light curve", []))
    return found if summary.scenario_is_true else found[::-1]


def _latex(text: str) -> str:
    return re.sub(r"[\\~^&%$#_{}]", lambda m: _LATEX.get(m[0], "\\" + m[0]), " ".join(text.split()))


def _latex_unit(row: Row) -> str:
    return row.unit.replace("1/cm", "cm$^{-1}$")


def _with_errors(row: Row) -> str:
    return f"${row.median}^{{+{row.plus}}}_{{-{row.minus}}}$"


def write_comparison(path: Path, summaries: Sequence[Summary], ranks: Sequence[Compared]) -> None:
    """In LaTeX, with a column for each fit."""
    fits = [{row.name: row for row in scenario_rows(s) if not row.nuisance} for s in summaries]
    caption = "Medians with 68% intervals within each scenario, systematic errors included."
    caption += " The data are SIMULATED." * summaries[0].simulated
    heads = [rank.scenario + " (not converged)" * (not rank.converged) for rank in ranks]
    rows = [["Parameter", "Unit", *map(_latex, heads)]]
    for name, row in {name: row for fit in fits for name, row in fit.items()}.items():
        own = (fit.get(name) for fit in fits)
        cells = (_with_errors(x) + f" ({x.limit})" * bool(x.limit) if x else "--" for x in own)
        rows.append([printed(name, _latex), _latex_unit(row), *cells])
    rows.append([r"$\Delta \ln Z$", "", *(f"${rank.delta_log_evidence:.1f}$" for rank in ranks)])
    head, *body, last = (" & ".join(row) + r" \\" for row in rows)
    lines = [r"\begin{table}", rf"\caption{{{_latex(caption)}}}"]
    lines += [rf"\begin{{tabular}}{{ll{'c' * len(fits)}}}", r"\hline", head, r"\hline", *body]
    write_text(
        path, "\n".join([*lines, r"\hline", last, r"\hline", r"\end{tabular}", "\\end{table}\n"])
    )


def write_tables(summary: Summary, folder: Path) -> None:
    said = " ".join(summary.verdict).replace(suggestion(summary), "")  # which is for the user
    caption = f"{summary.name}: medians with equal-tailed intervals. {said}"
    about, origin = systematics_sentence(summary), summary.correction
    origin = origin or f"Made by {made_by(summary)}."
    lines = [
        r"\begin{table}",
        rf"\caption{{{_latex(f'{caption} {about} {origin}')}}}",
        r"\begin{tabular}{llccc}",
        r"\hline",
        r"Parameter & Unit & Median and 68\% & 95\% & Best fit \\",
    ]
    for title, part in sections(summary):
        lines += [r"\hline", rf"\multicolumn{{5}}{{l}}{{\emph{{{_latex(title)}}}}} \\"]
        lines += [
            printed(row.name, _latex)
            + f" ({row.limit})" * bool(row.limit)
            + f" & {_latex_unit(row)} & {_with_errors(row)} & "
            rf"$[{row.low95}, {row.high95}]$ & {row.best and f'${row.best}$'} \\"
            for row in part
        ]
    lines += [r"\hline", r"\end{tabular}", r"\end{table}"]
    write_text(folder / "parameters.tex", "\n".join(lines) + "\n")
    rows = [
        {"parameter": name, "unit": UNITS.get(name, ""), "median": entry.median}
        | {
            f"{k}_{side}": getattr(entry, k)[i]
            for k in ("ci68", "ci95", "total_ci68", "total_ci95")
            for i, side in enumerate(("low", "high"))
        }
        | {"best_fit": summary.best_fit[name], "systematic": entry.systematic}
        | {f"systematic_{source}": entry.systematic_parts.get(source) for source in SOURCES}
        for name, entry in summary.parameters.items()
    ]
    keys = (
        "name",
        "scenario",
        "converged",
        "simulated",
        "angles",
        "derived",
        "verdict",
        "warnings",
    )
    content = as_json(summary)
    meta = {key: content[key] for key in keys} | {"systematic": about, "fit": origin}
    write_ecsv(folder / "parameters.ecsv", rows, meta)


class _Header(yaml.SafeDumper):
    """Escapes line breaks, since ECSV drops the empty lines that would stand for them."""

    def represent_scalar(self, tag: str, value: str, style: str | None = None) -> Any:
        return super().represent_scalar(tag, value, '"' if "\n" in value else style)


def write_ecsv(
    path: Path, rows: list[dict[str, Any]], meta: dict[str, Any], units: Mapping[str, str] = UNITS
) -> None:
    """A number that a row lacks is NaN. astropy's writer would take 0.4 s to import."""
    names, columns, described = dict.fromkeys(name for row in rows for name in row), [], []
    for name in names:
        column = np.array([math.nan if row.get(name) is None else row[name] for row in rows])
        text, unit = column.dtype.kind == "U", units.get(re.sub(_AFFIXES, "", name))
        kind = {"datatype": "string" if text else column.dtype.name}
        described.append({"name": name} | ({"unit": unit} if unit else {}) | kind)
        columns.append(map(_quoted if text else lambda x: str(x.item()), column))
    header = {
        "datatype": described,
        "meta": json.loads(json.dumps({"version": 1, **release(), **meta})),
    }
    written = yaml.dump(
        header, None, _Header, default_flow_style=None, sort_keys=False, width=math.inf
    )
    lines = ["# %ECSV 1.0", "# ---", *(f"# {line}" for line in written.splitlines())]
    lines += [" ".join(map(_quoted, names)), *map(" ".join, zip(*columns, strict=True))]
    write_text(path, "\n".join(lines) + "\n")


def _quoted(text: str) -> str:
    return text if re.fullmatch(r"[\w.+/-]+", text) else '"' + text.replace('"', '""') + '"'
