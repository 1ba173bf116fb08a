import numpy as np
import pytest

import fitter
from fitter.inference.optimizer import curvature_errors
from fitter.posterior.scan import ProblemTarget
from forward_model.base.folders import bundled


def test_curvature_errors_are_the_posteriors_widths(small_fit):
    problem = small_fit.problem
    best = np.array(list(small_fit.summary["best_fit"].values()))
    errors = curvature_errors(ProblemTarget(problem), best)
    np.testing.assert_allclose(list(errors.values()), small_fit.draws().std(0), rtol=0.25)


@pytest.mark.slow
def test_search_finds_the_examples_truth_from_the_broad_prior():
    fixed = dict.fromkeys(("lat_profile_error", "lat_flux_error"), 0.1)
    data = [str(bundled("data") / f"example/lat_{name}.ecsv") for name in ("profile", "spectrum")]
    problem = fitter.load("example", fixed | {"data": data, "quick": True})
    found = fitter.optimize(problem, profile=["zeta"], grid=3, workers=1)
    for name, error in found["errors"].items():
        assert abs(found["best_fit"][name] - problem.run.truth[name]) < 4 * error
    assert np.argmin(found["profile"]["below_best"]) > 0 and min(found["profile"]["below_best"]) > 5
