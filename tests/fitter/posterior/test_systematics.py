"""Systematic errors, against posteriors that are known and against whole refits."""

import json
from dataclasses import replace

import numpy as np
import pytest
from astropy.table import Table
from scipy import special, stats

import fitter
from fitter.base.executor import Executor
from fitter.inference.diagnostics import Convergence
from fitter.inference.mcmc import sample
from fitter.inference.mixture import Mixture
from fitter.inference.priors import Prior
from fitter.inference.refits import follow, on_one_turn, shift
from fitter.posterior import systematics
from fitter.posterior.scan import ProblemTarget
from fitter.posterior.systematics import Change, Refit, Systematics, changes
from fitter.report.overview import write_overview
from fitter.results.records import BatchRow
from forward_model import Scenario

pytestmark = pytest.mark.precise
SIZE, NO_RIVALS = 6, np.empty((0, 6))
ROOT = np.linalg.cholesky(0.01**2 * (0.3 * np.eye(SIZE) + 0.7))
OLD = Mixture(np.ones(1), np.zeros((1, SIZE)), ROOT[None])
DRAWS = OLD.draw(200, np.random.default_rng(0))


class Peaks:
    """Normal peaks of given weights, in the sampler's coordinates."""

    def __init__(self, means, weights=(1,)):
        self.peaks = [stats.multivariate_normal(mean, ROOT @ ROOT.T) for mean in means]
        self.weights = np.array(weights)[:, None]

    def __call__(self, unit):
        place = special.ndtri(unit)
        terms = special.logsumexp([peak.logpdf(place) for peak in self.peaks], 0, self.weights)
        return terms - stats.norm.logpdf(place).sum(1)


def shifts(found, rng):
    before, after = rng.standard_normal((1000, SIZE)) @ ROOT.T, special.ndtri(found.points.thetas)
    worth = 1000, found.effective
    return np.array(
        [shift(a, b, found.weights, worth) for a, b in zip(before.T, after.T, strict=True)]
    )


@pytest.mark.parametrize("deviations", [1, 5, 25])
def test_a_posterior_is_followed_however_far_it_moves(plain, deviations):
    move, rng = 0.01 * deviations * np.array([1, -1, 0.5, 0, 0, 1]), np.random.default_rng(0)
    found = follow(plain(Peaks([move]), SIZE), DRAWS, NO_RIVALS, rng)
    np.testing.assert_allclose(shifts(found, rng), move, atol=0.004)
    assert found.effective > 50 and len(found.tried.x) < 9000


def test_a_jump_to_a_rival_mode_is_found_only_if_it_wins(plain):
    far, rng = np.array([1.5, -1, 0, 0.5, 0, 0]), np.random.default_rng(0)
    rivals = np.array([-far, far + 0.05])
    for weight, expected in ((1e3, far), (1e-3, 0 * far)):
        found = follow(plain(Peaks([0 * far, far], (1, weight)), SIZE), DRAWS, rivals, rng)
        np.testing.assert_allclose(shifts(found, rng), expected, atol=0.006)


def test_noise_does_not_pass_for_a_shift(plain):
    rng, space = np.random.default_rng(0), plain(Peaks([np.zeros(SIZE)]), SIZE)
    found = np.array([shifts(follow(space, DRAWS, NO_RIVALS, rng), rng) for _ in range(10)]) / 0.01
    assert np.mean(found == 0) > 0.85 and np.sqrt(np.mean(found**2)) < 0.06


def test_a_median_that_hops_between_equal_modes_has_not_moved():
    def modes(part):
        return np.random.default_rng(0).standard_normal(1000) + 50 * (np.arange(1000) < 1000 * part)

    assert shift(modes(0.49), modes(0.52), np.ones(1000), (1000, 200)) == 0
    assert shift(modes(0.2), modes(0.8), np.ones(1000), (1000, 200)) == pytest.approx(50, abs=1)


@pytest.mark.parametrize(("start", "move"), [(0.98, 0.05), (0.02, -0.05), (0.3, 0.49), (0.5, 0)])
def test_a_phase_moves_the_short_way_round(start, move):
    before, after = np.random.default_rng(0).normal([[start], [start + move]], 0.03, (2, 1000)) % 1
    weights = np.full(1000, 1e-3)
    found = shift(*on_one_turn(before, after, weights), weights, (1000, 1000))
    assert found == pytest.approx(move, abs=0.005)


def test_a_phase_that_is_unknown_does_not_move():
    rng, weights = np.random.default_rng(0), np.full(300, 1 / 300)
    found = [
        shift(*on_one_turn(rng.random(1000), rng.random(300), weights), weights, (1000, 300))
        for _ in range(40)
    ]
    assert np.mean(np.equal(found, 0)) > 0.85 and np.abs(found).max() < 0.1


def test_the_gap_counts_by_its_rms_and_sources_add_in_quadrature():
    rest = {"change": "", "effective_samples": 99, "calls": 1, "rough": False}
    moves = ("gap", -1.0), ("gap", 7.0), ("library", -12.0)
    found = Systematics(
        refits=[Refit(source=s, shifts={"x": x}, **rest) for s, x in moves], left_out={}
    )
    assert found.parts("x") == pytest.approx({"gap": 5, "library": 12})
    assert found.total("x") == pytest.approx(13)
    assert replace(found, refits=[]).total("x") is None


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({}, ["gap_center = 0.78", "gap_center = 0.82", 'the "check" library']),
        ({"gap_center": {"prior": "uniform", "low": 0.7, "high": 0.9}}, ['the "check" library']),
        (
            {"model.library": "check", "model.thinning": 2, "gap_center": 0.7},
            ["gap_center = 0.68", "gap_center = 0.72", "no thinning", 'the "default" library'],
        ),
    ],
)
def test_what_is_changed(settings, words):
    found, left_out = changes(fitter.load("example", settings))
    assert [change.words for change in found] == words and not left_out


def test_a_shift_is_that_of_a_whole_refit(small_fit, small_run):
    words, problem = "gap_center = 0.82", fitter.load(small_run, {"gap_center": 0.82})
    draws = np.concatenate(sample(ProblemTarget(problem), problem.settings, Executor(1))[0].kept())
    (refit,) = (item for item in small_fit.record.systematics.refits if item.change == words)
    moves = np.median(draws, (0, 1)) - np.median(small_fit.draws(), 0)
    errors = np.hypot(draws.std((0, 1)), small_fit.draws().std(0))
    assert np.max(np.abs(moves) / errors) > 1
    np.testing.assert_array_less(np.abs([*refit.shifts.values()] - moves), 0.35 * errors)


def measured(problem, fit):
    state = Convergence.of(fit.chain.kept(), problem.priors)
    return systematics.begin(problem, fit.chain, state, Executor(1))()


def test_a_change_of_nothing_moves_nothing(small_fit, monkeypatch):
    monkeypatch.setattr(systematics, "changes", lambda _: ([Change("gap", "", {}, {})] * 4, {}))
    found = measured(small_fit.problem, small_fit)
    for name, entry in small_fit.record.parameters.items():
        assert found.total(name) < 0.15 * np.ptp(entry.ci68) / 2


def test_a_gap_at_the_librarys_edge_is_moved_one_way_or_left_out(small_fit, small_run):
    edge = measured(fitter.load(small_run, {"gap_center": 0.53, "quick": True}), small_fit)
    assert [refit.change for refit in edge.refits[:2]] == ["gap_center = 0.55", "no thinning"]
    whole = fitter.load(small_run, {"gap_center": 0.75, "gap_width": 0.5, "quick": True})
    assert "0.5 to 1" in measured(whole, small_fit).left_out["gap"]


def test_a_scenario_that_fails_in_a_refit_does_not_end_the_fit(small_fit, small_run):
    def rate(_, p):
        return p.r_acc_high if p.gap_center == 0.8 else np.nan

    scenario = Scenario(name="brittle", rate=rate, parameters={"r_acc_low": 1, "r_acc_high": None})
    found = measured(fitter.load(small_run, {"quick": True}, scenario=scenario), small_fit)
    assert "NaN" in found.left_out["gap"] and [r.source for r in found.refits] == [
        "thinning",
        "library",
    ]


def test_every_output_gives_the_systematic_error(small_fit, cli, tmp_path):
    folder, summary = small_fit.folder, small_fit.record
    entry = json.loads((folder / "summary.json").read_text())["parameters"]["phase_shift"]
    error, parts = entry["systematic"], entry["systematic_parts"]
    assert (
        error
        == pytest.approx(np.linalg.norm([parts[key] for key in ("gap", "thinning", "library")]))
        and error > 0
    )
    row = Table.read(folder / "parameters.ecsv")[2]
    assert (row["systematic"], row["systematic_gap"]) == (error, parts["gap"])
    assert np.isnan(row["systematic_constants"])
    write_overview([BatchRow(pulsar="x", folder="x", flags=[], summary=summary)], tmp_path)
    column = Table.read(tmp_path / "batch.ecsv")["phase_shift_systematic"]
    assert column[0] == error and column.unit == "cycle"

    out = cli("fit", folder / "run.toml", "--out", folder, "--resume")[1]
    median, low, high = entry["median"], *entry["total_ci68"]
    wanted = np.hypot(np.subtract(entry["ci68"], median), error)
    assert (median - low, high - median) == pytest.approx(wanted)
    assert row["total_ci68_high"] == high
    text = next(line for line in out.split("\n") if "phase_shift" in line).split()[2]
    assert float(text) == pytest.approx(high - median, rel=0.05)
    page, latex = ((folder / n).read_text("utf-8") for n in ("report.html", "parameters.tex"))
    assert text in page and text in (tmp_path / "index.html").read_text("utf-8")
    assert f"^{{{text}}}" in latex and "the field&#39;s grid" in page
    assert all("star and the gap" in words for words in (page, latex))


def test_an_interval_is_widened_in_its_priors_measure_and_within_its_range():
    about = {"source": "gap", "change": "", "effective_samples": 99, "calls": 0, "rough": False}
    errors = Systematics(refits=[Refit(shifts={"x": 90.0}, **about)], left_out={})
    wide, cut = (Prior(prior=kind, low=0.01, high=150) for kind in ("log-uniform", "uniform"))
    assert errors.widened("x", wide, 10, (10, 10), 1) == pytest.approx((1, 100))
    assert errors.widened("x", cut, 10, (9, 130), 1) == pytest.approx((0.01, 150))
    assert errors.widened("x", cut, 100, (96, 100), 1 / 30) == pytest.approx((95, 103))


def test_an_old_result_has_none(stored, cli):
    folder = stored / "fit-own-library"
    assert fitter.open_result(folder).record.parameters["norm"].systematic is None
    assert cli("report", folder)[0] == 0
    assert "made before systematic" in (folder / "report.html").read_text("utf-8")
    assert r"\pm" not in (folder / "parameters.tex").read_text()
