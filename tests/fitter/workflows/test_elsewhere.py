"""Other machines, and other people's settings."""

import os
import shutil
import subprocess
import sys
import warnings

import numpy as np
import pytest
import yaml
from astropy.table import Table

import fitter
from fitter.base import executor
from fitter.inference.diagnostics import leave_one_out, load_arviz
from fitter.likelihood.windows import derived_spectra, named_windows
from fitter.workflows import fitting
from forward_model import InputError
from forward_model.base.folders import cache_folder


@pytest.mark.slow
@pytest.mark.no_figures
def test_a_project_that_has_moved_works_there(small_run, example, tmp_path, cli):
    old, new = tmp_path / "old", tmp_path / "far/away"
    shutil.copytree(example, old / "data")
    (old / "run.toml").write_text(small_run.read_text().replace(example.as_posix(), "data"))
    words = "--workers", 1, "--set", "sampler.max_steps=100"
    for seed in (0, 1):
        assert (
            cli("fit", old / "run.toml", "--out", old / f"results/{seed}", "--seed", seed, *words)[
                0
            ]
            == 0
        )
    new.parent.mkdir()
    old.rename(new)
    first, second = new / "results/0", new / "results/1"
    assert cli("report", first)[0] == cli("spectrum", first)[0] == 0
    assert cli("compare", first, second, "--workers", 1)[0] == 0
    for run, folder, seed in ((new / "run.toml", first, 0), (second / "run.toml", second, 1)):
        more = "--resume", "--workers", 1, "--seed", seed, "--set", "sampler.max_steps=200"
        assert cli("fit", run, "--out", folder, *more)[0] == 0
        assert not list(folder.glob("earlier-*"))


@pytest.mark.slow
def test_figures_and_tables_survive_a_notebooks_settings(small_fit, tmp_path):
    (tmp_path / "matplotlibrc").write_text("text.usetex: True\n")
    folder = shutil.copytree(small_fit.folder, tmp_path / "fit")
    (folder / "corner.png").unlink()
    odd = {"MPLBACKEND": "module://matplotlib_inline.backend_inline", "PYTHONIOENCODING": "latin-1"}
    for words in (["report"], ["spectrum", "--phase", "P2"]):
        command = [sys.executable, "-m", "fitter", *words, folder]
        done = subprocess.run(command, cwd=tmp_path, env=os.environ | odd, capture_output=True)
        assert done.returncode == 0, done.stderr
    assert (folder / "corner.png").exists() and b"detections at 0.1-" in done.stderr


def test_the_table_by_phase_holds_the_figures_points(small_fit):
    table = Table.read(small_fit.folder / "phase_resolved.ecsv")
    drawn = small_fit.plot("phase_resolved").axes[2].containers[0].lines[0].get_ydata()
    np.testing.assert_allclose(np.array(drawn, float), table["cutoff"], 1e-4)
    assert np.nanmax(table["model_cutoff_low95"] / table["model_cutoff_high95"]) < 1
    assert table["cutoff"].unit == "GeV" and "SIMULATED data" in table.meta["marks"]


def test_no_more_workers_start_than_there_are_tasks():
    with executor.Executor(16) as pool:
        assert os.getpid() not in pool.map(lambda _: os.getpid(), None, [(), ()])
        assert len(pool._pool._processes) == 2
        assert pool.map(lambda shared, x: shared + x, 1, [(1,), (2,), (3,)]) == [2, 3, 4]
        assert len(pool._pool._processes) == 3


def _alone(code):
    return subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, timeout=60)


@pytest.mark.skipif(sys.platform != "linux", reason="only there are workers forked")
def test_workers_are_forked_unless_another_thread_runs():
    found = _alone(
        """
import sys, threading, time
from fitter.base.executor import Executor
def has(_): return "colorsys" in sys.modules
with Executor(2) as pool:
    print(*pool.map(has, None, [()]))
    import colorsys
    pool.renew()
    print(*pool.map(has, None, [()]))
    threading.Thread(target=time.sleep, args=(60,), daemon=True).start()
    pool.renew()
    print(*pool.map(has, None, [()]))
"""
    )
    assert found.stdout.split() == ["False", "True", "False"], found.stderr


def test_a_worker_that_loads_large_tables_is_kept():
    pytest.importorskip("psutil")  # as every notebook has it
    found = _alone(
        """
import os, sys, time
from fitter.base.executor import Executor
def load(_, size):
    sys.held = b"1" * size
    time.sleep(1.1 * bool(size))
    return os.getpid()
with Executor(2) as pool:
    print(len({pool.map(load, None, [(size,)])[0] for size in (0, 400_000_000, 0)}))
"""
    )
    assert (found.stdout, found.stderr) == ("1\n", "")


def test_a_stop_during_a_finaliser_is_not_lost():
    found = _alone(
        """
import signal, time
import fitter.cli
class Doomed:
    def __del__(self): signal.raise_signal(signal.SIGTERM)
def app(**_):
    Doomed()
    time.sleep(20)
fitter.cli.app = app
fitter.cli.command()
"""
    )
    assert found.returncode == 143 and "Traceback" not in found.stderr


def test_the_workers_keep_within_a_quota(monkeypatch):
    monkeypatch.setattr("loky.backend.context._cpu_count_cgroup", lambda _: 1)
    assert executor.cores() == 1


@pytest.mark.parametrize(("ranks", "stated", "ensembles"), [(7, None, 7), (2, None, 4), (7, 3, 3)])
def test_the_ensembles_follow_the_ranks(monkeypatch, tmp_path, ranks, stated, ensembles):
    def stop(target, settings, *_):
        raise InputError(f"{settings.shape[0]} ensembles")

    monkeypatch.setattr(executor.Executor, "ranks", ranks)
    monkeypatch.setattr(fitting, "begin", stop)
    with pytest.raises(InputError, match=f"{ensembles} ensembles"):
        fitter.fit(fitter.load("example", {"sampler.ensembles": stated}), tmp_path, workers=1)


def test_the_kernels_cache_knows_the_vector_width():
    code = (
        "import forward_model.base.jit as j; print(j.kernel_using()(j.kernel_using).__qualname__)"
    )
    names = [
        subprocess.check_output(
            [sys.executable, "-c", code], env=os.environ | {"NUMBA_CPU_FEATURES": own}
        )
        for own in ("+avx2", "+avx2,+avx512f")
    ]
    assert names[0] != names[1]


@pytest.mark.parametrize("given", ["cache", "~/cache"])
def test_the_cache_stays_where_it_was_first_found(monkeypatch, tmp_path, given):
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("PULSARFIT_CACHE", given)
    monkeypatch.chdir(tmp_path)
    first = cache_folder()
    monkeypatch.chdir("/")
    assert first == cache_folder() == tmp_path.resolve() / "cache"


def test_the_exported_model_has_the_norm_that_early_gammapy_needs(small_fit, tmp_path):
    with warnings.catch_warnings(action="ignore"):
        path = small_fit.spectrum(out=tmp_path).meta["files"][1]
    with open(path) as stream:
        (norm,) = yaml.safe_load(stream)["components"][0]["spectral"]["parameters"]
    assert (norm["name"], norm["value"]) == ("norm", 1)


def test_the_posterior_follows_the_schema_of_arviz(small_fit):
    for group in small_fit.groups.values():
        assert "created_at" in group.attrs and set(group.dims) <= set(group.coords)
    arviz = load_arviz()
    key = "y" if arviz.__version__[0] == "0" else "var_names"
    with warnings.catch_warnings(action="ignore"):
        found = arviz.loo_pit(
            arviz.from_netcdf(small_fit.folder / "posterior.nc"), **{key: "lat_spectrum"}
        )
    ranks = np.asarray(found if key == "y" else found["lat_spectrum"])
    assert ranks.shape == small_fit.groups["observed_data"]["lat_spectrum"].shape
    assert 0 <= ranks.min() < ranks.max() <= 1 + 1e-9


@pytest.mark.parametrize(("draws"), [50, 5000])
def test_the_limit_of_arviz_on_pareto_k_rises_with_the_draws(draws):
    """The weights have a tail of k = 0.58: too heavy for 100 draws, but not for 10,000."""
    tails = np.log((np.arange(2 * draws) + 0.5) / (2 * draws)) * 0.58
    levels = np.random.default_rng(0).permutation(tails).reshape(2, draws, 1).repeat(2, 2)
    assert leave_one_out(levels)[1].all() == (draws == 50)


def test_one_peak_is_p1():
    phase, rng = (np.arange(100) + 0.5) / 100, np.random.default_rng(0)
    single, second = (300 * np.exp(-0.5 * ((phase - at) / 0.08) ** 2) for at in (0.6, 0.15))
    noise = rng.normal(0, 10, 100)
    assert named_windows(single + noise, 100) == {"P1": pytest.approx((0.55, 0.65), abs=0.02)}
    assert list(named_windows(single + second / 4 + noise, 100)) == ["P1", "bridge", "P2"]


def test_the_peaks_are_named_as_in_3pc(gammapy_data, small_fit, monkeypatch):
    best = small_fit.problem.predict(small_fit.best_values)
    vela, single = (fitter.load(name).datasets for name in ("vela", "J1718-3825"))
    centres = {name: np.mean(window) for name, (window, _) in derived_spectra(vela, best).items()}
    assert centres == pytest.approx({"P1": 0.133, "bridge": 0.349, "P2": 0.565}, abs=0.002)
    ((name, (window, _)),) = derived_spectra(single, best).items()
    highest = (single[0].profiles.sum(0).argmax() + 0.5) / 100
    assert name == "P1" and window[0] < highest < window[1]
    monkeypatch.setattr("fitter.export.window.derived_spectra", lambda *_: {name: (window, None)})
    for absent in ("P2", "bridge"):
        with pytest.raises(InputError, match="this pulse has none"):
            small_fit.spectrum(absent)
