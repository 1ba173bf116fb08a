"""What the kernel reads from a compact table, against the full tables."""

import numpy as np
from numba import njit

from forward_model import Model
from forward_model.base import wide
from forward_model.base.jit import WIDTH
from forward_model.base.lanes import store
from forward_model.trajectories import compact, geometry, reading
from forward_model.trajectories import library as full

MIX = 0.3


@njit
def read_all(first, second):
    pair, lines = reading.Pair(first, second, MIX), len(first) * WIDTH
    out = np.empty((10, compact.SEGMENTS, lines), np.float32)
    starts = (np.arange(len(first)) * compact.BLOCK).astype(np.int32)
    for n in range(0, len(first), wide.BLOCKS):
        blocks = wide.places(starts, n)
        for k in range(compact.SEGMENTS):
            sky, path = (
                reading.sky(pair, k, blocks, 0.0),
                reading.curvature_and_radius(pair, k + 1, blocks),
            )
            bends = reading.end_curvatures(pair, k, blocks)
            for i, part in enumerate(
                sky + path + bends + reading.log_field_and_sheet(pair, k, blocks)
            ):
                store(out[i, k], n * WIDTH, part)
    return out


@njit
def facing_all(first, second, zeta, window):
    pair = reading.Pair(first, second, MIX)
    return [reading.facing(pair, n * compact.BLOCK, zeta, window) for n in range(len(first))]


def within_half(turns):
    return (turns + 0.5) % 1 - 0.5


def tables():
    library = Model(thinning=2).library
    a, b = (library.table(i).values.astype(float) for i in (13, 14))
    mixed = a + MIX * (b - a)
    mixed[full.PHASE] = a[full.PHASE] + MIX * within_half(b[full.PHASE] - a[full.PHASE])
    return (library.compact(13), library.compact(14)), mixed


def test_values_are_within_their_stated_rounding():
    pair, table = tables()
    start, stop, phase, sweep, curvature, radius, *bends, log_field, sheet = read_all(*pair)
    for found, wanted, error in (
        (start, table[full.ZETA, :-1], 0.0015),
        (stop, table[full.ZETA, 1:], 0.0015),
        (radius, table[full.RADIUS, 1:], 3e-5),
        (log_field, table[full.LOG_FIELD, :-1], 3e-4),
        (sheet, table[full.SHEET, :-1], 7e-5),
    ):
        np.testing.assert_allclose(found, wanted, atol=error, rtol=0)
    nodes = table[full.NODE_CURVATURE]
    np.testing.assert_allclose(bends, [nodes[:-1], nodes[1:]], rtol=2.5e-4)
    np.testing.assert_allclose(curvature, table[full.CURVATURE, :-1], rtol=2.5e-4)
    assert np.abs(within_half(phase - table[full.PHASE, :-1])).max() < 8e-6
    assert np.abs(sweep - within_half(np.diff(table[full.PHASE], axis=0))).max() < 1.6e-5


def test_no_segment_that_faces_the_observer_is_skipped():
    pair, table = tables()
    sides = (Model(thinning=2).library.table(i).values[:2] for i in (13, 14))
    zeta, shines = geometry.mixed(*sides, MIX)[0], table[full.RADIUS, :-1] < 2
    shines[0] = False
    least, greatest = np.minimum(zeta[1:], zeta[:-1]), np.maximum(zeta[1:], zeta[:-1])
    for sight in (12.0, 20.0, 165.0, 63.6, 90.0):
        flags = np.array(facing_all(*pair, sight, 2.6)).T[:, None]
        listed = flags >> np.arange(compact.SEGMENTS)[:, None] & 1
        seen = np.array([(least < z + 2.6) & (greatest > z - 2.6) for z in (sight, 180 - sight)])
        seen = (seen & shines).reshape(*listed.shape, WIDTH).any(-1)
        assert listed[seen].all()
        assert listed.sum() < 1.5 * seen.sum() + 0.02 * seen.size * geometry.straightness(sight)
