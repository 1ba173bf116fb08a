"""The search on densities with known answers, and the guides as a change of variables."""

import numpy as np
import pytest
from scipy import special, stats

import fitter
from fitter.inference.explorer import explore
from fitter.inference.guided import Guided, log_normal
from fitter.inference.scout import find_peaks


class Islands:
    """A wide mode, a narrow one that is heavier, and a light one; together they weigh e^5.

    Their tails are powers, as are those of a likelihood whose error is fitted.
    """

    periodic = np.zeros(5, bool)
    means = np.array([[0.3] * 5, [0.8, 0.7, 0.3, 0.3, 0.3], [0.2, 0.85, 0.6, 0.6, 0.3]])
    widths, weights = np.array([0.05, 0.012, 0.03]), np.array([0.35, 0.6, 0.05])

    def by_mode(self, unit):
        terms = [
            stats.multivariate_t(mean, width**2 * np.eye(5), 15).logpdf(unit)
            for mean, width in zip(self.means, self.widths, strict=True)
        ]
        return np.transpose(terms) + np.log(self.weights) + 5

    def log_target(self, unit):
        return special.logsumexp(self.by_mode(unit), 1)


@pytest.mark.parametrize("seed", [0, 1])
def test_the_search_finds_and_weighs_every_mode(unguided, seed):
    space, rng = unguided(Islands()), np.random.default_rng(seed)
    found = explore(space, rng, hints=[find_peaks(space, rng, 1)[0]] * 2, power=0.25)
    fresh = space.place(found.proposal.draw(20_000, rng)[0])
    log_weights = fresh.log_ratio + log_normal(fresh.guided)
    weights = np.exp(log_weights - found.proposal.log_density(fresh.guided) - 5)
    masses = np.bincount(Islands().by_mode(fresh.thetas).argmax(1), weights) / len(weights)
    np.testing.assert_allclose(masses, Islands.weights, atol=0.03)
    assert found.power == 1 and weights.mean() ** 2 / np.mean(weights**2) > 0.3


@pytest.mark.parametrize("seed", range(6))
def test_the_scout_finds_a_needle_beside_the_spin_axis(unguided, seed):
    """It shines only within 3 degrees, in under a thousandth of the isotropic prior."""

    def degrees(unit):
        return np.degrees(np.arccos(1 - unit[:, :2]))

    class Needle(Islands):
        def log_target(self, unit):
            off = np.linalg.norm(degrees(unit) - [35, 6], axis=1)
            return np.where(off < 3, 25 - off**2, super().log_target(unit))

    rivals = find_peaks(unguided(Needle()), np.random.default_rng(seed), 1)[1]
    np.testing.assert_allclose(degrees(rivals)[0], [35, 6], atol=0.5)


def test_a_posterior_that_is_zero_everywhere_gives_nothing(unguided):
    class Void(Islands):
        def log_target(self, unit):
            return np.full(len(unit), -np.inf)

    space, rng = unguided(Void()), np.random.default_rng(0)
    assert find_peaks(space, rng, 1) is None and explore(space, rng) is None


@pytest.fixture(scope="module")
def problem(small_run):
    """Only norm and the shift are free."""
    errors = {"lat_profile_error": 0.3, "lat_flux_error": 0.8}
    return fitter.load(small_run, {"r_acc_high": 0.45, "search.starts": [], **errors})


def test_guided_coordinates_can_be_undone(problem):
    space = Guided(problem)
    placed = space.place(np.random.default_rng(0).standard_normal((50, 2)))
    back = space.locate(placed.thetas)
    assert space.is_guided.all()
    np.testing.assert_allclose(back.guided, placed.guided, atol=1e-5)
    np.testing.assert_allclose(back.log_ratio, placed.log_ratio, atol=1e-3)
    single = [problem.log_posterior(theta) for theta in placed.thetas]
    np.testing.assert_allclose(placed.log_posterior, single, atol=0.01)


def test_the_guides_jacobian_keeps_the_evidence_and_the_posterior(problem):
    """Against a plain grid over the unit cube."""
    axes = np.linspace(0.4, 0.6, 21), 0.37 + np.arange(200) * 1e-4
    unit = np.stack(np.meshgrid(*axes), -1).reshape(-1, 2)
    plain = problem.log_target(unit) + np.log(0.01 * 1e-4)
    even = [stats.norm.ppf((np.arange(count) + 0.5) / count) for count in (15, 400)]
    placed = Guided(problem).place(np.stack(np.meshgrid(*even), -1).reshape(-1, 2))
    guided = placed.log_ratio - np.log(15 * 400)
    assert special.logsumexp(guided) == pytest.approx(special.logsumexp(plain), abs=0.03)
    means = special.softmax(guided) @ problem.to_unit(placed.thetas)
    np.testing.assert_allclose(means, special.softmax(plain) @ unit, atol=0.003)
