"""What light curves and phasograms share: counts by phase, and plain measures of their pulses."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from fitter.base.notes import Notes
from fitter.likelihood.measured import Band, Measured, overlap_in_energy
from forward_model.base.errors import InputError

FEWEST_PHOTONS, DEFAULT_BINS = 10, 100
UNSTATED = (0.0, np.inf)
"""The band of a file that names none."""
LEAST_H = 25
"""Of a significant pulse."""
STEPS = 1000
"""Of a turn, by which one pulse is shifted against another."""
_BINS, _HARMONICS = 100, 12


@dataclass(kw_only=True, eq=False)
class Profiles(Measured):
    """`counts[band, bin]` between the phases `edges`, background included.

    Their `variance` is None for Poisson counts. `background[band]` is the expected total, or NaN.
    Readers give one band at a time.
    """

    suffix = "_profile"
    option_keys = {"bands", "bins", "weights", "acceptance", "radius", "position", "table"}
    option_keys |= {"harmonics", "exposure"}

    bands: list[Band]
    edges: np.ndarray
    counts: np.ndarray
    variance: np.ndarray | None = None
    background: Any = np.nan
    from_photons: bool = False

    def __post_init__(self) -> None:
        self.counts, self.widths = np.array(self.counts, float, ndmin=2), np.diff(self.edges)
        self.squares = self.counts if self.variance is None else np.array(self.variance, ndmin=2)
        """The variance in any case."""
        self.background = np.broadcast_to(self.background, len(self.counts))

    @property
    def band(self) -> Band:
        return float(self.bands[0][0]), float(self.bands[-1][1])

    @property
    def shown(self) -> dict[str, Any]:
        return {
            "energy_range_gev": None if self.band == UNSTATED else self.band,
            "phase_edges": self.edges,
            "counts": self.counts[0],
            "errors": np.sqrt(self.squares[0]),
            "background": self.background[0],
        }

    def in_range(self, notes: Notes) -> Self | None:
        if self.options.within(*self.band):
            return self
        notes.add(
            "the band {:g}-{:g} GeV lies outside energy_range and is left out".format(*self.band)
        )
        return None

    @classmethod
    def usable(cls, found: list[Self], notes: Notes) -> list[Self]:
        """The bands with enough photons, by rising energy, rebinned and shifted."""
        options, kept = found[0].options, []
        for data in sorted(found, key=lambda data: data.band):
            if data.band == UNSTATED:
                raise InputError(
                    f"{options.source}: states no energy band. Add e_min and e_max columns, or "
                    "energy_range = [low, high] (GeV) in the run file."
                )
            if options.bands and not (data.from_photons or data.band in pairwise(options.bands)):
                raise InputError(f"{data.name}: `bands` bins photon lists. Use energy_range.")
            if data.counts.sum() ** 2 / max(data.squares.sum(), 1e-300) < FEWEST_PHOTONS:
                band = "the band {:g}-{:g} GeV".format(*data.band)
                notes.add(f"{band} has under {FEWEST_PHOTONS} photons and is left out")
            else:
                kept.append(data._rebinned())  # noqa: SLF001  # the class's own
        for first, second in pairwise(kept):
            if overlap_in_energy(first.band, second.band):
                raise InputError(
                    f"{first.name}: bands {first.band} and {second.band} GeV overlap. Make them "
                    "disjoint."
                )
        return [data.with_threshold(kept[0].band[0]) for data in kept]

    def _rebinned(self) -> Self:
        have = len(self.widths)
        bins = self.options.bins or _fewest_bins(have, DEFAULT_BINS)
        if have % bins:
            raise InputError(f"{self.name}: bins = {bins} must divide the file's {have} bins.")
        counts, squares = (x.reshape(1, bins, -1).sum(2) for x in (self.counts, self.squares))
        edges = self.edges[:: have // bins] + self.options.phase_offset
        return replace(
            self, edges=edges, counts=counts, variance=None if self.variance is None else squares
        )

    @cached_property
    def starts(self) -> np.ndarray:
        """The first bin of each cell: at least 2 harmonics + 1, and equal if they can be."""
        least, bins = 2 * self.options.harmonics + 1, len(self.widths)
        even = _fewest_bins(bins, least)
        cells = even if even <= 2 * least else least
        return np.arange(cells) * bins // cells

    def in_cells(self, by_bin: ArrayLike) -> np.ndarray:
        return np.add.reduceat(by_bin, self.starts, -1)

    def in_bins(self, by_cell: np.ndarray) -> np.ndarray:
        """Each bin gets its cell's value."""
        return by_cell[..., self.starts.searchsorted(np.arange(len(self.widths)), "right") - 1]


def _fewest_bins(have: int, least: int) -> int:
    """The fewest that divide `have`, and are at least `least` if it has so many."""
    return next(n for n in range(min(least, have), have + 1) if have % n == 0)


def poisson(mean: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Counts, also for the means beyond numpy's range that a large model error can give."""
    huge = mean > 1e15
    return np.where(huge, mean, rng.poisson(np.where(huge, 0, mean)))


def misplaced_fraction(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Half the summed absolute difference along the last axis, each normalised to one."""
    shares = [counts / counts.sum(-1, keepdims=True) for counts in (first, second)]
    return np.abs(shares[0] - shares[1]).sum(-1) / 2


def h_statistic(counts: np.ndarray, variance: np.ndarray, edges: np.ndarray) -> float:
    """The H-test (de Jager et al. 1989) of each row of `counts[row, bin]`; the greatest."""
    widths = np.diff(edges)
    orders = np.arange(1, min(20, len(widths) // 2) + 1)
    waves = np.exp(2j * np.pi * np.outer(edges[:-1] + widths / 2, orders))
    excess = counts - counts.sum(1, keepdims=True) * widths
    power = 2 * np.abs(excess @ waves) ** 2 / variance.sum(1, keepdims=True)
    return float(np.max(np.cumsum(power, 1) - 4 * (orders - 1), initial=0))


def coarse(values: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """`values[row, bin]`, summed into at most 100 bins."""
    if len(edges) <= _BINS + 1:
        return values
    totals = np.cumsum(np.pad(values, ((0, 0), (1, 0))), 1)
    return np.diff(
        [np.interp(np.linspace(edges[0], edges[-1], _BINS + 1), edges, t) for t in totals]
    )


def correlations(*pulses: tuple[np.ndarray, np.ndarray]) -> np.ndarray:
    """[step]: of two (counts, edges), with the second later by step / 1000 turns."""
    orders, waves = np.arange(min(_HARMONICS, *(len(c) // 2 for c, _ in pulses)) + 1), []
    for counts, edges in pulses:
        excess, centres = counts - counts.sum() * np.diff(edges), (edges[1:] + edges[:-1]) / 2
        own = excess @ np.exp(-2j * np.pi * np.outer(centres, orders))
        waves.append(own / (np.linalg.norm(own) + 1e-300))
    return np.fft.irfft(waves[0] * waves[1].conj(), STEPS) * STEPS / 2


def best_offset(*pulses: tuple[np.ndarray, np.ndarray]) -> float:
    """The turns to add to the second's phases, within half a turn of 0."""
    return (int(correlations(*pulses).argmax()) / STEPS + 0.5) % 1 - 0.5
