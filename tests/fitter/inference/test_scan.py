import numpy as np
import pytest

import fitter
from fitter.base.executor import Executor
from fitter.inference.evidence import from_jumps
from fitter.inference.sampler import sample
from fitter.inference.scan import scan
from forward_model import InputError

RATE = {"prior": "log-uniform", "low": 0.03, "high": 2}
FREE = {"zeta": {"prior": "isotropic", "low": 20, "high": 90}}
ON_NODES = {"alpha": 72.5, "r_acc_low": 0.1732, "r_acc_high": 0.3912}


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("PULSARFIT_CACHE", str(tmp_path))


def test_the_scan_gives_the_samplers_posterior_and_evidence(small_run, v1):
    """With model errors so large that the posterior is wider than the table's cells."""
    errors = {"lat_profile_error": 1.0, "lat_flux_error": 0.5, "search.races": 2}
    errors["data.1"] = {"file": str(v1 / "example/lat_spectrum.ecsv"), "energy_range": [0.1, 10]}
    problem = fitter.load(small_run, FREE | errors | ON_NODES)
    found = scan(problem)
    with Executor(1) as here:
        chain = sample(problem, here)[0]
    assert found.log_evidence == pytest.approx(from_jumps(chain)[0], abs=0.5)
    draws = problem.from_unit(chain.kept().reshape(-1, len(problem.names)))
    assert np.all(np.abs(found.weights @ found.thetas - draws.mean(0)) < 0.5 * draws.std(0))


def test_what_no_table_holds_is_refused(small_run):
    gap = {"gap_center": {"prior": "uniform", "low": 0.8, "high": 0.9}}
    with pytest.raises(InputError, match="only the angles, the rates"):
        scan(fitter.load(small_run, gap))
    with pytest.raises(InputError, match="outside the table"):
        scan(fitter.load(small_run, {"r_acc_high": RATE | {"low": 20, "high": 50}}))
