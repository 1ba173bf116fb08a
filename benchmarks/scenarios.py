"""The table of docs/model.md, for the named runs or for all. Needs Vela's files.

    python benchmarks/scenarios.py [RUN...] [--seed 0] [--reversed]

ln Z is from the jumps that the chain tried, so it holds only the modes that the search found.
"""

import argparse

from scorecard import reversed_in_time, sampled

import fitter
from fitter.inference.evidence import from_chain
from fitter.results.summary import summarise

RUNS = ["vela", "vela-constant", "vela-current-sheet", "vela-best"]

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("runs", nargs="*", default=RUNS)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--reversed", action="store_true", help="fit the pulse reversed in time")
    given = parser.parse_args()
    for run in given.runs:
        problem = fitter.load(run, {"seed": given.seed})
        problem = reversed_in_time(problem) if given.reversed else problem
        chain, convergence = sampled(problem)
        found = summarise(problem, chain, convergence)
        print(f"{run}: ln Z {from_chain(chain)[0]:.1f}.", *found.verdict[:2])
        print(f"  {found.power.gained / found.power.spin_down:.2g} of the spin-down power")
        for name, entry in found.parameters.items():
            print(
                "  {} {:.3g} ({:.3g} to {:.3g})".format(name, entry.median, *entry.ci68), flush=True
            )
