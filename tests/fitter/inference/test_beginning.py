from types import SimpleNamespace

import numpy as np

import fitter
from fitter.inference import beginning
from fitter.inference.guided import Guided


def test_a_climb_without_guides_notices_a_search_that_ended_below_the_peak(small_run, small_fit):
    problem = fitter.load(small_run)
    best = np.array([[small_fit.record.best_fit[name] for name in problem.names]])
    beside = best + 0.01 * (np.array(problem.names) == "phase_shift")
    at_peak, below = (SimpleNamespace(points=Guided(problem).locate(x)) for x in (best, beside))
    assert beginning._higher(problem, at_peak) is None
    climbed = problem.from_unit(beginning._higher(problem, below))
    assert problem.log_posterior(climbed) > problem.log_posterior(beside[0]) + 10
