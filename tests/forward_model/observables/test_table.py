from itertools import pairwise

import numpy as np
import pytest

from forward_model import Model, Pulsar
from forward_model.emission.radiation import BASIS, band_response
from forward_model.observables import table as tables

GAP = {"gap_center": 0.83, "gap_width": 0.06}


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("PULSARFIT_CACHE", str(tmp_path))
    return tmp_path


def model_of(v1, period=0.0893):
    pulsar = Pulsar(period=period, distance=2, b_polar=1e12)
    return Model(pulsar, "constant", library=v1 / "library", thinning=8)


@pytest.mark.parametrize("period", [0.005, 0.0893, 0.4])
def test_one_table_gives_the_model_of_any_pulsar(v1, period):
    model = model_of(v1, period)
    table = tables.open_table(model, GAP)
    rate = table.axes["r_acc"][16]
    values = {"alpha": 72.5, "zeta": 64.0, "r_acc": rate}
    node = table.nearest({name: np.array([1.003 * x]) for name, x in values.items()})
    bands = np.array([band_response(band) for band in pairwise((0.1, 0.3, 1, 3))])
    others = np.array([band_response(band, moment=1) for band in ((0.2, 0.7), (2, 8))])
    folding, prediction = table.folding(bands, others), model.predict(**values, **GAP)
    exact, found = prediction.fold(bands, np.linspace(0, 1, 51)), folding(node).profiles[0]
    assert np.all(np.abs(found - exact).sum(1) / 2 < 0.05 * exact.sum(1))
    means = prediction.fold(others, np.r_[0.0, 1])  # in bands that are not the table's
    np.testing.assert_allclose(folding.means(node).T, means, 0.1)
    np.testing.assert_allclose(
        folding.sky_means(node),
        model.fold_many(values | GAP, 1, *np.empty((2, 0, BASIS)), on_sky=True).on_sky,
        0.03,
    )


@pytest.mark.parametrize(("low", "error"), [(8, 0.03), (9, 0.25)], ids=["made", "interpolated"])
def test_a_node_of_two_rates_has_the_models_flux(v1, low, error):
    model, values = Model(library=v1 / "library", thinning=8), {"alpha": 72.5, "zeta": 64.0}
    table = tables.open_table(model, GAP, (72, 73))
    values |= {"r_acc_low": table.axes["r_acc_low"][low], "r_acc_high": table.axes["r_acc_high"][5]}
    bands = np.array([band_response(band) for band in pairwise((0.1, 0.3, 1))])
    node = table.nearest({name: np.array([x]) for name, x in values.items()})
    exact = model.predict(**values, **GAP).fold(bands, np.r_[0.0, 1])
    assert table.shape[0] == 1
    np.testing.assert_allclose(table.folding(bands, bands).means(node).T, exact, error)


def test_it_is_built_once_and_again_when_damaged(v1, cache):
    def builds(gap=GAP):
        steps = []
        tables._LAST.clear()
        table = tables.open_table(model_of(v1), gap, progress=lambda *step: steps.append(step))
        return bool(steps), table.roots.tobytes()

    built, first = builds()
    assert built and builds() == (False, first)
    path = next(cache.glob("scans/*/*.npz"))
    path.write_bytes(path.read_bytes()[:-1000])
    assert builds() == (True, first) and not builds()[0]
    built, moved = builds(GAP | {"gap_center": 0.9})
    assert built and moved != first
