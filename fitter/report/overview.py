"""The table and page of a batch."""

from pathlib import Path
from typing import Any

from fitter.report.html import write_page
from fitter.report.tables import rounded_rows, write_ecsv


def write_overview(rows: list[dict[str, Any]], folder: Path) -> None:
    flat = []
    names: dict[str, None] = {}
    for row in rows:
        line = {"pulsar": row["pulsar"], "flags": " ".join(row["flags"]) or "ok"}
        if summary := row["summary"]:
            line |= {k: summary["fit_quality"][k] for k in ("misplaced_fraction", "sed_rms_dex")}
            line["power_over_spin_down"] = (
                summary["power"]["gained"] / summary["power"]["spin_down"]
            )
            for name, entry in summary["parameters"].items():
                if not entry["nuisance"]:
                    names[name], (low, high) = None, entry["ci68"]
                    line |= {name: entry["median"], f"{name}_low68": low, f"{name}_high68": high}
        flat.append(line | {"error": " ".join(row["error"].split()) or "-"})
    write_ecsv(
        folder / "batch.ecsv", flat, {"simulated": any("simulated" in r["flags"] for r in rows)}
    )
    shown = [
        row | {"cells": {cell["name"]: cell for cell in rounded_rows(row["summary"])}}
        if row["summary"]
        else row
        for row in rows
    ]
    write_page(folder / "index.html", "overview.html", rows=shown, names=list(names))
