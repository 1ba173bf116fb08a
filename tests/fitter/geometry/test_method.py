import numpy as np
import pytest
from scipy.special import logsumexp

import fitter
from fitter.geometry import power_posterior
from fitter.geometry.grid import ANY_ALPHA, ANY_ZETA, NODES, AngleMap, isotropic
from fitter.geometry.power_posterior import PowerPosterior
from fitter.geometry.radio import Beam, RadioPulse
from fitter.inference.priors import Prior
from forward_model import VELA, Model, analysis
from forward_model.emission.radiation import BASIS
from tests.reading import one_band, to_fit

pytestmark = pytest.mark.precise
TRUTH = {"alpha": 40.0, "zeta": 72.0, "r_acc": 1.2, "phase_shift": 0.3}
BANDS, EDGES = [(0.1, 1.0), (1.0, 10.0)], np.linspace(0, 1, 51)
SHEET = Model(VELA, "current-sheet")


def observed(pulsed, later=0):
    rng, prediction = np.random.default_rng(0), SHEET.predict(**TRUTH)
    shapes = [prediction.light_curve(band, EDGES) for band in BANDS]
    counts = [np.roll(rng.poisson(pulsed * s / s.sum() + 40), later) for s in shapes]
    profiles = [
        one_band(band, edges=EDGES, counts=row, background=2000.0)
        for band, row in zip(BANDS, counts, strict=True)
    ]
    return to_fit(*profiles, name="own")


@pytest.fixture(scope="module")
def found():
    return PowerPosterior([observed(5000)])


def test_the_angles_and_beaming_factor_of_a_simulated_pulsar_are_found(found):
    assert found.map.at(40, 72) > 2 > 0.5 > found.map.at(80, 85)
    zeta = found.map.angles(40.0)["zeta"]
    assert zeta.ci68[0] < 72 < zeta.ci68[1] < zeta.ci68[0] + 10
    sky = analysis.sky_map(SHEET, TRUTH, [(0.3, 1)], NODES, [0, 1]).ravel()
    true = isotropic(NODES, NODES).sum(0) @ sky / np.interp(72, NODES, sky)
    factor = found.beaming_factor(40.0, 72.0)
    assert factor.median == pytest.approx(true, rel=0.2)
    assert factor.ci68[1] / factor.ci68[0] > np.exp(2 * 0.29)


def test_the_zero_of_phase_does_not_matter(found):
    later = PowerPosterior([observed(5000, later=17)])
    for name, angle in later.map.angles().items():
        assert angle.ci68 == pytest.approx(found.map.angles()[name].ci68, abs=0.1)
    shifts = later.draws(500, np.random.default_rng(0))["phase_shift"]
    assert np.median(shifts % 0.5) == pytest.approx((0.3 + 17 / 50) % 0.5, abs=0.03)


def test_a_points_level_is_a_plain_sum_over_shifts_and_errors():
    """The fit's own likelihood on a grid, at two places. What they share cancels."""
    data, shifts, levels = observed(600), np.arange(200) / 200, []
    shares = (np.arange(400) + 0.5) / 400
    for place in ({"alpha": 40.0, "zeta": 72.0}, {"alpha": 70.0, "zeta": 50.0}):
        points = {name: np.full(400, x) for name, x in (place | {"r_acc": 1.2}).items()}
        quick = power_posterior._judged(SHEET, [data], points, shares, 0.45)[2]
        seen = SHEET.fold_many(points, 400, data.response, np.ones((1, BASIS)))[0][:200]
        values = {"norm": np.ones(200), "phase_shift": shifts, "zeta": points["zeta"][:200]}
        plain = [
            data.log_likelihoods(
                data.as_bright(seen), values | {"own_profile_error": np.full(200, e)}
            )
            for e in power_posterior._ERRORS
        ]
        levels.append([logsumexp(quick), logsumexp(0.45 * np.array(plain))])
    quick, plain = np.subtract(*levels)
    assert plain > 1 and quick == pytest.approx(plain, abs=0.4)


def test_without_a_power_it_is_the_prior_of_a_fit_with_its_selection():
    keys = {"scenario": "current-sheet", "priors": ["broad", "beaming"], "particle_index": 3}
    prior = fitter.load("example", keys).sample_prior(3000, np.random.default_rng(0))
    zeta = PowerPosterior([observed(5000)], 0.0).map.angles()["zeta"]
    assert zeta.ci68 == pytest.approx(np.percentile(prior[:, 1], [16, 84]), abs=1.5)
    assert zeta.ci68[0] > ANY_ZETA.quantile(0.16) + 3


def test_a_tenth_of_the_prior_stays_wherever_the_sheet_fails(found):
    prior = PowerPosterior([observed(5000)], 0.0).map
    assert np.percentile(found.map.support / prior.support, 5) == pytest.approx(0.1, abs=0.01)


def test_a_radio_pulse_keeps_the_observer_near_the_magnetic_axis():
    lost, radio = observed(0), RadioPulse(0.0, 0.0, Beam(0, 0.05, 6, 1e-4))
    assert np.ptp(PowerPosterior([lost]).map.angles(55.0)["zeta"].ci68) > 25
    heard = PowerPosterior([lost, radio]).map.angles(55.0)["zeta"]
    assert heard.median == pytest.approx(56, abs=3) and np.ptp(heard.ci68) < 15


def test_the_radio_density_is_normalised_and_follows_the_nearer_pole():
    radio, shifts = RadioPulse(0.3, 0.02, Beam(0.05, 0.04, 15, 0.1)), np.arange(200) / 200
    density = radio.density(NODES[:, None, None], NODES[:, None], shifts)
    assert np.sum(isotropic(NODES, NODES) * density.mean(-1)) == pytest.approx(1)
    assert shifts[radio.density(60, 65, shifts).argmax()] == 0.25
    assert shifts[radio.density(60, 115, shifts).argmax()] == 0.75


def test_without_data_the_angles_are_their_priors():
    flat = AngleMap(NODES, NODES, np.ones((len(NODES), len(NODES))))
    found = flat.angles(Prior(prior="truncated-normal", mean=50, sigma=4, low=10, high=90))
    assert found["alpha"].ci95 == pytest.approx((50 - 7.84, 50 + 7.84), abs=0.02)
    low, median = np.degrees(np.arccos(np.cos(np.radians(5)) * np.array([0.95, 0.5])))
    assert (found["zeta"].median, *found["zeta"].ci95) == pytest.approx((median, low, 90), abs=0.02)
    assert flat.angles(ANY_ALPHA, 61.0)["zeta"].ci95 == (61, 61)


def test_draws_follow_the_map_and_keep_its_modes_apart():
    spikes = np.outer(NODES == 30, NODES == 70) + 3.0 * np.outer(NODES == 70, NODES == 30)
    found = AngleMap(NODES, NODES, spikes)
    alpha, zeta = found.draws(2000, np.random.default_rng(5)).T
    assert np.all((alpha > 50) == (zeta < 50)) and found.at(30, 110) == 1
    assert np.mean(alpha > 50) == pytest.approx(0.75, abs=0.03)
    assert np.quantile(zeta, [0.16, 0.84]) == pytest.approx(found.angles()["zeta"].ci68, abs=0.7)
