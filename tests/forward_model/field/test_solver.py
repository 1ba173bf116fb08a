"""A coarse solve, its lines, and the fast path against the twin on them."""

import shutil

import numpy as np
import pytest

from forward_model import VELA, InputError, Model
from forward_model.emission.radiation import band_quadrature
from forward_model.field.solver import solve
from forward_model.field.steady import load_field
from forward_model.trajectories.build import build_bundle
from forward_model.trajectories.bundle import Bundle
from tests.twins import gap as twin

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def solved(tmp_path_factory):
    folder = tmp_path_factory.mktemp("library")
    return folder, build_bundle(None, 75.0, 0.07, folder, folder / "fields")


def test_poynting_flux_is_spitkovskys_and_conserved(solved):
    inner, outer, _ = solved[1]
    assert inner == pytest.approx(1.93, rel=0.1)  # a vacuum dipole gives 0.62
    assert 0.95 * inner < outer < inner


@pytest.mark.filterwarnings("ignore:The field at")
@pytest.mark.parametrize("stop", [3, 70])  # on the first grid, and on the second
def test_interrupted_solve_resumes_to_the_same_field(tmp_path, stop):
    options = {"rotations": 0.12, "checkpoint": tmp_path / "state.npz", "checkpoint_seconds": 0}
    before, after = [], []

    def interrupt(done, total):
        before.append(done)
        if len(before) == stop:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        solve(45, 0.056, progress=interrupt, **options)
    resumed = solve(45, 0.056, progress=lambda done, total: after.append(done), **options)
    assert after[0] > before[-1] and resumed.values.any()
    np.testing.assert_array_equal(resumed.values, solve(45, 0.056, rotations=0.12).values)
    with pytest.raises(InputError, match="another solve"):
        solve(50, 0.056, **options)


def test_a_field_that_is_not_steady_says_so():
    with pytest.warns(UserWarning, match="still changes"):
        assert solve(45, 0.08, rotations=0.15).rotations == pytest.approx(0.6)


def test_bundle_survives_its_packing(solved):
    traced = Bundle.from_field(load_field(solved[0] / "fields/alpha75.npz"))
    stored = Bundle.load(solved[0] / "alpha75.npz")
    speed = np.linalg.norm(np.diff(stored.position[:, 1:], axis=1), axis=-1) / 0.025
    assert np.median(speed) == pytest.approx(1, abs=1e-3) and np.ptp(stored.end) == 0
    np.testing.assert_allclose(stored.position, traced.position, atol=2.1e-5)
    np.testing.assert_allclose(stored.current, traced.current, atol=0.0051)


def test_solving_again_adds_the_sheet_to_an_earlier_library(solved, tmp_path):
    shutil.copy(solved[0] / "alpha75.npz", tmp_path)
    with pytest.raises(InputError, match="pulsarfit solve"):
        Model(scenario="current-sheet", library=tmp_path)
    build_bundle(None, 75.0, 0.07, tmp_path, solved[0] / "fields")
    own, shipped = (
        Model(scenario="current-sheet", library=library)
        .predict(alpha=75, zeta=65, r_acc=1)
        .light_curve((0.1, 10), np.linspace(0, 1, 51))
        for library in (tmp_path, "default")
    )
    assert np.abs(own - shipped).sum() / 2 < 0.15 * shipped.sum()


def test_a_library_of_version_0_1_can_be_added_to(solved, v1, tmp_path):
    shutil.copy(v1 / "library/alpha70.npz", tmp_path)
    build_bundle(None, 75.0, 0.07, tmp_path, solved[0] / "fields")
    with pytest.warns(UserWarning, match="mixes"):
        mixed = Model(library=tmp_path)
    case = {"alpha": 75, "zeta": 65, "r_acc_low": 0.25, "r_acc_high": 0.25, "gap_center": 0.8}
    own = Model(library=solved[0]).predict(**case).spectrum(1.0)
    assert mixed.predict(**case).spectrum(1.0) == pytest.approx(own, rel=0.01)


def test_fast_path_agrees_with_the_twin(solved):
    lines = twin.trace(load_field(solved[0] / "fields/alpha75.npz"))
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
