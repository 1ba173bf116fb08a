"""The light curves' density, against dense algebra, brute force and its own draws."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import linalg, special, stats

from fitter.data.options import DataOptions
from fitter.data.records import Profile
from fitter.likelihood import kalman, kernels
from fitter.likelihood.amplitudes import SCATTERS, Amplitudes
from fitter.likelihood.light_curves import LightCurves

EDGES = np.linspace(0, 1, 41)
BANDS = (0.1, 0.3), (0.3, 0.9), (0.9, 8.1)
ERROR = {"x_profile_error": 0.2}


def profiles(prediction, rng, exposure=1e9, background=2000.0):
    means = [exposure * prediction.light_curve(band, EDGES) + background for band in BANDS]
    return [
        Profile(band=band, edges=EDGES, counts=1.0 * rng.poisson(mean / 40), background=background)
        for band, mean in zip(BANDS, means, strict=True)
    ]


def curves(records, **options):
    return LightCurves(records, name="x", instrument="x", options=DataOptions(file="x", **options))


def dense(cells, decay, across):
    """The covariance and the residuals of `cells[cell, band, 5]`, by band and then by cell."""
    residual, shape, flat, size, noise = cells.astype(float).T
    position = np.cumsum(np.log(decay[1:]))
    in_phase = np.exp(-np.abs(np.subtract.outer(*[np.r_[0, position]] * 2)))
    free = [np.outer(a, a) + np.outer(b, b) for a, b in zip(shape, flat, strict=True)]
    error = np.kron(across, in_phase) * np.outer(size, size)
    return np.diag(noise.ravel()) + linalg.block_diag(*free) + error, residual.ravel()


@pytest.mark.parametrize("bands", [1, 2, 5, 7])
def test_the_filter_gives_the_dense_normal_density(bands):
    rng = np.random.default_rng(bands)
    cells = rng.uniform(0.1, 2, (1, 12, bands, 5)).astype(np.float32)
    decay = np.c_[np.zeros(3), rng.uniform(0.1, 0.9, (3, 11))]
    place = rng.uniform(0, 3, bands)
    across = np.array([0.2, 0.7, 0.99])[:, None, None] ** np.abs(place[:, None] - place)
    found = kalman.misfits(cells, *kalman.grouped(decay, across))[0]
    for k in range(3):
        covariance, residual = dense(cells[0], decay[k], across[k])
        exact = residual @ np.linalg.solve(covariance, residual), np.linalg.slogdet(covariance)[1]
        np.testing.assert_allclose(found[:, k], exact, atol=3e-3)


def test_a_bright_curve_is_normal(prediction):
    """From the documented formula alone. The totals say the same of both errors and shifts."""
    records = profiles(prediction, np.random.default_rng(0), exposure=1e11, background=1e5)
    data = curves(records, harmonics=20, correlation_length=0.05, band_coherence=0.7)
    order = np.roll(np.arange(40), -round(data._cell_edges[0] * 40))
    counts, noise = data.observed[:, order], data.noise[:, order]
    energy, phase = np.log(BANDS).mean(1) / np.log(3), np.arange(40) / 40
    kernel = np.kron(
        0.7 ** np.abs(energy[:, None] - energy), np.exp(-np.abs(phase[:, None] - phase) / 0.05)
    )

    def plain(model, error):
        shares, pulsed = data.shares(model, {})[:, order], counts.sum(1) - 1e5
        size = error * pulsed[:, None] / 40 * np.ones(40)
        free = [
            (v + (0.25 * min(1e5, p)) ** 2) * np.outer(s - 1 / 40, s - 1 / 40)
            for p, s, v in zip(pulsed, shares, np.sum(noise**2, 1), strict=True)
        ]
        covariance = np.diag(noise.ravel() ** 2) + linalg.block_diag(*free)
        covariance += kernel * np.outer(size, size)
        mean = pulsed[:, None] * shares + 1e5 / 40
        less_total = np.kron(np.eye(3), np.eye(40)[1:] - 1 / 40)
        normal = stats.multivariate_normal(cov=less_total @ covariance @ less_total.T)
        return normal.logpdf(less_total @ (counts - mean).ravel())

    cases = [(prediction, 0.02), (prediction, 0.3), (prediction.moved(shift=0.02), 0.3)]
    found = [data.log_likelihood(model, {"x_profile_error": error}) for model, error in cases]
    np.testing.assert_allclose(np.diff(found), np.diff([plain(*case) for case in cases]), atol=0.05)


@pytest.mark.parametrize("exposure", [5e8, 3e9, 1e11])
def test_the_kernel_is_integrated_over_its_prior(prediction, exposure):
    rng = np.random.default_rng(1)
    records = profiles(prediction, rng, exposure, background=exposure * 3e-6)
    kernel = {"correlation_length": 0.04, "band_coherence": 0.9}
    drawn = curves(records, **kernel).replicate(prediction, ERROR, rng)
    data = curves([replace(r, counts=row) for r, row in zip(records, drawn, strict=True)])
    ends = np.arctanh([np.exp(-kernels.LAG / np.array(kernels.LENGTHS)), [0.5, 0.995]])
    grid = np.tanh(ends[:, :1] + np.diff(ends) * (np.arange(40) + 0.5) / 40)
    cells, rest = data.cells._terms(data._cell_flux(prediction, {})[None], np.array([0.2]))
    each = -0.5 * kalman.misfits(cells, *data.cells.kernels.grouped(*grid))[0].sum(0)
    exact = rest[0] + special.logsumexp(each) - np.log(len(each))
    assert data.log_likelihood(prediction, ERROR) == pytest.approx(exact, abs=0.7)
    assert np.ptp(each) > 3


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


@pytest.mark.parametrize("brightness", [1e-3, 0.3, 2])
def test_it_is_a_density_of_the_counts(prediction, brightness):
    """In one faint band of four bins with stated errors, it adds up to 1 over all counts."""
    edges, rng = np.linspace(0, 1, 5), np.random.default_rng(0)
    signal = prediction.light_curve((1, 3), edges)
    exposure, signal = 20 * brightness / signal.mean(), 5 * brightness * signal / signal.mean()
    spread = (40 + 0.1 * signal.mean() ** 2) * np.eye(4) + 3 * np.outer(signal, signal)
    parts = [  # the second is for the pulsed counts' long tail
        stats.multivariate_t(1e4 + mean * signal, spread * wider**2, 4, seed=rng)
        for mean, wider in ((1.5, 1), (10, 6))
    ]
    record = Profile(band=(1, 3), edges=edges, counts=signal, variance=np.full(4, 25.0))
    control = stats.multivariate_normal(1e4 + signal, 25 * np.eye(4) + np.outer(signal, signal))
    ratios = []
    for counts in np.r_[parts[0].rvs(500), parts[1].rvs(125)]:
        own = replace(record, counts=counts, background=4e4)
        data = curves([own], exposure=exposure * 400)  # a photon's weight is 25 / 10,000
        proposal = 0.8 * parts[0].pdf(counts) + 0.2 * parts[1].pdf(counts)
        density = np.exp(data.log_likelihood(prediction, ERROR))
        ratios.append(1 + (density - control.pdf(counts)) / proposal)  # which adds up to 1 too
    error = np.std(ratios) / 25
    assert error < 0.07 and np.mean(ratios) == pytest.approx(1, abs=3 * error + 0.005)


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


def test_a_left_out_stretch_is_the_conditional_density(prediction):
    records = profiles(prediction, np.random.default_rng(4))
    data = curves(records, harmonics=20, correlation_length=0.05, band_coherence=0.7)
    cells = data.cells._terms(data._cell_flux(prediction, {})[None], np.array([0.2]))[0][0]
    energy = np.log(BANDS).mean(1) / np.log(3)
    across = 0.7 ** np.abs(energy[:, None] - energy)
    covariance, residual = dense(cells, np.full(40, np.exp(-0.5)), across)
    unit = np.repeat(np.sqrt(data._in_cells(data.noise**2)[:, 0] / cells[0, :, 4]), 40)
    covariance, residual = covariance * np.outer(unit, unit), residual * unit

    def density(kept):
        return stats.multivariate_normal(cov=covariance[np.ix_(kept, kept)]).logpdf(residual[kept])

    part = np.tile(np.arange(40) * 16 // 40, 3)
    exact = [density(part >= 0) - density(part != k) for k in range(16)]
    np.testing.assert_allclose(data.pointwise(prediction, ERROR), exact, atol=0.01)


def test_the_model_error_has_its_stated_size_and_correlations(prediction):
    records = profiles(prediction, np.random.default_rng(5))
    data = curves(records, harmonics=20, correlation_length=0.05, band_coherence=0.7)
    rng, pulsed = np.random.default_rng(0), np.array([4e3, 2e3, 1e3])
    errors = np.array([data.model_error(prediction, ERROR, pulsed, rng) for _ in range(1500)])
    size = 0.2 * pulsed[:, None] / 40 * np.ones(40)
    place = (np.arange(40) - round(data._cell_edges[0] * 40)) % 40 / 40  # from the cut on
    energy, less_total = np.log(BANDS).mean(1) / np.log(3), np.kron(np.eye(3), np.eye(40) - 1 / 40)
    kernel = np.kron(
        0.7 ** np.abs(energy[:, None] - energy), np.exp(-np.abs(place[:, None] - place) / 0.05)
    )
    exact = less_total @ (kernel * np.outer(size, size)) @ less_total
    scale = np.sqrt(np.outer(np.diag(exact), np.diag(exact)))
    assert np.abs((np.cov(errors.reshape(1500, -1).T) - exact) / scale).max() < 0.13


def test_replicas_calibrate_the_shift_and_the_model_error(prediction):
    """The truth's rank in the posterior of each replica is uniform, unless that is sharpened."""
    rng, ranks = np.random.default_rng(0), []
    records = profiles(prediction, rng, exposure=1e9, background=5000.0)
    kernel = {"correlation_length": 0.03, "band_coherence": 0.7}
    data, shifts = curves(records, **kernel), np.linspace(-0.02, 0.02, 41)
    errors = np.geomspace(0.1, 0.4, 25)
    fine = prediction.fold(data.response, np.linspace(0, 1, 401))
    shift, error = (axis.ravel() for axis in np.meshgrid(shifts, errors, indexing="ij"))
    values = {"norm": np.ones(len(shift)), "phase_shift": shift, "x_profile_error": error}
    seen = np.repeat(fine[None], len(shift), 0)
    for _ in range(60):
        i, j = rng.integers(len(shifts)), rng.integers(len(errors))
        counts = data.replicate(
            prediction.moved(shift=shifts[i]), {"x_profile_error": errors[j]}, rng
        )
        drawn = [
            replace(record, counts=row, variance=noise**2)
            for record, row, noise in zip(records, counts, data.noise, strict=True)
        ]
        scores = curves(drawn, **kernel).log_likelihoods(seen, values).reshape(len(shifts), -1)
        for power in (1, 6):
            posterior = special.softmax(power * scores)
            for marginal, k in ((posterior.sum(1), i), (posterior.sum(0), j)):
                ranks.append(marginal[:k].sum() + rng.random() * marginal[k])
    right, sharpened = np.abs(2 * np.reshape(ranks, (-1, 2, 2)) - 1).transpose(1, 2, 0)
    assert min(stats.kstest(x, "uniform").pvalue for x in right) > 0.005
    assert max(stats.kstest(x, "uniform").pvalue for x in sharpened) < 0.005
