import numpy as np
import pytest
from astropy.table import Table

import fitter


def test_report_keeps_users_text_as_text(small_fit):
    page = (small_fit.folder / "report.html").read_text("utf-8")
    assert "<b>$x" not in page and "&lt;b&gt;$x" in page and "SIMULATED" in page
    assert "http" not in page.split("base64")[0] and page.count('src="data:image/png') == 7
    assert r"\$x\textasciicircum{} \& y\_" in (small_fit.folder / "parameters.tex").read_text()
    table = Table.read(small_fit.folder / "parameters.ecsv")
    assert table.meta["simulated"] and list(table["parameter"]) == small_fit.problem.names


@pytest.mark.slow
def test_a_users_data_sets_appear_in_the_report(small_run, tmp_path):
    class Bare(fitter.Dataset):
        name, simulated = "bare $x^", True

        def log_likelihood(self, prediction, values):
            return 0.0

    class Replicated(Bare):
        name, observed = "replicated", np.array([[3.0, 5.0], [4.0, 4.5]])

        def replicate(self, prediction, values, rng):
            return rng.normal(4, 0.5, (2, 2))

    class Drawn(Bare):
        name = "drawn"

        def draw_fit(self, top, strip, prediction, values, predictive):
            top.plot([values["norm"]], prediction.spectrum(1.0))

    problem = fitter.load(small_run, {"quick": True}, datasets=[Bare(), Replicated(), Drawn()])
    result = fitter.fit(problem, tmp_path, workers=1)
    assert "Your own data" in (tmp_path / "report.html").read_text("utf-8")
    _, hint, replicated, residuals, drawn, _ = result.plot("own_data").axes
    assert "write replicate" in hint.texts[0].get_text() and replicated.get_title() == "replicated"
    np.testing.assert_allclose(residuals.lines[0].get_ydata(), [-2, 2, 0, 1], atol=0.35)
    assert drawn.lines[0].get_xdata() == [result.best_fit["norm"]]
