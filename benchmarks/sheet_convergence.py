"""How far the current sheet's light moves with the grid, the step in alpha, and the grid's star.

    python benchmarks/sheet_convergence.py FOLDER

FOLDER gets one coarse solve with a star of half the size, which takes about two minutes.
"""

import shutil
import sys
from itertools import pairwise
from pathlib import Path

import numpy as np

from fitter.likelihood.profiles import misplaced_fraction
from forward_model import Model, analysis
from forward_model.field.sheet import Sheet
from forward_model.field.solver import solve
from forward_model.trajectories.inclinations import find_library

BANDS, ZETAS = [*pairwise((0.1, 0.3, 1, 3, 10, 100))], np.arange(20, 91, 5)
ALPHAS, DX = range(15, 86, 5), 0.0355


def sky(library: str | Path, alpha: float) -> np.ndarray:
    model = Model(scenario="current-sheet", library=library)
    return analysis.sky_map(
        model, {"alpha": alpha, "r_acc": 2}, BANDS, ZETAS, np.linspace(0, 1, 51)
    )


def row(title: str, pairs: list[tuple[np.ndarray, np.ndarray]]) -> None:
    """Means over alpha and zeta, and the worst view."""
    first, second = np.transpose(pairs, (1, 2, 0, 3, 4))
    off = misplaced_fraction(first.reshape(-1, 50), second.reshape(-1, 50)).reshape(len(BANDS), -1)
    flux = np.abs(first[:-1].sum(-1) / second[:-1].sum(-1) - 1).mean()
    cells = off[:-1].mean(), off[:-1].mean(0).max(), off[-1].mean()
    print(f"| {title} |", *(f"{cell:.3f} |" for cell in cells), f"{flux:.0%} |", flush=True)


def main(folder: Path) -> None:
    print("| change | misplaced to 10 GeV | worst view | above | flux to 10 GeV |")
    row("the check library", [(sky("default", a), sky("check", a)) for a in ALPHAS])
    for alpha in ALPHAS:
        (folder / f"{alpha}").mkdir(parents=True, exist_ok=True)
        for near in (alpha - 5, alpha + 5):
            shutil.copy(find_library("default") / f"sheet{near}.npz", folder / f"{alpha}")
    row("an inclination left out", [(sky("default", a), sky(folder / f"{a}", a)) for a in ALPHAS])
    if not (path := folder / "small-star/sheet60.npz").exists():
        Sheet.from_field(solve(60, DX, star=0.1)).save(path, {"dx": DX})
    row("a star of 0.1 R_LC, at alpha = 60", [(sky("check", 60), sky(path.parent, 60))])


if __name__ == "__main__":
    main(Path(sys.argv[1]))
