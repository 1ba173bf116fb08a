"""The keys of a run file. docs/fitting.md describes each, and docs/data-formats.md the data's."""

import re
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Discriminator, Field, Tag, model_validator

from fitter.base.files import Section
from fitter.base.phases import is_window
from fitter.inference.priors import Prior, scaled
from forward_model.base.pulsar import rate_factor

Name = Annotated[str, Field(pattern=r"^[A-Za-z][A-Za-z0-9_]{0,39}$")]
Positive = Annotated[float, Field(gt=0)]
Interval = tuple[float, float]
Window = Interval | Annotated[tuple[Interval, ...], Field(min_length=1, max_length=100)]
Convention = Literal["in-window", "phase-averaged"]
Setting = Annotated[
    Annotated[Prior, Tag("<prior>")] | Annotated[float, Field(strict=True), Tag("<number>")],
    Discriminator(lambda value: "<prior>" if isinstance(value, dict | Prior) else "<number>"),
]
BEAMING, SPIN_DOWN = JOINT_PRIORS = "beaming", "spin-down"
"""Names in `priors` that stand for no file."""
FOR_PULSARS = ["broad", "scaled-rates", *JOINT_PRIORS]
RATES = "r_acc", "r_acc_low", "r_acc_high"
MOST_BINS, MOST_BANDS, MOST_ENSEMBLES = 10_000, 30, 1024
HARMONICS = 16


def as_list(value: Any) -> Any:
    return [value] if isinstance(value, str) else value


def as_entry(value: Any) -> Any:
    if not isinstance(value, str):
        return value
    return {"catalog": value.upper()} if value.upper() in ("2PC", "3PC") else {"file": value}


def _radio(value: Any) -> Any:
    return {"catalog": value.upper()} if isinstance(value, str) else value


class DataOptions(Section):
    """One entry of `data`."""

    file: str | Annotated[list[str], Field(min_length=1)] | None = None
    catalog: Literal["2PC", "3PC"] | None = None
    kind: str | None = None
    name: Name | None = None
    instrument: Name | None = None
    simulated: bool = False
    independent: bool = False
    energy_range: tuple[float, float] | None = None
    phase: Window | None = None
    phase_offset: float = 0.0
    flux_convention: Convention | None = None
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
    exposure: Positive | None = None
    fitted_as: Name | None = Field(default=None, exclude=True)
    """The instrument's name in a stored fit's parameters. It and the data stand as they were."""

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

    def default_name(self, first: str) -> str:
        """Of its data, whose `first` file is named so."""
        name = re.sub(r"\W+", "_", Path(first).name.split(".")[0], flags=re.ASCII).lower()
        return self.name or ("lat" if self.catalog else "data_" * (not name[:1].isalpha()) + name)

    def within(self, low: Any, high: Any) -> Any:
        """Whether these energies lie within `energy_range`."""
        least, greatest = self.energy_range or (0, np.inf)
        return (low >= least * (1 - 1e-5)) & (high <= greatest * (1 + 1e-5))

    @property
    def source(self) -> str:
        """For messages."""
        first, *rest = self.files or [str(self.catalog)]
        return first + f" and {len(rest)} more" * bool(rest)


class PulsarOptions(Section):
    name: str | None = None
    period: float | None = None
    period_dot: float | None = None
    b_polar: float | None = None
    f0: float | None = None
    f1: float | None = None
    timing_file: str | None = None
    distance: float | None = None
    distance_error: Annotated[float, Field(ge=0, le=5)] | None = None


class ModelOptions(Section):
    library: str | None = None
    smoothing: float = 0.05
    thinning: Literal[1, 2, 4, 8] = 1


class SearchOptions(Section):
    effort: Annotated[float, Field(ge=0, le=100_000)] = 1.0
    starts: list[dict[str, float]] = []


class SamplerOptions(Section):
    ensembles: Annotated[int, Field(ge=2, le=MOST_ENSEMBLES)] | None = None
    walkers: Annotated[int, Field(ge=2, le=4096)] | None = None
    max_steps: Annotated[int, Field(ge=1, le=1_000_000)] = 20_000

    @property
    def shape(self) -> tuple[int, int]:
        """The ensembles, and the walkers of each."""
        return self.ensembles or 4, self.walkers or 4


class RadioOptions(Section):
    """Where the radio pulse is: by the catalogue, or in turns. docs/geometry.md has the keys."""

    catalog: Literal["2PC", "3PC"] | None = None
    phase: Annotated[float, Field(ge=-1, le=1, strict=True)] | None = None
    lag: Annotated[float, Field(ge=-1, le=1, strict=True)] | None = None
    radlag: Annotated[float, Field(ge=-1, le=1, strict=True)] | None = None
    error: Annotated[float, Field(ge=0, le=0.5, strict=True)] = 0.0

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if [self.catalog, self.phase, self.lag, self.radlag].count(None) != 3:
            raise ValueError("give one of catalog, phase, lag and radlag")
        return self


class PriorSet(Section):
    """With a `period`, its rates are for a pulsar of that period."""

    version: Literal[1] = 1
    period: Positive | None = None
    parameters: dict[str, Setting]

    def for_period(self, period: float | None) -> dict[str, Prior | float]:
        if not (period and self.period):
            return self.parameters
        factor = rate_factor(self.period, period)
        rates = {name: self.parameters[name] for name in RATES if name in self.parameters}
        return self.parameters | {name: scaled(rate, factor) for name, rate in rates.items()}


class Run(Section):
    version: Literal[2] = 2
    name: str = "run"
    scenario: str = "current-sheet"
    priors: Annotated[list[str], BeforeValidator(as_list)] = FOR_PULSARS
    data: Annotated[
        list[Annotated[DataOptions, BeforeValidator(as_entry)]], BeforeValidator(as_list)
    ] = []
    radio: Annotated[RadioOptions | None, BeforeValidator(_radio)] = None
    inverse_compton: bool | None = None
    angles_from: str | None = None
    seed: Annotated[int, Field(ge=0, lt=2**63)] = 0
    quick: bool = False
    pulsar: PulsarOptions = PulsarOptions()
    model: ModelOptions = ModelOptions()
    parameters: dict[str, Setting] = {}
    search: SearchOptions = SearchOptions()
    sampler: SamplerOptions = SamplerOptions()
    truth: dict[str, float] = {}
    true_scenario: str | None = None
