"""The samplers' coordinates are a change of variables, which keeps the posterior."""

import numpy as np
import pytest
from scipy import special, stats

import fitter
from fitter.inference.optimizer import heights
from fitter.inference.priors import unwrapped
from fitter.posterior.scan import ProblemTarget

OTHER_PRIORS = [
    {},
    {"phase_shift": {"prior": "uniform", "low": 0, "high": 1}},
    {"phase_shift": {"prior": "normal", "mean": -0.1, "sigma": 0.05}},
    {"norm": {"prior": "uniform", "low": 0, "high": 100}},
]


@pytest.fixture(scope="module")
def problem(small_run):
    """Only norm and the shift are free."""
    errors = {"lat_profile_error": 0.3, "lat_flux_error": 0.8}
    return fitter.load(small_run, {"r_acc_high": 0.45, "search.starts": [], **errors})


@pytest.fixture(params=OTHER_PRIORS)
def space(small_run, request):
    """The model error is free too."""
    error = {"prior": "log-uniform", "low": 0.01, "high": 10}
    settings = {"r_acc_high": 0.45, "lat_profile_error": error} | request.param
    return ProblemTarget(fitter.load(small_run, settings))


def test_the_coordinates_can_be_undone(space):
    points = space.forward(np.random.default_rng(0).standard_normal((50, 3)))
    back = space.inverse(points.thetas)
    assert space.is_conditional.all()
    np.testing.assert_allclose(back.x, points.x, atol=1e-5)
    np.testing.assert_allclose(back.log_ratio, points.log_ratio, atol=1e-3)
    single = [space.problem.log_posterior(theta) for theta in points.thetas]
    np.testing.assert_allclose(points.log_posterior, single, atol=0.01)


def test_the_jacobian_is_that_of_finite_differences(space):
    for x in np.random.default_rng(0).standard_normal((10, 3)):
        points = space.forward(x + 1e-5 * np.vstack([np.zeros(3), np.eye(3)]))
        log_volume = np.linalg.slogdet((points.thetas[1:] - points.thetas[0]) / 1e-5)[1]
        assert points.log_density[0] == pytest.approx(
            points.log_posterior[0] + log_volume, abs=0.01
        )


def test_a_phase_is_summarised_on_the_circle():
    draws = np.random.default_rng(0).normal(1, 0.05, (4000, 1)) % 1
    assert unwrapped(draws).std() == pytest.approx(0.05, rel=0.05)


def test_the_jacobian_keeps_the_evidence_and_the_posterior(problem):
    """Against a plain grid over the unit cube."""
    axes = np.linspace(0.4, 0.6, 21), 0.37 + np.arange(200) * 1e-4
    unit = np.stack(np.meshgrid(*axes), -1).reshape(-1, 2)
    plain = heights(ProblemTarget(problem), unit) + np.log(0.01 * 1e-4)
    even = [stats.norm.ppf((np.arange(count) + 0.5) / count) for count in (15, 400)]
    placed = ProblemTarget(problem).forward(np.stack(np.meshgrid(*even), -1).reshape(-1, 2))
    guided = placed.log_ratio - np.log(15 * 400)
    assert special.logsumexp(guided) == pytest.approx(special.logsumexp(plain), abs=0.03)
    means = special.softmax(guided) @ problem.priors.to_unit(placed.thetas)
    np.testing.assert_allclose(means, special.softmax(plain) @ unit, atol=0.003)
