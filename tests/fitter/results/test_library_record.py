"""A result says which trajectory library it used."""

import json
import shutil

import pytest

import fitter
from fitter.results.records import TrajectoryLibrary
from forward_model import Model


def test_a_new_result_names_its_library(small_fit):
    used = small_fit.summary["library"]
    assert (used["name"], used["format"], used["dx"]) == ("default", 2, 0.025)
    assert json.loads(small_fit.groups["posterior"].attrs["trajectory_library"]) == used
    page = (small_fit.folder / "report.html").read_text("utf-8")
    assert "points given in search.starts" in page
    assert used["checksum"][:12] in page and "another library" not in page


def test_an_old_result_says_that_its_library_is_not_todays(stored):
    assert not fitter.open_result(stored / "fit-own-library").redrawn
    result = fitter.open_result(stored / "fit-default-library")
    with pytest.warns(UserWarning, match="library of version 0.1"):
        assert "another library" in result.plot("spectra").get_suptitle()


def test_a_run_file_names_the_check_library(small_fit, tmp_path, cli):
    folder = shutil.copytree(small_fit.folder, tmp_path / "fit")
    run = folder / "run.toml"
    run.write_text(run.read_text().replace("[model]", '[model]\nlibrary = "check"'))
    assert fitter.load(run).model.library.name == "check"
    with pytest.warns(UserWarning, match="drawn from another"):
        assert cli("report", folder)[0] == 0
    assert "drawn from another library" in (folder / "report.html").read_text("utf-8")


def test_a_comparison_across_libraries_says_so(stored):
    path = stored / "fit-own-library/summary.json"
    used = {"name": "check", "format": 2, "dx": 0.0355, "checksum": "0" * 64}
    path.write_text(json.dumps(json.loads(path.read_text()) | {"library": used}))
    with pytest.warns(UserWarning, match="compares libraries"):
        fitter.compare([path.parent, stored / "fit-default-library"], workers=1)


def test_a_librarys_sheets_are_like_its_own_trajectories_alone():
    lines, sheets, coarse = (
        TrajectoryLibrary.of(Model(scenario=scenario, library=name).library)
        for scenario, name in (
            ("two-step", "default"),
            ("current-sheet", "default"),
            ("current-sheet", "check"),
        )
    )
    assert sheets.is_like(lines) and lines.is_like(sheets) and sheets.is_like(sheets)
    assert not (coarse.is_like(lines) or coarse.is_like(sheets) or sheets.is_like(None))
