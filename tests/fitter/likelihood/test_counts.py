"""Phasograms and on/off spectra, against plain sums over scipy's distributions."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import special, stats

from fitter.likelihood.on_off import OnOffSpectrum
from fitter.likelihood.phasogram import Phasogram, _mean_deviance
from fitter.run.options import DataOptions

BAND, EDGES = (20, 100), np.linspace(0, 1, 21)


def phasogram(counts, exposure=None, edges=EDGES, **options):
    options = DataOptions(file="x", exposure=exposure, **options)
    return Phasogram(bands=[BAND], edges=edges, counts=counts, instrument="h", options=options)


def log_sum(log_density, grid, axis=-1):
    return special.logsumexp(log_density + np.log(np.gradient(grid)), axis)


@pytest.mark.parametrize("error", [0.02, 1])
@pytest.mark.parametrize(
    ("pulsed", "background", "shift"),
    [(0, 6e4, 0), (900, 6e4, 0), (900, 6e4, 0.3), (2e4, 6e4, 0), (60, 2, 0), (60, 2, 0.1)],
)
def test_a_phasogram_integrates_out_its_pulse_and_model_error(
    prediction, pulsed, background, shift, error
):
    flux = prediction.light_curve(BAND, EDGES) / 20
    counts = np.random.default_rng(1).poisson(pulsed * flux / flux.sum() + background / 20)
    moved, flux = prediction.moved(shift=shift), np.roll(flux, round(20 * shift))
    total, known = counts.sum(), max(pulsed, 100) / flux.sum()
    _, of_noise, freedom = phasogram(counts)._model_error
    logs = np.r_[-35:0:0.1, 0:14:0.004]
    means = np.outer(np.exp(logs), flux / flux.sum()) + (total - np.exp(logs)).clip(0)[:, None] / 20
    deviance = 2 * (stats.poisson.logpmf(counts, counts) - stats.poisson.logpmf(counts, means)).sum(
        1
    )
    squares = np.geomspace(0.01, 10, 200)[:, None] ** 2 + 0.6**2
    spread = 1 + squares * np.exp(logs).clip(0, total) ** 2 / (total * freedom)
    terms = -0.5 * ((deviance - of_noise + freedom) / spread + freedom * np.log(spread))
    terms = special.logsumexp(terms, 0) - np.log(len(squares))
    for exposure, width in ((known, 0), (None, np.log(100))):
        centre, width = np.log((exposure or 1e13) * flux.sum()), np.linalg.norm([width, error, 0.6])
        found = phasogram(counts, exposure).log_likelihood(moved, {"h_flux_error": error})
        exact = log_sum(terms + stats.norm.logpdf(logs, centre, width), logs)
        assert found == pytest.approx(exact, abs=0.06)


@pytest.mark.parametrize("mean", [0.3, 2, 5000])
def test_noise_alone_gives_the_expected_deviance(mean):
    counts = np.random.default_rng(0).poisson(mean, 200_000)
    each = 2 * (stats.poisson.logpmf(counts, counts) - stats.poisson.logpmf(counts, mean))
    assert _mean_deviance(np.array([mean])) == pytest.approx(each.mean(), abs=0.015)


@pytest.mark.parametrize("exposure", [None, 1e13])
def test_on_noise_a_faint_pulse_is_as_good_as_none(prediction, exposure):
    counts = np.random.default_rng(2).poisson(6e4, 20)
    data = phasogram(counts, exposure)
    flat = (19 - data._model_error[2] - stats.power_divergence(counts, lambda_=0)[0]) / 2
    factors = [0, *np.geomspace(1e-30, 1e3, 67)]
    found = np.array(
        [data.log_likelihood(prediction.moved(factor=f), {"h_flux_error": 0.1}) for f in factors]
    )
    np.testing.assert_allclose(found[:20], flat, atol=0.1)
    assert found.max() < flat + 1.5 and found[-1] < flat - 1


def test_a_dark_model_does_not_explain_a_pulse(prediction):
    flux = prediction.light_curve(BAND, EDGES)
    data = phasogram(np.rint(3000 + 3000 * flux / flux.max()))
    seen, dark = (
        data.log_likelihood(prediction.moved(factor=f), {"h_flux_error": 0.1}) for f in (1, 1e-20)
    )
    assert seen > dark + 30


def test_the_unit_of_an_acceptance_means_nothing_without_an_exposure(prediction):
    counts = np.random.default_rng(3).poisson(500, 20)
    first, second = (
        phasogram(counts, acceptance=[(20, 0.1 * area), (100, area)]).log_likelihood(
            prediction, {"h_flux_error": 0.1}
        )
        for area in (1, 1e9)
    )
    assert first == pytest.approx(second, abs=1e-4)


@pytest.mark.parametrize("error", [0.01, 0.2, 3])
@pytest.mark.parametrize("signal", [1e-6, 0.5, 30, 4e4])
def test_on_off_is_wstat_averaged_over_the_model_error(prediction, signal, error):
    on, off = np.array([[7, 0, 5, 0, 40, 4e4, 9e4], [20, 4, 0, 0, 3, 2e5, 2.5e5]])
    bins, alpha = np.array([[1.0, 2.0]]), np.full(7, 0.2)
    exposure = np.full((7, 1), signal / prediction.light_curve((1, 2), [0, 1])[0])
    edges = {"e_min": np.arange(1.0, 8), "e_max": np.arange(2.0, 9), "true_bins": bins}
    spectrum = OnOffSpectrum(on=on, off=off, alpha=alpha, exposure=exposure, **edges)
    data = replace(spectrum, instrument="h")
    found = data.pointwise(prediction, {"h_flux_error": error})
    logs = np.union1d(np.linspace(-35, 14, 20_001), np.log(signal) + error * np.r_[-8:8:0.1])
    for i, value in enumerate(found):
        prior = stats.norm.logpdf(logs, np.log(signal), np.hypot(error, 0.03 * (i + 1)))
        columns = {k: np.full(len(logs), v[i]) for k, v in (("on", on), ("off", off))}
        many = OnOffSpectrum(alpha=np.full(len(logs), 0.2), exposure=exposure, **columns, **edges)
        exact = log_sum(prior - many.wstat(np.exp(logs)) / 2, logs)
        assert value == pytest.approx(exact, abs=0.02, rel=1e-4)
