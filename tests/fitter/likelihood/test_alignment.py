"""The guide to the phase shift, against dense normal densities at every shift."""

import numpy as np
import pytest

from fitter.likelihood import alignment
from fitter.likelihood.kernels import LAG
from fitter.likelihood.views import FINE_EDGES, SHIFTS

EDGES, PULSED, DOUBT, ERROR = 0.83 + np.linspace(0, 1, 22) ** 1.1, 400.0, 60.0, 0.3
WIDTHS, PHASE = np.diff(EDGES), FINE_EDGES[1:] - 1 / 800


def profiles(bands):
    def peak(centre, sharpness):
        return np.exp(sharpness * (np.cos(2 * np.pi * (PHASE - centre)) - 1))

    return np.array([peak(0.2, 8 + 4 * b) + 0.5 * peak(0.6, 12) for b in range(bands)])


def shares(model, shift):
    sums = np.c_[np.zeros(len(model)), np.cumsum(model, 1)] / model.sum(1)[:, None]
    return np.diff([np.interp((EDGES - shift) % 1, FINE_EDGES, row) for row in sums]) % 1


def dense_misfit(model, shift, counts, energy):
    across = alignment._COHERENCE ** (np.abs(energy[:, None] - energy) / np.log(3))
    centres = EDGES[:-1] + WIDTHS / 2
    in_phase = alignment._IN_PHASE ** (np.abs(centres[:, None] - centres) / LAG)
    excess = shares(model, shift) - WIDTHS
    size = np.tile(np.hypot(ERROR, alignment._LEAST_ERROR) * PULSED * WIDTHS, len(model))
    covariance = np.diag(counts.ravel()) + np.outer(size, size) * np.kron(across, in_phase)
    covariance += DOUBT**2 * np.outer(excess, excess)
    residual = (counts - counts.sum(1)[:, None] * WIDTHS - PULSED * excess).ravel()
    chi2 = residual @ np.linalg.solve(covariance, residual)
    return chi2, np.linalg.slogdet(covariance)[1]


@pytest.mark.parametrize("bands", [1, 3])
def test_the_guide_is_the_dense_density_with_heavy_tails(bands):
    model, energy = profiles(bands), np.arange(bands, dtype=float)
    counts = np.random.default_rng(0).poisson(PULSED * (shares(model, 0.37) + WIDTHS)).astype(float)
    guide, each = alignment.Alignment(counts, counts, EDGES, energy), np.ones((2, bands))
    both = np.array([0 * model, model])
    dark, found = guide.density(both, PULSED * each, DOUBT * each, np.full(2, ERROR))
    chi2, log_det = np.transpose(
        [dense_misfit(model, i / SHIFTS, counts, energy) for i in range(SHIFTS)]
    )
    scores = -0.5 * (counts.size * np.log(chi2 + alignment._blunting(chi2, counts.size)) + log_det)
    wanted = np.empty(SHIFTS)
    alignment._heavy_tailed.py_func(scores, wanted)
    assert found.argmax() / SHIFTS == pytest.approx(0.37, abs=0.02)
    np.testing.assert_allclose(found, wanted, rtol=0.05)
    np.testing.assert_allclose(dark, 1, rtol=1e-3)
    alone = guide.density(both[1:], PULSED * each[1:], DOUBT * each[1:], np.full(1, ERROR))
    np.testing.assert_array_equal(alone[0], found)


def test_a_bright_pulse_has_one_peak_that_stays_put_whatever_the_error():
    """A guide that is flat or that moves puts the posterior on a ridge too thin to follow."""
    model, pulsed = profiles(3), np.full((3, 3), 1e7)
    counts = np.random.default_rng(0).poisson(1e7 * (shares(model, 0.371) + WIDTHS)).astype(float)
    guide = alignment.Alignment(counts, counts, EDGES, np.arange(3.0))
    found = guide.density(np.array([model] * 3), pulsed, pulsed / 4, np.array([0.01, 0.1, 1]))
    below = np.cumsum(found, 1) / SHIFTS
    assert np.all(below[:, 80] - below[:, 67] > 0.95) and np.ptp(below[:, 73]) < 0.03
    assert np.all(found.max(1) < SHIFTS / 2)
