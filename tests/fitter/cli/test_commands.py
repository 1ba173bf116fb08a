import functools
import hashlib
import http.server
import json
import re
import subprocess
import sys
import threading
from importlib.metadata import version
from pathlib import Path

import numpy as np
import pytest

import fitter
from fitter.run import pulsar_names
from fitter.run.pulsar_names import locate
from forward_model import Model
from forward_model.base.folders import bundled


def test_help_imports_nothing_heavy():
    code = (
        "import sys, fitter.cli; sys.exit(bool({'numba', 'numpy', 'astropy'} & set(sys.modules)))"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_model_json(cli):
    status, out, _ = cli(
        "model", "--alpha", 72, "--zeta", 60, "--r-acc-low", 0.1, "--norm", 2, "--json"
    )
    found = json.loads(out)
    direct = Model().predict(alpha=72, zeta=60, r_acc_low=0.1, r_acc_high=0.25, norm=2)
    assert status == 0 and len(found["phase_edges"]) == 101
    np.testing.assert_allclose(
        found["dnde"], direct.dnde(found["energy_gev"], found["phase_edges"])
    )


@pytest.mark.parametrize(
    "words",
    [
        ("model", "--alpha", 3),
        ("fit", "exmaple"),
        ("inspect", "absent.csv"),
        ("fetch", "J9999+9999"),
        ("compare", ".", ".."),
        ("solve", 120),
    ],
)
def test_bad_input_exits_with_2(cli, words, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    status, out, errors = cli(*words)
    assert (status, out) == (2, "") and errors.startswith("Error: ")


def test_inspect_and_the_examples_provenance(cli, tmp_path):
    assert cli("simulate", "--seed", 1, "--out", tmp_path)[0] == 0
    assert cli("simulate", "--out", tmp_path)[0] == 2
    lines = [
        cli(
            "inspect",
            folder / "lat_profile.ecsv",
            folder / "lat_spectrum.ecsv",
            "--json",
            "--plot",
            tmp_path / "a.png",
        )[1]
        for folder in (tmp_path, bundled("data") / "example")
    ]
    (curves, points), (_, shipped) = (
        [json.loads(line)["datasets"] for line in out.splitlines()] for out in lines
    )
    assert [item["kind"] for item in curves] == ["light_curve"] * 5 and curves[0]["simulated"]
    assert points[0]["kind"] == "flux_points" and (tmp_path / "a.png").exists()
    np.testing.assert_allclose(points[0]["e2dnde"][:6], shipped[0]["e2dnde"][:6], rtol=0.4)


@pytest.mark.slow
def test_fetch_checks_what_it_downloads(cli, monkeypatch, tmp_path):
    names = pulsar_names._files("J0835-4510", "3PC")
    for name in names:
        (tmp_path / "server" / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / "server" / name).write_text("stand-in")
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=tmp_path / "server")
    with http.server.HTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        monkeypatch.setenv("PULSARFIT_DATA_URL", f"http://127.0.0.1:{server.server_port}")
        monkeypatch.setenv("PULSARFIT_CACHE", str(tmp_path / "cache"))
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.delenv("GAMMAPY_DATA", raising=False)
        status, _, errors = cli("fetch", "vela")
        assert status == 2 and "SHA256" in errors and locate(names[0]) is None
        monkeypatch.setattr(
            pulsar_names,
            "_checksums",
            lambda: dict.fromkeys(names, hashlib.sha256(b"stand-in").hexdigest()),
        )
        assert cli("fetch", "vela")[0] == 0
        server.shutdown()
    assert locate(names[1]).read_text() == "stand-in"


@pytest.mark.slow
def test_analyze_a_posterior(cli, small_fit, tmp_path):
    assert cli("analyze", small_fit.folder, "--out", tmp_path, "--beyond", 1)[0] == 0
    found = json.loads((tmp_path / "analysis.json").read_text())
    assert "SIMULATED" in found["title"] and min(found["median_origin"]["P2"]["r"]) > 1
    np.testing.assert_allclose(
        found["model"]["P2_phase"][:4], found["data"]["P2_phase"][:4], atol=0.01
    )


@pytest.mark.slow
@pytest.mark.no_figures
def test_worked_examples_of_the_docs(small_run, monkeypatch, tmp_path):
    """The Python of docs/model.md runs as printed, but on the small problem."""
    page = (Path(__file__).parents[3] / "docs/model.md").read_text("utf-8")
    load, small = fitter.load, tmp_path / "small.toml"
    small.write_text(small_run.read_text().replace("r_acc_low = 0.12", ""))
    monkeypatch.setattr(
        fitter, "load", lambda _, settings, **own: load(small, settings | {"quick": True}, **own)
    )
    monkeypatch.chdir(tmp_path)
    names = {}
    exec("\n".join(re.findall(r"```python\n(.*?)```", page, re.DOTALL)), names)
    summary = names["result"].summary
    assert summary["scenario"] == "ramp" and summary["data"][-1]["kind"] == "custom"
    assert summary["parameters"]["ramp_radius"]["median"] == pytest.approx(1, abs=0.2)
    assert summary["fit_quality"]["misplaced_fraction"] < 0.25


def test_version_and_whole_lines_of_help(cli):
    assert cli("--version")[:2] == (0, f"pulsarfit {version('pulsarfit')}\n")
    words = " ".join(cli("--help")[1].split())
    assert "H.E.S.S. II template." in words and "with a run file to fit them." in words


def test_a_new_run_file_has_the_current_sheet_and_a_released_one_keeps_its_names(cli, v1, tmp_path):
    assert cli("init", tmp_path / "new.toml")[0] == 0
    settings = {"pulsar.period": 0.09, "pulsar.b_polar": 1e12, "pulsar.distance": 1}
    settings["data"] = [str(v1 / "example/lat_spectrum.ecsv")]
    new, old = (fitter.load(run, settings) for run in (tmp_path / "new.toml", v1 / "template.toml"))
    assert set(new.names) - set(old.names) == {
        "r_acc",
        "particle_index",
        "sheet_index",
        "cutoff_scatter",
    }
    assert set(old.names) - set(new.names) == {"r_acc_low", "r_acc_high"}
