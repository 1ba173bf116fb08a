import numpy as np
import pytest
from scipy import stats

from fitter.inference.focusing import views_of
from fitter.inference.mixture import wrapped


class Overlapping:
    """Two normals, one on either side of phase 0, whose integral is 1."""

    periodic = np.array([True, False])
    means, width = np.array([[0.97, 0.5], [0.03, 0.52]]), 0.03

    def log_target(self, unit):
        offsets = wrapped(unit[:, None] - self.means, self.periodic)
        terms = stats.norm.logpdf(offsets, 0, self.width).sum(-1) + np.log([0.7, 0.3])
        return np.logaddexp(*terms.T)


def test_views_that_overlap_count_each_point_once():
    target, rng = Overlapping(), np.random.default_rng(0)
    modes = [rng.normal(mean, target.width, (500, 2)) % 1 for mean in target.means]
    nodes = (np.arange(200) + 0.5) / 200
    grid = np.stack(np.meshgrid(nodes, nodes), -1).reshape(-1, 2)
    parts = [np.exp(view.log_target(grid)).mean() for view in views_of(target, modes)]
    assert sum(parts) == pytest.approx(1, abs=0.005)
