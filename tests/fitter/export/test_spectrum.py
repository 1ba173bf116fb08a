import numpy as np
import pytest
import yaml
from astropy.table import Table
from scipy import stats

from fitter.export.window import bands
from forward_model import InputError

pytestmark = pytest.mark.filterwarnings("ignore:SIMULATED data")


def test_the_bands_are_those_of_the_draws_in_either_convention(small_fit):
    problem, window = small_fit.problem, (0.95, 0.15)
    inside = small_fit.spectrum(window, flux_convention="in-window")[100:400:60]
    averaged = small_fit.spectrum(window)[100:400:60]
    energy = np.array(inside["energy"])
    curves = [
        problem.model.predict(**problem.physical(problem.values(theta))).spectrum(energy, window)
        for theta in small_fit.draws()
    ]
    for name, level in {"median": 50, "low68": 16, "high68": 84, "high95": 97.5}.items():
        expected = np.percentile(curves, level, axis=0)
        np.testing.assert_allclose(inside[f"dnde_{name}"], expected, rtol=1e-4)
        np.testing.assert_allclose(averaged[f"dnde_{name}"], 0.2 * expected, rtol=1e-4)
    assert "whole livetime" in averaged.meta["cautions"][0]
    assert inside.meta["flux_convention"] == "in-window"


def test_phase_averaged_windows_add_up(small_fit):
    parts = "0.1,0.2,0.5,0.6", [(0.2, 0.5)], (0.6, 0.1), (0, 1)
    *windows, whole = (small_fit.spectrum(part)["dnde_best_fit"][:401] for part in parts)
    np.testing.assert_allclose(sum(windows), whole, rtol=1e-3)


def test_the_wide_bands_add_a_log_normal_error():
    draws = np.exp(0.3 * stats.norm.ppf((np.arange(1000) + 0.5) / 1000))[:, None]
    found = bands(np.ones(1), draws, np.full(1000, 0.4))
    assert np.log(found["high68"]) == pytest.approx([0.3], abs=0.01)
    ends = [found[f"wide_{end}"][0] for end in ("low95", "low68", "high68", "high95")]
    np.testing.assert_allclose(np.log(ends), 0.5 * np.array([-1.96, -1, 1, 1.96]), atol=0.03)
    assert np.isnan(bands(np.ones(1), draws, None)["wide_low95"]).all()


def test_what_lies_beyond_the_detections_is_marked(small_fit):
    points = small_fit.problem.datasets[1]
    table = small_fit.spectrum()
    known = table["energy"][~table["extrapolated"]]
    top = points.e_ref[~points.is_ul].max()
    assert (known.min(), known.max()) == pytest.approx((points.e_min.min(), top), rel=0.025)
    assert table["extrapolated"][-1]
    assert table.meta["model_error"] == pytest.approx(np.hypot(0.1, 0.2 / 20**0.5), abs=1e-3)


@pytest.mark.renders
def test_the_verdict_is_in_every_output(changed, tmp_path):
    def spoil(summary):
        summary["converged"], summary["fit_quality"]["grade"] = False, "poor"
        summary["name"] = "é $x^\n- evil: [1]"

    marks = ["SIMULATED data", "NOT CONVERGED", "poor fit"]
    with pytest.warns(UserWarning, match="; ".join(marks)):
        changed(spoil).spectrum((0.5, 0.6), tmp_path)
    stem = tmp_path / "0.5_0.6_phase-averaged"
    assert Table.read(f"{stem}.ecsv", encoding="utf-8").meta["marks"][:3] == marks
    (model,) = yaml.safe_load(open(f"{stem}.yaml", encoding="ascii").read())["components"]
    assert model["name"].startswith("é $x^ - evil: [1]; phase 0.5 to 0.6; phase-averaged; ")
    assert all(mark in model["name"] for mark in (*marks, "extrapolated above"))
    assert open(f"{stem}.pdf", "rb").read(4) == b"%PDF"


@pytest.mark.parametrize(
    ("change", "mark"),
    [
        ({}, None),
        ({"phase_shift": 0.1}, "misses this window's share of the pulse"),
        ({"norm": 30}, "misses the highest flux point"),
    ],
)
def test_a_fit_that_misses_the_data_where_it_is_used_says_so(changed, change, mark):
    table = changed(lambda summary: summary["best_fit"].update(change)).spectrum("p2")
    assert [m for m in table.meta["marks"] if "misses" in m] == [mark] * bool(mark)


@pytest.mark.parametrize(
    "phase", ["P3", "0.5", "0.5,0.5", (0, 1.5), "0,0.4,0.3,0.5", "nan,1", None]
)
def test_a_bad_window_is_refused(small_fit, phase):
    with pytest.raises(InputError, match="give P1, bridge or P2"):
        small_fit.spectrum(phase)


def test_the_command_keeps_a_file_of_the_users(small_fit, cli, tmp_path):
    words = "spectrum", small_fit.folder, "--phase", "P2", "--out", tmp_path
    for _ in range(2):
        status, out, _ = cli(*words)
        assert status == 0 and "[SIMULATED data" in out and "phase-averaged" in out
    (tmp_path / "P2_phase-averaged.yaml").write_text("mine")
    assert cli(*words)[0] == 2 and (tmp_path / "P2_phase-averaged.yaml").read_text() == "mine"
    assert "choose phase-averaged or in-window" in cli(*words, "--flux-convention", "mean")[2]
