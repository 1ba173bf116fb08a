"""Every command and flag of commits 44282f2 and d34d69b. Add to this; never remove."""

import json
import re

import pytest
from astropy.table import Table


def test_model_takes_another_star_and_scenario(cli):
    star = "--period", 0.1, "--distance", 1, "--b-polar", 1e12, "--phase-shift", 0.1
    words = "model", *star, "--scenario", "power-law", "--r-acc", 0.3, "--set", "radial_index=1"
    found = json.loads(cli(*words, "--json")[1])
    assert {"phase_edges", "energy_gev", "dnde"} <= found.keys()
    assert found["parameters"]["radial_index"] == 1 and "P1/P2" in cli(*words)[1]


def test_inspect_keeps_its_json(cli, v1):
    files = [v1 / f"example/lat_{name}.ecsv" for name in ("profile", "spectrum")]
    curves, points = map(json.loads, cli("inspect", *files, "--json")[1].splitlines())
    assert curves["file"] == str(files[0]) and curves["datasets"][0]["kind"] == "light_curve"
    assert {"energy_range_gev", "phase_edges", "counts"} <= curves["datasets"][0].keys()
    assert {"kind", "energy_gev", "e2dnde", "is_ul"} <= points["datasets"][0].keys()
    assert "hess" in cli("inspect", v1 / "example/run.toml")[1]


def test_optimize_maps_a_parameter(cli, v1, tmp_path):
    words = "optimize", v1 / "own-library.toml", "--quick", "--seed", 1, "--out", tmp_path
    (tmp_path / "optimum.json").write_bytes((v1 / "fit-own-library/optimum.json").read_bytes())
    assert cli(*words)[0] == 2
    status, out, _ = cli(*words, "--profile", "norm", "--grid", 2, "--overwrite", "--workers", 1)
    assert status == 0 and "SIMULATED" in out and (tmp_path / "profile.png").exists()
    assert len(json.loads((tmp_path / "optimum.json").read_text())["profile"]["below_best"]) == 2


def test_compare_prints_and_writes_its_table(cli, v1, tmp_path):
    words = "compare", v1 / "fit-own-library", v1 / "fit-default-library", "--workers", 1
    status, out, _ = cli(*words, "--out", tmp_path / "table.ecsv")
    assert status == 0 and "ln Z" in out
    assert "delta_elpd_lat_profile" in (tmp_path / "table.ecsv").read_text()
    before = json.loads((v1 / "compare.json").read_text())
    assert before[0].keys() <= json.loads(cli(*words, "--json")[1])[0].keys()


def test_the_version_is_printed(cli):
    status, out, _ = cli("--version")
    assert status == 0 and re.fullmatch(r"pulsarfit \d\S+\n", out)


def test_forecast_takes_its_options(cli, v2, tmp_path):
    words = ["forecast", v2 / "fit", v2 / "telescope/on.fits", "--out", tmp_path]
    for flag, name in {"--arf": "arf", "--rmf": "rmf", "--bkg": "off"}.items():
        words += flag, v2 / f"telescope/{name}.fits"
    words += "--phase", "0.1,0.2,0.5,0.6", "--energy-range", "20,100", "--off-width", 0.4
    words += "--response-phase", "0.5,0.6", "--response-convention", "in-window"
    assert cli(*words)[0] == 0
    (table,) = map(Table.read, tmp_path.glob("*.ecsv"))
    assert len(table) == 3 and table.meta["off_width"] == 0.4
    assert (table.meta["width"], table.meta["hours"]) == pytest.approx((0.2, 100))


@pytest.mark.slow
def test_catalogue_keeps_its_files_and_columns(cli, gammapy_data, tmp_path):
    small = "--quick", "--set", "model.thinning=8", "--set", "sampler.max_steps=100"
    words = "J1301+0833", "--scenario", "two-step", *small, "--workers", 1, "--out", tmp_path
    assert cli("catalogue", *words)[0] == 0
    for name in ("index.html", "two-step/J1301+0833/brief.json", "two-step/J1301+0833/run.toml"):
        assert (tmp_path / name).exists()
    columns = "pulsar population flags spin_down_power b_light_cylinder best_scenario best_lead"
    columns = columns.split()
    for name in ("alpha", "zeta", "beaming_factor", "efficiency"):
        columns += [name + end for end in ("", "_low68", "_high68", "_low95", "_high95")]
    for name in ("misplaced_fraction", "misplaced_from_noise", "sed_rms_dex", "grade"):
        columns += [f"best_{name}", f"two_step_{name}"]
    for name in ("log_evidence", "log_evidence_error", "converged", "power"):
        columns += [f"two_step_{name}"]
    for name in ("alpha", "zeta", "r_acc_low", "r_acc_high"):
        columns += [f"two_step_{name}{end}" for end in ("", "_low68", "_high68")]
    table = Table.read(tmp_path / "catalogue.ecsv")
    assert set(columns) <= set(table.colnames)
    assert {"version", "pulsarfit", "source", "scenarios", "settings", "flags"} <= table.meta.keys()
    group = json.loads((tmp_path / "population.json").read_text())["groups"]["millisecond"]
    assert {"pulsars", "percentiles", "scenarios", "trends"} <= group.keys()
