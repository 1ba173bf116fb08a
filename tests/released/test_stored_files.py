"""What users stored with version 0.1 opens, whole. write_v1.py says how v1/ was made."""

import json

import numpy as np
import pytest
from astropy.table import Table

import fitter
from fitter.likelihood.profiles import misplaced_fraction
from forward_model import InputError, Model
from forward_model.field.solver import Relaxation
from forward_model.field.steady import load_field
from forward_model.trajectories.bundle import Bundle

FITS = "fit-own-library", "fit-default-library"


@pytest.fixture(scope="module")
def expected(v1):
    return json.loads((v1 / "expected.json").read_text())


def positions(folder):
    with np.load(folder / "checkpoint.npz") as file:
        return file["position" if "position" in file else "thetas"]


@pytest.mark.parametrize("name", FITS)
def test_a_result_opens_plots_and_makes_a_report(stored, cli, name):
    folder = stored / name
    written, table = (folder / "summary.json").read_text(), Table.read(folder / "parameters.ecsv")
    result = fitter.open_result(folder)
    assert result.summary == json.loads(written) and result.folder == folder
    assert result.problem.names == list(result.summary["parameters"])
    assert len(result.groups) == 6 and result.draws(7).shape == (7, len(result.problem.names))
    medians = [entry["median"] for entry in result.summary["parameters"].values()]
    np.testing.assert_allclose(np.median(result.draws(), 0), medians)
    assert result.problem.model.predict(**result.best_fit).spectrum(1.0) > 0
    assert len(result.plot("light_curves").axes) == 4

    assert cli("report", folder)[0] == 0
    page = (folder / "report.html").read_text("utf-8")
    assert page.count('src="data:image/png') == 8 and "NOT CONVERGED" in page
    assert list(Table.read(folder / "parameters.ecsv")["median"]) == list(table["median"])
    assert (folder / "summary.json").read_text() == written


@pytest.mark.parametrize("name", FITS)
@pytest.mark.slow
@pytest.mark.no_figures
def test_a_checkpoint_is_kept_and_its_fit_made_again(stored, cli, name):
    folder, before = stored / name, positions(stored / name)
    words = "--resume", "--set", "sampler.max_steps=200", "--workers", 1
    status, _, errors = cli("fit", folder / "run.toml", "--out", folder, *words)
    result = fitter.open_result(folder)
    assert status == 0 and result.summary["sampling"]["steps"] == 200
    assert "starts afresh" in errors and np.array_equal(positions(folder / "earlier-1"), before)


def test_stored_evidence_is_compared_as_before(stored):
    rows = fitter.compare([stored / name for name in FITS], workers=1)
    for row, before in zip(rows, json.loads((stored / "compare.json").read_text()), strict=True):
        assert row["folder"].endswith(before.pop("folder"))
        del before["unreliable_parts"]  # this, and elpd a little, vary with arviz's version
        for key, value in before.items():
            assert row[key] == (pytest.approx(value, rel=0.05) if "elpd" in key else value), key


def test_a_library_gives_its_light_curves_within_the_fast_paths_error(v1):
    """Version 0.1 dithered its deposits, so the two agree only as each does with the twin.

    Near the spin axis its mixing of two inclinations was wrong; test_near_axis checks today's.
    """
    model, cases = Model(library=v1 / "library"), json.loads((v1 / "predictions.json").read_text())
    corrected = [c for c in cases if c["parameters"]["zeta"] < 35 and c["parameters"]["alpha"] > 71]
    assert len(corrected) == 2
    for case in (case for case in cases if case not in corrected):
        prediction, before = model.predict(**case["parameters"]), np.array(case["light_curves"])
        now = np.array([prediction.light_curve(b, np.linspace(0, 1, 51)) for b in case["bands"]])
        assert misplaced_fraction(now, before).max() < 0.02
        np.testing.assert_allclose(now.sum(1), before.sum(1), rtol=0.02)


def test_a_library_gives_the_same_names_and_prior(v1, v1_model, expected):
    """A release that moves these numbers changes users' posteriors, and must say so."""
    alpha = {"alpha": {"prior": "isotropic", "low": 70, "high": 75}}
    former = {"lat_profile_error": {"prior": "log-uniform", "low": 0.01, "high": 3}}
    for name in ("lat_flux_error", "hess_flux_error"):  # whose default has lost its cap
        former[name] = {"prior": "log-uniform", "low": 0.02, "high": 0.2}
    assert fitter.load(v1 / "example/run.toml").names == expected["names"]
    problem = fitter.load(v1 / "example/run.toml", v1_model | alpha | former)
    assert problem.names == expected["names"] and problem.model.limits["alpha"] == (70, 75)
    found = [problem.log_prior(theta) for theta in expected["theta"]]
    np.testing.assert_allclose(found, expected["log_prior"], rtol=1e-4)


@pytest.mark.slow
def test_a_field_opens_and_can_be_traced(v1, expected, tmp_path):
    field = load_field(v1 / "fields/alpha75.npz")
    assert (field.alpha, field.dx, field.rotations) == (75, 0.12, 0.25)
    assert field.departure[20, 19, 22].tolist() == expected["field_corner"]
    squares = np.sum(field.departure.astype(float) ** 2)
    assert squares == pytest.approx(expected["field_sum_of_squares"])
    Bundle.from_field(field).save(tmp_path / "alpha75.npz")
    lines = Bundle.load(tmp_path / "alpha75.npz")
    parts = lines.end, abs(lines.position), lines.log_field, lines.sheet_distance
    as_released = [1.842177, 0.578971, 0.966687, 0.957903]  # what commit 44282f2 traces
    # To r_ovc = 0.85: nearer the rim, lines stall at R_LC, and rounding decides where they end.
    means = [part[: 36 * 192].mean(dtype=float) for part in parts]
    np.testing.assert_allclose(means, as_released, atol=2e-5)
    prediction = Model(scenario="constant", library=tmp_path).predict(alpha=75, zeta=65, r_acc=0.3)
    assert prediction.spectrum(1.0) > 0


def test_an_unfinished_field_is_the_start_of_a_solve(v1):
    relaxation = Relaxation(75.0, 0.2, 0.06)
    with pytest.warns(UserWarning, match="Cartesian solver"):
        relaxation.restore(v1 / "unfinished-field.npz")
    taken_up = relaxation.instant()
    assert 0 < np.abs(taken_up.values[..., :3]).max() < np.inf  # no longer the bare dipole
    assert np.isfinite(list(relaxation.windows())[-1].field.values).all()
    with pytest.raises(InputError, match="another solve"):
        Relaxation(70.0, 0.2, 0.06).restore(v1 / "unfinished-field.npz")


def test_a_prior_set_and_the_templates_open(v1, cli):
    settings = {"priors": ["broad", str(v1 / "priors.toml")]}
    problem = fitter.load(v1 / "example/run.toml", settings)
    zeta = problem.sample_prior(2000, np.random.default_rng(0))[:, problem.names.index("zeta")]
    assert (zeta.mean(), zeta.std()) == pytest.approx((63.6, 3), abs=0.2)
    star = {"pulsar.period": 0.09, "pulsar.b_polar": 1e12, "pulsar.distance": 1}
    data = {"data": [str(v1 / "example/lat_spectrum.ecsv")]}
    assert fitter.load(v1 / "template.toml", star | data).names[:2] == ["alpha", "zeta"]
    assert "not filled in" in cli("inspect", v1 / "hess.toml")[2]


def test_calibration_trials_are_taken_up_or_kept(stored, cli):
    folder = stored / "calibration"
    before = json.loads((folder / "calibration.json").read_text())
    fixed = "alpha=70 zeta=62 model.thinning=8 sampler.max_steps=100 sampler.walkers=8 "
    fixed += "search.effort=0 search.starts=[{norm=3}]"
    settings = [word for setting in fixed.split() for word in ("--set", setting)]
    words = "calibrate", "--pulsars", 1, *settings, "--out", folder, "--workers", 1
    status, _, errors = cli(*words)
    kept = "earlier-1.json" if "earlier-1.json" in errors else "calibration.json"
    assert status == 0 and json.loads((folder / kept).read_text()) == before
    assert "another run" in cli(*words, "--seed", 2)[2]
    assert before in [json.loads(path.read_text()) for path in folder.glob("earlier-*.json")]
