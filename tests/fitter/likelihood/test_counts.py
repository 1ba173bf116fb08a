"""Phasograms and on/off spectra, against plain sums over scipy's distributions."""

import numpy as np
import pytest
from scipy import special, stats

from fitter.data.options import DataOptions
from fitter.data.records import OnOff, Profile
from fitter.likelihood.on_off import OnOffSpectrum, wstat
from fitter.likelihood.phasogram import Phasogram

BAND, EDGES = (20, 100), np.linspace(0, 1, 21)


def phasogram(counts, exposure=None, edges=EDGES, **options):
    profile = Profile(band=BAND, edges=edges, counts=np.asarray(counts, float))
    options = DataOptions(file="x", exposure=exposure, **options)
    return Phasogram(profile, BAND, name="h", instrument="h", options=options)


def log_sum(log_density, grid, axis=-1):
    return special.logsumexp(log_density + np.log(np.gradient(grid)), axis)


def over_background(counts, pulsed, error):
    """ln of the integral over the background, on grids that close in on its bulk."""
    grid = np.geomspace(1e-3, 30 * max(counts.sum(), pulsed.sum()), 100)
    for _ in range(3):
        mean = pulsed + grid[:, None] / len(counts)
        size = 1 / np.maximum((error * pulsed / mean) ** 2, 1e-5 / mean)
        terms = stats.nbinom.logpmf(counts, size, size / (size + mean)).sum(1)
        found = log_sum(terms, grid) - np.log(1e12)
        first, last = np.flatnonzero(terms > terms.max() - 20)[[0, -1]]
        grid = np.geomspace(grid[max(first - 1, 0)], grid[min(last + 1, 99)], 100)
    return found


@pytest.mark.parametrize("error", [0, 0.2, 2])
@pytest.mark.parametrize(
    ("pulsed", "background", "shift"),
    [(0, 6e4, 0), (900, 6e4, 0), (900, 6e4, 0.3), (2e4, 6e4, 0), (60, 2, 0), (60, 2, 0.1)],
)
def test_a_phasogram_integrates_out_background_and_exposure(
    prediction, pulsed, background, shift, error
):
    flux = prediction.light_curve(BAND, EDGES) / 20
    counts = np.random.default_rng(1).poisson(pulsed * flux / flux.sum() + background / 20)
    moved, flux = prediction.moved(shift=shift), np.roll(flux, round(20 * shift))
    values, known = {"h_flux_error": error}, max(pulsed, 100) / flux.sum()
    assert phasogram(counts, known).log_likelihood(moved, values) == pytest.approx(
        over_background(counts, known * flux, error), abs=0.02
    )
    logs = np.log(known) + np.r_[-35:-3:0.5, -3:-0.3:0.05, -0.3:0.3:0.01, 0.3:3:0.05, 3:8:0.5]
    terms = [over_background(counts, exposure * flux, error) for exposure in np.exp(logs)]
    exact = log_sum(terms + stats.norm.logpdf(logs, np.log(1e13), np.log(100)), logs)
    assert phasogram(counts).log_likelihood(moved, values) == pytest.approx(exact, abs=0.05)


@pytest.mark.parametrize("exposure", [None, 1e13])
@pytest.mark.parametrize("error", [0.02, 0.2, 3])
def test_on_noise_a_faint_pulse_is_as_good_as_none(prediction, exposure, error):
    counts = np.random.default_rng(2).poisson(6e4, 20)
    data, total = phasogram(counts, exposure), counts.sum()
    flat = stats.multinomial.logpmf(counts, total, np.diff(EDGES)) - np.log(1e12)
    factors = [0, *np.geomspace(1e-30, 1e3, 67)]
    found = np.array(
        [data.log_likelihood(prediction.moved(factor=f), {"h_flux_error": error}) for f in factors]
    )
    np.testing.assert_allclose(found[:20], flat, atol=0.02)
    assert found.max() < flat + 1.5 and found[-1] < flat - 1


@pytest.mark.parametrize("error", [0.05, 1])
def test_a_phasograms_likelihood_adds_up_over_all_data(prediction, error):
    """A flat prior on the background makes every total far above the pulse's equally likely."""
    edges, total = np.array([0, 0.5, 1]), 400
    exposure = 20 / prediction.light_curve(BAND, [0, 1])[0]
    chances = [
        phasogram([n, total - n], exposure, edges).log_likelihood(
            prediction, {"h_flux_error": error}
        )
        for n in range(total + 1)
    ]
    assert 1e12 * np.exp(chances).sum() == pytest.approx(1, abs=0.01)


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
    spectrum = OnOff(on=on, off=off, alpha=alpha, exposure=exposure, **edges)
    data = OnOffSpectrum(spectrum, name="h", instrument="h")
    found = data.pointwise(prediction, {"h_flux_error": error})
    logs = np.union1d(np.linspace(-35, 14, 20_001), np.log(signal) + error * np.r_[-8:8:0.1])
    prior = stats.norm.logpdf(logs, np.log(signal), error)
    for i, value in enumerate(found):
        columns = {k: np.full(len(logs), v[i]) for k, v in (("on", on), ("off", off))}
        many = OnOff(alpha=np.full(len(logs), 0.2), exposure=exposure, **columns, **edges)
        exact = log_sum(prior - wstat(many, np.exp(logs)) / 2, logs)
        assert value == pytest.approx(exact, abs=0.02, rel=1e-4)
