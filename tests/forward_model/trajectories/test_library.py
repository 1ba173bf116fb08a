"""The shipped libraries."""

import shutil
import weakref

import numpy as np
import pytest

from forward_model import InputError, Model, Scenario, pulse
from forward_model.acceleration.points import Points
from forward_model.analysis import particle_power
from forward_model.trajectories.library import Library

PAPER = {"alpha": 75, "zeta": 65, "r_acc_low": 0.25, "r_acc_high": 0.25}
EDGES = np.linspace(0, 1, 101)
DRIVEN = Scenario(name="driven", rate=lambda points, p: abs(points.j_parallel), parameters={})


@pytest.mark.parametrize(("name", "dx"), [("default", 0.025), ("check", 0.0355)])
def test_a_shipped_library_is_complete_steady_and_force_free(name, dx):
    library = Model(library=name).library
    assert library.name == name and library.alphas == list(range(5, 91, 5))
    assert sum(path.stat().st_size for path in library.paths) < 30e6
    for meta in library.meta:
        assert meta["dx"] == dx and meta["change"] < 0.01
        expected = 1 + np.sin(np.radians(meta["alpha"])) ** 2
        assert meta["poynting"][0] == pytest.approx(expected, rel=0.1)


def test_the_check_library_is_near_the_default_but_not_the_same():
    first, second = (
        Model(library=name).predict(**PAPER).light_curve((0.3, 3), EDGES)
        for name in (None, "check")
    )
    assert first.sum() == pytest.approx(second.sum(), rel=0.1)
    assert 0 < np.abs(first / first.sum() - second / second.sum()).sum() / 2 < 0.05


def test_the_default_gap_follows_the_library_and_gives_the_papers_peaks(v1):
    assert Model(library=v1 / "library").defaults["gap_center"] == 0.83
    curve = Model().predict(**PAPER).light_curve((0.1, 100), EDGES)
    peaks = pulse.measure(curve, pulse.find_windows(curve))
    assert (peaks["P1_phase"], peaks["P2_phase"]) == pytest.approx((0.26, 0.705), abs=0.01)


def test_only_lines_near_the_rim_are_caught_in_the_sheet():
    lost = [particle_power(Model(), PAPER | gap)["lost"] for gap in ({}, {"gap_center": 0.97})]
    assert lost[0] < 0.01 and lost[1] > 0.1


def test_the_current_is_goldreich_julians_inside_and_returns_at_the_rim():
    library = Model().library
    points = Points(library, 5.0, np.arange(len(library.r_ovc)))
    near = points.j_parallel[np.argmin(np.abs(points.r[:, 0] - 0.3))]
    assert 0.5 < near[points.r_ovc < 0.505].mean() < 1 and near[points.r_ovc > 0.985].mean() < 0
    # At right angles, the cap's two halves carry opposite currents.
    points = Points(library, 90.0, np.arange(len(library.r_ovc)))
    side = np.cos(points.azimuth)
    assert np.corrcoef(points.j_parallel[8], side)[0, 1] < -0.7


def test_a_scenario_reads_the_current_or_is_told_that_there_is_none(v1):
    assert Model(scenario=DRIVEN).predict(alpha=75, zeta=65).spectrum(1.0) > 0
    with pytest.raises(InputError, match="holds no current"):
        Model(scenario=DRIVEN, library=v1 / "library").predict(alpha=75, zeta=65)


def test_files_of_different_libraries_are_not_interpolated(v1, tmp_path):
    shutil.copy(v1 / "library/alpha70.npz", tmp_path)
    shutil.copy(Model().library.paths[-1], tmp_path)
    with pytest.warns(UserWarning, match="mixes"), pytest.raises(InputError, match="sets of lines"):
        Model(library=tmp_path)


def test_released_tables_are_freed_and_come_back(v1):
    library = Library(v1 / "library", 0.05, 8)
    before, held = library.compact(0).copy(), weakref.ref(library.compact(0))
    library.release()
    assert held() is None
    np.testing.assert_array_equal(library.compact(0), before)
