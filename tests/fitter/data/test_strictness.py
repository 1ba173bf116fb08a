"""Files that were once misread in silence, or refused for the wrong cause. Values are invented."""

import gzip
import json
import os
import shutil
import subprocess
import sys

import astropy.units as u
import numpy as np
import pytest
from astropy.table import Table

import fitter
from forward_model import InputError

HEAD = "e_ref [GeV],e2dnde [erg/cm2/s],e2dnde_err [erg/cm2/s]\n"
BASIS = "25,1.1e-10,1e-11\n45,3e-11,8e-12\n"
WINDOW = "# phase_min: 0.5\n# phase_max: 0.6\n"
CURVE = "".join(f"{(i + 0.5) / 10},{100 + i},0.1\n" for i in range(10))
CUTOFF = "phase_min,phase_max,flux [1/cm2/s],flux_err,index,index_err,cutoff [GeV],cutoff_err"


@pytest.mark.parametrize(
    "text",
    [
        WINDOW + "# simulated: true  # made up\n" + HEAD + BASIS,
        "# instrument: hess, phase_min: 0.5, phase_max: 0.6, simulated: true\n" + HEAD + BASIS,
        HEAD + WINDOW + "# simulated: true\n" + BASIS,
        "Phase-resolved spectrum: P2\n# Source: a paper\n# Phase min = 0.5; Phase max = 0.6\n"
        + f"# simulated: yes\n{HEAD}{BASIS}",
    ],
)
def test_metadata_as_people_write_them(reading, text):
    (points,) = reading(text)
    assert (points.phase, points.simulated, len(points.e_ref)) == ((0.5, 0.6), True, 2)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("# phase: 0.5-0.6\n" + HEAD + BASIS, "line 1: give a window as phase_min"),
        ("# instrumnet: hess\n" + HEAD + BASIS, "line 1: .* Is it instrument"),
        ("# simulated: partly\n" + HEAD + BASIS, "true or false"),
        ((WINDOW + HEAD + BASIS) * 2, "line 8: a second header"),
        (HEAD + BASIS + WINDOW + BASIS, "line 4: phase_min changes"),
        (
            f"# {HEAD}{BASIS}# {HEAD.replace('GeV', 'TeV')}{BASIS}".replace(",", " "),
            "line 4: a second",
        ),
        ((HEAD + BASIS).replace(",", " ") + "80 < 1.2e-11\n", "line 4, column e2dnde: '<' is not"),
        ("phase,counts [10^3],other\n" + CURVE, "counts is in 10"),
        ("phase,counts,counts_err [%]\n" + CURVE, "counts_err is in %"),
        ("e_ref [GeV],e2dnde [1e-11 erg/cm2/s]\n14,22 ± 2\n", "holds a value and its error"),
        (
            "\\hline\nEnergy & e2dnde \\\\\n(GeV) & (erg/cm2/s) \\\\\n14 & $22 \\pm 2$ \\\\\n",
            "holds a value and its error",
        ),
        (HEAD + BASIS * 201_000, "400,000 rows"),
    ],
    ids=range(12),
)
def test_what_is_not_understood_is_refused_with_its_cause(reading, text, cause):
    with pytest.raises(InputError, match=cause):
        reading(text)


def test_markdown_and_latex_tables(reading, tmp_path):
    lines = [HEAD.strip(), "---,:--,--:", *BASIS.split()]
    markdown = "\n".join(f"| {line.replace(',', ' | ')} |" for line in lines)
    (clean,) = reading(HEAD + BASIS)
    columns = {"e_ref": clean.e_ref * u.GeV, "e2dnde": clean.e2dnde, "e2dnde err": clean.errp}
    units = dict.fromkeys(("e2dnde", "e2dnde err"), "erg / (cm2 s)")
    Table(columns, units=units).write(tmp_path / "a.tex")
    for (points,) in map(reading, (markdown, tmp_path / "a.tex")):
        np.testing.assert_allclose([points.e2dnde, points.errp], [clean.e2dnde, clean.errp])


def test_a_light_curve_may_have_a_column_norm(reading):
    assert reading("phase,counts,norm\n" + CURVE)[0].counts.sum() == 1045


@pytest.mark.parametrize("mask", ["mask_fit", "mask_safe"])
def test_masked_flux_points_are_left_out(reading, mask):
    text = f"{HEAD.strip()},{mask}\n25,1e-10,1e-11,False\n45,3e-11,8e-12,True\n"
    assert reading(text)[0].e_ref.tolist() == [45]


@pytest.mark.parametrize(("line", "column"), [("# exp_index: 0.667\n", "other"), ("", "b")])
def test_a_cutoffs_sharpness_by_its_other_names(reading, line, column):
    text = f"# e_min: 0.1 GeV\n{line}{CUTOFF},{column}\n0,0.2,8e-6,1e-7,1.5,0.1,2,0.2,0.667\n"
    assert reading(text)[0].sharpness.tolist() == [0.667]


@pytest.mark.parametrize("by_energy", [False, True])
def test_gammapys_phasogram(reading, tmp_path, by_energy):
    from gammapy.maps import MapAxis, RegionNDMap

    axes = [MapAxis.from_bounds(0, 1, 20, name="phase")]
    axes += [MapAxis.from_energy_edges([20, 50, 300] * u.GeV)] * by_energy
    written = RegionNDMap.create("icrs;circle(128, -45, 0.2)", axes=axes)
    written.data = np.random.default_rng(0).poisson(500, written.data.shape)
    written.write(tmp_path / "a.fits")
    found = reading(tmp_path / "a.fits", energy_range=(20, 300))
    np.testing.assert_array_equal([p.observed for p in found], written.data.reshape(-1, 20))
    assert found[0].kind == "phasogram" and found[0].band == pytest.approx(
        (20, 50 if by_energy else 300)
    )


def test_a_binned_table_is_no_photon_list(reading, hdu, tmp_path):
    columns = {"PHASE": np.arange(50) / 50, "ENERGY": ([30.0] * 50, "GeV")}
    for name in ("EXCESS", "N_ON"):
        hdu("", columns | {name: [9.0] * 50}).writeto(tmp_path / f"{name}.fits")
        with pytest.raises(InputError, match="no column dnde, .* or counts"):
            reading(tmp_path / f"{name}.fits")
    hdu("", columns).writeto(tmp_path / "photons.fits")
    assert sum(band.counts.sum() for band in reading(tmp_path / "photons.fits")) == 50


@pytest.fixture
def photons(hdu, tmp_path):
    def write(name, count, weight=1.0, **header):
        columns = {"ENERGY": ([2.0] * count, "GeV"), "PHASE": np.arange(count) / count}
        hdu("EVENTS", columns | {"WEIGHT": [weight] * count}, **header).writeto(tmp_path / name)
        return tmp_path / name

    return write


def test_photons_whose_times_overlap_are_never_added(photons, loading, tmp_path):
    photons("a.fits", 400, TSTART=0.0, TSTOP=1e3)
    photons("b.fits", 300, TSTART=1e3, TSTOP=2e3)
    photons("c.fits", 200, TSTART=0.0, TSTOP=1e3, MJDREFI=1)
    assert loading(tmp_path).datasets[0].observed.sum() == 900
    photons("d.fits", 361, TSTART=10.0, TSTOP=900.0)
    with pytest.raises(InputError, match="a.fits and .*d.fits have times that overlap"):
        loading(tmp_path)


def test_a_list_is_not_added_to_its_packed_copy(photons, loading, tmp_path):
    (tmp_path / "a.fits.gz").write_bytes(gzip.compress(photons("a.fits", 400).read_bytes()))
    with pytest.raises(InputError, match="the same content"):
        loading(tmp_path)


def test_weights_that_are_all_zero(photons, reading):
    with pytest.raises(InputError, match="every weight is 0"):
        reading(photons("a.fits", 400, 0.0))


def test_companions_that_columns_name(hdu, reading, tmp_path):
    columns = {"CHANNEL": [[1, 2]], "COUNTS": [[5, 6]], "EXPOSURE": [1.0]}
    names = {"BACKFILE": [b"src_bak.pha{1}"], "RESPFILE": [b"none"]}
    hdu("SPECTRUM", columns | names).writeto(tmp_path / "src.pha")
    with pytest.raises(InputError, match="names no RESPFILE"):
        reading(tmp_path / "src.pha")


def test_inspect_shows_what_the_fit_takes(cli, tmp_path):
    (tmp_path / "a.csv").write_text(HEAD + BASIS)
    entry = 'file = "a.csv", energy_range = [30, 99], phase = [0.5, 0.6], instrument = "magic"'
    (tmp_path / "run.toml").write_text(f"data = [{{ {entry} }}]")
    (shown,) = json.loads(cli("inspect", tmp_path / "run.toml", "--json")[1])["datasets"]
    assert (shown["energy_gev"], shown["phase"], shown["instrument"]) == ([45], [0.5, 0.6], "magic")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (b'"<a" = 1', "<a: unknown key"),
        ('name = "caf\xe9"'.encode("cp1252"), "Save it as UTF-8"),
        (b'pulsar = {name = "J9999+0000", period = 0.1, period_dot = 1e-14}', "give the distance"),
    ],
)
def test_a_run_files_fault_is_named(tmp_path, text, cause):
    (tmp_path / "run.toml").write_bytes(text)
    with pytest.raises(InputError, match=cause):
        fitter.load(tmp_path / "run.toml")


@pytest.mark.slow
@pytest.mark.no_figures
def test_a_table_from_python_is_fitted_and_its_result_reopens(small_run, tmp_path, monkeypatch):
    first, second = fitter.load(small_run).run.data
    keys = {"data": [first.file, Table.read(second.file)], "quick": True, "sampler.max_steps": 20}
    problem = fitter.load(small_run, keys)
    fitter.fit(problem, tmp_path / "fit", workers=1)
    shutil.rmtree(os.path.dirname(problem.run.data[1].file))
    reopened = fitter.open_result(tmp_path / "fit").problem
    assert [*reopened.data_checksums().values()] == [
        *fitter.load(small_run).data_checksums().values()
    ]


def python(code, *words, **variables):
    line = [sys.executable, "-c", code, *words]
    return subprocess.run(line, env=os.environ | variables, capture_output=True, text=True).stdout


@pytest.mark.slow
def test_the_catalogue_does_not_import_gammapy(gammapy_data):
    code = "import sys, fitter; fitter.fit, fitter.load('vela'); print('gammapy' in sys.modules)"
    assert python(code) == "False\n"


def test_a_read_only_install_compiles_into_the_cache(tmp_path):
    code = "import os, numba; os.access = lambda *_: False; import forward_model"
    said = python(f"{code}; print(numba.config.CACHE_DIR)", PULSARFIT_CACHE=str(tmp_path))
    assert said.strip() == str(tmp_path / "numba")


def test_mpi_without_its_pool_gives_the_right_command(monkeypatch, cli, tmp_path):
    monkeypatch.setattr("fitter.base.executor.Executor.ranks", 1)
    status, _, errors = cli("fit", "example", "--mpi", "--out", tmp_path / "fit")
    assert status == 2 and "python -m mpi4py.futures" in errors and not (tmp_path / "fit").exists()
