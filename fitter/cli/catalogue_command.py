"""The command that measures and fits every catalogue pulsar."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option

from fitter.cli import common
from fitter.cli.common import Mpi, Out, Quick, Seed, Settings, Workers
from forward_model.base.errors import InputError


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
    from fitter.config.runfile import Run
    from fitter.workflows.catalogue import run_catalogue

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
