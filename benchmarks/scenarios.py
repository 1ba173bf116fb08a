"""The table of docs/scenarios.md. Needs 3PC's files; finished fits in FOLDER are kept.

    python benchmarks/scenarios.py FOLDER [vela] [seeds] [reversed]

ln Z is from the jumps that the chain tried, so it holds only the modes that the search found.
"""

import sys
from pathlib import Path
from typing import Any

import numpy as np
from astropy.table import Table

import fitter
from fitter.inference import evidence
from fitter.inference.chain import Chain

RUNS = ["vela", "vela-constant", "vela-synchro-curvature", "vela-gap-reconnection"]
RUNS += ["vela-gap-current", "vela-current-sheet"]
SEEDS = 0, 1, 2


def row(folder: Path, run: str, settings: dict[str, Any]) -> None:
    summary = fitter.fit(fitter.load(run, settings), folder, resume=True, workers=1).summary
    quality, power = summary["fit_quality"], summary["power"]
    log_evidence = evidence.from_chain(Chain.load(folder / "checkpoint.npz"))[0]
    cells = [folder.name, "converged" if summary["converged"] else "NOT converged"]
    cells += [f"ln Z {log_evidence:.1f}", f"{quality['misplaced_fraction']:.3f}"]
    cells += [
        f"{quality['sed_rms_dex']:.3f} dex",
        f"power {power['gained'] / power['spin_down']:.2g}",
    ]
    for name in "alpha", "zeta":
        entry = summary["parameters"][name]
        cells.append("{} {:.1f} ({:.1f}-{:.1f})".format(name, entry["median"], *entry["ci95"]))
    print(" | ".join(cells), flush=True)


def reversed_data(folder: Path) -> list[dict[str, str]]:
    """Vela's light curves, mirrored in phase, with its own spectrum."""
    curves: Any = fitter.load("vela-separatrix").datasets[0]
    bands, bins = curves.observed.shape
    table = {
        "e_min": np.repeat(np.array(curves.bands)[:, 0], bins),
        "e_max": np.repeat(np.array(curves.bands)[:, 1], bins),
        "phase_min": np.tile(curves.edges[:-1], bands),
        "phase_max": np.tile(curves.edges[1:], bands),
        "counts": curves.observed[:, ::-1].ravel(),
        "counts_err": curves.noise[:, ::-1].ravel(),
        "background": np.outer(curves.background, curves.widths).ravel(),
    }
    meta = {"simulated": True, "instrument": "lat", "comment": "Vela, reversed in time"}
    path = folder / "reversed.ecsv"
    Table(table, units={"e_min": "GeV", "e_max": "GeV"}, meta=meta).write(path, overwrite=True)
    return [{"file": str(path)}, {"catalog": "3PC", "kind": "flux_points"}]


def main() -> None:
    folder, parts = Path(sys.argv[1]).resolve(), sys.argv[2:]
    folder.mkdir(parents=True, exist_ok=True)
    for part in parts or ["vela", "seeds", "reversed"]:
        if part == "vela":
            for run in RUNS:
                row(folder / run, run, {})
        elif part == "seeds":
            for seed in SEEDS:
                row(folder / f"separatrix{seed}", "vela-separatrix", {"seed": seed})
        elif part == "reversed":
            row(folder / "reversed", "vela-separatrix", {"data": reversed_data(folder)})
        else:
            sys.exit(__doc__)


if __name__ == "__main__":
    main()
