import numpy as np
import pytest

import fitter


def test_interface_for_other_samplers():
    problem = fitter.load("example")
    assert problem.names[:6] == ["alpha", "zeta", "r_acc_low", "r_acc_high", "norm", "phase_shift"]
    theta = problem.sample_prior(100, np.random.default_rng(0))
    assert theta.shape == (100, len(problem.names))
    assert all(type(v) is float and np.isfinite(v) for v in map(problem.log_posterior, theta[:10]))
    assert problem.log_posterior(theta[0] + 1000) == -np.inf


def test_unit_cube_holds_the_whole_prior_even_with_a_free_gap(small_run, monkeypatch):
    gap = {
        "gap_center": {"prior": "uniform", "low": 0.6, "high": 0.99},
        "gap_width": {"prior": "log-uniform", "low": 0.05, "high": 0.5},
        "zeta": {"prior": "isotropic", "low": 5, "high": 90},
    }
    problem, rng = fitter.load(small_run, gap), np.random.default_rng(0)
    assert np.isfinite([problem.log_prior(theta) for theta in problem.sample_prior(50, rng)]).all()
    monkeypatch.setattr(problem, "_log_likelihood", lambda values: 0.0)
    assert np.exp(problem.log_target(rng.random((20_000, 6)))).mean() == pytest.approx(1, abs=0.02)
