import numpy as np
import pytest

from forward_model import Model, analysis
from forward_model.base.pulsar import CM_PER_KPC, ERG_PER_GEV
from forward_model.emission.radiation import BASIS

PAPER = {"alpha": 75, "zeta": 65, "r_acc_low": 0.04, "r_acc_high": 0.25}


def test_reverse_map_accounts_for_the_sky_maps_photons():
    model, band, zeta = Model(), (1, 3), np.arange(55.25, 75, 0.5)
    sky = analysis.sky_map(model, PAPER, [band], zeta, [0.6, 0.8])[0, :, 0]
    area = 2 * np.pi * 0.2 * np.radians(0.5) * np.sin(np.radians(zeta)) * (0.29 * 3.0857e21) ** 2
    origin = analysis.reverse_map(model, PAPER, band, (0.6, 0.8), (55, 75))
    assert origin["photons"].sum() == pytest.approx(sky @ area, rel=0.05)
    assert (
        analysis.reverse_map(model, PAPER, band, (0.6, 0.8), (55, 75), beyond=1.5)["r"].min() >= 1.5
    )


@pytest.mark.parametrize(
    ("scenario", "values"),
    [
        ("two-step", PAPER),
        ("two-step", PAPER | {"alpha": 32, "r_acc_low": 1, "gap_center": 0.8}),
        ("constant", {"alpha": 57, "zeta": 65, "r_acc": 0.02}),
    ],
)
def test_a_sample_of_the_lines_gives_the_power_of_all(scenario, values):
    model = Model(scenario=scenario)
    power, area = analysis.particle_power(model, values), 4 * np.pi * (0.29 * CM_PER_KPC) ** 2
    found = (
        model.fold_many(values, 1, *np.empty((2, 0, BASIS)), on_sky=True).on_sky[:, 0]
        * area
        * ERG_PER_GEV
    )
    np.testing.assert_allclose(found, [power["gained"], power["radiated"]], rtol=0.03)


def test_trajectory_moves_along_its_direction_and_reaches_the_limit():
    track = analysis.trajectory(Model(), PAPER | {"r_acc_low": 1}, 0.83, 45)
    velocity = np.gradient(track["position"], track["s"], axis=0)
    np.testing.assert_allclose(velocity[2:-1], track["direction"][2:-1], atol=0.02)
    assert track["limit_at"] < 0.15
