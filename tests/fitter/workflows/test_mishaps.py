"""Faulty scenarios, awkward priors, damaged folders and restricted machines."""

import errno
import os
import shutil
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

import fitter
from fitter.base.notes import Level
from fitter.results import verdict
from fitter.workflows import fitting
from forward_model import InputError, Scenario


def walled(small_run, what, beyond):
    """A scenario that gives `beyond` in the upper quarter of the prior on its parameter."""
    functions = {"rate": lambda _, p: 0.3, what: lambda _, p: beyond if p.x > 0.75 else 0.3}
    parameters = {"r_acc_low": 1, "r_acc_high": 1, "x": None}
    scenario = Scenario(name="walled", parameters=parameters, **functions)
    prior = {"prior": "uniform", "low": 0, "high": 1}
    return fitter.load(small_run, {"x": prior}, scenario=scenario)


@pytest.mark.parametrize("what", ["rate", "current"])
def test_nan_is_an_error_and_no_wall(small_run, what):
    problem = walled(small_run, what, np.nan)
    theta = problem.priors.quantiles(np.full(len(problem.names), 0.5))
    assert np.isfinite(problem.log_posterior(theta))
    theta[problem.names.index("x")] = 0.9
    with pytest.raises(InputError, match="NaN at .*'x': 0.9"):
        problem.log_posterior(theta)


def test_a_fit_says_how_much_of_its_prior_was_out_of_range(small_run, small_fit):
    part = walled(small_run, "rate", 1e30).part_not_evaluated(400)
    assert part == pytest.approx(0.25, abs=0.06)
    assert small_fit.summary["prior_not_evaluated"] == 0
    assert "could not evaluate" not in " ".join(small_fit.summary["warnings"])
    warnings = verdict.notes_on(replace(small_fit.record, prior_not_evaluated=0.17), []).at(
        Level.WARNING
    )
    assert "could not evaluate about 17% of the prior" in " ".join(warnings)


def test_draws_across_a_priors_seam_are_within_it(small_run, small_fit):
    seam = small_fit.summary["parameters"]["phase_shift"]["median"]
    prior = {"prior": "periodic", "low": seam, "high": seam + 1}
    problem = fitter.load(small_run, {"phase_shift": prior})
    result = fitter.open_result(small_fit.folder, problem)
    assert np.isinf([problem.log_posterior(t) for t in result.draws_in_one_piece(20)]).any()
    np.testing.assert_allclose(
        [problem.log_posterior(theta) for theta in result.draws(20)],
        [small_fit.problem.log_posterior(theta) for theta in small_fit.draws(20)],
        atol=1e-3,
    )


def test_a_start_that_is_not_heeded_is_noted(small_run):
    starts = [{"r_acc_high": 1e4, "alpha": 5, "norm": 2, "phase_shift": 0.9}]
    notes = [n for n in fitter.load(small_run, {"search.starts": starts}).notes if "starts" in n]
    assert len(notes) == 2 and "starts at 100" in notes[0] and "alpha is not fitted" in notes[1]


@pytest.mark.parametrize(
    ("name", "damage"),
    [
        ("posterior.nc", os.remove),
        ("posterior.nc", lambda path: os.truncate(path, 5000)),
        ("report.html", lambda path: os.truncate(path, 5000)),
        ("summary.json", lambda path: os.truncate(path, 500)),
    ],
)
@pytest.mark.slow
@pytest.mark.precise
def test_resume_rebuilds_damaged_results(small_fit, tmp_path, monkeypatch, name, damage):
    folder = shutil.copytree(small_fit.folder, tmp_path / "fit")
    damage(folder / name)
    # Drawing is tested elsewhere, and is slow.
    monkeypatch.setattr(
        "fitter.report.page.write_report",
        lambda *_, **__: shutil.copy(small_fit.folder / "report.html", folder),
    )
    fitter.fit(small_fit.problem, folder, resume=True, workers=1)
    again = fitter.open_result(folder)
    np.testing.assert_array_equal(again.draws(), small_fit.draws())
    np.testing.assert_array_equal(again.chain.thetas, small_fit.chain.thetas)
    assert again.summary["parameters"] == small_fit.summary["parameters"]
    assert (folder / "report.html").stat().st_size > 5000


def test_a_run_that_leaves_the_ensembles_open_keeps_the_checkpoints(small_fit, tmp_path):
    folder = shutil.copytree(small_fit.folder, tmp_path / "fit")
    left, chosen = (fitter.load(folder / "run.toml", {"sampler.ensembles": n}) for n in (None, 6))
    assert left.settings.shape[0] == 4
    assert len(fitter.fit(left, folder, resume=True, workers=1).chain.thetas) == 2
    with pytest.raises(InputError, match="settings changed"):
        fitter.fit(chosen, folder, resume=True, workers=1)


@pytest.mark.parametrize("code", [errno.ENOLCK, errno.EOPNOTSUPP])
def test_a_file_system_without_locks(tmp_path, monkeypatch, capsys, code):
    def refuse(*_):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", refuse)
    with fitting.claimed(tmp_path):
        assert "no locks" in capsys.readouterr().err


@pytest.mark.slow
def test_arviz_loads_without_a_writable_cache(tmp_path):
    import matplotlib

    (tmp_path / "file").touch()
    caches = {"XDG_CACHE_HOME": str(tmp_path / "file"), "MPLCONFIGDIR": matplotlib.get_cachedir()}
    code = "from fitter.inference.diagnostics import load_arviz; load_arviz()"
    subprocess.run([sys.executable, "-c", code], env=os.environ | caches, check=True)
