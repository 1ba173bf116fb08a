"""Whole fits: their files, their guards, and their survival."""

import errno
import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

import fitter
from fitter.workflows.folders import claimed
from forward_model import InputError

pytestmark = pytest.mark.no_figures


def assert_same_chain(folder, result):
    np.testing.assert_array_equal(fitter.open_result(folder).chain.thetas, result.chain.thetas)
    np.testing.assert_array_equal(fitter.open_result(folder).draws(), result.draws())


def wait_for(process, condition):
    while not condition():
        assert process.poll() is None, process.communicate()[1]
        time.sleep(0.01)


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


@pytest.mark.slow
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


@pytest.mark.slow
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


@pytest.mark.slow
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
