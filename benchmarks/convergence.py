"""The numerical errors of docs/model.md.

    python benchmarks/convergence.py libraries          the shipped ones; a minute
    python benchmarks/convergence.py fields FOLDER      solves afresh; half an hour of one core

FOLDER keeps the traced fields, so a second run only prints.
"""

import shutil
import sys
import tempfile
from collections.abc import Iterable, Iterator
from functools import cache
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from fitter.base.style import save
from fitter.likelihood.profiles import misplaced_fraction
from forward_model import Model, pulse
from forward_model.analysis import particle_power
from forward_model.emission.radiation import band_response
from forward_model.field.solver import Relaxation
from forward_model.field.steady import SteadyField
from forward_model.trajectories.bundle import Bundle

BANDS = [(0.1, 0.3), (0.3, 1), (1, 3), (3, 10), (10, 100)]
RESPONSE, EDGES = np.array([band_response(band) for band in BANDS]), np.linspace(0, 1, 101)
ZETAS, INNER_RATES = range(50, 81, 5), {"constant": 0.25, "two-step": 0.04}
RATES = {"constant": {"r_acc": 0.25}, "two-step": {"r_acc_low": 0.2, "r_acc_high": 0.5}}
RATES["current-sheet"] = {"r_acc": 1.0}
MEASURES = ["misplaced to 10 GeV", "above", "flux to 10 GeV"]
PAPER_ALPHA, PAPER_ZETA = 75.0, ZETAS.index(65)
DEFAULT, CHECK, COARSE = 0.025, 0.0355, 0.052
WINDOW_ALPHAS = 30.0, 45.0, 60.0, PAPER_ALPHA, 85.0


@cache
def curves(
    library: str | Path, alpha: float, zetas: range = ZETAS, thinning: int = 1, **gap: float
) -> np.ndarray:
    """[scenario, zeta, band, phase], for the paper's two scenarios."""
    model = Model(library=library, thinning=thinning)
    cases = [
        {"alpha": alpha, "zeta": zeta, "r_acc_low": rate, "r_acc_high": 0.25, **gap}
        for rate in INNER_RATES.values()
        for zeta in zetas
    ]
    found = np.array([model.predict(**case).fold(RESPONSE, EDGES) for case in cases])
    return found.reshape(2, -1, *found.shape[1:])


def differences(ours: np.ndarray, other: np.ndarray) -> list[str]:
    """Means over all cases in which either shines. A band that only one lacks is all misplaced."""
    flux, other_flux = ours.sum(-1), other.sum(-1)
    with np.errstate(invalid="ignore"):
        misplaced = np.where(flux * other_flux > 0, misplaced_fraction(ours, other), 1.0)
        change = 2 * np.abs(flux - other_flux) / (flux + other_flux)
    misplaced[flux + other_flux == 0] = np.nan
    low, high = np.nanmean(misplaced[..., :4]), np.nanmean(misplaced[..., 4])
    return [f"{low:.3f}", f"{high:.3f}", f"{np.nanmean(change[..., :4]):.1%}"]


def table(head: list[str], rows: Iterable[list[str]]) -> None:
    for row in (head, ["---"] * len(head), *rows):
        print("|", " | ".join(row), "|", flush=True)
    print()


def _scatter(scenario: str, lows: list[float], zetas: Iterable[int]) -> str:
    """The libraries' r.m.s. difference in flux and in shape, in bands that start at `lows`."""
    response = np.array([band_response((low, 3.3 * low)) for low in lows])
    views = [
        {"alpha": a + 2.5, "zeta": z, **RATES[scenario]} for a in range(10, 86, 5) for z in zetas
    ]
    ours, check = (
        np.array([model.predict(**view).fold(response, EDGES[::2]) for view in views]) + 1e-60
        for model in (Model(scenario=scenario, library=name) for name in ("default", "check"))
    )
    roots = [2 * np.sqrt(x / x.mean(2, keepdims=True)) for x in (ours, check)]
    parts = np.log(ours.sum(2) / check.sum(2)), roots[0] - roots[1]
    return "; ".join(f"{np.sqrt(np.mean(part**2)):.2f}" for part in parts)


def libraries() -> None:
    between = np.arange(30, 86, 2.5)
    ours, check = (np.array([curves(n, a) for a in between]) for n in ("default", "check"))
    parts = {"all": np.s_[:], "constant": np.s_[:, 0], "two-step": np.s_[:, 1]}
    parts |= {f"alpha {a}-{a + 15}": (a <= between) & (between <= a + 15) for a in (30, 50, 70)}
    rows = [[name, *differences(ours[part], check[part])] for name, part in parts.items()]
    for title, gap in {
        "gap 0.67-0.73": {"gap_center": 0.7},
        "gap 0.90-0.96": {"gap_center": 0.93},
        "gap 0.60-0.96": {"gap_center": 0.78, "gap_width": 0.36},
    }.items():
        both = ([curves(n, a, **gap) for a in range(30, 86, 5)] for n in ("default", "check"))
        rows.append([title, *differences(*map(np.array, both))])
    table(["default against check", *MEASURES], rows)

    library, rows = Model().library, []
    with tempfile.TemporaryDirectory() as scratch:
        for index, alpha in enumerate(library.alphas[1:-1], 1):
            (folder := Path(scratch, f"{alpha:g}")).mkdir()
            for path in library.paths[index - 1 : index + 2 : 2]:
                shutil.copy(path, folder)
        for zetas in (ZETAS, range(20, 50, 5), range(6, 19, 3)):
            for low, high in ((10, 25), (30, 85)):
                alphas = range(low, high + 1, 5)
                solved = np.array([curves("default", a, zetas) for a in alphas])
                guessed = np.array([curves(Path(scratch, str(a)), a, zetas) for a in alphas])
                worst = max(differences(*pair)[0] for pair in zip(solved, guessed, strict=True))
                title = f"alpha {low}-{high}, zeta {zetas[0]}-{zetas[-1]}"
                rows.append([title, *differences(solved, guessed), worst])
    table(["one inclination left out", *MEASURES, "worst alpha, to 10 GeV"], rows)

    columns = {f"{low} GeV": ([low], range(50, 81, 10)) for low in (3, 10, 30)}
    columns |= {f"zeta {zeta}": ([0.1, 0.3, 1], [zeta]) for zeta in (10, 20, 30, 50)}
    rows = [[name, *(_scatter(name, *each) for each in columns.values())] for name in RATES]
    table(["what NumericalError rests on", *columns], rows)

    kept = {n: np.array([curves("default", a, ZETAS, n) for a in (45, 75)]) for n in (1, 2, 4, 8)}
    table(["thinning", *MEASURES], [[str(n), *differences(kept[1], kept[n])] for n in (2, 4, 8)])

    rows = []
    for meta in library.meta:
        alpha, (inner, outer) = meta["alpha"], meta["poynting"]
        case = {"alpha": alpha, "zeta": 65, "r_acc_low": 0.04, "r_acc_high": 0.25}
        ratio, lost = inner / (1 + np.sin(np.radians(alpha)) ** 2), particle_power(Model(), case)
        parts_of_one = 1 - outer / inner, lost["lost"], meta["change"]
        rows.append([f"{alpha:g}", f"{ratio:.3f}", *(f"{part:.1%}" for part in parts_of_one)])
    table(["alpha", "Poynting", "dissipated by 2 R_LC", "current lost", "last change of B"], rows)


def _solve(folder: Path, alpha: float, dx: float, **grid: float) -> dict[str, Path]:
    """Libraries of the solve's last window, and of the one before it."""
    name = "-".join([f"alpha{alpha:g}", f"dx{dx:g}", *(f"{k}{v:g}" for k, v in grid.items())])
    found = {"last": folder / name, "before": folder / f"{name}-before"}
    if not found["last"].exists():
        *_, before, last = _latest(Relaxation(alpha, dx, 1.5, **grid))
        if dx == DEFAULT:
            _trace(before, found["before"])
        _trace(last, found["last"])
    return found


def _latest(relaxation: Relaxation) -> list[SteadyField]:
    fields: list[SteadyField] = []
    for window in relaxation.windows():
        fields = [*fields[-1:], window.field]
    return fields


def _trace(field: SteadyField, library: Path) -> None:
    Bundle.from_field(field).save(library / f"alpha{field.alpha:g}.npz")


def _run_on(folder: Path) -> Iterator[tuple[str, Path]]:
    """The coarse solve at its last instant, and then after more rotations."""
    lengths = {3: "3 rotations", 6: "6 rotations", 12: "12 rotations"}
    names = ["no averaging", *lengths.values()]
    if not (folder / names[-1]).exists():
        relaxation = Relaxation(PAPER_ALPHA, COARSE, 1.5)
        field = _latest(relaxation)[-1]
        _trace(relaxation.instant(), folder / names[0])
        while field.rotations < max(lengths):
            field = relaxation.next_window(lambda: None)[0].field
            if field.rotations in lengths:
                _trace(field, folder / lengths[int(field.rotations)])
    return ((name, folder / name) for name in names)


def _row(title: str, library: Path, reference: Path) -> list[str]:
    found = curves(library, PAPER_ALPHA)
    cells = differences(curves(reference, PAPER_ALPHA), found) if library != reference else [""] * 3
    for bands in found[:, PAPER_ZETA]:
        windows = pulse.find_windows(bands.sum(0))
        ratios = (pulse.measure(bands[band], windows)["P1/P2"] for band in (0, 3, 4))
        cells += [f"{1e7 * bands[2].mean():.2f}", ", ".join(f"{ratio:.2f}" for ratio in ratios)]
    return [title, *cells]


def fields(folder: Path) -> None:
    rows, pairs = [], []
    for alpha in WINDOW_ALPHAS:
        pairs.append([curves(path, alpha) for path in _solve(folder, alpha, DEFAULT).values()])
        rows.append([f"alpha {alpha:g}", *differences(*pairs[-1])])
    rows.append(["all", *differences(*np.swapaxes(pairs, 0, 1))])
    table(["the last two windows", *MEASURES], rows)

    def solved(dx: float, **grid: float) -> Path:
        return _solve(folder, PAPER_ALPHA, dx, **grid)["last"]

    sizes = {f"dx {dx:g}": solved(dx) for dx in (DEFAULT, CHECK, COARSE)}
    stars = {f"star {star:g}": solved(CHECK, star=star) for star in (0.4, 0.1)}
    walls = {f"wall {wall:g}": solved(COARSE, wall=wall) for wall in (6, 24)}
    groups = [(DEFAULT, sizes), (CHECK, stars), (COARSE, dict(_run_on(folder)) | walls)]
    rows = [_row(name, path, solved(dx)) for dx, paths in groups for name, path in paths.items()]
    head = [f"{name}: {what}" for name in INNER_RATES for what in ("flux", "P1/P2")]
    table(["alpha 75", *MEASURES, *head], rows)
    save(_figure(sizes | stars), folder / "convergence.png")


def _figure(libraries: dict[str, Path]) -> Figure:
    figure = Figure(figsize=(10, 5.5), layout="constrained")
    axes, phase = figure.subplots(2, 3, sharex=True), (EDGES[1:] + EDGES[:-1]) / 2
    for row, (scenario, panels) in enumerate(zip(INNER_RATES, axes, strict=True)):
        for band, panel in zip((0, 3, 4), panels, strict=True):
            for name, library in libraries.items():
                flux = curves(library, PAPER_ALPHA)[row, PAPER_ZETA, band]
                panel.plot(phase, flux, "--" if "star" in name else "-", lw=1, label=name)
            panel.set_title("{}, {:g}-{:g} GeV".format(scenario, *BANDS[band]), fontsize=10)
            panel.set(xlim=(0.1, 0.9), xlabel="phase" if row else None)
        panels[0].set_ylabel("photons / cm2 / s")
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=5)
    return figure


if __name__ == "__main__":
    if sys.argv[1:] == ["libraries"]:
        libraries()
    elif len(sys.argv) == 3 and sys.argv[1] == "fields":
        fields(Path(sys.argv[2]))
    else:
        sys.exit(__doc__)
