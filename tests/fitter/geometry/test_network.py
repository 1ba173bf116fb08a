from dataclasses import replace

import numpy as np
import pytest

from fitter.geometry import mock, training
from fitter.geometry.family import Cells, Moments
from fitter.geometry.network import Network, shipped_network
from fitter.geometry.posterior import infer
from fitter.geometry.prior import shipped
from fitter.geometry.pulse import Pulse, delayed
from forward_model.observables.basis import ZETAS

ALL = [True] * 6


@pytest.fixture(scope="module")
def mocks(ensemble):
    return mock.of_any_gap(ensemble.basis, 300, np.random.default_rng(1))


def test_the_gradient_is_that_of_finite_differences():
    rng = np.random.default_rng(2)
    layers, steps = ([rng.normal(size=shape) for shape in [(5, 6), (7, 3)]] for _ in range(2))
    batch = rng.normal(size=(20, 4)), rng.integers(3, size=20)

    def moved(size):
        changed = [layer + size * step for layer, step in zip(layers, steps, strict=True)]
        return training.gradient(Network(np.zeros(1), changed), *batch)

    expected = sum(np.sum(slope * step) for slope, step in zip(moved(0)[1], steps, strict=True))
    assert (moved(1e-6)[0] - moved(-1e-6)[0]) / 2e-6 == pytest.approx(expected, rel=1e-4)


def test_training_learns_and_its_file_opens(ensemble, mocks, pulse, tmp_path):
    scores, rng = [], np.random.default_rng(3)
    found = training.train(mocks, ensemble.alphas, [64], 100, rng, lambda _, s: scores.append(s))
    assert scores[0] == pytest.approx(0, abs=0.1) and np.mean(scores[-10:]) > 0.4
    found.save(tmp_path / "n.npz", "test")
    again = Network.load(tmp_path / "n.npz").likelihood(pulse, ALL, ensemble.alphas)
    assert again == pytest.approx(found.likelihood(pulse, ALL, ensemble.alphas), rel=0.02)


def test_a_mock_without_scatter_is_its_familys_mean(ensemble):
    family, rng = shipped("young")[0].families[0], np.random.default_rng(4)
    maps = {name: np.array([value] * 600) for name, value in family.items()}
    maps["sharpening"] *= 0
    waves, cell, _ = mock._seen(ensemble.basis, 2, maps, np.zeros((600, 1)), False, rng)
    cells = Cells.of(ensemble.basis, ZETAS, np.array([94]))
    expected = Moments(family | {"blur": np.zeros(2)}, cells).mean[:, 0]
    assert waves[cell == 94].mean(0) == pytest.approx(expected, abs=0.04)


def test_a_mock_is_judged_with_its_own_lesson(ensemble):
    rng = np.random.default_rng(5)
    mocks = mock.of_lessons(ensemble.basis, shipped("young"), 20, 1.0, rng)
    pulses, _ = mock.observed(mock.Mocks(*(each[mocks.lesson == 4] for each in mocks)), 200, rng)
    assert pulses.lessons[:, 4].all() and set(pulses.lessons.sum(1)) == {2, 6}


def test_the_shipped_network_is_calibrated_on_fresh_mocks(ensemble, mocks):
    pulses, cells = mock.observed(mocks, 300, np.random.default_rng(6))
    ranks = []
    for *fields, lessons, cell in zip(*vars(pulses).values(), cells, strict=True):
        pulse = Pulse(fields[0], fields[1], 0.0, fields[2])
        found = shipped_network().likelihood(pulse, lessons, ensemble.alphas)
        ranks.append([found[found > found[at]].sum() / found.sum() for at in (cell, cell - 70)])
    held, misplaced = np.mean(np.array(ranks) < 0.9, 0)
    assert 0.85 < held < 0.97 and misplaced < 0.7


def test_the_network_finds_the_example_whatever_the_zero_of_phase(pulse):
    network = shipped_network()
    found, later = (
        network.likelihood(replace(pulse, waves=delayed(pulse.waves, turns)), ALL, network.alphas)
        for turns in (0, 0.3047)
    )
    assert abs(found - later).sum() < 0.05
    alpha, zeta = divmod(found.argmax(), len(ZETAS))
    assert (network.alphas[alpha], ZETAS[zeta]) == pytest.approx((72, 65), abs=7)


def test_the_wind_claims_its_own_pulses_alone(ensemble, pulse):
    member = ensemble.lessons("wind", "young", None, pulse)[0][1]
    axes = member.gaussians.axes[:, 94].astype(float)
    own = replace(pulse, waves=-(axes[..., :-1].mT @ axes[..., -1:])[..., 0])
    assert infer(ensemble, own, "young").share("wind") > 0.7
    assert infer(ensemble, pulse, "young").share("wind") < 0.1
