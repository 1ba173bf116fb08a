"""The light curves' likelihood, against its limits, plain algebra and its own draws."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import special, stats

from fitter.likelihood.amplitudes import SCATTERS, Amplitudes
from fitter.likelihood.cells import SHIFTS, photon_weight
from fitter.likelihood.model_error import Correlations
from forward_model.observables.emitter import NumericalError
from tests.reading import one_band, to_fit

EDGES = np.linspace(0, 1, 41)
BANDS = (0.1, 0.3), (0.3, 0.9), (0.9, 8.1)
ERROR = {"x_profile_error": 0.2, "zeta": 65}
FINE_EDGES = np.linspace(0, 1, 401)


def profiles(prediction, rng, exposure=1e9, background=2000.0, edges=EDGES, bands=BANDS):
    means = [exposure * prediction.light_curve(band, edges) + background for band in bands]
    return [
        one_band(
            band,
            edges=edges,
            counts=1.0 * rng.poisson(mean * np.diff(edges)),
            background=background,
        )
        for band, mean in zip(bands, means, strict=True)
    ]


def curves(records, **options):
    return to_fit(*records, **options)


def by_shift(data, prediction, shifts, error):
    values = {"norm": np.ones(len(shifts)), "phase_shift": shifts, "zeta": 65 + 0 * shifts}
    seen = np.repeat(prediction.fold(data.response, FINE_EDGES)[None], len(shifts), 0)
    return data.log_likelihoods(seen, values | {"x_profile_error": error + 0 * shifts})


def test_without_a_model_error_it_is_poissons(prediction):
    records = profiles(prediction, np.random.default_rng(0), exposure=3e8, background=3000.0)
    data, shifts = curves(records), np.linspace(-0.006, 0.006, 7)

    def poisson(shift):
        means = data.expected(prediction.moved(shift=shift), {"x_profile_error": 0, "zeta": 65})
        return stats.poisson.logpmf(data.observed, means).sum()

    exact, found = np.array([poisson(s) for s in shifts]), by_shift(data, prediction, shifts, 0)
    assert np.ptp(exact) > 5
    np.testing.assert_allclose(found - found[3], exact - exact[3], rtol=0.15, atol=0.3)


def test_a_bright_curve_counts_as_its_degrees_of_freedom(prediction):
    """At the best error, ln L = -(M / 2) ln(summed squares of the roots' differences)."""
    (record,) = profiles(prediction, np.random.default_rng(0), 1e13, 0.0, bands=BANDS[:1])
    data, errors = curves([record]), np.geomspace(0.05, 5, 400)
    found, squares = [], []
    for shift in (0.01, 0.04, 0.3):
        found.append(by_shift(data, prediction, np.full(400, shift), errors).max())
        shares = data.shares(prediction.moved(shift=shift), {})[0]
        squares.append(
            np.sum((np.sqrt(shares) - np.sqrt(record.counts / record.counts.sum())) ** 2)
        )
    (freedom,) = data._correlations.freedom
    np.testing.assert_allclose(np.diff(found), -freedom / 2 * np.diff(np.log(squares)), rtol=0.02)


def test_the_degrees_of_freedom_are_those_of_the_errors_covariance():
    correlations = Correlations(np.full(20, 0.05), np.array([1.0, 3, 27]), 0.08, 0.6)
    rng = np.random.default_rng(0)
    draws = np.array([correlations.draw(rng) for _ in range(8000)])
    covariance = np.cov(draws.reshape(len(draws), -1).T)
    freedom = np.trace(covariance) ** 2 / np.sum(covariance**2)
    assert correlations.freedom.sum() == pytest.approx(freedom, rel=0.04)
    assert (
        np.diag(covariance).mean() == pytest.approx(1, abs=0.02)
        and np.abs(draws.sum(2)).max() < 1e-6
    )
    assert np.diag(covariance, 20)[:20].mean() == pytest.approx(0.6, abs=0.02)
    fine = Correlations(np.full(400, 1 / 400), np.ones(1), 0.01)
    assert fine.freedom[0] == pytest.approx(1 / 0.01, rel=0.03)


def test_it_levels_off_as_the_cells_get_finer(prediction):
    records = profiles(prediction, np.random.default_rng(0), 1e12, 1e5, np.linspace(0, 1, 401))
    gains = []
    for harmonics in (16, 32, 64):
        scores = by_shift(
            curves(records, bins=400, harmonics=harmonics), prediction, np.array([0.03, 0.25]), 0.8
        )
        gains.append(scores[0] - scores[1])
    assert gains[0] > 20 and np.ptp(gains) < 0.1 * gains[0]


def test_above_10_gev_a_misplaced_peak_may_be_the_fields_fault(prediction):
    band = 10, 30
    exposure = 1e6 / prediction.light_curve(band, [0, 1])[0]
    data = curves(profiles(prediction, np.random.default_rng(0), exposure, 1e4, bands=[band]))
    costs = [
        -np.diff(by_shift(each, prediction, np.array([0, 0.003]), 0.01))[0]
        for each in (data.allowing_for(NumericalError(1e-9, 1e-9)), data)
    ]
    assert costs[0] > 100 * costs[1] > 0


def test_the_weight_of_a_photon_is_that_of_the_pulsars():
    rng, widths = np.random.default_rng(0), np.diff(EDGES)
    phases = np.r_[rng.random(200_000), rng.normal(0.5, 0.04, 5000)]
    weights = np.r_[np.full(200_000, 0.05), np.full(5000, 0.7)]
    counts, variance = (
        np.histogram(phases, EDGES, weights=w)[0][None] for w in (weights, weights**2)
    )
    assert photon_weight(counts, variance, widths) == pytest.approx(0.7, abs=0.02)
    assert photon_weight(counts, counts, widths) == pytest.approx(1)


@pytest.mark.parametrize("brightness", [1e-4, 0.05, 1, 30])
def test_amplitudes_agree_with_draws_from_their_prior(brightness):
    excess, noise, flux = np.array([[40, -8.0], [20, 15], [30 * brightness, 10 * brightness]])
    amplitudes, rng = Amplitudes(excess, noise, np.ones(2), (1.0, 2.0)), np.random.default_rng(0)
    normal = rng.standard_normal((400_000, 3))
    counts = flux * np.exp(
        2 * normal[:, :1] + rng.choice(SCATTERS, (len(normal), 2)) * normal[:, 1:]
    )
    weights = stats.norm.pdf(excess, counts, noise).prod(1)
    log_density, moments = amplitudes.given_excess(flux[None])
    assert log_density[0] == pytest.approx(np.log(weights.mean()), abs=0.04)
    mean = np.average(counts, 0, weights)
    np.testing.assert_allclose(moments[0, :, 0], mean, rtol=0.06)
    np.testing.assert_allclose(moments[0, :, 1], np.average((counts - mean) ** 2, 0, weights), 0.25)
    drawn = np.log([amplitudes.draw(flux, rng) for _ in range(4000)])
    np.testing.assert_allclose(
        np.cov(drawn.T), 4 + np.mean(np.square(SCATTERS)) * np.eye(2), rtol=0.1
    )


def test_on_noise_a_faint_pulse_is_as_good_as_none_and_a_bright_one_is_not(prediction):
    data = curves(profiles(prediction, np.random.default_rng(2), exposure=0), exposure=1e9)
    dark, faint, bright = (
        data.log_likelihood(prediction.moved(factor=factor), ERROR) for factor in (0, 1e-5, 1)
    )
    assert faint == pytest.approx(dark, abs=0.02) and bright < dark - 5


def test_the_zero_of_phase_does_not_matter(prediction):
    records = profiles(prediction, np.random.default_rng(3))
    rolled = [replace(record, counts=np.roll(record.counts, 7)) for record in records]
    found = curves(rolled).log_likelihood(prediction.moved(shift=7 / 40), ERROR)
    assert found == pytest.approx(curves(records).log_likelihood(prediction, ERROR), abs=0.01)


def test_the_parts_add_up_to_the_shape(prediction):
    data = curves(profiles(prediction, np.random.default_rng(4), 1e11, 1e3))
    models = prediction, prediction.moved(shift=0.03)
    parts = [data.pointwise(model, ERROR) for model in models]
    whole = [data.log_likelihood(model, ERROR) for model in models]
    assert len(parts[0]) == 16 and np.diff(np.sum(parts, 1)) == pytest.approx(np.diff(whole), 0.01)


@pytest.mark.parametrize("shift", [0.0, 0.37])
def test_the_guide_finds_the_shift_whatever_the_bins(prediction, shift):
    edges = np.r_[0, np.sort(np.random.default_rng(1).random(59)), 1] - 0.2
    for own in (EDGES, edges):
        data = curves(profiles(prediction.moved(shift=shift), np.random.default_rng(0), edges=own))
        values = {"norm": np.ones(1), "x_profile_error": np.array([0.1]), "zeta": np.array([65])}
        (density,) = data.likely_shifts(prediction.fold(data.response, FINE_EDGES)[None], values)
        assert density.mean() == pytest.approx(1) and density.min() > 0
        assert abs((density.argmax() / SHIFTS - shift + 0.5) % 1 - 0.5) < 0.011


@pytest.mark.parametrize(("exposure", "weight"), [(1e8, 1), (1e9, 0.4), (1e12, 1)])
@pytest.mark.slow
def test_replicas_calibrate_the_shift(prediction, exposure, weight):
    """From noise to model error, no interval is too narrow, unless the posterior is sharpened."""
    rng, ranks = np.random.default_rng(0), []
    records = [
        replace(
            r,
            counts=weight * r.counts,
            variance=weight**2 * r.counts,
            background=weight * r.background,
        )
        for r in profiles(prediction, rng, exposure, background=exposure * 5e-6)
    ]
    data, shifts = curves(records), np.linspace(-0.02, 0.02, 81)
    for _ in range(150):
        counts = data.replicate(prediction, ERROR, rng)
        drawn = [
            replace(r, counts=c, variance=weight * c) for r, c in zip(records, counts, strict=True)
        ]
        scores = by_shift(curves(drawn), prediction, shifts, 0.2)
        ranks.append(
            [
                special.softmax(power * scores)[:41] @ np.r_[np.ones(40), rng.random()]
                for power in (1, 9)
            ]
        )
    right, sharpened = np.mean(np.abs(2 * np.array(ranks) - 1) < 0.68, 0)
    assert 0.6 < right < 0.95 and sharpened < 0.6
