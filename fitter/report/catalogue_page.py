"""A catalogue's overview, to sort, search and plot in a browser."""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from fitter.geometry.grid import Spread
from fitter.report.browser import Cell, Entry, write_browser
from fitter.report.sketch import Sketch, sketch_of
from fitter.results.catalogue_rows import FLAGS, CatalogueRow
from fitter.results.records import as_json
from fitter.results.stored import StoredFit
from forward_model.base.errors import InputError

_ALPHA, _ZETA, _BEAMING, _EFFICIENCY = "alpha [deg]", "zeta [deg]", "beaming factor", "efficiency"
_SPIN_DOWN, _FIELD = "spin-down [erg/s]", "B_LC [G]"
_ABOUT = (
    "Cells give medians and 68% intervals. The angles, beaming factor and efficiency are the "
    "pulsar's own, whatever the scenario. The profile shows the best scenario's fit."
)


def write_catalogue_page(rows: Sequence[CatalogueRow], scenarios: list[str], folder: Path) -> None:
    write_browser(
        folder / "index.html",
        title=f"Catalogue of {len(rows)} pulsar" + "s" * (len(rows) != 1),
        lines=[f"Scenarios: {', '.join(scenarios)}. {_ABOUT}"],
        entries=[_entry(row, folder) for row in rows],
        flags=FLAGS,
        plots=[(_ALPHA, _ZETA), (_ZETA, _BEAMING), (_SPIN_DOWN, _EFFICIENCY)],
        logarithmic={_BEAMING, _EFFICIENCY, _SPIN_DOWN, _FIELD},
    )


def _entry(row: CatalogueRow, folder: Path) -> Entry:
    reports = (f"{step}/{row.pulsar}/report.html" for step in (*row.ranking[:1], "geometry"))
    link = next((report for report in reports if (folder / report).is_file()), "")
    error = "; ".join(f"{step}: {reason}" for step, reason in row.errors.items())
    return Entry(row.pulsar, link, row.flags, _sketch(row, folder), _cells(row), error)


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


def _cells(row: CatalogueRow) -> dict[str, Cell]:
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
