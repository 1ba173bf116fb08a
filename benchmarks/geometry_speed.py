"""The CPU time of `pulsarfit geometry` once its basis is cached, in calls of the plain twin.

    python benchmarks/geometry_speed.py [RUN...]

The twin is timed as in speed.py, in turn with the rest, so that a busy machine slows both.
"""

import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable

import numpy as np

import fitter
from fitter.geometry.agreement import agreement
from fitter.geometry.ensemble import Ensemble
from fitter.geometry.joining import pulsar_of
from forward_model import VELA
from forward_model.base.folders import cache_folder
from forward_model.emission import twin
from forward_model.field.solver import solve
from forward_model.field.steady import load_field

PAPER = {"zeta": 65, "r_acc_low": 0.04, "r_acc_high": 0.25}


def cpu(job: Callable[[], object]) -> float:
    def now() -> float:
        return time.process_time() + sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])

    start = now()
    job()
    return now() - start


def report(run: str, lines: twin.Lines, out: str) -> None:
    problem, energy = fitter.load(run), np.geomspace(0.1, 100, 31)
    command = [sys.executable, "-m", "fitter", "geometry", run, "--out", out, "--overwrite"]
    about = problem.datasets, problem.model.pulsar.period, pulsar_of(problem.run)
    jobs = {
        "the twin": lambda: twin.dnde(lines, VELA, energy, **PAPER),
        "the angles alone, as a fit asks": lambda: agreement(Ensemble(), *about, (60.0, 60.0)),
        "measure_geometry, with the report": lambda: fitter.measure_geometry(
            run, out, overwrite=True
        ),
        "the whole command": lambda: subprocess.run(command, check=True, capture_output=True),
    }
    rounds = [[cpu(job) for job in jobs.values()] for _ in range(4)]
    seconds = np.median(rounds[1:], 0)  # the first round fills the caches
    for name, spent in zip(jobs, seconds, strict=True):
        print(f"{run}, {name}: {spent:.2f} s, {spent / seconds[0]:.1f} calls of the twin")


def main() -> None:
    path = cache_folder() / "benchmark-field.npz"
    if not path.exists():
        solve(75, 0.07).save(path)
    lines = twin.trace(load_field(path))
    with tempfile.TemporaryDirectory() as out:
        for run in sys.argv[1:] or ["J0835-4510"]:
            report(run, lines, out)


if __name__ == "__main__":
    main()
