"""The summary.json of `pulsarfit geometry`. Its fields, in order, are the file's keys."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import numpy as np
from pydantic import TypeAdapter, ValidationError

from fitter.geometry.grid import AngleMap, Spread
from fitter.likelihood.views import DataEntry
from forward_model.base.errors import InputError


@dataclass(frozen=True, kw_only=True)
class StoredMap:
    """As `AngleMap`. It holds none of the run's priors on the angles."""

    alpha: list[float]
    zeta: list[float]
    support: list[list[float]]

    def __post_init__(self) -> None:
        nodes = self.alpha, self.zeta
        if any(len(each) < 2 or not np.all(np.diff(each) > 0) for each in nodes):
            raise ValueError("its angles must rise")
        if [len(row) for row in self.support] != [len(self.zeta)] * len(self.alpha):
            raise ValueError("it needs one value for each alpha and zeta")
        if not (
            np.isfinite(self.support).all() and np.min(self.support) >= 0 < np.max(self.support)
        ):
            raise ValueError("its values must be finite, not negative, and not all 0")

    def opened(self) -> AngleMap:
        return AngleMap(np.array(self.alpha), np.array(self.zeta), np.array(self.support))


@dataclass(frozen=True, kw_only=True)
class GeometrySummary:
    """`parameters` has the run's priors on the angles, and `isotropic` those of `broad`.

    `beaming_factor` is None only in a result that was stored without it. Version 1 has further
    keys, which nothing reads.
    """

    format: Literal["geometry"] = "geometry"
    version: int = 2
    name: str
    pulsar: str | None
    population: str
    simulated: bool
    parameters: dict[str, Spread]
    isotropic: dict[str, Spread]
    beaming_factor: Spread | None = None
    radio_phase: float | None
    truth: dict[str, float]
    data: list[DataEntry]
    versions: dict[str, str]
    notes: list[str]
    warnings: list[str]
    map: StoredMap


def read_geometry(place: Path) -> GeometrySummary:
    """From a result's folder or its summary.json."""
    path = place / "summary.json" if place.is_dir() else place
    cure = "Give a folder that `pulsarfit geometry` wrote."
    try:
        content = json.loads(path.read_bytes())
    except (OSError, ValueError, RecursionError) as error:
        raise InputError(f"{path}: cannot be read ({error}). {cure}") from error
    if not isinstance(content, dict) or content.get("format") != "geometry":
        raise InputError(f"{path}: is no result of geometry. {cure}")
    if isinstance(version := content.get("version"), int) and version > GeometrySummary.version:
        raise InputError(f"{path}: was written by a later release. Upgrade pulsarfit.")
    try:
        return TypeAdapter(GeometrySummary).validate_python(content)
    except ValidationError as error:
        first = error.errors()[0]
        where = ".".join(map(str, first["loc"]))
        raise InputError(f"{path}: is damaged at {where!r} ({first['msg']}). {cure}") from error
