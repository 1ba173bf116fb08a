"""Each link of the chain against an analytic result, scipy or astropy."""

import astropy.constants as const
import numpy as np
import pytest
from scipy import integrate

from forward_model import VELA, Model, Pulsar, analysis
from forward_model.base import pulsar
from forward_model.emission import radiation, transport

PAPER = {"alpha": 75, "zeta": 65, "r_acc_low": 0.04, "r_acc_high": 0.25}


def carried(rate, rho_c, length):
    rate = np.repeat(np.array(rate, np.float32)[:, None], 8, 1)
    lengths = np.full(len(rate), length)
    return transport.lorentz_factors(rate, np.full_like(rate, 1 / rho_c), lengths)[1][:, 0]


@pytest.mark.parametrize("length", [2e7, 2e9, 2e12])
def test_reaction_limit_is_reached_and_never_passed_at_any_step(length):
    field = 0.25 * (const.m_e * const.c**2 / const.e.esu).cgs.value
    limit = (3 * field * 1e9**2 / (2 * const.e.esu.value)) ** 0.25
    gamma = carried([0.25] * 80, 1e9, length)
    assert gamma[-1] == pytest.approx(limit, rel=1e-4)
    assert gamma.max() <= limit * (1 + 1e-5)


def test_transport_follows_a_stiff_solver_through_a_drop_in_the_rate():
    rates, gamma, exact = [1.0] * 20 + [0.01] * 20, 1.0, []
    for rate in rates:
        slope = lambda _, g, rate=rate: rate - 2 / 3 * pulsar.ELECTRON_RADIUS * g**4 / 5e8**2  # noqa: E731
        gamma = integrate.solve_ivp(slope, (0, 1e7), [gamma], "LSODA", rtol=1e-8).y[0, -1]
        exact.append(gamma)
    np.testing.assert_allclose(carried(rates, 5e8, 1e7), exact, rtol=0.01)


def test_cutoff_energy_at_the_reaction_limit_is_the_papers_4_gev():
    """Its scaling holds for E = 1e4 statvolt/cm and rho_c = 1e8 cm."""
    flow = analysis.segments(Model(scenario="constant"), {"alpha": 75, "zeta": 65, "r_acc": 5.87})
    limited = np.abs(flow["loss"] / flow["gain"] - 1) < 0.01
    assert limited.mean() > 0.3
    scaled = flow["cutoff"][limited] / np.sqrt(flow["rho_c"][limited] / 1e8)
    np.testing.assert_allclose(scaled, 3.9, rtol=0.03)


@pytest.mark.parametrize("star", [VELA, Pulsar(period=0.237, distance=0.2, b_polar=2e12)])
def test_spectrum_over_the_sky_is_what_the_particles_lose(star):
    model, parameters = Model(star), PAPER | {"alpha": 62.0, "norm": 3}
    energy, weight = radiation.band_quadrature(1e-3, 1e3)
    zeta = np.arange(3.5, 177)
    flux = [
        model.predict(**parameters | {"zeta": z}).spectrum(energy) @ (energy * weight) for z in zeta
    ]
    sphere = 2 * np.pi * np.radians(1) * np.sin(np.radians(zeta))
    seen = flux @ sphere * pulsar.ERG_PER_GEV * (star.distance * pulsar.CM_PER_KPC) ** 2
    power = analysis.particle_power(model, parameters)
    assert seen == pytest.approx(power["radiated"], rel=0.02)
    flow = analysis.segments(model, parameters)
    last = np.maximum((flow["length"] > 0).sum(0) - 1, 0)
    kept = 2 * flow["injected"] @ flow["gamma"][last, np.arange(len(last))] * 8.187e-7
    assert seen == pytest.approx(power["gained"] - kept, rel=0.02)
