"""What users stored with commit ac78c3c opens, whole. write_v3.py says how v3/ was made."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import fitter
from fitter.base.files import read_record
from fitter.geometry.grid import read_geometry
from fitter.posterior.loading import build
from fitter.results.records import Brief
from fitter.run.runfile import read_run
from forward_model import InputError, Model

V3 = Path(__file__).parent / "v3"
EXPECTED = json.loads((V3 / "expected.json").read_text())


@pytest.fixture
def copy(tmp_path):
    return shutil.copytree(V3, tmp_path / "v3")


def as_version_1(run, folder):
    """The upgrade step for a file that states no version."""
    if "version" not in (text := (folder / run).read_text()):
        (folder / run).write_text(f"version = 1\n{text}")
    return folder / run


@pytest.mark.parametrize("run", EXPECTED["runs"])
def test_a_run_file_means_what_it_meant(copy, run):
    problem, before = fitter.load(as_version_1(run, copy)), EXPECTED["runs"][run]
    assert problem.names == before["names"]
    if problem.run.angles_from:  # only a stored fit still counts the selection twice
        assert "beaming" not in problem.run.priors
        problem = build(read_run(as_version_1(run, copy)), lenient=True)
    found = [problem.log_prior(theta) for theta in before["thetas"]]
    np.testing.assert_allclose(found, before["log_priors"], rtol=1e-3)


def test_keys_and_names_of_version_1_migrate_and_are_errors_in_version_2(copy):
    run = fitter.load(copy / "gap.toml").run
    assert (run.version, run.scenario, run.search.effort) == (2, "gap-sheet", 0)
    for name, cause in (("gap", "search.races"), ("current-sheet", "compare_geometry")):
        path = copy / f"{name}.toml"
        path.write_text(path.read_text().replace("version = 1", "version = 2"))
        with pytest.raises(InputError, match=cause):
            fitter.load(path)
    with pytest.raises(InputError, match="gap-sheet"):
        fitter.load("example", {"scenario": "sheet"})


def test_a_file_of_version_1_keeps_the_scenario_of_what_it_extends(gammapy_data, tmp_path):
    meant = {"J0835-4510": "two-step", "geminga": "two-step", "vela-current": "gap-current"}
    for base, scenario in meant.items():
        (tmp_path / "run.toml").write_text(f'version = 1\nextends = "{base}"')
        run = fitter.load(tmp_path / "run.toml").run
        assert (run.scenario, run.priors) == (scenario, ["beaming", "spin-down"])


@pytest.mark.parametrize(
    ("name", "scenario"),
    [("fit", "current-sheet"), ("gap", "gap-sheet"), ("radio", "current-sheet")],
)
def test_a_result_opens_whole_and_says_what_was_corrected(name, scenario):
    written = json.loads((V3 / name / "summary.json").read_text())
    with pytest.warns(UserWarning, match="pulsarfit 0.3.0 .* lose a mode.* --resume"):
        result = fitter.open_result(V3 / name)
    assert result.summary == written and result.record.scenario == scenario
    assert result.problem.names == list(written["parameters"]) and len(result.groups) == 6
    medians = [entry["median"] for entry in written["parameters"].values()]
    np.testing.assert_allclose(np.median(result.draws_in_one_piece(), 0), medians)
    assert np.isfinite(result.problem.log_posteriors(result.draws(7))).all()
    with pytest.warns(UserWarning, match="earlier likelihood"):
        assert result.spectrum("P2")["dnde_best_fit"][200] > 0


@pytest.mark.slow
def test_its_report_gets_the_pulsars_own_angles(copy, cli):
    assert cli("report", copy / "fit")[0] == 0
    for name in ("report.html", "parameters.tex"):
        page = (copy / "fit" / name).read_text("utf-8")
        assert "own angles, whatever" in page and "add the scenario" not in page
    assert (copy / "fit/summary.json").read_bytes() == (V3 / "fit/summary.json").read_bytes()


@pytest.mark.parametrize(
    ("name", "run"), [("unfinished", "unfinished/run.toml"), ("gap", "gap.toml")]
)
@pytest.mark.slow
@pytest.mark.no_figures
def test_a_checkpoint_is_kept_and_its_fit_made_again(copy, cli, name, run):
    folder = copy / name
    status, _, errors = cli("fit", copy / run, "--out", folder, "--resume", "--workers", 1)
    assert status == 0 and "starts afresh" in errors, errors
    kept = folder / "earlier-1/checkpoint.npz"
    assert kept.read_bytes() == (V3 / name / "checkpoint.npz").read_bytes()
    assert fitter.open_result(folder).summary["angles"]


def test_a_result_of_geometry_opens_and_is_a_prior():
    written, found = (
        json.loads((V3 / "geometry/summary.json").read_text()),
        read_geometry(V3 / "geometry"),
    )
    assert found.map.support == written["map"]["support"]
    assert found.beaming_factor.median == written["beaming_factor"]["median"]
    (*_, earlier), nodes = fitter.load(V3 / "angles-from.toml").datasets, written["map"]
    density = earlier.density(nodes["alpha"][9], nodes["zeta"][20], 0)
    assert density == pytest.approx(nodes["support"][9][20])


def test_a_brief_fit_and_a_current_sheet_open():
    assert (
        read_record(Brief, V3 / "brief" / "brief.json").log_evidence
        == json.loads((V3 / "brief/brief.json").read_text())["log_evidence"]
    )
    prediction = Model(scenario="current-sheet", library=V3 / "library").predict(
        **EXPECTED["parameters"]
    )
    curve = prediction.light_curve((0.1, 10), np.linspace(0, 1, 21))
    np.testing.assert_allclose(curve, EXPECTED["light_curve"], rtol=1e-3)
