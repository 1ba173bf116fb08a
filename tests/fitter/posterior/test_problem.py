import numpy as np
import pytest
from scipy.special import softmax

import fitter
from fitter.inference.optimizer import heights
from fitter.posterior.scan import ProblemTarget
from forward_model import InputError
from forward_model.observables.emitter import Folded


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
    monkeypatch.setattr(problem.batches, "quick", [])
    monkeypatch.setattr(problem._fast, "fold_many", only_the_gap)
    assert np.exp(heights(ProblemTarget(problem), rng.random((20_000, 6)))).mean() == pytest.approx(
        1, abs=0.02
    )
    ratios = ProblemTarget(problem).forward(rng.standard_normal((20_000, 6))).log_ratio
    assert np.exp(ratios).mean() == pytest.approx(1, abs=0.02)


def only_the_gap(values, count, resolved, averaged, on_sky):
    fits = np.abs(values["gap_center"] - 0.75) + values["gap_width"] / 2 <= 0.25
    return Folded.zeros(count, len(resolved), len(averaged))._replace(ok=fits)


@pytest.mark.parametrize("data", [None, 2], ids=["with Cherenkov data", "LAT alone"])
def test_a_batch_gives_what_its_points_give(example, data):
    files = [str(example / f"lat_{kind}.ecsv") for kind in ("profile", "spectrum")]
    settings = {"alpha": {"prior": "isotropic", "low": 70, "high": 75}}
    settings |= {"zeta": {"prior": "normal", "mean": 60, "sigma": 5}}
    settings |= {"gap_center": {"prior": "uniform", "low": 0.7, "high": 0.98}}
    problem = fitter.load("example", settings | ({"data": files} if data else {}))
    thetas = problem.sample_prior(40, np.random.default_rng(0))
    thetas[3, 0], thetas[5, problem.names.index("gap_center")] = 20, 0.975
    found = problem.log_posteriors(thetas)
    np.testing.assert_allclose(found, list(map(problem.log_posterior, thetas)), 1e-5, 0.01)
    assert list(np.flatnonzero(np.isinf(found))) == [3, 5]
    with pytest.raises(InputError, match="one value for each"):
        problem.log_posteriors(thetas[0])


@pytest.mark.parametrize("kind", ["phasogram", "spectrum"])
def test_cherenkov_data_move_the_fit(v1, v1_model, kind):
    """Beside a LAT light curve with a large model error, they still set the higher cutoff."""
    files = [str(v1 / f"example/{name}.ecsv") for name in ("lat_profile", f"hess_{kind}")]
    run, rates, widths = v1 / "example/run.toml", np.geomspace(0.1, 2, 150), []
    for data in files[:1], files:
        problem = fitter.load(run, v1_model | {"alpha": 72, "data": data})
        truth = problem.run.truth | {"lat_profile_error": 1.0}
        thetas = [[(truth | {"r_acc_high": r})[name] for name in problem.names] for r in rates]
        weights = softmax([problem.log_likelihood(theta) for theta in thetas])
        widths.append(np.sqrt(weights @ np.log(rates / truth["r_acc_high"]) ** 2))
    assert widths[1] < 0.7 * widths[0]
