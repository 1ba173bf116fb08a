"""report.html, with its figures and tables."""

import base64
from collections.abc import Callable
from functools import partial

from matplotlib.figure import Figure

from fitter.base import style
from fitter.base.executor import Executor
from fitter.data.files import nearest
from fitter.report import data_figures, sampling_figures, tables
from fitter.report.html import write_page
from fitter.report.phase_figure import phase_figure, series_of, write_phase_table
from fitter.report.sketch import write_sketch
from fitter.results.corrections import correction, made_by
from fitter.results.stored import StoredFit
from fitter.results.verdict import JOINT_PRIORS, systematics_sentence
from forward_model.base.errors import InputError

FIGURES: dict[str, Callable[[StoredFit], Figure | None]] = {
    "light_curves": partial(data_figures.panels_of, "light_curves"),
    "spectra": data_figures.spectra,
    "phase_resolved": lambda result: phase_figure(series_of(result)),
    "counts": partial(data_figures.panels_of, "counts"),
    "own_data": partial(data_figures.panels_of, "own_data"),
    "corner": sampling_figures.corner,
    "trace": sampling_figures.trace,
    "rank": sampling_figures.rank,
}


def figure(result: StoredFit, name: str) -> Figure | None:
    """None if the fit has no data of that kind."""
    if name not in FIGURES:
        raise InputError(f"There is no figure {name!r}. {nearest(name, FIGURES)}")
    return _titled(FIGURES[name](result), result)


def _marks(result: StoredFit) -> list[str]:
    summary = result.record
    marks = ["SIMULATED data"] * summary.simulated + ["not converged"] * (not summary.converged)
    marks += ["poor fit"] * (summary.fit_quality.grade == "poor")
    marks += ["earlier likelihood"] * result.outdated
    marks += ["data read anew since the fit"] * result.reread
    return marks + ["model drawn from another library than the fit's"] * result.redrawn


def _titled(drawn: Figure | None, result: StoredFit) -> Figure | None:
    if drawn:
        title = " · ".join([style.plain(result.record.name[:60]), *_marks(result)])
        size = min(10, 115 * drawn.get_figwidth() / len(title))  # so that no mark is cut off
        drawn.suptitle(title, y=1 - 0.1 / drawn.get_figheight(), fontsize=size)
    return drawn


def _render(result: StoredFit, name: str, files: bool) -> str | None:
    if name == "phase_resolved":  # its table comes from the same fits
        write_phase_table(
            series := series_of(result), _marks(result), result.folder / f"{name}.ecsv"
        )
        drawn = _titled(phase_figure(series), result)
    else:
        drawn = figure(result, name)
    if drawn is None:
        return None
    picture = style.write_figure(drawn, result.folder / name if files else None)
    return base64.b64encode(picture).decode()


def write_report(result: StoredFit, executor: Executor, *, figure_files: bool = True) -> None:
    """Without `figure_files`, the figures are in report.html alone."""
    light = StoredFit(result.folder.resolve(), result.summary, result.problem)  # without its arrays
    images = executor.map(_render, light, [(name, figure_files) for name in FIGURES])
    tables.write_tables(result.quoted, result.folder)
    write_sketch(result)
    write_page(
        result.folder / "report.html",
        "report.html",
        summary=result.quoted,
        reread=result.reread,
        redrawn=result.redrawn,
        correction=correction(result.record),
        made_by=made_by(result.record),
        joint_priors=JOINT_PRIORS,
        rows=tables.scenario_rows(result.quoted),
        sections=tables.sections(result.quoted),
        about_systematics=systematics_sentence(result.record),
        priors=result.problem.priors,
        images=dict(zip(FIGURES, images, strict=True)),
    )
