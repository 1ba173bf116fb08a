"""What arviz says of the stored draws is true, and is what the fit says."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import signal, stats

from fitter.inference import diagnostics
from fitter.inference.diagnostics import Convergence, _data, leave_one_out, load_arviz
from fitter.inference.priors import Prior, Priors


def unbounded(size):
    return Priors({f"x{i}": Prior(prior="normal", mean=0, sigma=9) for i in range(size)})


def autoregressive(time, steps, runs, seed=0):
    """[ensemble, step, walker, run], stationary and of unit variance."""
    memory = (time - 1) / (time + 1)
    noise = np.random.default_rng(seed).standard_normal((2, steps, 16, runs))
    noise[:, 1:] *= np.sqrt(1 - memory**2)
    return signal.lfilter([1], [1, -memory], noise, 1)


def stored(chain):
    return chain[:, *diagnostics.stored_places(chain.shape)]


def by_arviz(draws):
    arviz, data = load_arviz(), _data(posterior={"x": draws})
    return arviz.ess(data, method="bulk")["x"].values, arviz.rhat(data, method="rank")["x"].values


def test_the_autocorrelation_time_is_analytic():
    found = Convergence.of(autoregressive(9, 3000, 1), unbounded(1))
    assert found.time[0] == pytest.approx(9, rel=0.1)


def test_each_fault_is_named():
    chain, bounded = autoregressive(9, 3000, 1, 1), unbounded(1)
    assert Convergence.of(chain, bounded).faults(["x"]) == []
    assert "autocorrelation" in Convergence.of(chain[:, :200], bounded).faults(["x"])[0]
    assert "effective samples" in Convergence.of(chain[:, :1000, :1], bounded).faults(["x"])[-1]
    chain[0] += 1
    assert "R-hat" in Convergence.of(chain, bounded).faults(["x"])[0]


def test_a_tail_that_is_seldom_entered_is_a_fault_though_the_bulk_is_fine():
    chain = autoregressive(1, 2000, 1)
    chain[:, :, :2] = -5 - np.abs(chain[:, :, :2]) * (np.arange(2000) % 1000 < 400)[:, None, None]
    found = Convergence.of(
        np.where(chain == -5, autoregressive(1, 2000, 1, 1), chain), unbounded(1)
    )
    assert found.tail[0] < 400 and found.tail[0] < found.samples[0] / 2
    assert "in its tails" in replace(found, samples=np.array([500])).faults(["x"])[-1]


def test_leave_one_out_of_a_normal_mean():
    rng = np.random.default_rng(0)
    data = rng.standard_normal(20)
    means = rng.normal(data.mean(), 20**-0.5, (2, 2000, 1))
    exact = stats.norm.logpdf(data, (data.sum() - data) / 19, np.sqrt(1 + 1 / 19))
    np.testing.assert_allclose(leave_one_out(stats.norm.logpdf(data, means))[0], exact, atol=0.03)


def test_leave_one_out_of_a_part_that_differs_only_by_rounding():
    """For some counts of equal weights, arviz 0.23 would give NaN, and arviz 1 an error."""
    steps = 1.0 * (np.arange(2000)[:, None] < np.arange(135))
    steps = np.random.default_rng(0).permutation(steps).reshape(4, 500, -1)
    dark, lit = 20 - steps * 2.0**-40, np.random.default_rng(1).normal(0, 0.1, (4, 500, 1))
    for parts in (dark, np.concatenate([dark, lit], 2)):
        scores, high = leave_one_out(parts)
        np.testing.assert_allclose(scores[:135], 20)
        assert not high.any()
    assert scores[-1] == pytest.approx(-np.log(np.exp(-lit).mean()), abs=1e-3)


@pytest.mark.parametrize(("time", "steps"), [(4, 300), (20, 1100), (40, 600), (100, 400)])
def test_arviz_finds_the_true_sample_size(time, steps):
    """The truth is the variance of the mean of these very draws, from the known correlation."""
    chain = autoregressive(time, steps, 20)
    step, walker = diagnostics.stored_places(chain.shape)
    correlation = ((time - 1) / (time + 1)) ** abs(step[:, None] - step)
    true = 2 / np.mean(correlation * (walker[:, None] == walker))
    assert np.median(by_arviz(stored(chain))[0]) == pytest.approx(true, rel=0.25)


def test_interleaved_walkers_would_mislead_arviz():
    chain, index = autoregressive(100, 400, 20), np.arange(500)
    true = 2 * 16 * 400 / 100
    assert np.median(by_arviz(chain[:, index * 400 // 500, index % 16])[0]) > 3 * true


@pytest.mark.parametrize("fault", ["modes", "drift", "frozen"])
def test_arviz_sees_a_chain_that_has_not_converged(fault):
    chain = autoregressive(5, 600, 3)
    samples, r_hat = by_arviz(stored(chain))
    assert samples.min() > 400 and r_hat.max() < 1.01
    if fault == "modes":
        chain[0] += 8
    elif fault == "drift":
        chain += np.linspace(0, 2, 600)[:, None, None]
    else:
        chain[:] = chain[:, :1]
    samples, r_hat = by_arviz(stored(chain))
    assert samples.max() < 100 and (fault == "frozen" or r_hat.min() > 1.05)
    assert Convergence.of(chain, unbounded(3)).faults(list("abc"))


@pytest.mark.parametrize("shape", [(2, 1, 8), (2, 2, 8), (3, 51, 16), (8, 900, 19), (64, 400, 16)])
def test_no_draw_is_stored_twice(shape):
    step, walker = diagnostics.stored_places(shape)
    assert len(set(zip(step, walker, strict=True))) == len(step) <= 500
    assert set(walker) == set(range(shape[2])) and 0 <= step.min() <= step.max() < shape[1]
    chain = np.random.default_rng(0).random((*shape, 1))
    assert np.isfinite(Convergence.of(chain, unbounded(1)).samples).all()
