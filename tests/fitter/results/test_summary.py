import json
import warnings
from dataclasses import replace

import numpy as np
import pytest

import fitter
from fitter.base.notes import Level
from fitter.geometry.grid import Spread
from fitter.likelihood.profiles import misplaced_fraction
from fitter.results import verdict
from fitter.results.records import BatchRow
from fitter.results.summary import fit_quality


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
        error = np.hypot(np.ptp(entry["ci68"]) / 2, entry["systematic"])  # the fit is thinned
        assert abs(entry["median"] - summary["truth"][name]) < 4 * error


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
    table = arviz.summary(data, round_to="none")
    assert list(table.index) == small_fit.problem.names
    for name, entry in small_fit.record.parameters.items():
        assert table["ess_bulk"][name] == pytest.approx(entry.effective_samples, rel=1e-3)
        assert table["r_hat"][name] == pytest.approx(entry.r_hat, abs=1e-4)
        assert float(data.posterior[name].median()) == pytest.approx(entry.median)


def test_every_group_holds_the_same_draws(small_fit):
    groups, problem = small_fit.groups, small_fit.problem
    stats, thetas = groups["sample_stats"], small_fit.draws()[::50]
    np.testing.assert_allclose(
        stats["lp"].values.ravel()[::50], [problem.log_posterior(t) for t in thetas], atol=1e-3
    )
    np.testing.assert_allclose(
        groups["log_likelihood"]["lat_spectrum"].values.sum(-1).ravel()[::50],
        [
            problem.datasets[1].pointwise(problem.predict(values), values).sum()
            for values in map(problem.values, thetas)
        ],
    )
    step, walker = stats["step"].values[1, 7] - small_fit.chain.burn_in, stats["walker"][1, 7]
    theta = small_fit.chain.kept()[1, step, walker]
    assert groups["posterior"]["norm"].values[1, 7] == theta[problem.names.index("norm")]
    assert groups["posterior_predictive"].sizes["draw"] == groups["posterior"].sizes["draw"]


def test_a_fit_warns_only_without_a_pulse(small_fit):
    summary = small_fit.record
    faint = replace(summary, fit_quality=replace(summary.fit_quality, pulse_seen=False))
    assert summary.fit_quality.pulse_seen is True
    assert "no significant pulse" not in " ".join(summary.warnings)
    assert "no significant pulse" in " ".join(verdict.notes_on(faint, []))
    assert ["no-pulse" in BatchRow.of("a", "a", x).flags for x in (summary, faint)] == [False, True]


@pytest.mark.parametrize(("lowest", "warns"), [(0.9, False), (1.1, True)])
def test_a_fit_warns_of_an_accelerating_field_that_is_surely_above_b(small_fit, lowest, warns):
    ratio = Spread(median=2, ci68=(1.5, 3), ci95=(lowest, 4))
    notes = verdict.notes_on(replace(small_fit.record, derived={"field_ratio": ratio}), [])
    assert any("2 times B" in note for note in notes.at(Level.WARNING)) == warns


def test_every_warning_is_given_and_the_gravest_first(small_fit):
    summary = small_fit.record
    troubled = replace(
        summary,
        fit_quality=replace(summary.fit_quality, pulse_seen=False),
        power=replace(summary.power, gained=2 * summary.power.spin_down, lost=0.5),
        prior_not_evaluated=0.2,
    )
    wanted = "no significant pulse", "UNPHYSICAL", "curves differ", "20% of the prior", "caught"
    assert all(
        map(
            str.__contains__,
            shown := verdict.notes_on(troubled, ["two light curves differ."]).at(Level.WARNING),
            wanted,
        )
    )
    assert len(shown) == len(wanted)


def test_intervals_hold_what_they_say(small_fit):
    for column, entry in zip(
        small_fit.draws().T, small_fit.record.parameters.values(), strict=True
    ):
        ends = entry.ci95[0], entry.ci68[0], entry.median, entry.ci68[1], entry.ci95[1]
        below = [np.mean(column < end) for end in ends]
        np.testing.assert_allclose(below, [0.025, 0.16, 0.5, 0.84, 0.975], atol=0.005)


def test_a_spectrum_ten_times_too_bright_is_off_by_one_dex(small_run):
    problem = fitter.load(small_run)
    right, bright = (fit_quality(problem, problem.values([0.45, n, -0.12])) for n in (3, 30))
    offsets = [quality.datasets["lat_spectrum"]["dex_by_point"] for quality in (right, bright)]
    np.testing.assert_allclose(np.diff(offsets, axis=0), 1)
    assert bright.sed_rms_dex == pytest.approx(1, abs=0.1) and bright.grade == "poor"


def test_misplaced_fraction_is_the_part_of_the_photons_to_move():
    assert misplaced_fraction(np.array([5.0, 5, 0]), np.array([1.0, 0, 1])) == 0.5
    assert misplaced_fraction(np.array([1.0, 0]), np.array([0.0, 3])) == 1
