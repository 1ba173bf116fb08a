import numpy as np
import pytest

import fitter
from fitter.inference import search


@pytest.mark.parametrize("signs", [(1, 1, 1, 1), (-1, 1, -1, 1), (1, -1, -1, -1)])
def test_a_final_climbs_from_far_below_to_above_the_simulations_truth(signs):
    problem = fitter.load("example")
    truth = problem.to_unit(np.array([[problem.run.truth[name] for name in problem.names]]))[0]
    start = truth + 0.06 * np.pad(signs, (0, len(truth) - 4))
    level, below = problem.log_target(np.array([truth, start]))
    top = search.final(problem, (0,), search.Optimum(start, below))
    assert below < level - 1000 and top.log_target > level
