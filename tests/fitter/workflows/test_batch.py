import pytest
from astropy.table import Table


def test_batch_marks_failures_and_resumes(small_run, cli, tmp_path):
    words = "batch", small_run, "<no such>", "--quick", "--out", tmp_path, "--workers", 1
    assert cli(*words)[0] == 1
    table = Table.read(tmp_path / "batch.ecsv")
    assert list(table["flags"]) == ["unconverged simulated", "failed"]
    assert table["norm"][0] == pytest.approx(3, rel=0.3)
    assert "<no such>" not in (tmp_path / "index.html").read_text("utf-8")
    before = (tmp_path / "small/summary.json").stat().st_mtime_ns
    assert cli(*words)[0] == 1 and (tmp_path / "small/summary.json").stat().st_mtime_ns == before
