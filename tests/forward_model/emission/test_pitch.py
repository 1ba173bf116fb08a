"""Synchro-curvature radiation against its two limits, and against a sum over a helix between."""

import astropy.constants as const
import numpy as np
import pytest
from scipy import integrate, special

from forward_model import VELA, InputError, Model, analysis
from forward_model.acceleration.flow import gap_flow
from forward_model.base.pulsar import CM_PER_KPC, ERG_PER_GEV
from forward_model.emission import transport

E, REST, HBAR_C = (
    const.e.esu.value,
    (const.m_e * const.c**2).cgs.value,
    (const.hbar * const.c).cgs.value,
)
GIVEN = {"alpha": 70, "zeta": 65, "r_acc_low": 2.0, "r_acc_high": 2.0}
EDGES = np.linspace(0, 1, 51)


@pytest.fixture(scope="module")
def model():
    return Model(scenario="synchro-curvature", thinning=8)


def synchrotron_function(x):
    grid = np.geomspace(1e-7, 300, 3000)
    steps = (special.kv(5 / 3, grid) * grid)[::-1]
    tail = integrate.cumulative_trapezoid(steps, -np.log(grid[::-1]), initial=0)[::-1]
    return x * np.interp(x, grid, tail)


def over_the_sky(model, given, energy):
    """Power for each unit of energy, in 1/s."""
    zeta = np.arange(4.0, 177, 2)
    flux = [model.predict(**given | {"zeta": z}).spectrum(energy) * energy for z in zeta]
    return 2 * np.pi * np.radians(2) * np.sin(np.radians(zeta)) @ flux * (0.29 * CM_PER_KPC) ** 2


def particles(model, given):
    """Of both poles: particles times their path in cm/s, gamma, rho_c, and B sin(psi) in G."""
    flow = analysis.segments(model, given)
    points = gap_flow(model.library, model.scenario, model.complete(given), 360.0).points
    field = points.field * (VELA.b_polar * 1e18 / 2 / VELA.light_cylinder**3)
    across = field * np.sin(np.radians(given["pitch_angle"]))
    parts = 2 * flow["injected"] * flow["length"], flow["gamma"], flow["rho_c"], across
    return [part[1:].ravel().astype(float) for part in parts]


@pytest.mark.parametrize("gyration", [0.003, 0.06, 1.0])
def test_transport_follows_a_stiff_solver_from_curvature_to_synchrotron_losses(gyration):
    rates, gamma, exact = [1.0] * 20 + [0.2] * 20, 1.0, []
    for rate in rates:

        def slope(_, g, rate=rate):
            return rate - 2 / 3 * E**2 / REST * (g**4 / 5e8**2 + g**2 * gyration**2)

        gamma = integrate.solve_ivp(slope, (0, 1e7), [gamma], "LSODA", rtol=1e-8).y[0, -1]
        exact.append(gamma)
    errors = []
    for steps in 1, 4:  # one step is as long as the model's, and twice the stiffest cooling length
        rate = np.repeat(np.array(rates, np.float32), steps)[:, None]
        same, lengths = np.ones_like(rate), np.full(len(rate), 1e7 / steps)
        found = transport.lorentz_factors(rate, same / 5e8, lengths, same * gyration)[1]
        errors.append(np.abs(found[steps - 1 :: steps, 0] / exact - 1).max())
    assert errors[1] < min(0.005, errors[0] / 3)


def test_a_small_pitch_angle_gives_curvature_radiation(model):
    plain = Model(scenario="two-step", thinning=8).predict(**GIVEN).dnde([0.1, 3, 30], EDGES)
    found = model.predict(**GIVEN, pitch_angle=1e-12).dnde([0.1, 3, 30], EDGES)
    assert np.all(np.abs(found - plain).sum(0) < 2e-3 * plain.sum(0))


def test_a_large_pitch_angle_gives_synchrotron_radiation(model):
    """The textbook formulae, in which the path's curvature has no part."""
    given, energy = GIVEN | {"pitch_angle": 2.5}, np.array([0.03, 0.1, 0.3, 1])
    paths, _, _, across = particles(model, given)
    gamma = np.sqrt(1.5 * 2.0 * REST**3 / (E**4 * across**2))  # where the loss is the gain
    critical = 1.5 * HBAR_C * gamma**2 * E * across / REST
    power = 3**0.5 * E**3 * across / (2 * np.pi * HBAR_C * REST)
    textbook = synchrotron_function(energy[:, None] * ERG_PER_GEV / critical) @ (power * paths)
    np.testing.assert_allclose(over_the_sky(model, given, energy), textbook, rtol=0.04)


def test_between_the_limits_it_is_the_mean_over_a_helix_about_a_bent_path(model):
    given, energy = GIVEN | {"pitch_angle": 0.1}, np.array([0.1, 1, 10, 30])
    paths, gamma, rho_c, across = particles(model, given)
    circle = E * across / (gamma * REST)
    assert 0.3 < np.median(circle * rho_c) < 3
    turns = np.exp(2j * np.pi * (np.arange(24) + 0.5) / 24)[:, None]
    bend = np.abs(1 / rho_c + circle * turns)
    x = energy[:, None, None] * ERG_PER_GEV / (1.5 * HBAR_C * gamma**3 * bend)
    power = 3**0.5 * E**2 * gamma * bend / (2 * np.pi * HBAR_C)
    helix = (synchrotron_function(x) * power).mean(1) @ paths
    np.testing.assert_allclose(over_the_sky(model, given, energy), helix, rtol=0.04)
    radiated = analysis.particle_power(model, given)["radiated"]
    larmor = 2 / 3 * E**2 * (gamma**4 * (bend**2).mean(0)) @ paths
    assert radiated == pytest.approx(larmor, rel=0.02)


@pytest.mark.parametrize("angle", [-0.1, 3.0])
def test_a_pitch_angle_outside_the_models_range_is_refused(model, angle):
    with pytest.raises(InputError, match=r"pitch of synchro-curvature must be within 0 to 0\.05"):
        model.predict(**GIVEN, pitch_angle=angle)
