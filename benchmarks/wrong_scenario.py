"""Do a fit's errors reach the true angles when its scenario is wrong?

    python benchmarks/wrong_scenario.py FOLDER [--scenario two-step] [--pulsars 100] [--seed 3]

Each pulsar is SIMULATED from `separatrix` with its gap moved, and fitted with --scenario as a
catalogue pulsar is. Run it again to resume. FOLDER/SCENARIO.json is what verdicts quote, once it is
copied to data/scenario_error/.
"""

import argparse
import sys
from pathlib import Path
from typing import Any

import numpy as np

from fitter.base.executor import Executor
from fitter.config.runfile import FOR_PULSARS, Run
from fitter.data.options import DataOptions
from fitter.inference import systematics
from fitter.inference.mcmc import sample
from fitter.likelihood.assemble import assemble
from fitter.posterior.loading import build
from fitter.posterior.problem import Problem
from fitter.results.posterior_file import thinned
from fitter.results.records import read_json
from fitter.workflows import calibration
from fitter.workflows.simulation import lat_records
from forward_model.base.storage import write_json

ANGLES, FLUXES = ("alpha", "zeta"), (1e-8, 1e-6)  # above 0.1 GeV, in 1/cm2/s
FITTED = {
    "priors": FOR_PULSARS,
    "pulsar": {"period": 0.0893, "b_polar": 4e12, "distance": 1.5},
}
TRUE = FITTED | {
    "scenario": "separatrix",
    "priors": ["broad", "beaming"],
    "parameters": {
        "r_acc": {"prior": "log-uniform", "low": 0.5, "high": 2},
        "gap_center": {"prior": "uniform", "low": 0.86, "high": 0.96},
        "norm": 1.0,
        "lat_profile_error": 0.03,
        "lat_flux_error": 0.05,
    },
}


def trial(source: Problem, scenario: str, index: int) -> dict[str, Any]:
    rng = np.random.default_rng((source.run.seed, 9, index))
    truth = source.values(source.sample_prior(1, rng)[0])
    prediction = source.model.predict(**source.physical(truth))
    flux = np.exp(rng.uniform(*np.log(FLUXES)))
    prediction = prediction.moved(factor=flux / prediction.light_curve((0.1, 100), [0, 1])[0])
    profiles, points = lat_records(prediction, truth, rng, calibration.EXPOSURE)
    datasets = assemble([*profiles, points], DataOptions(file="simulation"), "lat", [])
    problem = build(Run(**FITTED, scenario=scenario, seed=int(rng.integers(2**62))), extra=datasets)
    with Executor(1) as executor:
        chain, convergence = sample(problem, executor)
        errors = systematics.measure(problem, chain, convergence, executor)
    draws = problem.columns(problem.from_unit(np.concatenate(thinned(chain))))
    found: dict[str, Any] = {"converged": not convergence.faults(problem.names), "flux": flux}
    for name in ANGLES:
        low, median, high = np.percentile(draws[name], [16, 50, 84])
        found[name] = [truth[name], median, (high - low) / 2, errors.total(name)]
    return found


def summary(trials: list[dict[str, Any]], seed: int) -> dict[str, Any]:
    """`reached` counts the true angles within twice the statistical and systematic error."""
    truth, median, statistical, systematic = np.transpose([[t[n] for n in ANGLES] for t in trials])
    misses = np.abs(median - truth)
    hits = misses <= 2 * np.hypot(statistical, systematic)
    found = {"version": 1, "simulated": True, "seed": seed, "pulsars": len(trials)}
    found |= {
        "converged": sum(t["converged"] for t in trials),
        "both_reached": int(hits.all(0).sum()),
    }
    for name, miss, hit, error in zip(
        ANGLES, misses, hits, np.hypot(statistical, systematic), strict=True
    ):
        found[name] = {
            "reached": int(hit.sum()),
            "median_stated_error": round(np.median(error), 1),
            "miss_68": round(np.percentile(miss, 68), 1),
            "miss_95": round(np.percentile(miss, 95), 1),
        }
    return found


def main(folder: Path, scenario: str, pulsars: int, seed: int, workers: int) -> None:
    source = calibration.template(Run(**TRUE, seed=seed))
    paths = [folder / f"{scenario}-seed{seed}-{index}.json" for index in range(pulsars)]
    todo = [(scenario, index) for index, path in enumerate(paths) if not path.exists()]
    with Executor(workers) as executor:
        for done, (place, outcome) in enumerate(executor.completed(trial, source, todo), 1):
            write_json(paths[todo[place][1]], {"version": 1, "simulated": True} | outcome)
            print(f"{done}/{len(todo)}", file=sys.stderr, flush=True)
    found = summary([read_json(path) for path in paths], seed)
    write_json(folder / f"{scenario}.json", found)
    print("SIMULATED:", found)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="empty it after a change of the code")
    parser.add_argument("--scenario", default="two-step")
    for option, default in (("--pulsars", 100), ("--seed", 3), ("--workers", 1)):
        parser.add_argument(option, type=int, default=default)
    main(**vars(parser.parse_args()))
