"""Whole fits: their files, their guards, and their survival."""

import errno
import json
import os
import shutil
import signal
import subprocess
import sys
import time
import warnings
from pathlib import Path

import numpy as np
import pytest
from astropy.table import Table

import fitter
from fitter import simulation, verdict
from fitter.fitting import claimed
from fitter.inference.chain import Chain
from forward_model import InputError, Model


def assert_same_chain(folder, result):
    np.testing.assert_array_equal(
        Chain.load(folder / "checkpoint.npz").position, result._chain.position
    )
    np.testing.assert_array_equal(fitter.open_result(folder).draws(), result.draws())


def wait_for(process, condition):
    while not condition():
        assert process.poll() is None, process.communicate()[1]
        time.sleep(0.01)


def test_summary_holds_the_truth(small_fit):
    summary = json.loads((small_fit.folder / "summary.json").read_text())
    assert summary["converged"] is True and summary["simulated"] is True
    assert summary["fit_quality"]["misplaced_fraction"] < 0.2 and len(summary["modes"]) == 1
    for name, entry in summary["parameters"].items():
        assert (
            entry["ci95"][0]
            < entry["ci68"][0]
            < entry["median"]
            < entry["ci68"][1]
            < entry["ci95"][1]
        )
        assert abs(entry["median"] - summary["truth"][name]) < 2 * np.ptp(entry["ci68"])


def test_posterior_opens_in_arviz(small_fit):
    with warnings.catch_warnings(action="ignore"):
        import arviz

        data = arviz.from_netcdf(small_fit.folder / "posterior.nc")
        assert np.isfinite(arviz.loo(data, var_name="lat_profile").se)
    for group in (
        "prior",
        "sample_stats",
        "observed_data",
        "posterior_predictive",
        "log_likelihood",
    ):
        assert len(data[group].data_vars)
    assert data.posterior.attrs["simulated"] == "true"
    assert list(arviz.summary(data).index) == small_fit.problem.names
    assert data.sample_stats["lp"].values[0, 0] == small_fit.problem.log_posterior(
        small_fit.draws()[0]
    )


def test_report_keeps_users_text_as_text(small_fit):
    page = (small_fit.folder / "report.html").read_text("utf-8")
    assert "<b>$x" not in page and "&lt;b&gt;$x" in page and "SIMULATED" in page
    assert "http" not in page.split("base64")[0] and page.count('src="data:image/png') == 5
    assert r"\$x\textasciicircum{} \& y\_" in (small_fit.folder / "parameters.tex").read_text()
    table = Table.read(small_fit.folder / "parameters.ecsv")
    assert table.meta["simulated"] and list(table["parameter"]) == small_fit.problem.names
    assert len(fitter.open_result(small_fit.folder).plot("corner").axes) == 9


def test_finished_fits_and_busy_folders_are_safe(small_fit, tmp_path):
    with pytest.raises(InputError, match="already holds a fit"):
        fitter.fit(small_fit.problem, small_fit.folder)
    before = (small_fit.folder / "posterior.nc").stat().st_mtime_ns
    assert fitter.fit(small_fit.problem, small_fit.folder, resume=True).summary["converged"]
    assert (small_fit.folder / "posterior.nc").stat().st_mtime_ns == before
    with claimed(tmp_path), pytest.raises(InputError, match="another run"):
        fitter.fit(small_fit.problem, tmp_path)
    (tmp_path / "run.toml").write_text("mine")
    with pytest.raises(InputError, match="file of yours"):
        fitter.fit(small_fit.problem, tmp_path, overwrite=True)


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"data.0.bins": 50}, "data"),
        ({"model.smoothing": 0.06}, "model"),
        ({"zeta": 66}, "priors"),
        ({"seed": 1}, "seed"),
    ],
)
def test_resume_refuses_a_changed_fit(small_fit, small_run, change, named):
    with pytest.raises(InputError, match=f"{named}.* changed"):
        fitter.fit(fitter.load(small_run, change), small_fit.folder, resume=True)


def test_a_fit_killed_at_random_moments_gives_the_unbroken_chain(
    small_fit, small_run, spawn, tmp_path
):
    rng, checkpoint = np.random.default_rng(0), tmp_path / "checkpoint.npz"

    def stamp():
        return checkpoint.exists() and checkpoint.stat().st_mtime_ns

    for number in (signal.SIGKILL, signal.SIGTERM, signal.SIGINT):
        before = stamp()
        process = spawn("fit", small_run, "--out", tmp_path, "--resume", "--workers", 2)
        wait_for(process, lambda before=before: stamp() != before)
        time.sleep(rng.uniform(0, 0.2))
        process.send_signal(number)
        errors = process.communicate(timeout=120)[1]  # returns only once the workers are gone too
        assert process.returncode != 0 and "Traceback" not in errors
    fitter.fit(fitter.load(small_run), tmp_path, resume=True, workers=1)
    assert_same_chain(tmp_path, small_fit)


def test_a_full_disk_and_a_raised_step_limit_lose_nothing(
    small_fit, small_run, tmp_path, monkeypatch
):
    short = fitter.fit(
        fitter.load(small_run, {"sampler.max_steps": 100}), tmp_path, workers=1
    ).summary
    assert not short["converged"] and "NOT CONVERGED" in short["verdict"][0]

    def full(stream, **arrays):
        stream.write(b"half a file")
        raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch, pytest.raises(OSError, match="No space"):
        patch.setattr(np, "savez", full)
        fitter.fit(fitter.load(small_run), tmp_path, resume=True, workers=1)
    fitter.fit(
        fitter.load(tmp_path / "run.toml", {"sampler.max_steps": 8000}),
        tmp_path,
        resume=True,
        workers=1,
    )
    assert_same_chain(tmp_path, small_fit)


def test_mpi_gives_the_local_chain(small_fit, small_run, tmp_path):
    search = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    pytest.importorskip("mpi4py", reason='needs `pip install ".[mpi]" mpich`')
    if not shutil.which("mpiexec", path=search):
        pytest.skip("needs mpiexec: `pip install mpich`")
    launch = [
        shutil.which("mpiexec", path=search),
        "-n",
        "3",
        sys.executable,
        "-m",
        "mpi4py.futures",
    ]
    subprocess.run(
        [*launch, "-m", "fitter", "fit", small_run, "--mpi", "--out", tmp_path],
        check=True,
        timeout=600,
    )
    assert_same_chain(tmp_path, small_fit)


def test_batch_marks_failures_and_resumes(small_run, cli, tmp_path):
    words = "batch", small_run, "<no such>", "--quick", "--out", tmp_path, "--workers", 1
    assert cli(*words)[0] == 1
    table = Table.read(tmp_path / "batch.ecsv")
    assert list(table["flags"]) == ["unconverged simulated", "failed"]
    assert table["norm"][0] == pytest.approx(3, rel=0.3)
    assert "<no such>" not in (tmp_path / "index.html").read_text("utf-8")
    before = (tmp_path / "small/summary.json").stat().st_mtime_ns
    assert cli(*words)[0] == 1 and (tmp_path / "small/summary.json").stat().st_mtime_ns == before


@pytest.mark.parametrize(("true", "low"), [("constant", 0.45), ("two-step", 0.12)])
def test_compare_prefers_the_scenario_that_made_the_data(
    small_fit, v1, v1_model, tmp_path, true, low
):
    truth = fitter.load(v1 / "own-library.toml").run.truth | {"r_acc_low": low}
    truth |= {key: v1_model[key] for key in ("gap_center", "gap_width")}
    run = simulation.simulate(
        Model(library=v1 / "library", thinning=8), truth, 0, tmp_path / "data"
    )
    settings = v1_model | {
        key: truth[key]
        for key in ("alpha", "zeta", "phase_shift", "lat_profile_error", "lat_flux_error")
    }
    settings |= {"data": [str(run.parent / f"lat_{name}.ecsv") for name in ("profile", "spectrum")]}
    settings |= {"model.thinning": 8, "sampler.walkers": 8, "search.races": 1, "quick": True}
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


def test_a_fit_warns_only_without_a_pulse(small_fit):
    summary = small_fit.summary
    faint = summary | {"fit_quality": summary["fit_quality"] | {"pulse_seen": False}}
    assert summary["fit_quality"]["pulse_seen"] is True
    assert "no significant pulse" not in " ".join(summary["warnings"])
    assert "no significant pulse" in " ".join(verdict.warnings(faint))
