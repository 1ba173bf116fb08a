import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import fitter
from forward_model.base.folders import bundled

V1 = Path(__file__).parent / "released/v1"
# A fit of a few seconds: simulated LAT data, few trajectories, and three free parameters.
SMALL_RUN = """
extends = "example"
data = ["{example}/lat_profile.ecsv", "{example}/lat_spectrum.ecsv"]
[model]
thinning = 4
[parameters]
alpha = 72
zeta = 65
r_acc_low = 0.12
lat_profile_error = 0.2
lat_flux_error = 0.1
[search]
effort = 0
starts = [{{ r_acc_high = 0.4 }}]
[sampler]
ensembles = 2
walkers = 8
"""
FEWER = {
    "inference.settings.REFIT": (30.0, 0, 1),
    "inference.evidence._AFRESH": 2000,
    "geometry.power_posterior._POINTS": 2**10,
    "results.derived._DRAWS": 50,
    "results.derived._FEW": 2,
    "results.posterior_file._JOINT_PRIOR_DRAWS": 25,
}


def pytest_configure(config):
    config.addinivalue_line("markers", "slow: left to `make test-all`")
    config.addinivalue_line("markers", "renders: its figures become real pictures")
    config.addinivalue_line("markers", "precise: its fits have all the usual draws")
    config.addinivalue_line("markers", "no_figures: its fits draw none")


@pytest.fixture(scope="session", autouse=True)
def no_real_downloads():
    os.environ["PULSARFIT_DATA_URL"] = "http://127.0.0.1:9"


@pytest.fixture(autouse=True)
def figures_without_pixels(request, monkeypatch):
    """Rendering is half of a fit's time. `small_fit` and the tests marked `renders` do it."""
    if not request.node.get_closest_marker("renders"):
        monkeypatch.setattr("fitter.base.style._rendered", lambda figure, form: form.encode())


@pytest.fixture(autouse=True)
def fewer_draws(request, monkeypatch):
    """For what follows the sampling. Shared fixtures, subprocesses and `precise` tests have all."""
    if not request.node.get_closest_marker("precise"):
        for name, value in FEWER.items():
            monkeypatch.setattr(f"fitter.{name}", value)
    if request.node.get_closest_marker("no_figures"):
        monkeypatch.setattr("fitter.report.page._render", lambda *_: None)


@pytest.fixture(scope="session")
def gammapy_data():
    folder = os.environ.get("GAMMAPY_DATA")
    if not (folder and (Path(folder) / "catalogs/fermi/3PC_auxiliary_20230728").is_dir()):
        pytest.skip("needs real data: set GAMMAPY_DATA to a copy of gammapy-data")
    return Path(folder)


@pytest.fixture(scope="session")
def v1():
    """Files of version 0.1. Its library, for alpha = 70 to 75, made its simulated data."""
    return V1


@pytest.fixture
def stored(v1, tmp_path):
    """A copy of `v1` that tests may write to."""
    return shutil.copytree(v1, tmp_path / "v1")


@pytest.fixture(scope="session")
def example():
    """The folder of the simulated example."""
    return bundled("data") / "example"


@pytest.fixture(scope="session")
def small_run(example, tmp_path_factory):
    path = tmp_path_factory.mktemp("run") / "small.toml"
    path.write_text(SMALL_RUN.format(example=example.as_posix()))
    return path


@pytest.fixture(scope="session")
def small_fit(small_run, tmp_path_factory):
    problem = fitter.load(small_run, {"name": "<b>$x^ & y_</b>"})
    return fitter.fit(problem, tmp_path_factory.mktemp("fit"), workers=1)


@pytest.fixture
def cli(monkeypatch, capsys):
    """Run the command line in this process: (exit status, stdout, stderr)."""
    from fitter import cli as command_line

    def run(*words):
        monkeypatch.setattr(sys, "argv", ["pulsarfit", *map(str, words)])
        monkeypatch.setattr(command_line.signal, "signal", lambda *_: None)
        with pytest.raises(SystemExit) as stop:
            command_line.main()
        return stop.value.code, *capsys.readouterr()

    return run


@pytest.fixture
def spawn():
    """Start the command line in a process of its own."""
    started = []

    def start(*words, **options):
        command = [sys.executable, "-m", "fitter", *map(str, words)]
        started.append(subprocess.Popen(command, stderr=subprocess.PIPE, text=True, **options))
        return started[-1]

    yield start
    for process in started:
        process.kill()
        process.communicate()


@pytest.fixture(scope="session")
def v1_model():
    """The library and gap for which some values were worked out independently."""
    return {"model.library": str(V1 / "library"), "gap_center": 0.83, "gap_width": 0.06}
