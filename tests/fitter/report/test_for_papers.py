import shutil
import warnings
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from astropy.table import Table
from matplotlib.figure import Figure

import fitter
from fitter.base.executor import Executor
from fitter.inference.diagnostics import load_arviz
from fitter.likelihood.windows import derived_spectra
from fitter.report.page import write_report
from fitter.report.peaks import peak_rows
from fitter.results import posterior_file
from fitter.workflows.folders import exports_in
from forward_model import InputError, analysis
from forward_model.base.pulsar import CM_PER_KPC, ERG_PER_GEV


def test_many_data_are_replicated_for_fewer_draws(small_fit, monkeypatch):
    problem, chain = small_fit.problem, small_fit.chain
    monkeypatch.setattr(posterior_file, "_MOST_VALUES", 20_000)
    found = posterior_file.build(problem, chain, Executor(1))
    replicas = found.groups["posterior_predictive"]
    assert 15_000 < sum(x.size for x in replicas.values()) < 25_000
    for name, values in replicas.items():
        assert values.shape[:2] == chain.draws()[:, :: found.stride].shape[:2]
        assert found.groups["log_likelihood"][name].shape[:2] == chain.draws().shape[:2]


def test_the_tables_hold_the_data_and_the_fit(small_fit, example):
    for name, file, key in [
        ("light_curves", "profile", "counts"),
        ("spectra", "spectrum", "e2dnde"),
    ]:
        ours, given = (
            Table.read(small_fit.folder / f"{name}.ecsv"),
            Table.read(example / f"lat_{file}.ecsv"),
        )
        for column in (key, "e_min"):
            np.testing.assert_allclose(ours[column], given[column], 1e-5)
            assert ours[column].unit == given[column].unit
        assert np.mean((ours["low95"] < ours[key]) & (ours[key] < ours["high95"])) > 0.7
        assert np.median(ours["best_fit"] / ours[key]) == pytest.approx(1, abs=0.1)
        assert ours.meta["simulated"]
    observed = small_fit.groups["observed_data"]
    np.testing.assert_allclose(observed["lat_spectrum_energy"], given["e_ref"])
    np.testing.assert_allclose(observed["lat_profile"]["lat_profile_phase"][:2], [0.005, 0.015])


def test_the_peaks_ratio_is_that_of_the_files_counts(small_fit, example):
    peaks, counts = (
        Table.read(small_fit.folder / "peaks.ecsv"),
        Table.read(example / "lat_profile.ecsv"),
    )
    row = peaks[peaks["measure"] == "P1/P2"][0]
    own = counts[counts["e_min"] == row["e_min"]]
    pulsed, late = own["counts"] - own["background"], abs(own["phase_min"] - 0.55) < 0.3
    assert row["value"] == pytest.approx(pulsed[~late].max() / pulsed[late].max())
    noise = np.hypot(*(max(own["counts"][x]) ** 0.5 / max(pulsed[x]) for x in (late, ~late)))
    assert row["error"] / row["value"] == pytest.approx(noise, rel=0.4)


def test_a_windows_flux_has_the_noise_of_its_counts(small_fit):
    """Against the scatter over Poisson draws of the SIMULATED light curves."""
    (curves, points), rng = small_fit.problem.datasets, np.random.default_rng(0)
    exact = replace(points, errn=1e-9 * points.errn, errp=1e-9 * points.errp)

    def bridge(counts):
        own = replace(curves, counts=counts, variance=None, peaks=(0.15, 0.6))
        return derived_spectra([own, exact], small_fit.best_prediction)["bridge"][1][0]

    drawn = [bridge(rng.poisson(curves.counts)).e2dnde[:4] for _ in range(100)]
    np.testing.assert_allclose(bridge(curves.counts).errp[:4], np.std(drawn, 0), 0.3)


def gaussian_rows(small_fit, peaks, seed):
    """Of SIMULATED `peaks`, each a phase and a FWHM, which stand 7 errors of a bin high."""
    phase, data = (np.arange(100) + 0.5) / 100, small_fit.problem.datasets[0]
    mean = 1e4 + sum(700 * 0.5 ** (2 * (phase - at) / width) ** 2 for at, width in peaks)
    own = {"bands": [(1, 3)], "edges": np.linspace(0, 1, 101), "background": 1e6}
    counts = np.random.default_rng(seed).poisson(mean)
    data = replace(data, counts=counts, variance=None, peaks=tuple(at for at, _ in peaks), **own)
    points = [(small_fit.best_prediction, {})] * 2
    result = SimpleNamespace(problem=SimpleNamespace(datasets=[data]), predictions=lambda _: points)
    return list(peak_rows(result))


def test_noise_does_not_make_a_broad_peak_narrow(small_fit):
    rows = [row for seed in range(40) for row in gaussian_rows(small_fit, [(0.5, 0.25)], seed)]
    value, error = np.transpose([(row["value"], row["error"]) for row in rows])
    assert len(rows) == 40 and np.median(value) == pytest.approx(0.25, rel=0.05)
    assert np.mean(abs(value - 0.25) < 2 * error) > 0.8


def test_peaks_that_merge_above_half_their_height_have_no_width(small_fit):
    for width, count in ((0.1, 3), (0.25, 1)):
        assert len(gaussian_rows(small_fit, [(0.35, width), (0.6, width)], 0)) == count


def test_a_users_file_of_a_tables_name_is_left_alone(small_fit, example, tmp_path):
    folder = shutil.copytree(small_fit.folder, tmp_path / "fit")
    own = shutil.copy(example / "lat_spectrum.ecsv", folder / "spectra.ecsv")
    with pytest.warns(UserWarning, match="not pulsarfit's"):
        write_report(fitter.open_result(folder, small_fit.problem), Executor(1))
    assert own.read_bytes() == (example / "lat_spectrum.ecsv").read_bytes()
    assert own not in exports_in(folder) and folder / "peaks.ecsv" in exports_in(folder)


def test_derived_quantities_are_those_of_plain_sums(small_fit):
    found = {name: own["median"] for name, own in small_fit.summary["derived"].items()}
    model, best = small_fit.problem.model, small_fit.best_fit
    power, energy = analysis.particle_power(model, best), np.geomspace(1e-3, 1e3, 400)
    flux = np.trapezoid(energy**2 * small_fit.predict().spectrum(energy), np.log(energy))
    sphere = 4 * np.pi * (model.pulsar.distance * CM_PER_KPC) ** 2
    assert found["luminosity"] == pytest.approx(power["radiated"], rel=0.1)
    assert found["efficiency"] == pytest.approx(power["radiated"] / power["spin_down"], rel=0.1)
    isotropic = sphere * flux * ERG_PER_GEV
    assert found["beaming_factor"] == pytest.approx(power["radiated"] / isotropic, rel=0.15)
    # m c^2 / e is 1704.5 statvolts, and Vela's field at the light cylinder 2.585e4 G.
    assert found["field_ratio"] == pytest.approx(best["r_acc_high"] * 1704.5 / 2.585e4, rel=0.05)
    gamma = analysis.segments(model, best)["gamma"]
    assert np.median(gamma[-1]) < found["lorentz_factor"] < gamma.max()


def test_a_result_in_a_notebook_and_in_arviz(small_fit):
    page = small_fit._repr_html_()
    assert "SIMULATED" in page and "r_acc_high" in page and "<b>$x" not in page
    with warnings.catch_warnings(action="ignore"):
        pointwise = load_arviz().loo(small_fit.to_arviz(), pointwise=True).pareto_k
    assert pointwise.size == sum(x[0, 0].size for x in small_fit.groups["log_likelihood"].values())
    axis = Figure().add_subplot()
    small_fit.plot("light_curves", [None, axis])
    assert axis.get_title() == "Fermi LAT, 0.3–1 GeV · SIMULATED data"
    assert axis.get_xlabel() == "phase" and axis.get_xlim() == (0, 1)
    with pytest.raises(InputError, match="your axes"):
        small_fit.plot("corner", axis)


@pytest.mark.slow
def test_a_comparison_for_a_paper(small_fit, small_run, cli, tmp_path):
    norm = {"prior": "log-uniform", "low": 1, "high": 10}
    fitter.fit(fitter.load(small_run, {"norm": norm}), tmp_path / "other", workers=1)
    files = "--latex", tmp_path / "a.tex", "--plot", tmp_path / "a.png"
    with pytest.warns(UserWarning, match="differ in their priors on norm,"):
        assert cli("compare", small_fit.folder, tmp_path / "other", *files, "--workers", 1)[0] == 0
    rows = [line.split(" & ") for line in (tmp_path / "a.tex").read_text().splitlines()]
    assert [row[0] for row in rows if len(row) == 4][1] == r"$R_\mathrm{acc,high}$"
    assert "SIMULATED" in rows[1][0] and (tmp_path / "a.png").exists()
