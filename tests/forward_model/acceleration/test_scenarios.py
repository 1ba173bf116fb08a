"""Rates and currents against their formulae.

Rates come from 16-bit tables, whose rounding of the radius shows on the first segments.
"""

import numpy as np
import pytest
from scipy import special

from forward_model import InputError, Model, Scenario
from forward_model.acceleration.flow import gap_flow
from forward_model.analysis import particle_power


@pytest.fixture
def flow(v1):
    def make(scenario, **parameters):
        model = Model(scenario=scenario, library=v1 / "library")
        usual = {"alpha": 72, "zeta": 65, "gap_center": 0.83, "gap_width": 0.06}
        return gap_flow(model.library, model.scenario, model.complete(usual | parameters), 360.0)

    return make


def test_rates(flow):
    two, one = {"r_acc_low": 0.1, "r_acc_high": 0.5}, {"r_acc": 0.3}
    stepped = flow("two-step", **two, r_transition=1.2)
    p = stepped.points
    np.testing.assert_allclose(stepped.rate[p.r < 1.15], 0.1, rtol=1e-6)
    np.testing.assert_allclose(stepped.rate[(p.r > 1.25) & (p.r < 2)], 0.5, rtol=1e-6)
    around = np.exp(0.4 * np.cos(p.azimuth) - 0.2 * np.sin(2 * p.azimuth))
    for found, formula in (
        (flow("power-law", **one, radial_index=1.5, acc_cos=0.4, acc_sin2=-0.2), p.r**1.5 * around),
        (flow("local-field", **one, field_index=0.5), p.field**0.5),
        (
            flow("gap-sheet", **two, sheet_width=0.2),
            (0.1 + 0.4 * np.exp(-p.sheet_distance / 0.2)) / 0.3,
        ),
        (
            flow("layered", **one, radial_index=2, acc_slope=-9),
            p.r**2 / np.exp(9 * (p.r_ovc - 0.83)),
        ),
    ):
        np.testing.assert_allclose(found.rate[2:], 0.3 * formula[2:], rtol=1e-3)


def test_the_field_near_the_star_is_the_dipoles_at_its_pole(flow):
    points = flow("constant", r_acc=1).points
    np.testing.assert_allclose((points.field * points.r**3)[2], 2, rtol=0.15)


def test_the_current_follows_the_gaps_area_through_parts_of_rings(flow):
    """The rings' rims are sampled at different azimuths, which the tolerance allows for."""
    gaps = (0.83, 0.06), (0.832, 0.013), (0.7, 0.105)
    per_area = [
        flow("constant", r_acc=1, gap_center=c, gap_width=w).current.sum() / (c * w)
        for c, w in gaps
    ]
    np.testing.assert_allclose(per_area, per_area[0], rtol=0.005)


@pytest.mark.parametrize("slope", [-40, 8, 70])
def test_a_layered_current_keeps_its_mean_across_the_gap(flow, slope):
    rates = {"r_acc": 1, "radial_index": 0, "gap_width": 0.21}
    even, layered = (flow("layered", **rates, current_slope=s) for s in (0, slope))
    inside = even.current > 0
    factor, r_ovc = layered.current[inside] / even.current[inside], even.points.r_ovc[inside]
    assert np.polyfit(r_ovc, np.log(factor), 1)[0] == pytest.approx(slope, rel=1e-3)
    assert factor.mean() == pytest.approx(1, abs=0.025)  # the midpoint rule's error at 70 is 2%


def test_a_current_that_varies_in_azimuth_keeps_its_mean_around_the_cap(flow):
    even, moved = (flow("constant", r_acc=1, current_sin=size) for size in (0, 1.5))
    factor = np.exp(1.5 * np.sin(even.points.azimuth)) / special.i0(1.5)
    np.testing.assert_allclose(moved.current, even.current * factor, rtol=1e-5)


def test_a_layered_currents_slope_varies_in_azimuth(flow):
    rates = {"r_acc": 1, "radial_index": 0}
    even, tilted = flow("layered", **rates), flow("layered", **rates, slope_cos=10, slope_sin=-25)
    azimuth, across = even.points.azimuth, even.points.r_ovc - 0.83
    factor = np.exp((10 * np.cos(azimuth) - 25 * np.sin(azimuth)) * across)
    np.testing.assert_allclose(tilted.current, even.current * factor, rtol=1e-5)


def solved_flow(scenario, **parameters):
    """On the default library, which holds the current. Also the rates' first level."""
    model = Model(scenario=scenario, thinning=8)
    values = model.complete({"alpha": 62, "zeta": 65, "r_acc": 0.3} | parameters)
    flow = gap_flow(model.library, model.scenario, values, 360.0)
    return flow, flow.points, np.repeat(4.0 ** np.arange(4), len(flow.lines) // 4)


def test_a_rate_that_follows_the_current():
    flow, p, level = solved_flow("gap-current", radial_index=1, current_index=1.5, dipole_index=-2)
    formula = 0.3 * p.r * np.hypot(p.j_parallel, 0.1) ** 1.5 / (p.field * p.r**3) ** 2
    np.testing.assert_allclose(flow.rate[2:] * level, formula[2:], rtol=1e-3)


def test_the_separatrix_scenario():
    shape = {"radial_width": 0.9, "current_tilt": -0.6, "curvature_index": 0.4, "acc_cos2": 1.1}
    flow, p, level = solved_flow("separatrix", **shape, gap_center=0.91, slope_sin=20)
    along = np.exp(-(np.log(p.r) ** 2) / 1.62) * p.r ** (-0.6 * np.arcsinh(p.j_parallel))
    across = ((1.01 - p.r_ovc) / 0.1) ** 2 * np.exp(1.1 * np.cos(2 * p.azimuth))
    formula = 0.3 * along * across * (1 / p.rho_c + 0.03) ** 0.4
    np.testing.assert_allclose(flow.rate[2:] * level, formula[2:], rtol=2e-3, atol=1e-30)
    even = solved_flow("separatrix", gap_center=0.91, slope_sin=0)[0].current
    moved = np.exp(20 * np.sin(p.azimuth) * (p.r_ovc - 0.91))
    np.testing.assert_allclose(flow.current, even * moved, rtol=1e-4)


def test_a_spread_of_rates_is_the_sum_of_models_with_one_rate_each():
    view, edges = {"alpha": 62, "zeta": 65, "radial_index": 1}, np.linspace(0, 1, 51)
    view |= {"gap_center": 0.75, "gap_width": 0.5}  # every line, at every level
    spread, single = (Model(scenario=name) for name in ("gap-current", "power-law"))
    found = spread.predict(**view, r_acc=8, current_index=0, spread_index=0.5).dnde([0.2, 5], edges)
    parts = [(8, 1 / 15), (2, 2 / 15), (0.5, 4 / 15), (0.125, 8 / 15)]
    wanted = sum(single.predict(**view, r_acc=r, norm=n).dnde([0.2, 5], edges) for r, n in parts)
    assert np.all(np.abs(found - wanted).sum(0) < 1e-3 * wanted.sum(0))
    gained = sum(particle_power(single, view | {"r_acc": r, "norm": n})["gained"] for r, n in parts)
    given = view | {"r_acc": 8, "current_index": 0, "spread_index": 0.5}
    assert particle_power(spread, given)["gained"] == pytest.approx(gained, rel=1e-4)


@pytest.mark.parametrize(
    ("shares", "message"),
    [([1, 1], r"must fit \(4,\)"), ([1, -1, 0, 0], "0 or more"), ([np.nan] * 4, "gives NaN")],
)
def test_a_bad_spread_is_refused(shares, message):
    own = Scenario(name="own", rate=lambda *_: 0.3, parameters={}, spread=lambda p: shares)
    with pytest.raises(InputError, match=message):
        Model(scenario=own, thinning=8).predict(alpha=60, zeta=65)
