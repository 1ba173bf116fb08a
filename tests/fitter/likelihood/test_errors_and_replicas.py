"""Model errors and replicated data, against Gaussian limits and their stated moments."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import integrate

from fitter.likelihood.measured import LAT_ACCEPTANCE
from fitter.likelihood.model_error import FluxErrors
from fitter.likelihood.on_off import OnOffSpectrum
from fitter.likelihood.phasogram import Phasogram
from fitter.likelihood.power_laws import PowerLawFit
from forward_model.observables.emitter import NumericalError
from tests.reading import one_band, to_fit

EDGES = np.linspace(0, 1, 21)
BINS = np.array([[1, 2.0], [2, 4]])


def data_set(*records, **options):
    """For a model without a numerical error."""
    data = to_fit(*records, **options)
    return data.allowing_for(NumericalError(1e-9, 1e-9))


def replicas(data, prediction, values):
    rng = np.random.default_rng(0)
    return np.array([data.replicate(prediction, values, rng) for _ in range(3000)])


@pytest.fixture
def on_off(prediction):
    """40,000 photons of the model a channel, on a background of 50,000 with alpha = 1/2."""
    flux = [prediction.light_curve(band, [0, 1])[0] for band in BINS]
    return OnOffSpectrum(
        e_min=BINS[:, 0],
        e_max=BINS[:, 1],
        on=9e4 + np.array([600.0, -300]),
        off=np.full(2, 1e5),
        alpha=np.full(2, 0.5),
        true_bins=BINS,
        exposure=np.diag(4e4 / np.array(flux)),
    )


def test_on_off_replicas_hold_background_noise_and_model_error(on_off, prediction):
    drawn = replicas(
        data_set(replace(on_off, on=np.full(2, 9e4))), prediction, {"x_flux_error": 0.01}
    )
    np.testing.assert_allclose(drawn.mean(0), 9e4, rtol=1e-3)
    np.testing.assert_allclose(drawn.std(0), np.hypot(300, 400), rtol=0.05)


def test_an_exposure_of_the_whole_turn_is_cut_to_the_window(on_off, prediction):
    data = data_set(on_off, phase=(0.5, 0.75), flux_convention="phase-averaged")
    flux = [prediction.light_curve(band, [0.5, 0.75])[0] for band in BINS]
    np.testing.assert_allclose(data.signal(prediction, {}), on_off.exposure @ flux / 4)


@pytest.fixture
def curves():
    """Flat and bright, in bands a factor 3 apart, with half of the counts background."""
    return [
        one_band(band, edges=EDGES, counts=np.full(20, 1e4), background=1e5)
        for band in ((0.1, 0.3), (0.3, 0.9))
    ]


@pytest.mark.slow
def test_light_curves_have_poisson_noise_or_the_stated_errors(curves, prediction):
    stated = [replace(curve, background=0.0) for curve in curves]
    data, values = data_set(*stated), {"x_profile_error": 0, "zeta": 65}
    drawn, means = replicas(data, prediction, values), data.expected(prediction, values)
    np.testing.assert_allclose(drawn.mean(0), means, rtol=0.01, atol=1)
    of_shape = (drawn - drawn.sum(2, keepdims=True) * means / means.sum(1, keepdims=True)).var(0)
    poisson = means * (1 - means / means.sum(1, keepdims=True))
    assert of_shape.sum() == pytest.approx(poisson.sum(), rel=0.05)
    weighted = [replace(curve, variance=np.full(20, 900.0)) for curve in curves]
    np.testing.assert_allclose(data_set(*weighted, bins=5).noise, 60)


def test_lat_bands_are_weighted_by_the_acceptance(curves, prediction):
    energy, (nodes, areas) = np.geomspace(0.1, 0.3, 400), np.transpose(LAT_ACCEPTANCE)
    weighted = prediction.dnde(energy, EDGES) * np.interp(np.log(energy), np.log(nodes), areas)
    found = data_set(*curves, instrument="lat").flux(prediction, {})[0]
    np.testing.assert_allclose(found, integrate.trapezoid(weighted, energy), rtol=1e-3, atol=1e-20)


def test_phasogram_replicas_hold_noise_and_model_error(prediction):
    flux = prediction.light_curve((1, 3), EDGES) / 20
    signal = 4e4 * flux / flux.max()
    profile = one_band((1, 3), edges=EDGES, counts=np.rint(signal + 5e4), kind=Phasogram)
    drawn = replicas(data_set(profile), prediction, {"x_flux_error": 0.01})
    np.testing.assert_allclose(drawn.mean(0), signal + 5e4, rtol=1e-3)
    assert 1 < np.mean(drawn.var(0) / (signal + 5e4)) < 1.5
    moved = replace(profile, counts=np.rint((signal + np.roll(signal, 1)) / 2 + 5e4))
    misfit = np.mean((moved.counts - profile.counts) ** 2)
    drawn = replicas(data_set(moved), prediction, {"x_flux_error": 0.01})
    assert drawn.var(0).mean() == pytest.approx(misfit, rel=0.5)


def test_power_law_replicas_hold_noise_and_model_error(prediction):
    fit = PowerLawFit(
        e_min=2, e_max=9, e_ref=3, norm=2e-8, norm_err=4e-9, index=3, index_err=0.3, correlation=0.5
    )
    rng, data = np.random.default_rng(0), data_set(fit)
    drawn = [data.replicate(prediction, {"x_flux_error": 0.2}, rng) for _ in range(2000)]
    np.testing.assert_allclose(
        np.cov(drawn, rowvar=False), [[0.08, 0.03], [0.03, 0.13]], atol=0.012
    )


def test_more_flux_points_do_not_make_the_spectrum_count_for_more():
    """Their mean weighs as independent points do, each a factor 3 wide, to within one."""
    for count in (20, 60, 180):
        energy = 3.0 ** np.linspace(-18, 2, count, endpoint=False)
        assert np.sum(FluxErrors(energy, 0 * energy)(0.1) ** -2) == pytest.approx(2000, abs=100)


def test_an_unstated_background_is_the_faintest_fifth_of_the_turn():
    counts = np.r_[100, 100, np.full(16, 900.0), 100, 100]
    assert data_set(one_band((1, 3), edges=EDGES, counts=counts)).unpulsed == pytest.approx(2e3)


def test_noise_alone_misplaces_what_the_quality_says(prediction):
    edges = np.linspace(0, 1, 101)
    flux = prediction.light_curve((1, 3), edges)
    rng, found = np.random.default_rng(0), []
    for counts in rng.poisson(2e4 * flux / flux.sum() + 100, (30, 100)).astype(float):
        data = data_set(one_band((1, 3), edges=edges, counts=counts, background=1e4))
        found += data.misfit(prediction, {}).bands
    misplaced, from_noise, _ = np.mean(found, 0)
    assert misplaced == pytest.approx(from_noise, rel=0.08)
