"""Commands that take a finished fit to other programs and to proposals."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from fitter.cli import common
from forward_model.base.errors import InputError

Folder = Annotated[Path, Argument(help="The folder of a finished fit.")]
Phase = Annotated[str, Option(help="P1, bridge, P2, or a window as in 0.5,0.6 or 0.1,0.2,0.5,0.6.")]
File = Annotated[Path | None, Option(help="In place of the file that the response names.")]
_HEADINGS = "best fit", "median", "68%", "95% wide (with model error)"
_NOTHING = 1e-40


def spectrum(
    folder: Folder,
    phase: Phase = "0,1",
    flux_convention: Annotated[
        str, Option(help="phase-averaged: over the whole observing time. Or in-window.")
    ] = "phase-averaged",
    out: Annotated[Path | None, Option(help="By default FOLDER/spectrum.")] = None,
) -> None:
    """Export a fit's spectrum in a phase window: a table, and a model for gammapy."""
    import numpy as np

    import fitter
    from fitter.export.spectrum import export_spectrum
    from forward_model.base.pulsar import ERG_PER_GEV

    result = fitter.open_result(folder)
    table = export_spectrum(result, phase, flux_convention, out or folder / "spectrum")
    _print_title(table.meta, f"{flux_convention} E2 dN/dE in erg/cm2/s")
    rows = []
    for row in table[100:451:50]:
        factor = row["energy"] ** 2 * ERG_PER_GEV
        values = {name.removeprefix("dnde_"): row[name] * factor for name in table.colnames}
        mark = "extrapolated" * bool(row["extrapolated"])
        rows.append([f"{np.round(row['energy'], 3):.3g}", *_cells(values, ".2e"), mark])
    common.print_table(["GeV", *_HEADINGS, ""], rows)
    _print_files(table.meta)


def forecast(
    folder: Folder,
    response: Annotated[
        Path, Argument(help="A PHA file, an RMF, a spectrum data set of gammapy, or DL3 IRFs.")
    ],
    phase: Phase = "0,1",
    hours: Annotated[float | None, Option(help="Livetime; by default the file's own.")] = None,
    energy_range: Annotated[
        str | None, Option(metavar="LOW,HIGH", help="Reconstructed energies to count, in GeV.")
    ] = None,
    off_width: Annotated[
        float | None, Option(help="Turns that measure the background.  [default: 0.3]")
    ] = None,
    offset: Annotated[
        float | None, Option(help="For IRFs: degrees off axis.  [default: 0.5]")
    ] = None,
    radius: Annotated[
        float | None, Option(help="For full-enclosure IRFs: the cut in degrees.  [default: 0.2]")
    ] = None,
    table: Annotated[
        str | None, Option(help="For IRFs: the table to take, where there are several of a kind.")
    ] = None,
    nebula: Annotated[
        str | None,
        Option(
            metavar="FLUX,INDEX[,BETA]",
            help="A steady source in the background: a log-parabola, in 1/cm2/s/TeV at 1 TeV.",
        ),
    ] = None,
    arf: File = None,
    rmf: File = None,
    bkg: File = None,
    response_phase: Annotated[
        str | None, Option(help="The on window of a response that comes from a phase analysis.")
    ] = None,
    response_convention: Annotated[
        str | None, Option(help="Of that response's exposure: phase-averaged or in-window.")
    ] = None,
    out: Annotated[Path | None, Option(help="By default FOLDER/forecast.")] = None,
) -> None:
    """Forecast a fit's pulsed counts in a Cherenkov telescope's response."""
    import fitter
    from fitter.export.forecast import export_forecast

    band, cut = _pairs("--energy-range", energy_range), _pairs("--response-phase", response_phase)
    options = {
        "hours": hours,
        "energy_range": band and sum(band, ()),
        "off_width": off_width,
        "offset": offset,
        "radius": radius,
        "nebula": nebula and nebula.split(","),
        "table": table,
        "arf": arf,
        "rmf": rmf,
        "bkg": bkg,
        "response_phase": cut,
        "response_convention": response_convention,
    }
    result = fitter.open_result(folder)
    meta = export_forecast(result, response, phase, options, out or folder / "forecast").meta
    time = f"{meta['hours']:.4g} h" if meta["hours"] else "the file's own time"
    _print_title(meta, "{} at {:.4g} to {:.4g} GeV".format(time, *meta["energy_range_gev"]))
    rows = [["pulsed counts", *_cells(meta["counts"], ".4g")]]
    if meta["significance"]:
        rows.append(["significance", *_cells(meta["significance"], ".3g")])
    if meta["hours_to_5_sigma"]:
        rows.append(["hours to 5 sigma", *_cells(meta["hours_to_5_sigma"], ".3g")])
    common.print_table(["", *_HEADINGS], rows)
    if meta["background"]:
        print(f"\nBackground in the window: {meta['background']:.4g} counts.")
    _print_files(meta)


def _cells(values: dict[str, float], form: str) -> list[str]:
    text = {k: "0" if value < _NOTHING else format(value, form) for k, value in values.items()}
    wide = f"{text['wide_low95']} to {text['wide_high95']}".replace("nan to nan", "-")
    return [text["best_fit"], text["median"], f"{text['low68']} to {text['high68']}", wide]


def _pairs(flag: str, text: str | None) -> list[tuple[float, float]] | None:
    if text is None:
        return None
    try:
        numbers = [float(word) for word in text.split(",")]
        return list(zip(numbers[::2], numbers[1::2], strict=True))
    except ValueError as error:
        raise InputError(f"{flag} {text}: give a start and an end, with a comma.") from error


def _print_title(meta: dict[str, Any], what: str) -> None:
    print(f"{meta['name']}, {meta['window']}: {what}")
    print(f"[{'; '.join(meta['marks'])}]\n" * bool(meta["marks"]))


def _print_files(meta: dict[str, Any]) -> None:
    print("\nWritten:", *meta["files"], sep="\n  ", flush=True)
    common.say("Note", [*meta["cautions"], *meta.get("notes", [])])
