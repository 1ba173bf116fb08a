"""Files in the form of 2PC and 3PC, with invented numbers."""

import hashlib
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import numpy as np
import pytest
from astropy.io import fits

import fitter
from fitter.base import migrations
from fitter.data.catalogue import catalogue_entry
from fitter.run import pulsar_names
from fitter.run.pulsar_names import pulsar_files
from fitter.workflows.folders import _default_priors, changed_parts, fingerprint, write_resolved_run
from forward_model import InputError
from forward_model.observables.emitter import NumericalError

MAIN = "catalogs/fermi/3PC_Catalog+SEDs_20230803.fits.gz"
NAME, EDGES = "J1513-5908", np.array([0.05, 0.1, 0.3, 1, 3, 10, 30, 100, 1000])
BANDS = {
    "100_300": (1, 2.5),
    "300_1000": (0.5, 1),
    "1000_3000": (0.15, 0.35),
    "GT3000": (0.03, 0.1),
}


def sums(seed, by_bin, bins=50):
    """The columns of GAMMA_LC for a faint pulsar, and each band's true sum(w^2)."""
    rng, photons = np.random.default_rng(seed), {}
    for name, (part, psf) in BANDS.items():  # a King profile, on a flat sky of radius 3
        own, sky = 600 * part**0.6, 2000 * part
        r = np.r_[psf * np.sqrt(2 / rng.random(int(own)) - 2), 3 * np.sqrt(rng.random(int(sky)))]
        phase = np.r_[rng.normal(0.3, 0.05, int(own)) % 1, rng.random(int(sky))]
        density = own / (2 * np.pi * psf**2) / (1 + r**2 / (2 * psf**2)) ** 2
        photons[name] = np.array([phase, density / (density + sky / (9 * np.pi))])[:, r < 3]
    photons["GT100"] = np.hstack(list(photons.values()))
    columns, true = {"Min": np.arange(bins) / bins, "Max": np.arange(1, bins + 1) / bins}, {}
    for name, (phase, weight) in photons.items():
        cell, largest = (phase * bins).astype(int), np.zeros(bins)
        np.maximum.at(largest, cell, weight)
        largest = largest if by_bin else largest.max() * (largest > 0)
        column = name + ("_WtCt" if by_bin else "_WtCounts")
        columns[column], true[name] = (np.bincount(cell, weight**n, bins) for n in (1, 2))
        columns[f"Unc_{column}"] = np.sqrt(true[name] + largest**2)
    return columns, true


@pytest.mark.parametrize("by_bin", [False, True], ids=["2PC", "3PC"])
def test_the_largest_weight_is_taken_out_of_the_errors(tmp_path, hdu, reading, by_bin):
    columns, true = sums(0, by_bin)
    hdu("GAMMA_LC", columns).writeto(tmp_path / "pulsar.fits")
    for name, band in zip(BANDS, reading(tmp_path / "pulsar.fits"), strict=True):
        assert band.variance.sum() == pytest.approx(true[name].sum(), rel=0.1)
        if name == "1000_3000":
            background = band.counts.sum() - true[name].sum()
            assert band.background == pytest.approx(background, rel=0.1)
            errors = next(x for key, x in columns.items() if key.startswith(f"Unc_{name}"))
            assert band.counts.sum() - np.sum(errors**2) < 0.7 * background


@pytest.fixture
def third(tmp_path, hdu, monkeypatch):
    """Write a catalogue of one pulsar, whose spectrum is seen up to 10 GeV."""
    monkeypatch.setenv("GAMMAPY_DATA", str(tmp_path))
    monkeypatch.setenv("PULSARFIT_CACHE", str(tmp_path / "cache"))

    def write(**changes):
        flux = np.array([1e-7, 1e-7, 3e-8, 6e-9, 5e-10, 1e-11, 1e-16, 1e-17])
        flux = changes.pop("flux", flux)
        errors = np.c_[-np.minimum(flux, flux / 10 + 1e-11), flux / 10 + 1e-11]
        plec = {"PLEC_Flux_Density": 1e-11, "PLEC_IndexS": -2.0, "Pivot_Energy": 1e3}
        plec |= {"PLEC_ExpfactorS": 0.6, "PLEC_Exp_Index": 2 / 3}
        pulsar = {"PSRJ": NAME, "NAME": "B1509-58", "FGLname": "4FGL X", "P0": 0.1, "P1": 2e-14}
        pulsar |= {"P1corr": "1e-14", "D3PC": "1.5", "RAJD": 228.5, "DECJD": -59.1}
        pulsar |= {"e_D3PC_stat": "(0.2, 0.5)", "G100": 3e-11, "e_G100_stat": 2e-12}
        pulsar |= {"RADLAG": 0.3, "PHI1": 0.3, "PKSEP": np.nan}
        source = {
            "Source_Name": "4FGL X",
            "Flux_Band": flux,
            "Unc_Flux_Band": errors,
            "nuFnu_Band": 1e3 * flux * EDGES[:-1],
            "Sqrt_TS_Band": flux / errors[:, 1],
            "Flux_History": np.linspace(1e-8, 9e-8, 12),
            "Variability_Index": 10.0,
            "Flags": 0,
            **{f"{key}_b23": value for key, value in plec.items()},
        }
        tables = [
            hdu(name, {key: [changes.get(key, value)] for key, value in row.items()})
            for name, row in (("PULSARS_BIGFILE", pulsar), ("LAT_Point_Source_Catalog", source))
        ]
        own = tmp_path / pulsar_files("3PC")[NAME]
        own.parent.mkdir(parents=True)
        hdu("GAMMA_LC", sums(0, True)[0]).writeto(own)
        fits.HDUList([fits.PrimaryHDU(), *tables]).writeto(tmp_path / MAIN)

    return write


def load(name=NAME, **settings):
    return fitter.load(name, {"scenario": "two-step", "model.thinning": 8} | settings)


def cost_at_the_limit(spectrum, prediction, point):
    """The fall of ln L from a model at the published flux to one at the published limit."""
    limit, model = spectrum.observed[point], spectrum.expected(prediction, {})[point]
    low, high = (
        spectrum.pointwise(prediction.moved(factor=x / model), {"lat_flux_error": 0})[point]
        for x in (limit - 2 * spectrum.errp[point], limit)
    )
    return low - high


@pytest.mark.parametrize(
    ("changes", "distance_error", "energy_flux"),
    [
        ({}, (0.2, 0.5), (3e-11, 2e-12)),
        ({"e_D3PC_stat": "('*', '*')", "G100": np.nan}, (0, 0), None),
        ({"e_D3PC_stat": "*", "e_G100_stat": np.nan}, (0, 0), (3e-11, 0)),
    ],
)
def test_the_distances_error_and_the_energy_flux(third, changes, distance_error, energy_flux):
    third(**changes)
    known = catalogue_entry(NAME, "3PC")
    assert (known.distance_error, known.energy_flux) == (distance_error, energy_flux)


def test_a_non_detection_is_fitted_by_its_flux_and_error(third, prediction):
    third()
    problem = load()
    spectrum = problem.datasets[1].allowing_for(NumericalError(1e-9, 1e-9))
    assert spectrum.is_ul.tolist() == [False] * 4 + [True] * 3
    for point in (4, 5):
        assert cost_at_the_limit(spectrum, prediction, point) == pytest.approx(2, abs=0.01)
    assert not any(w in " ".join(problem.notes) for w in ("nebula", "varies", "flags", "unusable"))


def test_no_flux_is_excluded_by_the_catalogues_significance(third, prediction):
    """The error of a few photons is lopsided: errn alone would give 4 standard deviations."""
    flux = np.array([1e-7, 1e-7, 3e-8, 6e-9, 5e-10, 1e-11, 1e-16, 1e-17])
    third(Unc_Flux_Band=np.c_[-flux / 4, flux / 4], Sqrt_TS_Band=np.full(8, 6.0) * (flux > 1e-10))
    spectrum = load().datasets[1]
    exact = spectrum.observed[2] / spectrum.expected(prediction, {})[2]
    at_best, dark = (
        spectrum.pointwise(prediction.moved(factor=factor), {"lat_flux_error": 0})[2]
        for factor in (exact, 0)
    )
    assert 2 * (at_best - dark) == pytest.approx(6**2, rel=0.01)


def test_a_catalogue_name_has_the_priors_of_a_pulsar(third):
    third()
    problem = load()
    assert problem.run.priors == ["beaming", "spin-down"]
    assert problem.run.pulsar.distance_error == pytest.approx(0.35 / 1.5, abs=1e-3)
    assert problem.priors["r_acc_high"].high == pytest.approx(3 * 0.893 ** (2 / 3), rel=1e-5)
    broad = load(priors=["broad"])
    assert broad.joint is None and broad.names == problem.names
    assert broad.priors["r_acc_high"].bounds == (1e-3, 100)


def test_a_fit_from_before_those_priors_may_be_resumed(third, tmp_path):
    third()
    now, former = load(), load(priors=["broad"])
    write_resolved_run(tmp_path, former.run)

    def changed():
        meta = {"version": 3, "fingerprint": {"data": ""}}
        then = migrations.fingerprint(meta, tmp_path, fingerprint(now), _default_priors(now))
        return changed_parts(then, now)

    assert changed() == ["priors"]
    text = (tmp_path / "run.toml").read_text()  # as release 0.2 wrote it
    (tmp_path / "run.toml").write_text(text.replace("version = 2", "version = 1"))
    assert changed() == []


def test_a_point_far_above_the_pulsars_spectrum_is_a_limit(third, prediction):
    third(flux=np.array([1e-7, 1e-7, 3e-8, 6e-9, 5e-10, 1e-11, 1e-16, 1e-10]))
    problem = load()
    assert problem.datasets[1].is_ul[-1] and np.isnan(problem.datasets[1].measured[-1])
    assert any("100-1000 GeV" in note and "nebula" in note for note in problem.notes)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"Variability_Index": 1400.0}, "Flux_History"),
        ({"Flags": 18}, "flags 2, 5"),
        ({"P1corr": "-3.5e-20"}, "unusable"),
        ({"P1corr": "<1.9e-14"}, "unusable"),
    ],
)
def test_the_catalogues_doubts_are_passed_on(third, changes, words):
    third(**changes)
    assert any(words in note for note in load().notes)
    if "P1corr" in changes:
        assert not any(words in note for note in load(**{"pulsar.period_dot": 1e-14}).notes)


@pytest.mark.parametrize("name", ["B1509-58", "psr b1509−58", "PSRB1509-58"])
def test_b_names(third, name):
    with pytest.raises(InputError, match="pulsarfit fetch B1509-58"):
        load(name)
    third()
    assert load(name).run.pulsar.name == NAME
    with pytest.raises(InputError, match="no pulsar B1508-58. If") as error:
        load("B1508-58")
    assert "Did you mean" not in str(error.value)


def test_fetch_outlasts_a_busy_server(tmp_path, monkeypatch):
    asked = []

    class Busy(BaseHTTPRequestHandler):
        def do_GET(self):
            asked.append(self.path)
            self.send_response(200 if asked.count(self.path) > 1 else 503)
            self.end_headers()
            self.wfile.write(b"content")

        def log_message(self, *_):
            pass

    names = [MAIN, pulsar_files("3PC")[NAME]]
    checksums = dict.fromkeys(names, hashlib.sha256(b"content").hexdigest())
    with HTTPServer(("127.0.0.1", 0), Busy) as server:
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        monkeypatch.setenv("PULSARFIT_DATA_URL", f"http://127.0.0.1:{server.server_port}")
        monkeypatch.setenv("PULSARFIT_CACHE", str(tmp_path))
        monkeypatch.delenv("GAMMAPY_DATA", raising=False)
        monkeypatch.setattr(pulsar_names, "_checksums", lambda: checksums)
        monkeypatch.setattr("time.sleep", lambda _: None)
        paths = pulsar_names.fetch(NAME, "3PC")
        server.shutdown()
    assert [path.read_bytes() for path in paths] == [b"content"] * 2 and len(asked) == 4
