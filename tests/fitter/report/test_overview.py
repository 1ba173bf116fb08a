import json
import shutil
from dataclasses import replace

import numpy as np
import pytest

import fitter
from fitter.report.browser import read_sketch
from fitter.report.overview import write_overview
from fitter.results.records import BatchRow

LAPTOP, PHONE, COUNT = 1366, 375, 283
MARKUP = '</script><img src=x onerror="window.ran = 1">'
SHOWN, NORM = "tbody tr:not([hidden]) th", "td[data-name=norm]"


@pytest.fixture(scope="module")
def index(small_fit, tmp_path_factory):
    """As many rows as the catalogue has, of which one has a report, and one failed."""
    folder, summary = tmp_path_factory.mktemp("batch"), small_fit.record
    shutil.copytree(small_fit.folder, folder / "a+b #1")
    rows = [BatchRow(pulsar=MARKUP, folder="none", flags=["failed"], error=MARKUP)]
    for n, norm in enumerate(10 ** np.random.default_rng(0).uniform(-1, 3, COUNT - 1)):
        entry = replace(
            summary.parameters["norm"], median=norm, total_ci68=(0.9 * norm, 1.2 * norm)
        )
        own = replace(summary, parameters=summary.parameters | {"norm": entry})
        place, flags = "a+b #1" if n == 7 else str(n), ["poor"] * (n % 2) + ["simulated"]
        rows.append(BatchRow(pulsar=f"J{n:04}-{n % 3}0", folder=place, flags=flags, summary=own))
    write_overview(rows, folder)
    return folder / "index.html"


@pytest.mark.parametrize("width", [LAPTOP, PHONE])
def test_the_overview_fits_the_screen_and_is_searched(browser, index, width):
    browser.open(index, width)
    assert len(browser.each(SHOWN)) == COUNT and browser.each(SHOWN)[0] == MARKUP
    assert browser.value("window.ran") is None and browser.each("img") == []
    assert browser.each("#frame", "scrollWidth") <= [width]
    assert browser.each("tbody a", "href") == [(index.parent / "a+b #1/report.html").as_uri()]
    assert len(browser.each(".sketch svg path")) == 2
    for words, count in {"-poor -failed": 141, "−20 J000": 3, "PSR j001 poor": 5}.items():
        browser.type("#search", words)
        assert len(browser.each(SHOWN)) == count
        assert len(browser.each("figure:first-child circle")) == count
    assert browser.each("#count") == [f"5 of {COUNT}"] and browser.is_sound(width)


def test_columns_sort_by_number_with_the_failed_last(browser, index):
    browser.open(index, LAPTOP)
    heading = f"thead th:nth-child({browser.each('thead th').index('norm') + 1})"
    for control, falling in ((heading, False), (heading, True), ("#reverse", False)):
        browser.click(control)
        norms = [float(text) for text in browser.each(NORM, "firstChild.data")]
        assert norms == sorted(norms, reverse=falling) and browser.each(SHOWN)[-1] == MARKUP


def test_a_plot_places_its_points_and_leads_to_their_rows(browser, index):
    browser.open(index, LAPTOP)
    browser.value(
        "const list = document.querySelectorAll('figure select')[1];"
        "list.value = [...list.options].find(o => o.text == 'norm').value; list.onchange()"
    )
    plot = "figure:first-child"
    ticks = [
        browser.each(f"{plot} text[text-anchor=middle]", p)
        for p in ("textContent", "x.baseVal[0].value")
    ]
    line = np.polyfit(np.log10(np.array(ticks[0], float)), ticks[1], 1)
    norms = np.array(browser.each(NORM, "dataset.value"), float)
    places = browser.each(f"{plot} circle", "cx.baseVal.value")
    np.testing.assert_allclose(places, np.polyval(line, np.log10(norms)), atol=0.01)
    browser.click(f"{plot} circle:last-child")
    assert browser.each("tr.chosen th") == ["J0281-20"]


@pytest.mark.parametrize("width", [LAPTOP, PHONE])
def test_a_report_fits_the_screen(browser, small_fit, width):
    browser.open(small_fit.folder / "report.html", width)
    assert browser.is_sound(width) and min(browser.each("img", "naturalWidth")) > 500
    assert browser.each("h1")[0].startswith("<b>$x^ & y_</b>")


def test_a_sketch_is_the_pulse_and_follows_the_fit(small_fit, tmp_path):
    folder = shutil.copytree(small_fit.folder, tmp_path / "fit")
    sketch, curves = read_sketch(folder), small_fit.problem.datasets[0]
    pulsed = (curves.observed - curves.background[:, None] * curves.widths).sum(0)
    pulsed = pulsed.reshape(50, -1).sum(1)
    np.testing.assert_allclose(sketch.data, pulsed * max(sketch.data) / pulsed.max(), atol=1)
    assert np.abs(np.subtract(sketch.model, sketch.data)).sum() < 0.3 * sum(sketch.data)
    summary = fitter.open_result(folder).summary
    summary["best_fit"]["phase_shift"] += 0.1
    (folder / "summary.json").write_text(json.dumps(summary))
    np.testing.assert_allclose(read_sketch(folder).model, np.roll(sketch.model, 5), atol=1)
    (folder / "sketch.json").write_text("{")
    (folder / "run.toml").unlink()
    assert read_sketch(folder) is None
