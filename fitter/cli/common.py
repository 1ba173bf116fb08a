"""Options and output that commands share. Results go to stdout, and the rest to stderr."""

import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from fitter.base.notes import Level, Progress
from forward_model.base.errors import InputError

if TYPE_CHECKING:
    from fitter.posterior.problem import Problem

RunName = Annotated[
    str,
    Argument(
        metavar="RUN", help="A run file, a bundled run such as example or vela, or a 3PC name."
    ),
]
Out = Annotated[Path | None, Option(help="Folder to write to; by default one under results/.")]
Seed = Annotated[int | None, Option(help="The same seed gives the same result.")]
Quick = Annotated[bool, Option("--quick", help="A first look, marked as not converged.")]
Settings = Annotated[
    list[str] | None,
    Option("--set", metavar="KEY=VALUE", help="Change a run-file key or a parameter; repeatable."),
]
Overwrite = Annotated[bool, Option("--overwrite", help="Replace what the folder holds.")]
Workers = Annotated[int | None, Option(min=1, help="Processes; by default one a core.")]
Mpi = Annotated[bool, Option("--mpi", help="Share the work among MPI ranks.")]
Json = Annotated[bool, Option("--json", help="Print JSON.")]


def run_settings(assignments: list[str] | None, seed: int | None, quick: bool) -> dict[str, Any]:
    from fitter.run.runfile import parse_settings

    flags = {"seed": seed, "quick": quick or None}
    return parse_settings(assignments) | {k: v for k, v in flags.items() if v is not None}


def loaded(run: str, settings: dict[str, Any]) -> "Problem":
    from fitter.posterior.loading import load

    with progress_bar() as bar:
        return load(run, settings, progress=bar)


def pulsars_at_hand() -> list[str]:
    from fitter.run.pulsar_names import locate, pulsar_files

    known = pulsar_files("3PC")
    found = [name for name, file in known.items() if locate(file)]
    if len(found) < len(known):
        say("Note", [f"{len(found)} of {len(known)} are at hand; see `pulsarfit fetch --all`."])
    return found


def say(prefix: str, lines: Sequence[str]) -> None:
    for line in lines:
        print(f"{prefix}: {line}", file=sys.stderr)


def tell(notes: Sequence[str]) -> None:
    """Each by its level. Details are left to the report."""
    for level in (Level.NOTE, Level.WARNING):
        say(level.name.title(), [n for n in notes if getattr(n, "level", Level.NOTE) == level])


def print_table(header: Sequence[str], rows: Sequence[Sequence[str] | str]) -> None:
    """A row that is one text is a title, and spans the columns."""
    cells = [row for row in rows if not isinstance(row, str)]
    widths = [max(map(len, column)) for column in zip(header, *cells, strict=True)]
    for row in (header, *rows):
        print(row if isinstance(row, str) else "  ".join(map(str.ljust, row, widths)).rstrip())


@contextmanager
def progress_bar() -> Iterator[Progress]:
    """Bars with the time left on a terminal; in a log, a line every two minutes."""
    from rich import progress
    from rich.console import Console

    columns = (
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.MofNCompleteColumn(),
        progress.TimeRemainingColumn(elapsed_when_finished=True),
    )
    stages: dict[str, Any] = {}
    terminal, logged = sys.stderr.isatty(), time.monotonic()
    settings: dict[str, Any] = {"disable": not terminal, "speed_estimate_period": 3600}
    settings |= {"transient": True, "auto_refresh": False}  # a thread would forbid forking
    with progress.Progress(*columns, console=Console(stderr=True), **settings) as bars:

        def update(stage: str, done: int, total: int) -> None:
            nonlocal logged
            if stage not in stages:
                stages[stage] = bars.add_task(stage, completed=done, total=total)
            bars.update(stages[stage], completed=done, total=total, refresh=True)
            if not terminal and time.monotonic() - logged > 120:
                left, logged = bars.tasks[stages[stage]].time_remaining, time.monotonic()
                wait = f", about {left:.0f} s left" if left else ""
                print(f"{stage}: {done}/{total}{wait}", file=sys.stderr, flush=True)

        yield update


def check_plot(path: Path | None) -> None:
    if path and path.suffix.lower() not in (".png", ".pdf"):
        raise InputError(f"--plot {path}: end the name in .png or .pdf.")
