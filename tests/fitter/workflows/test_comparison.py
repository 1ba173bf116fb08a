import numpy as np
import pytest

import fitter
from fitter.inference.diagnostics import leave_one_out
from fitter.workflows import simulation
from forward_model import InputError, Model

pytestmark = pytest.mark.no_figures


@pytest.mark.slow
@pytest.mark.parametrize(("true", "low"), [("constant", 0.45), ("two-step", 0.12)])
def test_compare_prefers_the_scenario_that_made_the_data(small_fit, tmp_path, true, low):
    truth = fitter.load("example").run.truth | {"r_acc_low": low}
    run = simulation.simulate(Model(thinning=8), truth, 0, tmp_path / "data")
    settings = {
        key: truth[key]
        for key in ("alpha", "zeta", "phase_shift", "lat_profile_error", "lat_flux_error")
    }
    settings |= {"data": [str(run.parent / f"lat_{name}.ecsv") for name in ("profile", "spectrum")]}
    settings |= {"model.thinning": 8, "sampler.walkers": 8, "quick": True}
    fits = [
        fitter.fit(fitter.load(run, settings | {"scenario": name}), tmp_path / name, workers=1)
        for name in ("constant", "two-step")
    ]
    best, other = fitter.compare(fits, workers=1)
    assert best["scenario"] == true and other["delta_log_evidence"] < -2
    if true == "two-step":
        assert other["delta_elpd"] < -10 and other["driver"] == "lat_profile"
    with pytest.raises(InputError, match="different data"):
        fitter.compare([fits[0], small_fit])


@pytest.mark.slow
def test_evidences_of_two_likelihoods_are_not_compared(stored, tmp_path):
    old = stored / "fit-own-library"
    new = fitter.fit(fitter.load(old / "run.toml"), tmp_path / "new", workers=1)
    assert fitter.open_result(old).record.outdated and not new.record.outdated
    with pytest.raises(InputError, match="fit-own-library was fitted with an earlier likelihood"):
        fitter.compare([new, old], workers=1)


def test_the_error_of_a_difference_in_elpd_is_its_bootstrap_scatter(v1):
    rows = fitter.compare([v1 / "fit-own-library", v1 / "fit-default-library"], workers=1)
    best, other = (fitter.open_result(row["folder"]).groups["log_likelihood"] for row in rows)
    parts = np.concatenate(
        [
            leave_one_out(other[name].values)[0] - leave_one_out(best[name].values)[0]
            for name in best
        ]
    )
    sums = np.random.default_rng(0).choice(parts, (4000, len(parts))).sum(1)
    assert rows[1]["delta_elpd"] == pytest.approx(parts.sum())
    assert rows[1]["delta_elpd_error"] == pytest.approx(sums.std(), rel=0.05)
