import numpy as np
import pytest
from scipy import stats

from fitter.posterior.problem import Problem
from fitter.results.records import Trial
from fitter.run.runfile import read_run
from fitter.workflows import calibration
from forward_model.acceleration.scenarios import SCENARIOS
from forward_model.base.folders import bundled


class Overconfident(Problem):
    def __init__(self, *given):
        super().__init__(*given)
        right = self.batches.log_likelihoods
        self.batches.log_likelihoods = lambda seen, values: 25 * right(seen, values)


@pytest.mark.slow
def test_calibration_passes_and_a_wrong_likelihood_fails():
    settings = {
        "alpha": 70,
        "zeta": 62,
        "r_acc_low": 0.2,
        "r_acc_high": 0.4,
        "model.thinning": 8,
    }
    settings |= {"sampler.max_steps": 100, "sampler.walkers": 8, "search.effort": 0}
    settings |= {"search.starts": [{"norm": 3}], "lat_profile_error": 0.1, "lat_flux_error": 0.1}
    prior = calibration.template(read_run(bundled("data") / "calibration.toml", settings))

    def p_value(count, **options):
        trials = [calibration.trial(prior, index, **options) for index in range(count)]
        ranks = np.ravel([list(trial.ranks.values()) for trial in trials])
        return stats.kstest(2 * np.abs(ranks - 0.5), "uniform").pvalue

    assert p_value(20) > 0.01
    assert (
        p_value(8, spoil=lambda p: Overconfident(p.model, p.datasets, p.priors | p.fixed, p.run))
        < 0.001
    )


@pytest.mark.parametrize("scenario", ["two-step", "constant", "current-sheet", "flexible-sheet"])
def test_each_main_scenario_can_be_calibrated(scenario):
    run = read_run(bundled("data") / "calibration.toml", {"scenario": scenario})
    problem, theta = calibration.simulated(calibration.template(run), 0)
    rates = [name for name in SCENARIOS[scenario].parameters if name.startswith("r_acc")]
    assert rates and all(problem.priors[name].bounds[1] == 1 for name in rates)
    assert problem.simulated and np.isfinite(problem.log_posterior(theta))


def test_the_joint_range_holds_all_coverages_of_a_right_posterior_at_once():
    rng, inside = np.random.default_rng(0), {"binomial_range": [], "joint_range": []}
    for ranks in rng.random((300, 200, 8)):
        trials = [
            Trial(ranks=dict(enumerate(row)), converged=True, pulse_seen=True) for row in ranks
        ]
        tables = calibration.coverage(trials).values()
        for key, held in inside.items():
            ends = [(getattr(table, key), x) for table in tables for x in table.covered.values()]
            held.append(all(low <= x <= high for (low, high), x in ends))
    assert 0.93 < np.mean(inside["joint_range"]) < 0.995
    assert np.mean(inside["binomial_range"]) < 0.7
