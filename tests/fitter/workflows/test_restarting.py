"""Stored fits under a likelihood that is no longer theirs."""

import shutil

import numpy as np
import pytest
from astropy.table import Table

import fitter
from fitter.base.notes import Notes
from fitter.likelihood.flux_points import FluxPoints
from fitter.workflows.folders import checked_chain
from forward_model import InputError

pytestmark = pytest.mark.no_figures


@pytest.fixture
def folder(stored):
    return stored / "fit-own-library"


def resume(folder, settings=None):
    problem = fitter.load(folder / "run.toml", settings)
    return fitter.fit(problem, folder, resume=True, workers=1)


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


def test_former_defaults_in_a_stored_run_are_no_change_of_the_users(folder):
    text = (folder / "run.toml").read_text()
    assert "band_coherence = 0.8" in text
    kept = [line for line in text.split("\n") if not line.startswith(("band_coh", "correlation_l"))]
    (folder / "now.toml").write_text("\n".join(kept))
    assert checked_chain(fitter.load(folder / "now.toml"), folder).steps == 100
    with pytest.raises(InputError, match="the data changed"):
        checked_chain(fitter.load(folder / "now.toml", {"data.0.band_coherence": 0.5}), folder)


@pytest.mark.slow
def test_another_library_starts_afresh_and_loses_nothing(small_fit, tmp_path, capsys):
    folder = shutil.copytree(small_fit.folder, tmp_path / "fit")
    result = resume(folder, {"model.library": "check"})
    assert "starts afresh" in capsys.readouterr().err and result.record.library.name == "check"
    np.testing.assert_array_equal(
        fitter.open_result(folder / "earlier-1").draws(), small_fit.draws()
    )
    fresh = fitter.fit(result.problem, tmp_path / "fresh", workers=1)
    np.testing.assert_array_equal(result.draws(), fresh.draws())


@pytest.mark.slow
def test_a_changed_formula_is_noticed_though_no_setting_changed(folder, stored, monkeypatch):
    resume(folder)
    right = FluxPoints.log_likelihoods
    monkeypatch.setattr(FluxPoints, "log_likelihoods", lambda *given: 1.01 * right(*given))
    with pytest.raises(InputError, match="likelihood has changed.*--resume"):
        fitter.compare([folder, shutil.copytree(folder, stored / "copy")], workers=1)
    (folder / "summary.json").unlink()
    assert resume(folder) and (folder / "earlier-2").exists()


@pytest.mark.slow
def test_files_that_are_now_read_differently_still_report_and_restart(folder, cli):
    edit(folder / "run.toml", "bins = 20", "bins = 25")  # as a release might
    assert cli("report", folder)[0] == 0
    assert "reads the same files differently" in (folder / "report.html").read_text("utf-8")
    with pytest.raises(InputError, match="data have changed"):
        other = fitter.load(folder / "run.toml", {"data.0.bins": 50})
        fitter.open_result(folder, other).plot("corner")
    resume(folder)
    assert "differently" not in (folder / "report.html").read_text("utf-8")


@pytest.mark.parametrize("finished", [True, False])
@pytest.mark.slow
def test_a_changed_data_file_is_still_refused(folder, stored, finished):
    if not finished:  # only a checkpoint of a later release knows its files
        resume(folder)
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


@pytest.mark.slow
def test_a_stored_fit_opens_though_its_file_is_now_refused(
    small_run, example, tmp_path, monkeypatch
):
    Table.read(example / "lat_spectrum.ecsv").write(path := tmp_path / "points.csv")
    path.write_text("# instrument: lat\n# phase: 0-1\n" + path.read_text())
    units = dict.fromkeys(("e_ref", "e_min", "e_max"), "GeV") | {"e2dnde": "erg/cm2/s"}
    keys = {"data.1": {"file": str(path), "units": units}, "quick": True, "sampler.max_steps": 20}
    with monkeypatch.context() as patch:  # as a release that took the file
        patch.setattr(Notes, "refuse", lambda *_: None)
        fitter.fit(fitter.load(small_run, keys), tmp_path / "fit", workers=1)
    with pytest.raises(InputError, match="phase_min and phase_max"):
        fitter.load(tmp_path / "fit/run.toml")
    assert fitter.open_result(tmp_path / "fit").plot("spectra")
