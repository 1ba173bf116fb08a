"""A planned observation, from whichever file describes the telescope's response."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, model_validator

from fitter.base.files import Section
from fitter.base.notes import Notes
from fitter.base.phases import is_window, width_of
from fitter.data.fits_files import following_its_format, good_times, is_fits, names_of, read_tables
from fitter.data.ogip import read_on_off, read_rmf, with_arf
from fitter.data.on_off import Response
from fitter.run.options import Convention, DataOptions, Positive, Window
from forward_model.base.errors import InputError

_FORMS = {
    "irf": ("a file of response functions", {"offset", "radius", "table"}),
    "pha": ("a PHA file", {"arf", "rmf", "bkg", "response_phase", "response_convention"}),
    "rmf": ("an RMF", {"arf"}),
    "on_off": ("an on/off data set", {"response_phase", "response_convention"}),
    "dataset": ("a data set without off counts", set()),
}
_OF_SOME_KINDS = set().union(*(keys for _, keys in _FORMS.values()))


class Plan(Section):
    """The options of a forecast; docs/export.md describes each."""

    hours: Positive | None = None
    energy_range: tuple[Annotated[float, Field(ge=0)], float] | None = None
    off_width: Annotated[float, Field(gt=0, lt=1)] | None = None
    offset: Annotated[float, Field(ge=0)] | None = None
    radius: Annotated[float, Field(gt=0, le=10)] | None = None
    nebula: Annotated[tuple[float, ...], Field(min_length=2, max_length=3)] | None = None
    table: str | None = None
    arf: Path | None = None
    rmf: Path | None = None
    bkg: Path | None = None
    response_phase: Window | None = None
    response_convention: Convention | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.energy_range and not self.energy_range[0] < self.energy_range[1]:
            raise ValueError("energy_range needs two rising energies in GeV")
        if self.nebula and not (0 < self.nebula[0] < 1e-6 and 0 < self.nebula[1] < 10):
            raise ValueError(
                "nebula is dN/dE at 1 TeV in 1/cm2/s/TeV and a positive index, as in 3e-11,2.5"
            )
        if self.response_phase and not is_window(self.response_phase):
            raise ValueError("response_phase is a window of up to one turn, such as 0.5,0.6")
        return self


def read_response(path: Path, plan: Plan, notes: Notes) -> Response:
    if not is_fits(path):
        raise InputError(f"{path}: is no FITS file. Give a PHA, an RMF, a data set or DL3 IRFs.")
    tables = read_tables(path)
    kind = _kind(path, tables)
    words, allowed = _FORMS[kind]
    if idle := sorted(key for key in _OF_SOME_KINDS - allowed if getattr(plan, key) is not None):
        raise InputError(f"{path}: is {words}, which has no use for {' or '.join(idle)}.")
    if kind in ("irf", "rmf") and plan.hours is None:
        raise InputError(f"{path}: is {words}, without an observing time. Give hours.")
    unbounded = kind == "rmf" or kind in ("dataset", "on_off") and "MASK_SAFE" not in tables
    if unbounded and not plan.energy_range:
        raise InputError(
            f"{path}: is {words}, without a safe range. Give an energy_range that starts where an "
            "analysis could."
        )
    with following_its_format(path):
        found = _read(kind, path, tables, plan, notes)
    low, high = plan.energy_range or (0, np.inf)
    keep = (found.channels[:, 0] >= low * (1 - 1e-4)) & (found.channels[:, 1] <= high * (1 + 1e-4))
    if not keep.any():
        raise InputError(
            f"{path}: none of its safe channels, from {found.channels.min():.4g} to "
            f"{found.channels.max():.4g} GeV, lies within energy_range."
        )
    found = found.only(keep)
    numbers = found.exposure, np.zeros(1) if found.background is None else found.background
    if not (found.exposure.any() and all(np.all(np.isfinite(x) & (x >= 0)) for x in numbers)):
        raise InputError(f"{path}: its response is zero, negative or not finite in these channels.")
    if plan.hours is None:
        return found
    if found.seconds is None:
        raise InputError(
            f'{path}: does not say how long it is. Leave out hours, or write it with format="ogip" '
            "or with its good time intervals."
        )
    return found.times(3600 * plan.hours / found.seconds)


def _kind(path: Path, tables: dict[str, Any]) -> str:
    if any("EFFAREA" in names_of(table) for table in tables.values()):
        return "irf"
    if "SPECTRUM" in tables:
        return "pha"
    if tables.keys() & {"MATRIX", "SPECRESP MATRIX"}:
        return "rmf"
    if {"COUNTS_BANDS", "EXPOSURE", "EDISP"} <= tables.keys():
        return "on_off" if "COUNTS_OFF" in tables else "dataset"
    if "SPECRESP" in tables:
        raise InputError(f"{path}: is an ARF. Give the RMF as the response, and this as arf.")
    raise InputError(
        f"{path}: holds no response. Give a PHA, an RMF, a spectrum data set of gammapy with its "
        "energy dispersion, or DL3 IRFs."
    )


def _read(kind: str, path: Path, tables: dict[str, Any], plan: Plan, notes: Notes) -> Response:
    if kind == "irf":
        from fitter.data.gammapy_files import ResponseFunctions

        functions = ResponseFunctions(path, tables, plan.table, plan.offset, notes)
        return functions.response(plan.radius, plan.energy_range)
    if kind == "rmf":
        response = read_rmf(path, notes)
        if plan.arf:
            response = with_arf(response, plan.arf, notes)
        if not response.has_area:
            raise InputError(f"{path}: is an RMF without the effective area. Give its ARF as arf.")
        return Response(response.channels, response.true_bins, response.matrix, None, 1.0)
    if kind == "dataset":
        from fitter.data.gammapy_files import read_maps

        found, good = read_maps(path, tables)
        notes.add("its exposure and background are taken as those of all phases")
        if not good.any():
            raise InputError(f"{path}: its masks leave no channel.")
        return replace(found, seconds=_good_time(tables, notes)).only(good)
    return _of_on_off(kind, path, tables, plan, notes)


def _good_time(tables: dict[str, Any], notes: Notes) -> float | None:
    if "GTI" not in tables:
        return None
    notes.add("hours are those of its good time intervals, dead time included")
    return float(np.diff(good_times(tables)).sum()) or None


def _of_on_off(kind: str, path: Path, tables: dict[str, Any], plan: Plan, notes: Notes) -> Response:
    """The off counts give the background. Those of a phase analysis are spread over the turn."""
    files: dict[str, Any] = {k: str(v) for k in ("arf", "rmf", "bkg") if (v := getattr(plan, k))}
    options = DataOptions(
        file=str(path), phase=plan.response_phase, flux_convention=plan.response_convention, **files
    )
    seconds: float | None
    if kind == "pha":
        spectrum, own = read_on_off(path, tables, options, notes), tables["SPECTRUM"]
        seconds = float(own.header.get("EXPOSURE") or np.mean(own.data["EXPOSURE"]))
    else:
        from fitter.data.gammapy_files import read_dataset

        spectrum, seconds = read_dataset(path, tables, options, notes), _good_time(tables, notes)
    if plan.response_phase is None:
        if spectrum.seems_cut:
            raise InputError(
                f"{path}: its BACKSCAL is that of a phase analysis. Give its on window as "
                "response_phase, or 0,1 if it holds all phases."
            )
        notes.add("it is taken to hold all phases; if it was cut to some, give response_phase")
    if spectrum.flux_convention is None:
        raise InputError(
            f"{path}: does not tell if its exposure is the whole livetime or the time in the "
            "window. Give response_convention: phase-averaged for the first, or in-window."
        )
    width = width_of(plan.response_phase or (0, 1))
    whole = 1 / width if spectrum.flux_convention == "in-window" else 1
    return Response(
        np.c_[spectrum.e_min, spectrum.e_max],
        spectrum.true_bins,
        spectrum.exposure * whole,
        spectrum.alpha * spectrum.off / width,
        seconds and seconds * whole,
        spectrum.simulated,
    )
