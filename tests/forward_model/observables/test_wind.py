import numpy as np
import pytest

from forward_model.observables.basis import SHAPE, ZETAS, sinusoids
from forward_model.observables.wind import DELAYS, open_wind

PHASES = np.arange(1000) / 1000


@pytest.fixture(scope="module")
def wind():
    return open_wind(np.array([40.0, 70.0]))


def lit(wind, index, zeta, pole=slice(None), layer=-1, sector=slice(None), delay=2):
    brightness = np.zeros((2, *SHAPE))
    brightness[pole, layer, sector, delay] = 1
    waves = wind.waves[index, list(ZETAS).index(zeta)] @ brightness.ravel()
    return waves[0] + waves[1:] @ sinusoids(PHASES)


@pytest.mark.parametrize(("index", "zeta", "delay"), [(0, 65, 2), (0, 85, 0), (1, 40, 5)])
def test_the_peaks_are_the_sheets_crossings(wind, index, zeta, delay):
    curve = lit(wind, index, zeta, delay=delay)
    first = np.arccos(-1 / np.prod(np.tan(np.radians([wind.alphas[index], zeta])))) / (2 * np.pi)
    peaks = PHASES[[curve[:480].argmax(), 480 + curve[480:].argmax()]]
    assert peaks == pytest.approx(np.array([first, 1 - first]) + DELAYS[delay], abs=0.004)


def test_an_observer_beyond_the_sheets_reach_sees_none_of_it(wind):
    assert not lit(wind, 0, 40).any()
    assert not lit(wind, 0, 40, pole=1, layer=slice(None)).any()


def test_the_leading_half_of_the_near_pole_comes_first(wind):
    curve = lit(wind, 0, 65, pole=0, sector=slice(0, 8))
    assert PHASES[curve.argmax()] > 0.5


def test_observers_all_round_see_each_patchs_solid_angle(wind):
    sphere = np.sin(np.radians(ZETAS)) * np.where(ZETAS == 90, 0.5, 1) * np.radians(2.5)
    seen = (2 * np.pi * sphere @ wind.waves[0, :, 0]).reshape(2, *SHAPE).sum((0, 2))
    assert seen == pytest.approx(wind.volume[0].reshape(2, *SHAPE)[0].sum(1), rel=0.02)
