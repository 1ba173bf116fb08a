"""gammapy reads the exported model, folds it with its own code, and must get our counts.

The response functions are made up, after the manner of a large Cherenkov telescope's.
"""

import shutil

import astropy.units as u
import numpy as np
import pytest
from astropy.coordinates import EarthLocation, SkyCoord
from astropy.io import fits
from astropy.table import Table
from gammapy import irf
from gammapy.data import FixedPointingInfo, Observation
from gammapy.datasets import SpectrumDataset, SpectrumDatasetOnOff
from gammapy.makers import SpectrumDatasetMaker
from gammapy.maps import MapAxis, RegionGeom
from gammapy.modeling.models import (
    LogParabolaSpectralModel,
    Models,
    PowerLawSpectralModel,
    SkyModel,
)
from gammapy.stats import WStatCountsStatistic

from fitter.export.forecast import significance
from forward_model import InputError

pytestmark = pytest.mark.filterwarnings("ignore")
WINDOW, WIDTH, HOURS, BAND = (0.5, 0.7), 0.2, 20, (20, 200)
TRUE = MapAxis.from_energy_bounds("0.005 TeV", "5 TeV", 24, name="energy_true")
RECO = MapAxis.from_energy_bounds("0.01 TeV", "1 TeV", 10)
OFFSETS = MapAxis.from_edges([0, 1, 2, 3], unit="deg", name="offset")


def functions(psf="table", background="3d"):
    energy, offset = TRUE.center.to_value("GeV")[:, None], OFFSETS.center.value
    area = 1e5 / (1 + (40 / energy) ** 3) * np.exp(-(offset**2) / 4)
    migra = MapAxis.from_edges(np.geomspace(0.2, 5, 61), name="migra")
    scatter, bias = 0.2 + 2 / energy + 0.02 * offset, 3 / energy
    z = (np.log(migra.center.value)[:, None] - bias[:, None]) / scatter[:, None]
    density = np.exp(-(z**2) / 2) / (migra.center.value[:, None] * scatter[:, None] * 2.5066)
    sigma = 0.05 + 0.8 / np.sqrt(energy) + 0.02 * offset
    found = {
        "aeff": irf.EffectiveAreaTable2D([TRUE, OFFSETS], area, unit="m2"),
        "edisp": irf.EnergyDispersion2D([TRUE, migra, OFFSETS], density),
    }
    if psf == "table":
        rad = MapAxis.from_bounds(0, 2, 200, unit="deg", name="rad")
        variance = sigma[..., None] ** 2
        values = np.exp(-(rad.center.value**2) / (2 * variance)) / (2 * np.pi * variance)
        found["psf"] = irf.PSF3D([TRUE, OFFSETS, rad], values, unit="deg-2")
    elif psf:
        kind = irf.PSFKing if psf == "king" else irf.EnergyDependentMultiGaussPSF
        given = {"sigma": sigma, "gamma": 2.5, "sigma_1": sigma, "sigma_2": 2 * sigma}
        given |= {"sigma_3": 3 * sigma, "ampl_2": 0.2, "ampl_3": 0.01, "scale": 1}
        data = np.empty(sigma.shape, [(name, float) for name in kind.required_parameters])
        for name in kind.required_parameters:
            data[name] = given[name]
        units = {name: u.Unit("deg" if "sigma" in name else "") for name in data.dtype.names}
        found["psf"] = kind([TRUE, OFFSETS], data, unit=units)
    rate, unit = 0.2 * (RECO.center.to_value("GeV") / 30) ** -2.7, "s-1 MeV-1 sr-1"
    if background == "3d":
        x, y = (MapAxis.from_bounds(-3, 3, 30, unit="deg", name=f"fov_{n}") for n in ("lon", "lat"))
        fall = np.exp(-(x.center.value[:, None] ** 2 + y.center.value**2) / 6)
        found["bkg"] = irf.Background3D([RECO, x, y], rate[:, None, None] * fall, unit=unit)
    elif background:
        rates = rate[:, None] * np.exp(-(offset**2) / 6)
        found["bkg"] = irf.Background2D([RECO, OFFSETS], rates, unit=unit)
    return found


def written(found, path):
    tables = [part.to_table_hdu() for part in found.values()]
    for table, part in zip(tables, found.values(), strict=True):  # it omits them for some PSFs
        table.header.update(irf.io.IRF_DL3_HDU_SPECIFICATION[part.tag]["mandatory_keywords"])
    fits.HDUList([fits.PrimaryHDU(), *tables]).writeto(path)
    return path


def observed(path, offset=0.8, radius=0.25):
    """gammapy's data set, from the file."""
    irfs, centre = irf.load_irf_dict_from_file(path), SkyCoord(128, -45, unit="deg")
    pointing = FixedPointingInfo(
        fixed_icrs=centre.directional_offset_by(0.5 * u.rad, offset * u.deg)
    )
    site = EarthLocation.from_geodetic(16.5, -23.3)
    run = Observation.create(pointing, site, livetime=HOURS * u.h, irfs=irfs)
    axis = MapAxis.from_energy_bounds(*BAND * u.GeV, 10)
    true = MapAxis.from_energy_bounds("5 GeV", "5 TeV", 150, name="energy_true")
    geom = RegionGeom.create(f"icrs;circle(128, -45, {radius})", axes=[axis])
    parts = ["exposure", "edisp", *["background"] * ("bkg" in irfs)]
    maker = SpectrumDatasetMaker(parts, containment_correction="psf" in irfs)
    dataset = maker.run(SpectrumDataset.create(geom, energy_axis_true=true), run)
    dataset.mask_safe.data[:] = True
    return dataset


@pytest.fixture(scope="module")
def model(small_fit, tmp_path_factory):
    return small_fit.spectrum(WINDOW, tmp_path_factory.mktemp("model")).meta["files"][1]


@pytest.fixture(scope="module")
def irfs(tmp_path_factory):
    return written(functions(), tmp_path_factory.mktemp("irfs") / "irfs.fits")


@pytest.fixture(scope="module")
def dataset(irfs):
    found = observed(irfs)
    found.mask_safe.data[0] = False
    return found


def on_off(dataset, on=1.0, off=4.0):
    counts_off = dataset.background * off
    counts_off.data = np.rint(counts_off.data)
    return SpectrumDatasetOnOff.from_spectrum_dataset(
        dataset=dataset, acceptance=on, acceptance_off=off, counts_off=counts_off
    )


def agree(table, dataset, model, times=1.0):
    dataset = dataset.copy()
    dataset.models = Models.read(model)
    theirs = times * dataset.npred_signal().data[dataset.mask_safe.data]
    assert table.meta["counts"]["best_fit"] == pytest.approx(theirs.sum(), rel=0.01)
    telling = theirs > 1e-3 * theirs.sum()
    assert telling.sum() > 2
    np.testing.assert_allclose(table["counts_best_fit"][telling], theirs[telling], rtol=0.01)


@pytest.mark.parametrize(("psf", "background"), [("table", "3d"), ("gauss", "2d"), ("king", None)])
def test_full_enclosure_functions(small_fit, model, tmp_path, psf, background):
    path = written(functions(psf, background), tmp_path / "irfs.fits")
    options = {"hours": HOURS, "offset": 0.8, "radius": 0.25, "energy_range": BAND}
    table, theirs = small_fit.forecast(path, WINDOW, **options), observed(path)
    agree(table, theirs, model)
    if background:
        np.testing.assert_allclose(
            table["background"], WIDTH * theirs.background.data.ravel(), 0.01
        )
    else:
        assert table.meta["significance"] is None and np.isnan(table["background"]).all()


@pytest.mark.parametrize("by_energy", [False, True])
def test_point_like_functions(small_fit, model, tmp_path, by_energy):
    found = functions(None, "2d")
    radii = np.where(RECO.center < 100 * u.GeV, 0.25, 0.125)[:, None] * np.ones(3)
    if by_energy:
        found["rad_max"] = irf.RadMax2D([RECO, OFFSETS], radii, unit="deg")
    path = written(found, tmp_path / "irfs.fits")
    with fits.open(path, "update") as file:
        file[1].header.update({"HDUCLAS3": "POINT-LIKE"} | ({} if by_energy else {"RAD_MAX": 0.25}))
    table = small_fit.forecast(path, WINDOW, hours=HOURS, offset=0.8, energy_range=BAND)
    theirs = observed(written(functions(None, "2d"), tmp_path / "plain.fits"))
    agree(table, theirs, model)
    smaller = np.where(by_energy & (table["e_min"] > 99), 0.25, 1)
    expected = WIDTH * smaller * theirs.background.data.ravel()
    np.testing.assert_allclose(table["background"], expected, rtol=0.01)
    with pytest.raises(InputError, match="cut built in"):
        small_fit.forecast(path, WINDOW, hours=1, radius=0.1)


@pytest.mark.parametrize("form", ["ogip", "gadf", "no off counts"])
def test_gammapys_data_sets(small_fit, model, dataset, tmp_path, form):
    path = tmp_path / "pha_obs1.fits"
    dataset.write(path) if form == "no off counts" else on_off(dataset).write(path, format=form)
    own, longer = (small_fit.forecast(path, WINDOW, hours=hours) for hours in (None, 3 * HOURS))
    agree(own, dataset, model)
    agree(longer, dataset, model, 3)
    expected = WIDTH * dataset.background.data.ravel()[1:]
    np.testing.assert_allclose(longer["background"], 3 * expected, rtol=1e-3)
    assert own.meta["hours"] == pytest.approx(HOURS)
    theirs = WStatCountsStatistic(
        own.meta["counts"]["median"] + expected.sum(), expected.sum() * 0.3 / WIDTH, WIDTH / 0.3
    )
    assert own.meta["significance"]["median"] == pytest.approx(theirs.sqrt_ts, rel=1e-3)


def test_what_a_proposal_needs(small_fit, dataset, tmp_path):
    dataset.write(path := tmp_path / "a.fits")
    plain = small_fit.forecast(path, WINDOW, tmp_path)
    assert "curvature light alone" in plain.meta["marks"] and plain.meta["files"][1][-3:] == "pdf"
    hours = plain.meta["hours_to_5_sigma"]
    assert hours["wide_low95"] < hours["low68"] < hours["median"] < hours["high68"]
    later = small_fit.forecast(path, WINDOW, hours=hours["median"])
    assert later.meta["significance"]["median"] == pytest.approx(5)

    def counts(spectrum):
        own = dataset.copy()
        own.models = [SkyModel(spectrum)]
        return own.npred_signal().data.ravel()[1:]

    nebula = LogParabolaSpectralModel(amplitude="3e-11 cm-2 s-1 TeV-1", reference="1 TeV")
    nebula.alpha.value, nebula.beta.value = 2.5, 0.1
    added = small_fit.forecast(path, WINDOW, nebula=(3e-11, 2.5, 0.1))["background"]
    np.testing.assert_allclose(added - plain["background"], WIDTH * counts(nebula), 0.01)

    low, high, flux = (values[1] for values in plain.meta["sensitivity"].values())
    own = (plain["e_min"] >= low) & (plain["e_max"] <= high)
    flat = PowerLawSpectralModel(amplitude=flux * u.Unit("erg cm-2 s-1") / u.TeV**2)
    signal, background = counts(flat)[own].sum(), plain["background"][own].sum()
    theirs = WStatCountsStatistic(signal + background, background * 0.3 / WIDTH, WIDTH / 0.3)
    assert theirs.sqrt_ts == pytest.approx(5, rel=0.01)


def test_an_rmf_with_its_arf(small_fit, model, dataset, tmp_path):
    on_off(dataset).write(tmp_path / "a.fits", format="ogip")
    options = {"arf": tmp_path / "a_arf.fits", "hours": HOURS, "energy_range": (25, 200)}
    agree(small_fit.forecast(tmp_path / "a_rmf.fits", WINDOW, **options), dataset, model)
    for name, given, cause in [
        ("a_rmf.fits", {"hours": 1, "energy_range": BAND}, "without the effective area"),
        ("a_rmf.fits", {"arf": options["arf"]}, "Give hours"),
        ("a_rmf.fits", {"hours": 1, "arf": options["arf"]}, "Give an energy_range"),
        ("a_arf.fits", {}, "is an ARF"),
        ("a_bkg.fits", {}, "is a background"),
        ("a.fits", {"radius": 0.1}, "no use for radius"),
        ("a.fits", {"energy_range": (1, 2)}, "none of its safe channels"),
    ]:
        with pytest.raises(InputError, match=cause):
            small_fit.forecast(tmp_path / name, WINDOW, **given)


def test_the_background_of_a_phase_analysis_is_spread_over_the_turn(
    small_fit, model, dataset, tmp_path
):
    on_off(dataset, 0.1, 0.4).write(tmp_path / "a.fits")
    with pytest.raises(InputError, match="response_phase"):
        small_fit.forecast(tmp_path / "a.fits", WINDOW)
    cut = {"response_phase": (0.2, 0.3)}
    table = small_fit.forecast(tmp_path / "a.fits", WINDOW, **cut)
    agree(table, dataset, model)
    off = on_off(dataset, 0.1, 0.4).counts_off.data.ravel()[1:]
    np.testing.assert_allclose(table["background"], off * WIDTH / 0.4, rtol=1e-6)
    cut |= {"response_convention": "in-window"}
    table = small_fit.forecast(tmp_path / "a.fits", WINDOW, **cut)
    agree(table, dataset, model, 10)
    assert table.meta["hours"] == pytest.approx(10 * HOURS)


def test_the_model_in_the_window_needs_the_time_in_the_window(small_fit, dataset, tmp_path):
    model = small_fit.spectrum(WINDOW, tmp_path, flux_convention="in-window").meta["files"][1]
    dataset.write(tmp_path / "a.fits")
    agree(small_fit.forecast(tmp_path / "a.fits", WINDOW), dataset, model, WIDTH)


def test_a_real_response_of_hess(small_fit, model, gammapy_data, tmp_path):
    """With its energies divided by 30, since no curvature photon reaches its threshold."""
    folder = shutil.copytree(gammapy_data / "joint-crab/spectra/hess", tmp_path / "hess")
    path = folder / "pha_obs23523.fits"
    unchanged = small_fit.forecast(path, WINDOW).meta
    assert "extrapolated" in unchanged["marks"] and unchanged["counts"]["high95"] < 1e-3
    for name in folder.glob("*23523.fits"):
        name.chmod(0o644)
        with fits.open(name, "update") as file:
            for table in file[1:]:
                for column in {"ENERG_LO", "ENERG_HI", "E_MIN", "E_MAX"} & {*table.columns.names}:
                    table.data[column] /= 30
    agree(small_fit.forecast(path, WINDOW), SpectrumDatasetOnOff.read(path), model)


@pytest.mark.parametrize("signal", [0, 1e-9, 1e-2, 30, 1e6])
def test_the_significance_of_any_signal(signal):
    expected = WStatCountsStatistic(1000 + signal, 4000, 0.25).sqrt_ts
    expected = signal / np.sqrt(1250) if signal < 1 else expected
    assert significance(signal, 1000, 0.25) == pytest.approx(expected, rel=1e-4, abs=0)


def test_the_command(small_fit, irfs, cli, tmp_path):
    words = "forecast", small_fit.folder, irfs, "--out", tmp_path, "--hours", 50
    status, out, err = cli(*words, "--phase", "P2", "--energy-range", "20,200")
    meta = Table.read(tmp_path / "P2_irfs.ecsv", encoding="utf-8").meta
    assert status == 0 and "[SIMULATED data" in out and "0.5 deg off axis" in err
    assert f"{meta['counts']['median']:.4g}" in out and meta["simulated"] and meta["hours"] == 50
    assert f"{meta['extrapolated_fraction']:.0%} of these counts" in err
    assert "pulsed counts" in out.splitlines()[4] and "Give an energy_range" in cli(*words)[2]
    words += "--energy-range", "20,200"
    assert "give a phase window" in cli(*words)[2]
    for more, cause in {
        ("--offset", 4): "covers 0 to 3 deg",
        ("--hours", -1): "greater than 0",
        ("--energy-range", "20"): "a start and an end",
        ("--energy-range", "0.02,0.2"): "safe range is 10 to 1000 GeV",
        ("--phase", "0,0.9", "--off-width", 0.2): "leaves only 0.1",
    }.items():
        status, _, err = cli(*words, *more)
        assert status == 2 and cause in err


def test_the_extrapolated_part_is_that_beyond_the_detections(small_fit, model, dataset, tmp_path):
    dataset.write(tmp_path / "a.fits")
    meta = small_fit.forecast(tmp_path / "a.fits", WINDOW).meta
    beyond = dataset.copy()
    energy = beyond.exposure.geom.axes[0].center.to_value("GeV")
    beyond.exposure.data[energy < meta["detected_gev"][1]] = 0
    beyond.models = Models.read(model)
    theirs = beyond.npred_signal().data[1:].sum() / meta["counts"]["best_fit"]
    assert meta["extrapolated_fraction"] == pytest.approx(theirs, rel=0.2) and theirs > 0


@pytest.fixture
def changed(small_fit, tmp_path):
    """The forecasts before and after `change(file)` is made to a clean response."""

    def forecasts(change, psf="gauss", **options):
        clean, other = written(functions(psf), tmp_path / "clean.fits"), tmp_path / "other.fits"
        with fits.open(clean) as file:
            change(file)
            file.writeto(other)
        given = {"hours": HOURS, "energy_range": BAND}
        return small_fit.forecast(clean, **given), small_fit.forecast(other, **given | options)

    return forecasts


def same(first, second, rtol=1e-5):
    for name in ("counts_best_fit", "background"):
        np.testing.assert_allclose(second[name], first[name], rtol)


def test_a_dispersion_that_sums_to_one_is_read_as_shares(changed):
    def change(file):
        row = file[2].data[0]
        shares = row["MATRIX"] * (row["MIGRA_HI"] - row["MIGRA_LO"])[:, None]
        row["MATRIX"] = shares / shares.sum(1, keepdims=True)

    clean, found = changed(change)
    same(clean, found, 0.01)
    assert ["sums to 1" in " ".join(t.meta["notes"]) for t in (clean, found)] == [False, True]


@pytest.mark.parametrize(
    ("psf", "column"), [("gauss", "SIGMA_1"), ("king", "SIGMA"), ("table", "RPSF")]
)
def test_energies_without_a_psf_are_left_out(changed, psf, column):
    def change(file):
        file[3].data[column][..., :8] = 0

    with pytest.warns(UserWarning, match="no PSF at 5 to 50 GeV"):
        clean, found = changed(change, psf)
    assert found.meta["energy_range_gev"] == pytest.approx([50, 200], rel=1e-4)
    assert 0 < found.meta["counts"]["best_fit"] < clean["counts_best_fit"][4:].sum()
    assert found.meta["background"] == pytest.approx(clean["background"][4:].sum(), rel=0.02)


def test_an_empty_pixel_of_the_background_cuts_no_energies(changed):
    def change(file):
        file[4].data["BKG"][0, 15, 17, :4] = 0

    clean, found = changed(change)
    same(clean, found, 0.01)
    assert "empty pixels" in " ".join(found.meta["notes"])


def test_axes_follow_the_order_that_the_header_states(changed):
    def change(file):
        table = Table.read(file[2])
        table["MATRIX"] = table["MATRIX"].transpose(0, 2, 1, 3)
        file[2] = fits.table_to_hdu(table)
        file[2].header[f"CREF{table.colnames.index('MATRIX') + 1}"] = (
            "(ENERG_LO:ENERG_HI,THETA_LO:THETA_HI,MIGRA_LO:MIGRA_HI)"
        )

    same(*changed(change))


@pytest.mark.parametrize("text", ["0.2 deg", "12 arcmin", "0.2", "wide", "2 m"])
def test_a_cut_may_be_text(changed, text):
    def change(file):
        file[1].header.update(RAD_MAX=text, HDUCLAS3="POINT-LIKE")

    if text in ("wide", "2 m"):
        with pytest.raises(InputError, match="RAD_MAX"):
            changed(change)
    else:
        clean, found = changed(change)
        np.testing.assert_allclose(found["background"], clean["background"])


def test_a_full_enclosure_response_stays_one_beside_a_cut(changed):
    same(*changed(lambda file: file[1].header.update(RAD_MAX=0.5)))


def test_an_area_by_reconstructed_energy_is_passed_over(changed):
    def change(file):
        table = Table.read(file[1])
        table.rename_columns(["ENERG_LO", "ENERG_HI"], ["ERECO_LO", "ERECO_HI"])
        file.append(fits.table_to_hdu(table))
        file[-1].name = "EFFECTIVE AREA (RECO)"

    same(*changed(change))


@pytest.mark.parametrize(("ending", "factor"), [(None, 1), ("_no_cuts", 3)])
def test_pyirfs_variants_are_used_only_by_name(changed, ending, factor):
    def change(file):
        file.append(file[1].copy())
        file[-1].name += "_NO_CUTS"
        file[-1].data["EFFAREA"] *= 3

    clean, found = changed(change, table=ending and f"effective area{ending}")
    np.testing.assert_allclose(found["counts_best_fit"], factor * clean["counts_best_fit"], 1e-5)


def test_two_responses_of_one_name_keep_their_forecasts(small_fit, tmp_path):
    files = []
    for psf in ("gauss", "king", "king", "gauss"):
        if not (path := tmp_path / psf / "irfs.fits").exists():
            path.parent.mkdir()
            written(functions(psf), path)
        files += small_fit.forecast(path, out=tmp_path / "out", hours=1, energy_range=BAND).meta[
            "files"
        ]
    assert files[0] == files[3] != files[1] == files[2]
    assert len([*(tmp_path / "out").iterdir()]) == 2
