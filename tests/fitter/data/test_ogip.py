"""On/off spectra, in each form that OGIP allows."""

import numpy as np
import pytest
from astropy.io import fits

import fitter
from forward_model import InputError

EDGES = np.array([20, 30, 45, 70, 100.0])
ON, OFF = np.array([90, 50, 20, 8]), np.array([120, 80, 40, 20])
NAMES = {"BACKFILE": "bkg.fits", "RESPFILE": "rmf.fits", "ANCRFILE": "arf.fits"}
DIAGONAL = 1e12 * np.eye(4)  # cm2 s


@pytest.fixture
def ogip(tmp_path, hdu):
    """Write the four files. A change is {name: column, keyword or None for neither}."""

    def write(on=None, off=None, matrix=None, first=0, extension="MATRIX"):
        def table(name, usual, changes):
            both = {k: v for k, v in (usual | (changes or {})).items() if v is not None}
            keywords = {k: v for k, v in both.items() if np.isscalar(v)}
            return hdu(name, {k: v for k, v in both.items() if k not in keywords}, **keywords)

        channel, low, high = first + np.arange(4), (1e6 * EDGES[:-1], "keV"), (1e6 * EDGES[1:], "")
        shared, true = {"CHANNEL": channel, "EXPOSURE": 1e4}, {"ENERG_LO": low, "ENERG_HI": high}
        runs = {"N_GRP": [1] * 4, "F_CHAN": channel, "N_CHAN": [1] * 4, "MATRIX": [1.0] * 4}
        files = {
            "pha": [table("SPECTRUM", shared | {"COUNTS": ON, "BACKSCAL": 0.1} | NAMES, on)],
            "bkg": [table("SPECTRUM", shared | {"COUNTS": OFF, "BACKSCAL": 0.4}, off)],
            "arf": [hdu("SPECRESP", true | {"SPECRESP": ([1e4] * 4, "m2")})],
            "rmf": [
                table(extension, true | runs | {"TLMIN4": first}, matrix),
                hdu("EBOUNDS", {"CHANNEL": channel, "E_MIN": low, "E_MAX": high}),
            ],
        }
        for name, tables in files.items():
            fits.HDUList([fits.PrimaryHDU(), *tables]).writeto(tmp_path / f"{name}.fits")
        return tmp_path / "pha.fits"

    return write


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"first": 1},
        {"matrix": {"TLMIN4": None}},
        {"matrix": {"TLMIN4": None}, "first": 1},
        {"matrix": {"TLMIN4": None, "F_CHAN": [1, 2, 3, 4]}},
        {"on": {"COUNTS": None, "RATE": np.float32(ON / 1e4)}},
        {"off": {"COUNTS": None, "RATE": np.float32(OFF / 2e4), "EXPOSURE": 2e4, "BACKSCAL": 0.2}},
        {"on": {"ANCRFILE": "none"}, "matrix": {"MATRIX": [1e8] * 4}},
        {"on": {"ANCRFILE": None}, "matrix": {"MATRIX": ([1e4] * 4, "m2")}},
        {"on": {"ANCRFILE": ""}, "matrix": {"MATRIX": [1e8] * 4}, "extension": "SPECRESP MATRIX"},
        {"on": dict.fromkeys(NAMES)},
        {"on": {"BACKFILE": "/on/another/machine/bkg.fits[SPECTRUM]"}},
        {"on": {"CHANNEL": [np.arange(4)], "COUNTS": [ON]}},
        {"off": {"BACKSCAL": [0.4] * 4, "QUALITY": [False] * 4}},
    ],
    ids=range(14),
)
def test_every_form_gives_the_same_spectrum(ogip, reading, changes):
    (spectrum,) = reading(ogip(**changes))
    assert (spectrum.on.tolist(), spectrum.off.tolist()) == (ON.tolist(), OFF.tolist())
    np.testing.assert_allclose(spectrum.alpha, 0.25)
    np.testing.assert_allclose(spectrum.exposure, DIAGONAL)
    np.testing.assert_allclose(spectrum.e_min, EDGES[:-1])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"on": {"HDUCLAS2": "NET"}}, "subtracted already"),
        ({"on": {"HDUCLAS2": "BKG"}}, "is a background"),
        ({"on": {"CHANNEL": [np.arange(4)] * 2, "COUNTS": [ON] * 2}}, "type II"),
        ({"on": {"BACKFILE": "none"}}, 'bkg = "bkg.fits"'),
        ({"on": {"ANCRFILE": "none"}}, "names no ANCRFILE"),
        ({"on": {"BACKFILE": "pha.fits"}}, "its own background"),
        ({"on": {"BACKFILE": "pha.fits[BKG]"}}, "a part of a file"),
        ({"on": {"EXPOSURE": None}}, "positive EXPOSURE"),
        ({"on": {"RESPFILE": "arf.fits"}}, "no MATRIX table"),
        ({"matrix": {"MATRIX": [1e8] * 4, "HDUCLAS3": "FULL"}}, "holds the area already"),
        ({"matrix": {"TLMIN4": 1}}, "Correct TLMIN4"),
    ],
    ids=range(11),
)
def test_refusals_name_the_form(ogip, reading, changes, message):
    with pytest.raises(InputError, match=message):
        reading(ogip(**changes))


def test_a_run_file_names_the_companions_beside_it(ogip, tmp_path):
    ogip(on=dict.fromkeys(NAMES, "none"))
    (tmp_path / "run.toml").write_text(
        'data = [{file = "pha.fits", bkg = "bkg.fits", arf = "arf.fits", rmf = "rmf.fits", '
        "phase = [0.5, 0.6]}]\n"
        "pulsar = {period = 0.09, period_dot = 1e-13, distance = 0.3}"
    )
    spectrum = fitter.load(tmp_path / "run.toml").datasets[0]
    assert (spectrum.on.sum(), spectrum.off.sum()) == (168, 260)


@pytest.mark.parametrize(
    "changes",
    [
        {"on": {"COUNTS": [0, 50, 20, 8], "BACKSCAL": [0, 0.1, 0.1, 0.1]}},
        {"on": {"QUALITY": [5, 0, 0, 0]}},
        {side: {"CHANNEL": [1, 2, 3], "COUNTS": x[1:]} for side, x in (("on", ON), ("off", OFF))},
    ],
)
def test_channels_that_are_left_out(ogip, reading, changes):
    (spectrum,) = reading(ogip(**changes))
    assert (len(spectrum.on), spectrum.on.sum(), spectrum.off.sum()) == (3, 78, 140)
    np.testing.assert_allclose(spectrum.exposure, DIAGONAL[1:, 1:])
    assert spectrum.true_bins[0, 0] == pytest.approx(30)


def test_a_channel_without_off_counts_keeps_its_on_counts(ogip, reading):
    (spectrum,) = reading(ogip(off={"COUNTS": [120, 80, 40, 0], "BACKSCAL": [0.4, 0.4, 0.4, 0]}))
    assert (spectrum.on[-1], spectrum.alpha[-1]) == (8, pytest.approx(0.25))


def test_grouping_joins_channels(ogip, reading):
    (spectrum,) = reading(ogip(on={"GROUPING": [1, -1, 1, -1], "SYS_ERR": 0.1}))
    assert (spectrum.on.tolist(), spectrum.off.tolist()) == ([140, 28], [200, 60])
    np.testing.assert_allclose(spectrum.exposure, 1e12 * np.kron(np.eye(2), [1, 1]))
    np.testing.assert_allclose([spectrum.e_min, spectrum.e_max], [[20, 45], [45, 100]])
    assert any("SYS_ERR not used" in note for note in spectrum.notes)


@pytest.mark.parametrize(
    ("on", "off", "options", "seconds"),
    [
        (0.1, 0.4, {}, 1e3),
        (0.3, 1.2, {}, 1e3),  # three observations, stacked
        ([0.1, 0.2, 0.2, 0.2], [0.4, 0.8, 0.8, 0.8], {}, 1e3),  # one with a higher threshold
        (0.1, 0.4, {"flux_convention": "in-window"}, 1e4),
        (1.0, 4.0, {"flux_convention": "in-window"}, 1e4),
        (1.0, 4.0, {"flux_convention": "phase-averaged"}, 1e3),
    ],
)
def test_the_time_spent_in_the_window(ogip, loading, prediction, on, off, options, seconds):
    path = ogip(on={"BACKSCAL": on}, off={"BACKSCAL": off})
    problem = loading(path, phase=[0.5, 0.6], **options)
    expected = 1e8 * seconds * prediction.light_curve((20, 100), [0.5, 0.6])[0]
    assert problem.datasets[0].signal(prediction, {}).sum() == pytest.approx(expected, 1e-3, 0)
    taken = "whole livetime (" if seconds == 1e3 else "time in the window ("
    assert any(taken in note for note in problem.notes)


@pytest.mark.parametrize(("on", "off"), [(1.0, 4.0), (0.25, 1.0)])  # ten stacked runs; ctools
def test_a_window_whose_backscal_tells_nothing_is_refused(ogip, loading, on, off):
    with pytest.raises(InputError, match="phase-averaged.*in-window"):
        loading(ogip(on={"BACKSCAL": on}, off={"BACKSCAL": off}), phase=[0.5, 0.6])


def test_a_spectrum_that_seems_cut_in_phase_needs_its_window(ogip, loading):
    cut = ogip(on={"BACKSCAL": 0.1}, off={"BACKSCAL": 0.3})
    with pytest.raises(InputError, match="BACKSCAL is as for a phase window"):
        loading(cut)
    assert loading(cut, phase=[0, 1]).datasets


@pytest.mark.parametrize(
    ("creator", "backscal", "good", "convention"),
    [
        ("Gammapy 2.1", 1.0, 1.1e4, "phase-averaged"),
        ("Gammapy 2.1", 0.1, 1.1e5, "in-window"),  # the user scaled the livetime
        ("extractor", 1.0, 1.1e4, None),
    ],
)
def test_gammapys_good_time_tells_the_livetime(
    ogip, hdu, reading, creator, backscal, good, convention
):
    path = ogip(on={"BACKSCAL": backscal, "CREATOR": creator})
    with fits.open(path, "append") as file:
        file.append(hdu("GTI", {"START": [0.0], "STOP": [good]}))
    assert reading(path, phase=(0.5, 0.6))[0].flux_convention == convention


def test_a_window_of_two_intervals(ogip, loading, prediction):
    path, parts = ogip(on={"BACKSCAL": 0.4}), [[0.9, 1.2], [0.5, 0.6]]
    (data,) = loading(path, phase=parts).datasets
    photons = sum(prediction.light_curve((20, 100), part)[0] * np.ptp(part) for part in parts)
    assert data.signal(prediction, {}).sum() == pytest.approx(1e12 * photons, 1e-3, 0)
    with pytest.raises(InputError, match="do not overlap"):
        loading(path, phase=[[0.9, 0.2], [0.1, 0.3]])
