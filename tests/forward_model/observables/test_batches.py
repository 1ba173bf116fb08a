import numpy as np
import pytest

from forward_model import InputError, Model, Scenario
from forward_model.emission import radiation

RESOLVED = np.array([radiation.band_response(band) for band in [(0.1, 1), (1, 10), (30, 100)]])
AVERAGED = radiation.response(np.geomspace(0.1, 100, 7))
CELLS = np.linspace(0, 1, 401)


def draws(count):
    rng = np.random.default_rng(0)
    return {
        "alpha": rng.uniform(60, 75, count),
        "zeta": rng.uniform(40, 140, count),
        "r_acc_low": 10 ** rng.uniform(-2, 0, count),
        "r_acc_high": 0.25,
        "gap_center": rng.uniform(0.7, 0.9, count),
    }


def test_a_batch_equals_its_predictions_folded():
    model, values = Model(), draws(5)
    ignored = {"norm": 3.0, "phase_shift": 0.2}
    profiles, means, ok, _ = model.fold_many(values | ignored, 5, RESOLVED, AVERAGED)
    assert ok.all()
    for i in range(5):
        prediction = model.predict(**{k: np.broadcast_to(v, 5)[i] for k, v in values.items()})
        for found, wanted in zip(profiles[i], prediction.fold(RESOLVED, CELLS), strict=True):
            assert found == pytest.approx(wanted, rel=1e-4, abs=1e-9 * wanted.max())
        wanted = prediction.fold(AVERAGED, np.array([0.0, 1.0]))[:, 0]
        assert means[i] == pytest.approx(wanted, rel=1e-4, abs=0)


def test_a_point_does_not_depend_on_its_batch():
    model, values = Model(), draws(6)
    values["gap_center"][2] = 0.99  # the gap does not fit
    profiles, means, ok, _ = model.fold_many(values, 6, RESOLVED, AVERAGED)
    assert list(ok) == [True, True, False, True, True, True]
    assert not profiles[2].any()
    assert not means[2].any()
    for i in range(6):
        alone = {k: np.broadcast_to(v, 6)[i] for k, v in values.items()}
        profile, mean, _, _ = model.fold_many(alone, 1, RESOLVED, AVERAGED)
        assert np.array_equal(profile[0], profiles[i])
        assert np.array_equal(mean[0], means[i])


def test_either_response_may_be_empty():
    none = np.empty((0, radiation.ROWS))
    profiles, means, _, _ = Model().fold_many(draws(2), 2, none, AVERAGED)
    assert (profiles.shape, means.shape) == ((2, 0, 400), (2, 7))
    profiles, means, _, _ = Model().fold_many(draws(2), 2, RESOLVED, none)
    assert (profiles.shape, means.shape) == ((2, 3, 400), (2, 0))


def test_a_users_scenario_is_refused_only_where_its_rate_counts():
    def rate(points, p):
        return np.where(points.r > p.spoilt_beyond, np.nan, p.level)

    scenario = Scenario(name="odd", rate=rate, parameters={"spoilt_beyond": 2.4, "level": 0.25})
    model, view = Model(scenario=scenario), {"alpha": 75, "zeta": 65}
    cases = {
        "level": np.array([0.25, -1, 0.25, 0.25]),
        "gap_center": np.array([0.8, 0.8, 0.99, 0.8]),
        "spoilt_beyond": np.array([9, 9, 9, 2.4]),  # where nothing shines
    }
    profiles, _, ok, _ = model.fold_many(view | cases, 4, RESOLVED, AVERAGED)
    assert list(ok) == [True, False, False, True]
    constant = Model(scenario="constant").fold_many(view | {"r_acc": 0.25}, 1, RESOLVED, AVERAGED)
    assert profiles[3] == pytest.approx(constant[0][0], rel=1e-4, abs=0)
    with pytest.raises(InputError, match="gives NaN"):
        model.fold_many(view | {"spoilt_beyond": 0.5}, 1, RESOLVED, AVERAGED)


def test_unknown_and_missing_parameters_are_named():
    with pytest.raises(InputError, match="Did you mean 'zeta'"):
        Model().fold_many(draws(2) | {"zetta": 60}, 2, RESOLVED, AVERAGED)
    with pytest.raises(InputError, match="also needs r_acc_high, r_acc_low"):
        Model().fold_many({"alpha": 70, "zeta": 60}, 2, RESOLVED, AVERAGED)
