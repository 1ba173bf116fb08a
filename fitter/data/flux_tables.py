"""Flux points, with gammapy's column names or naima's."""

import numpy as np
from scipy.special import ndtri

from fitter.data.records import Points
from fitter.data.table import QUANTITIES, Table
from forward_model.base.pulsar import ERG_PER_GEV

MOST_POINTS = 2_000
_UNITS = {
    "e2dnde": "GeV / (cm2 s)",
    "dnde": "1 / (cm2 s GeV)",
    "flux": "1 / (cm2 s)",
    "eflux": "GeV / (cm2 s)",
}
_PARTS = ("", "_err", "_errn", "_errp", "_ul")


def photon_factor(e_min: np.ndarray, e_max: np.ndarray) -> np.ndarray:
    """E^2 dN/dE (erg/cm2/s) per unit of photon flux, for an E^-2 spectrum in the bin."""
    return ERG_PER_GEV * e_min * e_max / (e_max - e_min)


def holds_flux_points(table: Table) -> bool:
    return any(f"{name}{part}" in table for name in (*QUANTITIES, "norm") for part in ("", "_ul"))


def read_flux_points(table: Table) -> Points:
    if len(table.places) > MOST_POINTS:
        raise table.error(f"has {len(table.places):,} flux points; the limit is {MOST_POINTS:,}.")
    e_ref, e_min, e_max = _energies(table)
    column, kind = _quantity(table)
    factor = photon_factor(e_min, e_max)
    if kind in ("flux", "eflux"):
        table.require(np.isfinite(factor), f"{kind} is an integral, and needs e_min and e_max.")
    if kind == "eflux":
        factor = ERG_PER_GEV / np.log(e_max / e_min)
    to_sed = {"e2dnde": ERG_PER_GEV, "dnde": ERG_PER_GEV * e_ref**2}.get(kind, factor)
    value, err, errn, errp, limit = (
        to_sed * table.values(column + part, _UNITS[kind]) for part in _PARTS
    )
    errn, errp = (np.where(np.isfinite(side), abs(side), err) for side in (errn, errp))
    flag = table.values("is_ul")
    table.require(np.isnan(flag) | (flag == 0) | (flag == 1), "is_ul must be true or false.")
    unmeasured = np.isnan(value) | (np.isnan(errp) & np.isnan(errn))
    is_ul = np.where(np.isnan(flag), unmeasured & np.isfinite(limit), flag == 1)
    value = np.where(is_ul & np.isfinite(limit), limit, value)
    table.require(np.isfinite(value), f"neither {column} nor an upper limit is given.")
    table.require(~is_ul | (value > 0), "an upper limit must be positive.")
    table.require(
        is_ul | ((errn > 0) & (errp > 0) & np.isfinite(errn + errp)),
        f"a detection needs a positive {column}_err, or {column}_errn and {column}_errp. "
        "Mark an upper limit in is_ul.",
    )
    confidence = table.number("ul_conf", table.number("cl", 0.95))
    if not 0.6 <= confidence < 1:
        raise table.error(f"the upper limits' confidence is {confidence}; write it like 0.95.")
    sigma = value / table.number("n_sigma_ul", ndtri(confidence))
    common = table.common()
    if "e_ref" in table and np.isnan(table.values("e_ref")).any():
        common["notes"] += ("where e_ref is empty, it is the geometric mean of e_min and e_max",)
    return Points(
        e_ref=e_ref,
        e_min=e_min,
        e_max=e_max,
        e2dnde=value,
        errn=np.where(is_ul, sigma, errn),
        errp=np.where(is_ul, sigma, errp),
        is_ul=is_ul,
        factor=factor,
        moment=int(kind == "eflux"),
        **common,
    )


def _energies(table: Table) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    e_ref, e_min, e_max = (table.values(name, "GeV") for name in ("e_ref", "e_min", "e_max"))
    for below, above, part in (
        ("energy_error_lo", "energy_error_hi", 1.0),
        ("energy_error", "energy_error", 1.0),
        ("energy_width", "energy_width", 0.5),
    ):
        if below in table and "e_min" not in table:
            e_min = e_ref - part * table.values(below, "GeV")
            e_max = e_ref + part * table.values(above, "GeV")
    e_ref = np.where(np.isnan(e_ref), np.sqrt(abs(e_min * e_max)), e_ref)
    table.require((e_ref > 0) & np.isfinite(e_ref), "needs a positive e_ref, or e_min and e_max.")
    bare = (np.isnan(e_min) & np.isnan(e_max)) | ((e_min == e_ref) & (e_max == e_ref))
    inside = (e_min > 0) & (e_min <= e_ref) & (e_ref <= e_max) & np.isfinite(e_max)
    table.require(bare | inside, "needs 0 < e_min <= e_ref <= e_max. Check the units.")
    return e_ref, np.where(bare, np.nan, e_min), np.where(bare, np.nan, e_max)


def _quantity(table: Table) -> tuple[str, str]:
    """The column to read, and which of gammapy's quantities it holds."""
    reference = next((name for name in QUANTITIES if f"ref_{name}" in table), None)
    if reference and "norm" in table and reference not in table:  # gammapy's likelihood type
        for part in _PARTS:
            scaled = table.values("norm" + part) * table.values(f"ref_{reference}")
            table.columns[reference + part] = scaled
            table.units[reference + part] = table.units[f"ref_{reference}"]
    present = [name for name in QUANTITIES if name in table or f"{name}_ul" in table]
    if not present:
        raise table.error("norm needs a column such as ref_dnde beside it.")
    stated = str(table.meta.get("sed_type", "")).lower()
    column = max(present, key=lambda n: (n == stated, f"{n}_err" in table or f"{n}_errp" in table))
    unit = table.unit(column if column in table else f"{column}_ul")
    if column == "flux" and unit is not None:  # naima's flux is differential
        matching = (name for name in ("dnde", "e2dnde") if unit.is_equivalent(_UNITS[name]))
        return column, next(matching, column)
    return column, column
