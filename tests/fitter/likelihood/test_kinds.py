"""Each likelihood against a slow, direct calculation."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import integrate, optimize, stats

import fitter
from fitter.likelihood.flux_points import log_likelihoods
from fitter.likelihood.on_off import OnOffSpectrum
from fitter.likelihood.power_laws import PowerLawFit
from fitter.results.summary import pulse_seen
from tests.reading import one_band, to_fit

EDGES = np.linspace(0, 1, 21)


def test_empty_bins_and_a_dark_model_are_finite(prediction):
    counts = np.zeros(20)
    counts[[4, 13]] = 9, 30
    curves = to_fit(one_band((1, 3), edges=EDGES, counts=counts))
    lit, dark = (
        curves.log_likelihood(prediction.moved(factor=f), {"x_profile_error": 0.3, "zeta": 65})
        for f in (1, 0)
    )
    assert np.isfinite(dark) and lit > dark


@pytest.mark.parametrize(("error", "tolerance"), [(0.15, 0.01), (0.6, 0.01), (3, 0.1)])
@pytest.mark.parametrize("model", [1e-3, 0.05, 0.8, 1.0, 2.5, 12])
@pytest.mark.parametrize(
    "point",
    [(1, 0.1, 0.13, 0), (1, 0.004, 0.004, 0), (1, 0.5, 0.7, 0), (1, 0.5, 0.5, 1), (-0.2, 1, 1, 0)],
)
def test_flux_point_is_the_integral_over_the_true_flux(model, point, error, tolerance):
    value, errn, errp, is_ul = point
    flux = np.exp(np.linspace(-25, 5, 100_001))
    if is_ul:
        measured = stats.norm.logcdf(value, flux, errp)
    else:
        measured = stats.norm.logpdf((flux - value) / np.where(flux > value, errp, errn)) - np.log(
            (errn + errp) / 2
        )
    terms = measured + stats.norm.logpdf(np.log(flux), np.log(model), error)
    exact = terms.max() + np.log(integrate.trapezoid(np.exp(terms - terms.max()), np.log(flux)))
    assert log_likelihoods(
        np.array([model], float), np.array([point], float), np.array([error], float)
    )[0] == pytest.approx(exact, abs=tolerance, rel=0.003 * (exact < -40))


def test_wstat_profiles_the_background():
    on, off, signal = np.array([[7, 0, 5, 0, 40.0], [20, 4, 0, 0, 3], [2, 1.5, 9, 0.5, 30]])
    alpha, none = np.full(5, 0.2), np.zeros(5)
    spectrum = OnOffSpectrum(
        e_min=none, e_max=none, on=on, off=off, alpha=alpha, true_bins=none, exposure=none
    )
    for i, found in enumerate(spectrum.wstat(signal)):

        def cost(b, i=i):
            means = signal[i] + 0.2 * b, b
            return 2 * np.sum(
                stats.poisson.logpmf((on[i], off[i]), (on[i], off[i]))
                - stats.poisson.logpmf((on[i], off[i]), means)
            )

        assert found == pytest.approx(optimize.minimize_scalar(cost, bounds=(0, 100)).fun, abs=1e-4)


def test_noise_in_many_channels_is_no_detection():
    rng, ones, found = np.random.default_rng(0), np.ones(2000), 0
    for _ in range(20):
        on, off = rng.poisson(50 * ones), rng.poisson(250 * ones)
        on[0], off[0] = 100, 250
        spectrum = OnOffSpectrum(
            e_min=ones, e_max=ones, on=on, off=off, alpha=ones / 5, true_bins=ones, exposure=ones
        )
        found += len(spectrum.detections()[1])
    assert 20 <= found <= 26  # one is true in each; three deviations would pass 54 more


def test_on_off_folds_the_flux_of_its_window(prediction):
    bins, ones = np.array([[10, 20.0], [20, 40]]), np.ones(2)
    exposure = 1e12 * np.array([[0.9, 0.2], [0.1, 0.8]])
    spectrum = OnOffSpectrum(
        e_min=bins[:, 0],
        e_max=bins[:, 1],
        on=ones,
        off=ones,
        alpha=ones,
        true_bins=bins,
        exposure=exposure,
    )
    data = replace(spectrum, instrument="h", phase=(0.6, 0.75))
    flux = [prediction.light_curve(band, [0.6, 0.75])[0] for band in bins]
    np.testing.assert_allclose(data.signal(prediction, {"h_flux_scale": 2}), 2 * exposure @ flux)


def test_power_law_summary_is_the_poisson_fit_to_the_model(prediction):
    fit = PowerLawFit(
        e_min=20,
        e_max=90,
        e_ref=25,
        norm=2e-10,
        norm_err=4e-11,
        index=4,
        index_err=0.3,
        correlation=0.4,
    )
    data = replace(fit, instrument="h", phase=(0.6, 0.75))
    energy = np.linspace(20, 90, 2001)
    dnde = 1e10 * prediction.spectrum(energy, (0.6, 0.75))

    def cost(x):
        law = 1e10 * np.exp(x[0]) * (energy / 25) ** -x[1]
        return integrate.trapezoid(law - dnde * np.log(law), energy)

    best = optimize.minimize(cost, [-22, 4], method="Nelder-Mead").x
    np.testing.assert_allclose(data.expected(prediction, {}), best, atol=0.005)
    normal = stats.multivariate_normal(
        data.expected(prediction, {}), [[0.41, 0.024], [0.024, 0.46]]
    )
    assert data.log_likelihood(prediction, {"h_flux_error": 0.1}) == pytest.approx(
        normal.logpdf([np.log(2e-10), 4])
    )


def test_examples_likelihood_is_pinned(v1, v1_model):
    """A release that moves these numbers changes users' posteriors, and must say so."""
    alpha = {"alpha": 72}
    problem = fitter.load(v1 / "example/run.toml", v1_model | alpha)
    values = problem.run.truth | problem.fixed
    found = [data.log_likelihood(problem.predict(values), values) for data in problem.datasets]
    np.testing.assert_allclose(found, [-132.63, 174.47, -21.01, 41.34], atol=0.02)


def test_a_pulse_is_seen_where_the_unbinned_h_test_sees_it():
    rng, edges, verdicts = np.random.default_rng(0), np.linspace(0, 1, 401), []
    for pulsed in range(0, 120, 6):
        phases = np.r_[rng.random(1000), rng.normal(0.5, 0.03, pulsed)]
        powers = [2 * abs(np.exp(2j * np.pi * k * phases).mean()) ** 2 for k in range(1, 21)]
        h = max(len(phases) * sum(powers[:m]) - 4 * (m - 1) for m in range(1, 21))
        counts = np.histogram(phases, edges)[0].astype(float)
        curves = to_fit(one_band((1, 3), edges=edges, counts=counts))
        if abs(h - 25) > 3:
            verdicts.append(pulse_seen([curves]))
            assert verdicts[-1] == (h > 25)
    assert set(verdicts) == {False, True}
