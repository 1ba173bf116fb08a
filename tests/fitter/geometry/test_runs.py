import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits

import fitter
from fitter.data.catalogue import radio_peak
from fitter.geometry.grid import read_geometry
from fitter.geometry.radio import first_peak
from fitter.workflows.geometry import geometry_summary
from forward_model import InputError
from forward_model.base.folders import bundled

pytestmark = pytest.mark.precise
EXAMPLE = bundled("data") / "example"
SPECTRA = {"data": [str(EXAMPLE / "lat_spectrum.ecsv")]}
STORED = Path(__file__).parents[2] / "released/geometry"


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    folder = tmp_path_factory.mktemp("geometry")
    problem = fitter.load("example", {"name": "<b>$x^ & y", "pulsar.name": "J0835-4510"})
    geometry_summary(problem, folder, False)
    return folder


def test_the_summary_and_report(result):
    summary, page = (result / "summary.json").read_text(), (result / "report.html").read_text()
    summary = json.loads(summary)
    for name, true in {"alpha": 72, "zeta": 65}.items():
        angle = summary["parameters"][name]
        assert angle["ci95"][0] < angle["ci68"][0] < angle["median"] < angle["ci68"][1]
        assert angle["ci95"][0] < true < angle["ci95"][1]
    assert summary["simulated"] and not summary["warnings"]
    assert "hess_phasogram" in " ".join(summary["notes"])
    assert "SIMULATED" in page and "<b>$x" not in page and page.count("<img") == 1
    assert f"is {summary['beaming_factor']['median']:.2f} (68%" in page
    assert [path.read_bytes()[:4] for path in result.glob("*.pdf")] == [b"%PDF"]


def test_the_command_heeds_the_runs_priors_and_guards_its_folder(result, tmp_path, cli):
    out = shutil.copytree(result, tmp_path / "out")
    status, _, error = cli("geometry", "example", "--out", out, "--set", "alpha=70")
    assert status == 2 and "--overwrite" in error
    assert (out / "summary.json").read_text() == (result / "summary.json").read_text()
    status, text, error = cli(
        "geometry", "example", "--out", out, "--set", "alpha=70", "--overwrite"
    )
    assert status == 0 and "70.0 to 70.0" in text
    first = json.loads((out / "summary.json").read_text())
    again = fitter.measure_geometry(fitter.load("example", {"alpha": 70, "seed": 5}), out)
    assert again["map"] == first["map"]
    (out / "checkpoint.npz").touch()
    with pytest.raises(InputError, match="holds a fit"):
        fitter.measure_geometry("example", out, overwrite=True)


def test_a_run_without_light_curves_is_refused(tmp_path):
    with pytest.raises(InputError, match="need a light curve"):
        fitter.measure_geometry(fitter.load("example", SPECTRA), tmp_path)


def test_radio_joins_a_fit_without_changing_its_names():
    plain, heard = (fitter.load("example", keys) for keys in ({}, {"radio.phase": -0.06}))
    assert heard.names == plain.names
    thetas = np.tile([plain.run.truth[name] for name in plain.names], (2, 1))
    thetas[1, plain.names.index("phase_shift")] += 0.25
    gain = heard.log_posteriors(thetas) - plain.log_posteriors(thetas)
    assert gain[0] > gain[1] + 3
    assert heard.log_posterior(thetas[0]) - plain.log_posterior(thetas[0]) == pytest.approx(gain[0])


@pytest.mark.parametrize(("second", "expected"), [(0.5, 0.2), (0.0, 0.65)])
def test_a_lag_counts_from_the_first_peak(second, expected):
    curves = fitter.load("example").datasets[0]
    phase = curves.edges[:-1] + curves.widths / 2
    peaks = np.exp(-0.5 * ((phase - [[0.65], [0.2]]) / 0.03) ** 2)
    curves.observed[:] = 1e6 * (np.array([1, second]) @ peaks)
    assert first_peak([curves]) == pytest.approx(expected, abs=0.002)


def test_the_radio_peak_lies_a_lag_before_the_gamma_ray_one():
    problem = fitter.load("example", {"radio.lag": 0.1})
    assert problem.datasets[-1].phase == pytest.approx((first_peak(problem.datasets) - 0.1) % 1)


@pytest.mark.parametrize(
    ("radio", "words"),
    [
        ({"lag": 0.1, "phase": 0.2}, "one of"),
        ({"lag": 40}, "radio.lag"),
        ({"error": 0.1}, "one of"),
        ("4PC", "radio.catalog"),
        ("3PC", "needs pulsar.name"),
    ],
)
def test_bad_radio_keys_are_refused(radio, words):
    with pytest.raises(InputError, match=words):
        fitter.load("example", {"radio": radio})


def test_a_radio_profile_is_smoothed_before_its_peak_is_taken(monkeypatch):
    low = np.arange(512) / 256
    level = np.exp(200 * (np.cos(2 * np.pi * (low + 1 / 512 - 0.99)) - 1) / 10)
    level[[100, 356]] = 1.5  # a spike of interference

    def peak(values):
        columns = np.rec.fromarrays([low, low + 1 / 256, values], names="a,b,c")
        tables = {"RADIO_PROFILE": fits.BinTableHDU(columns)}
        monkeypatch.setattr("fitter.data.catalogue.read_tables", lambda _: tables)
        monkeypatch.setattr("fitter.data.catalogue.at_hand", lambda *_, **__: "x")
        return radio_peak("x", "3PC")

    assert peak(level) == pytest.approx(0.99, abs=0.001)
    for bad in (0 * level, np.where(low == 0.5, np.nan, level)):
        with pytest.raises(InputError, match="RADIO_PROFILE"):
            peak(bad)


def test_the_catalogues_radio_pulses(gammapy_data):
    for source in ("2PC", "3PC"):
        assert abs((radio_peak("J0835-4510", source) + 0.5) % 1 - 0.5) < 0.02
    moved = fitter.load("J0835-4510", {"radio": "3PC", "data.0.phase_offset": 0.25})
    assert moved.datasets[-1].phase == pytest.approx(0.25, abs=0.02)
    with pytest.raises(InputError, match="no radio profile of J0633"):
        fitter.load("J0633+1746", {"radio": "3PC"})


def test_a_result_takes_the_place_of_the_beaming_prior(result):
    keys = SPECTRA | {"angles_from": str(result), "scenario": "current-sheet", "quick": True}
    with_it, without = (
        fitter.load("example", keys | {"priors": ["broad", *more]}) for more in (["beaming"], [])
    )
    thetas = without.sample_prior(5, np.random.default_rng(0))
    np.testing.assert_array_equal(with_it.log_posteriors(thetas), without.log_posteriors(thetas))


def test_a_result_is_the_prior_of_a_fit_to_other_data(result):
    problem = fitter.load("example", SPECTRA | {"angles_from": str(result)})
    plain, rng = fitter.load("example", SPECTRA), np.random.default_rng(4)
    thetas = problem.sample_prior(6000, rng)
    weights = np.exp(problem.datasets[-1].log_likelihoods(None, problem.columns(thetas)))
    zeta = np.quantile(thetas[:, 1], [0.16, 0.84], weights=weights, method="inverted_cdf")
    assert zeta == pytest.approx(read_geometry(result).parameters["zeta"].ci68, abs=1.5)
    theta = np.array([plain.run.truth[name] for name in plain.names])
    assert problem.log_posterior(theta) > plain.log_posterior(theta)


def test_no_data_count_twice(result, tmp_path):
    keys, profile = {"angles_from": str(result)}, str(EXAMPLE / "lat_profile.ecsv")
    for data in ({"bins": 50}, {"energy_range": [1, 10]}, {"independent": True}):
        with pytest.raises(InputError, match="twice"):
            fitter.load("example", keys | {"data": [{"file": profile, **data}]})
    fitter.load("example", keys | {"data": [{"file": profile, "bins": 50, "independent": True}]})
    fitter.load("example", keys | {"data": [str(EXAMPLE / "hess_phasogram.ecsv")]})
    with pytest.raises(InputError, match="not of J1420"):
        fitter.load(
            "example",
            keys
            | SPECTRA
            | {"pulsar.name": "J1420-6048", "pulsar.period": 0.0682, "pulsar.distance": 5},
        )
    heard = json.loads((result / "summary.json").read_text()) | {"radio_phase": 0.0}
    (tmp_path / "summary.json").write_text(json.dumps(heard))
    with pytest.raises(InputError, match="has used the radio"):
        fitter.load("example", SPECTRA | {"angles_from": str(tmp_path), "radio.phase": 0})


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"version": 3}, "later release"),
        ({"format": None}, "no result of geometry"),
        ({"map": {"alpha": [1, 2], "zeta": [1, 2], "support": [[1, 1], [1]]}}, "damaged at 'map'"),
        ({"map": {"alpha": [1, 2], "zeta": [1, 2], "support": [[1, 1], [1, -1]]}}, "negative"),
    ],
)
def test_a_damaged_result_is_refused(result, tmp_path, change, words):
    content = json.loads((result / "summary.json").read_text()) | change
    (tmp_path / "summary.json").write_text(json.dumps(content))
    with pytest.raises(InputError, match=words):
        read_geometry(tmp_path)


def test_a_result_of_version_1_opens():
    summary = read_geometry(STORED)
    assert summary.beaming_factor is None
    assert summary.map.opened().angles()["zeta"].ci68 == pytest.approx(
        summary.isotropic["zeta"].ci68, abs=0.01
    )


@pytest.mark.slow
@pytest.mark.no_figures
def test_a_fit_gives_the_angles_of_geometry_whatever_its_scenario(small_run, tmp_path, cli):
    """The table leads with them, unless the data were simulated from the fitted scenario."""
    prior = '{ prior = "uniform", low = 30, high = 85 }'
    words = small_run, "--set", f"zeta={prior}", "--set", "radio.phase=-0.06"
    assert cli("geometry", *words, "--out", tmp_path / "geometry")[0] == 0
    wanted = json.loads((tmp_path / "geometry/summary.json").read_text())["parameters"]
    assert wanted["alpha"]["ci95"] == [72, 72] and wanted["zeta"]["ci95"][1] < 85
    words += "--quick", "--set", "sampler.max_steps=20", "--workers", 1
    other = "--set", "scenario=synchro-curvature", "--set", "pitch_angle=0.001"
    for folder, changes in ((tmp_path / "true", ()), (tmp_path / "other", other)):
        status, text, errors = cli("fit", *words, *changes, "--out", folder)
        assert status == 0, errors
        stored = fitter.open_result(folder)
        assert stored.summary["angles"] == wanted
        assert stored.problem.datasets[-1].phase == pytest.approx(0.94)
        for page in (
            text,
            *((folder / n).read_text("utf-8") for n in ("report.html", "parameters.tex")),
        ):
            leads = page.index("own angles, whatever") < page.index("systematic errors included")
            assert leads == bool(changes) and "add the" not in page


@pytest.mark.slow
@pytest.mark.no_figures
def test_a_fit_without_light_curves_says_that_the_angles_are_not_measured(small_run, tmp_path, cli):
    words = "--set", f"data=['{EXAMPLE / 'lat_spectrum.ecsv'}']", "--set", "sampler.max_steps=20"
    run = tmp_path / "run.toml"
    run.write_text(small_run.read_text().replace("lat_profile_error = 0.2", ""))
    status, text, _ = cli("fit", run, *words, "--out", tmp_path / "fit", "--workers", 1)
    assert status == 0 and "angles are not measured" in text
    assert fitter.open_result(tmp_path / "fit").summary["angles"] is None
