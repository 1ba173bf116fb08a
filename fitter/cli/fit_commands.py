"""Commands that fit."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Exit, Option

from fitter.base.notes import Level
from fitter.cli import common
from fitter.cli.common import Json, Mpi, Out, Overwrite, Quick, RunName, Seed, Settings, Workers
from forward_model.base.errors import InputError

if TYPE_CHECKING:
    from fitter.results.records import Compared


def _figure(value: float | None, form: str = ".3g") -> str:
    return "-" if value is None else format(value, form)


def fit(
    run: RunName,
    out: Out = None,
    seed: Seed = None,
    quick: Quick = False,
    resume: Annotated[bool, Option("--resume", help="Go on from the last checkpoint.")] = False,
    settings: Settings = None,
    overwrite: Overwrite = False,
    workers: Workers = None,
    mpi: Mpi = False,
) -> None:
    """Sample the posterior, and write posterior.nc, summary.json and report.html."""
    import fitter
    from fitter.report.tables import sections

    problem = common.loaded(run, common.run_settings(settings, seed, quick))
    common.say("Note", problem.notes.at(Level.NOTE))
    with common.progress_bar() as bar:
        result = fitter.fit(
            problem, out, resume=resume, overwrite=overwrite, workers=workers, mpi=mpi, progress=bar
        )
    summary = result.record
    print(*summary.verdict)
    rows: list[list[str] | str] = []
    for title, part in sections(summary):
        rows.append(title + ":" if part else title + ".")
        rows += [
            [f"  {r.name}", r.median, f"+{r.plus} -{r.minus}", f"{r.low95} to {r.high95}"]
            + [r.best, r.truth, r.limit]
            for r in part
        ]
    header = ["parameter", "median", "68%", "95%", "best fit", "truth" * bool(summary.truth), ""]
    common.print_table(header, rows)
    print(f"Report: {result.folder / 'report.html'}", flush=True)
    common.say("Warning", summary.warnings)


def optimize(
    run: RunName,
    out: Out = None,
    seed: Seed = None,
    quick: Quick = False,
    settings: Settings = None,
    profile: Annotated[str, Option(metavar="A[,B]", help="Map these, as in alpha,zeta.")] = "",
    grid: Annotated[int, Option(help="Points along each axis of the map.")] = 15,
    overwrite: Overwrite = False,
    as_json: Json = False,
    workers: Workers = None,
    mpi: Mpi = False,
) -> None:
    """Find the best fit and the other optima, without sampling."""
    from fitter.base.files import as_json as plain
    from fitter.results.verdict import quality_sentence
    from fitter.workflows.folders import claimed, default_folder
    from fitter.workflows.optimization import optimized
    from forward_model.base.storage import write_json

    problem = common.loaded(run, common.run_settings(settings, seed, quick))
    common.tell(problem.notes)
    folder = out or default_folder(problem.run.name)
    names = [name.strip() for name in profile.split(",") if name.strip()]
    with claimed(folder), common.progress_bar() as bar:
        if (folder / "optimum.json").exists() and not overwrite:
            raise InputError(
                f"{folder}: already holds an optimum. Add --overwrite, or change --out."
            )
        found = optimized(problem, names, grid, workers, mpi, bar)
        write_json(folder / "optimum.json", plain(found))
        if found.profile:
            from fitter.base import style
            from fitter.report import study_figures

            logarithmic = [n for n in names if problem.priors[n].prior == "log-uniform"]
            style.write_figure(
                study_figures.profile(found, found.profile, logarithmic), folder / "profile"
            )
    common.tell(found.notes[len(problem.notes) :])
    if as_json:
        print(json.dumps(plain(found)))
        return
    print("SIMULATED data. " * found.simulated + quality_sentence(found.fit_quality), end="\n\n")
    others = found.optima[1:6]
    rows = [
        [name, _figure(value, ".4g"), _figure(found.errors[name], ".2g")]
        + [_figure(other.parameters[name]) for other in others]
        for name, value in found.best_fit.items()
    ]
    rows.append(["ln P below best", "0", "", *(_figure(o.below_best, ".1f") for o in others)])
    common.print_table(["parameter", "best fit", "error", *["other optimum"] * len(others)], rows)
    print(
        f"\nErrors are half the posterior's 68% interval, roughly. See {folder / 'optimum.json'}."
    )


def compare(
    folders: Annotated[list[Path], Argument(help="Folders of finished fits to the same data.")],
    out: Annotated[Path | None, Option(help="Also write the table to this ECSV file.")] = None,
    latex: Annotated[Path | None, Option(help="Write their parameters to this LaTeX file.")] = None,
    plot: Annotated[Path | None, Option(help="Draw their fits in this PNG or PDF file.")] = None,
    whole_prior: Annotated[
        bool, Option("--whole-prior", help="Take ln Z from nested sampling of all the prior.")
    ] = False,
    as_json: Json = False,
    workers: Workers = None,
    mpi: Mpi = False,
) -> None:
    """Rank scenarios by Bayesian evidence and by predictive score."""
    from fitter.base.files import as_json as plain
    from fitter.report.tables import write_comparison, write_ecsv
    from fitter.workflows.comparison import ranked
    from fitter.workflows.result import open_result

    common.check_plot(plot)
    with common.progress_bar() as bar:
        rows = ranked(folders, whole_prior, workers, mpi, bar)
    key = "delta_elpd_by_dataset"
    results = [open_result(row.folder) for row in rows if latex or plot]
    if latex:
        write_comparison(latex, [result.quoted for result in results], rows)
    if plot:
        from fitter.base import style
        from fitter.report import data_figures, page

        if not (drawn := page.titled(data_figures.compared(results), *results)):
            raise InputError("--plot draws light curves and flux points, which these fits lack.")
        style.save(drawn, plot)
    if out:
        flat = [r | {f"delta_elpd_{k}": v for k, v in r[key].items()} for r in map(plain, rows)]
        write_ecsv(out, [{k: v for k, v in row.items() if k != key} for row in flat], {})
    if as_json:
        print(json.dumps([plain(row) for row in rows]))
        return
    print("SIMULATED data.\n" * rows[0].simulated, end="")
    distinct = len({row.name for row in rows}) == len(rows)
    names = {row.folder: row.name if distinct else row.folder for row in rows}
    common.print_table(
        ["fit", "free", "ln Z", "vs best", "elpd vs best", "mostly from", "misplaced", "dex", ""],
        [_compared(row, names[row.folder]) for row in rows],
    )
    print("\nelpd is the leave-one-out score over phases and flux points; higher is better.")
    if doubtful := [
        f"{names[r.folder]} ({r.unreliable_parts})" for r in rows if r.unreliable_parts
    ]:
        common.say(
            "Warning", [f"elpd is rough, with parts of too high a Pareto k: {', '.join(doubtful)}."]
        )


def _compared(row: "Compared", name: str) -> list[str]:
    return [
        name,
        str(row.parameters),
        f"{row.log_evidence:.2f} +- {row.log_evidence_error:.2f}",
        f"{row.delta_log_evidence:.1f}",
        f"{row.delta_elpd:.1f} +- {row.delta_elpd_error:.1f}",
        row.driver and f"{row.driver} ({row.delta_elpd_by_dataset[row.driver]:.1f})",
        _figure(row.misplaced_fraction, ".2f"),
        _figure(row.sed_rms_dex, ".2f"),
        "" if row.converged else "NOT CONVERGED",
    ]


def report(folder: Annotated[Path, Argument(help="The folder of a finished fit.")]) -> None:
    """Write a fit's report, figures and tables again, with the figures as PDF too."""
    import fitter
    from fitter.base.executor import Executor
    from fitter.report.page import write_report
    from fitter.workflows.folders import claimed

    result = fitter.open_result(folder)
    with claimed(folder), Executor(1) as executor:
        write_report(result, executor, ["png", "pdf"])
    print(folder / "report.html")


def geometry(
    run: RunName,
    out: Out = None,
    seed: Seed = None,
    settings: Settings = None,
    overwrite: Overwrite = False,
) -> None:
    """Measure the pulsar's own alpha and zeta, and its beaming factor, without a fit."""
    from fitter.workflows.geometry import folder_for, geometry_summary

    problem = common.loaded(run, common.run_settings(settings, seed, quick=False))
    folder = folder_for(problem, out)
    summary = geometry_summary(problem, folder, overwrite)
    common.tell(summary.notes)
    if summary.simulated:
        print("SIMULATED data.\n")
    span = "{:.1f} to {:.1f}".format
    common.print_table(
        ["angle", "median", "68%", "95%", "truth" * bool(summary.truth)],
        [
            [name, f"{angle.median:.1f}", span(*angle.ci68), span(*angle.ci95)]
            + [f"{summary.truth[name]:g}" if name in summary.truth else ""]
            for name, angle in summary.parameters.items()
        ],
    )
    if beaming := summary.beaming_factor:
        print(
            "\nBeaming factor: {:.2f} (95%: {:.2f} to {:.2f})".format(beaming.median, *beaming.ci95)
        )
    print(f"\nReport: {folder / 'report.html'}", flush=True)
    common.say("Warning", summary.warnings)


def catalogue(
    pulsars: Annotated[list[str] | None, Argument(help="3PC names; by default all.")] = None,
    scenarios: Annotated[
        list[str] | None,
        Option("--scenario", help="One to fit; repeatable. By default current-sheet."),
    ] = None,
    out: Out = None,
    seed: Seed = None,
    quick: Quick = False,
    settings: Settings = None,
    workers: Workers = None,
    mpi: Mpi = False,
) -> None:
    """Tabulate the angles and fits of all 3PC pulsars. Run it again to resume.

    Exit status 1 means that some failed.
    """
    from fitter.base.executor import Executor
    from fitter.run.options import Run
    from fitter.workflows.batch import run_catalogue

    names, scenarios = pulsars or common.pulsars_at_hand(), scenarios or [Run().scenario]
    if not names:
        raise InputError("No pulsar is at hand. Run `pulsarfit fetch --all`, or set GAMMAPY_DATA.")
    changes, folder = common.run_settings(settings, seed, quick), out or Path("results/catalogue")
    with common.progress_bar() as bar, Executor(workers, mpi=mpi) as executor:
        rows = run_catalogue(names, scenarios, folder, changes, executor, bar)
    lines = []
    for name in dict.fromkeys(scenarios):
        fits = [row.fits[name] for row in rows if name in row.fits]
        counts = len(fits), sum(fit.summary.converged for fit in fits)
        best = sum(row.ranking[:1] == [name] for row in rows)
        minutes = sum(fit.cpu_seconds for fit in fits) / 60
        lines.append([name, *map(str, (*counts, best)), f"{minutes:.1f}"])
    common.print_table(["scenario", "fitted", "converged", "best for", "CPU minutes"], lines)
    print(f"\nTable: {folder / 'catalogue.ecsv'}\nOverview: {folder / 'index.html'}")
    if failed := [f"{r.pulsar}, {step}: {why}" for r in rows for step, why in r.errors.items()]:
        common.say("Failed", failed)
        raise Exit(1)


def batch(
    runs: Annotated[list[str] | None, Argument(help="3PC names or run files.")] = None,
    listing: Annotated[
        Path | None, Option("--list", help="A file with one of them a line.")
    ] = None,
    everything: Annotated[bool, Option("--all", help="Every 3PC pulsar that is at hand.")] = False,
    out: Out = None,
    seed: Seed = None,
    quick: Quick = False,
    settings: Settings = None,
    workers: Workers = None,
    mpi: Mpi = False,
) -> None:
    """Fit many pulsars. Run it again to resume. Exit status 1 means that some failed."""
    from fitter.base.executor import Executor
    from fitter.base.files import read_text
    from fitter.run.runfile import read_run
    from fitter.workflows.batch import run_batch

    lines = (
        [line.split("#")[0].strip() for line in read_text(listing).split("\n")] if listing else []
    )
    names = [*(runs or []), *filter(None, lines)]
    if everything:
        names += common.pulsars_at_hand()
    if not names:
        raise InputError("Name some pulsars, or give --list or --all.")
    changes, folder = common.run_settings(settings, seed, quick), out or Path("results/batch")
    read_run("J0835-4510", changes)  # a misspelt key should fail once, and now
    with common.progress_bar() as bar, Executor(workers, mpi=mpi) as executor:
        rows = run_batch(names, folder, changes, executor, bar)
    common.print_table(["pulsar", "flags"], [[r.pulsar, " ".join(r.flags) or "ok"] for r in rows])
    print(f"\nTable: {folder / 'batch.ecsv'}\nOverview: {folder / 'index.html'}")
    if failures := [f"{row.pulsar}: {row.error}" for row in rows if row.error]:
        common.say("Failed", failures)
        raise Exit(1)


def calibrate(
    pulsars: Annotated[int, Option(min=1, help="How many to simulate and fit.")] = 100,
    out: Out = None,
    seed: Seed = None,
    settings: Settings = None,
    workers: Workers = None,
    mpi: Mpi = False,
) -> None:
    """Check the intervals' coverage on pulsars drawn from the prior. Run it again to resume."""
    from fitter.base import style
    from fitter.base.executor import Executor
    from fitter.report import study_figures
    from fitter.run.runfile import read_run
    from fitter.workflows import calibration
    from fitter.workflows.folders import claimed
    from forward_model.base.folders import bundled

    run = read_run(bundled("data") / "calibration.toml", common.run_settings(settings, seed, False))
    folder = out or Path("results/calibration")
    with claimed(folder), common.progress_bar() as bar, Executor(workers, mpi=mpi) as executor:
        found = calibration.calibrate(
            run, pulsars, folder, executor, lambda *at: bar("Pulsars", *at)
        )
    groups = calibration.groups(list(found.trials.values()))
    style.save(study_figures.coverage(groups), folder / "calibration.png")
    for group, trials in groups.items():
        converged, table = sum(t.converged for t in trials), found.coverage[group]
        print(f"\nSIMULATED pulsars, {group}: {len(trials)}, of which {converged} converged.")
        rows = [[n, *(f"{t.covered[n]:.2f}" for t in table.values())] for n in trials[0].ranks]
        ranges = ["{:.2f}-{:.2f}".format(*t.binomial_range) for t in table.values()]
        joint = ["{:.2f}-{:.2f}".format(*t.joint_range or t.binomial_range) for t in table.values()]
        rows += [["binomial range", *ranges], ["for all at once", *joint]]
        common.print_table(["parameter", *table], rows)
