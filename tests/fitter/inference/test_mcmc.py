"""The sampler on distributions with known answers."""

import emcee
import numpy as np
import pytest
from scipy import stats
from scipy.special import ndtri

from fitter.base.executor import Executor
from fitter.inference import evidence, mcmc
from fitter.inference.chain import Chain
from fitter.inference.mixture import FREEDOM, Mixture

pytestmark = pytest.mark.precise
AXES = stats.gumbel_r(), stats.t(5), stats.norm(0.5, 0.3)
# Off centre, and of two very different widths.
POOR = Mixture(
    np.array([0.6, 0.4]),
    np.array([[0.3, 0.3, 0.8], [0.9, -0.8, 0.3]]),
    np.array([np.diag([1.5, 1.2, 0.8]), np.diag([0.3, 0.25, 0.1])]),
)


def log_density(x):
    return sum(axis.logpdf(column) for axis, column in zip(AXES, x.T, strict=True))


def exact_draws():
    rng = np.random.default_rng(0)
    return np.transpose([axis.rvs(4000, random_state=rng) for axis in AXES])


def least_p_value(end):
    assert np.any(end != exact_draws(), 1).mean() > 0.9
    return min(stats.kstest(x, axis.cdf).pvalue for axis, x in zip(AXES, end.T, strict=True))


@pytest.mark.parametrize("hastings", [True, False])
def test_the_random_walk_keeps_exact_draws_exact_only_with_its_hastings_term(hastings):
    def propose(x, _):
        new, log_ratios = mcmc.random_walk(x, POOR, rng)
        return new, log_ratios * hastings

    rng, move = np.random.default_rng(1), emcee.moves.MHMove(propose)
    sampler = emcee.EnsembleSampler(4000, 3, log_density, moves=move, vectorize=True)
    state = emcee.State(exact_draws(), random_state=np.random.RandomState(0).get_state())
    found = least_p_value(sampler.run_mcmc(state, 25, skip_initial_state_check=True).coords)
    assert found > 0.001 if hastings else found < 1e-6


@pytest.mark.parametrize("honest", [True, False])
def test_the_sampler_keeps_them_exact_only_if_it_draws_from_the_stated_proposal(plain, honest):
    class Space(plain):
        def forward(self, x):
            found = super().forward(x)
            found.log_ratio[:] = log_density(x) - stats.norm.logpdf(x).sum(1)
            return found

    class Shifted(Mixture):
        def draw(self, count, rng):
            return super().draw(count, rng) + 0.2 * (not honest)

    space, start = Space(lambda unit: unit[:, 0].copy(), 3), exact_draws().reshape(2, -1, 3)
    rng, proposal = np.random.default_rng(1), Shifted(POOR.weights, POOR.means, POOR.roots)
    steps, _ = mcmc.advance(space, start, proposal, rng, Executor(1), 25)
    found = least_p_value(steps.x[:, -1].reshape(-1, 3))
    assert found > 0.001 if honest else found < 1e-6


def test_the_mixture_draws_from_its_own_density_which_is_scipys():
    root, mean = np.array([[2, 0], [1, 0.5]]), np.array([1.0, -2])
    mixture = Mixture(np.ones(1), mean[None], root[None])
    draws = mixture.draw(40_000, np.random.default_rng(0))
    twin = stats.multivariate_t(mean, root @ root.T, FREEDOM)
    np.testing.assert_allclose(mixture.log_density(draws[:50]), twin.logpdf(draws[:50]))
    squares = np.sum(np.linalg.solve(root, (draws - mean).T) ** 2, 0)
    assert stats.kstest(squares / 2, stats.f(2, FREEDOM).cdf).pvalue > 0.001


@pytest.fixture(scope="module")
def walk(islands):
    """The proposal has the weights the wrong way round."""
    means, rng = ndtri(islands.means), np.random.default_rng(0)
    shapes = Mixture.around(means, islands.widths[:, None] / stats.norm.pdf(means))
    proposal = Mixture(np.array([0.3, 0.1, 0.6]), means, shapes.roots)
    start = proposal.draw(32, rng).reshape(4, 8, 5)
    return mcmc.advance(islands, start, proposal, rng, Executor(1), 1500)


def test_a_wrong_proposal_still_gives_the_right_weights_widths_and_evidence(islands, walk):
    draws = walk[0].thetas[:, 200:].reshape(-1, 5)
    np.testing.assert_allclose(islands.masses(draws), islands.weights, atol=0.04)
    narrow = draws[islands.by_mode(draws).argmax(1) == 1]
    np.testing.assert_allclose(narrow.std(0), 0.012 * (15 / 13) ** 0.5, rtol=0.07)
    np.testing.assert_allclose(walk[1], 5, atol=0.1)


def test_the_evidence_afresh_does_not_take_the_draws_weights(islands, walk):
    draws = walk[0].x[:, ::30].reshape(-1, 5)
    wide = draws[:, 0] < 0
    found = evidence.afresh(islands, np.r_[draws[wide], draws[~wide][::4]], 0)
    assert found.log_evidence == pytest.approx(5, abs=0.05)


def test_burn_in_is_left_out():
    position = np.zeros((2, 1000, 4, 1))
    position[:, :150] = 3
    kept = Chain(np.empty((0, 2)), position, position[..., 0]).kept()
    assert kept.shape == (2, 850, 4, 1) and np.all(kept == 0)
