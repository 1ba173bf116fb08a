"""One entry of a run file's `data` list."""

from itertools import combinations
from typing import Annotated, Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import BaseModel, ConfigDict, Field, model_validator

Name = Annotated[str, Field(pattern=r"^[A-Za-z][A-Za-z0-9_]{0,39}$")]
Interval = tuple[float, float]
Window = Interval | Annotated[tuple[Interval, ...], Field(min_length=1, max_length=100)]
"""One interval of phase, or several."""
Kind = Literal[
    "light_curve",
    "flux_points",
    "phasogram",
    "power_law",
    "photon_index",
    "on_off",
    "cutoff_power_laws",
]
MOST_BINS, MOST_BANDS = 10_000, 30
HARMONICS = 16
FORMER_KERNEL: dict[str, Any] = {"correlation_length": 0.02, "band_coherence": 0.8}
"""The defaults of version 0.1, which its resolved run files hold."""


class Section(BaseModel):
    """A table of a TOML file, which refuses keys that it does not know."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)


class DataOptions(Section):
    """docs/data-formats.md describes each key."""

    file: str | Annotated[list[str], Field(min_length=1)] | None = None
    catalog: Literal["2PC", "3PC"] | None = None
    kind: Kind | None = None
    name: Name | None = None
    instrument: Name | None = None
    simulated: bool = False
    independent: bool = False
    energy_range: tuple[float, float] | None = None
    phase: Window | None = None
    phase_offset: float = 0.0
    flux_convention: Literal["in-window", "phase-averaged"] | None = None
    table: str | None = None
    units: dict[str, str] = {}
    columns: dict[str, str] = {}
    bands: Annotated[list[float], Field(min_length=2, max_length=MOST_BANDS + 1)] | None = None
    bins: Annotated[int, Field(ge=4, le=MOST_BINS)] | None = None
    weights: str | None = None
    radius: Annotated[float, Field(gt=0, le=180)] | None = None
    position: tuple[float, Annotated[float, Field(ge=-90, le=90)]] | None = None
    bkg: str | None = None
    arf: str | None = None
    rmf: str | None = None
    harmonics: Annotated[int, Field(ge=1, le=100)] = HARMONICS
    correlation_length: Annotated[float, Field(ge=0.002, le=0.5)] | None = None
    band_coherence: Annotated[float, Field(ge=0, le=0.99)] | None = None
    acceptance: Annotated[list[tuple[float, float]], Field(min_length=1)] | None = None
    exposure: Annotated[float, Field(gt=0)] | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.file is None) == (self.catalog is None):
            raise ValueError("give either file or catalog")
        rising: dict[str, Any] = {
            "energy_range": self.energy_range,
            "bands": self.bands,
            "acceptance": self.acceptance and [energy for energy, _ in self.acceptance],
        }
        for key, energies in rising.items():
            if energies and (energies[0] <= 0 or sorted(set(energies)) != list(energies)):
                raise ValueError(f"{key} needs positive, rising energies in GeV")
        if self.acceptance and min(area for _, area in self.acceptance) < 0:
            raise ValueError("acceptance cannot be negative")
        if self.phase and not is_window(self.phase):
            raise ValueError(
                "phase is a window of up to one turn, such as [0.5, 0.6], or several that do not "
                "overlap, such as [[0.1, 0.2], [0.5, 0.6]]"
            )
        if self.position and not self.radius:
            raise ValueError("position needs a radius, in degrees")
        return self

    @property
    def files(self) -> list[str]:
        return [self.file] if isinstance(self.file, str) else self.file or []

    @property
    def source(self) -> str:
        """For messages."""
        first, *rest = self.files or [str(self.catalog)]
        return first + f" and {len(rest)} more" * bool(rest)


def intervals(phase: ArrayLike) -> np.ndarray:
    """[interval, 2], each rising: (0.9, 0.1) runs through phase 0, and becomes (0.9, 1.1)."""
    start, stop = np.reshape(np.asarray(phase, float), (-1, 2)).T
    return np.stack([start, np.where(stop < start, stop + np.ceil(start - stop), stop)], 1)


def width_of(phase: ArrayLike) -> float:
    return round(float(np.diff(intervals(phase)).sum()), 12)


def overlap(first: np.ndarray, second: np.ndarray) -> bool:
    """Whether two rising intervals share any phase."""
    lag = (second[0] - first[0] + 1e-9) % 1
    return bool(lag < first[1] - first[0] or lag + second[1] - second[0] > 1 + 1e-6)


def is_window(phase: ArrayLike) -> bool:
    edges = np.asarray(phase, float)
    if not np.all((edges >= -1) & (edges <= 2)):
        return False
    parts = intervals(phase)
    apart = not any(overlap(*pair) for pair in combinations(parts, 2))
    return bool(apart and np.all(np.diff(parts) > 0) and width_of(phase) <= 1)
