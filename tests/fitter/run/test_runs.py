"""Run files, and the problems that they give."""

import re

import pytest

import fitter
from fitter.run.runfile import bundled_files, read_run
from forward_model import InputError

FILLED = {
    "energy_unit": '"TeV"',
    "e_min": 0.02,
    "e_max": 0.1,
    "e_ref": 0.03,
    "norm_unit": '"cm-2 s-1 TeV-1"',
    "norm": 1e-8,
    "norm_err": 2e-9,
    "index": 5,
    "index_err": 1,
    "phase_min": 0.5,
    "phase_max": 0.7,
    "flux_convention": '"phase-averaged"',
}  # invented, for this test


@pytest.mark.parametrize("name", bundled_files("runs"))
def test_bundled_runs_are_valid(name):
    assert read_run(name).name == name


def test_extended_run_has_sixteen_physical_parameters(gammapy_data):
    problem = fitter.load("vela-extended")
    assert sum(name in problem.model.defaults for name in problem.names) == 16


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"sampler.max_step": 5}, "Did you mean 'max_steps'"),
        ({"data.0.phase_ofset": 0.1}, "Did you mean 'phase_offset'"),
        ({"alpha": {"prior": "uniform", "low": 10, "hihg": 20}}, "Did you mean 'high'"),
        ({"pulsar": "J0835-4510"}, "pulsar: must be a table, with keys among .*period"),
        ({"alfa": 50}, "Did you mean 'alpha'"),
        ({"sead": 5}, "Did you mean 'seed'"),
        ({"alpha": {"prior": "uniform", "low": 0, "high": 90}}, "covers 5 to 90"),
        ({"alpha": {"prior": "uniform", "low": 50}}, "takes high, low"),
        ({"scenario": "three-step"}, "Choose from"),
        ({"priors": "brod"}, "Did you mean 'broad'"),
        ({"data.0.bins": 33}, "must divide"),
        ({"data.1.bins": 50}, "means nothing"),
        ({"data.1.energy_range": [500, 900]}, "nothing is left"),
        ({"data": ["absent.csv"]}, "no such file"),
        ({"version": 3}, "version"),
    ],
)
def test_bad_settings(small_run, settings, message):
    with pytest.raises(InputError, match=message):
        fitter.load(small_run, settings)


def test_a_normal_prior_is_cut_to_the_model_aloud(small_run):
    problem = fitter.load(small_run, {"alpha": {"prior": "normal", "mean": 80, "sigma": 10}})
    assert problem.priors["alpha"].bounds == (5, 90) and "cut to 5 to 90" in problem.notes[-1]


def test_phase_offset_is_added_to_a_data_sets_phases(small_run):
    plain, moved = fitter.load(small_run), fitter.load(small_run, {"data.0.phase_offset": 0.25})
    assert moved.log_posterior([0.45, 3, 0.13]) == pytest.approx(
        plain.log_posterior([0.45, 3, -0.12])
    )


def test_missing_catalogue_data_says_what_to_do(monkeypatch, tmp_path):
    monkeypatch.delenv("GAMMAPY_DATA", raising=False)
    monkeypatch.setenv("PULSARFIT_CACHE", str(tmp_path))
    with pytest.raises(InputError, match="pulsarfit fetch J0835-4510"):
        fitter.load("vela")


def test_hess_template_is_refused_until_filled(cli, small_run, tmp_path):
    path = tmp_path / "hess.toml"
    assert cli("init", "--hess", path)[0] == 0
    assert cli("init", "--hess", path)[0] == 2
    with pytest.raises(InputError, match="not filled in"):
        fitter.load(small_run, {"data": [str(path)]})
    path.write_text(
        re.sub(r'(?m)^(\w+) = ""', lambda m: f"{m[1]} = {FILLED[m[1]]}", path.read_text())
    )
    problem = fitter.load("example", {"data.3": str(path)})
    assert {"hess_energy_scale", "hess_flux_scale"} < set(problem.names)
    assert problem.datasets[3].norm == pytest.approx(1e-11 / 0.2, 1e-9, 0)


def test_run_template_is_valid(cli, tmp_path):
    assert cli("init", tmp_path / "mine.toml")[0] == 0
    assert read_run(tmp_path / "mine.toml").data[0].catalog == "3PC"
