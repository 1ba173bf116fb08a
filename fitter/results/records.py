"""A fit's summary as typed records. Their fields, in order, are the keys of summary.json.

A field that joins later needs a default, which is what older files mean.
"""

import json
from dataclasses import asdict, dataclass, field
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from pydantic import TypeAdapter, ValidationError

from fitter.geometry.grid import Spread
from fitter.inference.systematics import Systematics
from fitter.likelihood.views import DataEntry
from forward_model.base.errors import InputError
from forward_model.trajectories.inclinations import Inclinations

Stored = TypeVar("Stored")


@dataclass(frozen=True, kw_only=True)
class Parameter:
    """Within the scenario. Intervals are equal-tailed; only the `total` ones hold `systematic`.

    `prior_edge` and `prior_tail` are "low", "high" or None. `systematic` is one standard deviation:
    its parts in quadrature, or None if none was measured.
    """

    median: float
    ci68: tuple[float, float]
    ci95: tuple[float, float]
    autocorrelation_time: float
    effective_samples: float
    effective_samples_tail: float | None = None
    r_hat: float | None
    prior_edge: str | None
    prior_tail: str | None
    constrained: bool
    nuisance: bool
    systematic: float | None = None
    systematic_parts: dict[str, float] = field(default_factory=dict)
    total_ci68: tuple[float, float] | None = None
    total_ci95: tuple[float, float] | None = None


@dataclass(frozen=True, kw_only=True)
class FitQuality:
    """Each measure is None where there are no such data. The grade judges the excess over noise."""

    misplaced_fraction: float | None
    misplaced_from_noise: float | None
    sed_rms_dex: float | None
    sed_rms_from_noise: float | None
    pulse_seen: bool | None = None
    grade: str
    datasets: dict[str, dict[str, list[float]]]


@dataclass(frozen=True, kw_only=True)
class Mode:
    """`best_fit` and `fit_quality` are its own, if it is one of several and is notable."""

    weight: float
    median: dict[str, float]
    ci68: dict[str, tuple[float, float]] = field(default_factory=dict)
    holds_best_fit: bool | None = None
    best_fit: dict[str, float] | None = None
    fit_quality: FitQuality | None = None


@dataclass(frozen=True, kw_only=True)
class Power:
    """In erg/s, but `lost` is a part of the current."""

    gained: float
    radiated: float
    spin_down: float
    lost: float


@dataclass(frozen=True, kw_only=True)
class Sampling:
    faults: list[str]
    steps: int
    burn_in: int
    acceptance_by_walker: list[list[float]]


@dataclass(frozen=True, kw_only=True)
class TrajectoryLibrary:
    """`name` is "default", "check" or a folder's name; `dx` its coarsest cell, in R_LC."""

    name: str
    format: int
    dx: float
    checksum: str
    kind: str = Inclinations.kind

    @classmethod
    def of(cls, library: Inclinations) -> "TrajectoryLibrary":
        dx = max(meta["dx"] for meta in library.meta)
        return cls(
            name=library.name,
            format=library.version,
            dx=dx,
            checksum=library.checksum,
            kind=library.kind,
        )

    def is_like(self, other: "TrajectoryLibrary | None") -> bool:
        """Trajectories and current sheets are alike if they are of the same fields."""
        if other and other.kind != self.kind:
            return (other.name, other.dx) == (self.name, self.dx)
        return other is not None and other.checksum == self.checksum


class Verdict(NamedTuple):
    """Converged? How good a fit? Which data?"""

    sampling: str = ""
    quality: str = ""
    data: str = ""


@dataclass(frozen=True, kw_only=True)
class Summary:
    """`angles` are the pulsar's own; None without light curves, in a brief fit, and in version 1.

    `scenario_is_true` of data that were simulated from it.
    """

    version: int = 2
    name: str
    scenario: str
    converged: bool
    simulated: bool
    scenario_is_true: bool = False
    angles: dict[str, Spread] | None = None
    parameters: dict[str, Parameter]
    best_fit: dict[str, float]
    fixed: dict[str, float]
    fit_quality: FitQuality
    modes: list[Mode]
    power: Power
    data: list[DataEntry]
    sampling: Sampling
    truth: dict[str, float]
    seed: int
    versions: dict[str, str]
    file_checksums: dict[str, str]
    notes: list[str]
    prior_not_evaluated: float | None = None
    library: TrajectoryLibrary | None = None  # None: one of version 0.1
    systematics: Systematics | None = None
    verdict: Verdict = Verdict()
    warnings: list[str] = field(default_factory=list)
    seconds: float = 0.0
    remarks: list[str] = field(default_factory=list)
    joint_priors: list[str] = field(default_factory=list)
    likelihood: int | None = None  # its revision; None before 3

    @property
    def library_in_words(self) -> str:
        if (used := self.library) is None:
            return "a trajectory library of version 0.1"
        return (
            f'the {used.kind} "{used.name}" (format {used.format}, dx = {used.dx:g} R_LC, '
            f"checksum {used.checksum[:12]})"
        )


def as_json(record: Any) -> dict[str, Any]:
    """Plain dicts and lists, as they are stored and as the public calls return them."""
    return json.loads(json.dumps(asdict(record)))


def from_json(kind: type[Stored], content: Any, path: Path) -> Stored:
    """The record of a file's `content`. `kind.version` is the latest that it reads."""
    version = content.get("version") if isinstance(content, dict) else None
    if isinstance(version, int) and version > kind.version:  # type: ignore[attr-defined]
        raise InputError(f"{path}: was written by a later release. Upgrade pulsarfit.")
    try:
        return _adapter(kind).validate_python(content)  # type: ignore[arg-type]
    except ValidationError as error:
        first = error.errors()[0]
        place = ".".join(map(str, first["loc"]))
        raise InputError(
            f"{path}: is damaged at {place!r} ({first['msg']}). Restore it."
        ) from error


def read_json(path: Path) -> Any:
    try:
        return json.loads(path.read_text("utf-8"))
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: cannot be read ({error}). Restore it.") from error


_adapter = cache(TypeAdapter)
