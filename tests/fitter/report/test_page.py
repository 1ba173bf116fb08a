from astropy.table import Table

import fitter


def test_report_keeps_users_text_as_text(small_fit):
    page = (small_fit.folder / "report.html").read_text("utf-8")
    assert "<b>$x" not in page and "&lt;b&gt;$x" in page and "SIMULATED" in page
    assert "http" not in page.split("base64")[0] and page.count('src="data:image/png') == 5
    assert r"\$x\textasciicircum{} \& y\_" in (small_fit.folder / "parameters.tex").read_text()
    table = Table.read(small_fit.folder / "parameters.ecsv")
    assert table.meta["simulated"] and list(table["parameter"]) == small_fit.problem.names
    assert len(fitter.open_result(small_fit.folder).plot("corner").axes) == 9
