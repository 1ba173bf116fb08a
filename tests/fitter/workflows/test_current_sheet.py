"""The current sheet goes through the commands as any scenario does."""

import json

import numpy as np
import pytest

import fitter
from fitter.posterior.systematics import changes
from forward_model.acceleration.sheet import OTHER_CONSTANTS


@pytest.mark.slow
def test_a_simulated_sheet_is_found_again_and_exported(cli, tmp_path):
    data, fit = tmp_path / "data", tmp_path / "fit"
    assert cli("simulate", "--scenario", "current-sheet", "--set", "r_acc=2", "--out", data)[0] == 0
    alpha = "--set", 'alpha={prior="isotropic", low=60, high=85}'  # a smaller table
    assert cli("fit", data / "run.toml", *alpha, "--workers", 1, "--out", fit)[0] == 0
    summary = json.loads((fit / "summary.json").read_text())
    assert summary["converged"] and summary["fit_quality"]["grade"] != "poor"
    for name in ("alpha", "zeta", "r_acc", "particle_index", "sheet_index", "norm"):
        found = summary["parameters"][name]
        assert abs(found["median"] - summary["truth"][name]) < found["ci95"][1] - found["ci95"][0]
    assert [r["source"] for r in summary["systematics"]["refits"]] == ["constants", "library"]
    assert "The gap" not in (fit / "report.html").read_text("utf-8")
    assert summary["scenario_is_true"] and summary["scenario"] == "current-sheet"

    assert cli("spectrum", fit, "--phase", "P2")[0] == cli("analyze", fit)[0] == 0
    assert (fit / "analysis/reverse_maps.png").exists()
    assert not (fit / "analysis/trajectories.png").exists()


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
