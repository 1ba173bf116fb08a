"""Does the search find every mode, and how fast? Needs 3PC's files.

    python benchmarks/search.py FOLDER [--workers N]

Fits the 40 brightest pulsars and 40 others, drawn at random, with two seeds. Every eighth is also
given to the nested sampler, over the whole prior. Run it again to resume.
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
from fitter.data import catalog
from fitter.inference.evidence import from_chain
from fitter.inference.mcmc import sample
from fitter.inference.nested import nested
from fitter.inference.scan import tables_of
from fitter.inference.transforms import Transform

DRAW, SEEDS, LIVE = 22, (0, 1), 1500


def fitted(folder: Path, name: str, how: int | str) -> dict:
    path = folder / f"{name}-{how}.json"
    if not path.exists():
        problem = fitter.load(name, {"seed": how} if how in SEEDS else {})
        began = time.process_time()
        if how in SEEDS:
            chain, convergence = sample(problem, Executor(1))
            found = {"ln Z": from_chain(chain)[0], "faults": convergence.faults(problem.names)}
        else:
            found = {"ln Z": nested(Transform(problem), 0, LIVE, 1000).log_evidence}
        path.write_text(json.dumps(found | {"seconds": time.process_time() - began}))
    return json.loads(path.read_text())


def twin_seconds(_: None) -> float:
    twin, times = twin_call(), []
    for _round in range(5):
        began = time.process_time()
        twin(31)
        times.append(time.process_time() - began)
    return float(np.median(times))


def main(folder: Path, workers: int | None) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    others = sorted(n for n, file in catalog.pulsar_files("3PC").items() if catalog.locate(file))
    faint = np.random.default_rng(DRAW).choice([n for n in others if n not in BRIGHT], 40, False)
    names = BRIGHT + faint.tolist()
    tasks = [(name, seed) for seed in SEEDS for name in names] + [(n, "nested") for n in names[::8]]
    list(tables_of(fitter.load(names[0])))  # which no fit's time includes
    with Executor(workers) as executor:
        slow = np.mean(executor.map(twin_seconds, None, [()] * 2))  # as busy as for the fits
        found = dict(zip(tasks, executor.map(fitted, folder, tasks), strict=True))
    for title, group in (("bright", names[:40]), ("faint", names[40:])):
        fits = [found[name, seed] for name in group for seed in SEEDS]
        calls = np.array([fit["seconds"] for fit in fits]) / slow
        print(f"{title}: {sum(not fit['faults'] for fit in fits)} of {len(fits)} fits converge")
        print(f"  calls of the twin: median {np.median(calls):.1f}, mean {calls.mean():.1f}")
    print(
        *(f"{task}: {fit['faults']}" for task, fit in found.items() if fit.get("faults")), sep="\n"
    )
    for other, limit in ((SEEDS[1], 0.2), ("nested", 0.3)):
        pairs = [name for name in names if (name, other) in found]
        gaps = {name: found[name, other]["ln Z"] - found[name, 0]["ln Z"] for name in pairs}
        far = {name: round(gap, 2) for name, gap in gaps.items() if abs(gap) > limit}
        print(f"ln Z by {other}, less seed 0's: {len(far)} of {len(gaps)} beyond {limit}", far)
        print(f"  median size {np.median(np.abs(list(gaps.values()))):.2f}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="empty it after a change of the code")
    parser.add_argument("--workers", type=int)
    main(**vars(parser.parse_args()))
