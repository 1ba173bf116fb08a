"""Published fits of dN/dE = K E^-index exp(-(E / cutoff)^sharpness), one row a window of phase."""

import re
from itertools import combinations

import astropy.units as u
import numpy as np

from fitter.base.files import parse_unit
from fitter.base.phases import intervals, is_window, overlap
from fitter.data.flux_points import convention_of
from fitter.data.tables import Table
from fitter.likelihood.cutoffs import SHARPNESSES, CutoffPowerLaws
from fitter.run.options import DataOptions

MOST_WINDOWS = 200
_UNITS = {"flux": "1 / (cm2 s)", "index": None, "cutoff": "GeV", "sharpness": None}
_USUAL_TOP = 100.0  # GeV


def holds_cutoffs(table: Table) -> bool:
    """Flux points may have such columns beside their own, but they have energies that differ."""
    energies = "e_ref" in table or "e_min" in table and len(table.distinct("e_min")) > 1
    return "cutoff" in table and "index" in table and not energies


def read_cutoffs(table: Table, options: DataOptions) -> CutoffPowerLaws:
    for name in ("phase_min", "phase_max", "flux", "index", "cutoff"):
        if name not in table:
            raise table.error(
                f"a table of cutoff power laws needs a column {name}. Rename one, or map it with "
                f"`columns`. Its columns: {', '.join(table.headers)}."
            )
    windows = _windows(table)
    names = ["flux", "index", "cutoff"]
    names += ["sharpness"] * any(f"sharpness_{end}" in table for end in ("err", "errn", "errp"))
    values, errn, errp = np.stack([_measured(table, name) for name in names], 1)
    table.require(values[0] > 0, "flux must be above 0.")
    table.require(values[2] > 0, "cutoff must be above 0.")
    if np.all(values[1] < 0) and values[1].mean() < -0.5:
        raise table.error("every index is negative. Give it as in dN/dE = E^-index.")
    sharpness = table.values("sharpness") if "sharpness" in table else _stated_sharpness(table)
    low, high = SHARPNESSES
    table.require((sharpness >= low) & (sharpness <= high), f"sharpness must be {low} to {high}.")
    correlation = table.values("correlation")
    table.require(~(abs(correlation) >= 1), "correlation must lie between -1 and 1.")
    table.note(np.isnan(correlation), "index and cutoff are taken as uncorrelated")
    band = _band(table, options)
    table.require(values[2] < 100 * band[1], "cutoff lies far above the band. Check its unit.")
    convention = convention_of(table)
    if not (convention or options.flux_convention):
        table.notes.add("the flux is taken as that while in each window")
    return CutoffPowerLaws(
        e_min=band[0],
        e_max=band[1],
        windows=windows,
        values=values,
        errn=errn,
        errp=errp,
        sharpness=sharpness,
        correlation=np.nan_to_num(correlation),
        flux_convention=convention,
        **table.common(),
    )


def _windows(table: Table) -> np.ndarray:
    if len(table.places) > MOST_WINDOWS:
        raise table.error(f"has {len(table.places):,} windows; the limit is {MOST_WINDOWS}.")
    ends = np.c_[table.turns("phase_min"), table.turns("phase_max")]
    table.require(
        np.array([is_window(pair) for pair in ends]),
        "phase_min and phase_max must be a window of up to one turn.",
    )
    windows = intervals(ends)
    for first, second in combinations(range(len(windows)), 2):
        if overlap(windows[first], windows[second]):
            raise table.error(
                f"the windows of {table.places[first]} and {table.places[second]} overlap, and "
                "would count photons twice. Leave one out."
            )
    return windows


def _measured(table: Table, name: str) -> np.ndarray:
    """[value | lower error | upper error, row]"""
    value, both, errn, errp = (
        table.values(name + end, _UNITS[name]) for end in ("", "_err", "_errn", "_errp")
    )
    table.require(np.isfinite(value), f"{name} is missing. Leave out a window that has no fit.")
    errn, errp = np.where(np.isnan(errn), both, abs(errn)), np.where(np.isnan(errp), both, errp)
    table.require(
        (errn > 0) & (errp > 0) & np.isfinite(errn + errp),
        f"{name} needs an error above 0: {name}_err, or {name}_errn and {name}_errp.",
    )
    return np.array([value, errn, errp])


def _stated_sharpness(table: Table) -> np.ndarray:
    if "sharpness" not in table.meta:
        table.notes.add("no sharpness is stated, so the cutoff is taken as exp(-E / cutoff)")
    return np.full(len(table.places), table.number("sharpness", 1.0))


def _band(table: Table, options: DataOptions) -> tuple[float, float]:
    low, high = _energy(table, "e_min"), _energy(table, "e_max")
    if low is None and options.energy_range is None:
        raise table.error(
            "does not say above which energy its fluxes are. Add a line `# e_min: 0.1 GeV` above "
            "the header, or energy_range = [0.1, 100] (GeV) in the run file."
        )
    usual = options.energy_range or (0, max(_USUAL_TOP, 100 * (low or 0)))
    band = usual[0] if low is None else low, usual[1] if high is None else high
    if not 0 < 3 * band[0] <= band[1] < np.inf:
        raise table.error("needs 0 < e_min, and an e_max at least three times as high.")
    if high is None and options.energy_range is None:
        table.notes.add(f"the fits are taken to reach {band[1]:g} GeV")
    return band


def _energy(table: Table, key: str) -> float | None:
    """GeV, from a column or from the metadata."""
    if key in table:
        values = table.values(key, "GeV")
        table.require(values == values[0], f"{key} must be the same in every row.")
        return float(values[0])
    if key not in table.meta:
        return None
    text = str(table.meta[key])
    match = re.fullmatch(r"\s*([-+.\d]+(?:[eE][-+]?\d+)?)\s*([A-Za-z]+)\s*", text)
    try:
        return float(match[1]) * parse_unit(match[2]).to("GeV") if match else float("")
    except (ValueError, u.UnitsError) as error:
        raise table.error(f"write {key} with its unit, as in 0.1 GeV, not as {text!r}.") from error
