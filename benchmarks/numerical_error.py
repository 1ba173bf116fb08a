"""How far Vela's posterior moves with the field's resolution and with the smoothing length.

    python benchmarks/numerical_error.py results/vela > data/numerical_error.json

The table goes to standard error. Each fit stays in the first one's main mode.
"""

import json
import sys

import numpy as np

import fitter
from fitter.base.executor import Executor
from fitter.inference.sampler import sample
from fitter.results.posterior_file import in_one_piece

ABSOLUTE = ("alpha", "zeta", "phase_shift")


def main(folder: str) -> None:
    result = fitter.open_result(folder)
    base = {n: p for n, p in result.summary["parameters"].items() if not p["nuisance"]}
    start = {"search.races": 0, "search.starts": [result.best_fit]}
    changes = {
        "check library": {"model.library": "check"},
        "smoothing 0.025": {"model.smoothing": 0.025},
        "smoothing 0.1": {"model.smoothing": 0.1},
    }
    shifts = []
    for title, settings in changes.items():
        problem = fitter.load(result.folder / "run.toml", start | settings)
        with Executor() as executor:
            chain, convergence = sample(problem, executor)
        draws = in_one_piece(problem, chain.kept().reshape(-1, len(problem.names)))
        medians = dict(zip(problem.names, np.median(draws, 0), strict=True))
        shifts.append({name: medians[name] - entry["median"] for name, entry in base.items()})
        cells = ", ".join(f"{name} {shift:+.2g}" for name, shift in shifts[-1].items())
        print(title, cells, *convergence.faults(problem.names), sep="; ", file=sys.stderr)
    found: dict[str, dict[str, float]] = {"absolute": {}, "relative": {}}
    for name, entry in base.items():
        kind, unit = ("absolute", 1) if name in ABSOLUTE else ("relative", entry["median"])
        found[kind][name] = float(f"{max(abs(shift[name]) for shift in shifts) / unit:.2g}")
    found["relative"]["r_acc"] = max(found["relative"][f"r_acc_{end}"] for end in ("low", "high"))
    print(json.dumps(found, indent=2))


if __name__ == "__main__":
    main(*sys.argv[1:])
