from dataclasses import replace

import numpy as np
import pytest
from fitter.geometry.beam import Beam
from fitter.geometry.cap import beaming_factor, draw_maps
from fitter.geometry.family import MODES, SHARPENING, Cells, Moments, field_variance
from fitter.geometry.gradient import pull_back
from fitter.geometry.observed import bands_of
from fitter.geometry.posterior import infer
from fitter.geometry.prior import Lesson, lessons_for, read_lessons, shipped, write_lessons
from fitter.geometry.pulse import Band, Pulse, delayed
from fitter.geometry.recipe import rings_at, sheets_of
from forward_model.observables.basis import PATCHES, ZETAS
from scipy import stats

import fitter
from fitter.config.priors import Prior
from fitter.geometry import evidence, learning
from fitter.geometry.grid import AngleMap, isotropic
from fitter.geometry.radio import RadioPulse
from forward_model import InputError, analysis

FAMILY = shipped("young")[0].families[0]
ALPHAS = np.arange(5.0, 91, 5)


def wave_band(energies, bins, height):
    """1 + height cos(2 pi 3 (phase - 0.1)), integrated over each bin, on a background."""
    edges = np.linspace(0, 1, bins + 1)
    counts = 1e6 * np.diff(3 * edges + height * np.sin(6 * np.pi * (edges - 0.1)) / (6 * np.pi))
    return Band(energies=energies, edges=edges, counts=counts, noise=counts**0.5, background=2e6)


@pytest.mark.parametrize(("bins", "kept"), [(50, 1), (10, np.sinc(0.3))])
def test_a_pulse_is_a_line_in_log_energy(bins, kept):
    pulse = Pulse.from_bands([wave_band((0.1, 1), bins, 0.4), wave_band((1, 10), 100, 0.6)])
    wave = np.zeros(2 * pulse.harmonics)
    wave[4:6] = kept * np.cos(0.6 * np.pi), kept * np.sin(0.6 * np.pi)
    assert pulse.waves == pytest.approx(np.outer([0.5, 0.2], wave), abs=1e-6)
    assert pulse.variance == pytest.approx([3e-6, 12e-6])


def test_reversing_a_pulse_reverses_its_bins():
    band = wave_band((0.1, 1), 100, 0.4)
    backwards = Pulse.from_bands([replace(band, counts=band.counts[::-1])])
    assert Pulse.from_bands([band]).reversed().waves == pytest.approx(backwards.waves, abs=1e-9)
    with pytest.raises(InputError, match="4 phase bins"):
        Pulse.from_bands([wave_band((0.1, 1), 4, 0.4)])


@pytest.mark.parametrize(("bins", "rows"), [(0, 24), (11, 10)])
def test_the_likelihood_is_scipys_gaussian(ensemble, pulse, bins, rows):
    moments = Moments(FAMILY, Cells.of(ensemble.basis, ZETAS, np.array([94])))
    gaussians = evidence.Gaussians.of(moments.mean, moments.covariance)
    pulse, order = replace(pulse, waves=pulse.waves[:, :rows]), np.arange(1, rows // 2 + 1)
    gaussians = gaussians.binned(bins, rows // 2) if bins else gaussians
    found = evidence.log_likelihood(FAMILY, gaussians, pulse)[0]
    binning = np.sinc(order / (bins or np.inf)).repeat(2)
    for scale, shift in ((0, 85), (1, 80), (3, 7)):
        cos, sin = (f(2 * np.pi * order * shift / 96) for f in (np.cos, np.sin))
        a, b = pulse.waves[:, ::2], pulse.waves[:, 1::2]
        seen = np.stack([a * cos + b * sin, b * cos - a * sin], -1).reshape(2, rows)
        seen[1] -= (FAMILY["sharpening"] @ SHARPENING)[:rows] * seen[0]
        expected = evidence.LOG_SCALE_WEIGHTS[scale]
        for i in (0, 1):
            covariance = moments.covariance[i, 0, :rows, :rows] * np.outer(binning, binning)
            covariance = evidence.SCALES[scale] * covariance + pulse.variance[i] * np.eye(rows)
            mean = binning * moments.mean[i, 0, :rows]
            expected += stats.multivariate_normal(mean, covariance).logpdf(seen[i])
        assert found[scale, shift] == pytest.approx(expected, abs=0.02, rel=1e-3)


def test_the_covariance_is_that_of_slightly_different_maps(ensemble):
    rng, cells = np.random.default_rng(1), Cells.of(ensemble.basis, ZETAS, np.full(400, 94))
    fields = np.sqrt(field_variance(FAMILY)) * rng.normal(size=(400, MODES.shape[1])) @ MODES.T
    fields += np.exp(FAMILY["speckle"] / 2) * rng.normal(size=(400, PATCHES))
    drawn = np.cov(Moments(FAMILY, cells, 0.02 * fields).mean[0].T) / 0.02**2
    expected = Moments(FAMILY, Cells.of(ensemble.basis, ZETAS, np.array([94]))).from_field[0]
    assert np.linalg.norm(drawn - expected) < 0.2 * np.linalg.norm(expected)


def test_the_gradient_is_that_of_finite_differences(ensemble, pulse):
    cells, rng = Cells.of(ensemble.basis, ZETAS, np.array([94, 60])), np.random.default_rng(2)
    by_flux = np.array([0.7, -1.2])

    def parts(family):
        moments = Moments(family, cells)
        return moments, evidence.Gaussians.of(moments.mean, moments.covariance)

    def score(family):
        moments, gaussians = parts(family)
        likelihood = evidence.log_likelihood(family, gaussians, pulse)[[0, 1], [2, 3], 90]
        return likelihood.sum() + by_flux @ np.log(moments.flux)

    columns = [0, 0], [0, 0], [0, 1], [2, 3], [90 / 96] * 2, [1.0, 1.0]
    moments, gaussians = parts(FAMILY)
    draws, batch = learning._Draws(*map(np.array, columns)), [learning.Example(pulse)]
    found, *by_moments = learning._by_moments(FAMILY, gaussians, batch, draws)
    found |= pull_back(moments, *by_moments, by_flux)
    assert found.keys() == FAMILY.keys() - {"weight"}
    for name, gradient in found.items():
        step = 0.01 * rng.normal(size=FAMILY[name].shape)
        up, down = (score(FAMILY | {name: FAMILY[name] + sign * step}) for sign in (1, -1))
        assert np.sum(gradient * step) == pytest.approx((up - down) / 2, rel=0.03, abs=2e-3), name


def test_learning_climbs_and_finds_the_radio_offset(ensemble, pulse, tmp_path):
    scores, examples = [], [learning.Example(pulse, radio=-0.12 - 0.1)] * 6
    families, beam = learning.learn(
        ensemble.basis, examples, rings_at([0.8]), 14, 0, lambda _, s: scores.append(s)
    )
    assert scores[-1] > scores[0] + 10 and beam.offset < -0.015
    write_lessons(tmp_path / "p.json", [Lesson(families, beam, ["J1"])], "test")
    [read] = read_lessons(tmp_path / "p.json")
    assert read.families[0]["brightness"] == pytest.approx(families[0]["brightness"], abs=1e-3)


@pytest.mark.parametrize("part", ["young", "millisecond", "wind"])
def test_every_pulsar_is_judged_by_two_lessons_that_never_saw_it(part):
    for name in {name for lesson in shipped(part) for name in lesson.learned_from}:
        assert [name in lesson.learned_from for lesson in lessons_for(part, name)] == [False] * 2


def test_the_wind_leaves_out_the_same_pulsars_as_the_magnetosphere():
    for wind, young, fast in zip(*map(shipped, ("wind", "young", "millisecond")), strict=True):
        assert set(wind.learned_from) == {*young.learned_from, *fast.learned_from}


def test_a_recipes_gradient_is_that_of_its_families():
    recipe, rng = sheets_of([4, 16]), np.random.default_rng(6)
    step, slopes = rng.normal(size=recipe.start.shape), recipe.families(rng.normal(size=(3, 1)))
    moved, still = recipe.families(step), recipe.families(0 * step)
    change = sum(np.sum(slopes[i][k] * (moved[i][k] - still[i][k])) for i in (0, 1) for k in FAMILY)
    assert np.sum(recipe.by_place(slopes) * step) == pytest.approx(change)


def test_without_data_the_angles_are_their_priors():
    flat = AngleMap.blurred(ALPHAS, isotropic(ALPHAS), 0.01)
    found = flat.angles(Prior(prior="truncated-normal", mean=50, sigma=4, low=10, high=90))
    assert found["alpha"].ci95 == pytest.approx((50 - 7.84, 50 + 7.84), abs=0.02)
    low, median = np.degrees(np.arccos(np.cos(np.radians(5)) * np.array([0.975, 0.5])))
    assert (found["zeta"].median, *found["zeta"].ci95) == pytest.approx((median, low, 90), abs=0.02)


def test_the_blur_has_its_width_and_the_map_is_folded():
    spike = np.outer(ALPHAS == 45, ZETAS == 60).astype(float)
    found = AngleMap.blurred(ALPHAS, spike, 3.0)
    assert found.angles()["zeta"].ci95 == pytest.approx((54, 66), abs=0.4)
    assert found.within([45, 45, 45, 60], [60, 120, 72, 60], 0.95).tolist() == [1, 1, 0, 0]
    assert found.angles(45.0, 61.0)["zeta"].ci95 == (61, 61)


def test_draws_follow_the_map_and_keep_its_modes_apart():
    spikes = np.outer(ALPHAS == 30, ZETAS == 70) + 3.0 * np.outer(ALPHAS == 70, ZETAS == 30)
    found = AngleMap.blurred(ALPHAS, spikes, 3.0)
    alpha, zeta = found.draws(2000, np.random.default_rng(5)).T
    assert np.all((alpha > 50) == (zeta < 50))
    assert np.mean(alpha > 50) == pytest.approx(0.75, abs=0.03)
    assert np.quantile(zeta, [0.16, 0.84]) == pytest.approx(found.angles()["zeta"].ci68, abs=0.7)


def test_observers_all_round_see_all_the_light(ensemble):
    cells = Cells.of(ensemble.basis, ZETAS, np.arange(70, 105))
    factors = beaming_factor(ensemble.basis, cells, Moments(FAMILY, cells).brightness)
    assert isotropic(ALPHAS).sum(0) @ (1 / factors) == pytest.approx(1, abs=0.02)


def test_the_radio_density_is_normalised_and_follows_the_nearer_pole():
    radio, shifts = RadioPulse(0.3, 0.02, [Beam(0.05, 0.04, 15, 0.1)]), np.arange(200) / 200
    density = radio.density(ZETAS[:, None, None], ZETAS[:, None], shifts)
    assert np.sum(isotropic(ZETAS) * density.mean(-1)) == pytest.approx(1)
    assert shifts[radio.density(60, 65, shifts).argmax()] == 0.25
    assert shifts[radio.density(60, 115, shifts).argmax()] == 0.75


def test_simulated_angles_are_found_whatever_the_zero_of_phase(ensemble, pulse):
    found = infer(ensemble, pulse, "young")
    zeta = found.angles.angles(70.0)["zeta"]
    assert zeta.ci95[0] < 65 < zeta.ci95[1] < zeta.ci95[0] + 25
    later = infer(ensemble, replace(pulse, waves=delayed(pulse.waves, 0.25)), "young")
    assert later.probability == pytest.approx(found.probability, abs=1e-3)
    assert found.log_evidence > infer(ensemble, pulse.reversed(), "young").log_evidence + 5


def test_coarse_bins_give_the_same_angles_less_surely(ensemble):
    found = []
    for bins in (10, 100):
        bands = bands_of(fitter.load("example", {"data.0.bins": bins}).datasets, [])
        found.append(infer(ensemble, Pulse.from_bands(bands), "young").angles.angles()["zeta"].ci95)
    assert 25 < found[0][0] < found[1][0] < 65 < found[1][1] < found[0][1]


def test_a_pulse_lost_in_noise_leaves_the_radio_beam(ensemble, pulse):
    lost = replace(pulse, variance=np.array([1e6, 1e6]))
    radio = RadioPulse(0.0, 0.0, [Beam(0, 0.05, 6, 1e-4)])
    assert np.ptp(infer(ensemble, lost, "young").angles.angles(55.0)["zeta"].ci68) > 25
    heard = infer(ensemble, lost, "young", radio=radio).angles.angles(55.0)["zeta"]
    assert heard.median == pytest.approx(56, abs=3) and np.ptp(heard.ci68) < 15


def test_the_drawn_maps_find_the_gap_and_fit_the_pulse(ensemble, pulse):
    found, weights = infer(ensemble, pulse, "young"), np.ones(4 * len(ZETAS))
    draws = draw_maps(ensemble.basis, found, pulse, None, weights, np.random.default_rng(3))
    assert np.median(draws.power.sum((2, 3)), 0)[3] > 0.5  # r_ovc = 0.765 to 0.835
    miss = np.median(draws.waves[:, 0], 0) - pulse.waves[0]
    assert np.linalg.norm(miss) < 0.15 * np.linalg.norm(pulse.waves[0])
    problem = fitter.load("example")
    truth = {k: v for k, v in problem.run.truth.items() if k in problem.model.defaults}
    sky = analysis.sky_map(problem.model, truth, [(1, 3)], ZETAS, [0, 1]).ravel()
    true = isotropic(ALPHAS).sum(0) @ sky / sky[ZETAS == 65]
    assert np.median(draws.beaming) == pytest.approx(true.item(), rel=0.2)
