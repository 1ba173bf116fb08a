"""What fits and other jobs find, as typed records. Their fields are the keys of their JSON.

A field that joins later needs a default, which is what older files mean.
"""

from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

from fitter.base import migrations
from fitter.geometry.grid import Spread
from fitter.likelihood.dataset import REVISION, DataEntry
from fitter.posterior.problem import ANGLES
from fitter.posterior.systematics import Systematics
from forward_model.trajectories.inclinations import Inclinations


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
    """Each measure is None where there are no such data. The grade judges the excess over noise.

    Where there are several `instruments`, each has its own too, and the grade is the worst.
    """

    misplaced_fraction: float | None
    misplaced_from_noise: float | None
    sed_rms_dex: float | None
    sed_rms_from_noise: float | None
    pulse_seen: bool | None = None
    grade: str
    datasets: dict[str, dict[str, list[float]]]
    instruments: dict[str, "FitQuality"] = field(default_factory=dict)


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
    derived: dict[str, Spread] = field(default_factory=dict)
    departure: dict[str, float] = field(default_factory=dict)  # its coefficients at the best fit
    joint_priors: list[str] = field(default_factory=list)
    likelihood: int | None = None  # its revision; None before 3

    @property
    def outdated(self) -> bool:
        """Whether the likelihood has been corrected since."""
        return self.likelihood != REVISION

    @property
    def correction(self) -> str | None:
        return migrations.correction(self, REVISION)

    @property
    def library_in_words(self) -> str:
        if (used := self.library) is None:
            return "a trajectory library of version 0.1"
        return (
            f'the {used.kind} "{used.name}" (format {used.format}, dx = {used.dx:g} R_LC, '
            f"checksum {used.checksum[:12]})"
        )


@dataclass(frozen=True, kw_only=True)
class Brief:
    """brief.json: a fit that stops once its chain has converged, as a catalogue's fits do.

    `summary` has no systematic errors. `fingerprint` is that of the fit's checkpoint.
    `revision` is the likelihood's. `log_evidence_error` is noise alone.
    `cpu_seconds` leaves out work before an interruption.
    """

    version: int = 1
    revision: int = 1
    summary: Summary
    log_evidence: float
    log_evidence_error: float
    fingerprint: dict[str, Any]
    cpu_seconds: float


@dataclass(frozen=True, kw_only=True)
class LocalOptimum:
    below_best: float
    parameters: dict[str, float]


@dataclass(frozen=True, kw_only=True)
class ProfileMap:
    """`below_best` has one dimension for each of `axes`."""

    axes: dict[str, list[float]]
    below_best: list[float] | list[list[float]]


@dataclass(frozen=True, kw_only=True)
class Optimization:
    version: int = 1
    versions: dict[str, str] | None = None
    name: str
    simulated: bool
    best_fit: dict[str, float]
    errors: dict[str, float | None]
    fit_quality: FitQuality
    optima: list[LocalOptimum]
    profile: ProfileMap | None
    notes: list[str]


@dataclass(frozen=True, kw_only=True)
class Evidence:
    """`log_evidence` is by nested sampling if `whole_prior`, else that of `importance_sampling`.

    `nested_error` is its noise alone, by either method.
    """

    version: int = 1
    versions: dict[str, str] | None = None
    simulated: bool
    whole_prior: bool
    log_evidence: float
    error: float
    nested_error: float
    importance_sampling: tuple[float, float]
    calls: int
    finished: bool
    percentiles_16_50_84: dict[str, list[float]]


@dataclass(frozen=True, kw_only=True)
class Compared:
    """One fit among several. Differences are from the fit with the best evidence."""

    name: str
    folder: str
    scenario: str
    parameters: int
    log_evidence: float
    log_evidence_error: float
    delta_log_evidence: float
    elpd: float
    delta_elpd: float
    delta_elpd_error: float
    delta_elpd_by_dataset: dict[str, float]
    driver: str
    unreliable_parts: int
    misplaced_fraction: float | None
    sed_rms_dex: float | None
    converged: bool
    simulated: bool


@dataclass(frozen=True, kw_only=True)
class BatchRow:
    """A fit that failed has an `error` and no `summary`."""

    pulsar: str
    folder: str
    flags: list[str]
    summary: Summary | None = None
    error: str = ""

    @classmethod
    def of(cls, pulsar: str, folder: str, summary: Summary | str) -> Self:
        if isinstance(summary, str):
            return cls(pulsar=pulsar, folder=folder, flags=["failed"], error=summary)
        angles = [entry for name, entry in summary.parameters.items() if name in ANGLES]
        flags = {
            "unconverged": not summary.converged,
            "poor": summary.fit_quality.grade == "poor",
            "no-pulse": summary.fit_quality.pulse_seen is False,
            "unconstrained": not all(angle.constrained for angle in angles),
            "over-power": summary.power.gained > summary.power.spin_down,
            "simulated": summary.simulated,
        }
        raised = [name for name, holds in flags.items() if holds]
        return cls(pulsar=pulsar, folder=folder, flags=raised, summary=summary)


@dataclass(frozen=True, kw_only=True)
class Trial:
    """One simulated pulsar. `ranks` are the parts of the posterior below the truth."""

    ranks: dict[str, float]
    converged: bool
    pulse_seen: bool | None


@dataclass(frozen=True, kw_only=True)
class Coverage:
    """`binomial_range` holds 95% of the coverages that a right posterior gives.

    `joint_range` holds all of them at once, at every level, at least 95% of the time.
    """

    covered: dict[str, float]
    binomial_range: list[float]
    joint_range: list[float] | None = None


@dataclass(frozen=True, kw_only=True)
class Calibration:
    """`run` identifies the run and its model; `coverage` is by group and level."""

    version: int = 1
    versions: dict[str, str] | None = None
    simulated: bool = True
    run: str
    trials: dict[str, Trial]
    coverage: dict[str, dict[str, Coverage]]
