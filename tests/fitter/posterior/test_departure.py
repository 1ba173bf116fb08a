import numpy as np
import pytest
from scipy.special import logsumexp
from scipy.stats import multivariate_normal

import fitter
from fitter.likelihood.dataset import Expansion
from fitter.posterior.departure import climb, draw
from forward_model import InputError, analysis
from forward_model.base.folders import bundled

LAT = [str(bundled("data") / f"example/lat_{kind}.ecsv") for kind in ("profile", "spectrum")]
HELD = {"alpha": 70, "zeta": 62, "particle_index": 3, "sheet_index": 1.8, "cutoff_scatter": 0.3}
HELD |= {"scenario": "flexible-sheet", "data": LAT, "lat_flux_error": 0.1}


def test_a_linear_model_is_integrated_and_drawn_exactly():
    rng = np.random.default_rng(0)
    design, data = rng.standard_normal((12, 30)) * np.geomspace(0.1, 3, 30), rng.normal(0, 9, 12)

    def expanded(place):
        left = data - design @ place
        return Expansion(-left @ left / 2 - 6 * np.log(2 * np.pi), left @ design, design.T @ design)

    summit = climb(expanded)
    exact = multivariate_normal.logpdf(data, cov=np.eye(12) + design @ design.T)
    assert expanded(summit.place).value + summit.log_occam == pytest.approx(exact, abs=0.03)
    covariance = np.linalg.inv(np.eye(30) + design.T @ design)
    draws = np.array([draw(expanded, rng) for _ in range(1500)]) - covariance @ design.T @ data
    whitened = np.linalg.solve(np.linalg.cholesky(covariance), draws.T)
    np.testing.assert_allclose(whitened @ whitened.T / len(draws), np.eye(30), atol=0.13)


@pytest.fixture(scope="module")
def near():
    """A narrow prior, which plain draws can integrate, and a point that suits the data."""
    problem = fitter.load("example", HELD | {"departure_width": 0.02, "lat_profile_error": 0.5})
    shifts, grid = np.arange(-0.5, 0.5, 0.01), np.geomspace(0.01, 1, 30)
    thetas = np.array([[1.0, norm, shift] for norm in grid for shift in shifts])
    return problem, thetas[problem.common.log_posteriors(thetas).argmax()]


def test_the_gradient_is_the_likelihoods(near):
    problem, theta = near
    expanded, steps = problem.likelihood(problem.values(theta)), 0.2 * np.eye(30)
    plain = np.array([expanded(step).value - expanded(-step).value for step in steps]) / 0.4
    assert np.linalg.norm(expanded(np.zeros(30)).gradient - plain) < 0.03 * np.linalg.norm(plain)


def test_the_integral_is_that_of_plain_draws_from_the_prior(near):
    (problem, theta), rng = near, np.random.default_rng(0)
    levels, values = [], problem.values(theta)
    for row in rng.normal(0, 0.02, (3000, 30)):
        prediction = problem.predict(values | dict(zip(problem.latent, row, strict=True)))
        levels.append(sum(data.log_likelihood(prediction, values) for data in problem.datasets))
    plain = logsumexp(levels) - np.log(len(levels))
    assert problem.log_likelihood(theta) == pytest.approx(plain, abs=0.3)
    best = problem.predict(values)  # the control: unpaid, the coefficients gain much more
    assert sum(data.log_likelihood(best, values) for data in problem.datasets) > plain + 1
    whole = problem.log_prior(theta) + problem.log_likelihood(theta)
    assert problem.log_posterior(theta) == pytest.approx(whole)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [({"bright_pole": 0}, "is integrated out"), ({"data": LAT[1:]}, "from light curves")],
)
def test_what_it_cannot_do_is_refused(settings, cause):
    with pytest.raises(InputError, match=cause):
        fitter.load("example", HELD | settings)


@pytest.mark.slow
def test_a_result_keeps_its_coefficients(near, tmp_path):
    start = dict(zip(near[0].names, near[1], strict=True))
    settings = {"quick": True, "search.effort": 0, "search.starts": [start], "departure_width": 0.4}
    settings["sampler.max_steps"] = 100
    fitter.fit(fitter.load("example", HELD | settings), tmp_path, workers=1)
    result = fitter.open_result(tmp_path)
    stored, drawn = result.groups["posterior"]["departure"], result.model_draws(3)
    assert list(stored.departure_term) == list(result.summary["departure"])
    assert [drawn[-1][name] for name in result.problem.latent] == stored[-1, -1].values.tolist()
    assert result.best_fit.items() >= result.summary["departure"].items()
    assert np.all(stored.std(("chain", "draw")) > 0.02) and (tmp_path / "departure.png").exists()
    curves, values = result.problem.datasets[0], result.best_values
    own, usual = (
        np.mean(curves.misfit(each, values).details["misplaced_by_band"])
        for each in (result.predict(), result.problem.common.predict(values))
    )
    assert own < 0.8 * usual and result.spectrum((0, 1))["dnde_median"][200] > 0
    assert result.to_arviz().posterior["departure"].shape[-1] == 30
    with pytest.raises(InputError, match="lacks the departure"):
        analysis.particle_power(result.problem.model, result.draws(1)[0])
