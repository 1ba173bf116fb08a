"""What users stored with commit d34d69b opens, whole. write_v2.py says how v2/ was made.

A later release may correct the likelihood, so nothing here asks for its values or verdicts.
"""

import json
import shutil

import numpy as np
import pytest
import yaml
from astropy.table import Table

import fitter
from fitter.base.files import as_json, read_record
from fitter.geometry.grid import read_geometry
from fitter.results.records import Brief
from fitter.run.runfile import read_priors
from fitter.workflows.fitting import fit_briefly
from forward_model import InputError, Model
from forward_model.field.solver import Relaxation
from forward_model.field.steady import load_field
from forward_model.trajectories.bundle import Bundle

FITS = "fit", "batch/fixed-errors"
GROUPS = "posterior prior sample_stats observed_data posterior_predictive log_likelihood".split()
ONE = "--workers", 1
OF_THE_NETWORK = set(
    "cap log_evidence log_odds_against_reversed scenario_share wind_share seed".split()
)


def read(path):
    return json.loads(path.read_text("utf-8"))


@pytest.fixture(scope="module")
def expected(v2):
    return read(v2 / "expected.json")


def positions(folder):
    with np.load(folder / "checkpoint.npz") as file:
        return file["position" if "position" in file else "thetas"]


def assert_holds(now, before):
    """Every stored value, beside any that a later release adds, but the check by the network."""
    if isinstance(before, dict):
        for key in before.keys() - {"geometry"}:
            assert_holds(now[key], before[key])
    elif isinstance(before, list):
        for pair in zip(now, before, strict=True):
            assert_holds(*pair)
    else:
        assert now == before


def assert_keeps_columns(now, before):
    assert [name for name in now.colnames if name in before.colnames] == before.colnames
    assert all(now[name].unit == before[name].unit for name in before.colnames)


def assert_resumed_or_restarted_aloud(folder, original, errors):
    """The stored steps begin the chain, or else they are kept in a folder that the user is told."""
    before, earlier = positions(original), folder / "earlier-1"
    resumed = np.array_equal(positions(folder)[:, : before.shape[1]], before)
    assert [earlier.exists(), "earlier-1" in errors] == [not resumed] * 2
    if not resumed:
        for name in ("checkpoint.npz", "summary.json", "posterior.nc", "evidence.json"):
            if (original / name).exists():
                assert (earlier / name).read_bytes() == (original / name).read_bytes()


def test_run_files_keep_their_names_in_order(v2, expected):
    found = {run: " ".join(fitter.load(v2 / run).names) for run in expected["names"]}
    assert found == expected["names"] and len(found) == 10


@pytest.mark.parametrize("name", FITS)
def test_a_result_opens_whole(v2, name):
    result, written = fitter.open_result(v2 / name), read(v2 / name / "summary.json")
    assert result.summary == written and result.problem.names == list(written["parameters"])
    assert_holds(as_json(result.record), written)
    assert set(result.groups) == set(GROUPS) and result.groups["posterior"].sizes["chain"] == 2
    draws = result.draws()
    assert draws.shape == (2 * result.groups["posterior"].sizes["draw"], len(written["parameters"]))
    for column, entry in zip(draws.T, written["parameters"].values(), strict=True):
        assert np.median(column) == pytest.approx(entry["median"], abs=np.ptp(entry["ci68"]) / 10)
    assert np.isfinite(result.problem.log_posteriors(result.draws(7))).all()
    assert result.problem.model.predict(**result.best_fit).spectrum(1.0) > 0
    assert result.plot("light_curves").axes and result.plot("own_data") is None


@pytest.mark.parametrize("name", FITS)
def test_a_result_makes_a_report(v2, stored_v2, cli, name):
    folder = stored_v2 / name
    (folder / "parameters.ecsv").unlink()
    assert cli("report", folder)[0] == 0
    page = (folder / "report.html").read_text("utf-8")
    assert page.count('src="data:image/png') >= 6 and "SIMULATED" in page
    now, before = (Table.read(place / "parameters.ecsv") for place in (folder, v2 / name))
    assert_keeps_columns(now, before)
    for column in ("median", "systematic", "systematic_gap"):
        np.testing.assert_array_equal(now[column], before[column])
    for file in ("summary.json", "posterior.nc", "checkpoint.npz"):
        assert (folder / file).read_bytes() == (v2 / name / file).read_bytes()


@pytest.mark.slow
def test_a_finished_fit_goes_on_from_the_users_run_file(v2, stored_v2, cli, lost_keys):
    """That file leaves the model errors to their default priors, which a release may change."""
    folder, words = stored_v2 / "fit", ("--resume", "--set", "sampler.max_steps=200", *ONE)
    status, _, errors = cli("fit", stored_v2 / "free-errors.toml", "--out", folder, *words)
    assert status == 0, errors
    assert_resumed_or_restarted_aloud(folder, v2 / "fit", errors)
    now, before = fitter.open_result(folder), fitter.open_result(v2 / "fit")
    assert now.summary["sampling"]["steps"] == 200
    assert lost_keys(now.summary, before.summary) == {"geometry"}
    assert not lost_keys(read(folder / "sketch.json"), read(v2 / "fit/sketch.json"))
    for name, group in before.groups.items():
        assert group.attrs.keys() <= now.groups[name].attrs.keys()
        for key in group.data_vars:
            renamed = name == "log_likelihood" and key.endswith("_spectrum")  # for arviz.loo_pit
            dims = tuple(d.replace("_part_", "_dim_") if renamed else d for d in group[key].dims)
            assert now.groups[name][key].dims == dims


@pytest.mark.parametrize(("name", "steps"), [("unfinished", 200), ("brief", 100)])
@pytest.mark.slow
@pytest.mark.no_figures
def test_a_checkpoint_is_finished_from_its_resolved_run_file(v2, stored_v2, cli, name, steps):
    folder = stored_v2 / name
    with pytest.raises(InputError):
        fitter.open_result(folder)
    status, _, errors = cli("fit", folder / "run.toml", "--out", folder, "--resume", *ONE)
    assert status == 0, errors
    assert_resumed_or_restarted_aloud(folder, v2 / name, errors)
    result = fitter.open_result(folder)
    assert result.summary["sampling"]["steps"] == steps and set(GROUPS) <= set(result.groups)


def test_a_checkpoint_still_refuses_a_run_that_the_user_changed(v2, stored_v2, cli):
    folder, words = stored_v2 / "fit", ("--resume", "--set", "r_acc_low=0.2", *ONE)
    assert cli("fit", stored_v2 / "free-errors.toml", "--out", folder, *words)[0] == 2
    np.testing.assert_array_equal(positions(folder), positions(v2 / "fit"))


@pytest.mark.slow
def test_a_batch_is_taken_up(v2, stored_v2, cli):
    folder = stored_v2 / "batch"
    (folder / "batch.ecsv").unlink()
    status, _, errors = cli("batch", stored_v2 / "fixed-errors.toml", "--out", folder, *ONE)
    assert status == 0 and (folder / "index.html").exists(), errors
    assert_resumed_or_restarted_aloud(folder / "fixed-errors", v2 / FITS[1], errors)
    assert_keeps_columns(Table.read(folder / "batch.ecsv"), Table.read(v2 / "batch/batch.ecsv"))


def test_a_brief_fit_opens_and_is_kept_or_set_aside(v2, stored_v2, lost_keys):
    folder, before = stored_v2 / "brief", read(v2 / "brief/brief.json")
    assert_holds(as_json(read_record(Brief, folder / "brief.json")), before)
    fit_briefly(fitter.load(stored_v2 / "lat.toml"), folder)
    assert before in [read(path) for path in folder.rglob("brief.json")]
    del before["fingerprint"]
    assert lost_keys(read(folder / "brief.json"), before) == {"summary.geometry"}


def test_stored_evidence_is_compared_as_before(v2, stored_v2):
    rows = fitter.compare([stored_v2 / name for name in FITS], workers=1)
    for row, before in zip(rows, read(v2 / "compare.json"), strict=True):
        assert row.keys() >= before.keys() and row["folder"].endswith(before.pop("folder"))
        del before["unreliable_parts"]  # this, and elpd a little, vary with arviz's version
        for key, value in before.items():
            assert row[key] == (pytest.approx(value, rel=0.05) if "elpd" in key else value), key


def test_a_spectrum_is_exported_again_over_the_stored_one(v2, stored_v2, cli, lost_keys):
    stem = "fit/spectrum/P2_phase-averaged"
    assert cli("spectrum", stored_v2 / "fit", "--phase", "P2")[0] == 0
    assert all((stored_v2 / f"{stem}.{form}").exists() for form in ("pdf", "png"))
    now, before = (Table.read(place / f"{stem}.ecsv") for place in (stored_v2, v2))
    assert_keeps_columns(now, before)
    assert not lost_keys(now.meta, before.meta) and now.meta["phase"] == before.meta["phase"]
    for name in before.colnames[:-1]:  # to 10 GeV
        np.testing.assert_allclose(now[name][:301], before[name][:301], rtol=0.05)
    models = (yaml.safe_load((place / f"{stem}.yaml").read_text()) for place in (stored_v2, v2))
    assert not lost_keys(*models)


def test_a_forecast_is_exported_again_over_the_stored_one(v2, stored_v2, cli, lost_keys):
    words = stored_v2 / "fit", v2 / "telescope/on.fits", "--phase", "P2", "--hours", 50
    assert cli("forecast", *words)[0] == 0
    now, before = (Table.read(place / "fit/forecast/P2_on.ecsv") for place in (stored_v2, v2))
    assert_keeps_columns(now, before)
    assert not lost_keys(now.meta, before.meta)
    np.testing.assert_allclose(now["background"], before["background"])
    assert now.meta["counts"] == pytest.approx(before.meta["counts"], rel=0.1)


def test_optimize_keeps_its_keys(v2, lost_keys):
    found = fitter.optimize(fitter.load(v2 / "lat.toml", {"quick": True}), workers=1)
    assert not lost_keys(found, read(v2 / "optimum/optimum.json"))


def test_a_result_of_geometry_opens_whole(v2):
    written = read(v2 / "geometry/summary.json")
    assert written["beaming_factor"] and written["wind_share"] is not None
    kept = {key: written[key] for key in written.keys() - OF_THE_NETWORK}
    assert_holds(as_json(read_geometry(v2 / "geometry")), kept)


@pytest.mark.parametrize("result", ["geometry", "v2/geometry"])
def test_a_result_of_geometry_is_a_prior(v2, result):
    """At two nodes of its map, it adds the logarithm of their support."""
    folder = v2.parent / result
    stored = read(folder / "summary.json")["map"]
    spectra = {"data": [str(v2 / "example/lat_spectrum.ecsv")]}
    plain = fitter.load(v2 / "example/run.toml", spectra)
    joined = fitter.load(v2 / "angles-from.toml", {"angles_from": str(folder)})
    thetas = np.array([[70, zeta, 0.12, 0.45, 3, -0.12, 0.1] for zeta in (65, 50)])
    gain = joined.log_posteriors(thetas) - plain.log_posteriors(thetas)
    row = stored["support"][stored["alpha"].index(70)]
    support = [row[stored["zeta"].index(zeta)] for zeta in (65, 50)]
    np.testing.assert_allclose(np.diff(gain), np.diff(np.log(support)), atol=0.01)


def test_geometry_replaces_a_stored_result_only_when_told(v2, stored_v2, cli, lost_keys):
    run, folder = v2 / "example/run.toml", stored_v2 / "geometry"
    assert cli("geometry", run, "--out", folder, "--set", "zeta=40")[0] == 2
    assert read(folder / "summary.json") == read(v2 / "geometry/summary.json")
    found = fitter.measure_geometry(run, folder, overwrite=True)
    assert found == read(folder / "summary.json") and (folder / "report.html").exists()
    assert lost_keys(found, read(v2 / "geometry/summary.json")) == OF_THE_NETWORK


@pytest.mark.slow
def test_a_field_opens_and_can_be_traced(v2, expected):
    field = load_field(v2 / "fields/alpha75.npz")
    assert (field.alpha, field.dx, field.grid.rows) == (75, 0.2, 8)
    assert field.values[5, 3, 7].tolist() == expected["field"]["cell"]
    squares = np.sum(field.values.astype(float) ** 2)
    assert squares == pytest.approx(expected["field"]["sum_of_squares"])
    lines = Bundle.from_field(field)
    assert np.isfinite(lines.position).all() and np.isfinite(lines.current).all()
    assert np.median(np.linalg.norm(lines.position[:, -1], axis=1)) > 1


@pytest.mark.slow
def test_an_unfinished_field_is_solved_to_the_stored_one(v2):
    relaxation = Relaxation(75.0, 0.2, 1.5)
    relaxation.restore(v2 / "unfinished-field.npz")
    assert relaxation.work()[0] > 0
    found, unbroken = list(relaxation.windows())[-1].field, load_field(v2 / "fields/alpha75.npz")
    assert found.poynting == pytest.approx(unbroken.poynting, rel=0.05)
    with pytest.raises(InputError):
        Relaxation(70.0, 0.2, 1.5).restore(v2 / "unfinished-field.npz")


def test_a_bundle_opens_whole_and_gives_its_light_curve(v2, expected):
    lines = Bundle.load(v2 / "library/alpha75.npz")
    found = {name: np.sum(getattr(lines, name).astype(float) ** 2) for name in expected["bundle"]}
    assert found == pytest.approx(expected["bundle"])
    prediction = Model(library=v2 / "library").predict(**expected["parameters"])
    curve = prediction.light_curve((0.1, 10), np.linspace(0, 1, 21))
    assert np.abs(curve - expected["light_curve"]).sum() < 0.04 * curve.sum()


def test_the_prior_set_broad_is_unchanged(v2):
    assert read_priors(["broad"]) == read_priors([str(v2 / "priors/broad.toml")])


@pytest.mark.parametrize(
    ("name", "scenario"), [("vela", "two-step"), ("layered", "layered"), ("separatrix",) * 2]
)
def test_a_prior_set_opens_and_its_name_frees_the_same_parameters(v2, name, scenario):
    stored, named = (
        fitter.load(v2 / "example/run.toml", {"scenario": scenario, "priors": ["broad", which]})
        for which in (str(v2 / f"priors/{name}.toml"), name)
    )
    assert named.names == stored.names


def test_the_template_opens(v2):
    star = {"pulsar.period": 0.09, "pulsar.b_polar": 1e12, "pulsar.distance": 1}
    data = {"data": [str(v2 / "example/lat_spectrum.ecsv")]}
    names = "alpha zeta r_acc_low r_acc_high norm phase_shift gap_center lat_flux_error"
    assert fitter.load(v2 / "template.toml", star | data).names == names.split()


def test_calibration_trials_are_taken_up_or_kept(v2, tmp_path, cli, lost_keys):
    folder = shutil.copytree(v2 / "calibration", tmp_path / "calibration")
    before = read(folder / "calibration.json")
    fixed = "alpha=70 zeta=62 model.thinning=8 sampler.max_steps=100 sampler.walkers=8 "
    fixed += "search.effort=0 search.starts=[{norm=3}]"
    settings = [word for setting in fixed.split() for word in ("--set", setting)]
    status, _, errors = cli("calibrate", "--pulsars", 1, *settings, "--out", folder, *ONE)
    kept = "earlier-1.json" if "earlier-1.json" in errors else "calibration.json"
    assert status == 0 and read(folder / kept) == before
    assert lost_keys(read(folder / "calibration.json"), before) <= {"coverage.with a pulse"}
