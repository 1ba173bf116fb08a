"""Joint fits that reach TeV energies."""

import numpy as np
import pytest

import fitter
from fitter.workflows import simulation
from fitter.workflows.fitting import fit_briefly
from forward_model import InputError, Model
from forward_model.base.folders import bundled

TRUTH = simulation.SHEET_TRUTH | simulation.NUISANCE_TRUTH | {"alpha": 72, "zeta": 65}
HEAD = "# instrument: {}\ne_min [GeV],e_max [GeV],e2dnde [erg/cm2/s],e2dnde_err,is_ul\n"


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    model, folder = Model(scenario="current-sheet"), tmp_path_factory.mktemp("tev")
    return simulation.simulate(model, TRUTH | {"phase_shift": -0.12}, 1, folder)


def test_the_sheet_has_that_light_for_a_cherenkov_telescope_or_on_request(run):
    lat = {"data": [str(run.with_name("lat_spectrum.ecsv"))]}
    for settings, expected in [
        ({}, True),
        (lat, False),
        (lat | {"inverse_compton": True}, True),
        ({"inverse_compton": False}, False),
    ]:
        names = fitter.load(run, settings).names
        assert ("compton_dominance" in names) == expected and "cutoff_scatter" in names
    with pytest.raises(InputError, match="current-sheet"):
        fitter.load(run, {"scenario": "two-step", "inverse_compton": True})


@pytest.mark.parametrize(
    ("lat", "kept", "named"),
    [
        ("30,100,3e-13,1e-13,true", 1, True),
        ("30,100,3e-13,1e-13,false", 2, True),
        ("30,100,3e-12,1e-12,true", 2, False),
        ("100,1000,1e-15,1e-15,true", 2, False),  # the detections lie below its band
    ],
)
def test_data_that_contradict_each_other_are_named(run, tmp_path, lat, kept, named):
    (tmp_path / "a.csv").write_text(HEAD.format("lat") + f"1,3,3e-10,1e-11,false\n{lat}\n")
    rows = "45,65,5.5e-12,9e-13,false\n65,90,1e-12,6e-13,false\n"
    (tmp_path / "b.csv").write_text(HEAD.format("magic") + rows)
    problem = fitter.load(run, {"data": [str(tmp_path / name) for name in ("a.csv", "b.csv")]})
    assert len(problem.datasets[0].e_ref) == kept
    assert any("a and b contradict" in note for note in problem.notes) == named


def test_the_hess_template_takes_a_pulse_at_tev_energies(run, tmp_path):
    values = {"energy_unit": '"TeV"', "e_min": 0.5, "e_max": 5, "e_ref": 2, "index": 1.2}
    values |= {"norm_unit": '"cm-2 s-1 TeV-1"', "norm": 1e-13, "norm_err": 3e-14, "index_err": 0.3}
    values |= {"phase_min": 0.42, "phase_max": 0.52, "flux_convention": '"phase-averaged"'}
    text = (bundled("data") / "templates/hess.toml").read_text()
    for key, value in values.items():  # made up
        text = text.replace(f'\n{key} = ""', f"\n{key} = {value}")
    (tmp_path / "hess_2023.toml").write_text(text)
    problem = fitter.load(run, {"data": [str(tmp_path / "hess_2023.toml")]})
    found = problem.datasets[0].expected(problem.predict(TRUTH | {"phase_shift": -0.12}), TRUTH)
    assert "compton_dominance" in problem.names and 0.7 < found[1] < 1.7


@pytest.mark.slow
def test_a_tev_pulse_is_measured_or_limited_or_out_of_reach(run, tmp_path):
    known = {k: v for k, v in TRUTH.items() if k not in ("compton_dominance", "r_acc", "norm")}
    del known["lat_profile_error"]
    known |= {"search.effort": 0, "search.starts": [{"r_acc": 1.2}]}
    files = [str(run.with_name(f"{name}.ecsv")) for name in ("lat_spectrum", "hess_spectrum")]
    both = {"data": [*files, str(run.with_name("hess_tev.ecsv"))], "phase_shift": -0.12}
    steady = {k: v for k, v in known.items() if k != "pair_index"} | {"inverse_compton": False}
    seen, unseen, without = (
        fitter.fit(fitter.load(run, settings), tmp_path / str(n), workers=1)
        for n, settings in enumerate([known | both, known | both | {"data": files}, steady | both])
    )
    low, high = seen.summary["parameters"]["compton_dominance"]["ci95"]
    assert 0 < low < TRUTH["compton_dominance"] < high < 5 * low
    assert unseen.summary["parameters"]["compton_dominance"]["ci95"][0] == 0
    assert "inverse_compton = true" in " ".join(without.summary["warnings"])
    assert "does not reach" not in " ".join(seen.summary["warnings"])
    quality = without.summary["fit_quality"]
    assert quality["grade"] == quality["instruments"]["hess"]["grade"] == "poor"
    assert quality["instruments"]["lat"]["grade"] == "good"

    table = seen.spectrum((0, 1))
    share = table["dnde_compton"] / table["dnde_best_fit"]
    assert np.interp([1, 1000], table["energy"], share) == pytest.approx([0, 1], abs=1e-3)
    assert list(fitter.open_result(seen.folder).predict().components())[1] == "inverse Compton"


@pytest.mark.slow
def test_the_crabs_cherenkov_points_are_reached(gammapy_data, tmp_path):
    folder = gammapy_data.parent / "cherenkov"
    if not folder.is_dir():
        pytest.skip("needs the Crab's VERITAS and MAGIC points beside gammapy-data")
    magic = {"file": str(folder / "magic_stereo_vFv.ipac"), "instrument": "magic"}
    data = ["3PC", str(folder / "VER-000166-sed.ecsv"), magic]
    problem = fitter.load("J0534+2200", {"data": data, "quick": True})
    assert any("lat_spectrum and magic_stereo_vfv contradict" in note for note in problem.notes)
    each = fit_briefly(problem, tmp_path).summary.fit_quality.instruments
    assert each["magic"].sed_rms_dex < 0.2 and each["veritas"].sed_rms_dex < 0.2
