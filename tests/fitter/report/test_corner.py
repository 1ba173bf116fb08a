import numpy as np
import pytest

import fitter
from fitter.report.sampling_figures import draw_corner


def median_of(histogram):
    counts, edges, _ = histogram.get_data()
    return np.interp(0.5, np.cumsum(np.r_[0, counts]) / counts.sum(), edges)


def panels(figure):
    axes = np.full((3, 3), None)
    axes[np.tril_indices(3)] = figure.axes
    return axes


def test_each_panel_holds_what_it_says_of_its_own_pair():
    covariance = [[1, 2.4, 0], [2.4, 9, -0.15], [0, -0.15, 0.04]]
    draws = np.random.default_rng(0).multivariate_normal([0, 50, -3], covariance, 20_000)
    truths = np.array([0.5, np.nan, -3.1])
    axes = panels(draw_corner(list("xyz"), draws.T, truths))
    for row, column in ((1, 0), (2, 0), (2, 1)):
        panel, pair = axes[row, column], draws[:, [column, row]]
        held = [path.contains_points(pair).mean() for path in panel.collections[-1].get_paths()]
        # Smoothing widens the contours of a narrow ridge.
        np.testing.assert_allclose(held, [0.95, 0.68], atol=0.06 if row + column == 1 else 0.025)
        lines = [line.get_data() for line in panel.lines if len(line.get_xdata()) == 2]
        marked = [x[0] if x[0] == x[1] else y[0] for x, y in lines]
        assert marked == [t for t in truths[[column, row]] if np.isfinite(t)]
        assert panel.get_xlim() == axes[column, column].get_xlim()
        assert panel.get_ylim() == axes[row, row].get_xlim()
    assert [a.get_xlabel() for a in axes[2]] == list("xyz")
    assert [a.get_ylabel() for a in axes[1:, 0]] == list("yz")


def test_a_fits_corner_agrees_with_its_summary(small_fit):
    axes = panels(fitter.open_result(small_fit.folder).plot("corner"))
    labels = {
        "r_acc_high": "log $R",
        "norm": "log multiplicity",
        "phase_shift": r"$\Delta\phi$ [turns]",
    }
    for i, (name, label) in enumerate(labels.items()):
        shown, entry = np.log10 if "log" in label else np.array, small_fit.record.parameters[name]
        (histogram,), (truth,) = axes[i, i].patches, axes[i, i].lines
        error = 0.1 * np.ptp(shown(entry.ci68))
        assert median_of(histogram) == pytest.approx(shown(entry.median), abs=error)
        assert truth.get_xdata()[0] == pytest.approx(shown(small_fit.record.truth[name]))
        assert axes[2, i].get_xlabel().startswith(label)
