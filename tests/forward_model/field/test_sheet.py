"""The sheet's cells, against the split monopole of Bogovalov (1999)."""

import numpy as np
import pytest

from forward_model import Model
from forward_model.field import sheet
from forward_model.field.sheet import Sheet

LEAD = 1.1  # radians by which the monopole's spiral leads r + phi = 0


def monopole(alpha, thickness):
    def fields(position):
        r, (x, y, z) = np.linalg.norm(position, axis=-1), np.moveaxis(position, -1, 0)
        tilt, wound = np.radians(alpha), (x + 1j * y) * np.exp(1j * (r - LEAD))
        radial = np.tanh((np.cos(tilt) * z + np.sin(tilt) * wound.real) / (r * thickness)) / r**2
        rotation = np.cross([0, 0, 1], position)
        b = radial[..., None] * (position / r[..., None] - rotation)
        return b, -np.cross(rotation, b)

    return Sheet.from_fields(alpha, fields)


@pytest.mark.parametrize("thickness", [0.02, 0.04])
def test_the_surface_current_is_the_fields_jump_however_thin_the_sheet(thickness):
    values, shell = monopole(0, thickness).values.reshape(7, *sheet.SHAPE), 18
    r, latitude = sheet.RADII[shell], sheet._LATITUDES
    current = np.exp(values[0, shell].mean(1)) - 0.05
    inside, outside = latitude[1::2] < 0.14, (latitude[1::2] > 0.4) & (latitude[1::2] < 1.3)
    surface = 2 * (current * np.diff(latitude[::2]))[inside].sum() / r
    assert surface == pytest.approx(2 * np.hypot(1, r) / r**2, rel=0.04)
    # Outside it the current is the charge's outflow, and the drift round the axis s / (1 + s^2).
    np.testing.assert_allclose(current[outside], 2 * np.sin(latitude[1::2][outside]), 0.03)
    assert np.all(values[2, shell, outside] < -0.9) and np.all(values[2, shell, 0] > 0.8)
    s = r * np.cos(latitude[1::2][outside])
    np.testing.assert_allclose(values[6, shell, outside].mean(1), s / (1 + s**2), 0.03)


def peaks(model, alpha, zeta):
    """Of light from far out that leaves along the radius, as the monopole's does."""
    far = {"radial_center": 2.2, "radial_width": 0.1, "sheet_index": 3, "acc_poleward": 0}
    prediction = model.predict(alpha=alpha, zeta=zeta, r_acc=1, drift_share=0, **far)
    curve = prediction.light_curve((0.1, 1), np.linspace(0, 1, 401))
    tops = np.flatnonzero((curve > np.roll(curve, 1)) & (curve >= np.roll(curve, -1)))
    return (np.sort(tops[np.argsort(curve[tops])[-2:]]) + 0.5) / 400


def crossing(alpha, zeta):
    """Turns from the magnetic axis to either crossing of the sheet."""
    return np.arccos(-1 / np.tan(np.radians(alpha)) / np.tan(np.radians(zeta))) / (2 * np.pi)


def test_a_monopoles_peaks_lie_at_the_crossings_of_its_sheet(tmp_path):
    monopole(50, 0.03).save(tmp_path / "sheet50.npz", {"dx": 0.03})
    model = Model(scenario="current-sheet", library=tmp_path)
    for zeta in (60, 75, 110):
        expected = np.sort((np.array([-1, 1]) * crossing(50, zeta) - LEAD / (2 * np.pi)) % 1)
        np.testing.assert_allclose(peaks(model, 50, zeta), expected, atol=0.006)


@pytest.mark.parametrize(("alpha", "zeta"), [(30, 75), (45, 65), (60, 60), (75, 80)])
def test_far_out_the_solved_sheets_peaks_are_as_far_apart_as_the_monopoles(alpha, zeta):
    (apart,) = np.diff(peaks(Model(scenario="current-sheet"), alpha, zeta))
    assert min(apart, 1 - apart) == pytest.approx(1 - 2 * crossing(alpha, zeta), abs=0.025)
