"""A file that holds the model's own spectrum must match the model, however it is written."""

from contextlib import nullcontext

import astropy.units as u
import numpy as np
import pytest
from scipy import integrate

import fitter
from forward_model import InputError
from forward_model.observables.emitter import NumericalError


@pytest.fixture
def points(small_run, tmp_path):
    def load(header, row, **options):
        (tmp_path / "x.csv").write_text(f"{header}\n{','.join(map(str, row))}\n")
        entry = {"file": str(tmp_path / "x.csv"), "instrument": "lat", **options}
        return fitter.load(small_run, {"data.1": entry}).datasets[1]

    return load


def misfit(data, prediction, values=None):
    return data.expected(prediction, values or {})[0] / data.observed[0] - 1


@pytest.mark.parametrize(
    ("column", "power", "unit"),
    [("dnde", 0, "m-2 s-1 TeV-1"), ("e2dnde", 2, "erg cm-2 s-1"), ("e2dnde", 2, "W m-2")],
)
def test_differential_fluxes(points, prediction, column, power, unit):
    dnde = prediction.spectrum(4.0)[0] * u.Unit("cm-2 s-1 GeV-1")
    value = (dnde * (4 * u.GeV) ** power).to_value(unit)
    data = points(f"e_ref [MeV],{column} [{unit}],{column}_err [{unit}]", [4000, value, value / 9])
    assert abs(misfit(data, prediction)) < 1e-5


@pytest.mark.parametrize(
    ("column", "power", "unit"), [("flux", 0, "m-2 s-1"), ("eflux", 1, "erg cm-2 s-1")]
)
def test_integral_fluxes_and_the_energy_scale(points, prediction, column, power, unit):
    def seen(scale):
        """An instrument that reads every energy `scale` times too high."""
        energy = np.geomspace(2, 8, 2000) / scale
        total = integrate.trapezoid(prediction.spectrum(energy) * (scale * energy) ** power, energy)
        value = (total * u.GeV**power * u.Unit("cm-2 s-1")).to_value(unit)
        header = f"e_min [GeV],e_max [GeV],{column} [{unit}],{column}_err [{unit}]"
        return points(header, [2, 8, value, value / 9])

    assert abs(misfit(seen(1), prediction)) < 1e-4
    assert abs(misfit(seen(1.2), prediction, {"lat_energy_scale": 1.2})) < 0.005


@pytest.mark.parametrize(("convention", "part"), [("in-window", 1), ("phase-averaged", 0.2)])
def test_a_windows_flux_and_its_offset(points, prediction, convention, part):
    value = part * prediction.spectrum(1.0, (0.6, 0.8))[0]
    header = "e_ref [GeV],dnde [cm-2 s-1 GeV-1],dnde_err [cm-2 s-1 GeV-1]"
    options = {"phase": [0.5, 0.7], "phase_offset": 0.1, "flux_convention": convention}
    assert abs(misfit(points(header, [1, value, value / 9], **options), prediction)) < 1e-5


def test_replicas_scatter_to_the_side_that_the_likelihood_expects(points, prediction):
    """A point above the truth reaches down to it with its lower error."""
    unit = "[erg cm-2 s-1]"
    header = f"e_ref [GeV],e2dnde {unit},e2dnde_errn {unit},e2dnde_errp {unit}"
    data, rng = points(header, [1, 1e-9, 1e-11, 3e-11]), np.random.default_rng(0)
    data = data.allowing_for(NumericalError(1e-9, 1e-9))
    drawn = [data.replicate(prediction, {"lat_flux_error": 0}, rng) for _ in range(2000)]
    offsets = np.ravel(drawn) - data.expected(prediction, {})
    sides = [np.sqrt(np.mean(offsets[side * offsets > 0] ** 2)) for side in (1, -1)]
    np.testing.assert_allclose(sides, [1e-11, 3e-11], rtol=0.1)


@pytest.mark.parametrize(
    ("phase", "shared"),
    [
        ((0.6, 0.7), False),
        ((0.9, 0.4), False),
        ((0.5, 0.7), True),
        ((0.9, 0.45), True),
        ([(0.1, 0.2), (0.7, 0.8)], False),
        ([(0.1, 0.2), (0.5, 0.8)], True),
    ],
)
def test_two_windows_may_not_hold_the_same_photons(small_run, tmp_path, phase, shared):
    path = tmp_path / "x.csv"
    path.write_text("e_min [GeV],e_max [GeV],flux [cm-2 s-1],flux_err [cm-2 s-1]\n1,3,1e-6,1e-7\n")
    entries = [
        {
            "file": str(path),
            "name": name,
            "instrument": "lat",
            "phase": window,
            "flux_convention": "in-window",
        }
        for name, window in (("first", (0.4, 0.6)), ("second", phase))
    ]
    with pytest.raises(InputError, match="twice") if shared else nullcontext():
        assert (
            len(fitter.load(small_run, {"data": entries, "parameters": {"alpha": 72}}).datasets)
            == 2
        )
