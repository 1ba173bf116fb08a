"""report.html, with its figures and tables."""

import base64
from collections.abc import Callable, Collection, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine

from fitter.base import style
from fitter.base.executor import Executor
from fitter.base.files import nearest
from fitter.base.migrations import made_by
from fitter.geometry.grid import AnglePrior, GeometrySummary
from fitter.report import FIGURES, sampling_figures, tables
from fitter.report.browser import write_page, write_sketch
from fitter.report.data_figures import PANELS, figure_of
from fitter.report.data_tables import light_curve_rows, spectrum_rows, write_rows
from fitter.report.departure_figure import departure_figure
from fitter.report.peaks import peak_rows, peaks_figure
from fitter.report.phase_figure import phase_figure, series_of, write_phase_table
from fitter.report.study_figures import angles_figure
from fitter.results.derived import DERIVED
from fitter.results.stored import StoredFit
from fitter.results.verdict import JOINT_PRIORS_IN_WORDS, systematics_sentence
from forward_model.base.errors import InputError


def _of_data(name: str, result: StoredFit) -> Figure | None:
    return figure_of(PANELS[name](result), one_legend=name != "own_data")


_DRAW: dict[str, Callable[[StoredFit], Figure | None]] = {
    **{name: partial(_of_data, name) for name in PANELS},
    "peaks": lambda result: peaks_figure(list(peak_rows(result))),
    "phase_resolved": lambda result: phase_figure(series_of(result)),
    "departure": departure_figure,
    "corner": sampling_figures.corner_figure,
    "trace": sampling_figures.trace,
    "rank": sampling_figures.rank,
}


def figure(result: StoredFit, name: str) -> Figure | None:
    """None if the fit has no data of that kind."""
    if name not in FIGURES:
        raise InputError(f"There is no figure {name!r}. {nearest(name, FIGURES)}")
    return titled(_DRAW[name](result), result)


def draw_on(result: StoredFit, name: str, axes: Sequence[Any]) -> None:
    """A figure's panels in turn, without their residuals. None among the `axes` skips one."""
    if name not in PANELS:
        raise InputError(f"Only {', '.join(PANELS)} can go on your axes, and not {name!r}.")
    if len(panels := PANELS[name](result)) < len(axes):
        raise InputError(f"{name} has {len(panels)} panels, for your {len(axes)} axes.")
    for (title, draw), axis in zip(panels, axes, strict=False):
        if axis is not None:
            axis.set_title(" · ".join([style.plain(title), *result.marks]), fontsize=9.5)
            draw(axis, strip := Figure().add_subplot(sharex=axis))
            axis.set_xlabel(strip.get_xlabel())
            strip.remove()


def titled(drawn: Figure | None, *results: StoredFit) -> Figure | None:
    if drawn:
        style.label_short_ranges(drawn)
        marks = dict.fromkeys(mark for result in results for mark in result.marks)
        title = " · ".join([style.plain(results[0].record.name[:60]), *marks])
        size = min(10, 115 * drawn.get_figwidth() / len(title))  # so that no mark is cut off
        drawn.suptitle(title, fontsize=size, y=1 - 0.07 / drawn.get_figheight())
        if isinstance(engine := drawn.get_layout_engine(), ConstrainedLayoutEngine):
            engine.set(rect=(0, 0, 1, 1 - 0.3 / drawn.get_figheight()))  # for a user's title too
    return drawn


def _render(result: StoredFit, name: str, forms: Collection[str]) -> str | None:
    if name == "phase_resolved":  # its table comes from the same fits
        write_phase_table(series := series_of(result), result.marks, result.folder / f"{name}.ecsv")
        drawn = titled(phase_figure(series), result)
    elif name == "peaks":
        write_rows(result, name, rows := list(peak_rows(result)))
        drawn = titled(peaks_figure(rows), result)
    else:
        drawn = figure(result, name)
    if drawn is None:
        return None
    picture = style.write_figure(drawn, result.folder / name, forms)
    return base64.b64encode(picture).decode()


def write_report(result: StoredFit, executor: Executor, forms: Collection[str] = ("png",)) -> None:
    """The figures are in report.html, and each in a file of these `forms`."""
    executor.renew()
    names = sorted(FIGURES, key=lambda name: name != "corner")  # the slowest first
    drawn = executor.completed(_render, result.for_drawing(), [(name, forms) for name in names])
    tables.write_tables(result.quoted, result.folder)
    write_rows(result, "light_curves", light_curve_rows(result))
    write_rows(result, "spectra", spectrum_rows(result))
    write_sketch(result)
    write_page(
        result.folder / "report.html",
        "report.html",
        summary=result.quoted,
        reread=result.reread,
        redrawn=result.redrawn,
        correction=result.record.correction,
        made_by=made_by(result.record),
        derived=DERIVED,
        joint_priors=JOINT_PRIORS_IN_WORDS,
        rows=tables.scenario_rows(result.quoted),
        sections=tables.sections(result.quoted),
        about_systematics=systematics_sentence(result.record),
        priors=result.problem.priors,
        images=dict.fromkeys(FIGURES) | {names[index]: image for index, image in drawn},
    )


def write_geometry_report(
    folder: Path, summary: GeometrySummary, priors: tuple[AnglePrior, AnglePrior]
) -> None:
    figure = angles_figure(summary, priors)
    title = style.plain(summary.name[:60]) + " · SIMULATED data" * summary.simulated
    figure.suptitle(title, fontsize=11)
    image = base64.b64encode(style.write_figure(figure, folder / "angles")).decode()
    write_page(folder / "report.html", "geometry.html", summary=summary, image=image)
