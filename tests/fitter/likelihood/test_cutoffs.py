"""Tables of cutoff power laws by phase, against scipy's fits to SIMULATED photons."""

import json

import numpy as np
import pytest
from astropy.table import Table
from scipy import optimize, stats

import fitter
from fitter.likelihood.cutoffs import CutoffFit
from fitter.likelihood.measured import LAT_ACCEPTANCE
from fitter.results.by_phase import band_fits, by_phase
from forward_model import VELA, InputError, Model
from forward_model.emission.radiation import band_quadrature

TRUTH = {"alpha": 62, "zeta": 71, "r_acc": 1.5, "particle_index": 3, "sheet_index": 1.8}
TRUTH |= {"norm": 0.5, "phase_shift": 0.1, "cutoff_scatter": 0}
ERRORS = {"lat_profile_error": 0.01, "lat_flux_error": 0.02, "lat_spectral_error": 0.01}
EDGES = np.geomspace(0.1, 100, 601)
ENERGY, WIDTHS = np.sqrt(EDGES[1:] * EDGES[:-1]), np.diff(EDGES)
AREA = np.interp(
    np.log(ENERGY), np.log(np.array(LAT_ACCEPTANCE)[:, 0]), [a for _, a in LAT_ACCEPTANCE]
)
HEADER = "phase_min,phase_max,flux [1/cm2/s],flux_err,index,index_err,cutoff [GeV],cutoff_err"
BASIS = ["0.9,0.1,2e-6,1e-7,1.5,0.1,2,0.2", "0.3,0.5,1e-6,1e-7,1.2,0.1,3,0.3"]


def scipys_fit(counts, exposure, free=False):
    """ln(flux), index, ln(cutoff) and ln(sharpness) by Poisson's likelihood; and the covariance."""

    def expected(x):
        shape = WIDTHS * ENERGY ** -x[1] * np.exp(-((ENERGY / np.exp(x[2])) ** np.exp(sum(x[3:]))))
        return np.exp(x[0]) * exposure * AREA * shape / shape.sum() + 1e-200

    def cost(x):
        return np.sum(expected(x) - counts * np.log(expected(x))) / counts.sum()

    start = [np.log(counts.sum() / exposure), 1.3, 1.0] + [-0.3] * free
    options = {"xatol": 1e-6, "fatol": 1e-13, "maxiter": 9000, "maxfev": 9000}
    best = optimize.minimize(cost, start, method="Nelder-Mead", options=options).x
    slopes = optimize.approx_fprime(best, expected, 1e-7)
    return best, np.linalg.inv(slopes.T / expected(best) @ slopes)


@pytest.fixture(scope="module")
def prediction():
    return Model(VELA, "current-sheet").predict(**TRUTH)


def written(path, prediction, rng=None, windows=24, photons=2e5):
    """A table from the photons of windows with about equal counts; without `rng`, no noise."""
    below = np.r_[0, np.cumsum(prediction.light_curve((0.1, 100), np.linspace(0, 1, 401)))]
    edges = np.interp(np.linspace(0, 1, windows + 1), below / below[-1], np.linspace(0, 1, 401))
    rates = prediction.dnde(ENERGY, edges) * WIDTHS * AREA
    exposures = np.diff(edges) * photons / (np.diff(edges) @ rates.sum(1))
    lines = ["# instrument: lat", "# simulated: true", "# e_min: 100 MeV", f"{HEADER},correlation"]
    for start, stop, rate, exposure in zip(edges, edges[1:], rates, exposures, strict=False):
        x, c = scipys_fit(rng.poisson(rate * exposure) if rng else rate * exposure, exposure)
        (flux, _, cutoff), errors = np.exp(x), np.sqrt(np.diag(c))
        row = start, stop, flux, flux * errors[0], x[1], errors[1], cutoff, cutoff * errors[2]
        lines.append(",".join(map(str, (*row, c[1, 2] / errors[1] / errors[2]))))
    path.write_text("\n".join(lines))
    return path


def loaded(path, *others, fixed=(), **options):
    data = [{"file": str(path), **options}, *others]
    settings = {"scenario": "current-sheet", "pulsar": vars(VELA).copy(), "priors": ["broad"]}
    return fitter.load("J0835-4510", settings | dict(fixed) | {"data": data})


@pytest.fixture(scope="module")
def exact(prediction, tmp_path_factory):
    return loaded(written(tmp_path_factory.mktemp("exact") / "a.csv", prediction, windows=8))


@pytest.fixture
def table(tmp_path):
    def load(rows=BASIS, header=HEADER, remarks="# e_min: 0.1 GeV", *others, **options):
        (tmp_path / "a.csv").write_text("\n".join(["# instrument: lat", remarks, header, *rows]))
        return loaded(tmp_path / "a.csv", *others, **options)

    return load


@pytest.mark.parametrize("free", [False, True])
def test_the_models_side_is_scipys_fit_to_its_photons(prediction, free):
    fit, windows = CutoffFit((0.1, 100), LAT_ACCEPTANCE), [0.1, 0.3, 0.6, 0.7]
    starts = np.tile([[0.5], [20], [1.0]], 3)
    ours = fit(prediction.dnde(fit.energy, windows).T[None].copy(), starts, free)[0]
    for own, dnde in zip(ours.T, prediction.dnde(ENERGY, windows), strict=True):
        x = scipys_fit(1e10 * dnde * WIDTHS * AREA, 1e10, free)[0]
        theirs = np.exp(x[0]), x[1], np.exp(x[2]), np.exp(sum(x[3:]))
        np.testing.assert_allclose(own, theirs, rtol=0.02 if free else 0.003)


def test_any_spectrum_has_a_fit():
    fit, rng = CutoffFit((0.1, 100), None), np.random.default_rng(0)
    spectra = np.exp(rng.normal(0, 8, (1, 20, 500))) * (rng.random((1, 20, 500)) < 0.5)
    spectra[0, 0] += 1e-100
    assert np.isfinite(fit(spectra, np.tile([[1.5], [2], [1.0]], 500), False)).all()


def test_a_table_without_noise_is_met_at_the_truth(exact):
    (data,), values = exact.datasets, TRUTH | ERRORS
    np.testing.assert_allclose(
        data.expected(exact.predict(values), values)[:3], data.observed, 5e-3
    )
    theta = np.array([values[name] for name in exact.names])
    moved = theta + np.diag([1, 1, 0.1, 0.1, 0.1, 0.3, 0.05, 0.005, 0, 0, 0])[:8]
    assert np.all(exact.log_posteriors(moved) < exact.log_posterior(theta) - 1)
    np.testing.assert_allclose(
        exact.log_posteriors(moved), [*map(exact.log_posterior, moved)], 1e-4
    )


def test_without_a_model_error_the_shapes_have_a_bivariate_normal(table, prediction):
    values, levels = TRUTH | ERRORS | {"lat_spectral_error": 0}, []
    for error in (2e-2, 5e-2):
        row = f"0.3,0.5,1e-6,1e-7,1.2,{error},3,0.003,0.8"
        (data,) = table([row], f"{HEADER},correlation").datasets
        _, index, cutoff, _ = data.expected(prediction, values)[:, 0]
        covariance = np.outer([error, 1e-3], [error, 1e-3]) * [[1, 0.8], [0.8, 1]]
        normal = stats.multivariate_normal([1.2, np.log(3)], covariance)
        plain = normal.logpdf([index, np.log(cutoff)]) - normal.logpdf(normal.mean)
        levels.append((data.log_likelihood(prediction, values), plain))
    assert levels[0][0] - levels[1][0] == pytest.approx(levels[0][1] - levels[1][1], rel=5e-3)


def test_more_windows_share_their_model_error(prediction, tmp_path):
    """Twice as many, of the same photons, must not double the pull."""
    drops, errors = [], ERRORS | {"lat_profile_error": 0.3, "lat_spectral_error": 0.2}
    for count in (20, 40):
        problem = loaded(written(tmp_path / "a.csv", prediction, windows=count))
        (data,), true = problem.datasets, TRUTH | errors
        wrong = problem.predict(true | {"r_acc": 2.2, "zeta": 60})
        scaled = (
            data.log_likelihood(wrong.moved(factor=x), true) for x in np.geomspace(0.2, 2, 99)
        )
        drops.append(data.log_likelihood(prediction, true) - max(scaled))
    assert drops[0] > 3 and drops[1] == pytest.approx(drops[0], rel=0.25)


def test_the_mean_flux_has_a_flux_points_error(exact, prediction):
    (data,), values = exact.datasets, TRUTH | ERRORS | {"lat_flux_error": 0.1}
    true, bright = (data.log_likelihood(prediction.moved(factor=x), values) for x in (1, np.e**0.3))
    assert true - bright == pytest.approx(4.5, rel=0.02)


def test_a_dark_model_gains_nothing(exact):
    (data,), values = exact.datasets, TRUTH | ERRORS | {"r_acc": 0.5, "lat_profile_error": 10}
    bright, dark = (exact.predict(values | {"norm": norm}) for norm in (1, 1e-3))
    np.testing.assert_allclose(data.expected(dark, values)[1:], data.expected(bright, values)[1:])


def test_each_side_has_its_own_error(table, prediction):
    header, values = HEADER.replace("index_err", "index_errn,index_errp"), TRUTH | ERRORS

    def level(index, errn, errp):
        (data,) = table([f"0.3,0.5,1e-6,1e-7,{index},{errn},{errp},3,0.3"], header).datasets
        return data.log_likelihood(prediction, values | {"lat_spectral_error": 0})

    (data,) = table(BASIS[1:]).datasets
    index = data.expected(prediction, values)[1, 0]
    drops = [level(index, 0.1, 0.2) - level(index + off, 0.1, 0.2) for off in (-0.2, 0.2)]
    assert drops == pytest.approx([0.5, 2], rel=1e-3)


def test_a_header_in_capitals_reads_alike(table):
    headers = (HEADER.replace("[1/", "[1e-7/"), HEADER.replace("[1/", "[1e-7/").upper())
    assert len({table(header=header).datasets[0].checksum() for header in headers}) == 1


def test_conventions_offsets_and_sharpness(table):
    (plain,) = table().datasets
    (other,) = table(flux_convention="phase-averaged", phase_offset=0.05).datasets
    np.testing.assert_allclose(plain.windows, [[0.3, 0.5], [0.9, 1.1]])
    np.testing.assert_allclose(other.windows, plain.windows + 0.05)
    np.testing.assert_allclose(other.observed / plain.observed, np.tile([[5], [1], [1]], 2))
    (soft,) = table(remarks="# e_min: 0.1 GeV\n# sharpness: 0.667").datasets
    (free,) = table([f"{r},0.7,0.1" for r in BASIS], f"{HEADER},sharpness,sharpness_err").datasets
    assert soft.checksum() != plain.checksum() and (len(soft.observed), len(free.observed)) == (
        3,
        4,
    )


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"rows": [BASIS[0], BASIS[1].replace("0.3,", "0.05,", 1)]}, "line 4 and line 5 overlap"),
        ({"rows": [BASIS[0].replace(",0.2", ",")]}, "cutoff needs an error"),
        ({"rows": [BASIS[0].replace("1.5", "-1.5")]}, "every index is negative"),
        ({"rows": [BASIS[0].replace(",2,", ",20000,")]}, "Check its unit"),
        ({"header": HEADER.replace(" [GeV]", "")}, "cutoff has no unit"),
        ({"header": HEADER.replace("1/cm2/s", "erg/cm2/s")}, "does not convert"),
        ({"remarks": "# e_min: 0.1 GeV\n# sharpness: 1,5"}, "'1,5' is not a number"),
        ({"remarks": ""}, "above which energy"),
        ({"remarks": "# e_min: 100"}, "with its unit"),
        ({"phase": [0.3, 0.5]}, "means nothing"),
    ],
)
def test_refusals(table, changes, cause):
    with pytest.raises(InputError, match=cause):
        table(**changes)


def test_its_photons_cannot_also_be_a_spectrum(table, example):
    with pytest.raises(InputError, match="twice"):
        table(BASIS, HEADER, "# e_min: 0.1 GeV", str(example / "lat_spectrum.ecsv"))


def test_the_template_is_read_once_it_is_filled(cli, tmp_path):
    path = tmp_path / "mine.csv"
    assert cli("init", path, "--phase-resolved")[0] == 0 and cli("inspect", path)[0] == 2
    path.write_text(path.read_text() + "0.1,0.2,120,4,1.5,0.1,2.1,0.2\n")
    (read,) = json.loads(cli("inspect", path, "--json")[1])["datasets"]
    assert (read["kind"], read["phase_edges"]) == ("cutoff_power_laws", [[0.1, 0.2]])
    assert (read["flux"], read["index"], read["cutoff_gev"]) == (
        [pytest.approx(1.2e-5)],
        [1.5],
        [2.1],
    )


def test_band_fits_are_scipys():
    edges, rng = [0.1, 0.3, 1, 3, 10, 100], np.random.default_rng(0)
    rules = [band_quadrature(*band) for band in zip(edges, edges[1:], strict=False)]

    def fluxes(_, flux, index, cutoff):
        own = np.array([w @ (e**-index * np.exp(-e / cutoff)) for e, w in rules])
        return flux * own / own.sum()

    errors = np.sqrt(fluxes(0, 1e4, 1.1, 0.9)) + 1
    values = fluxes(0, 1e4, 1.1, 0.9) + errors * rng.standard_normal(5)
    best, covariance = optimize.curve_fit(fluxes, None, values, (1e4, 1, 1), errors, True)
    found = band_fits(rules, band_quadrature(0.1, 100), np.array([values, -values]), errors)
    np.testing.assert_allclose(found[:, 0], [best, np.diag(covariance) ** 0.5], 2e-3)
    assert np.isnan(found[:, 1]).all()


def test_light_curves_show_the_spectra_that_made_them():
    problem = fitter.load("example")
    values = problem.run.truth
    truth = problem.model.predict(**problem.physical(values))
    (series,) = by_phase(problem.datasets, lambda: [(truth, values)])
    ratios = series.data[0] / series.model[0]
    assert np.isfinite(ratios[2]).sum() > 15
    assert np.all(np.nanmedian(np.abs(ratios - 1), 1) < [0.25, 0.15, 0.25])


def test_3pcs_light_curves_give_gemingas_published_peaks(gammapy_data):
    """Abdo et al. (2010) have 1.37 and 2.0 GeV in P1, and 1.08 and 2.9 GeV in P2."""
    problem = fitter.load("J0633+1746", {"scenario": "current-sheet"})
    point = problem.model.predict(**TRUTH | {"r_acc": 0.4}), TRUTH
    (series,) = by_phase(problem.datasets, lambda: [point])
    peaks = series.data[0][:, np.searchsorted(series.windows[:, 1], [0.15, 0.655])]
    np.testing.assert_allclose(peaks[1:], [[1.37, 1.08], [2.0, 2.9]], 0.1)


def test_flux_points_by_phase_show_theirs(prediction, tmp_path):
    energy, lines = (
        np.geomspace(0.2, 10, 6),
        [
            "# flux_convention: in-window",
            "phase_min,phase_max,e_ref [GeV],dnde [1/cm2/s/GeV],dnde_err",
        ],
    )
    for window, cutoff in (("0.1,0.3", 2), ("0.5,0.6", 5)):
        dnde = 1e-6 * energy**-1.4 * np.exp(-energy / cutoff)
        lines += [f"{window},{e},{y},{y / 20}" for e, y in zip(energy, dnde, strict=True)]
    (tmp_path / "a.csv").write_text("\n".join(lines))
    (series,) = by_phase(loaded(tmp_path / "a.csv").datasets, lambda: [(prediction, TRUTH)])
    np.testing.assert_allclose(series.data[0, 1:], [[1.4, 1.4], [2, 5]], 1e-3)


@pytest.mark.slow
def test_a_table_of_the_models_photons_gives_its_parameters(prediction, tmp_path):
    """Seed 25, and 200,000 photons in 24 windows; fixed before the first run."""
    path = written(tmp_path / "a.csv", prediction, np.random.default_rng(25))
    problem = loaded(path, fixed={"cutoff_scatter": 0})
    result = fitter.fit(problem, tmp_path / "fit", workers=1)
    assert result.summary["converged"] and result.summary["simulated"]
    for name in TRUTH.keys() - {"cutoff_scatter"}:
        draws, true = result.posterior[name], TRUTH[name]
        assert abs(draws.mean() - true) < 3 * draws.std() < 0.25 * true, name
    table = Table.read(tmp_path / "fit/phase_resolved.ecsv")
    pulls = (table["cutoff"] - table["model_cutoff_median"]) / table["cutoff_errp"]
    assert 0.6 < np.std(pulls) < 1.4 and "SIMULATED data" in table.meta["marks"]
