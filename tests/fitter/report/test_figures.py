import copy
import shutil
from itertools import pairwise

import numpy as np
import pytest

from fitter.report.page import titled
from fitter.report.peaks import peaks_figure
from fitter.workflows.result import Result


@pytest.mark.slow
@pytest.mark.renders
def test_a_pdf_has_no_type_3_font_and_no_bitmap(small_fit, cli, tmp_path):
    folder = shutil.copytree(small_fit.folder, tmp_path / "fit")
    assert not list(folder.glob("*.pdf")) and cli("report", folder)[0] == 0
    for name in ("light_curves", "spectra", "corner"):
        content = (folder / f"{name}.pdf").read_bytes()
        assert b"/FontFile2" in content and b"/Type3" not in content
        assert b"/Subtype /Image" not in content


def test_a_window_where_the_fit_is_dark_shows_its_data_and_residuals(small_fit):
    summary = copy.deepcopy(small_fit.summary)
    summary["best_fit"]["norm"] = 1e-9
    axes = Result(small_fit.folder, summary, small_fit.problem).plot("spectra").axes
    for top, strip in zip(axes[::2], axes[1::2], strict=True):
        (low, high), points = top.get_ylim(), top.containers[0].lines[0].get_ydata()
        assert low < min(points) and max(points) < high < 1e6 * low and "dark" in top.get_title()
        arrows = np.concatenate([x.get_ydata() for x in strip.lines if x.get_marker() == "^"])
        assert len(arrows) > 3 and np.all((0 < arrows) & (arrows < strip.get_ylim()[1]))


@pytest.mark.parametrize("name", ["light_curves", "spectra"])
def test_the_legend_is_clear_of_every_panel(small_fit, name):
    figure = small_fit.plot(name)
    figure.draw_without_rendering()
    box = figure.legends[0].get_window_extent()
    assert not any(box.overlaps(axis.get_tightbbox()) for axis in figure.axes)
    assert 0 < box.x0 and box.x1 < figure.bbox.x1


@pytest.mark.parametrize("edges", [(0.1, 0.3, 1, 3), (0.1, 0.3, 1, 3, 10), (20, 30, 50)])
def test_the_labels_of_a_short_range_of_energy_stand_apart(small_fit, edges):
    own = dict.fromkeys(("value", "error", "best_fit", "low95", "high95"), 1.0)
    rows = [
        {"measure": name, "e_min": low, "e_max": high, **own}
        for name in ("P1/P2", "P1_width", "P2_width")
        for low, high in pairwise(edges)
    ]
    figure = titled(peaks_figure(rows), small_fit)
    figure.draw_without_rendering()
    low, high = figure.axes[0].get_xlim()
    labels = figure.axes[0].get_xticklabels(which="both")
    shown = [x for x in labels if x.get_text() and low < x.get_position()[0] < high]
    assert len(shown) > 1 and all(float(x.get_text()) == x.get_position()[0] for x in shown)
    assert not any(a.overlaps(b) for a, b in pairwise(x.get_window_extent() for x in shown))
