"""Tables as people save them."""

import gzip

import astropy.units as u
import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table

from fitter.data.tables import instrument_name
from fitter.run.options import DataOptions
from forward_model import InputError
from tests.reading import read

CLEAN = "e_ref [GeV],e2dnde [erg / (cm2 s)],e2dnde_err [erg/cm2/s]\n"
CLEAN += "1.5,2.5e-10,1e-11\n15,4.5e-11,2e-11\n"
ENERGY, SED, ERROR = np.array([1.5, 15]), np.array([2.5e-10, 4.5e-11]), np.array([1e-11, 2e-11])
COUNTS = [5, 9, 30, 4, 0, 7, 12, 3]


@pytest.fixture
def reading(tmp_path):
    def run(content, name="table.csv", **options):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read(path, DataOptions(file=name, **options))[0]

    return run


def assert_clean(points):
    np.testing.assert_allclose(
        [points.e_ref, points.e2dnde, points.errp], [ENERGY, SED, ERROR], 1e-5
    )


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.encode("utf-16-be"),
        gzip.compress(CLEAN.encode()),
        ("Résumé of my flux, by energy\n\n" + CLEAN).encode("cp1252"),
        CLEAN.replace(",", ";").replace(".", ","),
        CLEAN.replace(",", "\t").replace("\n", "\r"),
        CLEAN.replace(",", "  "),
        CLEAN.replace("\n", "\r\n,,\r\n"),
        CLEAN.replace("e_ref", " E_Ref").replace("e2dnde", "E2DNDE").replace("e-", "E−"),
        "# " + CLEAN,
        "e_ref,e2dnde,e2dnde_err\nGeV,erg cm-2 s-1,erg cm-2 s-1\n" + CLEAN.split("\n", 1)[1],
        CLEAN.replace("[GeV]", "(MeV)").replace("1.5,", '"1,500",').replace("\n15,", '\n"15,000",'),
        CLEAN.upper(),
        CLEAN.replace(",", " ").replace("[", "(").replace("]", ")"),
        CLEAN.lower(),
        CLEAN.replace(",", ";").replace("1.5", "1,5"),
        CLEAN.replace("]\n", "],remark\n").replace("e-11\n", 'e-11,"two\nlines"\n'),
        CLEAN.replace("]\n", "],remark\n").replace("e-11\n", 'e-11,"stray\n'),
    ],
    ids=range(19),
)
def test_ways_of_saving_give_one_result(reading, content):
    assert_clean(reading(content))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.replace(" [GeV]", ""), "e_ref has no unit"),
        (CLEAN.replace("[GeV]", "[giga]"), "cannot read the unit"),
        (CLEAN.replace("1.5,", "#DIV/0!,"), "line 2, column e_ref"),
        (CLEAN.replace("[GeV]", "[kg]"), "does not convert"),
        (CLEAN.replace("1e-11", "oops"), "line 2, column e2dnde_err"),
        (CLEAN.replace("2e-11", "0"), "line 3: a detection needs"),
        (CLEAN.replace("1.5", "1,5"), "line 2: 4 cells"),
        (CLEAN.replace(",", ";").replace("1.5", "1,5").replace("15", "15.000"), "decimal mark"),
        (
            "e_ref [GeV];dnde [1/(cm2 s GeV)];dnde_err [1/(cm2 s GeV)]\n1,500;2e-9;1e-9",
            "decimal mark",
        ),
        (CLEAN.replace("e2dnde_err", "e2dnde"), "two columns"),
        (CLEAN + "1.5,2.5e-10,1e-11\n" * 2000, "the limit is 2,000"),
        ("", "empty"),
        ("a,b\n1,2", "no header"),
        (gzip.compress(b" " * 2**26, 1), "32 MB"),
    ],
    ids=range(14),
)
def test_doubtful_tables_are_refused_with_the_cause(reading, content, message):
    with pytest.raises(InputError, match=message):
        reading(content)


def test_units_and_names_from_the_run_file(reading):
    text = CLEAN.replace("e_ref [GeV]", "My energy")
    assert_clean(reading(text, columns={"e_ref": "my energy"}, units={"e_ref": "GeV"}))
    with pytest.raises(InputError, match="in the run file"):
        reading(CLEAN, units={"e_ref": "MeV"})


@pytest.mark.parametrize("form", ["fits", "ascii.ecsv", "ascii.ipac"])
@pytest.mark.parametrize("kind", ["dnde", "e2dnde", "flux", "eflux", "naima"])
def test_every_quantity_in_every_format(tmp_path, form, kind):
    """For an E^-2 spectrum they all mean the same."""
    energy, unit = (ENERGY * u.GeV).to("TeV"), u.Unit("erg / (cm2 s)")
    factor = {"e2dnde": 1, "flux": 1.5 / energy, "eflux": np.log(4)}.get(kind, energy**-2)
    value, error = ((x * unit * factor).cgs for x in (SED, ERROR))
    if kind == "naima":
        columns = {
            "energy": energy,
            "flux": value,
            "flux_error_lo": error / 2,
            "flux_error_hi": error,
        }
    else:
        columns = {"e_min": energy / 2, "e_max": energy * 2, kind: value}
        columns |= {f"{kind}_errn": error / 2, f"{kind}_errp": error}
    Table(columns).write(tmp_path / "points", format=form)
    (points,) = read(tmp_path / "points")
    assert_clean(points)
    np.testing.assert_allclose(points.errn, ERROR / 2, rtol=1e-5)


def test_upper_limits_and_metadata(reading):
    head = "# simulated: true\n# ul_conf = 0.975\n# instrument: H.E.S.S. II\n"
    rows = "e_ref [GeV],e2dnde [erg/cm2/s],e2dnde_err [erg/cm2/s],e2dnde_ul [erg/cm2/s],is_ul\n"
    points = reading(head + rows + "1,2e-9,1e-10,,FALSE\n2,1e-11,4e-11,9e-11,True\n3,,,5e-11,\n")
    assert (points.is_ul.tolist(), points.simulated, instrument_name(points.instrument)) == (
        [0, 1, 1],
        True,
        "hess",
    )
    np.testing.assert_allclose(points.e2dnde, [2e-9, 9e-11, 5e-11])
    np.testing.assert_allclose(points.errp[2], 5e-11 / 1.96, rtol=1e-3)


def profile_text(scale=1, unit="", counts=COUNTS):
    rows = (f"{i / 8 * scale:g},{(i + 1) / 8 * scale:g},{n}" for i, n in enumerate(counts))
    return f"phase_min{unit},phase_max{unit},counts\n" + "\n".join(rows)


@pytest.mark.parametrize(
    "text",
    [
        profile_text(),
        profile_text(360, " [deg]"),
        profile_text(counts=COUNTS * 2),
        "phase,counts\n" + "\n".join(f"{(i + 0.5) / 8:.3f},{n}" for i, n in enumerate(COUNTS)),
    ],
)
def test_light_curves(reading, text):
    profile = reading(text, energy_range=(1, 3))
    np.testing.assert_allclose(profile.edges, np.linspace(0, 1, 9), atol=1e-3)
    assert (profile.counts[0].tolist(), profile.band) == (COUNTS, (1, 3))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (profile_text(360), r"\[deg\]"),
        (profile_text(counts=COUNTS + COUNTS[::-1]), "second turn differs"),
        (profile_text(counts=COUNTS[:6]), "one whole turn"),
        (profile_text().replace("0.25,0.375,30\n", ""), "do not meet"),
        (profile_text().replace(",30", ",30.5"), "need counts_err"),
    ],
)
def test_doubtful_light_curves(reading, text, message):
    with pytest.raises(InputError, match=message):
        reading(text)


@pytest.mark.parametrize("name", ["photons.fits", "photons.fits.gz"])
def test_photons_bin_as_numpy_bins_them(tmp_path, monkeypatch, name):
    monkeypatch.setattr("fitter.data.photons._CHUNK_BYTES", 5000)
    rng = np.random.default_rng(0)
    energy, phase, weight = 10 ** rng.uniform(2, 5, 3000), rng.random(3000), rng.random(3000)
    columns = [
        fits.Column("EVENT_CLASS", "32X", array=np.ones((3000, 32), bool)),
        fits.Column("ENERGY", "D", "MeV", array=energy),
        fits.Column("CALIB_VERSION", "3I", array=np.ones((3000, 3))),
        fits.Column("PULSE_PHASE", "D", array=phase),
        fits.Column("MODEL_WEIGHT", "E", array=weight),
    ]
    fits.BinTableHDU.from_columns(columns, name="EVENTS").writeto(tmp_path / name)
    found = read(tmp_path / name, DataOptions(file=name, bands=[1, 20, 50], bins=10))
    bins = [[1e3, 2e4, 5e4], np.linspace(0, 1, 11)]
    for power, key in ((1, "counts"), (2, "squares")):
        expected = np.histogram2d(energy, phase, bins, weights=weight**power)[0]
        np.testing.assert_allclose([getattr(band, key)[0] for band in found], expected, rtol=1e-6)
    (tmp_path / name).write_bytes((tmp_path / name).read_bytes()[:30_000])
    with pytest.raises(InputError, match="whole copy"):
        read(tmp_path / name)


@pytest.mark.parametrize(("name", "message"), [("EVENTS", "the limits are"), ("OTHER", "256 MB")])
def test_huge_fits_files_are_refused_from_their_header(reading, name, message):
    header = fits.BinTableHDU.from_columns([fits.Column("ENERGY", "D")], name=name).header
    header["NAXIS2"] = 10**9
    with pytest.raises(InputError, match=message):
        reading(fits.PrimaryHDU().header.tostring() + header.tostring())
