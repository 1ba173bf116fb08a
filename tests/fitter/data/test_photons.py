"""Photon lists, as the LAT's tools, PINT and Cherenkov telescopes write them."""

import numpy as np
import pytest

from fitter.run.options import DataOptions
from forward_model import InputError
from tests.reading import read

RNG = np.random.default_rng(0)
ENERGY, PHASE = 10 ** RNG.uniform(2, 5, 4000), RNG.random(4000)
WEIGHT = np.tile([0.75, 0.125], 2000)


@pytest.fixture
def events(tmp_path, hdu):
    def write(columns=None, cuts=(), name="EVENTS", **header):
        usual = {"ENERGY": (ENERGY, "MeV"), "PULSE_PHASE": PHASE} | (columns or {})
        for number, cut in enumerate(cuts, 1):
            header |= {f"DS{k}{number}": x for k, x in zip(("TYP", "UNI", "VAL"), cut, strict=True)}
        table = hdu(name, {k: v for k, v in usual.items() if v is not None}, **header)
        table.writeto(tmp_path / "events.fits", overwrite=True)
        return tmp_path / "events.fits"

    return write


def profile(bands):
    return sum(band.counts[0] for band in bands)


def histogram(keep=slice(None), weights=None):
    return np.histogram(PHASE[keep], 100, (0, 1), weights=weights)[0]


@pytest.mark.parametrize("mark", [-1, 0, np.nan])
def test_photons_without_a_phase_make_no_peak(events, reading, mark):
    bands = reading(events({"PULSE_PHASE": np.r_[PHASE[:3200], [mark] * 800]}))
    assert profile(bands).tolist() == histogram(slice(3200)).tolist()
    assert any("800 photons have no phase" in note for note in bands[0].notes)


def test_a_rounded_phase_of_zero_is_a_phase(events, reading):
    assert profile(reading(events({"PULSE_PHASE": PHASE.round(2) % 1}))).sum() == 4000


@pytest.mark.parametrize("phase", [0, -1, 0.5, np.nan])
def test_a_list_without_phases_is_refused(events, reading, phase):
    with pytest.raises(InputError, match="no phases were assigned"):
        reading(events({"PULSE_PHASE": np.full(4000, float(phase))}))


@pytest.mark.parametrize(
    ("columns", "options"),
    [
        ({"PHASE": PHASE}, {}),
        ({"PHASE": (PHASE * 360, "deg")}, {}),
        ({"PHASE": PHASE - (PHASE > 0.5)}, {}),
        ({"ROT": PHASE}, {"columns": {"phase": "rot"}}),
        ({"ROT": PHASE, "PHASE": 1 - PHASE}, {"columns": {"PULSE_PHASE": "ROT"}}),
        (
            {"PHASE": PHASE, "ENERGY": None, "RECO": ENERGY / 1e6},
            {"columns": {"energy": "RECO"}, "units": {"energy": "TeV"}},
        ),
    ],
)
def test_other_names_for_the_columns(events, reading, columns, options):
    bands = reading(events({"PULSE_PHASE": None} | columns), **options)
    assert profile(bands).tolist() == histogram().tolist()


@pytest.mark.parametrize(
    ("cuts", "options", "edges"),
    [
        ([("ENERGY", "MeV", "2000:1000000")], {}, [2, 3, 10, 100]),
        ([("ENERGY", "TeV", "0.0002:0.005")], {}, [0.2, 0.3, 1, 3, 5]),
        ([("ENERGY", "MeV", "300:"), ("ENERGY", "", ":1000")], {}, [0.3, 1]),
        ([("ENERGY", "MeV", "2000:")], {"bands": [1, 5, 50]}, [2, 5, 50]),
        ([("PULSE_PHASE", "dimensionless", "0:1")], {"bands": [1, 5]}, [1, 5]),
    ],
)
def test_bands_end_at_the_headers_cut(events, loading, cuts, options, edges):
    (data,) = loading(events(cuts=cuts), **options).datasets
    np.testing.assert_allclose(data.bands, np.c_[edges[:-1], edges[1:]])


@pytest.mark.parametrize(
    ("cut", "message"),
    [
        (("PULSE_PHASE", "dimensionless", "0.45:0.65"), "whole turn"),
        (("PHASE", "", "0:0.3,0.5:1"), "whole turn"),
        (("ENERGY", "GeV", "200:500"), "outside every band"),
        (("ENERGY", "GeV", "1:2,5:9"), "one range"),
    ],
)
def test_cuts_that_cannot_be_honoured(events, reading, cut, message):
    with pytest.raises(InputError, match=message):
        reading(events(cuts=[cut]))


def test_cuts_that_the_header_does_not_record_are_noted(events, reading):
    columns = {"PULSE_PHASE": PHASE / 2, "ENERGY": (ENERGY + 400, "MeV")}
    notes = " ".join(reading(events(columns))[0].notes)
    assert "50% of the turn" in notes and "no photon lies below 0.5" in notes
    assert "no photon" not in " ".join(reading(events())[0].notes)


@pytest.mark.parametrize(
    ("names", "pulsar", "weighted"),
    [
        (["PSRJ0000+0000"], None, True),
        (["4FGL J0030.4+0451", "gll_iem_v07"], None, True),
        (["PSRJ0030+0451", "4FGL J0031.0+0727"], "J0030+0451", True),
        (["PSRJ0030+0451", "4FGL J0031.0+0727"], None, False),
        (["4FGL J0031.0+0727"], "J0030+0451", False),
        (["mine"], None, False),
    ],
)
def test_weights_named_after_a_source(events, names, pulsar, weighted):
    path = events(dict(zip(names, [WEIGHT, 1 - WEIGHT], strict=False)))
    bands = read(path, DataOptions(file=path.name), pulsar)
    np.testing.assert_allclose(profile(bands), histogram(weights=WEIGHT if weighted else None))
    assert any(names[0].upper() in note and "weights =" in note for note in bands[0].notes)
    assert profile(read(path, DataOptions(file=path.name, weights="none"), pulsar)).sum() == 4000


def test_a_radius_around_the_pulsar(events, reading):
    # At this declination 0.3 deg of RA are 0.15 deg on the sky, here across RA = 0.
    sky = {"RA": (np.tile([359.8, 3], 2000), "deg"), "DEC": np.full(4000, 60.0)}
    near = histogram(slice(0, None, 2)).tolist()
    assert any("no radius" in note for note in reading(events(sky))[0].notes)
    assert profile(reading(events(sky), radius=0.2, position=(0.1, 60))).tolist() == near
    assert profile(reading(events(sky, RA_OBJ=0.1, DEC_OBJ=60), radius=0.2)).tolist() == near
    with pytest.raises(InputError, match="position = "):
        reading(events(sky), radius=0.2)
