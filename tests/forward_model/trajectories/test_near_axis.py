"""Directions between inclinations, against vectors on the sphere and against solved fields."""

import shutil

import numpy as np
import pytest
from numba import njit

from forward_model import Model
from forward_model.base.jit import WIDTH
from forward_model.base.lanes import load, store
from forward_model.emission.radiation import band_response
from forward_model.trajectories import geometry, reading

BAND = np.array([band_response((0.1, 10))])
RATES = {"r_acc_low": 0.04, "r_acc_high": 0.25}


@njit
def across_all(first, second, apart, mix):
    out = np.empty((2, len(first)), np.float32)
    for i in range(0, len(first), WIDTH):
        zeta, turned = reading.across(load(first, i), load(second, i), load(apart, i), mix, 1.0)
        store(out[0], i, zeta)
        store(out[1], i, turned)
    return out


def vector(zeta, phase):
    zeta, angle = np.radians(zeta), 2 * np.pi * phase
    return np.array([np.sin(zeta) * np.cos(angle), np.sin(zeta) * np.sin(angle), np.cos(zeta)])


def curves(model, alpha, zeta):
    count = np.broadcast(alpha, zeta).size
    return model.fold_many(RATES | {"alpha": alpha, "zeta": zeta}, count, BAND, BAND)[0][:, 0]


def misplaced(a, b):
    return np.abs(a / a.sum(1, keepdims=True) - b / b.sum(1, keepdims=True)).sum(1) / 2


@pytest.mark.parametrize("mix", [0.0, 0.3, 0.5, 1.0])
@pytest.mark.parametrize("south", [False, True])
def test_light_goes_straight_across_either_pole(mix, south):
    rng = np.random.default_rng(0)
    first, second = np.abs(180 * south - rng.uniform(0.5, 14, (2, 800))).astype("f4")
    apart = rng.uniform(-0.5, 0.5, 800).astype("f4")
    compiled = vector(*across_all(first, second, apart, mix).astype(float))
    plain = vector(*geometry.mixed(np.array([first, 0 * apart]), np.array([second, apart]), mix))
    wanted = (1 - mix) * vector(first, 0 * apart) + mix * vector(second, apart)
    wanted /= np.linalg.norm(wanted, axis=0)
    assert np.degrees(np.linalg.norm(compiled - plain, axis=0)).max() < 0.02
    assert np.degrees(np.linalg.norm(plain - wanted, axis=0)).max() < 0.1


def test_an_inclination_left_out_is_recovered_near_the_axis(tmp_path):
    """Mixing zeta and phase separately misplaces over half of the light here."""
    library, zeta = Model().library, np.array([6.0, 8, 10, 12, 168, 172])
    for alpha in (55, 65):
        shutil.copy(library.paths[library.alphas.index(alpha)], tmp_path)
    solved, guessed = (curves(model, 60.0, zeta) for model in (Model(), Model(library=tmp_path)))
    assert misplaced(solved, guessed).max() < 0.1
    np.testing.assert_allclose(guessed.sum(1), solved.sum(1), rtol=0.25)


@pytest.mark.parametrize(
    ("alpha", "zeta"), [(62.5, 11.0), (60.0, 11.0), (57.0, 30.0), (57.0, 45.0), (57.0, 135.0)]
)
def test_the_light_curve_has_no_jump_where_the_mixing_changes(alpha, zeta):
    sides = np.array([-0.002, 0.002])
    before, after = curves(Model(), alpha + sides, zeta + sides)[:, None]
    assert misplaced(before, after) < 0.005
