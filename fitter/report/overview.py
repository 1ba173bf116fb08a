"""The table and page of a batch, and the page of a catalogue."""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from fitter.base.files import as_json
from fitter.base.style import UNITS
from fitter.geometry.grid import Spread
from fitter.report.browser import Cell, Entry, Sketch, read_sketch, sketch_of, write_browser
from fitter.report.tables import angle_rows, scenario_rows, write_ecsv
from fitter.results.catalogue_rows import CATALOGUE_FLAGS, CatalogueRow
from fitter.results.records import BatchRow, Summary
from fitter.results.stored import StoredFit
from forward_model.base.errors import InputError

BATCH_FLAGS = {
    "failed": "The row gives the error.",
    "unconverged": "The intervals are not to be trusted.",
    "poor": "The scenario does not describe the data.",
    "no-pulse": CATALOGUE_FLAGS["no-pulse"],
    "unconstrained": "alpha or zeta spans over half its prior's width.",
    "over-power": "The particles take more than the spin-down power.",
    "simulated": "The data are SIMULATED.",
}
_SPIN_DOWN, _MISPLACED, _SPECTRUM = "spin-down [erg/s]", "misplaced", "spectrum [dex]"
_ABOUT = (
    "Cells give medians and 68% intervals. The angles are the pulsar's own. The other parameters "
    "are those within the scenario, with their systematic errors."
)
_ALPHA, _ZETA, _BEAMING, _EFFICIENCY = "alpha [deg]", "zeta [deg]", "beaming factor", "efficiency"
_FIELD = "B_LC [G]"
_ABOUT_CATALOGUE = (
    "Cells give medians and 68% intervals. The angles, beaming factor and efficiency are the "
    "pulsar's own, whatever the scenario. The profile shows the best scenario's fit."
)


def write_overview(rows: list[BatchRow], folder: Path) -> None:
    flat = []
    for row in rows:
        line: dict[str, Any] = {"pulsar": row.pulsar, "flags": " ".join(row.flags) or "ok"}
        if summary := row.summary:
            line["misplaced_fraction"] = summary.fit_quality.misplaced_fraction
            line["sed_rms_dex"] = summary.fit_quality.sed_rms_dex
            line["power_over_spin_down"] = summary.power.gained / summary.power.spin_down
            for name, own in (summary.angles or {}).items():
                line[f"own_{name}"] = own.median
                line |= _ends(f"own_{name}", 68, own.ci68) | _ends(f"own_{name}", 95, own.ci95)
            for name, entry in summary.parameters.items():
                if not entry.nuisance:
                    line |= {name: entry.median} | _ends(name, 68, entry.ci68)
                    line[f"{name}_systematic"] = entry.systematic
                    line |= _ends(f"{name}_total", 68, entry.total_ci68 or entry.ci68)
        flat.append(line | {"error": " ".join(row.error.split()) or "-"})
    write_ecsv(
        folder / "batch.ecsv", flat, {"simulated": any("simulated" in r.flags for r in rows)}
    )
    _write_index(rows, folder)


def _ends(name: str, level: int, interval: tuple[float, float]) -> dict[str, float]:
    return {f"{name}_low{level}": interval[0], f"{name}_high{level}": interval[1]}


def _heading(name: str) -> str:
    return f"{name} [{UNITS[name].replace('cycle', 'turns')}]" if name in UNITS else name


def _cells(summary: Summary) -> dict[str, Cell]:
    power, quality = summary.power.spin_down, summary.fit_quality
    cells = {_SPIN_DOWN: Cell(power, f"{power:.1e}".replace("e+", "e"))}
    for name, value, noise in (
        (_MISPLACED, quality.misplaced_fraction, quality.misplaced_from_noise),
        (_SPECTRUM, quality.sed_rms_dex, quality.sed_rms_from_noise),
    ):
        if value is not None:
            cells[name] = Cell(value, f"{value:.2f}", f"noise {noise:.2f}")
    others = [row for row in scenario_rows(summary) if row.name not in ("alpha", "zeta")]
    for row in (*angle_rows(summary), *others):
        if not row.nuisance:
            errors, quoted = f"+{row.plus} −{row.minus}", row.quoted
            cells[_heading(row.name)] = Cell(quoted.median, row.median, errors, *quoted.ci68)
    return cells


def _write_index(rows: list[BatchRow], folder: Path) -> None:
    entries = []
    for row in rows:
        if row.summary is None:
            entries.append(Entry(row.pulsar, flags=row.flags, error=row.error))
            continue
        report, sketch = f"{row.folder}/report.html", read_sketch(folder / row.folder)
        link = report if (folder / report).is_file() else ""
        entries.append(Entry(row.pulsar, link, row.flags, sketch, _cells(row.summary)))
    scenarios = " and ".join(sorted({row.summary.scenario for row in rows if row.summary}))
    clean = f"Fits without a flag: {sum(not row.flags for row in rows)}."
    columns = dict.fromkeys(name for entry in entries for name in entry.cells)
    rates = [name for name in columns if name.endswith("[1/cm]")]
    plots = [(_heading("alpha"), _heading("zeta")), (_MISPLACED, _SPECTRUM)]
    write_browser(
        folder / "index.html",
        title=f"Batch of {len(rows)} pulsar" + "s" * (len(rows) != 1),
        lines=[f"Scenario: {scenarios}. " * bool(scenarios) + f"{clean} {_ABOUT}"],
        entries=entries,
        flags=BATCH_FLAGS,
        plots=[*plots, (_SPIN_DOWN, rates[-1] if rates else "norm")],
        logarithmic={_SPIN_DOWN, _SPECTRUM, "norm", *rates},
    )


def write_catalogue_page(rows: Sequence[CatalogueRow], scenarios: list[str], folder: Path) -> None:
    write_browser(
        folder / "index.html",
        title=f"Catalogue of {len(rows)} pulsar" + "s" * (len(rows) != 1),
        lines=[f"Scenarios: {', '.join(scenarios)}. {_ABOUT_CATALOGUE}"],
        entries=[_entry(row, folder) for row in rows],
        flags=CATALOGUE_FLAGS,
        plots=[(_ALPHA, _ZETA), (_ZETA, _BEAMING), (_SPIN_DOWN, _EFFICIENCY)],
        logarithmic={_BEAMING, _EFFICIENCY, _SPIN_DOWN, _FIELD},
    )


def _entry(row: CatalogueRow, folder: Path) -> Entry:
    reports = (f"{step}/{row.pulsar}/report.html" for step in (*row.ranking[:1], "geometry"))
    link = next((report for report in reports if (folder / report).is_file()), "")
    error = "; ".join(f"{step}: {reason}" for step, reason in row.errors.items())
    return Entry(row.pulsar, link, row.flags, _sketch(row, folder), _catalogue_cells(row), error)


def _sketch(row: CatalogueRow, folder: Path) -> Sketch | None:
    if row.best is None:
        return None
    own = folder / row.ranking[0] / row.pulsar
    with suppress(InputError):  # its run file is gone
        return sketch_of(StoredFit(own, as_json(row.best.summary), None))
    return None


def _interval(found: Spread, form: str) -> Cell:
    low, high = found.ci68
    return Cell(found.median, f"{found.median:{form}}", f"{low:{form}}–{high:{form}}", low, high)


def _catalogue_cells(row: CatalogueRow) -> dict[str, Cell]:
    cells = {"population": Cell(None, row.population)}
    if geometry := row.geometry:
        cells[_ALPHA], cells[_ZETA] = (
            _interval(geometry.parameters[name], ".0f") for name in ("alpha", "zeta")
        )
    for name, spread in (
        (_BEAMING, geometry.beaming_factor if geometry else None),
        (_EFFICIENCY, row.efficiency),
    ):
        if spread:
            cells[name] = _interval(spread, ".2g")
    for name, value in ((_SPIN_DOWN, row.spin_down_power), (_FIELD, row.b_light_cylinder)):
        if value:
            cells[name] = Cell(value, f"{value:.1e}".replace("e+0", "e").replace("e+", "e"))
    if best := row.best:
        lead, quality = row.lead, best.summary.fit_quality
        cells["best scenario"] = Cell(None, best.summary.scenario, quality.grade)
        if lead is not None:
            cells["its lead [ln Z]"] = Cell(lead, f"{lead:.1f}")
        if (misplaced := quality.misplaced_fraction) is not None:
            noise = f"noise {quality.misplaced_from_noise:.2f}"
            cells["misplaced"] = Cell(misplaced, f"{misplaced:.2f}", noise)
    return cells
