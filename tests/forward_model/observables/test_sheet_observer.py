import numpy as np
import pytest

from forward_model import InputError, Model, SheetScenario, analysis
from forward_model.acceleration import sheet as law
from forward_model.emission.radiation import band_response
from forward_model.field import sheet
from tests.twins import sheet as twin

EDGES, ENERGY = np.linspace(0, 1, 51), np.array([0.3, 3, 10, 1000])
USUAL = {"alpha": 61.3, "zeta": 66.7, "r_acc": 1.3, "phase_shift": 0.1, "compton_dominance": 0.01}
BANDS = np.array([band_response(band) for band in ((0.1, 1), (3, 30))])
OWN = SheetScenario(
    name="own",
    rate=lambda cells, p: law.rate(cells, p) * np.exp(np.sin(cells.azimuth)),
    density=lambda cells, p: law.density(cells, p) * cells.r**2 / (0.2 + cells.latitude),
    parameters=law.PARAMETERS,
)


@pytest.mark.parametrize(
    "changes", [{}, {"alpha": 31, "zeta": 93}, {"alpha": 81, "zeta": 155, "beam_width": 6}]
)
def test_a_law_of_ones_own_agrees_with_the_twin(changes):
    model = Model(scenario=OWN)
    values = model.complete(USUAL | changes)
    position = sheet.positions(values["alpha"])
    r = np.linalg.norm(position, axis=1)
    factors = np.exp(np.sin(sheet.azimuths())), r**2 / (0.2 + np.arcsin(abs(position[:, 2]) / r))
    plain = twin.dnde(model.library.at(values["alpha"]), model.pulsar, ENERGY, 50, values, factors)
    found = model.predict(**values).dnde(ENERGY, EDGES)
    assert np.abs(found / found.sum(0) - plain / plain.sum(0)).sum(0).max() / 2 < 0.03
    np.testing.assert_allclose(found.mean(0), plain.mean(0), 0.1)


@pytest.mark.parametrize("zeta", [3, 176])
def test_an_observer_near_the_axis_gets_the_edges_of_far_beams(zeta):
    model = Model(scenario=SheetScenario(name="usual"))
    values = model.complete({"alpha": 31, "zeta": zeta, "r_acc": 1.3})
    plain = twin.dnde(model.library.at(31), model.pulsar, ENERGY[:2], 50, values)
    found = model.predict(**values).dnde(ENERGY[:2], EDGES)
    np.testing.assert_allclose(found.mean(0), plain.mean(0), 0.1)


def test_the_maps_err_near_the_axis_by_less_than_a_degree():
    model = Model(scenario="current-sheet")
    values = model.complete({"alpha": 31, "zeta": 5, "r_acc": 1.3, "cutoff_scatter": 0.4})
    found = model.predict(**values).spectrum(ENERGY[:2])
    low, high = (
        twin.dnde(model.library.at(31), model.pulsar, ENERGY[:2], 10, values | {"zeta": zeta})
        for zeta in (4, 6)
    )
    assert np.all((low.mean(0) < found) & (found < high.mean(0)))


def test_a_batch_gives_its_points_and_the_skys_power():
    model, values = Model(scenario=OWN), USUAL | {"phase_shift": 0}
    folded = model.fold_many(values | {"alpha": np.array([40, 61.3])}, 2, BANDS, BANDS, True)
    alone = model.predict(**values).fold(BANDS, np.linspace(0, 1, 401))
    np.testing.assert_allclose(folded.profiles[1], alone, 1e-4)
    np.testing.assert_allclose(folded.means[1], alone.mean(1), 1e-4)
    mapped = Model(scenario="current-sheet")
    ratio = folded.on_sky[0, 1] / mapped.fold_many(values, 1, BANDS, BANDS, True).on_sky[0, 0]
    own, usual = (analysis.particle_power(each, values)["gained"] for each in (model, mapped))
    assert ratio == pytest.approx(own / usual, rel=0.03)


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"density": lambda cells, p: cells.r * np.nan}, "gives NaN"),
        ({"density": lambda cells, p: -cells.r}, "0 or more"),
        ({"rate": lambda cells, p: np.ones(3)}, "must fit"),
        ({"rate": lambda cells, p: 1e5 * p.r_acc}, "5000 times"),
        ({"current": lambda cells, p: 1}, "only a rate and a density"),
    ],
)
def test_a_faulty_law_is_named(given, cause):
    with pytest.raises(InputError, match=cause):
        Model(scenario=SheetScenario(name="own", **given)).predict(**USUAL)
