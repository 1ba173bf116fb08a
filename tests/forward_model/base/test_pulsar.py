import astropy.constants as const
import astropy.units as u
import numpy as np
import pytest

from forward_model import Pulsar
from forward_model.base import pulsar


def test_constants():
    rest = const.m_e * const.c**2
    assert pulsar.ELECTRON_CHARGE == pytest.approx(const.e.esu.value, rel=1e-6)
    assert pulsar.ELECTRON_RADIUS == pytest.approx((const.e.esu**2 / rest).cgs.value, 1e-6, 0)
    assert pulsar.COMPTON_LENGTH == pytest.approx((const.hbar * const.c / rest).cgs.value, 1e-6, 0)
    assert pulsar.ELECTRON_GEV == pytest.approx(rest.to_value("GeV"), rel=1e-6)


def test_spin_down_gives_velas_field_and_power():
    star = Pulsar.from_spin(period=0.0893, period_dot=1.25e-13, distance=0.29)
    assert star.b_polar == pytest.approx(4e12, rel=0.06)
    assert star.spin_down_power == pytest.approx(4 * np.pi**2 * 1e45 * 1.25e-13 / 0.0893**3)


def test_units():
    assert pulsar.ERG_PER_GEV == pytest.approx(u.GeV.to("erg"), rel=1e-9)
    assert pulsar.CM_PER_KPC == pytest.approx(u.kpc.to("cm"), rel=1e-9)
    assert pulsar.LIGHT_SPEED == const.c.cgs.value


def test_injection_is_the_goldreich_julian_current_of_the_cap():
    star, omega = Pulsar(period=0.1, distance=1, b_polar=1e12), 2 * np.pi / 0.1
    assert star.light_cylinder * omega == pytest.approx(const.c.cgs.value)
    density = omega * 1e12 / (2 * np.pi * const.c.cgs.value * const.e.esu.value)
    cap_radius = 1e6 * np.sqrt(1e6 * omega / const.c.cgs.value)
    assert star.injection_rate == pytest.approx(density * const.c.cgs.value * cap_radius**2)
