"""Do the statistical and systematic errors together reach the true angles?

    python benchmarks/systematics.py [--pulsars 50] [--seed 12]

The pulsars are those of `pulsarfit calibrate`, unthinned. Each is SIMULATED on the `check` library,
with the gap moved by up to 0.02, and fitted on the default library with the gap fixed.
The exit status is 1 if either angle is reached less than 90% of the time.
"""

import argparse
import sys
import time
from typing import Any

import numpy as np

from fitter.base.executor import Executor
from fitter.inference.mcmc import sample
from fitter.posterior import systematics
from fitter.posterior.problem import Problem
from fitter.posterior.scan import ProblemTarget
from fitter.results.summary import pulse_seen
from fitter.run.runfile import read_run
from fitter.workflows import calibration
from forward_model.base.folders import bundled

ANGLES, MOVE, WANTED = ("alpha", "zeta"), 0.02, 0.9


def trial(prior: Problem, index: int) -> dict[str, Any]:
    moved = np.random.default_rng((prior.run.seed, 10, index)).uniform(-MOVE, MOVE)
    gap, check = prior.model.defaults["gap_center"] + moved, prior.model.replace(library="check")
    problem, theta = calibration.simulated(prior, index, check, gap_center=gap)
    with Executor(1) as executor:
        chain, convergence = sample(ProblemTarget(problem), problem.settings, executor)
        began = time.process_time()
        errors = systematics.begin(problem, chain, convergence, executor)()
    found = {
        "gap_center": gap,
        "converged": not convergence.faults(problem.names),
        "pulse_seen": pulse_seen(problem.datasets),
        "rough": sum(refit.rough for refit in errors.refits),
        "calls": sum(refit.calls for refit in errors.refits),
        "seconds": time.process_time() - began,
    }
    draws = chain.draws()
    for name in ANGLES:
        axis = problem.names.index(name)
        low, median, high = np.percentile(draws[..., axis], [16, 50, 84])
        found[name] = {
            "truth": theta[axis],
            "median": median,
            "statistical": (high - low) / 2,
            "systematic": errors.total(name),
        }
    return found


def reached(found: dict[str, float], *errors: str) -> bool:
    error = np.linalg.norm([found[name] for name in errors])
    return bool(abs(found["median"] - found["truth"]) <= 2 * error)


def report(trials: list[dict[str, Any]]) -> bool:
    print("| SIMULATED pulsars | number | errors | alpha | zeta | both |\n" + "|---" * 6 + "|")
    groups = {"all": trials, "with a pulse": [item for item in trials if item["pulse_seen"]]}
    passed = True
    for title, group in groups.items():
        for errors in (("statistical",), ("statistical", "systematic")) * bool(group):
            hits = np.array([[reached(item[name], *errors) for name in ANGLES] for item in group])
            cells = title, len(group), " and ".join(errors), *hits.sum(0), hits.all(1).sum()
            print("|", " | ".join(map(str, cells)), "|")
            if title == "all" and len(errors) == 2:
                passed = hits.mean(0).min() >= WANTED
    for name in ANGLES * bool(seen := groups["with a pulse"]):
        sizes = (np.median([t[name][key] for t in seen]) for key in ("statistical", "systematic"))
        print(
            "With a pulse, the median errors of {} are {:.2f} and {:.2f} deg.".format(name, *sizes)
        )
    converged, rough = (sum(bool(item[key]) for item in trials) for key in ("converged", "rough"))
    calls, seconds = (np.median([item[key] for item in trials]) for key in ("calls", "seconds"))
    print(f"{converged} converged, and {rough} had a rough refit.")
    print(f"The refits took a median of {calls:.0f} calls and {seconds:.1f} s of CPU.")
    return passed


def main(pulsars: int, seed: int, workers: int | None) -> bool:
    settings = {"seed": seed, "model.thinning": 1}
    prior = calibration.template(read_run(bundled("data") / "calibration.toml", settings))
    with Executor(workers) as executor:
        return report(executor.map(trial, prior, [(index,) for index in range(pulsars)]))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    for option, default in (("--pulsars", 50), ("--seed", 12), ("--workers", None)):
        parser.add_argument(option, type=int, default=default)
    sys.exit(not main(**vars(parser.parse_args())))
