"""What the kernel sends to an observer, against plain sums and analytic limits."""

import astropy.constants as const
import numpy as np
import pytest

from forward_model import Model, Pulsar, analysis
from forward_model.base.pulsar import CM_PER_KPC, ELECTRON_GEV
from forward_model.emission import radiation, transport

GAP = {"gap_center": 0.83, "gap_width": 0.06}


def test_particles_start_at_the_surface_of_a_millisecond_pulsar(v1):
    """Too slow to radiate, they have gamma = 1 + R_acc times the height above 10 km."""
    star = Pulsar(period=0.002, distance=1, b_polar=3e8)
    model = Model(star, "constant", library=v1 / "library")
    track = analysis.trajectory(model, GAP | {"alpha": 72, "zeta": 65, "r_acc": 1e-3}, 0.83, 45)
    height, outside = track["s"] * star.light_cylinder - 1e6, track["s"] > 0.13
    assert height.min() > 0 and outside.sum() > 10
    np.testing.assert_allclose(track["gamma"][outside], 1 + 1e-3 * height[outside], rtol=0.01)


@pytest.mark.parametrize(("gap_center", "r_outer"), [(0.83, 1.4), (0.97, 2)])
def test_power_and_phases_are_those_of_a_plain_sum_over_segments(v1, gap_center, r_outer):
    """Over a broad belt of observers. The outer gap's lines end early, in the current sheet."""
    model = Model(scenario="constant", library=v1 / "library")
    given = GAP | {"alpha": 71, "r_acc": 0.5, "gap_center": gap_center, "r_outer": r_outer}
    flow, orders = analysis.segments(model, given | {"zeta": 65}), np.arange(3)[:, None]

    def belt(zeta):
        return np.exp(-0.5 * ((zeta - 60) / 15) ** 2)

    gamma = transport.lorentz_factors(flow["gain"], 1 / flow["rho_c"], model.emitter.lengths)[1]
    loss = (
        flow["gain"] - np.diff(gamma, axis=0, prepend=1) / model.emitter.lengths[:, None]
    )  # the balance
    power = (flow["injected"] * flow["length"] * loss * ELECTRON_GEV)[1:].ravel()
    zeta, phase = flow["zeta"][1:].ravel(), flow["phase"][1:].ravel()
    poles = belt(zeta) + (-1) ** orders * belt(180 - zeta)
    plain = poles * np.exp(2j * np.pi * orders * phase) @ power

    edges, angles = np.linspace(0, 1, 401), np.arange(4.0, 120, 2)
    whole = np.ones((1, radiation.ROWS))  # a response that gives the power itself
    sky = [model.predict(**given, zeta=angle).fold(whole, edges)[0] for angle in angles]
    area = 2 * np.pi * np.radians(2) * np.sin(np.radians(angles)) * (0.29 * CM_PER_KPC) ** 2
    seen = np.exp(2j * np.pi * orders * (edges[1:] - 1 / 800)) @ (belt(angles) * area @ sky) / 400
    np.testing.assert_allclose(seen, plain, atol=0.01 * plain[0].real)
    assert abs(np.angle(seen[2] / plain[2])) / (4 * np.pi) < 0.001  # turns


def test_the_window_is_as_wide_on_the_sky_in_phase_as_in_zeta(v1):
    """A biweight of half-width w passes nothing at the frequency 5.763 / w."""
    model = Model(scenario="constant", library=v1 / "library")
    prediction = model.predict(alpha=72, zeta=30, r_acc=0.5, **GAP)
    power = np.abs(np.fft.rfft(prediction.light_curve((0.1, 1), np.linspace(0, 1, 401))))
    half_width = np.radians(7**0.5) / np.sin(np.radians(30))
    assert 40 + power[40:80].argmin() == pytest.approx(5.763 / half_width, abs=1.5)


def test_photons_have_the_cutoffs_of_their_particles(v1):
    """The mean of ln E_c over the sky's power, against E_c = (3/2) hbar c gamma^3 / rho_c."""
    model = Model(scenario="constant", library=v1 / "library")
    given = GAP | {"alpha": 71, "r_acc": 2.0}
    flow = analysis.segments(model, given | {"zeta": 65})
    cutoff = 1.5 * (const.hbar * const.c).to_value("GeV cm") * flow["gamma"] ** 3 / flow["rho_c"]
    power = flow["injected"] * flow["length"] * flow["loss"]
    response, angles = np.log(radiation.CUTOFFS) ** np.array([[0], [1]]), np.arange(4.0, 177, 2)
    sky = [model.predict(**given, zeta=z).fold(response, np.array([0.0, 1]))[:, 0] for z in angles]
    total, moment = np.sin(np.radians(angles)) @ sky
    plain = np.average(np.log(cutoff[1:]), weights=power[1:])
    assert moment / total == pytest.approx(plain, abs=0.02)
