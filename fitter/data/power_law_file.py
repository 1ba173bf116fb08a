"""A published power-law fit, typed into the TOML template."""

from pathlib import Path
from typing import Annotated, Literal

from pydantic import Field

from fitter.data.files import read_toml, validated
from fitter.data.options import Section, is_window
from fitter.data.records import PowerLaw
from fitter.data.table import instrument_name, parse_unit
from forward_model.base.errors import InputError

Positive = Annotated[float, Field(gt=0)]


class _Published(Section):
    version: Literal[1] = 1
    kind: Literal["power_law"]
    instrument: str = ""
    reference: str = ""
    simulated: bool = False
    energy_unit: str
    e_min: Positive
    e_max: Positive
    e_ref: Positive
    norm_unit: str
    norm: Positive
    norm_err: Positive
    index: Positive
    index_err: Positive
    correlation: Annotated[float, Field(gt=-1, lt=1)] = 0.0
    phase_min: float
    phase_max: float
    flux_convention: Literal["in-window", "phase-averaged"]


def read_power_law(path: Path) -> PowerLaw:
    content = read_toml(path)
    if content.get("kind") != "power_law":
        raise InputError(f'{path}: a TOML data file needs kind = "power_law".')
    if empty := [key for key, value in content.items() if value == ""]:
        raise InputError(
            f"{path}: the template is not filled in. Copy {', '.join(empty)} from the paper that "
            "it names."
        )
    fit = validated(_Published, content, path)
    try:
        to_gev = parse_unit(fit.energy_unit).to("GeV")
        to_flux = parse_unit(fit.norm_unit).to("1 / (cm2 s GeV)")
    except ValueError as error:
        raise InputError(f"{path}: write units like GeV and cm-2 s-1 TeV-1. {error}") from error
    phase = fit.phase_min, fit.phase_max
    if not (fit.e_min < fit.e_max and is_window(phase)):
        raise InputError(f"{path}: needs e_min < e_max, and a phase window in turns.")
    if fit.flux_convention == "phase-averaged":
        to_flux /= (fit.phase_max - fit.phase_min) % 1 or 1
    return PowerLaw(
        band=(fit.e_min * to_gev, fit.e_max * to_gev),
        e_ref=fit.e_ref * to_gev,
        norm=fit.norm * to_flux,
        norm_err=fit.norm_err * to_flux,
        index=fit.index,
        index_err=fit.index_err,
        correlation=fit.correlation,
        phase=phase,
        instrument=instrument_name(fit.instrument),
        simulated=fit.simulated,
        label=fit.reference,
    )
