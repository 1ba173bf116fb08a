import numpy as np
import pytest

from forward_model import Model, Scenario
from forward_model.emission.radiation import band_response
from forward_model.observables import basis

EDGES = np.linspace(0, 1, 201)


def test_patches_add_up_to_the_kernel_at_the_radiation_reaction_limit():
    """A rate so high that particles radiate all that they gain, from 0.4 R_LC outwards."""
    outer = Scenario(name="outer", rate=lambda points, p: 100 * points.beyond(0.4), parameters={})
    model, power = Model(scenario=outer), band_response((1e-3, 1e6), moment=1)[None]
    found = basis.open_basis(model.library, [13])
    waves = found.waves[0].reshape(len(basis.ZETAS), -1, 2, *basis.SHAPE)
    ratios = []
    for zeta in (35, 65, 85):
        ours = waves[list(basis.ZETAS).index(zeta), :, :, 3, :, 1:].sum((1, 2, 3))
        seen = model.predict(alpha=70, zeta=zeta, gap_center=0.8, gap_width=0.07)
        profile = seen.fold(power, EDGES)[0]
        expected = 2 * basis.sinusoids(EDGES[:-1] + 0.0025) @ profile / profile.sum()
        assert ours[1:] / ours[0] == pytest.approx(expected, abs=0.08)
        ratios.append(ours[0] / profile.mean())
    assert np.ptp(ratios) < 0.05 * np.mean(ratios)


def test_a_damaged_cache_is_built_again(tmp_path, monkeypatch):
    monkeypatch.setenv("PULSARFIT_CACHE", str(tmp_path))
    assert basis.cached("x", (3,), lambda: np.arange(3.0)).tolist() == [0, 1, 2]
    assert basis.cached("x", (3,), lambda: np.ones(3)).tolist() == [0, 1, 2]
    basis.cache_path("x").write_bytes(basis.cache_path("x").read_bytes()[:-8])
    assert basis.cached("x", (3,), lambda: np.ones(3)).tolist() == [1, 1, 1]
