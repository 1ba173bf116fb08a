"""Default fits of 40 catalogue pulsars, half of them millisecond pulsars, each on one core.

    python benchmarks/catalogue.py FOLDER

Needs 3PC's files. Each fit is a command of its own, timed by the processor time that it takes, and
beside it the twin is timed likewise. Run it again to resume.
"""

import json
import resource
import sys
import time
from pathlib import Path

import numpy as np
from speed import command, twin_call

from fitter.data import catalog

SEED, EACH, MILLISECOND = 12, 20, 0.03


def drawn() -> list[str]:
    names = sorted(
        name for name, file in catalog.pulsar_files("3PC").items() if catalog.locate(file)
    )
    fast = np.array([catalog.entry(name, "3PC").spin["period"] < MILLISECOND for name in names])
    rng = np.random.default_rng(SEED)
    kinds = [rng.choice(np.array(names)[kind], EACH, replace=False) for kind in (fast, ~fast)]
    return np.ravel(kinds, "F").tolist()


def children() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def main(folder: Path) -> None:
    twin, costs, converged = twin_call(), [], []
    twin(31)
    for name in drawn():
        record = folder / name / "cost.json"
        if not record.exists():
            began = children()
            words = "--workers", "1", "--overwrite", "--out", str(folder / name)
            command("fit", name, *words, OMP_NUM_THREADS="1")
            seconds, began = children() - began, time.process_time()
            twin(31)
            record.write_text(json.dumps([seconds, time.process_time() - began]))
        costs.append(json.loads(record.read_text()))
        summary = json.loads((folder / name / "summary.json").read_text())
        converged.append(summary["converged"])
        steps = summary["sampling"]["steps"]
        print(f"{name}: converged {converged[-1]}, {steps} steps, {costs[-1][0]:.0f} s", flush=True)
    fit, slow = np.median(costs, 0)
    print(f"{sum(converged)} of {len(converged)} converged")
    print(f"median fit {fit:.1f} s, twin {slow:.2f} s: {fit / slow:.0f} calls")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
