"""Commands on the forward model alone."""

import json
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from fitter.base.notes import Notes
from fitter.cli import common
from fitter.cli.common import Json, Mpi, Out, Settings
from forward_model.base.errors import InputError


def model(
    alpha: Annotated[float, Option(help="Magnetic inclination, degrees.")] = 75,
    zeta: Annotated[float, Option(help="Observer's angle, degrees.")] = 65,
    r_acc_low: Annotated[float | None, Option(help="1/cm, within R_LC.  [default: 0.04]")] = None,
    r_acc_high: Annotated[float | None, Option(help="1/cm, beyond R_LC.  [default: 0.25]")] = None,
    r_acc: Annotated[float | None, Option(help="1/cm; chooses the constant scenario.")] = None,
    norm: Annotated[float, Option(help="Injection, in Goldreich-Julian units.")] = 1,
    phase_shift: Annotated[float, Option(help="Turns, added to the model's phase.")] = 0,
    scenario: Annotated[str | None, Option(help="By default two-step.")] = None,
    pulsar: Annotated[str | None, Option(help="A 3PC name; by default the paper's Vela.")] = None,
    period: Annotated[float | None, Option(help="s")] = None,
    distance: Annotated[float | None, Option(help="kpc")] = None,
    b_polar: Annotated[float | None, Option(help="G")] = None,
    settings: Settings = None,
    as_json: Json = False,
) -> None:
    """Predict light curves and a spectrum."""
    import numpy as np

    from fitter.posterior.loading import build_model
    from fitter.run.options import PulsarOptions, Run
    from fitter.run.runfile import parse_numbers
    from forward_model import pulse
    from forward_model.base.pulsar import ERG_PER_GEV, VELA

    changes = {"period": period, "distance": distance, "b_polar": b_polar}
    star = PulsarOptions(name=pulsar) if pulsar else PulsarOptions(**asdict(VELA))
    star = star.model_copy(
        update={key: value for key, value in changes.items() if value is not None}
    )
    scenario, notes = scenario or ("two-step" if r_acc is None else "constant"), Notes()
    chosen = build_model(Run(pulsar=star, scenario=scenario), notes)
    common.tell(notes)
    rates = {"r_acc_low": r_acc_low, "r_acc_high": r_acc_high, "r_acc": r_acc}
    paper = {"r_acc_low": 0.04, "r_acc_high": 0.25, "r_acc": 0.25}
    parameters = {"alpha": alpha, "zeta": zeta, "norm": norm, "phase_shift": phase_shift}
    parameters |= {name: value for name, value in paper.items() if name in chosen.defaults}
    parameters |= {k: v for k, v in rates.items() if v is not None} | parse_numbers(settings)
    prediction, edges = chosen.predict(**parameters), np.linspace(0, 1, 101)
    if as_json:
        energy = np.geomspace(0.1, 100, 61)
        arrays = {
            "phase_edges": edges,
            "energy_gev": energy,
            "dnde": prediction.dnde(energy, edges),
        }
        print(json.dumps({k: v.tolist() for k, v in arrays.items()} | {"parameters": parameters}))
        return
    print(", ".join(f"{name} = {value:g}" for name, value in parameters.items()), end="\n\n")
    windows, rows = pulse.find_windows(prediction.light_curve((0.1, 100), edges)), []
    for low, high in ((0.1, 0.3), (0.3, 1), (1, 3), (3, 10), (10, 100)):
        curve = prediction.light_curve((low, high), edges)
        shape, sed = (
            pulse.measure(curve, windows),
            prediction.spectrum(low)[0] * low**2 * ERG_PER_GEV,
        )
        rows.append([f"{low:g}-{high:g}", f"{curve.mean():.3g}", f"{sed:.3g}"])
        rows[-1] += [
            f"{shape[key]:.3f}" if curve.any() else "-" for key in ("P1_phase", "P2_phase", "P1/P2")
        ]
    common.print_table(["GeV", "photons/cm2/s", "erg/cm2/s at low edge", "P1", "P2", "P1/P2"], rows)


def analyze(
    fit: Annotated[
        Path | None, Argument(help="A fit's folder; by default the paper's Vela.")
    ] = None,
    out: Out = None,
    scenario: Annotated[str, Option(help="Without a fit: the scenario.")] = "two-step",
    settings: Settings = None,
    box: Annotated[
        str | None,
        Option(metavar="P,P,Z,Z", help="Reverse-map these phases and zetas, not the peaks."),
    ] = None,
    beyond: Annotated[float, Option(help="Reverse-map only outside this radius, in R_LC.")] = 0,
) -> None:
    """Sky maps, pulse shape against energy, reverse maps and trajectories."""
    from fitter.paper.case import Case
    from fitter.paper.figures import write_analysis
    from fitter.run.runfile import parse_numbers
    from fitter.workflows.result import open_result

    try:
        start, stop, low, high = map(float, box.split(",")) if box else (0, 0, 0, 0)
    except ValueError as error:
        raise InputError(f"--box {box}: give four numbers, as in 0.5,0.6,60,70.") from error
    notes = Notes()
    case = Case.of_result(open_result(fit)) if fit else Case.of_paper(scenario, notes)
    common.tell(notes)
    folder = out or (fit / "analysis" if fit else Path("results/analysis"))
    boxes = {"box": ((start, stop), (low, high))} if box else None
    write_analysis(case.changed(None, **parse_numbers(settings)), folder, boxes, beyond)
    print(folder)


def reproduce(
    out: Out = None,
    other_library: Annotated[
        str, Option(help="A library at another resolution, to show what is unresolved.")
    ] = "check",
) -> None:
    """Make a counterpart of each kind of figure in Barnard et al. (2022), and test its claims."""
    from fitter.paper.reproduction import write_reproduction

    folder, notes = out or Path("results/reproduction"), Notes()
    with common.progress_bar() as bar:
        table = write_reproduction(folder, other_library, notes, lambda *at: bar("Figures", *at))
    common.tell(notes)
    print(table, f"Figures: {folder}", sep="\n")


def solve(
    alpha: Annotated[
        list[float] | None, Argument(help="Inclinations in degrees; by default 5, 10, ... 90.")
    ] = None,
    dx: Annotated[float, Option(help="Cell size at the light cylinder, in R_LC.")] = 0.025,
    out: Annotated[Path, Option(help="The library to build.")] = Path("results/library"),
    fields: Annotated[
        Path | None, Option(help="Where fields are kept; by default OUT/fields.")
    ] = None,
    workers: Annotated[int, Option(min=1, help="Inclinations at once, each on one core.")] = 1,
    mpi: Mpi = False,
) -> None:
    """Solve force-free fields and trace their trajectories. Run it again to resume."""
    from fitter.base.executor import Executor
    from fitter.workflows.folders import claimed
    from forward_model.trajectories.build import build_bundle

    angles = list(dict.fromkeys(alpha or map(float, range(5, 91, 5))))
    with claimed(out), common.progress_bar() as bar, Executor(workers, mpi=mpi) as executor:
        tasks = [(a, dx, out.resolve(), (fields or out / "fields").resolve()) for a in angles]
        steps = None if mpi or workers > 1 else bar
        found = executor.map(build_bundle, steps, tasks, lambda *at: bar("Inclinations", *at))
    common.print_table(
        ["alpha", "Poynting flux at R_LC", "at 2 R_LC", "over 1 + sin^2 alpha"],
        [
            [f"{a:g}", *(f"{value:.3f}" for value in row)]
            for a, row in zip(angles, found, strict=True)
        ],
    )
