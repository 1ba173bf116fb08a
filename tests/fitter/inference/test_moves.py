"""Each move alone must leave exact draws of a distribution exact, however poor its proposal."""

import emcee
import numpy as np
import pytest
from scipy import stats

from fitter.inference import ensemble
from fitter.inference.mixture import FREEDOM, Mixture

PERIODIC = np.array([True, False, False])
AXES = stats.vonmises(1.5, loc=0, scale=1 / (2 * np.pi)), stats.beta(2, 5), stats.uniform()
# Off centre, of two very different widths, and wider than the turn.
POOR = Mixture(
    np.array([0.6, 0.4]),
    np.array([[0.3, 0.3, 0.8], [0.9, -0.8, -0.5]]),
    np.array([np.diag([0.5, 1.2, 1.5]), np.diag([0.08, 0.25, 0.3])]),
    PERIODIC,
)


class Product:
    periodic = PERIODIC

    def log_target(self, unit):
        return sum(axis.logpdf(column) for axis, column in zip(AXES, unit.T, strict=True))


def least_p_value(move):
    rng = np.random.default_rng(0)
    exact = np.transpose([axis.rvs(4000, random_state=rng) for axis in AXES])
    start = ensemble.to_open(exact % 1, PERIODIC)
    sampler = emcee.EnsembleSampler(
        *start.shape, lambda x: ensemble.log_open(Product(), x), moves=move, vectorize=True
    )
    state = emcee.State(start, random_state=np.random.RandomState(0).get_state())
    with np.errstate(invalid="ignore"):
        end = sampler.run_mcmc(state, 25, skip_initial_state_check=True).coords
    assert np.any(end != start, 1).mean() > 0.9
    unit = ensemble.to_unit(end, PERIODIC)
    unit[:, 0] -= np.rint(unit[:, 0])
    return min(stats.kstest(x, axis.cdf).pvalue for axis, x in zip(AXES, unit.T, strict=True))


@pytest.mark.parametrize(
    "move",
    [ensemble._hop(POOR), ensemble._stride(POOR), ensemble._Differential(PERIODIC)],
    ids=["hop", "stride", "differential"],
)
def test_a_move_keeps_the_distribution(move):
    assert least_p_value(move) > 0.001


@pytest.mark.parametrize("make", [ensemble._hop, ensemble._stride])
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
