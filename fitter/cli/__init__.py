"""The command line. Commands import what they need only when they run, so --help is quick."""

import codecs
import gc
import os
import signal
import sys
import unicodedata
import warnings
from itertools import chain
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

from fitter.cli import data_commands, export_commands, fit_commands, model_commands
from forward_model.base.errors import InputError

_GROUPS: dict[str, list[Any]] = {
    "To begin": [data_commands.fetch, fit_commands.fit, fit_commands.compare, data_commands.init],
    "Data": [data_commands.inspect, data_commands.simulate],
    "From a finished fit": [
        fit_commands.report,
        export_commands.spectrum,
        export_commands.forecast,
        model_commands.analyze,
    ],
    "Other ways to fit": [
        fit_commands.geometry,
        fit_commands.optimize,
        fit_commands.batch,
        fit_commands.catalogue,
    ],
    "The model and its checks": [
        model_commands.model,
        model_commands.reproduce,
        fit_commands.calibrate,
        model_commands.solve,
    ],
}


class _Grouped(TyperGroup):
    def format_commands(self, ctx: Any, formatter: Any) -> None:
        for title, commands in _GROUPS.items():
            with formatter.section(title):
                formatter.write_dl(
                    [(f"{x.__name__:9}", x.__doc__.split("\n")[0]) for x in commands]
                )


app = typer.Typer(
    cls=_Grouped,
    help="Fit curvature radiation from a force-free magnetosphere to gamma-ray pulsars.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for _command in chain(*_GROUPS.values()):
    app.command()(_command)


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print("pulsarfit", version("pulsarfit"))
        raise typer.Exit


@app.callback()
def _options(
    _: Annotated[
        bool,
        typer.Option(
            "--version", callback=_print_version, is_eager=True, help="Print the version."
        ),
    ] = False,
) -> None:
    pass


def _stop(number: int, _: object) -> None:
    print(
        "\nStopped. A fit goes on with --resume; a batch or solve, by its command.", file=sys.stderr
    )
    sys.exit(128 + number)


def _unraisable(event: Any) -> None:
    """A stop during a finaliser or a compiler's callback is lost there, so it is made again."""
    if isinstance(stop := event.exc_value, SystemExit) and isinstance(stop.code, int):
        signal.signal(signal.SIGALRM, lambda *_: sys.exit(stop.code))
        signal.setitimer(signal.ITIMER_REAL, 0.02)
    else:
        sys.__unraisablehook__(event)


def _spelt_plainly(error: UnicodeError) -> tuple[str, int]:
    """For a terminal that lacks a character."""
    assert isinstance(error, UnicodeEncodeError)
    text = unicodedata.normalize("NFKC", error.object[error.start : error.end])
    return text.translate({0x2013: "-", 0x2212: "-"}).encode(
        "ascii", "backslashreplace"
    ).decode(), error.end


def main() -> None:
    """Exit status 2 is bad input, and 1 a failure of the system, such as a full disk."""
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, _stop)
    os.environ.pop("MPLBACKEND", None)  # figures go to files, and a notebook's may not be installed
    codecs.register_error("plainly", _spelt_plainly)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="plainly")
    warnings.formatwarning = lambda message, *_, **__: f"Warning: {message}\n"
    try:
        app(prog_name="pulsarfit")
    except InputError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2)
    except OSError as error:
        print(f"Error: {error}. Mend that, then go on with --resume.", file=sys.stderr)
        sys.exit(1)


def command() -> None:
    """`main`, as a process of its own, which need not sweep its libraries' objects for garbage."""
    gc.set_threshold(100_000)
    sys.unraisablehook = _unraisable
    try:
        main()
    finally:
        gc.freeze()
