import numpy as np
import pytest

from forward_model import Model, analysis
from forward_model.acceleration.departure import COEFFICIENTS
from forward_model.base.pulsar import CM_PER_KPC, ERG_PER_GEV
from forward_model.emission.radiation import BASIS, band_response
from forward_model.field import sheet
from forward_model.observables.flexible_emitter import OF_COEFFICIENTS
from tests.twins import sheet as twin

EDGES, ENERGY = np.linspace(0, 1, 51), np.array([0.3, 3, 1000])
USUAL = {"alpha": 61.3, "zeta": 66.7, "r_acc": 1.3, "norm": 2, "phase_shift": 0.1}
BANDS = np.array([band_response(band) for band in ((0.1, 1), (3, 30))])
DRAWN = dict(zip(COEFFICIENTS, np.random.default_rng(0).normal(0, 0.25, 30), strict=True))


@pytest.fixture(scope="module")
def model():
    return Model(scenario="flexible-sheet")


@pytest.mark.parametrize("zeta", [66.7, 100])
def test_it_agrees_with_the_twin_of_each_hemisphere(model, zeta):
    own = {"bright_pole": 0.5, "bright_sin2": -0.5, "hard_odd_cos": 0.5, "hard_sin": 0.4}
    values = model.complete(USUAL | own | {"zeta": zeta, "cutoff_scatter": 0.3})
    azimuth, tilt, plain = sheet.azimuths(), np.sin(np.radians(values["alpha"])), 0
    for side in (1, -1):
        brighter = 0.5 * side - 0.5 * 2**0.5 * tilt**2 * np.sin(2 * azimuth)
        harder = (0.5 * side * np.cos(azimuth) + 0.4 * tilt * np.sin(azimuth)) * 2**0.5 / 2
        factors = np.exp(4 / 3 * harder), np.exp(brighter - 4 / 3 * harder)
        solved = model.library.at(values["alpha"])
        plain += twin.dnde(solved, model.pulsar, ENERGY[:2], 50, values, factors, (side,))
    found = model.predict(**values).dnde(ENERGY[:2], EDGES)
    assert np.abs(found / found.sum(0) - plain / plain.sum(0)).sum(0).max() / 2 < 0.04
    np.testing.assert_allclose(found.mean(0), plain.mean(0), 0.1)


def test_without_a_departure_it_is_the_common_law_with_both_components(model):
    values = USUAL | {"compton_dominance": 0.01, "cutoff_scatter": 0.4}
    found, usual = (
        each.predict(**values).dnde(ENERGY, EDGES)
        for each in (model, Model(scenario="current-sheet"))
    )
    assert np.abs(found / found.sum(0) - usual / usual.sum(0)).sum(0).max() / 2 < 0.04
    np.testing.assert_allclose(found.mean(0), usual.mean(0), 0.1)


def test_many_channels_fold_as_its_prediction_does(model):
    bands = np.array([band_response((low, 2 * low)) for low in np.geomspace(0.1, 10, 7)])
    slopes, drawn = model.emitter.slopes(USUAL, bands, bands), np.array([*DRAWN.values()])
    whole = model.fold_many(USUAL | DRAWN, 1, bands, bands)
    profiles, means = np.empty_like(whole.profiles[0]), np.empty(7)
    slopes.folded(drawn, profiles, means)
    np.testing.assert_allclose(profiles, whole.profiles[0], 1e-4)
    np.testing.assert_allclose(means, whole.means[0], 1e-4)
    binned = slopes.binning(np.array([0, 1.0])) @ slopes.at(drawn)[0][..., 0]
    np.testing.assert_allclose(binned[0], means * USUAL.get("norm", 1), 1e-3)


def test_its_slopes_are_those_of_its_predictions(model):
    slopes = model.emitter.slopes(USUAL, BANDS, BANDS)
    profiles, means = slopes.at(np.array([*DRAWN.values()]))
    light = np.einsum("cb,bek->ekc", slopes.binning(EDGES), profiles)

    def flux(name, step):
        return model.predict(**USUAL | DRAWN | {name: DRAWN[name] + step}).fold(BANDS, EDGES)

    whole = flux("bright_cos", 0)
    assert np.all(np.abs(light[:, 0] - whole).sum(1) < 0.025 * whole.sum(1))
    for name, column in zip(COEFFICIENTS, OF_COEFFICIENTS, strict=True):
        slope = (flux(name, 0.01) - flux(name, -0.01)) / 0.02
        assert np.all(np.abs(light[:, column] - slope).sum(1) < 0.08 * np.abs(slope).sum(1)), name
        assert np.all(np.abs(means[:, column] - slope.mean(1)) < 0.01 * np.abs(slope).mean(1)), name


def test_the_sky_and_the_reverse_map_hold_both_hemispheres_power(model):
    values, bolometric = USUAL | DRAWN | {"bright_pole": 1}, np.ones((1, BASIS))
    zetas = np.arange(4.0, 178, 4)
    folded = model.fold_many(values | {"zeta": zetas}, len(zetas), BANDS[:0], bolometric, True)
    mean = np.average(folded.means[:, 0], weights=np.sin(np.radians(zetas)))
    sphere = 4 * np.pi * (model.pulsar.distance * CM_PER_KPC) ** 2
    power = analysis.particle_power(model, values)["radiated"] / ERG_PER_GEV / sphere / 2
    assert [mean, folded.on_sky[1, 0]] == pytest.approx([power] * 2, rel=0.05)
    for first in (45, 115):
        photons = analysis.reverse_map(model, values, (1, 3), (0, 1), (first, first + 20))[
            "photons"
        ]
        views = first + 1 + np.arange(0, 20, 2)
        sky = analysis.sky_map(model, values, [(1, 3)], views, [0, 1]).ravel()
        seen = sphere * np.radians(1) * sky @ np.sin(np.radians(views))
        assert photons.sum() == pytest.approx(seen, rel=0.08)
