"""Every speed target, as ratios from one run. Needs Vela's files and an idle machine."""

import cProfile
import json
import os
import platform
import pstats
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

import fitter
from fitter.base.executor import Executor, cores
from fitter.data.records import Profile
from fitter.inference import ensemble
from fitter.inference.chain import Chain
from fitter.likelihood.light_curves import LightCurves
from forward_model import VELA, Model
from forward_model.acceleration.flow import gap_flow
from forward_model.base.folders import cache_folder
from forward_model.emission import observer, twin
from forward_model.field.solver import solve
from forward_model.field.steady import load_field

PAPER = {"zeta": 65.0, "r_acc_low": 0.04, "r_acc_high": 0.25}


def seconds(call: Callable[[int], Any], count: int, rounds: int = 3) -> float:
    """The best mean of several rounds, after one call to warm up."""
    call(-1)
    means = []
    for turn in range(rounds):
        began = time.perf_counter()
        for index in range(count):
            call(turn * count + index)
        means.append((time.perf_counter() - began) / count)
    return min(means)


def command(*words: str, **variables: str) -> str:
    line = [sys.executable, "-m", "fitter", *words]
    return subprocess.run(
        line, env=os.environ | variables, capture_output=True, text=True, check=True
    ).stdout


def twin_seconds() -> float:
    """Ten energies a decade over the LAT's range. Tracing is not timed, and any field will do."""
    path = cache_folder() / "benchmark-field.npz"
    if not path.exists():
        solve(75, 0.07).save(path)
    lines, times = twin.trace(load_field(path)), []
    for count in (7, 31):
        energy = np.geomspace(0.1, 100, count)
        times.append(seconds(lambda _, e=energy: twin.dnde(lines, VELA, e, **PAPER), 1))
        print(f"twin at {count} energies: {times[-1]:.2f} s a call")
    return times[-1]


def single_calls(_: None, slow: float) -> None:
    problem = fitter.load("vela")
    thetas = problem.sample_prior(400, np.random.default_rng(0))
    for theta in thetas:  # load every table
        problem.log_posterior(theta)
    paper = np.array([72, 65, 0.04, 0.25, 8.5, -0.14, 0.5, 0.1])
    axes = np.eye(len(paper)) * 1e-4
    for name, call in {
        "near the paper's parameters": lambda i: problem.log_posterior(paper + i * axes[0]),
        "over the prior": lambda i: problem.log_posterior(thetas[i % len(thetas)]),
        "when only norm changes": lambda i: problem.log_posterior(paper + i * axes[4]),
    }.items():
        fast = seconds(call, 400)
        print(
            f"log posterior {name}: {fast * 1e3:.3f} ms, {slow / fast:,.0f} times the twin's speed"
        )

    profile = cProfile.Profile()
    profile.runcall(lambda: [problem.log_posterior(paper + i * axes[0]) for i in range(2000)])
    spent = pstats.Stats(profile).get_stats_profile()
    for name in ("observe", "gap_flow", "_fold", "_design", "_marginal", "log_likelihoods"):
        print(f"  {name}: {spent.func_profiles[name].cumtime / spent.total_tt:.0%} of a call")

    model, values = Model().above(0.1), problem.values(paper)
    costs = []
    for width in (0.04, 0.49):
        gap = PAPER | {"gap_center": 0.745 + 0.055 * (width < 0.1), "gap_width": width}
        whole = model.complete(gap | {"alpha": 72})
        lines = len(gap_flow(model.library, model.scenario, whole, observer.WINDOW).lines)
        costs.append(
            (lines, seconds(lambda i, g=gap: model.predict(alpha=72 + i * 1e-4, **g), 100))
        )
    more, longer = np.divide(costs[1], costs[0])
    print(f"{more:.1f} times the trajectories: {longer:.1f} times the cost")
    prediction, costs_by_bins = problem.predict(values), []
    for bins in (100, 1000):
        edges, counts = np.linspace(0, 1, bins + 1), np.full(bins, 100.0)
        profiles = [
            Profile(band=(e, 2 * e), edges=edges, counts=counts) for e in 2.0 ** np.arange(-2, 3)
        ]
        curves = LightCurves(profiles, name="lat", instrument="lat")
        costs_by_bins.append(seconds(lambda _, c=curves: c.log_likelihood(prediction, values), 200))
    print(f"10 times the phase bins: {costs_by_bins[1] / costs_by_bins[0]:.1f} times their cost")


def whole_fit(folder: Path) -> float:
    began = time.perf_counter()
    log = command("fit", "vela", "--out", str(folder), NUMBA_DEBUG_CACHE="1")
    spent, summary = time.perf_counter() - began, json.loads((folder / "summary.json").read_text())
    peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / (
        2**20 if sys.platform == "darwin" else 2**10
    )
    print(f"Vela fit (converged: {summary['converged']}): {spent:.0f} s")
    print(f"  largest process {peak:.0f} MB; functions compiled: {log.count('data saved')}")
    written = (folder / "summary.json").stat().st_mtime - (
        folder / "checkpoint.npz"
    ).stat().st_mtime
    print(f"  of which {written:.0f} s to write the results and the report")
    problem, chain = fitter.load("vela"), Chain.load(folder / "checkpoint.npz")
    tasks = [(chain.position[i, -1], 100, chain.proposals[i], (i,)) for i in range(2)]
    times = []
    for workers in (1, 2):
        with Executor(workers) as executor:
            times.append(
                seconds(lambda _, e=executor: e.map(ensemble.advance, problem, tasks), 1, 2)
            )
    print(f"sampling on two cores: {times[0] / times[1]:.2f} times as fast as on one")
    return spent


def main() -> None:
    info = Path("/proc/cpuinfo")
    names = (
        [line for line in info.read_text().splitlines() if "model name" in line]
        if info.exists()
        else []
    )
    processor = names[0].split(": ")[1] if names else platform.processor()
    print(f"{processor}, {cores()} cores, Python {platform.python_version()}")
    with tempfile.TemporaryDirectory() as folder:
        print(f"pulsarfit --help: {seconds(lambda _: command('--help'), 1):.2f} s")
        spent = whole_fit(Path(folder))  # first: a child starts with its parent's peak memory
    slow = twin_seconds()
    print(f"the Vela fit took the time of {spent / slow:.0f} calls of the twin")
    with Executor(1) as executor:  # which keeps BLAS to one thread
        executor.map(single_calls, None, [(slow,)])


if __name__ == "__main__":
    main()
