"""What `optimize`, `compare`, `batch` and `calibrate` find. Fields are the keys of their JSON."""

from dataclasses import dataclass

from fitter.results.records import FitQuality, Summary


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
