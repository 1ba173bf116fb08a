"""The kernel's own working of each built-in scenario, against the way that a user's takes.

test_scenarios holds the latter against the formulae.
"""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from forward_model import InputError, Model
from forward_model.acceleration import laws
from forward_model.acceleration.scenarios import HARMONICS, SCENARIOS, find_law
from forward_model.emission import radiation

BANDS = np.array([radiation.band_response(band) for band in [(0.1, 1), (1, 10)]])
RANGES = {
    "alpha": (70, 75),
    "zeta": (30, 150),
    "gap_center": (0.7, 0.9),
    "gap_width": (0.01, 0.15),
    "r_outer": (1.2, 2),
    "r_acc": (0.3, 3),
    "r_acc_low": (0.1, 1),
    "r_acc_high": (0.3, 3),
    "r_transition": (0.5, 1.5),
    "sheet_width": (0.1, 1),
    "radial_width": (0.3, 1),
    "current_index": (0, 2),
    "depth_index": (-1, 3),
    "spread_index": (0, 2.5),
    **dict.fromkeys(("acc_slope", "current_slope", "slope_cos", "slope_sin"), (-20, 20)),
}


def in_python(scenario):
    def current(points, p):  # without the harmonics, which any scenario is given
        own = vars(p) | {f"current_{term}": 0 for term in HARMONICS}
        return scenario.rate.evaluate(points, SimpleNamespace(**own))[1]

    def spread(p):
        return laws.LEVELS**-p.spread_index / np.sum(laws.LEVELS**-p.spread_index)

    shares = spread if "spread_index" in scenario.parameters else None
    return replace(scenario, rate=scenario.rate.__call__, current=current, spread=shares)


@pytest.mark.parametrize("thinning", [1, 8])
@pytest.mark.parametrize(
    "name",
    [
        name
        for name, scenario in SCENARIOS.items()
        if not scenario.pitch and name not in ("current-sheet", "flexible-sheet")
    ],
)
def test_a_law_gives_what_its_scenario_does(name, thinning):
    fused = Model(scenario=name, thinning=thinning)
    plain = Model(scenario=in_python(SCENARIOS[name]), thinning=thinning)
    assert fused.emitter._law.shape != laws.GIVEN == plain.emitter._law.shape
    rng = np.random.default_rng(0)
    values = {key: rng.uniform(*RANGES.get(key, (-0.7, 0.7)), 6) for key in fused.defaults}
    (found, _, ok, _), (wanted, *_) = (m.fold_many(values, 6, BANDS, BANDS) for m in (fused, plain))
    assert ok.all() and wanted.sum(2).all()
    assert np.all(np.abs(found - wanted).sum(2) < 1e-3 * wanted.sum(2))


@pytest.mark.parametrize("name", ["gap-current", "separatrix"])
def test_a_law_does_not_take_a_missing_current_for_none(v1, name):
    model = Model(scenario=name, library=v1 / "library", thinning=8)
    values = {"alpha": model.library.alphas[0], "zeta": 65, "r_acc": 0.25}
    with pytest.raises(InputError, match="holds no current"):
        model.predict(**values | ({"radial_index": 0} if name == "gap-current" else {}))


def test_a_law_is_known_by_its_functions_not_its_name():
    step = SCENARIOS["two-step"]
    other_defaults = replace(step, name="mine", parameters={**step.parameters, "r_acc_low": 0.1})
    assert find_law(other_defaults).shape == laws.STEP
    for more in "current", "pitch", "spread":
        assert find_law(replace(step, **{more: lambda *_: 0.01})).shape == laws.GIVEN


@pytest.mark.parametrize(
    ("name", "wild"),
    [
        ("constant", {"acc_cos": 30}),
        ("constant", {"acc_sin": 1e6}),
        ("constant", {"current_cos": 1e3}),
        ("separatrix", {"curvature_index": -40}),
        ("separatrix", {"spread_index": 1e3}),
    ],
)
def test_what_overflows_is_out_of_range_and_leaves_no_trace(name, wild):
    model, usual = Model(scenario=name), {"alpha": 75, "zeta": 65, "r_acc": 0.25}
    before = model.fold_many(usual, 1, BANDS, BANDS)[0]
    profiles, means, ok, _ = model.fold_many(usual | wild, 1, BANDS, BANDS)
    assert not (ok.any() or profiles.any() or means.any())
    with pytest.raises(InputError, match="must"):
        model.predict(**usual | wild)
    np.testing.assert_array_equal(model.fold_many(usual, 1, BANDS, BANDS)[0], before)
