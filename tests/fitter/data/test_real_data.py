"""The catalogues and OGIP files of gammapy-data."""

import numpy as np
import pytest
from astropy.io import fits

import fitter
from fitter.data.catalogue import catalogue_entry
from fitter.likelihood.flux_points import FluxPoints
from fitter.likelihood.light_curves import LightCurves
from fitter.results.summary import fit_quality
from fitter.run.pulsar_names import locate, pulsar_files, standard_name
from forward_model import InputError, pulse
from tests.reading import from_catalogue, read


@pytest.mark.slow
def test_every_pulsar_file_gives_disjoint_bands_that_add_up(gammapy_data):
    paths = sorted(gammapy_data.glob("catalogs/fermi/?PC_auxiliary*/*.fits.gz"))
    assert paths
    for path in paths:
        profiles = [r for r in read(path) if isinstance(r, LightCurves) and r.band[0] >= 0.1]
        assert np.all(np.diff(np.ravel([profile.band for profile in profiles])) >= 0)
        if "3PC" in path.name:
            whole = fits.getdata(path, "GAMMA_LC")["GT100_WtCnt"]
            assert sum(p.counts.sum() for p in profiles) == pytest.approx(whole.sum() / 2, rel=0.01)


def test_2pc_backgrounds_agree_with_their_headers(gammapy_data):
    paths = sorted(gammapy_data.glob("catalogs/fermi/2PC_auxiliary/*.fits.gz"))
    if not paths:
        pytest.skip("needs 2PC's per-pulsar files")
    for path in paths:
        (band,) = (r for r in read(path) if isinstance(r, LightCurves) and r.band == (1, 3))
        stated = fits.getval(path, "1000_3000_BKGMAX", "GAMMA_LC")
        # The header's is an upper bound: the 117 files of 2PC give 0.87 to 0.997 of it.
        assert 0.85 < band.background / len(band.widths) / stated < 1.02, path.name


def test_the_catalogues_doubts(gammapy_data):
    for name in ("J0205+6449", "J1124-5916", "J1952+3252"):
        known = catalogue_entry(name, "3PC")
        assert known.spectrum.is_ul[-1] and "100-1000 GeV" in " ".join(known.flux_notes)
    assert "Flux_History" in " ".join(catalogue_entry("J1023+0038", "3PC").flux_notes)
    assert "On_Peak" in catalogue_entry("J1801-2451", "2PC").flux_notes[0]
    assert "On_Peak" in " ".join(fitter.load("J1702-4128", {"data": "2PC"}).notes)
    assert "-3.5" in catalogue_entry("J1024-0719", "3PC").spin_notes[0]
    names = [standard_name(name) for name in ("B1509-58", "B0531+21", "B1821-24")]
    assert names == ["J1513-5908", "J0534+2200", "J1824-2452A"]


def test_geminga_joins_cherenkov_indices_which_have_no_scales(gammapy_data):
    joint, alone = fitter.load("geminga"), fitter.load("J0633+1746")
    assert set(joint.names) - set(alone.names) == {"compton_dominance", "pair_index"}
    assert [data.observed[0] for data in joint.datasets[2:]] == [5.62, 4.5]
    curves, start, stop = joint.datasets[0], *joint.datasets[2].window
    inside = (curves.edges[:-1] > start - 1e-6) & (curves.edges[1:] < stop + 1e-6)
    assert curves.observed[-1][inside].sum() > 0.7 * curves.observed[-1].sum()


def test_real_photons_with_weights_named_after_their_source(gammapy_data):
    path = gammapy_data.parent / "lat/j0030_events_weighted.fits"
    if not path.exists():
        pytest.skip("needs PINT's weighted photons of J0030+0451 beside gammapy-data")
    assert sum(band.counts.sum() for band in read(path)) == pytest.approx(4994, abs=0.5)
    problem = fitter.load("J0030+0451", {"data": str(path), "model.thinning": 8, "alpha": 70})
    assert np.isfinite(problem.log_posterior(problem.sample_prior(1, np.random.default_rng(0))[0]))


def test_vela(gammapy_data):
    *profiles, points = from_catalogue("J0835-4510", "3PC")
    assert sum(p.counts.sum() for p in profiles[1:]) == pytest.approx(3_105_868, abs=5)
    assert points.is_ul.tolist() == [False] * 7 + [True]
    old = next(r for r in from_catalogue("J0835-4510", "2PC") if isinstance(r, FluxPoints))
    assert old.is_ul.tolist() == [False] * 11 + [True]
    assert points.e2dnde[3] == pytest.approx(old.e2dnde[4:6].mean(), 0.05, 0)
    for source in ("2PC", "3PC"):
        assert catalogue_entry("J0835-4510", source).spin["period"] == pytest.approx(
            0.0894, rel=1e-3
        )


@pytest.mark.slow
def test_every_pulsar_at_hand_loads_with_a_finite_posterior(gammapy_data):
    for source in ("2PC", "3PC"):
        for name, file in list(pulsar_files(source).items()):
            if locate(file):
                problem = fitter.load(name, {"data": source, "model.thinning": 8, "alpha": 70})
                theta = problem.sample_prior(1, np.random.default_rng(0))[0]
                assert np.isfinite(problem.log_posterior(theta)), name


def test_the_crabs_poor_weights_do_not_put_its_background_above_its_counts(gammapy_data):
    for profile in from_catalogue("J0534+2200", "3PC")[:-1]:
        off_pulse = profile.counts[0, 260:380].mean() * len(profile.widths)
        assert 0.6 * off_pulse < profile.background < 1.25 * off_pulse


def test_an_upper_limit_is_no_distance(gammapy_data):
    assert any("no distance" in note for note in fitter.load("J1620-4927").notes)


def test_the_papers_parameters_score_as_in_an_independent_calculation(gammapy_data, v1_model):
    problem = fitter.load("vela-constant", v1_model | {"alpha": 75})
    values = {"alpha": 75, "zeta": 65, "r_acc": 0.25, "norm": 5, "phase_shift": -0.13}
    values |= problem.fixed
    assert fit_quality(problem, values).misplaced_fraction == pytest.approx(0.50, abs=0.02)


def test_a_faint_bands_noise_does_not_excuse_a_misfit(gammapy_data, v1_model):
    values = {"alpha": 70.2, "zeta": 27.1, "r_acc_low": 2.8, "r_acc_high": 1.58, "norm": 2.9}
    problem = fitter.load(
        "J0030+0451", v1_model | {"scenario": "two-step", "model.thinning": 4, "alpha": 70.2}
    )
    quality = fit_quality(problem, problem.fixed | values | {"phase_shift": 0.468})
    # Over all bands at once, the excess would be within the 0.2 of a rough fit.
    assert quality.misplaced_fraction**2 - quality.misplaced_from_noise**2 < 0.2**2
    assert quality.grade == "poor" and quality.sed_rms_dex < 0.1


@pytest.mark.slow
def test_rebinning_leaves_the_likelihoods_shape(gammapy_data, v1_model):
    thetas = [[zeta, 1, 0.5, 0.74, -0.13, 0.5, 0.19] for zeta in (65, 55)]
    problems = [fitter.load("vela", v1_model | {"alpha": 75, "data.0.bins": n}) for n in (100, 400)]
    falls = [np.diff([problem.log_likelihood(t) for t in thetas])[0] for problem in problems]
    assert abs(falls[0]) > 3 and falls[1] == pytest.approx(falls[0], rel=0.2)


def test_the_same_photons_cannot_count_twice(gammapy_data):
    both = [{"catalog": "3PC"}, {"catalog": "2PC", "name": "old"}]
    with pytest.raises(InputError, match="photons twice"):
        fitter.load("vela", {"data": both})


@pytest.mark.parametrize(
    ("run", "expected"),
    [(23523, (41, 124, 92, 103.277, 42.170)), (23526, (43, 126, 103, 135.486, 43.345))],
)
def test_ogip_matches_gammapy_2_1(gammapy_data, run, expected):
    path = gammapy_data / f"joint-crab/spectra/hess/pha_obs{run}.fits"
    (spectrum,) = read(path)
    signal = spectrum.exposure @ (4e-11 / 1.6 * -np.diff((spectrum.true_bins / 1e3) ** -1.6)[:, 0])
    found = (
        len(signal),
        spectrum.on.sum(),
        spectrum.off.sum(),
        signal.sum(),
        spectrum.wstat(signal).sum(),
    )
    np.testing.assert_allclose(found, expected, rtol=1e-3)
    problem = fitter.load("crab", {"data": [{"file": str(path), "instrument": "hess"}]})
    thetas = problem.sample_prior(5, np.random.default_rng(0))
    assert np.isfinite([problem.log_posterior(theta) for theta in thetas]).all()


def test_gammapys_flux_point_samples(gammapy_data):
    for stem in ("flux_points", "diff_flux_points"):
        folder = gammapy_data / "tests/spectrum/flux_points"
        (text,), (binary,) = (read(folder / f"{stem}.{form}") for form in ("ecsv", "fits"))
        np.testing.assert_allclose(text.e2dnde, binary.e2dnde, rtol=1e-6)
        assert len(text.e_ref) == 24 and text.is_ul.sum() == binary.is_ul.sum() == 5


@pytest.mark.slow
@pytest.mark.precise
def test_velas_fit_has_both_peaks_and_the_spectrum(gammapy_data, tmp_path):
    result = fitter.fit(fitter.load("vela"), tmp_path, workers=1)
    curves, prediction = result.problem.datasets[0], result.problem.model.predict(**result.best_fit)
    data = curves.profiles.sum(0)
    model = prediction.fold(curves.response, np.linspace(0, 1, len(data) + 1)).sum(0)
    seen, fitted = (
        pulse.measure(profile, pulse.find_windows(profile)) for profile in (data, model)
    )
    for peak in "P1_phase", "P2_phase":
        assert fitted[peak] == pytest.approx(seen[peak], abs=0.03)
    spectrum = result.problem.datasets[1]
    dex = np.log10(spectrum.expected(prediction, {}) / spectrum.e2dnde)
    resolved = spectrum.e_max <= 30  # beyond, a gap's flux is good to a factor 2.5
    assert result.summary["converged"] and np.sqrt(np.mean(dex[resolved] ** 2)) < 0.18
    assert len(result.summary["warnings"]) <= 3
