"""Each move alone must leave exact draws of a distribution exact, however poor its proposal."""

import emcee
import numpy as np
import pytest
from scipy import stats

from fitter.inference import ensemble
from fitter.inference.mixture import FREEDOM, Mixture

AXES = stats.gumbel_r(), stats.t(5), stats.norm(0.5, 0.3)
# Off centre, and of two very different widths.
POOR = Mixture(
    np.array([0.6, 0.4]),
    np.array([[0.3, 0.3, 0.8], [0.9, -0.8, 0.3]]),
    np.array([np.diag([1.5, 1.2, 0.8]), np.diag([0.3, 0.25, 0.1])]),
    np.zeros(3, bool),
)


def log_density(points):
    return sum(axis.logpdf(column) for axis, column in zip(AXES, points.T, strict=True))


def hop(mixture):
    rng = np.random.default_rng(1)
    return ensemble._hop(lambda count: mixture.draw(count, rng)[0], mixture.log_density)


def least_p_value(move):
    rng = np.random.default_rng(0)
    start = np.transpose([axis.rvs(4000, random_state=rng) for axis in AXES])
    sampler = emcee.EnsembleSampler(*start.shape, log_density, moves=move, vectorize=True)
    state = emcee.State(start.copy(), random_state=np.random.RandomState(0).get_state())
    end = sampler.run_mcmc(state, 25, skip_initial_state_check=True).coords
    assert np.any(end != start, 1).mean() > 0.9
    return min(stats.kstest(x, axis.cdf).pvalue for axis, x in zip(AXES, end.T, strict=True))


@pytest.mark.parametrize(
    "move",
    [hop(POOR), ensemble._stride(POOR), ensemble._Differential()],
    ids=["hop", "stride", "differential"],
)
def test_a_move_keeps_the_distribution(move):
    assert least_p_value(move) > 0.001


@pytest.mark.parametrize("make", [hop, ensemble._stride])
def test_without_its_hastings_term_it_does_not(make):
    propose = make(POOR).get_proposal
    wrong = emcee.moves.MHMove(lambda x, random: (propose(x, random)[0], np.zeros(len(x))))
    assert least_p_value(wrong) < 1e-6


def test_the_mixture_draws_from_its_own_density_which_is_scipys():
    root, mean = np.array([[2, 0], [1, 0.5]]), np.array([1.0, -2])
    mixture = Mixture(np.ones(1), mean[None], root[None], np.zeros(2, bool))
    draws = mixture.draw(40_000, np.random.default_rng(0))[0]
    twin = stats.multivariate_t(mean, root @ root.T, FREEDOM)
    np.testing.assert_allclose(mixture.log_density(draws[:50]), twin.logpdf(draws[:50]))
    squares = np.sum(np.linalg.solve(root, (draws - mean).T) ** 2, 0)
    assert stats.kstest(squares / 2, stats.f(2, FREEDOM).cdf).pvalue > 0.001
