"""A published power-law fit, or its photon index alone, typed into a TOML file."""

from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field

from fitter.data.files import read_toml, validated
from fitter.data.options import Section, is_window, width_of
from fitter.data.records import Index, PowerLaw
from fitter.data.table import instrument_name
from fitter.data.units import parse_unit
from forward_model.base.errors import InputError

Positive = Annotated[float, Field(gt=0)]


class _Published(Section):
    version: Literal[1] = 1
    kind: Literal["power_law", "photon_index"]
    instrument: str = ""
    reference: str = ""
    simulated: bool = False
    energy_unit: str
    e_min: Positive
    e_max: Positive
    index: Positive
    index_err: Positive
    phase_min: float
    phase_max: float


class _WithFlux(_Published):
    e_ref: Positive
    norm_unit: str
    norm: Positive
    norm_err: Positive
    correlation: Annotated[float, Field(gt=-1, lt=1)] = 0.0
    flux_convention: Literal["in-window", "phase-averaged"]


def read_power_law(path: Path) -> PowerLaw | Index:
    content = read_toml(path)
    if content.get("kind") not in ("power_law", "photon_index"):
        raise InputError(f'{path}: a TOML data file needs kind = "power_law" or "photon_index".')
    if empty := [key for key, value in content.items() if value == ""]:
        raise InputError(
            f"{path}: the template is not filled in. Copy {', '.join(empty)} from the paper that "
            "it names."
        )
    if content["kind"] == "power_law" and "norm" not in content:
        raise InputError(f'{path}: has no norm. For an index alone, write kind = "photon_index".')
    fit = validated(_WithFlux if content["kind"] == "power_law" else _Published, content, path)
    to_gev, phase = _scale(path, fit.energy_unit, "GeV"), (fit.phase_min, fit.phase_max)
    if not (fit.e_min < fit.e_max and is_window(phase)):
        raise InputError(f"{path}: needs e_min < e_max, and a phase window in turns.")
    shared: dict[str, Any] = {
        "band": (fit.e_min * to_gev, fit.e_max * to_gev),
        "index": fit.index,
        "index_err": fit.index_err,
        "phase": phase,
        "flux_convention": "in-window",
        "instrument": instrument_name(fit.instrument),
        "simulated": fit.simulated,
        "label": fit.reference,
    }
    if not isinstance(fit, _WithFlux):
        return Index(**shared)
    to_flux = _scale(path, fit.norm_unit, "1 / (cm2 s GeV)")
    if fit.flux_convention == "phase-averaged":
        to_flux /= width_of(phase)
    return PowerLaw(
        e_ref=fit.e_ref * to_gev,
        norm=fit.norm * to_flux,
        norm_err=fit.norm_err * to_flux,
        correlation=fit.correlation,
        **shared,
    )


def _scale(path: Path, text: str, unit: str) -> float:
    try:
        return parse_unit(text).to(unit)
    except ValueError as error:
        raise InputError(f"{path}: write units like GeV and cm-2 s-1 TeV-1. {error}") from error
