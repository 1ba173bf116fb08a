"""Every call and run-file key in the manuals of 44282f2 and d34d69b. Add to this; never remove."""

import json

import numpy as np
import pytest

import fitter
from forward_model import VELA, InputError, Model, Scenario, analysis, pulse

EDGES = np.linspace(0, 1, 101)
PAPER = {"alpha": 75, "zeta": 65, "r_acc_low": 0.04, "r_acc_high": 0.25}


def terms(prefix):
    return " ".join(f"{prefix}_{term}" for term in ("cos", "sin", "cos2", "sin2"))


def test_predictions_and_their_analysis():
    model = Model(VELA, "two-step", library=None, smoothing=0.05, thinning=1)
    prediction = model.predict(**PAPER)
    assert prediction.dnde(energy=[1, 2, 3], phase_edges=EDGES).shape == (100, 3)
    assert prediction.spectrum(energy=[1, 2], phase=(0.9, 0.1)).shape == (2,)
    curve = prediction.light_curve(band=(1, 3), phase_edges=EDGES)
    windows = pulse.find_windows(curve)
    assert list(windows) == ["P1", "bridge", "P2"]
    measures = "P1/P2 bridge P1_phase P1_width P2_phase P2_width"
    assert set(measures.split()) <= pulse.measure(curve, windows).keys()
    assert analysis.sky_map(model, PAPER, [(1, 3)], [60, 65], EDGES).shape == (1, 2, 100)
    for found, keys in (
        (
            analysis.reverse_map(model, PAPER, (1, 3), phase=(0.65, 0.75), zeta=(60, 70)),
            "cutoff rho_c gamma r r_ovc azimuth photons",
        ),
        (
            analysis.trajectory(model, PAPER, 0.83, 45),
            "s position direction rho_c rho_c_raw gamma gain loss limit_at",
        ),
        (analysis.particle_power(model, PAPER), "gained radiated spin_down lost"),
    ):
        assert type(found) is dict and set(keys.split()) <= found.keys()
    assert issubclass(InputError, ValueError)


def test_a_scenario_of_ones_own_sees_the_points():
    def rate(points, p):
        arrays = points.r, points.rho_c, points.field, points.sheet_distance, points.beyond(1.0)
        lines = points.r_ovc, points.azimuth, points.harmonics(0.1, 0.2, cos2=0.1, sin2=0)
        assert {a.shape for a in arrays} == {points.r.shape} and points.r.ndim == 2
        assert {a.shape for a in lines} == {points.r.shape[1:]}
        return p.level

    own = Scenario(name="own", rate=rate, parameters={"level": None}, current=lambda _, p: 2.0)
    found = Model(scenario=own).predict(alpha=75, zeta=65, level=0.3)
    constant = Model(scenario="constant").predict(alpha=75, zeta=65, r_acc=0.3, norm=2)
    np.testing.assert_allclose(found.spectrum([1.0]), constant.spectrum([1.0]), rtol=1e-5)


@pytest.mark.slow
def test_a_fit_with_a_data_set_of_ones_own(v1, tmp_path):
    class Flux(fitter.Dataset):
        name, observed, simulated, lowest_energy = "flux", np.zeros(1), True, 300
        nuisance = {"offset": {"prior": "normal", "mean": 0, "sigma": 1}}

        def log_likelihood(self, prediction, values):
            return -0.5 * values["offset"] ** 2

        def pointwise(self, prediction, values):
            return np.full(2, self.log_likelihood(prediction, values) / 2)

        def replicate(self, prediction, values, rng):
            return rng.normal(values["offset"], 1, 1)

    problem, stages = fitter.load(v1 / "own-library.toml", {"quick": True}, datasets=[Flux()]), []
    theta = problem.sample_prior(count=1, rng=np.random.default_rng(0))[0]
    assert problem.log_posterior(theta) == problem.log_prior(theta) + problem.log_likelihood(theta)
    assert problem.names[-1] == "offset" and isinstance(problem.notes, list)
    fitted = fitter.fit(problem, tmp_path, workers=1, progress=lambda *at: stages.append(at))
    assert json.dumps(fitted.summary, indent=1) + "\n" == (tmp_path / "summary.json").read_text()
    assert {len(at) for at in stages} == {3} and type(fitted.summary) is dict
    before = json.loads((v1 / "fit-own-library/summary.json").read_text())
    assert_keeps_keys(fitted.summary, before)
    written = "report.html posterior.nc parameters.tex parameters.ecsv run.toml checkpoint.npz"
    for name in (*written.split(), "corner.png"):
        assert (tmp_path / name).exists()
    result = fitter.open_result(tmp_path, problem)
    assert result.groups["log_likelihood"]["flux"].shape[-1] == 2
    for name in ("light_curves", "spectra", "counts", "corner", "trace", "rank"):
        assert result.plot(name).axes


def assert_keeps_keys(now, before):
    if isinstance(before, dict):
        assert type(now) is dict and before.keys() <= now.keys()
        for key in before:
            assert_keeps_keys(now[key], before[key])
    elif isinstance(before, list) and before and now:
        assert_keeps_keys(now[0], before[0])


def test_optimize_gives_the_same_optimum(v1):
    """Within their errors, since the likelihood has been corrected."""
    found = fitter.optimize(fitter.load(v1 / "own-library.toml", {"quick": True}), workers=1)
    before = json.loads((v1 / "fit-own-library/optimum.json").read_text())
    assert_keeps_keys(found, before)
    for name, value in before["best_fit"].items():
        error = np.hypot(before["errors"][name], found["errors"][name])
        assert found["best_fit"][name] == pytest.approx(value, abs=error)


def test_every_key_of_a_run_file(v1, tmp_path):
    example = (v1 / "example").as_posix()
    (tmp_path / "points.csv").write_text("E,e2dnde,e2dnde_err\n1,1e-9,1e-10\n3,1e-9,1e-10\n")
    (tmp_path / "all.toml").write_text(f"""
        version = 1
        extends = "example"
        name = "all"
        scenario = "two-step"
        priors = ["broad", "vela"]
        seed = 3
        quick = true
        truth = {{ alpha = 72 }}
        model = {{ library = "{(v1 / "library").as_posix()}", smoothing = 0.05, thinning = 8 }}
        pulsar = {{ name = "J0835-4510", period = 0.09, b_polar = 1e12, distance = 1 }}
        search = {{ effort = 0.125, starts = [{{ alpha = 72 }}] }}
        sampler = {{ ensembles = 2, walkers = 16, max_steps = 100 }}
        [parameters]
        alpha = {{ prior = "isotropic", low = 70, high = 75 }}
        zeta = {{ prior = "truncated-normal", mean = 63, sigma = 3, low = 5, high = 90 }}
        r_acc_low = {{ prior = "log-uniform", low = 0.01, high = 1 }}
        r_acc_high = {{ prior = "uniform", low = 0.1, high = 1 }}
        phase_shift = {{ prior = "periodic", low = 0, high = 1 }}
        hess_energy_scale = {{ prior = "normal", mean = 1, sigma = 0.05 }}
        norm = 3
        [[data]]
        file = "{example}/lat_profile.ecsv"
        kind = "light_curve"
        name = "curves"
        instrument = "lat"
        simulated = true
        energy_range = [0.3, 10]
        phase_offset = 0.1
        bins = 50
        acceptance = [[0.1, 0.5], [10, 1]]
        harmonics = 8
        correlation_length = 0.03
        band_coherence = 0.5
        [[data]]
        file = "{example}/hess_phasogram.ecsv"
        exposure = 1e13
        [[data]]
        file = "points.csv"
        phase = [0.5, 0.6]
        flux_convention = "phase-averaged"
        independent = true
        columns = {{ e_ref = "E" }}
        units = {{ e_ref = "GeV", e2dnde = "erg/cm2/s", e2dnde_err = "erg/cm2/s" }}
    """)
    problem = fitter.load(tmp_path / "all.toml")
    assert problem.names == (
        "alpha zeta r_acc_low r_acc_high phase_shift lat_profile_error hess_flux_error "
        "hess_energy_scale hess_flux_scale points_flux_error".split()
    )
    assert np.isfinite(problem.log_posterior(problem.sample_prior(1, np.random.default_rng(0))[0]))


def test_keys_of_photon_lists_and_of_spin(tmp_path):
    from astropy.table import Table

    rng = np.random.default_rng(0)
    columns = {"ENERGY": rng.uniform(1e3, 9e3, 500), "PULSE_PHASE": rng.random(500)}
    table = Table(columns | {"W": np.full(500, 0.5)}, units={"ENERGY": "MeV"})
    table.meta |= {"EXTNAME": "EVENTS"}
    table.write(tmp_path / "events.fits")
    (tmp_path / "run.toml").write_text("""
        data = [{ file = "events.fits", bands = [1, 3, 10], bins = 20, weights = "W" }]
        pulsar = { period = 0.0893, period_dot = 1.25e-13, distance = 0.29 }
    """)
    problem = fitter.load(tmp_path / "run.toml")
    assert problem.datasets[0].observed.shape == (2, 20)
    assert problem.datasets[0].observed.sum() == pytest.approx(250)


def test_a_scenario_of_ones_own_has_the_current_a_pitch_and_a_spread():
    def rate(points, p):
        assert points.j_parallel.shape == points.r.shape
        return 0.3

    def flux(**parts):
        own = Scenario(name="own", rate=rate, parameters={}, **parts)
        return Model(scenario=own).predict(alpha=75, zeta=65).spectrum([0.1, 10.0])

    plain = flux()
    np.testing.assert_allclose(flux(spread=lambda p: [1, 0, 0, 0]), plain, rtol=0.02)
    assert flux(spread=lambda p: [0.25] * 4)[1] < plain[1] / 2
    assert not np.allclose(flux(pitch=lambda points, p: 0.01), plain, rtol=0.02, atol=0)


def test_many_rows_are_scored_at_once(v2):
    problem = fitter.load(v2 / "free-errors.toml")
    thetas = fitter.open_result(v2 / "fit").draws(count=5)
    each = [problem.log_posterior(theta=theta) for theta in thetas]
    np.testing.assert_allclose(problem.log_posteriors(thetas=thetas), each, atol=0.05)


def test_a_result_gives_spectra_and_forecasts(v2, tmp_path):
    result, window = fitter.open_result(v2 / "fit"), (0.5, 0.7)
    with pytest.warns(UserWarning, match="SIMULATED"):
        whole, averaged = result.spectrum(), result.spectrum(window, None)
        inside = result.spectrum(phase=window, out=None, flux_convention="in-window")
        options = {"hours": 50, "energy_range": (20, 100)}
        counts = result.forecast(response=v2 / "telescope/on.fits", phase="bridge", **options)
        options["arf"] = v2 / "telescope/arf.fits"
        result.forecast(v2 / "telescope/rmf.fits", "P1", tmp_path, **options)
    assert (whole.meta["width"], whole.meta["flux_convention"]) == (1, "phase-averaged")
    np.testing.assert_allclose(averaged["dnde_median"][:301], 0.2 * inside["dnde_median"][:301])
    assert len(counts) == 3 and counts.meta["hours"] == 50
    assert (tmp_path / "P1_rmf.ecsv").exists()


@pytest.mark.parametrize("radio", [{"phase": 0.98}, {"lag": 0.13, "error": 0.01}, "3PC", "2PC"])
def test_the_radio_pulse_counts_and_adds_no_parameter(v2, request, radio):
    if isinstance(radio, str):
        request.getfixturevalue("gammapy_data")
    run, star = v2 / "lat.toml", {"pulsar.name": "J0835-4510"} if isinstance(radio, str) else {}
    plain, joined = fitter.load(run, star), fitter.load(run, star | {"radio": radio})
    theta = np.array([0.45, 3, -0.12, 0.5, 0.1])
    assert joined.names == plain.names
    assert 0 < abs(joined.log_posterior(theta) - plain.log_posterior(theta)) < np.inf


def test_the_keys_of_data_that_d34d69b_added(v2, tmp_path):
    from astropy.table import Table

    rng, telescope = np.random.default_rng(0), (v2 / "telescope").as_posix()
    photons = {"RECO": rng.uniform(20, 300, 400), "ROT": rng.random(400)}
    photons |= {"RA": np.repeat([128.8, 131.0], 200), "DEC": np.full(400, -45.2)}
    units = {"RECO": "GeV", "RA": "deg", "DEC": "deg"}
    Table(photons, units=units, meta={"EXTNAME": "EVENTS"}).write(tmp_path / "events.fits")
    points = {"e_ref": [1.0, 3.0], "e2dnde": [1e-9] * 2, "e2dnde_err": [1e-10] * 2}
    units = ["GeV", "erg cm-2 s-1", "erg cm-2 s-1"]
    Table(points, units=units, meta={"EXTNAME": "PEAKS"}).write(tmp_path / "points.fits")
    (tmp_path / "index.toml").write_text("""
        kind = "photon_index"
        instrument = "magic"
        energy_unit = "GeV"
        e_min = 15
        e_max = 75
        index = 5
        index_err = 0.5
        phase_min = 0.6
        phase_max = 0.7
    """)
    (tmp_path / "run.toml").write_text(f"""
        extends = "{(v2 / "example/run.toml").as_posix()}"
        model = {{ library = "check", thinning = 8 }}
        [[data]]
        file = "events.fits"
        instrument = "veritas"
        columns = {{ energy = "RECO", phase = "ROT" }}
        bands = [20, 300]
        bins = 10
        weights = "none"
        position = [128.8, -45.2]
        radius = 0.15
        [[data]]
        file = "points.fits"
        instrument = "lat"
        table = "PEAKS"
        phase = [[0.1, 0.2], [0.5, 0.6]]
        flux_convention = "in-window"
        [[data]]
        file = "index.toml"
        kind = "photon_index"
        [[data]]
        file = "{telescope}/on.fits"
        kind = "on_off"
        instrument = "hess"
        bkg = "{telescope}/off.fits"
        arf = "{telescope}/arf.fits"
        rmf = "{telescope}/rmf.fits"
        phase = [0.9, 0.1]
        flux_convention = "in-window"
    """)
    problem = fitter.load(tmp_path / "run.toml")
    assert problem.datasets[0].observed.sum() == 200
    assert problem.names == (
        "alpha zeta r_acc_low r_acc_high norm phase_shift veritas_profile_error "
        "veritas_energy_scale lat_flux_error hess_flux_error hess_energy_scale "
        "hess_flux_scale".split()
    )
    assert np.isfinite(problem.log_posterior(problem.sample_prior(1, rng)[0]))


def test_a_catalogue_entry_takes_options(gammapy_data):
    spectra = {"data": [{"catalog": "3PC", "kind": "flux_points"}]}
    assert fitter.load("J0835-4510", spectra).names[8:] == ["lat_flux_error"]
    names = fitter.load("J0835-4510", {"data": ["2PC"]}).names
    assert names[8:] == ["lat_profile_error", "lat_flux_error"]
