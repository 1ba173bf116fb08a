"""A needle that the jumps' mixture lacks, on a density whose parts have known weights."""

import numpy as np
import pytest
from scipy import special, stats

from fitter.inference import ensemble, mending, sampler
from fitter.inference.chain import Chain, Jumps
from fitter.inference.evidence import from_jumps
from fitter.inference.guided import Placed, log_normal
from fitter.inference.mixture import Mixture

SIZE, WEIGHT, LOG_MASS = 8, 0.06, 3.0
BOUNDED = np.zeros(SIZE, bool)
TIP = np.array([1.2, -1.5, 0.4, 0, 0, 0, 0.3, 0])
WIDTHS = np.array([0.02, 0.03, 0.05, 0.05, 0.8, 0.6, 0.2, 0.4])
BROAD = Mixture(np.ones(1), np.zeros((1, SIZE)), 0.7 * np.eye(SIZE)[None], BOUNDED)


class Haystack:
    size, is_angle = SIZE, np.arange(SIZE) < 2
    is_guided = np.isin(np.arange(SIZE), [4, 5])

    def parts(self, x):
        hay = stats.norm.logpdf(x, 0, 0.7).sum(1) + np.log(1 - WEIGHT)
        return np.array([hay, stats.norm.logpdf(x, TIP, WIDTHS).sum(1) + np.log(WEIGHT)])

    def place(self, guided):
        level = special.logsumexp(self.parts(guided), 0) + LOG_MASS
        return Placed(guided, guided, level - log_normal(guided), level)


def walkers(trapped):
    rng = np.random.default_rng(0)
    start = rng.normal(0, 0.7, (16, SIZE))
    start[:trapped] = rng.normal(TIP, WIDTHS, (trapped, SIZE))
    return start


def walked(improve, stretches):
    """As `sampler.sample`, with one ensemble: the steps, and the last jumps."""
    jumps, steps = Jumps(BROAD, BROAD, walkers(3)[None, None]), []
    for done in range(stretches):
        jumps = improve(jumps, Haystack(), 0, 100 * done)
        walk = ensemble.advance(Haystack(), jumps.recent[0, -1], 100, jumps.proposal, (1, done))
        jumps.recent = np.concatenate([jumps.recent, [walk.steps.guided]], 1)
        jumps.log_evidences = np.r_[jumps.log_evidences, walk.log_evidence]
        steps.append(walk.steps.guided)
    return np.concatenate(steps), jumps


def on_the_needle(steps):
    return Haystack().parts(steps.reshape(-1, SIZE)).argmax(0) == 1


def test_walkers_stay_on_the_needle_unless_the_mixture_is_mended():
    steps, _ = walked(lambda jumps, *_: jumps, 4)
    assert on_the_needle(steps[:, :3]).all()


def test_a_mended_chain_gives_the_needle_its_weight_and_width_and_the_evidence():
    steps, jumps = walked(sampler._improved, 15)
    kept = steps[300:].reshape(-1, SIZE)
    inside = on_the_needle(kept)
    assert inside.mean() == pytest.approx(WEIGHT, abs=0.015)
    np.testing.assert_allclose(kept[inside].std(0), WIDTHS, rtol=0.2)
    np.testing.assert_allclose(kept[~inside].std(0), 0.7, rtol=0.04)
    chain = Chain({}, np.empty((0, SIZE + 1)), BOUNDED, steps[None], steps[None, ..., 0])
    chain.jumps = jumps
    log_evidence, error = from_jumps(chain)
    assert 0 < error < 0.02 and log_evidence == pytest.approx(LOG_MASS, abs=3 * error)


def test_one_patch_serves_a_needle_at_about_its_weight_and_none_is_made_without_one():
    rng = np.random.default_rng(0)
    assert mending.patches(Haystack(), BROAD, walkers(0), LOG_MASS, 100, rng) == []
    ((share, shape),) = mending.patches(Haystack(), BROAD, walkers(3), LOG_MASS, 100, rng)
    assert share == pytest.approx(WEIGHT, rel=0.4)
    np.testing.assert_allclose(shape.draw(4000, rng)[0].std(0), 1.3 * WIDTHS, rtol=0.5)


def test_mending_dies_away_as_the_chain_grows():
    rng = np.random.default_rng(0)
    assert mending.patches(Haystack(), BROAD, walkers(3), LOG_MASS, 10**12, rng) == []
