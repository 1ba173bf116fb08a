"""Stored fits under a likelihood that is no longer theirs."""

import json
import shutil

import numpy as np
import pytest

import fitter
from fitter.inference.chain import Chain
from fitter.inference.transforms import Transform
from fitter.inference.unit_cube import log_open, to_open
from fitter.likelihood.flux_points import FluxPoints
from fitter.posterior.stored_run import as_stored
from forward_model import InputError


@pytest.fixture
def folder(stored):
    return stored / "fit-own-library"


def resume(folder, settings=None):
    problem = fitter.load(folder / "run.toml", settings)
    return fitter.fit(problem, folder, resume=True, workers=1)


def first_walkers(result):
    problem, walkers = result.problem, result.chain.state.recent[:, 0]
    thetas = [Transform(problem).forward(ensemble).thetas for ensemble in walkers]
    return to_open(problem.to_unit(np.array(thetas)), problem.periodic)


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


def test_the_same_likelihood_goes_on_with_the_same_chain(folder):
    """Even from a checkpoint of format 1, which holds none of the present sampler's state."""
    before = Chain.load(folder / "checkpoint.npz")
    walkers = before.position[:, -1]
    log_now = log_open(fitter.load(folder / "run.toml"), np.concatenate(walkers))
    before.log_open[:, -1] = log_now.reshape(len(walkers), -1)
    before.save(folder / "checkpoint.npz")
    (folder / "summary.json").unlink()  # which names an earlier likelihood
    chain = resume(folder, {"sampler.max_steps": 200}).chain
    assert before.state is None and not chain.restarted and not (folder / "earlier-1").exists()
    np.testing.assert_array_equal(chain.position[:, :100], before.position)
    assert chain.steps == 200 and chain.burn_in == 100


def test_former_defaults_in_a_stored_run_are_no_change_of_the_users(folder):
    edit(folder / "run.toml", "lat_flux_error = 0.1", "")
    capped = '[parameters.lat_flux_error]\nprior = "log-uniform"\nlow = 0.02\nhigh = 0.2\n'
    text = (folder / "run.toml").read_text()
    assert "band_coherence = 0.8" in text
    kept = [line for line in text.split("\n") if not line.startswith(("band_coh", "correlation_l"))]
    (folder / "now.toml").write_text("\n".join(kept))
    (folder / "run.toml").write_text(text + capped)
    now = fitter.load(folder / "now.toml")
    assert fitter.load(folder / "run.toml").fingerprint() != now.fingerprint()
    assert as_stored(folder, now).fingerprint() == now.fingerprint()
    other = fitter.load(folder / "now.toml", {"data.0.band_coherence": 0.5})
    assert as_stored(folder, other).fingerprint() != other.fingerprint()


@pytest.mark.slow
def test_another_library_restarts_from_the_walkers_and_loses_nothing(folder, stored, capsys):
    (other := stored / "other").mkdir()
    for path in (stored / "library").iterdir():  # the same lines, said to be of other angles
        with np.load(path) as file:
            header = json.loads(str(file["header"]))
            header["alpha"] += 1
            np.savez(other / path.name, **{**file, "header": json.dumps(header)})
    old = fitter.open_result(folder)
    walkers, draws = old.chain.position[:, -1], old.draws()

    result = resume(folder, {"model.library": str(other)})
    assert "restarted from its walkers" in capsys.readouterr().err
    assert "restarted from its walkers" in (folder / "report.html").read_text("utf-8")
    assert result.chain.steps == 100
    np.testing.assert_array_equal(result.chain.start, walkers)
    np.testing.assert_allclose(first_walkers(result), walkers, atol=1e-6)
    np.testing.assert_array_equal(fitter.open_result(folder / "earlier-1").draws(), draws)

    fresh = fitter.fit(result.problem, stored / "fresh", workers=1).draws()
    shifts = [np.abs(d.mean(0) - fresh.mean(0)) / fresh.std(0) for d in (result.draws(), draws)]
    assert shifts[0].max() < 0.5 and shifts[1].max() > 1

    longer = resume(folder, {"sampler.max_steps": 200})
    np.testing.assert_array_equal(longer.chain.position[:, :100], result.chain.position)
    assert "restarted" in longer.summary["notes"][-1] and not (folder / "earlier-2").exists()


@pytest.mark.slow
def test_a_changed_formula_is_noticed_though_no_setting_changed(folder, stored, monkeypatch):
    resume(folder)
    right = FluxPoints.log_likelihoods
    monkeypatch.setattr(FluxPoints, "log_likelihoods", lambda *given: 1.01 * right(*given))
    with pytest.raises(InputError, match="likelihood has changed.*--resume"):
        fitter.compare([folder, shutil.copytree(folder, stored / "copy")], workers=1)
    (folder / "summary.json").unlink()
    assert resume(folder).chain.restarted and (folder / "earlier-2").exists()


@pytest.mark.slow
def test_files_that_are_now_read_differently_still_report_and_restart(folder, cli):
    edit(folder / "run.toml", "bins = 20", "bins = 25")  # as a release might
    assert cli("report", folder)[0] == 0
    assert "reads the same files differently" in (folder / "report.html").read_text("utf-8")
    with pytest.raises(InputError, match="data have changed"):
        other = fitter.load(folder / "run.toml", {"data.0.bins": 50})
        fitter.open_result(folder, other).plot("corner")
    assert resume(folder).chain.restarted
    assert "differently" not in (folder / "report.html").read_text("utf-8")


@pytest.mark.parametrize("finished", [True, False])
def test_a_changed_data_file_is_still_refused(folder, stored, finished):
    if not finished:  # only a checkpoint of a later release knows its files
        chain = Chain.load(folder / "checkpoint.npz")
        chain.sources = sorted(fitter.load(folder / "run.toml").sources())
        chain.save(folder / "checkpoint.npz")
        (folder / "summary.json").unlink()
    path = stored / "example/hess_phasogram.ecsv"
    path.write_text(path.read_text().rstrip() + "0\n")
    with pytest.raises(InputError, match="the data changed"):
        resume(folder)
    with pytest.raises(InputError, match="data have changed" if finished else "no finished fit"):
        fitter.open_result(folder).plot("corner")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"version": 1', '"version": 99', "later release"),
        ('"median"', '"middle"', "damaged at 'parameters.r_acc_high.median'"),
        ("{", "(", "cannot be read"),
    ],
)
def test_a_summary_that_cannot_be_trusted_is_refused(folder, old, new, message):
    edit(folder / "summary.json", old, new)
    with pytest.raises(InputError, match=message):
        fitter.open_result(folder)
