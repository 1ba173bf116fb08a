import numpy as np
import pytest

import fitter
from fitter.base.executor import Executor
from fitter.inference.mcmc import sample
from fitter.inference.optimizer import _without_priors, polish
from fitter.posterior.scan import ProblemTarget
from forward_model.base.folders import bundled


@pytest.mark.slow
def test_the_errors_on_a_bent_ridge_are_the_chains(gammapy_data):
    """The curvature at this pulsar's best fit gives an eighth of the angles' errors."""
    problem = fitter.load("J1709-4429")
    errors = fitter.optimize(problem, workers=1)["errors"]
    chain, _ = sample(ProblemTarget(problem), problem.settings, Executor(1))
    low, high = np.percentile(problem.priors.in_one_piece(chain.draws()), [16, 84], (0, 1))
    np.testing.assert_allclose([errors[name] for name in problem.names], (high - low) / 2, 0.3)


@pytest.mark.slow
def test_search_finds_the_examples_truth_from_the_broad_prior():
    fixed = dict.fromkeys(("lat_profile_error", "lat_flux_error"), 0.1)
    data = [str(bundled("data") / f"example/lat_{name}.ecsv") for name in ("profile", "spectrum")]
    problem = fitter.load("example", fixed | {"data": data, "quick": True})
    found = fitter.optimize(problem, profile=["zeta"], grid=3, workers=1)
    for name, error in found["errors"].items():
        assert abs(found["best_fit"][name] - problem.run.truth[name]) < 4 * error
    assert np.argmin(found["profile"]["below_best"]) > 0 and min(found["profile"]["below_best"]) > 5


@pytest.mark.slow
def test_a_profile_follows_the_ridge_far_from_the_best_fit(gammapy_data):
    """Against small steps in alpha. One jump ends on the plateau of no pulse, 50 below."""
    problem = fitter.load("J0835-4510")
    found = fitter.optimize(problem, profile=["alpha"], grid=5, workers=1)
    target, theta = ProblemTarget(problem), np.array([*found["best_fit"].values()])
    top = _without_priors(target, theta, [0])
    for alpha in np.linspace(theta[0], found["profile"]["axes"]["alpha"][1], 12):
        theta = polish(target, np.r_[alpha, theta[1:]], 600, 0.02, np.arange(target.size) > 0)
    fall = top - _without_priors(target, theta, [0])
    assert found["profile"]["below_best"][1] == pytest.approx(fall, abs=3)
