"""Exact draws of two normal modes: one at the simulation's truth, one ten times too bright."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import norm

import fitter
from fitter.base.executor import Executor
from fitter.base.files import as_json
from fitter.inference.chain import Chain
from fitter.report.page import write_report
from fitter.results import verdict
from fitter.results.stored import StoredFit
from fitter.results.summary import modes_of

CENTRES, WEIGHTS = np.array([[0.45, 3, -0.12], [0.45, 30, -0.12]]), np.array([0.75, 0.25])


def two_modes(small_run, widths):
    problem, rng = fitter.load(small_run), np.random.default_rng(0)
    means, widths = problem.priors.to_unit(CENTRES), np.array(widths)[:, None]

    def log_posteriors(thetas):
        unit = problem.priors.to_unit(thetas)
        terms = norm.logpdf(unit[..., None, :], means, widths).sum(-1) + np.log(WEIGHTS)
        return np.logaddexp.reduce(terms, axis=-1) - problem.priors.log_slope(thetas)

    problem.log_posteriors = log_posteriors
    which = rng.choice(2, (2, 400, 8), p=WEIGHTS)
    thetas = problem.priors.from_unit(rng.normal(means[which], widths[which]))
    chain = Chain(np.empty((0, 4)), thetas, log_posteriors(thetas))
    return problem, modes_of(problem, chain)[1]


@pytest.mark.parametrize("widths", [(0.002, 0.001), (0.002, 0.002)])
def test_each_mode_has_its_own_interval_peak_and_grade(small_run, small_fit, widths):
    """With the first widths, the highest point is in the lighter mode."""
    problem, modes = two_modes(small_run, widths)
    assert [mode.weight for mode in modes] == pytest.approx(WEIGHTS, abs=0.04)
    assert [mode.holds_best_fit for mode in modes] == [True, False]
    for mode, centre, width in zip(modes, CENTRES, widths, strict=True):
        peak = problem.priors.to_unit(np.array([*mode.best_fit.values()]))
        np.testing.assert_allclose(peak, problem.priors.to_unit(centre), atol=0.15 * width)
        low, high = problem.priors.to_unit(np.transpose([*mode.ci68.values()]))
        np.testing.assert_allclose(high - low, 2 * width, rtol=0.2)
    assert modes[0].fit_quality.sed_rms_dex < 0.1
    assert modes[1].fit_quality.sed_rms_dex == pytest.approx(1, abs=0.1)

    said = " ".join(verdict.notes_on(replace(small_fit.record, modes=modes), []))
    assert "2 separate modes" in said and f"heaviest, with {modes[0].weight:.0%}" in said


def test_a_modes_climb_starts_from_its_highest_draw(small_run, monkeypatch):
    """Of 250 normal draws or more, the nearest to the centre lies well within one deviation."""
    monkeypatch.setattr("fitter.inference.modes.polish", lambda target, start, calls: start)
    problem, modes = two_modes(small_run, (0.002, 0.001))
    start = problem.priors.to_unit(np.array([*modes[0].best_fit.values()]))
    assert np.linalg.norm(start - problem.priors.to_unit(CENTRES[0])) < 0.4 * 0.002


def test_the_report_lists_the_modes_of_this_release_and_of_earlier_ones(
    small_run, small_fit, tmp_path
):
    summary = as_json(replace(small_fit.record, modes=two_modes(small_run, (0.002, 0.001))[1]))
    earlier = [{key: mode[key] for key in ("weight", "median")} for mode in summary["modes"]]
    for name in ("posterior.nc", "checkpoint.npz"):
        (tmp_path / name).symlink_to(small_fit.folder / name)
    rows = []
    for modes in (summary["modes"], earlier):
        fit = StoredFit(tmp_path, summary | {"modes": modes}, small_fit.problem)
        write_report(fit, Executor(1), [])
        page = (tmp_path / "report.html").read_text("utf-8")
        rows.append(page.split("<h2>Modes")[1].split("</table>")[0].split("<tr>")[2:])
    (heavy, light), (_, old) = rows
    assert "poor" in light and "best fit" not in light
    assert "poor" not in heavy and "best fit" in heavy
    assert f"{earlier[1]['median']['norm']:.3g}" in old and "poor" not in old
