from itertools import pairwise

import naima
import numpy as np
import pytest
from astropy import units as u
from astropy.constants import k_B
from scipy import ndimage

from forward_model import InputError, Model, Pulsar, analysis
from forward_model.base.pulsar import CM_PER_KPC, ELECTRON_GEV, ERG_PER_GEV
from forward_model.emission import compton, radiation, sheet
from forward_model.emission.radiation import BASIS, band_response, response
from forward_model.emission.sheet import open_maps
from forward_model.observables import sheet_emitter
from forward_model.observables import table as tables
from tests.twins import sheet as sheet_twin

EDGES, FAST = np.linspace(0, 1, 51), Pulsar(period=0.004, distance=1.5, b_polar=4e8)
USUAL = {"alpha": 61.3, "zeta": 66.7, "r_acc": 1.3, "norm": 2, "phase_shift": 0.1}
OTHERS = [
    {"particle_index": 2.7, "sheet_index": 1.5, "cutoff_scatter": 0.6},
    {"alpha": 31, "zeta": 110, "particle_index": 5.5, "sheet_index": 2.4, "acc_poleward": -1},
    {"alpha": 81, "zeta": 25, "particle_index": 1, "drift_share": 1, "beam_width": 8},
    {"radial_center": 1.4, "radial_width": 0.5, "charge_index": -1, "compton_dominance": 0.1},
]


def model_of(*pulsar, **settings):
    return Model(*pulsar, scenario="current-sheet", **settings)


def misplaced(a, b):
    return np.abs(a / a.sum(0) - b / b.sum(0)).sum(0) / 2


@pytest.mark.parametrize(("changes", "fast"), [*zip(OTHERS, [0, 0, 0, 1], strict=True)])
def test_the_fast_path_agrees_with_the_twin(changes, fast):
    model, energy = model_of(*[FAST] * fast), np.array([0.03, 0.3, 3, 10])
    values = model.complete(USUAL | changes | ({"r_acc": 12} if fast else {}))
    found = model.predict(**values).dnde(energy, EDGES)
    plain = sheet_twin.dnde(model.library.at(values["alpha"]), model.pulsar, energy, 50, values)
    assert misplaced(found, plain).max() < 0.03
    np.testing.assert_allclose(found.mean(0), plain.mean(0), 0.1)


@pytest.mark.parametrize(("index", "temperature"), [(0.5, 1), (3.2, 0.05)])
def test_so_does_its_inverse_compton_light(index, temperature):
    model, energy = model_of(), np.array([3, 300, 3000, 12000])
    light = {"compton_dominance": 0.01, "pair_index": index, "seed_temperature": temperature}
    values = model.complete(USUAL | light)
    found = model.predict(**values).dnde(energy, EDGES)
    plain = sheet_twin.dnde(model.library.at(values["alpha"]), model.pulsar, energy, 50, values)
    assert misplaced(found, plain)[:-1].max() < 0.03  # at its very end, a map's one radius shows
    np.testing.assert_allclose(found.mean(0), plain.mean(0), 0.1)


@pytest.mark.parametrize(("index", "temperature"), [(1.0, 1), (3.0, 0.01)])
def test_pairs_scatter_a_black_body_as_in_naima(index, temperature):
    energy, pair = np.geomspace(3, 5000, 9), ELECTRON_GEV * u.GeV
    pairs = naima.models.PowerLaw(1 / u.eV, pair, index)
    seed = ["own", temperature * u.eV / k_B, 1 * u.eV / u.cm**3]
    theirs = naima.models.InverseCompton(
        pairs, [seed], Eemin=1e4 * pair, Eemax=3e7 * pair, nEed=3000
    )
    power = compton.scattered(compton.spectra(temperature), index, 1e4, np.log([3e7]))[0]
    ratio = response(energy)[:, -len(power) :] @ power / theirs.flux(energy * u.GeV, 0).value
    np.testing.assert_allclose(ratio / ratio.mean(), 1, 0.02)


@pytest.mark.parametrize("slope", [-2, 3, 5, 8])
@pytest.mark.parametrize(("usual", "lowest"), [(9.3, 0), (9.3, 60), (2.0, 5), (21.9, 0)])
def test_the_cutoffs_are_a_power_law_with_a_normal_scatter(slope, usual, lowest):
    """Also where they leave the grid at either end."""
    tops, step = np.array([-6.5, -3, -2.99, 0, 0.7]), radiation.ROW_STEP
    edges = (np.arange(-100, radiation.ROWS + 1) - 0.5) * step - (usual - sheet.SPREAD)
    index, spans = (5 - slope) / 3 + 1e-9, np.maximum(tops + sheet.SPREAD, 1e-3)[:, None]
    plain = np.diff(np.expm1(index * edges.clip(0, spans)) / np.expm1(index * spans))
    for scatter in (0, 0.5):
        width = max(scatter / step, 1e-3)
        wanted = ndimage.gaussian_filter1d(plain, width, mode="constant", truncate=6)
        point = np.array([60, 1, 60, 1, slope, scatter, 0, 0, 0])
        first, shares = sheet_emitter._curvature(point.astype(float), tops, usual, lowest)
        found = np.zeros((len(tops), radiation.ROWS))
        found[:, first : first + shares.shape[1]] = shares
        assert first >= lowest
        np.testing.assert_allclose(found[:, lowest:], wanted[:, 100 + lowest :], atol=1e-5)


def test_an_energy_scale_moves_both_components():
    light = {"compton_dominance": 0.01, "cutoff_scatter": 0.4}
    prediction, bands = model_of().predict(**USUAL | light), np.array([[20, 40], [500, 2000]])
    scaled = prediction.fold(np.array([band_response(b) for b in bands]), EDGES, 1.2)
    plain = [prediction.light_curve(band / 1.2, EDGES) for band in bands]
    np.testing.assert_allclose(scaled, plain, 0.01)
    parts = [part.light_curve((20, 900), EDGES) for part in prediction.components().values()]
    np.testing.assert_allclose(np.add(*parts), prediction.light_curve((20, 900), EDGES), 1e-5)


def test_a_batch_gives_what_its_points_do():
    model, responses = model_of(), np.array([band_response(b) for b in pairwise((0.1, 1, 30))])
    points = [model.complete(USUAL | changes | {"norm": 1, "phase_shift": 0}) for changes in OTHERS]
    columns = {name: np.array([point[name] for point in points]) for name in points[0]}
    profiles, means, ok, _ = model.fold_many(columns, len(points), responses, responses)
    for point, own, mean, on_sky in zip(
        points,
        profiles,
        means,
        model.fold_many(columns, len(points), *np.empty((2, 0, BASIS)), on_sky=True).on_sky.T,
        strict=True,
    ):
        prediction, alone = (
            model.predict(**point),
            model.fold_many(point, 1, responses, responses, True),
        )
        expected = prediction.fold(responses, np.linspace(0, 1, 401))
        np.testing.assert_allclose(own, expected, 1e-4, 1e-6 * expected.max())
        np.testing.assert_allclose([*mean, *on_sky], [*expected.mean(1), *alone.on_sky[:, 0]], 1e-4)
    assert ok.all()


def test_the_sky_receives_the_particles_power_and_the_reverse_maps_photons():
    model, values, zeta = (
        model_of(),
        USUAL | {"alpha": 60, "compton_dominance": 0.2, "cutoff_scatter": 0.5},
        np.arange(3.5, 177),
    )
    area = np.sin(np.radians(zeta)) * np.radians(360) * np.radians(1)
    area *= (model.pulsar.distance * CM_PER_KPC) ** 2
    whole = np.ones((1, BASIS)), np.r_[0.0, 1]
    flux = [model.predict(**values | {"zeta": angle}).fold(*whole).item() for angle in zeta]
    power = analysis.particle_power(model, values)
    assert area @ flux * ERG_PER_GEV == pytest.approx(power["radiated"], rel=0.01)
    gained = (
        model.fold_many(values, 1, *np.empty((2, 0, BASIS)), on_sky=True).on_sky[0, 0]
        * values["norm"]
        * area.sum()
        * ERG_PER_GEV
    )
    assert gained == pytest.approx(power["gained"], rel=0.01)

    inside = (zeta > 40) & (zeta < 80)
    values["compton_dominance"] = 0  # a reverse map is of curvature light
    photons = analysis.sky_map(model, values, [(1, 3)], zeta[inside], [0.45, 0.95])[0, :, 0]
    origin = analysis.reverse_map(model, values, (1, 3), (0.45, 0.95), (40, 80))
    assert origin["photons"].sum() == pytest.approx(area[inside] @ photons / 2, rel=0.05)


def test_the_two_libraries_agree():
    for alpha in (22, 47, 72, 88):
        for zeta in (50, 65, 80):
            fine, coarse = (
                model_of(library=name)
                .predict(alpha=alpha, zeta=zeta, r_acc=2)
                .dnde([0.2, 0.6, 2, 6], EDGES)
                for name in ("default", "check")
            )
            assert 0 < misplaced(fine, coarse).mean() < 0.05


def test_its_table_serves_another_pulsar(tmp_path, monkeypatch):
    monkeypatch.setenv("PULSARFIT_CACHE", str(tmp_path))
    model = model_of(FAST)
    assert tables.can_tabulate(model, ["alpha", "r_acc", "particle_index", "sheet_index"])
    assert not tables.can_tabulate(model, ["alpha", "drift_share"])
    table = tables.open_table(model, {}, (60, 61))
    values = {"alpha": 60.0, "zeta": 64.0, "r_acc": table.axes["r_acc"][11]}
    values |= {"particle_index": 3.5, "sheet_index": 2.4}
    node = table.nearest({name: np.array([x]) for name, x in values.items()})
    bands = np.array([band_response(band) for band in pairwise((0.1, 0.3, 1, 3))])
    folding, exact = table.folding(bands, bands), model.predict(**values).fold(bands, EDGES)
    assert np.all(np.abs(folding(node).profiles[0] - exact).sum(1) < 0.04 * exact.sum(1))
    np.testing.assert_allclose(
        folding.sky_means(node),
        model.fold_many(values, 1, *np.empty((2, 0, BASIS)), on_sky=True).on_sky,
        1e-3,
    )


def test_cached_maps_give_the_same_light_and_a_damaged_one_is_made_again(tmp_path, monkeypatch):
    monkeypatch.setenv("PULSARFIT_CACHE", str(tmp_path))

    def light():
        open_maps.cache_clear()
        return model_of().predict(**USUAL).dnde([1, 10], EDGES)

    made, (path,) = light(), tmp_path.glob("maps/*/*")
    whole = path.read_bytes()
    for damaged in (whole[:-9000], whole[:200] + bytes(100) + whole[300:]):
        open_maps.cache_clear()
        path.write_bytes(damaged)
        assert np.array_equal(light(), made) and path.read_bytes() == whole
    written = path.stat().st_mtime_ns
    assert np.array_equal(light(), made) and written == path.stat().st_mtime_ns
    for name, value in (("radial_center", 1.1), ("beam_width", 4)):  # a scan would fill the disk
        model_of().predict(**USUAL | {name: value})
    assert [path] == list(tmp_path.glob("maps/*/*"))
    open_maps.cache_clear()


def test_what_it_lacks_is_refused_by_name(v1):
    with pytest.raises(InputError, match="follows no lines"):
        analysis.trajectory(model_of(), USUAL, 0.8, 90)
    with pytest.raises(InputError, match="no parameter 'gap_center'"):
        model_of().predict(**USUAL, gap_center=0.8)
    with pytest.raises(InputError, match="holds no sheet"):
        model_of(library=v1 / "library")


def test_the_ends_of_its_limits_give_numbers():
    model = model_of()
    for name in model.limits.keys() - {"phase_shift"}:
        for end in model.limits[name]:
            found = model.predict(**USUAL | {name: end}).dnde([0.03, 1, 100], EDGES)
            assert np.all(np.isfinite(found) & (found >= 0)), (name, end)
