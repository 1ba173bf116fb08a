"""Inputs that once gave a wrong number under the default settings, with the right one.

Each test fails on commit ac78c3c. Files that a test writes hold invented values.
"""

import re
import shutil
from dataclasses import replace

import numpy as np
import pytest

import fitter
from fitter.data.catalogue import catalogue_entry
from fitter.inference.diagnostics import Convergence, leave_one_out, load_arviz
from fitter.likelihood.windows import named_windows
from fitter.posterior.scan import ProblemTarget
from fitter.results.by_phase import by_phase
from fitter.results.catalogue_rows import CatalogueRow
from fitter.run.pulsar_names import locate, pulsar_files
from forward_model import InputError, Model, analysis, pulse
from forward_model.base.folders import bundled
from forward_model.trajectories.library import Library

EXAMPLE = bundled("data") / "example"
POINTS = "e_ref [GeV],e2dnde [erg/cm2/s],e2dnde_err [erg/cm2/s]\n25,1e-10,1e-11\n45,3e-11,8e-12\n"
STAR = {"period": 0.1, "b_polar": 1e12, "distance": 1}


@pytest.fixture
def run(tmp_path):
    """Load a run file of this text, beside the other files that are named."""

    def load(text, settings=None, **files):
        for name, content in files.items():
            (tmp_path / name.replace("_", ".")).write_text(content)
        (tmp_path / "run.toml").write_text(text)
        return fitter.load(tmp_path / "run.toml", settings)

    return load


def windows(name):
    shapes = fitter.load(name).datasets[0]
    profile = shapes.profiles.sum(0)
    return shapes, profile, named_windows(profile, np.linalg.norm(shapes.noise), shapes.peaks)


def test_the_windows_of_a_radio_quiet_pulsar_lie_on_its_peaks(gammapy_data):
    shapes, _, found = windows("J0633+1746")
    assert found["P2"] == pytest.approx((0.60, 0.70), abs=0.005)
    hardest = shapes.profiles[-1]
    assert pulse.window_mean(hardest, found["P2"]) / 10 / hardest.mean() == pytest.approx(
        0.77, 0.05
    )
    heard = fitter.load("J0633+1746", {"radio.radlag": 0.1}).datasets[-1]
    assert heard.phase == pytest.approx(0.05, abs=0.005)


@pytest.mark.slow
def test_every_window_of_3pc_holds_most_of_what_the_best_one_near_it_does(gammapy_data):
    """Near is within 0.1 turns, and on its own side of the midpoint to the other peak."""
    for name, file in pulsar_files("3PC").items():
        if not locate(file):
            continue
        shapes, profile, found = windows(name)
        named = [found[peak] for peak in ("P1", "P2") if peak in found]
        peaks = np.array(shapes.peaks or np.mean(named, 1))
        for window, peak, other in zip(named, peaks, peaks[::-1], strict=True):
            half, centres = np.ptp(window) / 2, peak + np.linspace(-0.1, 0.1, 81)
            own, others = (abs((centres - x + 0.5) % 1 - 0.5) for x in (peak, other))
            centres = centres[(others >= own + 2 * half) | (peak == other) | (own < 1e-9)] % 1
            best = max(pulse.window_mean(profile, (x - half, x + half)) for x in centres)
            assert pulse.window_mean(profile, window) >= 0.8 * best > 0, name


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('extends = "vela"\npulsar.name = "J0633+1746"', "is a run of J0835-4510"),
        ('extends = "J0633+1746"\npulsar.timing_file = "other.par"', "is of J0534.2200"),
        ('extends = "J0030+0451"\npulsar.period = 4.865', "period of 4.865 s"),
        ('extends = "J0835-4510"\npulsar.distance = 280', "distance of 280 kpc"),
        ('extends = "J0835-4510"\npulsar.b_polar = 4e8', "b_polar of 4e.08 G"),
        ('extends = "example"\npulsar.distance = 290', "Give it in kpc"),
    ],
)
def test_values_of_another_pulsar_or_in_another_unit_are_refused(gammapy_data, run, text, cause):
    with pytest.raises(InputError, match=cause):
        run(text, other_par="PSRJ J0534+2200\nF0 29.7\nF1 -3.7e-10\n")


def test_an_assumed_field_suits_the_period(run):
    data = f"data = ['{EXAMPLE / 'lat_spectrum.ecsv'}']\npulsar.period = "
    assert [run(data + p).model.pulsar.b_polar for p in ("0.003", "0.1")] == [3e8, 3e12]


def test_a_window_is_read_by_what_its_file_says_or_is_and_else_refused(run):
    text, window = 'data = ["a.csv"]', "# phase_min: 0.5\n# phase_max: 0.6\n"
    with pytest.raises(InputError, match="phase-averaged.*in-window"):
        run(text, {"pulsar": STAR}, a_csv=window + POINTS)
    head, *rows = POINTS.splitlines()
    of_gammapy = [f"{window}# SED_TYPE: e2dnde\n{head},success", *(f"{r},true" for r in rows)]
    (data,) = run(text, {"pulsar": STAR}, a_csv="\n".join(of_gammapy)).datasets
    assert data.observed == pytest.approx([1e-9, 3e-10], rel=1e-6, abs=0)


def test_a_stored_fit_of_what_is_now_refused_opens_and_says_so(tmp_path):
    folder = shutil.copytree(bundled("data").parent / "tests/released/v3", tmp_path / "v3") / "gap"
    text = (folder / "run.toml").read_text().replace("distance = 0.29", "distance = 290")
    (folder / "run.toml").write_text(text)
    with pytest.raises(InputError, match="kpc"):
        fitter.load(folder / "run.toml")
    with pytest.warns(UserWarning, match="Fit it again"):
        assert fitter.open_result(folder).problem.model.pulsar.distance == 290


def test_flux_points_with_edges_are_compared_as_their_bins_flux(run):
    table = "e_min [GeV],e_max [GeV],e2dnde [GeV/cm2/s],e2dnde_err [GeV/cm2/s]\n10,30,1e-8,1e-9\n"
    (data,) = run('data = ["a.csv"]', {"pulsar": STAR}, a_csv=table).datasets
    prediction = Model(scenario="constant").predict(alpha=75, zeta=65, r_acc=0.25)
    photons = prediction.light_curve((10, 30), [0, 1])[0]
    ratio = data.expected(prediction, {})[0] / data.observed[0]
    assert ratio == pytest.approx(photons / (1e-8 * (1 / 10 - 1 / 30)), rel=1e-3)


@pytest.mark.parametrize(("option", "line"), [("fermi", ""), ("fermi_lat", ""), ("", "LAT (P8R3)")])
def test_the_lat_by_any_name_is_not_counted_twice(run, option, line):
    entry = '{ file = "a.csv"' + f', instrument = "{option}"' * bool(option) + "}"
    text = f"data = ['{EXAMPLE / 'lat_spectrum.ecsv'}', {entry}]"
    with pytest.raises(InputError, match="lat photons twice"):
        run(text, {"pulsar": STAR}, a_csv=f"# instrument: {line}\n" * bool(line) + POINTS)


def test_chains_that_all_lack_a_mode_which_a_search_found_have_not_converged(small_fit):
    chain, problem = small_fit.chain, small_fit.problem
    draws = np.concatenate(chain.thetas[:, chain.burn_in :: 4]).reshape(-1, len(problem.names))
    for moved in (0, 1):
        searched = np.r_[draws, draws * [1 + 9 * moved, 1, 1]]
        checked = replace(chain, state=replace(chain.state, searched=searched))
        faults = Convergence.of_chain(checked, ProblemTarget(problem)).faults(problem.names)
        assert faults == ["the searches give a mode 50% of the weight, and the chains 0%"] * moved


def test_optimize_says_when_a_mode_may_be_missing(small_run, cli, tmp_path, monkeypatch):
    from fitter.inference.search import find_modes

    monkeypatch.setattr(
        "fitter.workflows.optimization.find_modes",
        lambda *given: replace(find_modes(*given), disagreement="searches differ"),
    )
    errors = cli("optimize", small_run, "--quick", "--out", tmp_path, "--workers", 1)[2]
    assert "Warning: A mode may be missing" in errors


def test_each_emitter_has_its_own_error_which_is_smooth_in_energy(run):
    def error(scenario, energy):
        table = f"{POINTS.splitlines()[0]}\n{energy},1e-10,1e-11\n"
        keys = {"pulsar": STAR, "scenario": scenario, "data.0.instrument": "lat"}
        (data,) = run('data = ["a.csv"]', keys, a_csv=table).datasets
        return data._model_errors({"lat_flux_error": 0.0}).item()

    assert error("current-sheet", 10) < 0.05
    assert [error("two-step", e) for e in (9, 10, 30, 300)] == pytest.approx([0.27, 0.3, 0.9, 0.9])


@pytest.mark.slow
def test_a_gaps_error_near_the_spin_axis_is_in_the_likelihood_and_in_norm(small_run, tmp_path):
    problem = fitter.load(small_run, {"zeta": 12, "quick": True, "sampler.max_steps": 20})
    values = problem.values([0.45, 3, -0.12])
    curves, prediction = problem.datasets[0], problem.predict(values)
    near, far = (
        curves.log_likelihood(prediction, values | {"zeta": zeta, "lat_profile_error": error})
        for zeta, error in ((10, 0), (65, 0.7))
    )
    assert near == pytest.approx(far)
    norm = fitter.fit(problem, tmp_path, workers=1).summary["parameters"]["norm"]
    assert norm["systematic_parts"]["inclinations"] > 0.35 * norm["median"]


def test_a_windows_spectrum_has_one_point_for_each_band_of_the_light_curves(small_fit):
    (points,) = small_fit.plot("spectra").axes[2].containers
    energy, edges = points.lines[0].get_xdata(), [0.1, 0.3, 1, 3, 10, 100]
    assert np.histogram(np.array(energy, float), edges)[0].tolist() == [1] * 5


def test_the_residuals_are_shown_against_the_noise_alone_too(small_fit):
    strip, data = small_fit.plot("light_curves").axes[1], small_fit.problem.datasets[0]
    lines = {line.get_label(): line.get_ydata()[::2] for line in strip.lines}
    model = data.expected(small_fit.best_prediction, small_fit.best_values)
    wanted = ((data.observed - model) / data.noise)[0]
    factor = float(strip.texts[0].get_text().split()[-1]) if strip.texts else 1
    np.testing.assert_allclose(factor * lines["residual, σ of noise alone"], wanted)
    assert abs(lines["residual, σ of noise and model error"]).max() < abs(wanted).max()


def test_counts_alone_give_no_index_by_phase():
    problem = fitter.load("example", {"data": [str(EXAMPLE / "lat_profile.ecsv")]})
    values = problem.run.truth
    (series,) = by_phase(problem.datasets, lambda: [(problem.predict(values), values)])
    assert np.isfinite(series.data[:, 0]).any() and np.isnan(series.data[:, 1:]).all()


def test_a_forecast_asks_for_a_range_that_its_response_lacks(small_fit, v1):
    telescope = v1.parent / "v2/telescope"
    with pytest.raises(InputError, match="energy_range"):
        small_fit.forecast(telescope / "rmf.fits", hours=1, arf=telescope / "arf.fits")


@pytest.mark.slow
def test_exports_go_with_their_fit_and_a_users_file_stays(small_fit, tmp_path, cli):
    folder = shutil.copytree(small_fit.folder, tmp_path / "fit")
    assert cli("spectrum", folder, "--phase", "P2")[0] == 0
    (folder / "spectrum/mine.ecsv").write_text("mine")
    fitter.fit(small_fit.problem, folder, resume=True, workers=1)
    assert len([*folder.glob("spectrum/*")]) == 5
    problem = fitter.load(folder / "run.toml", {"quick": True, "sampler.max_steps": 20})
    fitter.fit(problem, folder, overwrite=True, workers=1)
    assert [path.name for path in folder.glob("spectrum/*")] == ["mine.ecsv"]


def test_a_period_derivative_that_is_bracketed_is_no_limit(gammapy_data):
    def row(name):
        return CatalogueRow(pulsar=name, known=catalogue_entry(name, "3PC"), geometry=None, fits={})

    bracketed, wide = row("J0307+7443"), row("J1744-7619")
    assert "spin-down-limit" not in bracketed.flags and "spin-down-limit" in wide.flags
    assert 1.7076e-20 < bracketed.known.spin["period_dot"] < 1.71e-20


def test_elpd_does_not_follow_the_users_scale_in_arviz():
    arviz, terms = load_arviz(), np.random.default_rng(0).normal(-3, 0.1, (2, 200, 4))
    with arviz.rc_context({"stats.ic_scale": "deviance"}):
        assert leave_one_out(terms)[0] == pytest.approx([-3] * 4, abs=0.05)


@pytest.mark.slow
def test_a_copy_of_a_project_reads_its_own_data(small_run, tmp_path):
    data = shutil.copytree(EXAMPLE, tmp_path / "project/data")
    keys = {"data": [str(data / "lat_profile.ecsv"), str(data / "lat_spectrum.ecsv")]}
    problem = fitter.load(small_run, keys | {"quick": True, "sampler.max_steps": 20})
    fitter.fit(problem, tmp_path / "project/results/fit", workers=1)
    shutil.copytree(tmp_path / "project", tmp_path / "copy")
    (data / "lat_spectrum.ecsv").write_text(POINTS)
    copied = fitter.open_result(tmp_path / "copy/results/fit").problem
    assert copied.data_checksums() == problem.data_checksums()


def test_a_cached_table_of_zeros_is_built_again(v1, tmp_path, monkeypatch):
    monkeypatch.setenv("PULSARFIT_CACHE", str(tmp_path))
    whole = np.array(Library(v1 / "library", 0.05, 8).compact(0))
    (path,) = tmp_path.glob("tables/*.npy")
    path.write_bytes(path.read_bytes()[:128].ljust(path.stat().st_size, b"\0"))
    np.testing.assert_array_equal(Library(v1 / "library", 0.05, 8).compact(0), whole)


def test_the_analysis_takes_a_row_of_the_draws(small_fit):
    model, row = small_fit.problem.model, small_fit.draws(3)[1]
    named = small_fit.problem.physical(small_fit.problem.values(row))
    for function, more in (
        (analysis.sky_map, ([(1, 3)], [60], [0, 0.5, 1])),
        (analysis.reverse_map, ((1, 3), (0.5, 0.7), (60, 70))),
        (analysis.trajectory, (0.83, 45)),
        (analysis.particle_power, ()),
    ):
        np.testing.assert_equal(function(model, row, *more), function(model, named, *more))
    with pytest.raises(InputError, match="result.problem.model"):
        analysis.particle_power(Model(), row)


@pytest.mark.slow
@pytest.mark.precise
def test_a_catalogue_name_fits_the_sheet_and_prints_little_but_its_table(
    gammapy_data, cli, tmp_path
):
    """3PC has no distance for this pulsar."""
    status, text, errors = cli("fit", "J0357+3205", "--out", tmp_path, "--workers", 1)
    verdict, header, *rest = text.splitlines()
    assert status == 0 and "converged. " in verdict and header.startswith("parameter")
    assert "own angles" in rest[0] and "scenario current-sheet" in rest[3]
    beyond = [line for line in rest[4:] + errors.splitlines() if not re.match(r"  \w", line)]
    assert len(beyond) <= 3 and "no distance" in errors
