"""report.html, with its figures and tables."""

import base64
from collections.abc import Callable, Collection
from pathlib import Path

from matplotlib.figure import Figure

from fitter.base import style
from fitter.base.executor import Executor
from fitter.base.files import nearest
from fitter.base.migrations import made_by
from fitter.geometry.grid import AnglePrior, GeometrySummary
from fitter.report import data_figures, sampling_figures, tables
from fitter.report.browser import write_page, write_sketch
from fitter.report.phase_figure import phase_figure, series_of, write_phase_table
from fitter.report.study_figures import angles_figure
from fitter.results.stored import StoredFit
from fitter.results.verdict import JOINT_PRIORS_IN_WORDS, systematics_sentence
from forward_model.base.errors import InputError

FIGURES: dict[str, Callable[[StoredFit], Figure | None]] = {
    "light_curves": data_figures.light_curves_figure,
    "spectra": data_figures.spectra,
    "phase_resolved": lambda result: phase_figure(series_of(result)),
    "counts": data_figures.counts,
    "own_data": data_figures.own_data,
    "corner": sampling_figures.corner_figure,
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
    marks += ["earlier likelihood"] * result.record.outdated
    marks += ["data read anew since the fit"] * result.reread
    return marks + ["model drawn from another library than the fit's"] * result.redrawn


def _titled(drawn: Figure | None, result: StoredFit) -> Figure | None:
    if drawn:
        title = " · ".join([style.plain(result.record.name[:60]), *_marks(result)])
        size = min(10, 115 * drawn.get_figwidth() / len(title))  # so that no mark is cut off
        drawn.suptitle(title, fontsize=size)
    return drawn


def _render(result: StoredFit, name: str, forms: Collection[str]) -> str | None:
    if name == "phase_resolved":  # its table comes from the same fits
        write_phase_table(
            series := series_of(result), _marks(result), result.folder / f"{name}.ecsv"
        )
        drawn = _titled(phase_figure(series), result)
    else:
        drawn = figure(result, name)
    if drawn is None:
        return None
    picture = style.write_figure(drawn, result.folder / name, forms)
    return base64.b64encode(picture).decode()


def write_report(result: StoredFit, executor: Executor, forms: Collection[str] = ("png",)) -> None:
    """The figures are in report.html, and each in a file of these `forms`."""
    light = StoredFit(result.folder.resolve(), result.summary, result.problem)  # without its arrays
    images = executor.map(_render, light, [(name, forms) for name in FIGURES])
    tables.write_tables(result.quoted, result.folder)
    write_sketch(result)
    write_page(
        result.folder / "report.html",
        "report.html",
        summary=result.quoted,
        reread=result.reread,
        redrawn=result.redrawn,
        correction=result.record.correction,
        made_by=made_by(result.record),
        joint_priors=JOINT_PRIORS_IN_WORDS,
        rows=tables.scenario_rows(result.quoted),
        sections=tables.sections(result.quoted),
        about_systematics=systematics_sentence(result.record),
        priors=result.problem.priors,
        images=dict(zip(FIGURES, images, strict=True)),
    )


def write_geometry_report(
    folder: Path, summary: GeometrySummary, priors: tuple[AnglePrior, AnglePrior]
) -> None:
    figure = angles_figure(summary, priors)
    title = style.plain(summary.name[:60]) + " · SIMULATED data" * summary.simulated
    figure.suptitle(title, fontsize=11)
    image = base64.b64encode(style.write_figure(figure, folder / "angles")).decode()
    write_page(folder / "report.html", "geometry.html", summary=summary, image=image)
