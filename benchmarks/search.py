"""Does the search find every mode, and how fast? Needs 3PC's files.

    python benchmarks/search.py FOLDER [--scenario two-step] [--workers N]

Fits the 40 brightest pulsars, J1111-6039 and 39 others, drawn at random, with three seeds. With
--nested, every eighth is also given to the nested sampler. Run it again to resume.
"""

import argparse
import json
import time
from pathlib import Path

import numpy as np
from scorecard import BRIGHT
from speed import twin_call

import fitter
from fitter.base.executor import Executor
from fitter.inference.evidence import from_chain
from fitter.inference.evidence import nested as nested_sampling
from fitter.inference.mcmc import sample
from fitter.inference.modes import mode_weights
from fitter.inference.target import probit
from fitter.posterior.scan import ProblemTarget, tables_of
from fitter.run.pulsar_names import locate, pulsar_files

DRAW, SEEDS, LIVE, HARD = 22, (7, 8, 9), 1500, "J1111-6039"


def fitted(shared: tuple[Path, str], name: str, how: int | str) -> dict:
    path = shared[0] / f"{shared[1]}-{name}-{how}.json"
    if not path.exists():
        problem = fitter.load(name, {"scenario": shared[1], "seed": how if how in SEEDS else 0})
        began = time.process_time()
        if how in SEEDS:
            chain, convergence = sample(ProblemTarget(problem), problem.settings, Executor(1))
            found = {"ln Z": from_chain(chain)[0], "faults": convergence.faults(problem.names)}
            x = probit(problem.priors.to_unit(np.concatenate(chain.draws())))
            found["draws"] = x[:, ProblemTarget(problem).is_searched].round(4).tolist()
        else:
            found = {"ln Z": nested_sampling(ProblemTarget(problem), 0, LIVE, 1000).log_evidence}
        path.write_text(json.dumps(found | {"seconds": time.process_time() - began}))
    return json.loads(path.read_text())


def twin_seconds(_: None) -> float:
    twin, times = twin_call(), []
    for _round in range(5):
        began = time.process_time()
        twin(31)
        times.append(time.process_time() - began)
    return float(np.median(times))


def main(folder: Path, scenario: str, nested: bool, workers: int | None) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    others = sorted(n for n, file in pulsar_files("3PC").items() if locate(file))
    others = [name for name in others if name not in (*BRIGHT, HARD)]
    names = [*BRIGHT, HARD, *np.random.default_rng(DRAW).choice(others, 39, False).tolist()]
    tasks = [(name, seed) for name in names for seed in SEEDS]
    tasks += [(name, "nested") for name in names[::8] if nested]
    list(tables_of(fitter.load(names[0], {"scenario": scenario})))  # which no fit's time includes
    with Executor(workers) as executor:
        slow = np.mean(executor.map(twin_seconds, None, [()] * 2))  # as busy as for the fits
        found = dict(zip(tasks, executor.map(fitted, (folder, scenario), tasks), strict=True))
    for title, group in (("bright", names[:40]), ("faint", names[40:])):
        fits = [found[name, seed] for name in group for seed in SEEDS]
        calls = np.array([fit["seconds"] for fit in fits]) / slow
        print(f"{title}: {sum(not fit['faults'] for fit in fits)} of {len(fits)} fits converge")
        print(f"  calls of the twin: median {np.median(calls):.1f}, mean {calls.mean():.1f}")
    print(
        *(f"{task}: {fit['faults']}" for task, fit in found.items() if fit.get("faults")), sep="\n"
    )
    weights = {}
    for name in names:
        fits = [fit for seed in SEEDS if not (fit := found[name, seed])["faults"]]
        draws = [np.array(fit["draws"]) for fit in fits]
        weights[name] = np.ptp(mode_weights(draws), axis=0).max() if fits else 0.0
    worst = sorted(weights.items(), key=lambda pair: -pair[1])[:4]
    print(
        "A mode's weight in converged fits differs most for", *(f"{n}: {x:.2f}" for n, x in worst)
    )
    for other, limit in [(seed, 0.2) for seed in SEEDS[1:]] + [("nested", 0.3)] * nested:
        pairs = [name for name in names if (name, other) in found]
        gaps = {name: found[name, other]["ln Z"] - found[name, SEEDS[0]]["ln Z"] for name in pairs}
        far = {name: round(gap, 2) for name, gap in gaps.items() if abs(gap) > limit}
        print(
            f"ln Z by {other}, less the first seed's: {len(far)} of {len(gaps)} beyond {limit}", far
        )
        print(f"  median size {np.median(np.abs(list(gaps.values()))):.2f}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="empty it after a change of the code")
    parser.add_argument("--scenario", default="two-step")
    parser.add_argument("--nested", action="store_true")
    parser.add_argument("--workers", type=int)
    main(**vars(parser.parse_args()))
