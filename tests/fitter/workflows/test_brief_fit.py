import shutil

import numpy as np
import pytest
from scipy import special, stats

import fitter
from fitter.inference import mcmc
from fitter.inference.chain import Chain
from fitter.workflows.fitting import fit_briefly
from forward_model import InputError


@pytest.fixture(scope="module")
def brief(small_run, tmp_path_factory):
    folder = tmp_path_factory.mktemp("brief")
    return fit_briefly(fitter.load(small_run), folder), folder


def test_it_is_the_whole_fit_without_its_extras(brief, small_fit):
    found, folder = brief
    names = {file.name for file in folder.glob("[!.]*")}
    assert names == {"run.toml", "checkpoint.npz", "brief.json"}
    for name, entry in found.summary.parameters.items():
        assert entry.ci95 == small_fit.record.parameters[name].ci95 and entry.systematic is None


def test_its_evidence_is_that_of_plain_importance_sampling(brief, small_fit):
    draws = small_fit.draws()
    proposal = stats.multivariate_t(draws.mean(0), np.cov(draws.T), 5)
    thetas = proposal.rvs(4000, np.random.default_rng(0))
    log_weights = small_fit.problem.log_posteriors(thetas) - proposal.logpdf(thetas)
    assert 0 < brief[0].log_evidence_error < 0.05
    error = np.hypot(0.01, brief[0].log_evidence_error)
    plain = special.logsumexp(log_weights) - np.log(4000)
    assert brief[0].log_evidence == pytest.approx(plain, abs=4 * error)


@pytest.mark.slow
@pytest.mark.precise
@pytest.mark.no_figures
def test_fit_completes_it_from_the_same_chain(brief, small_fit, tmp_path, monkeypatch):
    folder = shutil.copytree(brief[1], tmp_path / "copy")
    monkeypatch.setattr(mcmc, "_extend", None)
    whole = fitter.fit(fitter.load(folder / "run.toml"), folder, resume=True, workers=1)
    assert whole.summary["parameters"] == small_fit.summary["parameters"]


def test_resumed_equals_unbroken_and_another_run_is_refused(brief, small_run, tmp_path):
    short = fit_briefly(fitter.load(small_run, {"sampler.max_steps": 100}), tmp_path)
    assert not short.summary.converged
    resumed = fit_briefly(fitter.load(small_run), tmp_path)
    assert (resumed.summary, resumed.log_evidence) == (brief[0].summary, brief[0].log_evidence)
    priors = fitter.load(small_run).priors
    chains = (Chain.load(folder / "checkpoint.npz", priors) for folder in (tmp_path, brief[1]))
    np.testing.assert_array_equal(*(chain.thetas for chain in chains))
    assert fit_briefly(fitter.load(small_run), tmp_path) == resumed  # with the same cpu_seconds
    with pytest.raises(InputError, match="priors changed"):
        fit_briefly(fitter.load(small_run, {"r_acc_low": 0.2}), tmp_path)
