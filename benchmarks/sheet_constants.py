"""The constants of `current-sheet` that give half of the catalogue its greatest evidence.

    python benchmarks/sheet_constants.py [--other-half]

The slope of a pulsar's ln Z is its posterior's mean of the slope of ln(posterior). The slopes'
outer product stands in for the curvature (Berndt, Hall, Hall and Hausman 1974), in Newton's
steps, which it makes short. It starts from today's constants, and reads no radio phase or
measured angle.
"""

import sys

import numpy as np
from scorecard import SET_CONSTANTS

import fitter
from fitter.base.executor import one_thread
from fitter.inference.importance import adapt
from fitter.likelihood.flux_points import average_spectra
from fitter.posterior.problem import Problem
from fitter.posterior.scan import ProblemTarget
from fitter.results.summary import pulse_seen
from fitter.run.pulsar_names import locate, pulsar_files
from forward_model.acceleration.sheet import CONSTANTS, OTHER_CONSTANTS

STEPS = np.array([0.04, 0.015, 0.12, 0.02, 0.12])
DRAWS, ROUNDS = 400, 3


def space_at(problem: Problem, constants: np.ndarray) -> ProblemTarget:
    own = problem.priors | dict(zip(CONSTANTS, constants.tolist(), strict=True))
    return ProblemTarget(Problem(problem.model, problem.datasets, own, problem.run))


@one_thread()
def main(other_half: bool) -> None:
    files, rng = pulsar_files("3PC"), np.random.default_rng(0)
    start = OTHER_CONSTANTS if other_half else CONSTANTS
    names = [n for n in files if locate(files[n]) and (n in SET_CONSTANTS) != other_half]
    problems = [fitter.load(name, {"scenario": "current-sheet", **start}) for name in names]
    problems = [p for p in problems if pulse_seen(p.datasets) and average_spectra(p.datasets)]
    proposals, at = [ProblemTarget(p).scan(rng, 1) for p in problems], np.array([*start.values()])

    def levels(constants: np.ndarray) -> np.ndarray:
        pairs = zip(problems, draws, strict=True)
        return np.array([space_at(p, constants).forward(x).log_ratio.mean() for p, x in pairs])

    for _ in range(ROUNDS):
        found = [adapt(space_at(p, at), q, rng) for p, q in zip(problems, proposals, strict=True)]
        draws = [rng.choice(each.points.x, DRAWS, p=each.weights) for each in found]
        print(f"{len(found)} pulsars; ln Z = {sum(each.log_evidence for each in found):.1f}. Next:")
        slopes = np.array([levels(at + step) - levels(at - step) for step in np.diag(STEPS)])
        slopes /= 2 * STEPS[:, None]
        at = at + np.linalg.solve(slopes @ slopes.T, slopes.sum(1))
        print(dict(zip(CONSTANTS, at.round(3).tolist(), strict=True)), flush=True)


if __name__ == "__main__":
    main(sys.argv[1:] == ["--other-half"])
