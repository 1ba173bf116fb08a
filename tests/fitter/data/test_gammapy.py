"""Files that gammapy writes, against its own predictions."""

import astropy.units as u
import numpy as np
import pytest
from astropy.table import Table
from astropy.time import Time
from gammapy.data import GTI, EventList, Observation
from gammapy.datasets import Datasets, SpectrumDataset
from gammapy.estimators import FluxPointsEstimator
from gammapy.irf import EDispKernelMap
from gammapy.makers import PhaseBackgroundMaker
from gammapy.maps import MapAxis, RegionGeom
from gammapy.modeling.models import SkyModel, TemplateSpectralModel

import fitter
from forward_model import InputError

pytestmark = pytest.mark.filterwarnings("ignore")
WINDOWS = [[(0.5, 0.6)], [(0.1, 0.25), (0.5, 0.6)]]
LIVETIME = 1e4 * u.s


def averaged(prediction, window):
    """The window's photons over the whole turn, which is what gammapy fits."""
    energy = np.geomspace(0.4, 60, 400)
    dnde = sum(prediction.spectrum(energy, part) * np.ptp(part) for part in window)
    return TemplateSpectralModel(energy * u.GeV, dnde * u.Unit("cm-2 s-1 GeV-1"))


def observed(prediction, window, seed):
    """An on/off spectrum, by gammapy's phase analysis, in which about 600 photons are expected."""
    rng, spectrum = np.random.default_rng(seed), averaged(prediction, window)
    axis = MapAxis.from_energy_bounds("1 GeV", "30 GeV", 6)
    true = MapAxis.from_energy_bounds("0.5 GeV", "50 GeV", 60, name="energy_true")
    geom = RegionGeom.create("icrs;circle(128, -45, 0.2)", axes=[axis])
    empty = SpectrumDataset.create(geom, energy_axis_true=true)
    empty.exposure.quantity = np.full((60, 1, 1), 600) / spectrum.integral(*axis.bounds)
    empty.exposure.meta["livetime"] = LIVETIME
    empty.gti = GTI.create(seed * 2 * LIVETIME, (seed * 2 + 1) * LIVETIME, Time("2020-01-01"))
    empty.edisp = EDispKernelMap.from_gauss(axis, true, sigma=0.2, bias=0.05, geom=geom)
    empty.edisp.exposure_map.quantity = empty.exposure.quantity[:, None].to("m2 s")
    empty.mask_safe.data[1:] = True
    empty.models = SkyModel(spectrum)
    # The last channel is without signal, and the one before without background.
    signal = rng.poisson(empty.npred_signal().data.ravel() * [1, 1, 1, 1, 1, 0])
    background = rng.poisson([900, 600, 300, 100, 0, 60])
    energy = np.r_[np.repeat(axis.center.value, signal), np.repeat(axis.center.value, background)]
    events = Table({"ENERGY": energy * u.GeV})
    events["PHASE"] = np.r_[np.full(signal.sum(), 0.55), rng.random(background.sum())]
    events["RA"], events["DEC"], events["TIME"] = 128 * u.deg, -45 * u.deg, Time("2020-01-01")
    observation = Observation(events=EventList(events))
    empty.models = None
    return PhaseBackgroundMaker(window, (0.7, 1.0)).run(empty, observation), SkyModel(spectrum)


@pytest.mark.parametrize("form", ["ogip", "gadf"])
@pytest.mark.parametrize(("window", "runs"), [(0, 1), (1, 1), (0, 2)])
def test_a_phase_resolved_on_off_spectrum(tmp_path, loading, prediction, window, runs, form):
    made = [observed(prediction, WINDOWS[window], seed) for seed in range(runs)]
    theirs = Datasets([data for data, _ in made]).stack_reduce() if runs > 1 else made[0][0]
    theirs.write(tmp_path / "pha.fits", format=form)
    theirs.models = made[0][1]
    (ours,) = loading(tmp_path / "pha.fits", phase=WINDOWS[window]).datasets
    signal, safe = ours.signal(prediction, {}), theirs.mask_safe.data
    np.testing.assert_allclose(signal, theirs.npred_signal().data[safe], rtol=2e-3)
    has_off = ours.off > 0  # without, gammapy's own alpha is not defined
    found = ours.wstat(signal)[has_off]
    np.testing.assert_allclose(found, theirs.stat_array()[safe][has_off], rtol=5e-3, atol=0.02)


@pytest.mark.parametrize("form", ["ogip", "gadf"])
def test_runs_are_not_added_to_their_stack_but_two_stacks_are(tmp_path, loading, prediction, form):
    runs = [observed(prediction, WINDOWS[0], seed)[0] for seed in range(4)]
    for name, some in (("a", runs[:2]), ("b", runs[2:])):
        Datasets(some).stack_reduce(name="stacked").write(tmp_path / f"{name}.fits", format=form)
    (ours,) = loading(tmp_path, phase=WINDOWS[0]).datasets
    assert ours.on.sum() == sum(run.counts.data[1:].sum() for run in runs)
    runs[0].write(tmp_path / "c.fits", format=form)
    with pytest.raises(InputError, match="times that overlap"):
        loading(tmp_path, phase=WINDOWS[0])


@pytest.mark.slow
def test_gammapys_objects_need_no_file(tmp_path, loading, prediction, estimated):
    runs = Datasets([observed(prediction, WINDOWS[0], seed)[0] for seed in range(2)])
    runs.stack_reduce().write(tmp_path / "stack.fits")
    runs[0].write(tmp_path / "run.fits")
    estimated.write(tmp_path / "points.fits")
    for name, given in {"stack": runs, "run": runs[0], "points": estimated}.items():
        of_file = loading(tmp_path / f"{name}.fits", phase=WINDOWS[0])
        entry = {"file": given, "phase": WINDOWS[0]}
        settings = {"data": [entry], "pulsar": of_file.run.pulsar.model_dump(exclude_none=True)}
        found, wanted = (p.datasets[0] for p in (fitter.load("J0633+1746", settings), of_file))
        np.testing.assert_allclose(found.observed, wanted.observed)
        np.testing.assert_allclose(*(d.expected(prediction, {}) for d in (found, wanted)), 1e-4)
    with pytest.raises(InputError, match="cannot be fitted"):
        fitter.load("example", datasets=[runs[0].counts])


@pytest.fixture(scope="module")
def estimated(prediction):
    data, model = observed(prediction, WINDOWS[0], 0)
    data.models = model
    edges = data.counts.geom.axes["energy"].edges
    return FluxPointsEstimator(energy_edges=edges, selection_optional=["errn-errp", "ul"]).run(data)


@pytest.mark.parametrize("ending", ["fits", "ecsv"])
@pytest.mark.parametrize("sed_type", ["likelihood", "dnde", "e2dnde", "flux", "eflux"])
def test_flux_points_of_every_type(tmp_path, loading, prediction, estimated, sed_type, ending):
    """gammapy's norm is relative to the model itself, so data / model must give it back."""
    path = tmp_path / f"points.{ending}"
    estimated.to_table(sed_type=sed_type).write(path)
    options = {"phase": WINDOWS[0][0], "flux_convention": "phase-averaged"}
    (ours,) = loading(path, **options).datasets
    points, model = ours, ours.expected(prediction, {})
    fitted = estimated.success.data.ravel()  # not the unsafe bin, nor that without off counts
    norm, errp, is_ul = (
        x.data.ravel()[fitted] for x in (estimated.norm, estimated.norm_errp, estimated.is_ul)
    )
    assert points.is_ul.tolist() == is_ul.tolist() and is_ul.any() and not is_ul.all()
    value = np.where(points.is_ul, points.measured, points.e2dnde)
    np.testing.assert_allclose([value / model, points.errp / model], [norm, errp], rtol=0.01)
