import numpy as np
import pytest

from forward_model import InputError, Model, Pulsar, Scenario, pulse
from forward_model.acceleration.scenarios import SCENARIOS
from forward_model.emission import radiation

PAPER = {"alpha": 75, "zeta": 65, "r_acc_low": 0.04, "r_acc_high": 0.25}
EDGES = np.linspace(0, 1, 101)


def curve(model=None, **changes):
    return (model or Model()).predict(**PAPER | changes).light_curve((0.3, 3), EDGES)


@pytest.mark.parametrize("steady", [False, True])
def test_constant_scenario_matches_an_independent_calculation(v1, steady):
    """Of an unpublished code. Above 1 GeV its figures hold for a snapshot of a field only."""
    model, compared = (Model(), 2) if steady else (Model(library=v1 / "library"), 4)
    constant = Model(scenario="constant", library=model.library.paths[0].parent)
    prediction = constant.predict(alpha=75, zeta=65, r_acc=0.25, gap_center=0.83)
    energy = np.array([0.3, 1, 3, 10])
    sed = prediction.spectrum(energy) * energy**2 * 1.602e-3
    np.testing.assert_allclose(sed[:compared], [5.0e-10, 8.7e-10, 5.1e-10, 8.5e-11][:compared], 0.2)
    profile = prediction.light_curve((0.1, 1), EDGES)
    shape = pulse.measure(profile, pulse.find_windows(profile))
    np.testing.assert_allclose([shape["P1_phase"], shape["P2_phase"]], [0.245, 0.705], atol=0.02)
    tied = curve(model, r_acc_low=0.25, gap_center=0.83)
    np.testing.assert_allclose(prediction.light_curve((0.3, 3), EDGES), tied, 1e-5)


def test_windows_add_up_to_the_average():
    prediction, energy = Model().predict(**PAPER, phase_shift=0.313), [0.1, 2, 30]
    windows = [(0.93, 0.121), (0.121, 0.55), (0.55, 0.93)]
    total = sum((b - a) % 1 * prediction.spectrum(energy, (a, b)) for a, b in windows)
    np.testing.assert_allclose(total, prediction.spectrum(energy), rtol=1e-5)
    np.testing.assert_allclose(prediction.dnde(energy, EDGES).mean(0), total, rtol=1e-5)


def test_symmetries():
    base, close = curve(), {"rtol": 1e-3, "atol": 1e-12}
    np.testing.assert_allclose(curve(zeta=115), np.roll(base, 50), **close)
    np.testing.assert_allclose(curve(phase_shift=0.13, norm=2), 2 * np.roll(base, 13), **close)
    far = Model(Pulsar(period=0.0893, distance=0.58, b_polar=8e12))
    np.testing.assert_allclose(curve(far), base / 2, **close)


@pytest.mark.parametrize(
    ("name", "start", "step"),
    [
        ("alpha", 74.9, 0.004),
        ("zeta", 65, 0.004),
        ("r_acc_high", 0.25, 1e-4),
        ("gap_center", 0.833, 1e-4),
    ],
)
def test_no_jumps(name, start, step):
    model = Model()
    curves = np.array([curve(model, **{name: start + i * step}) for i in range(50)])
    changes = np.abs(np.diff(curves, axis=0)).sum(1)
    assert 0 < changes.max() < 2.5 * np.median(changes)


def test_left_out_inclination_is_interpolated_by_trajectory(tmp_path):
    full = Model()
    for alpha in (70, 80):
        path = full.library.paths[full.library.alphas.index(alpha)]
        (tmp_path / path.name).write_bytes(path.read_bytes())
    cases = [{"zeta": z, "r_acc_low": low} for z in range(50, 81, 5) for low in (0.04, 0.25)]
    both = np.array([[curve(m, **case) for case in cases] for m in (full, Model(library=tmp_path))])
    solved, between = both / both.sum(-1, keepdims=True)
    assert 0 < np.abs(solved - between).sum(-1).mean() / 2 < 0.05


def test_energy_scale_moves_every_photon():
    prediction = Model().predict(**PAPER)
    scaled = prediction.fold(radiation.band_response((11, 33))[None], np.array([0.0, 1]), 1.1)
    assert scaled[0, 0] == pytest.approx(prediction.light_curve((10, 30), [0, 1])[0], 0.01, 0)


def test_skipping_low_cutoffs_changes_nothing_above():
    np.testing.assert_allclose(curve(Model().above(0.3)), curve(), rtol=1e-5, atol=1e-15)


@pytest.mark.parametrize("thinning", [2, 4, 8])
def test_thinning_keeps_the_flux(thinning):
    """Over a belt of observers: a single one sees few of the lines that are left."""
    thinned, whole = (
        sum(curve(model, zeta=zeta).sum() for zeta in range(50, 81, 2))
        for model in (Model(thinning=thinning), Model())
    )
    assert thinned == pytest.approx(whole, rel=0.05)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"alpha": 4}, "within 5 to 90"),
        ({"zeta": np.nan}, "zeta"),
        ({"r_acc_low": -1}, "r_acc_low"),
        ({"gap_center": 0.99}, "gap runs from"),
        ({"alhpa": 50}, "Did you mean 'alpha'"),
    ],
)
def test_bad_parameters_are_refused(changes, message):
    with pytest.raises(InputError, match=message):
        curve(**changes)


@pytest.mark.parametrize("bad", [-1.0, np.nan, np.inf])
def test_bad_rates_are_refused_and_leave_no_trace(bad):
    scenario = Scenario(
        name="odd", rate=lambda _, p: bad if p.spoil else 0.25, parameters={"spoil": 0}
    )
    model = Model(scenario=scenario)
    with pytest.raises(InputError, match="must give (a )?rate"):
        model.predict(alpha=75, zeta=65, spoil=1)
    found = model.predict(alpha=75, zeta=65).light_curve((0.3, 3), EDGES)
    np.testing.assert_allclose(found, curve(r_acc_low=0.25), rtol=1e-5)


def lit(name, **changes):
    model = Model(scenario=name, thinning=4)
    flat = {"r_acc": 0.3, "r_acc_low": 0.3, "r_acc_high": 0.3, "sheet_width": 0.2}
    needed = {k: flat.get(k, 0) for k, value in model.scenario.parameters.items() if value is None}
    return model.predict(alpha=70, zeta=60, **needed | changes).light_curve((0.3, 3), EDGES)


@pytest.mark.parametrize(
    "name",
    [n for n, s in SCENARIOS.items() if not {"spread_index", "sheet_index"} & {*s.parameters}],
)
def test_a_scenario_without_a_spread_contains_the_constant_one(name):
    np.testing.assert_allclose(lit(name), lit("constant"), rtol=1e-4)


@pytest.mark.parametrize("name", SCENARIOS)
def test_every_scenario_heeds_each_parameter(name):
    keys = Model(scenario=name, thinning=4).defaults.keys() - {"alpha", "zeta", "gap_center"}
    usual = {"r_acc_low": 0.1} if "r_acc_low" in keys else {}
    usual |= {"compton_dominance": 9, "pair_index": 3} if "pair_index" in keys else {}
    others = {"gap_width": 0.05, "beam_width": 6, "radial_center": 2, "pair_gamma_min": 3e4}
    for key in keys - {"departure_width"}:  # which is of the prior
        changed = usual | {key: others.get(key, 0.15)}
        assert not np.allclose(lit(name, **changed), lit(name, **usual), 1e-4, 0), key


def test_tables_are_keyed_by_smoothing_and_survive_a_damaged_cache(tmp_path, monkeypatch):
    from forward_model.trajectories.library import open_library

    monkeypatch.setenv("PULSARFIT_CACHE", str(tmp_path))
    first = curve(Model(smoothing=0.07, thinning=8))
    assert not np.allclose(curve(Model(smoothing=0.09, thinning=8)), first, 1e-3, 0)
    open_library.cache_clear()
    for path in tmp_path.glob("tables/*"):
        path.unlink()
        path.write_bytes(b"broken")
    np.testing.assert_array_equal(curve(Model(smoothing=0.07, thinning=8)), first)
