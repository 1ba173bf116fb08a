"""The descents that start a search with many parameters."""

import numpy as np
import pytest
from scipy import optimize

import fitter
from fitter.inference import descent, search


@pytest.fixture(scope="module")
def problem():
    return fitter.load("example")


def at_truth(problem, **changes):
    usual = problem.quantiles(np.full((1, len(problem.names)), 0.5))[0]
    values = problem.run.truth | changes
    return problem.to_unit(
        np.array([values.get(n, x) for n, x in zip(problem.names, usual, strict=True)])
    )


def test_the_rough_residuals_are_small_only_at_the_truth(problem):
    truth = problem.run.truth
    wrong = [{"phase_shift": truth["phase_shift"] + 0.05}, {"norm": 3 * truth["norm"]}]
    units = np.array([at_truth(problem, **change) for change in [{}, *wrong]])
    right, *others = descent.rough_residuals(problem, units) ** 2
    assert len(right) > 100 and right.mean() < 1
    assert all(other.sum() > right.sum() + 300 for other in others)


def test_a_descent_gets_as_low_as_scipy_does_from_the_truth(problem):
    truth, start = at_truth(problem), at_truth(problem)
    axes = [name in problem.model.defaults for name in problem.names]

    def residuals(x):
        unit = truth.copy()
        unit[axes] = x
        return descent.rough_residuals(problem, unit[None])[0]

    least = 2 * optimize.least_squares(residuals, truth[axes], diff_step=1e-3, max_nfev=15).cost
    start[axes] += [-0.08, -0.04, 0.06, -0.05, 0.04, 0.02]
    (found,) = descent.bottoms(problem, start[None], ((1, 30),))
    assert (residuals(start[axes]) ** 2).sum() > 10 * least
    assert found.cost < 1.1 * least


def test_a_race_with_many_parameters_starts_from_the_descents(problem, monkeypatch):
    """With no scan to speak of and no generations, only they can bring it near the truth."""
    truth = at_truth(problem)
    monkeypatch.setattr(search, "_FEW", 0)
    monkeypatch.setattr(search, "_SCAN", 2)
    monkeypatch.setattr(search, "_HEATS", ((2, 0),))
    monkeypatch.setattr(search, "bottoms", lambda *_: [descent.Place(truth, np.ones(1))])
    assert (
        min(search.separation(problem, o.unit, truth) for o in search.race(problem, (0,), None))
        < 0.05
    )
