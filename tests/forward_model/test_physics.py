"""Each link of the chain against an analytic result, scipy or astropy."""

import astropy.constants as const
import numpy as np
import pytest
from scipy import integrate, special

from forward_model import VELA, Model, Pulsar, analysis, pulsar, radiation, transport
from forward_model.field.cube import Field
from forward_model.trajectories import geometry, tracing

PAPER = {"alpha": 75, "zeta": 65, "r_acc_low": 0.04, "r_acc_high": 0.25}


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
    flow = analysis._segments(Model(scenario="constant"), {"alpha": 75, "zeta": 65, "r_acc": 5.87})
    limited = np.abs(flow["loss"] / flow["gain"] - 1) < 0.01
    assert limited.mean() > 0.3
    scaled = flow["cutoff"][limited] / np.sqrt(flow["rho_c"][limited] / 1e8)
    np.testing.assert_allclose(scaled, 3.9, rtol=0.03)


@pytest.mark.parametrize("x", [1e-4, 0.01, 0.3, 1, 5, 30])
def test_kernel_is_the_bessel_integral(x):
    exact = integrate.quad(
        lambda u: special.kv(5 / 3, np.exp(u)) * np.exp(u), np.log(x), 6, epsabs=0
    )
    assert radiation.shape(x) == pytest.approx(9 * 3**0.5 / (8 * np.pi) * x * exact[0], 1e-4, 0)


def test_binned_cutoffs_keep_the_tail_unbiased():
    rows = np.linspace(80, 90, 2001)[:-1]
    cutoffs = np.exp(np.interp(rows, np.arange(radiation.ROWS), np.log(radiation.CUTOFFS)))
    binned = np.interp(rows, np.arange(radiation.ROWS), radiation.response(15.0))
    assert binned.sum() == pytest.approx(
        np.sum(radiation.shape(15 / cutoffs) / (15 * cutoffs)), 0.02
    )


def test_dipole_has_its_curvature_radius_and_its_rim():
    theta = np.linspace(1e-4, 1.2, 20_001)
    line = 3 * np.sin(theta)[:, None] ** 2 * np.c_[np.sin(theta), 0 * theta, np.cos(theta)]
    s = np.r_[0, np.cumsum(np.linalg.norm(np.diff(line, axis=0), axis=1))]
    at = tracing.STEP * np.arange(100)
    position = np.stack([np.interp(at, s, axis) for axis in line.T], -1)[None]
    t = np.interp(at, s, theta)
    exact = np.sin(t) * (1 + 3 * np.cos(t) ** 2) ** 1.5 / (1 + np.cos(t) ** 2)
    for smoothing, tolerance in ((0, 0.003), (0.05, 0.02)):
        curvature = geometry.direction_and_curvature(position, smoothing)[1][0]
        np.testing.assert_allclose(1 / curvature[10:90], exact[10:90], rtol=tolerance)
    vacuum = Field(0.0, 1.0, 0.0, np.zeros((8, 8, 8, 3), np.float32), (0, 0))
    np.testing.assert_allclose(tracing.find_rim(vacuum, np.arange(3.0)), 1, rtol=2e-3)


def test_later_emission_along_a_straight_ray_arrives_at_one_phase():
    direction, time = np.array([0.6, 0.0, 0.8]), np.array([0.0, 0.5, 1.5])
    zeta, phase = geometry.sky(time[:, None] * direction, direction, time)
    np.testing.assert_allclose(phase, 0, atol=1e-12)
    assert zeta == pytest.approx(np.degrees(np.arccos(0.8)))
    assert geometry.sky(np.zeros(3), np.array([0.0, -1, 0]), 0.0)[1] == 0.25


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
    flow = analysis._segments(model, parameters)
    last = np.maximum((flow["length"] > 0).sum(0) - 1, 0)
    kept = 2 * flow["injected"] @ flow["gamma"][last, np.arange(len(last))] * 8.187e-7
    assert seen == pytest.approx(power["gained"] - kept, rel=0.02)


@pytest.mark.parametrize("index", [-3, 0, 0.4, 2.5])
def test_the_kernels_power_against_numpy(index):
    base = np.geomspace(1e-3, 1e5, 800, dtype=np.float32).reshape(-1, 8)
    np.testing.assert_allclose(transport.raised(base, float(index)), base**index, rtol=1e-4)
