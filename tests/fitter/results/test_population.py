"""The efficiency, and the population's figures, on made-up pulsars with known answers."""

import numpy as np
import pytest
from astropy import units as u
from astropy.table import MaskedColumn, Table
from scipy import stats

from fitter.geometry.grid import Spread
from fitter.report import population_figures
from fitter.results.catalogue_rows import efficiency
from fitter.results.population import population_of, regression

EXACT = Spread(median=0.5, ci68=(0.5, 0.5), ci95=(0.5, 0.5))
PLAIN = (0.5 * 4 * np.pi * (2 * u.kpc) ** 2 * 1e-10 / u.cm**2 / 1e36).decompose().value


def test_log_normal_errors_add_in_quadrature_with_the_distances_twice():
    factor = stats.lognorm(0.3, scale=0.5)
    beaming = Spread(median=0.5, ci68=factor.interval(0.68), ci95=factor.interval(0.95))
    flux, distance = (
        (x, x * (1 - np.exp(-s)), x * (np.exp(s) - 1)) for x, s in ((1e-10, 0.1), (2, 0.2))
    )
    found = efficiency(beaming, flux, distance, 1e36)
    exact = stats.lognorm(np.sqrt(0.3**2 + 0.1**2 + 0.4**2), scale=PLAIN)
    expected = exact.median(), *exact.interval(0.68), *exact.interval(0.95)
    np.testing.assert_allclose([found.median, *found.ci68, *found.ci95], expected, rtol=0.015)


def test_a_lopsided_error_stays_lopsided():
    found = efficiency(EXACT, (1e-10, 0, 0), (2, 0.2, 1.0), 1e36)
    np.testing.assert_allclose(found.ci68, PLAIN * np.array([0.9, 1.5]) ** 2, rtol=0.015)


@pytest.fixture(scope="module")
def table():
    """40 young pulsars and 40 others."""
    rng, young = np.random.default_rng(0), np.arange(80) < 40
    power = 10 ** rng.uniform(33, 38, 80)
    lead = np.where(young, np.resize([5, 2, -1, -4.0], 80) + 0.5, -10)
    made = Table(
        {
            "population": np.where(young, "young", "millisecond"),
            "flags": ["spin-down-limit"] + ["ok"] * 79,
            "spin_down_power": MaskedColumn(power, mask=np.arange(80) == 5),
            "b_light_cylinder": power**0.5 / 1e14,
            "best_scenario": np.where(lead > 0, "b", "a-a"),
            "a_a_log_evidence": np.full(80, -100.0),
            "b_log_evidence": MaskedColumn(lead - 100, mask=np.arange(80) == 79),
            "age": np.tile(np.geomspace(1e3, 1e7, 40), 2),
            "b_r": np.ones(80) / u.cm,
            "b_r_low68": np.ones(80),
        },
        meta={"scenarios": ["a-a", "b"]},
    )
    for name in ("alpha", "zeta", "beaming_factor", "efficiency"):
        made[name], made[f"{name}_low68"], made[f"{name}_high68"] = np.arange(80.0) + 1, 1.0, 90.0
    for name in ("a_a", "b"):
        made[f"{name}_grade"], made[f"{name}_converged"] = "rough", True
        made[f"{name}_misplaced_fraction"], made[f"{name}_sed_rms_dex"] = 0.3, 0.2
        made[f"{name}_power"] = MaskedColumn(np.resize([0.5, 2], 80), mask=np.arange(80) < 6)
    return made


@pytest.fixture(scope="module")
def draws(table):
    """The rates go as power^0.25, with a scatter of 0.1 dex. Every other one is only a limit."""
    rng = np.random.default_rng(1)
    true = 0.25 * (np.log10(table["spin_down_power"].data.data) - 36) + rng.normal(0, 0.1, 80)
    logs = (true + rng.normal(0, 0.05, 80))[:, None] + rng.normal(0, 0.05, (80, 400))
    logs[::2] = rng.uniform(-3, 1, (40, 400))
    alphas = np.degrees(np.arccos(rng.random((80, 400))))
    alphas[:40] = 80 - 10 * np.log10(table["age"][:40, None] / 1e3) + rng.normal(0, 3, (40, 400))
    return {"b_r": 10**logs, "alpha": alphas}


def test_scenarios_are_ranked_in_each_group_apart(table):
    young, fast = (group.scenarios for group in population_of(table, {}).groups.values())
    assert (young["b"].best, young["b"].decisively_best, young["b"].behind) == (20, 10, (0.25, 40))
    assert (young["a-a"].decisively_best, young["a-a"].behind[1]) == (10, 80)
    assert young["b"].over_power == 17
    assert (fast["a-a"].best, fast["a-a"].decisively_best, fast["b"].behind) == (39, 39, (10, 390))
    shares, leads = np.linspace(0, 1, 1001), np.array([5.5, 2.5, -0.5, -3.5])
    likeliest = shares[np.log(1 + np.outer(shares, np.expm1(leads))).sum(1).argmax()]
    assert (young["b"].share, fast["b"].share) == pytest.approx((likeliest, 0), abs=2e-3)


def test_a_lone_scenario_wins_nothing_decisively(table):
    alone = Table(table, meta={"scenarios": ["a-a"]})
    assert population_of(alone, {}).groups["young"].scenarios["a-a"].decisively_best == 0
    assert population_figures.scenarios(alone) is None


def test_limits_do_not_flatten_a_trend(table, draws):
    by_power, by_field = population_of(table, draws).groups["young"].trends
    assert (by_power.pulsars, by_field.pulsars) == (38, 39)
    for trend, slope in ((by_power, 0.25), (by_field, 0.5)):
        low, high = trend.slope_ci95
        assert low < slope < high < low + slope / 2
        assert trend.scatter == pytest.approx(0.1, rel=0.5)
    assert by_power.intercept + 36 * by_power.slope == pytest.approx(0, abs=0.08)


def test_the_regressions_error_is_its_scatter_over_samples():
    rng, x, pulls = np.random.default_rng(2), np.linspace(0, 4, 60), []
    for _ in range(100):
        errors = rng.uniform(0.05, 0.6, (60, 1))
        seen = (1 + 0.3 * x + rng.normal(0, 0.2, 60))[:, None] + rng.normal(0, errors)
        line = regression(x, rng.normal(seen, errors, (60, 200)))
        pulls.append((line.slope - 0.3) / line.slope_error)
    assert abs(np.mean(pulls)) < 0.3 and 0.8 < np.std(pulls) < 1.25


def test_summed_angles_show_isotropy_and_alignment(table, draws):
    young, fast = population_of(table, draws).groups.values()
    even = 1 - np.cos(np.radians([30, 60, 80]))
    np.testing.assert_allclose(fast.below["alpha"][0], even, atol=0.015)
    assert fast.percentiles["alpha"] == pytest.approx([32.9, 60, 80.8], abs=1)
    assert young.alpha_by_age["alpha"].slope == pytest.approx(-10, abs=0.1)
    assert fast.alpha_by_age["alpha"].slope == pytest.approx(0, abs=0.5)


def test_the_figure_of_scenarios_shows_the_later_ones_lead(table):
    young, fast = population_figures.scenarios(table).axes[0].lines
    assert set(young.get_xdata()) == {5.5, 2.5, -0.5, -3.5} and set(fast.get_xdata()) == {-10}
