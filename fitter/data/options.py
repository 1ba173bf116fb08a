"""One entry of a run file's `data` list."""

from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

Name = Annotated[str, Field(pattern=r"^[A-Za-z][A-Za-z0-9_]{0,39}$")]
MOST_BINS, MOST_BANDS = 10_000, 30


class Section(BaseModel):
    """A table of a TOML file, which refuses keys that it does not know."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)


class DataOptions(Section):
    """docs/data-formats.md describes each key."""

    file: str | None = None
    catalog: Literal["2PC", "3PC"] | None = None
    kind: Literal["light_curve", "flux_points", "phasogram", "power_law", "on_off"] | None = None
    name: Name | None = None
    instrument: Name | None = None
    simulated: bool = False
    independent: bool = False
    energy_range: tuple[float, float] | None = None
    phase: tuple[float, float] | None = None
    phase_offset: float = 0.0
    flux_convention: Literal["in-window", "phase-averaged"] = "in-window"
    units: dict[str, str] = {}
    columns: dict[str, str] = {}
    bands: Annotated[list[float], Field(min_length=2, max_length=MOST_BANDS + 1)] | None = None
    bins: Annotated[int, Field(ge=4, le=MOST_BINS)] | None = None
    weights: str | None = None
    harmonics: Annotated[int, Field(ge=1, le=100)] = 16
    correlation_length: Annotated[float, Field(ge=0.002, le=0.5)] = 0.02
    band_coherence: Annotated[float, Field(ge=0, le=0.99)] = 0.8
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
            raise ValueError("phase is a window of up to one turn, such as [0.5, 0.6]")
        return self


def is_window(phase: tuple[float, float]) -> bool:
    start, stop = phase
    return 0 < (stop - start if stop > start else (stop - start) % 1) <= 1 and all(
        -1 <= edge <= 2 for edge in phase
    )
