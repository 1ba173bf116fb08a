"""The two files that docs/contributing.md shows are all that a new kind and a new scenario need."""

import re
import sys
from pathlib import Path

import numpy as np
import pytest

import fitter
from fitter import likelihood
from fitter.likelihood.measured import KINDS
from forward_model import Model, acceleration

PAGE = (Path(__file__).parents[1] / "docs/contributing.md").read_text("utf-8")


@pytest.fixture
def add_file(tmp_path, monkeypatch):
    def add(package, name):
        (code,) = re.findall(rf"(?s)/{name}\.py`.*?```python\n(.*?)```", PAGE)
        (tmp_path / f"{name}.py").write_text(code)
        monkeypatch.setattr(package, "__path__", [*package.__path__, str(tmp_path)])

    yield add
    KINDS.pop("photon_flux", None)
    sys.modules.pop("fitter.likelihood.photon_flux", None)


def test_a_new_kind_of_data(add_file, small_run, tmp_path, cli):
    add_file(likelihood, "photon_flux")
    text = 'kind = "photon_flux"\ne_min = 1\ne_max = 3\nflux = 1e-6\nerror = 1e-7'
    (tmp_path / "a.toml").write_text(text)
    entries = [entry.file for entry in fitter.load(small_run).run.data]
    problem = fitter.load(
        small_run, {"data": [*entries, {"file": str(tmp_path / "a.toml"), "instrument": "other"}]}
    )
    values = problem.values([0.45, 3, -0.12])
    flux = problem.predict(values).light_curve((1, 3), [0, 1])[0]
    gain = problem.log_likelihood([0.45, 3, -0.12]) - fitter.load(small_run).log_likelihood(
        [0.45, 3, -0.12]
    )
    assert gain == pytest.approx(-0.5 * ((flux - 1e-6) / 1e-7) ** 2, rel=1e-4)
    assert "photon_flux, 1-3 GeV" in cli("inspect", tmp_path / "a.toml")[1]


def test_a_new_scenario(add_file):
    add_file(acceleration, "falling")
    view = {"alpha": 70, "zeta": 60, "r_acc": 0.3}
    flat, plain = (
        Model(scenario="falling").predict(**view, scale=1e9),
        Model(scenario="constant").predict(**view),
    )
    np.testing.assert_allclose(flat.spectrum([0.3, 3]), plain.spectrum([0.3, 3]), 1e-3)
    assert Model(scenario="falling").predict(**view).spectrum(3) < plain.spectrum(3) / 2
