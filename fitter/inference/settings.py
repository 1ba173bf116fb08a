"""The settings and constants of the search, the sampler and the verdict on convergence.

They set a fit's cost, and how sure it is to find every mode. None changes the posterior.
"""

from collections.abc import Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class Settings:
    """As the run file's keys. `shape` is the number of ensembles, and of walkers in each."""

    seed: int = 0
    quick: bool = False
    effort: float = 1.0
    starts: Sequence[dict[str, float]] = ()
    shape: tuple[int, int] = (4, 4)
    max_steps: int = 20_000


# The scan, and nested sampling
SCANNED = 6000  # nodes of a table that are judged by all the data
GENEROUS = 0.9  # the quantile of a flux error's prior at which they are judged
LEADING = 200  # effective nodes, to which their weights are tempered
GAP_STEP = 0.1  # between the tables for a free gap_center
LIVE_POINTS = 40  # for each parameter
MOST_NESTED_CALLS, QUICK_NESTED_CALLS = 400_000, 8000

# Adaptive importance sampling. Numbers of points are for each parameter.
BATCH, GROWTH = 40, 1.05  # the first batch is twice as large
CLIMBING_BATCHES, LAST_BATCHES = 6, 3  # that favour the peaks; and that give the estimates
GOAL, MOST_CALLS = 20, 1500  # effective points at which it ends, or else calls
TEMPERED, TRUNCATED = 8, 3  # effective points that tempering leaves; the heaviest, made alike

# Proposals. Shares are relative to that of the fitted mixture.
FOR_A_COMPONENT, MOST_COMPONENTS = 3, 24  # effective points a parameter; and of one fit
FROM_PRIOR_SHARE, PEAKS_SHARE, CLIMBING_SHARE = 0.2, 0.2, 3.0
PEAKS, APART, DEPTH = 24, 0.2, 12.0  # at most; in the angles' coordinates; in ln(posterior)
ELITE = 8  # the best points near a peak, which shape its component
REFIT = 30.0, 7, 25  # in place of DEPTH, CLIMBING_BATCHES and GOAL
PEAK_WIDTHS = 0.035, 0.12  # at most, in the angles and in the rates: about a table's cell

# Searches agree within these, in ln Z and in any mode's weight. If not, more are made.
SAME_EVIDENCE, SAME_WEIGHT = 0.3, 0.15
EFFORTS = {"scan": (1, 2.5, 6), "nested": (1, 2.5)}  # of each pair of searches in turn
QUICK_EFFORT = 0.4
NOTABLE_WEIGHT = 0.02  # of a mode
VALLEY = 2.0  # ln of the dip in density that parts two modes
DISTINCT, MOST_OPTIMA = 0.06, 24  # in the unit cube; and how many a chain keeps

# MCMC
STRETCH, QUICK_STEPS = 100, 200  # steps between checkpoints, and of a quick look
LOCAL_EVERY = 5  # one step in so many is a random walk's
STORED_EACH, STORED_MOST, STORED_FEWEST = 500, 4000, 100  # draws: a chain's, all, and a chain's
LEAST_TIMES, GREATEST_R_HAT, LEAST_SAMPLES = 50, 1.01, 400
