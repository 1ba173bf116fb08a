import numpy as np
import pytest
from astropy.table import Table

import fitter


@pytest.mark.slow
def test_batch_marks_failures_and_resumes(small_run, cli, tmp_path):
    words = "batch", small_run, "<no such>", "--quick", "--out", tmp_path, "--workers", 1
    assert cli(*words)[0] == 1
    table = Table.read(tmp_path / "batch.ecsv")
    assert list(table["flags"]) == ["unconverged simulated", "failed"]
    assert table["norm"][0] == pytest.approx(3, rel=0.3)
    assert "<no such>" not in (tmp_path / "index.html").read_text("utf-8")
    before = (tmp_path / "small/summary.json").stat().st_mtime_ns
    assert cli(*words)[0] == 1 and (tmp_path / "small/summary.json").stat().st_mtime_ns == before


@pytest.mark.slow
@pytest.mark.precise
def test_a_batchs_folder_is_small_and_whole(small_run, small_fit, cli, tmp_path):
    """Its fit is that of `fit`, and every later command can use it."""
    assert cli("batch", small_run, "--out", tmp_path, "--workers", 1)[0] == 0
    folder = tmp_path / "small"
    found = fitter.open_result(folder)
    assert found.summary["parameters"] == small_fit.summary["parameters"]
    assert sum(file.stat().st_size for file in folder.iterdir()) < 2e6
    assert not list(folder.glob("*.p[nd][gf]")) and "<img" in (folder / "report.html").read_text()
    replicas, every = (fit.groups["posterior_predictive"] for fit in (found, small_fit))
    assert replicas.sizes["draw"] == 125 and set(replicas.draw.values) < set(every.draw.values)
    own, usual = (group["lat_profile"].values for group in (replicas, every))
    assert np.abs((own.mean((0, 1)) - usual.mean((0, 1))) / usual.std((0, 1))).max() < 0.35
    assert (
        np.load(found.folder / "checkpoint.npz")["thetas"].dtype == np.float32
        and found.chain.state.recent.shape[1] == 1
    )
    np.testing.assert_allclose(found.chain.kept(), small_fit.chain.kept(), atol=1e-6)
    (folder / "posterior.nc").unlink()
    rebuilt = fitter.fit(fitter.load(small_run), folder, resume=True, workers=1)
    assert rebuilt.record.converged and rebuilt.chain.steps == small_fit.chain.steps
    np.testing.assert_allclose(rebuilt.draws(), small_fit.draws(), rtol=1e-5)
