"""A published index without a flux."""

import numpy as np
import pytest
from scipy import optimize, stats

from fitter.results import verdict
from fitter.results.summary import fit_quality
from forward_model import InputError

INDEX = """kind = "photon_index"
instrument = "magic"
energy_unit = "TeV"
e_min = 0.015
e_max = 0.075
index = 5
index_err = 0.5
phase_min = 0.5
phase_max = 0.7
"""


def poisson_index(prediction, scale):
    """The power law that fits the model's photons best, with their energies times `scale`."""
    energy = np.geomspace(15, 75, 2000)
    dnde = prediction.spectrum(energy / scale, (0.5, 0.7))

    def cost(index):
        density = energy**-index / np.trapezoid(energy**-index, energy)
        return -np.trapezoid(dnde / dnde[0] * np.log(density), energy)

    return optimize.minimize_scalar(cost, bounds=(0, 30)).x


def test_the_index_is_that_of_a_poisson_fit_to_the_model(tmp_path, loading, prediction):
    (tmp_path / "index.toml").write_text(INDEX)
    problem = loading(tmp_path / "index.toml")
    (data,) = problem.datasets
    assert not any(name.startswith("magic") for name in problem.names)
    fixed = data.log_likelihood(prediction.moved(factor=7), {"magic_energy_scale": 1.0})
    error = np.hypot(0.5, 0.3 * 1.5)
    normal = stats.norm(poisson_index(prediction, 1), error)
    assert fixed == pytest.approx(normal.logpdf(5), abs=0.02)

    scales = stats.norm.ppf((np.arange(40) + 0.5) / 40, 1, 0.1)
    indices = [poisson_index(prediction, scale) for scale in scales]
    rng = np.random.default_rng(0)
    replicas = [data.replicate(prediction, {}, rng) for _ in range(2000)]
    assert np.mean(replicas) == pytest.approx(np.mean(indices), abs=0.06)
    assert np.std(replicas) == pytest.approx(np.hypot(error, np.std(indices)), rel=0.06)


def test_a_power_law_that_lacks_its_flux_is_not_taken_for_an_index(tmp_path, loading):
    (tmp_path / "index.toml").write_text(INDEX.replace("photon_index", "power_law"))
    with pytest.raises(InputError, match='kind = "photon_index"'):
        loading(tmp_path / "index.toml")


def test_the_verdict_says_how_far_the_index_is_missed(tmp_path, loading):
    (tmp_path / "index.toml").write_text(INDEX)
    problem = loading(tmp_path / "index.toml")
    values = problem.values(problem.sample_own_priors(1, np.random.default_rng(0))[0])
    mean, sigma = problem.datasets[0].normal(problem.predict(values), values)
    words = verdict._of_instrument(fit_quality(problem, values))
    assert f"photon index {abs(mean - 5) / sigma:.1f} sigma from" in words
