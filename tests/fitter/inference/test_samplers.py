"""The samplers on distributions with known answers."""

import emcee
import numpy as np
import pytest
from scipy import signal, stats
from scipy.special import ndtri

from fitter.inference import arviz_adapter, ensemble, evidence, open_cube
from fitter.inference.chain import Chain
from fitter.inference.convergence import Convergence, autocorrelation_time, recentred
from fitter.inference.diagnostics import stored_places
from fitter.inference.evolution import Evolution
from fitter.inference.mixture import Mixture, wrapped
from fitter.inference.modes import label_modes


class TwoModes:
    """Eight dimensions, of which the first is periodic."""

    periodic = np.arange(8) == 0
    means = np.array([[0.8] + [0.3] * 7, [0.4] + [0.7] * 7])
    widths, weights, log_mass = np.array([0.05, 0.02]), np.array([0.7, 0.3]), 3.0

    def log_target(self, unit):
        offsets = wrapped(unit[:, None] - self.means, self.periodic) / self.widths[:, None]
        terms = -0.5 * (offsets**2).sum(-1) - 8 * np.log(self.widths * np.sqrt(2 * np.pi))
        return np.logaddexp(*(terms + np.log(self.weights)).T) + self.log_mass


@pytest.fixture(scope="module")
def two_modes(unguided):
    """The proposal has the weights the wrong way round."""
    target = TwoModes()
    space = unguided(target)
    shapes = [
        ensemble.survey(space, ndtri(mean), (0, i), 200) for i, mean in enumerate(target.means)
    ]
    proposal = Mixture.blend(list(zip((0.2, 0.8), shapes, strict=True)))
    start = proposal.draw(32, np.random.default_rng(0))[0]
    return target, ensemble.advance(space, start, 2000, proposal, (1,)).steps.thetas[300:]


def test_moves_give_the_right_weights_and_widths(two_modes):
    target, chain = two_modes
    draws = chain.reshape(-1, 8)
    first = draws[:, 1] < 0.55
    assert first.mean() == pytest.approx(0.7, abs=0.04)
    for chosen, mean, width in zip((first, ~first), target.means, target.widths, strict=True):
        offsets = wrapped(draws[chosen] - mean, target.periodic) / width
        np.testing.assert_allclose(offsets.std(0), 1, atol=0.07)
        np.testing.assert_allclose(offsets.mean(0), 0, atol=0.12)
    labels = label_modes(open_cube.to_open(draws[::13], target.periodic), target.periodic)
    np.testing.assert_array_equal(labels, ~first[::13])


@pytest.mark.slow
def test_evidence_of_an_analytic_case(two_modes):
    target, chain = two_modes
    assert evidence.importance(target, chain, 0)[0] == pytest.approx(3.0, abs=0.05)

    class Narrow:
        periodic = np.array([True, False, False])

        def log_target(self, unit):
            return (
                stats.norm.logpdf(wrapped(unit - [0, 0.5, 0.3], self.periodic), 0, 0.02).sum(1) - 7
            )

    draws = np.random.default_rng(0).normal([0, 0.5, 0.3], 0.02, (2000, 3)) % 1
    for around in (None, draws):
        found = evidence.nested(Narrow(), 0, around, live=200)
        assert found.finished and found.error < 0.04
        assert found.log_evidence == pytest.approx(-7, abs=3 * found.error)


@pytest.mark.slow
def test_nested_sampling_keeps_a_needle_that_the_chain_holds():
    class Needle:
        periodic = np.array([True, False, False, False])
        means = np.array([[0.3, 0.3, 0.4, 0.6], [0.0, 0.7, 0.3, 0.5]])
        widths = np.array([[0.02], [0.0005]])

        def log_target(self, unit):
            offsets = wrapped(unit[:, None] - self.means, self.periodic)
            terms = stats.norm.logpdf(offsets, 0, self.widths).sum(-1) + np.log([0.7, 0.3])
            return np.logaddexp(*terms.T) - 7

    rng = np.random.default_rng(0)
    which = rng.choice(2, 2000, p=[0.9, 0.1])  # the chain's weights must not count
    draws = rng.normal(Needle.means[which], Needle.widths[which]) % 1
    found = evidence.nested(Needle(), 0, draws, live=200)
    assert found.finished and found.error < 0.04
    assert found.log_evidence == pytest.approx(-7, abs=3 * found.error)
    assert np.average(found.unit[:, 1] > 0.5, weights=found.weights) == pytest.approx(0.3, abs=0.03)


def autoregressive(seed, shape=(2, 3000, 16, 1)):
    return signal.lfilter([1], [1, -0.8], np.random.default_rng(seed).standard_normal(shape), 1)


def test_autocorrelation_time_is_analytic_and_sees_stuck_walkers():
    chain = autoregressive(0)[0]
    assert autocorrelation_time(chain)[0] == pytest.approx(9, rel=0.1)
    assert autocorrelation_time(chain)[0] == pytest.approx(
        emcee.autocorr.integrated_time(chain)[0], 0.05
    )
    chain[:, 0] += 6
    assert autocorrelation_time(chain)[0] > 500


def test_each_fault_is_named():
    chain, bounded = autoregressive(1), np.array([False])
    assert Convergence.of(chain, bounded).faults(["x"]) == []
    assert "autocorrelation" in Convergence.of(chain[:, :200], bounded).faults(["x"])[0]
    assert "effective samples" in Convergence.of(chain[:, :1000, :1], bounded).faults(["x"])[-1]
    chain[0] += 1
    assert "R-hat" in Convergence.of(chain, bounded).faults(["x"])[0]


def test_a_phase_is_summarised_on_the_circle():
    draws = np.random.default_rng(0).normal(1, 0.05, (4000, 1)) % 1
    assert recentred(draws, np.array([True])).std() == pytest.approx(0.05, rel=0.05)


def test_leave_one_out_of_a_normal_mean():
    rng = np.random.default_rng(0)
    data = rng.standard_normal(20)
    means = rng.normal(data.mean(), 20**-0.5, (2, 2000, 1))
    exact = stats.norm.logpdf(data, (data.sum() - data) / 19, np.sqrt(1 + 1 / 19))
    np.testing.assert_allclose(
        arviz_adapter.leave_one_out(stats.norm.logpdf(data, means))[0], exact, atol=0.03
    )


def test_evolution_solves_a_narrow_valley():
    evolution = Evolution(np.zeros(5), 0.2, np.random.default_rng(0))
    for _ in range(500):
        x = evolution.ask()
        evolution.tell(x, np.sum(100 * (x[:, 1:] - x[:, :-1] ** 2) ** 2 + (1 - x[:, :-1]) ** 2, 1))
    np.testing.assert_allclose(evolution.mean, 1, atol=0.01)


def test_effective_samples_give_the_scatter_of_the_mean():
    chains = autoregressive(2, (2, 1000, 8, 300))  # 300 independent runs, as if parameters
    samples = Convergence.of(chains, np.zeros(300, bool), whole=False).samples
    means = chains[:, *stored_places(chains.shape)].mean((0, 1))
    assert means.var() == pytest.approx(chains.var() / samples.mean(), rel=0.3)


def test_burn_in_is_left_out():
    position = np.zeros((2, 1000, 4, 1))
    position[:, :150] = 3
    kept = Chain({}, np.empty((0, 2)), np.array([False]), position, position[..., 0]).kept()
    assert kept.shape == (2, 850, 4, 1) and np.all(kept == 0.5)


def test_the_error_of_importance_sampling_is_its_scatter():
    class Bell:
        periodic = np.array([False])

        def log_target(self, unit):
            return stats.beta.logpdf(unit[:, 0], 2, 5)

    draws = np.random.default_rng(0).beta(2, 5, (50, 8, 1))
    found, errors = np.transpose([evidence.importance(Bell(), draws, s, 500) for s in range(40)])
    assert np.sqrt(np.mean((found / errors) ** 2)) == pytest.approx(1, abs=0.35)
