import numpy as np
import pytest
from scipy import stats

import fitter
from fitter.inference.optimizer import curvature_errors, polish
from fitter.inference.priors import Prior, Priors
from fitter.inference.target import Target
from forward_model.base.folders import bundled


def test_curvature_errors_are_a_normal_posteriors_widths():
    normal = stats.multivariate_normal([3, 50], [[0.04, 0.3], [0.3, 9]])
    kinds = {"a": ("uniform", 0, 10), "b": ("log-uniform", 1, 1e3)}
    priors = Priors({k: Prior(prior=p, low=a, high=b) for k, (p, a, b) in kinds.items()})
    target = Target(priors, lambda thetas: np.atleast_1d(normal.logpdf(thetas)))
    errors = curvature_errors(target, polish(target, np.array([2.0, 40]), 500))
    np.testing.assert_allclose(list(errors.values()), [0.2, 3], rtol=0.02)


@pytest.mark.slow
def test_search_finds_the_examples_truth_from_the_broad_prior():
    fixed = dict.fromkeys(("lat_profile_error", "lat_flux_error"), 0.1)
    data = [str(bundled("data") / f"example/lat_{name}.ecsv") for name in ("profile", "spectrum")]
    problem = fitter.load("example", fixed | {"data": data, "quick": True})
    found = fitter.optimize(problem, profile=["zeta"], grid=3, workers=1)
    for name, error in found["errors"].items():
        assert abs(found["best_fit"][name] - problem.run.truth[name]) < 4 * error
    assert np.argmin(found["profile"]["below_best"]) > 0 and min(found["profile"]["below_best"]) > 5
