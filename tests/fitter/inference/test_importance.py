"""The search's parts, on densities with known answers."""

import numpy as np
import pytest
from scipy.special import ndtri
from scipy.stats import norm

from fitter.inference.evidence import nested
from fitter.inference.importance import adapt, effective_size, summits, tempered
from fitter.inference.mixture import Mixture
from fitter.inference.modes import mode_finder
from fitter.inference.search import differences


def from_near(islands, modes, seed):
    """From points that lie several deviations beside those modes."""
    first = Mixture.around(ndtri(islands.means[modes]) + 0.1, 0.2)
    return adapt(islands, first, np.random.default_rng(seed), 3)


@pytest.mark.parametrize("seed", [0, 1])
def test_importance_sampling_climbs_to_every_mode_and_weighs_it(islands, seed):
    found = from_near(islands, [0, 1, 2], seed)
    assert found.effective >= 300 and found.log_evidence == pytest.approx(5, abs=0.12)
    masses = islands.masses(found.points.thetas, found.weights)
    np.testing.assert_allclose(masses, islands.weights, atol=0.06)
    modes = mode_finder(found.points.x, found.log_weights)(ndtri(islands.means))
    assert len(set(modes)) == 3


def test_the_flanks_of_a_broad_mode_do_not_crowd_out_a_low_peak(plain):
    x = np.r_[np.random.default_rng(0).normal(0, 0.7, (5000, 2)).clip(-2, 2), [[3.0, 3.0]]]
    levels = np.r_[-np.sum(x[:-1] ** 2, 1), -10]
    found = summits(plain(None, 2), x, levels)
    assert found[0] == levels.argmax() and len(x) - 1 in found


def test_a_posterior_that_is_zero_everywhere_gives_nothing(plain):
    void = plain(lambda unit: np.full(len(unit), -np.inf), 3)
    assert adapt(void, Mixture.around(np.zeros((1, 3)), 1), np.random.default_rng(0)) is None


def test_searches_disagree_if_one_lacks_a_mode_and_agree_once_two_have_all(islands):
    whole, again = (from_near(islands, [0, 1, 2], seed) for seed in (0, 1))
    lacking = from_near(islands, [1], 2)
    assert "in ln Z" in differences(islands, [whole, lacking])
    assert not differences(islands, [whole, lacking, again])
    assert differences(islands, [lacking, lacking, whole]) and differences(islands, [whole])


def test_searches_with_equal_evidence_disagree_on_different_modes(plain):
    def around(centre):
        space = plain(lambda unit: -0.5 * np.sum(((unit - centre) / 0.01) ** 2, 1), 3)
        first = Mixture.around(ndtri(np.full((1, 3), centre)), 0.03)
        return space, adapt(space, first, np.random.default_rng(0), 3)

    (space, low), (_, high) = around(0.3), around(0.7)
    assert low.log_evidence == pytest.approx(high.log_evidence, abs=0.15)
    assert "100% in a mode's weight" in differences(space, [low, high])


def test_tempering_leaves_the_effective_points_that_are_asked():
    log_weights = np.r_[-np.inf, 50 * np.random.default_rng(0).standard_normal(1000)]
    assert effective_size(tempered(log_weights, 100)) == pytest.approx(100, rel=0.1)
    np.testing.assert_array_equal(tempered(log_weights / 1000, 100), log_weights / 1000)


@pytest.mark.slow
def test_nested_sampling_gives_an_analytic_evidence(plain):
    target, told = plain(lambda unit: norm.logpdf(unit, 0.3, 0.02).sum(1) - 7, 3), []
    found = nested(target, 0, 200, 1000, progress=lambda _, done, total: told.append(done))
    assert len(told) > 5 and told == sorted(told) and told[-1] > 0.8 * found.calls
    assert found.finished and found.error < 0.04
    assert found.log_evidence == pytest.approx(-7, abs=3 * found.error)
