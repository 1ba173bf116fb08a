"""The search by the table, on the small library and its simulated data."""

import numpy as np
import pytest

import fitter
from fitter.base.executor import Executor
from fitter.inference import settings
from fitter.inference.evidence import from_chain
from fitter.inference.mcmc import sample
from fitter.posterior.scan import ProblemTarget, can_scan
from forward_model import Scenario

pytestmark = pytest.mark.no_figures
RATE = {"prior": "log-uniform", "low": 0.03, "high": 2}
WIDE = {
    "alpha": {"prior": "isotropic", "low": 70, "high": 75},
    "zeta": {"prior": "isotropic", "low": 20, "high": 90},
    "r_acc_high": RATE,
    "search": {"effort": 1},
}
GAP = {"gap_center": {"prior": "uniform", "low": 0.78, "high": 0.88}}


class SeenFromAbove(fitter.Dataset):
    """Invented, and far from the truth of 65 degrees."""

    name, observed, simulated = "angle", np.array([40.0]), True

    def log_likelihood(self, prediction, values):
        return -0.5 * ((values["zeta"] - 40) / 0.02) ** 2


def fitted(small_run, settings, **own):
    problem = fitter.load(small_run, WIDE | settings, **own)
    chain, convergence = sample(ProblemTarget(problem), problem.settings, Executor(1))
    draws = problem.columns(chain.kept().reshape(-1, len(problem.names)))
    return draws, from_chain(chain)[0], convergence.faults(problem.names)


@pytest.mark.parametrize(
    "settings", [{}, GAP, {"alpha": 72, "lat_profile_error": RATE}], ids=["plain", "gap", "fixed"]
)
@pytest.mark.slow
def test_a_scan_finds_no_less_than_a_search_from_the_truth(small_run, settings):
    """It may find more, since so few trajectories make the likelihood grainy."""
    assert can_scan(fitter.load(small_run, WIDE | settings))
    draws, log_evidence, faults = fitted(small_run, settings)
    truth = {"alpha": 72, "zeta": 65, "r_acc_high": 0.45}
    near = fitted(small_run, settings | {"search": {"effort": 0, "starts": [truth]}})
    assert not faults and log_evidence > near[1] - 0.2
    assert abs(np.median(draws["zeta"]) - 65) < 3 * draws["zeta"].std() < 15


def test_a_data_set_that_no_table_serves_still_decides(small_run):
    draws, _, faults = fitted(small_run, {}, datasets=[SeenFromAbove()])
    assert not faults and np.median(draws["zeta"]) == pytest.approx(40, abs=0.5)


def test_what_no_table_holds_goes_to_the_nested_sampler(small_run):
    own = Scenario(name="own", rate=lambda _, p: 0.3, parameters={"r_acc_low": 1, "r_acc_high": 1})
    assert not can_scan(fitter.load(small_run, WIDE, scenario=own))
    for other in {"r_transition": RATE}, {"r_acc_high": RATE | {"low": 20, "high": 50}}:
        assert not can_scan(fitter.load(small_run, WIDE | other))


@pytest.mark.slow
def test_the_nested_sampler_finds_what_the_scan_does(small_run, monkeypatch):
    scanned = fitted(small_run, {})
    monkeypatch.setattr("fitter.posterior.scan.can_scan", lambda _: False)
    nested = fitted(small_run, {})
    assert not nested[2] and nested[1] == pytest.approx(scanned[1], abs=0.2)


@pytest.mark.slow
def test_searches_that_never_agree_leave_a_fit_unconverged(small_run, tmp_path, monkeypatch):
    monkeypatch.setattr(settings, "SAME_EVIDENCE", 0)
    monkeypatch.setattr(settings, "EFFORTS", {"scan": (1,)})
    summary = fitter.fit(fitter.load(small_run, WIDE), tmp_path, workers=1).record
    assert not summary.converged and len(summary.sampling.faults) == 1
    assert "independent searches differ" in summary.verdict.sampling
    assert "search.effort" in summary.verdict.sampling
    (tmp_path / "summary.json").unlink()
    assert not fitter.fit(
        fitter.load(small_run, WIDE), tmp_path, resume=True, workers=1
    ).record.converged


@pytest.mark.slow
def test_seeds_agree_where_interpolation_once_made_narrow_modes(gammapy_data):
    shares = []
    for seed in (7, 1):
        problem = fitter.load("J1111-6039", {"scenario": "two-step", "seed": seed})
        chain, convergence = sample(ProblemTarget(problem), problem.settings, Executor(1))
        draws = problem.columns(np.concatenate(chain.draws()))
        assert not convergence.faults(problem.names)
        shares.append([np.mean(draws["r_acc_low"] < 0.1), np.mean(draws["zeta"] < 30)])
    assert shares[0] == pytest.approx(shares[1], abs=0.15)


@pytest.mark.slow
def test_a_prior_past_the_equator_holds_both_mirror_images(small_run):
    _, north, _ = fitted(small_run, {})
    draws, both, faults = fitted(small_run, {"zeta": WIDE["zeta"] | {"high": 160}})
    assert not faults and both == pytest.approx(north, abs=0.2)
    assert np.mean(draws["zeta"] > 90) == pytest.approx(0.5, abs=0.1)


@pytest.mark.slow
def test_a_uniform_prior_on_the_shift_gives_what_a_periodic_one_does(gammapy_data):
    """This pulsar has a false mode, lower by 12 in ln Z, for a search that is blind to phase."""
    found = []
    for kind in ("periodic", "uniform"):
        own = {"scenario": "two-step", "phase_shift": {"prior": kind, "low": 0, "high": 1}}
        problem = fitter.load("J1709-4429", own)
        found.append(from_chain(sample(ProblemTarget(problem), problem.settings, Executor(1))[0]))
    assert found[1][0] == pytest.approx(found[0][0], abs=0.2)
