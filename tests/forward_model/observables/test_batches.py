import numpy as np
import pytest

from forward_model import Model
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
    profiles, means, ok = model.fold_many(values | ignored, 5, RESOLVED, AVERAGED)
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
    profiles, means, ok = model.fold_many(values, 6, RESOLVED, AVERAGED)
    assert list(ok) == [True, True, False, True, True, True]
    assert not profiles[2].any()
    assert not means[2].any()
    for i in range(6):
        alone = {k: np.broadcast_to(v, 6)[i] for k, v in values.items()}
        profile, mean, _ = model.fold_many(alone, 1, RESOLVED, AVERAGED)
        assert np.array_equal(profile[0], profiles[i])
        assert np.array_equal(mean[0], means[i])


def test_either_response_may_be_empty():
    none = np.empty((0, radiation.ROWS))
    profiles, means, _ = Model().fold_many(draws(2), 2, none, AVERAGED)
    assert (profiles.shape, means.shape) == ((2, 0, 400), (2, 7))
    profiles, means, _ = Model().fold_many(draws(2), 2, RESOLVED, none)
    assert (profiles.shape, means.shape) == ((2, 3, 400), (2, 0))
