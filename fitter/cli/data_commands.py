"""Commands that get, make and show data."""

import json
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from fitter.base.notes import Notes
from fitter.cli import common
from fitter.cli.common import Json, Out, Overwrite, Settings
from forward_model.base.errors import InputError


def init(
    path: Annotated[
        Path | None, Argument(help="By default run.toml, or the template's name.")
    ] = None,
    hess: Annotated[
        bool, Option("--hess", help="The template for Vela's H.E.S.S. II fit.")
    ] = False,
    phase_resolved: Annotated[
        bool, Option("--phase-resolved", help="The template for cutoff power laws by phase.")
    ] = False,
) -> None:
    """Write a commented run file, a table of cutoffs by phase, or the H.E.S.S. II template."""
    from forward_model.base.folders import bundled

    if hess and phase_resolved:
        raise InputError("Choose --hess or --phase-resolved, not both.")
    name = "hess.toml" if hess else "phase_resolved.csv" if phase_resolved else "run.toml"
    path = path or Path(name)
    try:
        with path.open("xb") as stream:
            stream.write((bundled("data") / "templates" / name).read_bytes())
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Choose another name.") from error
    print(path)


def inspect(
    files: Annotated[list[Path], Argument(help="Data files, or run files whose data to show.")],
    as_json: Json = False,
    plot: Annotated[Path | None, Option(help="Draw them in this PNG or PDF file.")] = None,
    settings: Annotated[
        list[str] | None,
        Option("--set", metavar="KEY=VALUE", help="A data option, such as units.e_ref=GeV."),
    ] = None,
) -> None:
    """Show what is read from data files."""
    from fitter.run.runfile import parse_settings
    from fitter.workflows.inspection import data_in, describe, lines_about

    common.check_plot(plot)
    drawn, errors = [], []
    for path in files:
        try:
            with common.progress_bar() as bar:
                found = data_in(path, parse_settings(settings), notes := Notes(), bar)
        except InputError as error:  # the other files are still shown
            errors.append(str(error))
            continue
        drawn += [(path.name, data) for data in found]
        if as_json:
            datasets = list(map(describe, found))
            print(json.dumps({"file": str(path), "datasets": datasets, "notes": notes}))
        else:
            lines = [line for data in found for line in lines_about(data, len(found) < 20)]
            if used := ", ".join(dict.fromkeys(name for data in found for name in data.used)):
                lines.append(f"used: {used}")
            print(path, *lines, *(f"note: {note}" for note in notes), sep="\n  ")
    if plot and drawn:
        from fitter.base import style
        from fitter.report import study_figures

        style.save(study_figures.data_figure(drawn), plot)
        if len(drawn) > study_figures.MOST_PANELS:
            common.say(
                "Note", [f"The plot shows the first {study_figures.MOST_PANELS} of {len(drawn)}."]
            )
    if errors:
        raise InputError("\nError: ".join(errors))


def fetch(
    pulsars: Annotated[
        list[str] | None, Argument(help="Names such as J0633+1746, or vela.")
    ] = None,
    catalog: Annotated[str, Option(help="3PC or 2PC.")] = "3PC",
    everything: Annotated[bool, Option("--all", help="The whole catalogue.")] = False,
) -> None:
    """Download catalogue files that are not at hand. No other command uses the network."""
    from fitter.run import pulsar_names

    known = pulsar_names.pulsar_files(catalog.upper()) if catalog.upper() in ("2PC", "3PC") else {}
    if not (known and (pulsars or everything)):
        raise InputError("Name some pulsars or give --all; --catalog is 3PC or 2PC.")
    names = known if everything else pulsars or []
    for path in dict.fromkeys(
        p for name in names for p in pulsar_names.fetch(name, catalog.upper())
    ):
        print(path)


def simulate(
    out: Out = None,
    scenario: Annotated[str, Option(help="The acceleration scenario.")] = "two-step",
    seed: Annotated[int, Option(min=0, help="The same seed gives the same data.")] = 0,
    settings: Settings = None,
    overwrite: Overwrite = False,
) -> None:
    """Simulate LAT and H.E.S.S. II data of a Vela-like pulsar, with a run file to fit them."""
    from fitter.run.runfile import parse_numbers
    from fitter.workflows import simulation
    from forward_model.observables.model import Model

    folder, model = out or Path("results/simulated-data"), Model(scenario=scenario)
    if not overwrite and folder.is_dir() and any(folder.iterdir()):
        raise InputError(f"{folder}: is not empty. Add --overwrite, or choose another --out.")
    usual = simulation.TRUTH | {"r_acc": simulation.TRUTH["r_acc_high"]}
    usual |= simulation.SHEET_TRUTH if "particle_index" in model.defaults else {}
    truth = {name: usual[name] for name in model.defaults if name in usual}
    truth |= simulation.NUISANCE_TRUTH | parse_numbers(settings)
    print(
        "SIMULATED data. Fit them with: pulsarfit fit "
        f"{simulation.simulate(model, truth, seed, folder)}"
    )
