"""`beaming` and `spin-down`, against the sum over every line and a plain integral."""

import json
import shutil

import numpy as np
import pytest
from scipy import stats

import fitter
from fitter.run.runfile import read_priors
from forward_model import InputError, analysis
from forward_model.base.pulsar import CM_PER_KPC, ERG_PER_GEV

ZETA = {"prior": "isotropic", "low": 5, "high": 90}
NORM = {"prior": "log-uniform", "low": 0.1, "high": 1e4}


@pytest.fixture
def load(small_run):
    def run(*priors, **settings):
        free = {"zeta": ZETA, "norm": NORM, "model.thinning": 1, "priors": ["broad", *priors]}
        return fitter.load(small_run, free | settings)

    return run


def log_factors(problem, plain, thetas):
    return np.array([problem.log_prior(theta) - plain.log_prior(theta) for theta in thetas])


def test_beaming_is_the_energy_flux_towards_us_over_its_mean_on_the_sky(load):
    plain = load()
    thetas = np.array([[zeta, 0.4, 3, 0] for zeta in (40, 55, 70, 85)] + [[70, 1, 30, 0.2]])
    energy, ratios = np.geomspace(1e-3, 1e3, 400), []
    for values in map(plain.values, thetas):
        dnde = plain.model.predict(**plain.physical(values)).spectrum(energy)
        flux = np.trapezoid(energy**2 * dnde, np.log(energy)) * ERG_PER_GEV
        radiated = analysis.particle_power(plain.model, plain.physical(values))["radiated"]
        ratios.append(flux * 4 * np.pi * (plain.model.pulsar.distance * CM_PER_KPC) ** 2 / radiated)
    problem = load("beaming")
    found = log_factors(problem, plain, thetas) + problem.joint_norm[0]
    np.testing.assert_allclose(np.exp(found), ratios, rtol=0.06)


@pytest.mark.parametrize("distance_error", [0, 0.5])
def test_spin_down_is_the_chance_that_the_power_suffices(load, distance_error):
    plain, problem = load(), load("spin-down", **{"pulsar.distance_error": distance_error})
    power = analysis.particle_power(plain.model, plain.physical(plain.values([60, 0.4, 1, 0])))
    efficiencies = np.array([0.01, 0.5, 1, 2])
    thetas = [[60, 0.4, e * power["spin_down"] / power["gained"], 0] for e in efficiencies]
    found = log_factors(problem, plain, thetas) + problem.joint_norm[0]
    chance = stats.lognorm.sf(efficiencies, np.hypot(0.4, 2 * distance_error))
    np.testing.assert_allclose(np.exp(found), chance, atol=0.02)


@pytest.mark.slow
def test_the_prior_integrates_to_one_and_its_draws_follow_it(load):
    plain, problem = load(), load("beaming", "spin-down")
    thetas = plain.sample_prior(4000, np.random.default_rng(0))
    weights = np.exp(log_factors(problem, plain, thetas))
    assert weights.mean() == pytest.approx(1, abs=0.1)
    drawn, logs = (
        np.log(problem.sample_prior(400, np.random.default_rng(1))[:, :3]),
        np.log(thetas[:, :3]),
    )
    errors = drawn.std(0) / 20
    assert np.all(np.abs(drawn.mean(0) - np.average(logs, 0, weights)) < 4 * errors)
    assert drawn[:, 2].mean() < logs[:, 2].mean() - 4 * errors[2]


def test_a_batch_gives_what_its_points_give(load):
    problem = load("beaming", "spin-down")
    thetas = problem.sample_own_priors(30, np.random.default_rng(0))
    singly = [problem.log_prior(theta) + problem.log_likelihood(theta) for theta in thetas]
    np.testing.assert_allclose(problem.log_posteriors(thetas), singly, 1e-5, 0.01)


@pytest.mark.slow
def test_a_resolved_run_keeps_them_and_ln_z_has_their_error(load, tmp_path):
    problem = load("scaled-rates", "beaming", "spin-down", quick=True, **{"model.thinning": 8})
    folder = fitter.fit(problem, tmp_path / "fit", workers=1).folder
    assert fitter.load(folder / "run.toml").run == problem.run
    assert "spin-down power, within its error" in (folder / "report.html").read_text("utf-8")
    row, _ = fitter.compare([folder, shutil.copytree(folder, tmp_path / "copy")], workers=1)
    of_sampling = json.loads((folder / "evidence.json").read_text())["error"]
    assert row["log_evidence_error"] == pytest.approx(np.hypot(of_sampling, 0.05))


def test_only_a_set_with_a_period_scales_its_rates(tmp_path):
    own = "[parameters]\nnorm = 2\nr_acc = 1\nr_acc_low = {prior = 'normal', mean = 2, sigma = 1}"
    for heading, factor in (("", 1), ("period = 0.08\n", 4)):
        (tmp_path / "own.toml").write_text(heading + own)
        found = read_priors([str(tmp_path / "own.toml")], 0.01)
        assert (found["norm"], found["r_acc"]) == (2, factor)
        assert (found["r_acc_low"].mean, found["r_acc_low"].sigma) == (2 * factor, factor)
    with pytest.raises(InputError, match="spin-down"):
        read_priors(["spindown"])
