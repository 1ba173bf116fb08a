"""Many runs as one data set, and the other files that observers bring."""

import json
import shutil
import tomllib
import warnings

import numpy as np
import pytest
from astropy.io import fits

import fitter
from fitter.base.notes import Level
from fitter.data.catalogue import catalogue_entry
from fitter.data.on_off import stacked
from fitter.data.timing import read_timing
from fitter.likelihood.on_off import OnOffSpectrum
from fitter.workflows.folders import write_resolved_run
from forward_model import InputError, Pulsar
from tests.reading import from_catalogue

SPIN = "[pulsar]\nperiod = 0.1\nperiod_dot = 1e-13\ndistance = 1\n"
PHASES = [np.random.default_rng(n).random(100 * n) for n in (1, 2, 3)]


@pytest.fixture
def run(tmp_path):
    def load(data, pulsar=SPIN, **options):
        (tmp_path / "run.toml").write_text(f"data = [{data}]\n{pulsar}")
        return fitter.load(tmp_path / "run.toml", **options)

    return load


@pytest.fixture
def photons(tmp_path, hdu):
    def write(name, phases, energy=30.0, columns=None, **header):
        usual = {"ENERGY": (np.full(len(phases), energy), "GeV"), "PHASE": phases}
        (tmp_path / name).parent.mkdir(exist_ok=True, parents=True)
        hdu("EVENTS", usual | (columns or {}), **header).writeto(tmp_path / name, overwrite=True)

    return write


@pytest.fixture
def runs(photons, tmp_path, hdu):
    for number, phases in enumerate(PHASES):
        photons(f"dl3 [a]/{number}/events.fits", phases, INSTRUME="LST-1", OBS_ID=number)
    hdu("OBS_INDEX", {"OBS_ID": [0], "RA_PNT": [1.0]}).writeto(tmp_path / "dl3 [a]/index.fits")
    return [f"dl3 [a]/{number}/events.fits" for number in range(3)]


@pytest.mark.parametrize("form", ["list", "pattern", "folder", "entries"])
def test_runs_become_one_light_curve(run, runs, form):
    heard = []
    names = {"list": [runs], "pattern": ["dl3 [a]/*/e*.fits"], "folder": ["dl3 [a]"]}
    entries = (f"{{ file = {json.dumps(n)}, bands = [20, 100] }}" for n in names.get(form, runs))
    problem = run(", ".join(entries), progress=lambda *at: heard.append(at[1:]))
    (curve,) = problem.datasets
    assert curve.observed[0].tolist() == np.histogram(np.hstack(PHASES), 100, (0, 1))[0].tolist()
    assert len(problem.files) == len(problem.run.data[0].file) == 3 and heard[-1] == (3, 3)
    assert any("index.fits" in note for note in problem.notes) == (form == "folder")


def test_a_stored_run_ignores_files_that_came_later(run, runs, photons, tmp_path):
    (tmp_path / "out").mkdir()
    write_resolved_run(tmp_path / "out", run('"dl3 [a]"').run)
    photons("dl3 [a]/late.fits", PHASES[0] / 2, INSTRUME="LST-1", OBS_ID=9)
    assert fitter.load(tmp_path / "out/run.toml").datasets[0].observed.sum() == 600


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"OBS_ID": 1}, "the same OBS_ID, 1"),
        ({"INSTRUME": "MAGIC"}, "an entry of its own"),
        ({"columns": {"WEIGHT": np.full(100, 0.5)}}, "only some of the files have weights"),
        ({"DSTYP1": "ENERGY", "DSUNI1": "GeV", "DSVAL1": "25:90"}, "cut in energy differs"),
    ],
)
def test_runs_that_cannot_be_added_are_refused(run, runs, photons, changes, cause):
    photons("dl3 [a]/z.fits", PHASES[0] / 2, **{"INSTRUME": "LST-1", "OBS_ID": 9} | changes)
    with pytest.raises(InputError, match=cause):
        run('"dl3 [a]"')


def test_a_copy_and_an_idle_pattern_are_refused(run, photons):
    for name in ("a.fits", "b.fits"):
        photons(name, PHASES[0])
    with pytest.raises(InputError, match="the same content"):
        run('"*.fits"')
    with pytest.raises(InputError, match="gives 0 files"):
        run('"c*.fits"')


@pytest.mark.parametrize("source", ["", "*.fits", "datasets.yaml"])
def test_on_off_spectra_stack_as_in_gammapy(gammapy_data, run, tmp_path, source):
    with warnings.catch_warnings(action="ignore"):
        from gammapy.datasets import Datasets, SpectrumDatasetOnOff
        from gammapy.modeling.models import PowerLawSpectralModel, SkyModel

        paths = sorted(gammapy_data.glob("joint-crab/spectra/hess/pha*"))
        each = Datasets([SpectrumDatasetOnOff.read(path) for path in paths])
        (tmp_path / "hess").mkdir()
        each.write(tmp_path / "hess/datasets.yaml")
        theirs = each.stack_reduce()
        theirs.models = SkyModel(PowerLawSpectralModel(index=2, amplitude="1e-11 / (cm2 s TeV)"))
        safe, signal = theirs.mask_safe.data, theirs.npred_signal().data
    (data,) = run(f'"hess/{source}"').datasets
    ours = data
    assert ours.on.tolist() == theirs.counts.data[safe].tolist()
    np.testing.assert_allclose(ours.alpha * ours.off, theirs.background.data[safe], 1e-5)
    flux = -1e-8 * np.diff(1 / ours.true_bins)[:, 0]
    np.testing.assert_allclose(ours.exposure @ flux, signal[safe], 1e-3)


def test_a_stack_keeps_the_background_of_unlike_runs(tmp_path):
    def spectrum(edges, off, alpha):
        bins, ones = np.c_[edges[:-1], edges[1:]], np.ones(2)
        counts = {"on": ones, "off": off * ones, "alpha": alpha * ones}
        return OnOffSpectrum(
            e_min=bins[:, 0], e_max=bins[:, 1], true_bins=bins, exposure=np.eye(2), **counts
        )

    first = spectrum([10.0, 20, 40], 100, 0.1)
    both = stacked(first, spectrum([20.0, 40, 80], 4, 1), tmp_path)
    np.testing.assert_allclose(both.alpha * both.off, [10, 14, 4], 1e-5)
    np.testing.assert_array_equal(both.exposure, np.diag([1, 2, 1]))
    with pytest.raises(InputError, match="bins of energy differ"):
        stacked(first, spectrum([15.0, 30, 60], 4, 1), tmp_path)


@pytest.mark.parametrize(
    ("text", "cause"),
    [("datasets: [{type: MapDataset, filename: a.fits}]", "MapDataset"), ("a: [", "is no data")],
)
def test_other_yaml_is_refused(run, tmp_path, text, cause):
    (tmp_path / "datasets.yaml").write_text(text)
    with pytest.raises(InputError, match=cause):
        run('"datasets.yaml"')


def test_photons_of_no_instrument_in_the_lats_band_are_refused(run, photons):
    photons("lat.fits", PHASES[2], 2.0, INSTRUME="LAT")
    photons("bare.fits", PHASES[1], 2.0)
    with pytest.raises(InputError, match="bare names no instrument"):
        run('"lat.fits", "bare.fits"')
    assert len(run('"lat.fits", {file="bare.fits", instrument="agile"}').datasets) == 2


@pytest.mark.parametrize(("offset", "warned"), [(0, True), (-0.3, False)])
def test_two_zeros_of_phase_give_the_offset_between_them(run, photons, offset, warned):
    rng = np.random.default_rng(0)
    for name, energy, zero in (("a.fits", 0.5, 0), ("b.fits", 2.0, 0.3)):
        pulse = rng.normal(rng.choice([0.1, 0.5, 0.5], 20_000) + zero, 0.03) % 1
        photons(name, pulse, energy, INSTRUME="LAT")
    problem = run(f'"a.fits", {{ file = "b.fits", phase_offset = {offset} }}')
    assert any("if -0.300 is added to the phase_offset of b" in n for n in problem.notes) == warned
    assert any("zeros" in note for note in problem.notes.at(Level.WARNING)) == warned


def test_a_target_at_zero_is_no_place(run, photons):
    sky = {"RA": np.full(100, 83.0), "DEC": np.full(100, 22.0)}
    photons("a.fits", PHASES[0], columns=sky, RA_OBJ=0.0, DEC_OBJ=0.0)
    with pytest.raises(InputError, match="position"):
        run('{ file = "a.fits", radius = 0.1 }')


@pytest.mark.parametrize("name", ["COS_THETA", "ZENITHANGLE", "GAMMANESS", "MINE"])
def test_only_what_may_be_weights_is_offered(run, photons, name):
    photons("a.fits", PHASES[0], columns={name: PHASES[0] / 2})
    assert any("may hold weights" in note for note in run('"a.fits"').notes) == (name == "MINE")


@pytest.mark.parametrize(
    "pulsar",
    [
        "f0 = 10.0\nf1 = -1e-11",
        "F0 10.0 1 1e-9\nC F0 3\n#F1 2\nF1 -1.0D-11 1 1e-17\nFB0 2\nGLF0_1 1e-5",
        "P0 0.1\nP1 1e-13",
        "P0 0.1\nP1 100.0",
    ],
)
def test_the_spin_from_frequencies_or_a_timing_file(run, photons, tmp_path, pulsar):
    photons("a.fits", PHASES[0])
    (tmp_path / "a.par").write_text(f"PSRJ J0000+0000\n{pulsar}\n")
    keys = pulsar if "=" in pulsar else 'timing_file = "a.par"'
    problem = run('"a.fits"', f"[pulsar]\n{keys}\ndistance = 1")
    plain = Pulsar.from_spin(period=0.1, period_dot=1e-13, distance=1)
    assert vars(problem.model.pulsar) == pytest.approx(vars(plain))
    (tmp_path / "out").mkdir()
    write_resolved_run(tmp_path / "out", problem.run)
    (tmp_path / "a.par").unlink()
    assert fitter.load(tmp_path / "out/run.toml").model.pulsar == problem.model.pulsar


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("F0 10\nF1 1e-15", "rises"),
        ("F0 10\nF0 11", "only value"),
        ("F0 10,5", "no number"),
        ("F0 10\nF1 -100", "1e-15"),
        ("DM 3", "neither F0 nor P0"),
    ],
)
def test_a_doubtful_timing_file_is_refused(tmp_path, text, cause):
    (tmp_path / "a.par").write_text(text)
    with pytest.raises(InputError, match=cause):
        read_timing(tmp_path / "a.par")


def test_a_period_is_enough_but_two_are_too_many(run, photons):
    photons("a.fits", PHASES[0])
    problem = run('"a.fits"', 'priors = ["broad", "spin-down"]\n[pulsar]\nperiod = 0.1')
    assert problem.model.pulsar.period == 0.1 and problem.run.priors == []
    assert any("The run has no distance" in note for note in problem.notes)
    with pytest.raises(InputError, match="only one of"):
        run('"a.fits"', "[pulsar]\nperiod = 0.1\nf0 = 10")


def test_inspect_says_where_other_files_go(run, cli, hdu, tmp_path):
    hdu("EFFECTIVE AREA", {"EFFAREA": [1.0]}).writeto(tmp_path / "irf.fits")
    hdu("TEMPLATE", {"PHASE": [0, 0.5], "NORM": [1, 2.0]}).writeto(tmp_path / "pulse.fits")
    (tmp_path / "a.gauss").write_text("# gauss\nconst = 0.1\nphas1 = 0.2\nfwhm1 = 0.1\nampl1 = 1")
    (tmp_path / "a.par").write_text("PSRJ J0000+0000\nF0 10\n")
    for name, words in (
        ("irf.fits", "pulsarfit forecast"),
        ("pulse.fits", "template"),
        ("a.gauss", "template"),
        ("a.par", "timing_file"),
    ):
        status, said, _ = cli("inspect", tmp_path / name)
        assert status == 0 and words in said
        with pytest.raises(InputError, match=words):
            run(f'"{name}"')


def test_3pcs_radio_lag_gives_its_phase_zero(gammapy_data, run, tmp_path):
    main = fits.getdata(next(gammapy_data.glob("catalogs/fermi/3PC_Cat*")), "PULSARS_BIGFILE")
    lags = dict(zip(main["PSRJ"], map(float, main["RADLAG"]), strict=True))
    for name in ("J0034-0534", "J0101-6422", "J0835-4510"):
        radio = fitter.load(name, {"radio.radlag": lags[name]}).datasets[-1]
        assert abs((radio.phase + 0.5) % 1 - 0.5) < 0.003
    own = from_catalogue("J0034-0534", "3PC")[2]
    rows = zip(own.edges, own.edges[1:], own.counts[0], own.variance**0.5, strict=False)
    lines = "\n".join(f"{a + 0.25},{b + 0.25},{n},{error}" for a, b, n, error in rows)
    (tmp_path / "own.csv").write_text(f"phase_min,phase_max,counts,counts_err\n{lines}")
    keys = f'radio.radlag = {lags["J0034-0534"]}\npulsar.name = "J0034-0534"'
    radio = run('{ file = "own.csv", energy_range = [0.3, 1] }', keys).datasets[-1]
    assert radio.phase == pytest.approx(0.25, abs=0.015)


@pytest.mark.parametrize(
    ("name", "limit"), [("J0605+3757", True), ("J0621+2514", True), ("J0437-4715", False)]
)
def test_a_limit_on_the_spin_down_is_flagged(gammapy_data, name, limit):
    from fitter.results.catalogue_rows import CatalogueRow

    row = CatalogueRow(pulsar=name, known=catalogue_entry(name, "3PC"), geometry=None, fits={})
    assert ("spin-down-limit" in row.flags) == limit


def test_a_bundled_file_is_found_where_pulsarfit_now_is(tmp_path):
    problem = fitter.load("example")
    write_resolved_run(tmp_path, problem.run)
    text = (tmp_path / "run.toml").read_text()
    home = tomllib.loads(text)["data"][0]["file"].rpartition("/data/")[0]
    (tmp_path / "run.toml").write_text(text.replace(home, "/elsewhere/forward_model"))
    assert fitter.load(tmp_path / "run.toml").data_checksums() == problem.data_checksums()
    (tmp_path / "own.toml").write_text((tmp_path / "run.toml").read_text().partition("\n")[2])
    with pytest.raises(InputError, match="no such file"):  # a file of the user's means what it says
        fitter.load(shutil.move(tmp_path / "own.toml", tmp_path / "run.toml"))
