"""The table and page of a batch."""

from pathlib import Path
from typing import Any

from fitter.report.html import write_page
from fitter.report.tables import rounded_rows, write_ecsv
from fitter.results.study_records import (
    BatchRow,
)


def write_overview(rows: list[BatchRow], folder: Path) -> None:
    flat = []
    names: dict[str, None] = {}
    for row in rows:
        line: dict[str, Any] = {"pulsar": row.pulsar, "flags": " ".join(row.flags) or "ok"}
        if summary := row.summary:
            line["misplaced_fraction"] = summary.fit_quality.misplaced_fraction
            line["sed_rms_dex"] = summary.fit_quality.sed_rms_dex
            line["power_over_spin_down"] = summary.power.gained / summary.power.spin_down
            for name, entry in summary.parameters.items():
                if not entry.nuisance:
                    names[name], (low, high) = None, entry.ci68
                    line |= {name: entry.median, f"{name}_low68": low, f"{name}_high68": high}
                    line[f"{name}_systematic"] = entry.systematic
        flat.append(line | {"error": " ".join(row.error.split()) or "-"})
    write_ecsv(
        folder / "batch.ecsv", flat, {"simulated": any("simulated" in r.flags for r in rows)}
    )
    cells = [{c.name: c for c in rounded_rows(row.summary)} if row.summary else {} for row in rows]
    write_page(folder / "index.html", "overview.html", rows=rows, cells=cells, names=list(names))
