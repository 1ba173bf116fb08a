"""A coarse solve, and the fast path against the twin on it."""

import numpy as np
import pytest

from forward_model import VELA, InputError, Model
from forward_model.emission import twin
from forward_model.emission.radiation import band_quadrature
from forward_model.field.cube import Field
from forward_model.field.solver import solve
from forward_model.trajectories.build import build_bundle
from forward_model.trajectories.bundle import Bundle


@pytest.fixture(scope="module")
def solved(tmp_path_factory):
    folder = tmp_path_factory.mktemp("library")
    solve(75.0, 0.04, rotations=1).save(folder / "fields/alpha75.npz")
    return folder, build_bundle(None, 75.0, 0.04, folder, folder / "fields")


def test_poynting_flux_is_spitkovskys_and_conserved(solved):
    inner, outer, _ = solved[1]
    assert inner == pytest.approx(1.93, rel=0.15)  # a vacuum dipole gives 0.62
    assert outer == pytest.approx(inner, rel=0.1)


def test_interrupted_solve_resumes_to_the_same_field(tmp_path):
    def interrupt(done, total):
        if done == 3:
            raise KeyboardInterrupt

    options = {"rotations": 0.015, "checkpoint": tmp_path / "state.npz", "checkpoint_seconds": 0}
    with pytest.raises(KeyboardInterrupt):
        solve(45, 0.04, progress=interrupt, **options)
    steps = []
    resumed = solve(45, 0.04, progress=lambda done, total: steps.append(done), **options)
    assert steps[0] == 4
    assert resumed.departure.any()
    np.testing.assert_array_equal(resumed.departure, solve(45, 0.04, rotations=0.015).departure)
    with pytest.raises(InputError, match="another solve"):
        solve(50, 0.04, **options)


def test_bundle_survives_its_packing(solved, tmp_path):
    first = Bundle.load(solved[0] / "alpha75.npz")
    speed = np.linalg.norm(np.diff(first.position[:, 1:], axis=1), axis=-1) / 0.025
    assert np.median(speed) == pytest.approx(1, abs=1e-3)
    first.save(tmp_path / "again.npz")
    np.testing.assert_array_equal(Bundle.load(tmp_path / "again.npz").position, first.position)


def test_fast_path_agrees_with_the_twin(solved):
    lines = twin.trace(Field.load(solved[0] / "fields/alpha75.npz"))
    model, rng, edges = Model(library=solved[0]), np.random.default_rng(0), np.linspace(0, 1, 101)
    bands = [(0.1, 0.3), (0.3, 1), (1, 3), (3, 10)]
    for _ in range(4):
        parameters = {
            "zeta": rng.uniform(20, 90),
            "r_acc_low": 10 ** rng.uniform(-1.5, 0),
            "r_acc_high": 10 ** rng.uniform(-0.8, 0),
            "norm": rng.uniform(1, 10),
            "phase_shift": rng.uniform(-0.5, 0.5),
        }
        fast = np.array(
            [model.predict(alpha=75, **parameters).light_curve(b, edges) for b in bands]
        )
        energy, weight = np.array([band_quadrature(*band) for band in bands]).transpose(1, 0, 2)
        slow = twin.dnde(lines, VELA, energy.ravel(), **parameters).reshape(100, *energy.shape)
        slow = np.einsum("pbe,be->bp", slow, weight)
        np.testing.assert_allclose(fast.sum(1), slow.sum(1), rtol=0.03)
        shares = [curves / curves.sum(1, keepdims=True) for curves in (fast, slow)]
        assert np.abs(shares[0] - shares[1]).sum(1).mean() / 2 < 0.02
