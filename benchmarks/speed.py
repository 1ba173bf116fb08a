"""Every speed target, as ratios from one run. Needs an idle machine, and Vela's files in
GAMMAPY_DATA.

python benchmarks/speed.py          everything
python benchmarks/speed.py calls    without the fits
"""

import json
import os
import platform
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from llvmlite.binding import get_host_cpu_name

import fitter
from fitter.base.executor import Executor, cores
from fitter.posterior.scan import ProblemTarget
from forward_model import VELA, Model, SheetScenario
from forward_model.acceleration.flow import gap_flow
from forward_model.base.folders import cache_folder
from forward_model.emission import observer
from forward_model.field.solver import solve
from forward_model.field.steady import load_field
from tests.twins import gap as twin

PAPER = {"zeta": 65.0, "r_acc_low": 0.04, "r_acc_high": 0.25}
RUNS = "J0835-4510", "vela"
FITS = [(run, workers, False) for run in RUNS for workers in (2, 1)] + [("vela-best", 2, False)]
FITS += [(run, 2, True) for run in RUNS]
POINTS, WALKERS = 384, 32


def seconds(calls: Mapping[str, Callable[[], Any]], rounds: int = 7) -> dict[str, float]:
    """Each call's least CPU time, after one to warm up. They take turns, to fare alike."""
    times: dict[str, list[float]] = {name: [] for name in calls}
    for _ in range(rounds + 1):
        for name, call in calls.items():
            began = time.process_time()
            call()
            times[name].append(time.process_time() - began)
    return {name: min(spent[1:]) for name, spent in times.items()}


def command(*words: str, **variables: str) -> str:
    line = [sys.executable, "-m", "fitter", *words]
    return subprocess.run(
        line, env=os.environ | variables, capture_output=True, text=True, check=True
    ).stdout


def twin_call() -> Callable[[int], Any]:
    """At a number of energies over the LAT's range. Tracing is not timed, and any field will do."""
    path = cache_folder() / "benchmark-field.npz"
    if not path.exists():
        solve(75, 0.07).save(path)
    lines = twin.trace(load_field(path))
    return lambda count: twin.dnde(lines, VELA, np.geomspace(0.1, 100, count), **PAPER)


def calls(_: None) -> float:
    """Returns the twin's time."""
    problem, rng, plain = fitter.load("vela"), np.random.default_rng(0), twin_call()
    prior, space = problem.sample_prior(POINTS, rng), ProblemTarget(problem)
    normal, steps = rng.standard_normal(prior.shape), np.arange(POINTS)[:, None] * 1e-4
    paper, axes = np.array([72, 65, 0.04, 0.25, 8.5, -0.14, 0.5, 0.1]), np.eye(prior.shape[1])
    free = fitter.load("vela", {"gap_center": {"prior": "uniform", "low": 0.7, "high": 0.9}})
    broad = fitter.load("vela", {"priors": ["broad", "scaled-rates", "vela"]})
    sheet = fitter.load("vela-current-sheet")
    compton = fitter.load("vela-current-sheet", {"inverse_compton": True})
    own = fitter.load("vela-current-sheet", scenario=SheetScenario(name="own"))
    flexible = fitter.load("vela-best")
    usual = np.array([61, 70, 0.9, 2, 1.2, 0.5, 0.18, -0.032, 0.26, 0.04])  # near its best fit
    of_flexible = usual * np.exp(0.05 * rng.standard_normal((POINTS, len(usual))))
    of_compton = compton.sample_prior(POINTS, rng)
    of_sheet = sheet.sample_prior(POINTS, rng)
    moving, batches = free.sample_prior(POINTS, rng), prior.reshape(-1, WALKERS, prior.shape[1])

    def singly(thetas: np.ndarray) -> Callable[[], Any]:
        return lambda: [problem.log_posterior(theta) for theta in thetas]

    fast = {
        "over the prior, one point at a time": singly(prior),
        f"in batches of {WALKERS}": lambda: [problem.log_posteriors(rows) for rows in batches],
        f"in one batch of {POINTS}": lambda: problem.log_posteriors(prior),
        "the same, without the priors for pulsars": lambda: broad.log_posteriors(prior),
        "and so, one point at a time": lambda: [broad.log_posterior(theta) for theta in prior],
        "current-sheet, one point at a time": lambda: [sheet.log_posterior(x) for x in of_sheet],
        "current-sheet, in one batch": lambda: sheet.log_posteriors(of_sheet),
        "the same, with inverse Compton light": lambda: compton.log_posteriors(of_compton),
        "a law of one's own in the sheet, in one batch": lambda: own.log_posteriors(of_sheet),
        "flexible-sheet, near the best fit": lambda: flexible.log_posteriors(of_flexible),
        "a batch with gap_center free": lambda: free.log_posteriors(moving),
        "a batch in the sampler's coordinates": lambda: space.forward(normal),
        "near the paper's parameters, one at a time": singly(paper + steps * axes[0]),
        "the same, when only norm changes": singly(paper + steps * axes[4]),
    }
    spent = seconds({"31": lambda: plain(31), "7": lambda: plain(7)} | fast)
    print(f"twin at 31 energies: {spent['31']:.2f} s a call; at 7: {spent['7']:.2f} s")
    print("Vela's log posterior")
    for name in fast:
        each = spent[name] / POINTS
        print(f"  {name}: {each * 1e3:.3f} ms, {spent['31'] / each:,.0f} times the twin's speed")
    return spent["31"]


def scaling(_: None) -> None:
    model, alphas = Model().above(0.1), 72 + np.arange(100) * 1e-4
    gaps = {"narrow": (0.8, 0.04), "wide": (0.745, 0.49)}
    given = {k: PAPER | {"gap_center": c, "gap_width": w} for k, (c, w) in gaps.items()}
    spent = seconds(
        {k: lambda g=g: [model.predict(alpha=a, **g) for a in alphas] for k, g in given.items()}
    )
    narrow, wide = (
        gap_flow(model.library, model.scenario, model.complete(g | {"alpha": 72}), observer.WINDOW)
        for g in given.values()
    )
    more, longer = len(wide.lines) / len(narrow.lines), spent["wide"] / spent["narrow"]
    print(f"{more:.1f} times the trajectories: {longer:.1f} times the cost")


def whole_fit(run: str, workers: int, first: bool = False) -> float:
    """The `first` after installing has nothing compiled or tabulated."""
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryDirectory() as empty:
        caches = dict.fromkeys(("NUMBA_CACHE_DIR", "PULSARFIT_CACHE") * first, empty)
        began = time.perf_counter()
        words = "fit", run, "--out", folder, "--workers", str(workers)
        compiled = command(*words, NUMBA_DEBUG_CACHE="1", **caches).count("data saved")
        spent = time.perf_counter() - began
        summary, checkpoint = Path(folder) / "summary.json", Path(folder) / "checkpoint.npz"
        written = summary.stat().st_mtime - checkpoint.stat().st_mtime
        converged = json.loads(summary.read_text())["converged"]
    peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss
    peak //= 2**20 if sys.platform == "darwin" else 2**10
    print(f"{run} with --workers {workers} (converged: {converged}): {spent:.1f} s")
    print(f"  of which {written:.0f} s from the last checkpoint to the summary")
    print(f"  largest process so far {peak} MB; functions compiled: {compiled}")
    return spent


def main() -> None:
    print(f"{get_host_cpu_name()}, {cores()} cores, Python {platform.python_version()}")
    began = time.perf_counter()
    command("--help")
    print(f"pulsarfit --help: {time.perf_counter() - began:.2f} s")
    # First, since a child starts with its parent's peak memory.
    fits = {} if sys.argv[1:] == ["calls"] else {each: whole_fit(*each) for each in FITS}
    with Executor(1) as executor:  # which keeps BLAS to one thread
        (slow,) = executor.map(calls, None, [()])
        executor.map(scaling, None, [()])
    for (run, workers, first), spent in fits.items():
        print(f"{'first ' * first}{run} with --workers {workers}: {spent / slow:.0f} twin's calls")


if __name__ == "__main__":
    main()
