"""Flux points: their forms, their limits and their phase windows."""

import astropy.units as u
import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table

import fitter
from fitter.base.files import parse_unit
from fitter.results.summary import fit_quality
from forward_model import InputError
from forward_model.observables.emitter import NumericalError

ERG = u.GeV.to("erg")
HEAD = "e_ref [GeV],e2dnde [erg/cm2/s],e2dnde_err [erg/cm2/s]"
TWO = {
    "e_ref": [1.0, 3.0] * u.GeV,
    "e2dnde": [4e-9, 2e-9] * u.Unit("erg / (cm2 s)"),
    "e2dnde_err": [2e-10, 2e-10] * u.Unit("erg / (cm2 s)"),
}


def close(found, expected, rtol=1e-3):
    np.testing.assert_allclose(found, expected, rtol)


def says(record, words):
    return any(words in note for note in record.notes)


def likelihood_table(path, edges, meta=None, **columns):
    """gammapy's `likelihood` type, for E^2 dN/dE = 1e-7 GeV/cm2/s."""
    low, high = np.array(edges[:-1], float), np.array(edges[1:], float)
    table = Table(
        {
            "e_ref": np.sqrt(low * high) * u.GeV,
            "e_min": low * u.GeV,
            "e_max": high * u.GeV,
            "ref_dnde": 1e-7 / (low * high) * u.Unit("cm-2 s-1 GeV-1"),
            "ref_flux": 1e-7 * (1 / low - 1 / high) * u.Unit("cm-2 s-1"),
            **columns,
        },
        meta={"SED_TYPE": "likelihood"} if meta is None else meta,
    )
    table.write(path)
    return path


@pytest.mark.parametrize(
    ("text", "unit"),
    [
        *((t, "cm-2 s-1") for t in ("ph/cm2/s", "1/cm2/s", "/cm2/s", "photons cm⁻² s⁻¹")),
        *((t, "cm-2 s-1") for t in ("counts/cm2/sec", "cm^(-2) s^(-1)", "PH / (CM2 S)")),
        *((t, "cm-2 s-1 MeV-1") for t in ("ph/cm2/s/MeV", "cm-2 MeV-1 ph s-1", "(cm2 s MeV)-1")),
        *((t, "cm-2 s-1 MeV-1") for t in ("ph/cm**2/s/MeV", "MeV-1cm-2s-1", "cm-2.s-1.MeV-1")),
        *((t, "1e-11 erg cm-2 s-1") for t in ("10-11erg/cm2/s", "1E-11 ergs/cm^2/s", "10-11mW/m2")),
        ("x10^{-11} erg cm$^{-2}$ s$^{-1}$", "1e-11 erg cm-2 s-1"),
        ("10^-9 /cm2/s", "1e-9 cm-2 s-1"),
        ("meV", "1e-3 eV"),
    ],
)
def test_units_as_they_are_spelt(text, unit):
    assert parse_unit(text).to(unit) == pytest.approx(1)


def test_a_photon_flux(reading):
    text = "e_min [GeV],e_max [GeV],flux [ph/cm2/s],flux_err [ph/cm2/s]\n1,2,1e-7,1e-8"
    close(reading(text)[0].e2dnde, 3.204e-10)


@pytest.mark.parametrize("ratio", [1.3, 10])
@pytest.mark.parametrize("kind", ["dnde", "e2dnde", "flux", "eflux", "norm", "bin_index"])
def test_the_models_own_spectrum_fits_itself(tmp_path, loading, prediction, kind, ratio):
    low = np.array([0.1, 1.0, 10.0])
    high, e_ref = low * ratio, low * ratio**0.4
    grid = np.geomspace(low, high, 400).T
    fine = np.array([prediction.spectrum(energy) for energy in grid])
    flux = np.trapezoid(fine, grid)
    dnde = flux / (e_ref**2 * (1 / low - 1 / high))  # as a bin fitted with an index of 2 gives it
    index_3 = e_ref**3 * (low**-2 - high**-2) / 2  # the photon flux per unit of dnde
    name, value = {
        "dnde": ("dnde", dnde * u.Unit("cm-2 s-1 GeV-1")),
        "e2dnde": ("e2dnde", e_ref**2 * dnde * u.Unit("GeV cm-2 s-1")),
        "flux": ("flux", flux * u.Unit("cm-2 s-1")),
        "eflux": ("eflux", np.trapezoid(fine * grid, grid) * u.Unit("GeV cm-2 s-1")),
        "norm": ("norm", flux / (1e-9 * index_3)),
        "bin_index": ("dnde", flux / index_3 * u.Unit("cm-2 s-1 GeV-1")),
    }[kind]
    table = Table({"e_ref": e_ref * u.GeV, "e_min": low * u.GeV, "e_max": high * u.GeV})
    table[name], table[f"{name}_err"] = value, value / 20
    if kind == "norm":
        table["ref_dnde"] = 1e-9 * u.Unit("cm-2 s-1 GeV-1")
        table["ref_flux"] = 1e-9 * index_3 * u.Unit("cm-2 s-1")
    table.meta = {"bin_index": 3} if kind == "bin_index" else {}
    table.write(tmp_path / "own.ecsv")
    (data,) = loading(tmp_path / "own.ecsv").datasets
    close(data.expected(prediction, {}), data.observed, 0.01)


def test_a_bin_without_a_signal_is_a_limit(tmp_path, reading):
    columns = {
        "norm": [1, 0.05, 1, 0.05, 1e-10],
        "norm_err": [0.03, 0.005, 0.03, 0.005, 0.01],
        "norm_ul": [1.05, 0.06, 1.05, 0.06, 0.03],
        "ts": [900, 90, 900, 90, 0],
    }
    (points,) = reading(likelihood_table(tmp_path / "a.ecsv", [0.5, 1, 2, 4, 8, 16], **columns))
    assert points.is_ul.tolist() == [False] * 4 + [True]
    close(points.e2dnde[-1], 4.8e-12, 0.01)


@pytest.mark.parametrize(
    ("offsets", "last", "grade"),
    [
        ([1, 0.05, 1, 0.05], (1e-10, 0.01, 0.01), "poor"),
        ([1, 0.4, 1, 2.5], (1, 0.9, 30), "poor"),
        ([1, 1.02, 0.97, 1], (1e-10, 0.9, 0.9), "good"),
        ([1, 1.02, 0.97, 1], (2, 1.2, 1.2), "good"),
    ],
)
def test_no_one_point_decides_the_grade(tmp_path, offsets, last, grade):
    values = {"alpha": 70, "zeta": 60, "r_acc_low": 0.3, "r_acc_high": 0.5, "norm": 3}
    settings = values | {"data": str(tmp_path / "a.ecsv"), "model.thinning": 8}
    table = Table({"e_ref": [0.5, 1, 2, 4, 8] * u.GeV})

    def problem(model):
        parts = [*offsets, last[0]], [0.02] * 4 + [last[1]], [0.02] * 4 + [last[2]]
        for name, part in zip(("e2dnde", "e2dnde_errn", "e2dnde_errp"), parts, strict=True):
            table[name] = model * np.array(part) * TWO["e2dnde"].unit
        table.write(tmp_path / "a.ecsv", overwrite=True)
        return fitter.load("example", settings)

    first = problem(1e-9)
    values = first.fixed | {"phase_shift": 0}
    model = first.datasets[0].expected(first.predict(values), values)
    assert fit_quality(problem(model), values).grade == grade


@pytest.mark.parametrize(
    ("meta", "sigmas"),
    [
        ({"SED_TYPE": "likelihood", "UL_CONF": 0.9544997}, 2),
        ({"SED_TYPE": "likelihood", "UL_CONF": 0.95}, 1.96),
        ({"UL_CONF": 0.9973002}, 3),
        ({"UL_CONF": 0.95}, 1.645),
        ({"UL_CONF": 0.9772498680518208}, 2),
        ({"n_sigma_ul": 3}, 3),
        ({}, 1.645),
    ],
)
def test_the_confidence_of_a_limit(tmp_path, reading, meta, sigmas):
    (points,) = reading(likelihood_table(tmp_path / "a.ecsv", [20, 40], meta, norm_ul=[1.0]))
    close(points.e2dnde / points.errp, sigmas)
    assert says(points, f"{sigmas:.3f} standard deviations") != ("n_sigma_ul" in meta)


def test_naimas_default_confidence(reading):
    head = "energy [GeV],flux [1/(GeV s cm2)],flux_error [1/(GeV s cm2)],ul\n"
    (points,) = reading(head + "31.6,4e-12,4e-13,0\n70.7,2e-13,0,1")
    close(points.e2dnde[1] / points.errp[1], 1.282)


@pytest.mark.parametrize(("norm", "limit"), [(-0.45, 0.05), (-0.6, -0.1), (0.2, 0.7), (0, np.nan)])
def test_a_limits_own_value_and_error_are_fitted(tmp_path, loading, prediction, norm, limit):
    columns = {"norm": [norm], "norm_err": [0.25], "norm_ul": [limit], "is_ul": [True]}
    path = likelihood_table(tmp_path / "a.ecsv", [1, 2], **columns)
    data = loading(path, instrument="lat").datasets[0].allowing_for(NumericalError(1e-9, 1e-9))
    assert data.is_ul[0] and data.observed[0] > 0
    unit = 1e-7 * ERG / data.expected(prediction, {})[0]
    scores = [
        data.log_likelihood(prediction.moved(factor=unit * x), {"lat_flux_error": 0})
        for x in (0.3, 0.8)
    ]
    close(scores[0] - scores[1], ((0.8 - norm) ** 2 - (0.3 - norm) ** 2) / 2 / 0.25**2)


def test_a_limit_that_stands_in_both_columns_is_no_measurement(reading):
    (points,) = reading(HEAD + ",e2dnde_ul,is_ul\n30,1.2e-11,4e-12,1.23e-11,true")
    assert np.isnan(points.measured[0])
    close(points.errp, 1.23e-11 / 1.645)


def test_a_spectrum_as_fermipy_writes_it(tmp_path, hdu, reading):
    """Its limits are one-sided, and the error of a bin at its bound may be meaningless."""
    low, high, ref = np.array([1e3, 1e4]), np.array([1e4, 1e5]), np.array([1e-12, 1e-14])
    norms = {"": [1, 1e-9], "_err": [0.1, 1e-4], "_errn": [0.09, np.nan], "_ul": [1.2, 0.329]}
    norms["_errp"] = [0.11, 1e-4]
    columns = {
        "e_min": (low, "MeV"),
        "e_ref": (np.sqrt(low * high), "MeV"),
        "e_max": (high, "MeV"),
        "ref_dnde_e_min": (ref * 10, "ph / (MeV cm2 s)"),
        "ref_dnde": (ref, "ph / (MeV cm2 s)"),
        "ref_flux": (ref * (high - low), "ph / (cm2 s)"),
        **{f"dnde{part}": (ref * x, "ph / (MeV cm2 s)") for part, x in norms.items()},
        **{f"norm{part}": x for part, x in norms.items()},
        "ts": [400, -0.001],
        "norm_scan": np.ones((2, 5)),
    }
    model = {"energy": (low, "MeV"), "dnde": (ref, "ph / (MeV cm2 s)")}
    tables = [hdu("SED", columns, UL_CONF=0.95), hdu("MODEL_FLUX", model)]
    fits.HDUList([fits.PrimaryHDU(), *tables]).writeto(tmp_path / "sed.fits")
    (points,) = reading(tmp_path / "sed.fits")
    assert points.is_ul.tolist() == [False, True] and says(points, "not read: MODEL_FLUX")
    close(points.e2dnde / points.factor, ref * (high - low) * [1, 0.329])
    close(points.errp / points.factor, ref * (high - low) * [0.11, 0.2])
    with pytest.raises(InputError, match="needs a positive error"):
        reading(tmp_path / "sed.fits", table="model_flux")


def test_a_spectrum_as_ctools_writes_it(tmp_path, hdu, reading):
    fluxes = {"Flux": [5e-11, 1e-12, 0], "e_Flux": [5e-12, 2e-12, 0]}
    fluxes["UpperLimit"] = [6e-11, 5e-12, 0]
    energies = {"Energy": [0.04, 0.16, 0.64], "ed_Energy": [0.02, 0.08, 0.32]}
    energies["eu_Energy"] = energies["Energy"]
    columns = {k: (v, "TeV") for k, v in energies.items()} | {"TS": [100, 0.3, 0]}
    columns |= {k: (v, "erg/cm2/s") for k, v in fluxes.items()}
    hdu("SPECTRUM", columns).writeto(tmp_path / "spectrum.fits")
    (points,) = reading(tmp_path / "spectrum.fits")
    close([points.e_min, points.e_max, points.e2dnde], [[20, 80], [80, 320], [5e-11, 5e-12]])
    assert points.is_ul.tolist() == [False, True] and says(points, "row 3: left out")


@pytest.mark.parametrize(
    "columns",
    [
        {"norm": [np.nan, 1, 0.9], "is_ul": [False] * 3, "success": [False, True, True]},
        {"norm": [7, 1, 0.9], "success": [False, True, True]},
        {"norm": [np.nan, 1, 0.9], "counts": [[0, 0], [30, 25], [9, 7]]},
    ],
)
def test_empty_and_failed_rows_are_left_out_with_a_note(tmp_path, reading, columns):
    path = likelihood_table(tmp_path / "a.fits", [10, 20, 40, 80], norm_err=[0.1] * 3, **columns)
    (points,) = reading(path)
    close(points.e2dnde, np.array([1, 0.9]) * 1e-7 * ERG)
    assert says(points, "row 1: left out")
    assert says(points, "not used: counts") == ("counts" in columns)


@pytest.mark.parametrize("more", [("", ""), (",e_max [GeV]", ",inf"), (",e_max [GeV]", ",")])
def test_a_limit_above_a_threshold(tmp_path, loading, prediction, more):
    (tmp_path / "a.csv").write_text("e_min [GeV],flux_ul [cm-2 s-1]{}\n15,3e-13{}".format(*more))
    (data,) = loading(tmp_path / "a.csv").datasets
    above = prediction.light_curve((15, 1e5), [0, 1])
    assert data.is_ul[0]
    close(data.expected(prediction, {}) / data.observed, above / 3e-13)


@pytest.mark.parametrize("names", [("dnde_min", "dnde_max"), ("dnde_lo", "dnde_hi")])
def test_bounds_in_place_of_errors(reading, names):
    head = "e_ref [GeV],dnde [cm-2 s-1 GeV-1],{} [cm-2 s-1 GeV-1],{}\n".format(*names)
    (points,) = reading(head + "30,5e-12,4e-12,7e-12")
    close(np.r_[points.e2dnde, points.errn, points.errp] / (900 * ERG), [5e-12, 1e-12, 2e-12])
    with pytest.raises(InputError, match="must enclose"):
        reading(head + "30,5e-12,1e-12,2e-12")


def test_a_limit_in_another_quantity(reading):
    (points,) = reading(HEAD + ",dnde_ul [cm-2 s-1 GeV-1]\n30,5e-12,1e-12,\n100,,,1e-13")
    close(points.e2dnde, [5e-12, 1.602e-12])
    assert points.is_ul.tolist() == [False, True]


@pytest.mark.parametrize("cell", ["<1e-10", "< 1e-10", "≤1e-10", "<=1E-10", "$<$1e-10"])
def test_a_limit_by_its_sign(reading, cell):
    (points,) = reading(f"{HEAD}\n1,4e-9,2e-10\n30,{cell},")
    assert (points.is_ul.tolist(), points.e2dnde[1]) == ([False, True], pytest.approx(1e-10, abs=0))


@pytest.mark.filterwarnings("ignore:The unit .erg. has been deprecated")
@pytest.mark.parametrize("form", ["votable", "ascii.mrt", "ascii.ipac", "fits"])
def test_forms_that_astropy_writes(tmp_path, reading, form):
    Table(TWO).write(tmp_path / "points", format=form)
    (points,) = reading(tmp_path / "points")
    close([points.e_ref, points.e2dnde, points.errp], [x.value for x in TWO.values()])


def test_a_journals_table_with_scaled_units_logarithms_and_limits(reading):
    rule = "-" * 80
    text = f"""Title: Invented
{"=" * 80}
Byte-by-byte Description of file: table2.dat
{rule}
   Bytes Format Units        Label    Explanations
{rule}
   1-  3 F3.1   [MeV]        E        Energy
       5 A1     ---        l_nuFnu    Limit flag
   7- 10 F4.1   10-11mW/m2   nuFnu    Flux
  12- 14 F3.1   10-11mW/m2 e_nuFnu    ? Its error
{rule}
3.0   40.0 2.0
4.0 <  2.0
"""
    (points,) = reading(text)
    close([points.e_ref, points.e2dnde], [[1, 10], [4e-10, 2e-11]])
    assert points.is_ul.tolist() == [False, True]


def test_a_votable_that_points_elsewhere_is_refused(reading):
    with pytest.raises(InputError, match="data elsewhere"):
        reading('<VOTABLE><DATA><BINARY><STREAM href="other.bin"/></BINARY></DATA></VOTABLE>')


@pytest.mark.parametrize("separator", ["\t", ";", "|"])
@pytest.mark.parametrize(("unit", "energies"), [("GeV", (1, 10)), ("[MeV]", (3, 4))])
def test_a_table_from_vizier(reading, separator, unit, energies):
    flux = "10-11erg/cm2/s"
    text = "#RESOURCE=invented\n#Column,E,(F5.1),Energy\n\nE,l_Flux,Flux,e_Flux,E_Flux\n"
    text += f"{unit}, ,{flux},{flux},{flux}\n-----,-,-----,-----,----\n"
    text += "  {}.0, ,40.00, 2.00,3.00\n  {}.0,<,20.00,     ,    \n".format(*energies)
    (points,) = reading(text.replace(",", separator))
    close([points.e_ref, points.e2dnde], [[1, 10], [4e-10, 2e-10]])
    close([points.errn[0], points.errp[0]], [2e-11, 3e-11])
    assert points.is_ul.tolist() == [False, True]


SCRIPT = "e_ctr(mev) e2dnde(mev/cm2/s) e2dnde_err e2dnde_ul95 ts\n"
SCRIPT += "200 1e-4 1e-5 1.2e-4 300\n900 1e-6 1e-5 1.8e-5 <1"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0.2, 1.5e-9\n1.1, 2.4e-9", "has no header: line 1 holds numbers"),
        (SCRIPT, "no energy column is recognised among e_ctr"),
        (HEAD + "\n1,>4e-9,", "lower limit"),
        (HEAD + "\n<1,4e-9,1e-10", "column e_ref"),
        (HEAD + ",phase\n1,4e-9,1e-10,P1\n1,2e-9,1e-10,P2", "phase differs between rows"),
        ("e_min [GeV],flux [cm-2 s-1],flux_err\n1,4e-9,1e-10\n2,1e-9,1e-10", "without e_max"),
        (HEAD.replace("e_ref", "e_min") + "\n1,4e-9,1e-10", "needs e_ref"),
        ("# flux_convention: mine\n" + HEAD + "\n1,4e-9,1e-10", "in-window or phase-averaged"),
        (HEAD + ",ts\n1,1e-22,1e-23,0", "the fit failed"),
    ],
    ids=range(9),
)
def test_refusals_name_the_true_cause(reading, text, message):
    with pytest.raises(InputError, match=message):
        reading(text)


def test_the_cure_for_an_unknown_energy_column_works(reading):
    (points,) = reading(SCRIPT, columns={"e_ref": "e_ctr"})
    close([points.e_ref, points.e2dnde / ERG], [[0.2, 0.9], [1e-7, 1.8e-8]])
    assert "e_ctr as e_ref" in points.used and says(points, "e2dnde_err has no unit")


def test_a_new_name_for_a_column_yields_to_an_old_one(reading):
    (points,) = reading(HEAD + ",E,ts\n1,4e-9,2e-10,east,100")
    assert points.e_ref[0] == 1 and says(points, "not used: E")


WINDOWS = f"phase_min,phase_max,{HEAD}\n0.5,0.6,1,9e-9,3e-10\n0.5,0.6,3,7e-9,3e-10\n"


@pytest.mark.parametrize(
    ("more", "windows"),
    [("", [(0.5, 0.6)]), ("0.9,0.2,1,4e-9,2e-10\n0.9,0.2,3,2e-9,2e-10", [(0.5, 0.6), (0.9, 0.2)])],
)
def test_one_spectrum_a_window(tmp_path, loading, prediction, more, windows):
    (tmp_path / "a.csv").write_text(WINDOWS + more)
    datasets = loading(tmp_path / "a.csv", flux_convention="in-window").datasets
    assert len({data.name for data in datasets}) == len(windows)
    for data, window in zip(datasets, windows, strict=True):
        close(data.expected(prediction, {}), prediction.spectrum([1, 3], window) * [ERG, 9 * ERG])


@pytest.mark.parametrize("stated", ["in the file", "in the run"])
def test_a_flux_averaged_over_the_turn(tmp_path, loading, stated):
    line = "# flux_convention: phase-averaged\n" * (stated == "in the file")
    (tmp_path / "a.csv").write_text(line + WINDOWS)
    options = {"flux_convention": "phase-averaged"} if stated == "in the run" else {}
    problem = loading(tmp_path / "a.csv", **options)
    close(problem.datasets[0].observed[0], 9e-8)
