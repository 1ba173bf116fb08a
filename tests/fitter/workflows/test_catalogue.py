"""The command on real pulsars, with quick fits; and the published table."""

import json
import shutil
from dataclasses import replace
from itertools import cycle
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table

import fitter
from fitter.base.executor import Executor
from fitter.base.files import read_record
from fitter.inference.chain import Chain
from fitter.likelihood.dataset import REVISION
from fitter.results.catalogue_table import column_of
from fitter.results.population import numbers
from fitter.results.records import Brief
from fitter.run.pulsar_names import pulsar_files
from fitter.workflows.batch import run_catalogue
from fitter.workflows.fitting import fit_briefly
from fitter.workflows.geometry import geometry_summary

pytestmark = pytest.mark.precise
KNOWN, FAR = "J1301+0833", "J0357+3205"  # the second has only a limit on its distance
QUICK = {"quick": True, "model.thinning": 8, "sampler.max_steps": 100}
QUICK["alpha"] = {"prior": "isotropic", "low": 60, "high": 70}  # or tabulating would take long
BOTH = "--scenario", "two-step", "--scenario", "constant"
WORDS = "--quick", "--set", "model.thinning=8", "--set", "sampler.max_steps=100", "--workers", 1
WORDS += "--set", 'alpha={prior="isotropic",low=60,high=70}'


@pytest.fixture(scope="module")
def begun(gammapy_data, tmp_path_factory):
    folder = tmp_path_factory.mktemp("catalogue")
    run_catalogue([KNOWN, FAR], ["constant"], folder, QUICK, Executor(1), lambda *_: None)
    return folder


@pytest.fixture
def folder(begun, tmp_path):
    return shutil.copytree(begun, tmp_path / "copy")


@pytest.mark.slow
def test_a_row_is_that_of_geometry_and_of_3pc(begun, gammapy_data, tmp_path):
    table = Table.read(begun / "catalogue.ecsv")
    far, row = table
    fresh = fitter.measure_geometry(fitter.load(KNOWN, {"alpha": QUICK["alpha"]}), tmp_path)
    assert (row["pulsar"], row["population"]) == (KNOWN, "millisecond")
    assert row["zeta"] == fresh["parameters"]["zeta"]["median"]
    ends = [row["alpha_low95"], row["alpha_high95"]]
    np.testing.assert_allclose(ends, fresh["parameters"]["alpha"]["ci95"], rtol=1e-3)
    main = fits.getdata(next(gammapy_data.glob("catalogs/fermi/3PC_Cat*")), "PULSARS_BIGFILE")
    (own,) = main[main["PSRJ"] == KNOWN]
    assert row["spin_down_power"] == pytest.approx(float(own["EDOTcorr"]), rel=0.005)
    # 3PC takes f_Omega = 1; and for its field, the observed spin-down of a dipole in vacuum.
    isotropic = float(own["LUMG"]) / float(own["EDOTcorr"])
    assert row["efficiency"] / row["beaming_factor"] == pytest.approx(isotropic, rel=0.05)
    less = np.sqrt(2 / 3 / 1.75 * row["spin_down_power"] / own["EDOT"])
    assert row["b_light_cylinder"] == pytest.approx(less * own["B_LC"], rel=0.01)
    assert np.ma.is_masked(far["efficiency"]) and "no-distance" in far["flags"].split()
    assert np.ma.is_masked(far["constant_power"]) and row["constant_power"] > 0
    assert "unconverged" in row["flags"] and "no-distance" not in row["flags"]
    assert all(column.description for column in table.itercols()) and table["zeta"].unit == "deg"


@pytest.mark.slow
def test_a_scenario_joins_a_folder_whose_fits_are_kept(folder, cli):
    kept = [*folder.glob("constant/*/*"), *folder.glob("geometry/*/*.json")]
    before = [path.stat().st_mtime_ns for path in kept if path.name != ".lock"]
    status, said, _ = cli("catalogue", KNOWN, f"psr {FAR}", *BOTH, "--out", folder, *WORDS)
    assert status == 0 and "two-step" in said
    assert before == [path.stat().st_mtime_ns for path in kept if path.name != ".lock"]
    for row in Table.read(folder / "catalogue.ecsv"):
        lead = row["two_step_log_evidence"] - row["constant_log_evidence"]
        best = "two_step" if lead > 0 else "constant"
        assert row["best_scenario"] == best.replace("_", "-")
        assert row["best_lead"] == pytest.approx(abs(lead), abs=0.02)
        assert row["best_misplaced_fraction"] == row[f"{best}_misplaced_fraction"]
        assert ("unphysical" in row["flags"]) == (np.ma.filled(row[f"{best}_power"], 0) > 1)
        assert ("undecided" in row["flags"]) == (abs(lead) < 3)
    assert len(list(folder.glob("population-*.p*"))) == 6
    assert json.loads((folder / "population.json").read_text())["groups"]["young"]["pulsars"] == 1
    assert KNOWN in (folder / "index.html").read_text("utf-8")


@pytest.mark.parametrize("finished", [True, False])
@pytest.mark.slow
def test_a_fit_of_an_earlier_model_is_set_aside_and_made_afresh(folder, cli, finished):
    own = folder / "constant" / KNOWN
    fresh = json.loads((own / "brief.json").read_text())
    if finished:  # its walkers may well be where the model has not changed
        stale = {key: value for key, value in fresh.items() if key != "revision"}
        (own / "brief.json").write_text(json.dumps(stale | {"log_evidence": 7.0}))
    else:
        (own / "brief.json").unlink()
        chain = Chain.load(own / "checkpoint.npz", fitter.load(own / "run.toml").priors)
        replace(chain, log_posterior=chain.log_posterior + 1).save(own / "checkpoint.npz")
    before = {path.name: path.read_bytes() for path in own.glob("[!.]*")}
    assert cli("catalogue", KNOWN, "--scenario", "constant", "--out", folder, *WORDS)[0] == 0
    assert before == {path.name: path.read_bytes() for path in (own / "earlier-1").iterdir()}
    assert read_record(Brief, own / "brief.json").log_evidence == fresh["log_evidence"]
    assert not finished or read_record(Brief, own / "earlier-1" / "brief.json").log_evidence == 7


@pytest.mark.slow
def test_a_failure_keeps_its_row_and_a_new_release_measures_again(folder, cli, monkeypatch):
    def broken(*_, **__):
        raise RuntimeError("<b>no</b>")

    monkeypatch.setattr("fitter.workflows.fitting.begin", broken)
    monkeypatch.setattr("fitter.workflows.batch.in_words", lambda: "another")
    summary = folder / "geometry" / KNOWN / "summary.json"
    before = summary.stat().st_mtime_ns
    status, _, errors = cli("catalogue", KNOWN, *BOTH, "--out", folder, *WORDS)
    assert status == 1 and f"{KNOWN}, two-step: RuntimeError" in errors
    (row,) = Table.read(folder / "catalogue.ecsv")
    assert "failed" in row["flags"] and row["zeta"] > 0 and np.ma.is_masked(row["best_scenario"])
    assert summary.stat().st_mtime_ns > before
    assert "<b>no" not in (folder / "index.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ([KNOWN, "--scenario", "../constant"], "scenario"),
        ([KNOWN, "--set", "scenario=constant"], "--scenario"),
        (["J1301+0834"], KNOWN),
        ([KNOWN, "--set", "r_acc_low=1"], "current-sheet"),
    ],
)
def test_bad_input_stops_before_any_work(gammapy_data, cli, tmp_path, words, cause):
    status, _, errors = cli("catalogue", *words, "--out", tmp_path / "out", "--workers", 1)
    assert status == 2 and cause in errors and not (tmp_path / "out").exists()


def published():
    return Table.read(Path(__file__).parents[3] / "docs/catalogue.ecsv")


def test_the_published_table_is_whole():
    table = published()
    assert len(set(table["pulsar"])) == len(table) == 283
    assert set(table["pulsar"]) <= pulsar_files("3PC").keys()
    assert not any("failed" in flags for flags in table["flags"])
    for name in ("alpha", "zeta", "beaming_factor", "efficiency"):
        ends = [
            numbers(table, name + end) for end in ("_low95", "_low68", "", "_high68", "_high95")
        ]
        assert not (np.diff(ends, axis=0) < 0).any()
    assert np.isfinite(numbers(table, "zeta")).all()


@pytest.mark.slow
def test_the_fits_give_the_published_rows(gammapy_data, tmp_path):
    """Within their noise, on any processor. If this fails, run the catalogue again."""
    table = published()
    assert table.meta["likelihood"] == REVISION and table.meta["commit"]
    rows = table[np.random.default_rng(1).choice(len(table), 2, replace=False)]
    for row, scenario in zip(rows, cycle(table.meta["scenarios"])):
        problem = fitter.load(row["pulsar"], {"scenario": scenario})
        fresh = fit_briefly(problem, tmp_path / row["pulsar"]).log_evidence
        assert fresh == pytest.approx(row[column_of(scenario, "log_evidence")], abs=0.3)


@pytest.mark.slow
def test_geometry_gives_the_published_rows(gammapy_data, tmp_path):
    """If this fails, its method has changed: run the catalogue again."""
    table = published()
    for row in table[np.random.default_rng(0).choice(len(table), 3, replace=False)]:
        problem, folder = fitter.load(row["pulsar"]), tmp_path / row["pulsar"]
        fresh = geometry_summary(problem, folder, False, report=False)
        for name, angle in fresh.parameters.items():
            assert angle.median == pytest.approx(row[name], abs=0.05)
