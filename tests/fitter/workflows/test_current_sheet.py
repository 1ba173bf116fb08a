"""The current sheet goes through the commands as any scenario does."""

import json

import numpy as np
import pytest

import fitter
from fitter.posterior.systematics import changes
from forward_model import InputError, SheetScenario
from forward_model.acceleration.sheet import OTHER_CONSTANTS
from forward_model.base.folders import bundled
from forward_model.emission.sheet import open_maps


@pytest.mark.slow
def test_a_simulated_sheet_is_found_again_and_exported(cli, tmp_path):
    data, fit = tmp_path / "data", tmp_path / "fit"
    assert cli("simulate", "--scenario", "current-sheet", "--out", data)[0] == 0
    lat = json.dumps([str(data / f"lat_{kind}.ecsv") for kind in ("profile", "spectrum")])
    alpha = "--set", 'alpha={prior="isotropic", low=60, high=85}', "--set", f"data={lat}"
    assert cli("fit", data / "run.toml", *alpha, "--workers", 1, "--out", fit)[0] == 0
    summary = json.loads((fit / "summary.json").read_text())
    assert summary["converged"] and summary["fit_quality"]["grade"] != "poor"
    for name in (
        "alpha",
        "zeta",
        "r_acc",
        "particle_index",
        "sheet_index",
        "cutoff_scatter",
        "norm",
    ):
        found = summary["parameters"][name]
        assert abs(found["median"] - summary["truth"][name]) < found["ci95"][1] - found["ci95"][0]
    assert [r["source"] for r in summary["systematics"]["refits"]] == ["constants", "library"]
    assert "The gap" not in (fit / "report.html").read_text("utf-8")
    assert summary["scenario_is_true"] and summary["scenario"] == "current-sheet"

    assert cli("spectrum", fit, "--phase", "P2")[0] == cli("analyze", fit)[0] == 0
    assert (fit / "analysis/reverse_maps.png").exists()
    assert not (fit / "analysis/trajectories.png").exists()


@pytest.mark.slow
@pytest.mark.no_figures
def test_a_law_of_ones_own_is_fitted_compared_exported_and_reopened(tmp_path):
    own = SheetScenario(
        name="sloped",
        density=lambda cells, p: cells.current * cells.r**p.slope,
        parameters={"slope": None},
    )
    spectrum = str(bundled("data") / "example/lat_spectrum.ecsv")
    settings = {"data": [spectrum], "alpha": 70, "zeta": 65, "phase_shift": 0, "cutoff_scatter": 0}
    settings |= {"scenario": "current-sheet", "search.effort": 0, "search.starts": [{"r_acc": 1}]}
    free = settings | {"slope": {"prior": "uniform", "low": -2, "high": 2}}
    problem = fitter.load("example", free, scenario=own)
    assert "slope" in problem.names and "sheet_index" not in problem.names
    result = fitter.fit(problem, tmp_path / "own", workers=1)
    assert result.summary["converged"] and result.spectrum((0, 1))["dnde_best_fit"][200] > 0
    usual = fitter.fit(fitter.load("example", settings), tmp_path / "usual", workers=1)
    assert len(fitter.compare([result, usual])) == 2
    with pytest.raises(InputError, match="open_result"):
        fitter.open_result(result.folder).predict()


def test_a_free_constant_needs_no_maps():
    width = {"prior": "uniform", "low": 2, "high": 8}
    problem = fitter.load("example", {"scenario": "current-sheet", "beam_width": width})
    made = open_maps.cache_info().misses
    assert np.isfinite(
        problem.log_posteriors(problem.sample_prior(5, np.random.default_rng(0)))
    ).all()
    assert open_maps.cache_info().misses == made


def test_constants_that_a_run_sets_are_not_varied():
    problem = fitter.load("example", {"beam_width": 5, "scenario": "current-sheet"})
    assert changes(problem)[0][0].fixed.keys() == OTHER_CONSTANTS.keys() - {"beam_width"}


def test_the_radio_peak_lies_nearer_to_the_axis_than_with_a_gap_and_the_data_are_the_same():
    shifts, lags, checksums = np.arange(-0.2, 0.2, 0.001), [], []
    for scenario in ("current-sheet", "two-step"):
        radio = fitter.load("example", {"scenario": scenario, "radio.phase": 0}).datasets[-1]
        values = {"alpha": 60 + 0 * shifts, "zeta": 60 + 0 * shifts, "phase_shift": shifts}
        lags.append(-shifts[radio.log_likelihoods(None, values).argmax()])
        checksums.append(radio.checksum())
    assert lags[0] == pytest.approx(0.005, abs=0.01) and 0.05 < lags[1] < 0.09
    assert checksums[0] == checksums[1]
