"""Flux points and upper limits, as gammapy, fermipy, ctools, naima and the journals write them."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri

from fitter.base.phases import is_window
from fitter.data.columns import QUANTITIES, plain
from fitter.data.tables import Table
from fitter.likelihood.flux_points import FluxPoints, photon_factor
from forward_model.base.pulsar import ERG_PER_GEV

MOST_POINTS = 2_000
_UNITS = {
    "e2dnde": "GeV / (cm2 s)",
    "dnde": "1 / (cm2 s GeV)",
    "flux": "1 / (cm2 s)",
    "eflux": "GeV / (cm2 s)",
}
_BIN_INDEX = 2.0  # what fermipy and the catalogues assume within a bin, unless told
DETECTED = 2.0
"""The sqrt(TS) below which gammapy and the LAT's catalogues give a limit."""


class Fluxes(NamedTuple):
    """A table's numbers in erg/cm2/s; NaN where it has none."""

    value: np.ndarray
    errn: np.ndarray
    errp: np.ndarray
    limit: np.ndarray


class _Bins(NamedTuple):
    e_ref: np.ndarray
    e_min: np.ndarray
    e_max: np.ndarray


def _has(table: Table, stem: str) -> bool:
    return stem in table or f"{stem}_ul" in table


def holds_flux_points(table: Table) -> bool:
    """A light curve may have a column norm too."""
    scaled = "counts" not in table or any(f"ref_{stem}" in table for stem in QUANTITIES)
    return any(_has(table, stem) for stem in QUANTITIES) or scaled and _has(table, "norm")


def read_flux_points(table: Table) -> list[FluxPoints]:
    """One spectrum for each phase window."""
    if len(table.places) > MOST_POINTS:
        raise table.error(f"has {len(table.places):,} flux points; the limit is {MOST_POINTS:,}.")
    bins = _energies(table)
    # Each row is read from the first quantity that it has.
    rows = np.full((len(Fluxes._fields) + 2, len(table.places)), np.nan)
    empty = np.ones(len(table.places), bool)
    for stem in _stems(table):
        if not empty.any():
            break
        to_sed, factor, moment = _scaling(table, stem, bins)
        fluxes = _fluxes(table, stem, to_sed)
        take = empty & ~(np.isnan(fluxes.value) & np.isnan(fluxes.limit))
        rows[:, take] = np.array(np.broadcast_arrays(*fluxes, factor, moment))[:, take]
        empty &= ~take
    failed = table.values("success") == 0
    table.note(failed, "left out, since the fit failed (success is false)")
    masked = (table.values("mask_fit") == 0) | (table.values("mask_safe") == 0)
    table.note(masked, "left out by mask_fit or mask_safe")
    failed |= masked
    table.note(empty & ~failed, "left out, with neither a flux nor a limit")
    keep = ~(empty | failed)
    if not keep.any():
        raise table.error("no row holds a flux or an upper limit.")
    measured = with_limits(table, Fluxes(*rows[:-2]), keep)
    windows = _windows(table, keep)
    above = np.isinf(bins.e_max) & keep
    table.require(
        ~above | np.isfinite(rows[-2]) | np.isfinite(table.values("e_ref")),
        "a differential flux needs e_ref, or both e_min and e_max.",
    )
    for inside in windows.values():
        if np.sum(above & inside & np.isfinite(rows[-2]) & ~measured["is_ul"]) > 1:
            raise table.error(
                "has several fluxes without e_max. Integrals above thresholds share their photons: "
                "keep one, or give each bin's e_max."
            )
        _, which, count = np.unique(bins.e_ref[inside], return_inverse=True, return_counts=True)
        table.note(
            np.isin(np.arange(len(keep)), np.flatnonzero(inside)[count[which] > 1]),
            "these share an energy, and are fitted as independent measurements of one spectrum",
        )
    points = FluxPoints(
        **bins._asdict(),
        **measured,
        factor=rows[-2],
        moment=(rows[-1] == 1).astype(int),
        flux_convention=convention_of(table),
        phase=table.window(),
        **table.common(),
    )
    if points.phase and any(w and not np.allclose(w, points.phase) for w in windows):
        raise table.error("its phase columns contradict the metadata's phase_min and phase_max.")
    return [
        replace(points.select(inside), phase=window or points.phase)
        for window, inside in windows.items()
    ]


def _energies(table: Table) -> _Bins:
    if not any(name in table for name in _Bins._fields):
        raise table.error(
            f"no energy column is recognised among {', '.join(table.headers)}. Name it e_ref, or "
            f'map it in the run file: columns = {{e_ref = "{table.headers[0]}"}}.'
        )
    e_ref, e_min, e_max = (table.values(name, "GeV") for name in _Bins._fields)
    for below, above, part in (
        ("energy_error_lo", "energy_error_hi", 1.0),
        ("energy_error", "energy_error", 1.0),
        ("energy_width", "energy_width", 0.5),
    ):
        if below in table and "e_min" not in table:
            e_min = e_ref - part * table.values(below, "GeV")
            e_max = e_ref + part * table.values(above, "GeV")
    is_open = (e_min > 0) & ~np.isfinite(e_max)
    table.note(is_open & np.isnan(e_max), "without e_max, an integral is over all above e_min")
    e_max = np.where(is_open, np.inf, e_max)
    centre = np.where(is_open, e_min, np.sqrt(abs(e_min * e_max)))
    if "e_ref" in table:
        table.note(np.isnan(e_ref), "the empty e_ref is taken from e_min and e_max")
    e_ref = np.where(np.isfinite(e_ref), e_ref, centre)
    table.require((e_ref > 0) & np.isfinite(e_ref), "needs a positive e_ref, or e_min and e_max.")
    bare = (np.isnan(e_min) & np.isnan(e_max)) | ((e_min == e_ref) & (e_max == e_ref))
    inside = (e_min > 0) & (e_min <= e_ref) & (e_ref <= e_max)
    table.require(bare | inside, "needs 0 < e_min <= e_ref <= e_max. Check the units.")
    return _Bins(e_ref, np.where(bare, np.nan, e_min), np.where(bare, np.nan, e_max))


def _stems(table: Table) -> list[str]:
    """The quantities at hand, the most telling first."""
    stated = str(table.meta.get("sed_type", "")).lower()
    stems = sorted(
        (stem for stem in QUANTITIES if _has(table, stem)),
        key=lambda n: (n != stated, not (f"{n}_err" in table or f"{n}_errp" in table)),
    )
    if _has(table, "norm") and any(f"ref_{stem}" in table for stem in QUANTITIES):
        has_errors = "norm_err" in table or "norm_errp" in table
        stems.insert(0 if has_errors else len(stems), "norm")
    if not stems:
        raise table.error("norm needs a column such as ref_dnde beside it.")
    return stems


def _kind(table: Table, stem: str) -> str:
    """Which of gammapy's quantities a column holds. naima's and ctools' flux is differential."""
    unit = table.unit(stem if stem in table else f"{stem}_ul")
    if stem != "flux" or unit is None:
        return stem
    kind = next((name for name in ("dnde", "e2dnde") if unit.is_equivalent(_UNITS[name])), stem)
    if kind != stem:
        hint = "; call it eflux if it is an integral over the bin" * (kind == "e2dnde")
        table.notes.add(f"flux is read as {kind}, by its unit{hint}")
    return kind


def _to_sed(kind: str, bins: _Bins) -> np.ndarray:
    """E^2 dN/dE per unit of a quantity. An integral is shown as if dN/dE fell as E^-2."""
    e_folds = np.where(np.isinf(bins.e_max), 1, np.log(bins.e_max / bins.e_min))
    return {
        "e2dnde": np.full(len(bins.e_ref), ERG_PER_GEV),
        "dnde": ERG_PER_GEV * bins.e_ref**2,
        "flux": photon_factor(bins.e_min, bins.e_max),
        "eflux": ERG_PER_GEV / e_folds,
    }[kind]


def _scaling(table: Table, stem: str, bins: _Bins) -> tuple[np.ndarray, np.ndarray, int]:
    """E^2 dN/dE per unit of a column, and the `factor` and `moment` of `FluxPoints`."""
    references = [kind for kind in QUANTITIES if f"ref_{kind}" in table]
    kind = references[0] if stem == "norm" else _kind(table, stem)

    def reference(kind: str) -> np.ndarray:
        return table.values(f"ref_{kind}", _UNITS[kind])

    to_sed = _to_sed(kind, bins)
    scale = to_sed * reference(kind) if stem == "norm" else to_sed
    if kind in ("flux", "eflux"):
        given = np.isfinite(table.values(stem, limits=True))
        given |= np.isfinite(table.values(f"{stem}_ul", limits=True))
        table.require(
            np.isfinite(to_sed) | ~given, f"{kind} is an integral, and needs e_min and e_max."
        )
        return scale, to_sed, int(kind == "eflux")
    integrals = [name for name in references if name in ("flux", "eflux")]
    if integrals and references[0] not in integrals:  # the spectrum assumed in each bin is known
        with np.errstate(divide="ignore", invalid="ignore"):
            shown = _to_sed(references[0], bins) * reference(references[0])
            factor = shown / reference(integrals[0])
        usable = np.isfinite(bins.e_min) & np.isfinite(factor) & (factor > 0)
        return scale, np.where(usable, factor, np.nan), int(integrals[0] == "eflux")
    return scale, _assumed_factor(table, bins), 0


def _from_gammapy(table: Table) -> bool:
    """From its estimator, that is."""
    return "sed_type" in table.meta and "success" in table


def _assumed_factor(table: Table, bins: _Bins) -> np.ndarray:
    """The `factor` of differential values, which undoes the power law assumed in each bin."""
    # gammapy's bins follow the source's own fitted spectrum, so its values hold at e_ref.
    index = table.number("bin_index", np.nan if _from_gammapy(table) else _BIN_INDEX)
    if (
        "bin_index" not in table.meta
        and index == _BIN_INDEX
        and np.any(bins.e_max > 1.5 * bins.e_min)
    ):
        table.notes.add(
            f"each bin is taken to have been fitted with an index of {index:g}; state any other "
            "as bin_index"
        )
    low, high, power = bins.e_min / bins.e_ref, bins.e_max / bins.e_ref, 1 - index
    photons = (high**power - low**power) / power if power else np.log(high / low)
    return np.where(np.isfinite(bins.e_max), ERG_PER_GEV * bins.e_ref / photons, np.nan)


def _fluxes(table: Table, stem: str, to_sed: np.ndarray) -> Fluxes:
    unit = None if stem == "norm" else _UNITS[_kind(table, stem)]

    def column(part: str) -> np.ndarray:
        return to_sed * table.values(stem + part, unit, limits=part in ("", "_ul"))

    value, limit, err, errn, errp = map(column, ("", "_ul", "_err", "_errn", "_errp"))
    errn, errp = (np.where(np.isfinite(side), abs(side), err) for side in (errn, errp))
    below = table.below(stem)
    value, limit = np.where(below, np.nan, value), np.where(below, value, limit)
    if not any(f"{stem}_{part}" in table for part in ("err", "errn", "errp")):
        errn, errp = value - column("_min"), column("_max") - value
        table.require(
            ~((errn < 0) | (errp < 0)),
            f"{table.header(stem + '_min')} and {table.header(stem + '_max')} must enclose {stem}. "
            f"If they are errors, call them {stem}_errn and {stem}_errp.",
        )
        if np.isfinite(errn + errp).any():
            table.notes.add(f"the bounds of {stem} are taken to lie at one standard deviation")
    skipped = (value == 0) & ~(errp > 0) & ~(limit > 0)  # as ctools writes a bin without events
    value, limit = (np.where(skipped | np.isinf(x), np.nan, x) for x in (value, limit))
    return Fluxes(value, errn, errp, limit)


def _windows(table: Table, keep: np.ndarray) -> dict[tuple[float, float] | None, np.ndarray]:
    """The rows of each phase window."""
    if "phase_min" in table and "phase_max" in table:
        edges = np.stack([table.turns("phase_min"), table.turns("phase_max")], 1)
        edges[np.isnan(edges).all(1)] = 0, 1
        valid = np.array([is_window(tuple(window)) for window in edges])
        table.require(valid | ~keep, "phase_min and phase_max are not a window in turns.")
        distinct = dict.fromkeys(map(tuple, edges[keep].round(7).tolist()))
        return {window: keep & (edges.round(7) == window).all(1) for window in distinct}
    for name in ("phase", "phase_min", "phase_max"):
        if name in table and len(table.distinct(name)) > 1:
            raise table.error(
                f"{table.header(name)} differs between rows. Give each row's window in columns "
                "phase_min and phase_max."
            )
    return {None: keep}


def convention_of(table: Table) -> str | None:
    """As the table states it, or else as the program that wrote it has it."""
    usual = "phase-averaged" if _from_gammapy(table) else None
    if str(table.meta.get("comment")).startswith("SIMULATED by pulsarfit"):
        usual = "in-window"
    stated = table.meta.get("flux_convention", usual)
    if stated is not None and str(stated).lower() not in ("in-window", "phase-averaged"):
        raise table.error(f"flux_convention is in-window or phase-averaged, not {stated!r}.")
    return stated and str(stated).lower()


def lower_error(value: np.ndarray, errn: np.ndarray, errp: np.ndarray) -> np.ndarray:
    """That of a non-detection. One that is missing, or stops at zero flux, tells no width."""
    return np.where((errn > 0) & (errn < 0.99 * value), errn, np.fmax(errn, errp))


def with_limits(table: Table, fluxes: Fluxes, keep: np.ndarray) -> dict[str, Any]:
    """The fields of `FluxPoints` that hold the measurement. Only the rows to `keep` are checked."""
    value, errn, errp, limit = fluxes
    flag = table.values("is_ul")
    table.require(np.isnan(flag) | (flag == 0) | (flag == 1), "is_ul must be true or false.")
    if (width := table.number("n_sigma", 1)) != 1:
        if not 0 < width < np.inf:
            raise table.error(f"the metadata's n_sigma = {width:g} must be positive.")
        table.notes.add(f"the errors are of {width:g} standard deviations, and are divided so")
        errn, errp = errn / width, errp / width
    has_error = np.isfinite(value) & (errp > 0) & np.isfinite(errp)
    is_ul = np.where(np.isnan(flag), _undetected(table, value, errp, limit, has_error), flag == 1)
    is_ul |= np.isnan(value)
    table.require(
        ~keep | is_ul | (has_error & (errn > 0) & np.isfinite(errn)),
        "a detection needs a positive error, in a column that ends in _err, or in _errn and "
        "_errp. Mark an upper limit in is_ul.",
    )
    # A flagged row has its limit as its value, unless it is plainly a measurement.
    is_measured = has_error & (
        (value <= 0) | np.isfinite(_significance(table)) & _has_limits(table)
    )
    limit = np.where((flag == 1) & np.isnan(limit) & ~is_measured, value, limit)
    limit = np.where(has_error & (limit == 0) & (value > 0), np.nan, limit)  # not computed
    known = is_ul & has_error & ~(limit <= value)
    table.require(~keep | ~is_ul | known | (limit > 0), "an upper limit must be positive.")

    sharp = known & ~(limit > 0) & (_significance(table) < DETECTED) & (value > 2 * DETECTED * errp)
    table.require(
        ~(keep & sharp),
        "its TS is that of no signal, but its error that of a clear one: the fit failed. Add its "
        "upper limit in a column that ends in _ul, or remove the row.",
    )

    sigmas = _sigmas(table) if np.any(is_ul & keep) else DETECTED
    implied = (limit - value) / sigmas
    at_odds = known & ((errp > 2 * implied) | (errp < implied / 2))
    # A value close below its limit is that limit again, rounded, with an arrow's length as error.
    known &= ~(at_odds & (value > DETECTED * implied))
    at_odds &= known
    table.note(at_odds & keep, "the error does not fit the limit, and is taken from the limit")
    errp = np.where(at_odds, implied, errp)
    errn = np.where(known, lower_error(value, np.where(at_odds, np.nan, errn), errp), errn)
    unshown = known & ~(limit > 0)
    table.note(
        unshown & keep,
        f"the value and error are fitted; the limit shown is {sigmas:.3g} errors above the value, "
        "or above zero",
    )
    limit = np.where(unshown, np.maximum(value, 0) + sigmas * errp, limit)
    alone = is_ul & ~known
    return {
        "e2dnde": np.where(is_ul, limit, value),
        "errn": np.where(alone, limit / sigmas, errn),
        "errp": np.where(alone, limit / sigmas, errp),
        "is_ul": is_ul,
        "measured": np.where(known, value, np.nan),
    }


def _has_limits(table: Table) -> bool:
    return any(f"{stem}_ul" in table for stem in ("e2dnde", "dnde", "flux", "eflux", "norm"))


def _significance(table: Table) -> np.ndarray:
    """sqrt(TS). A cell such as <4 counts as just below that."""
    name = "sqrt_ts" if "sqrt_ts" in table else "ts"
    values = table.values(name, limits=True) - 1e-9 * table.below(name)
    return values if name == "sqrt_ts" else np.sqrt(np.maximum(values, 0))


def _undetected(
    table: Table, value: np.ndarray, errp: np.ndarray, limit: np.ndarray, has_error: np.ndarray
) -> np.ndarray:
    """For rows without a flag: by TS, or else by a limit beside a weak value."""
    significance = _significance(table)
    weak = np.where(
        np.isnan(significance),
        (limit > value) & (value < DETECTED * errp),
        (significance < DETECTED) | (value <= 0),
    )
    return np.where(has_error, weak, limit > 0)


def _sigmas(table: Table) -> float:
    """How many standard deviations a limit lies above its value. What is assumed is noted."""
    headers, meta = set(map(plain, table.headers)), table.meta
    # gammapy states SED_TYPE, and means both tails by UL_CONF. fermipy means one.
    gammapy = "sed_type" in meta and "ref_dnde_e_min" not in headers
    if "n_sigma_ul" in meta:
        sigmas = table.number("n_sigma_ul")
        if not 0 < sigmas < np.inf:
            raise table.error(f"the metadata's n_sigma_ul = {sigmas:g} must be positive.")
        return sigmas
    if key := next((key for key in ("ul_conf", "cl") if key in meta), None):
        confidence = table.number(key)
        if not 0.6 <= confidence < 1:
            raise table.error(f"the upper limits' confidence is {confidence}; write it like 0.95.")
        both = ndtri((1 + confidence) / 2)
        two_sided = key == "ul_conf" and (gammapy or abs(both - round(both)) < 2e-3)
        sigmas = both if two_sided else ndtri(confidence)
        sides = "two-sided, as gammapy means it" if two_sided else "one-sided"
        reason = f"{key} = {confidence:.4g}, {sides}"
    elif {"energy", "flux", "ul"} <= headers:
        sigmas, reason = ndtri(0.9), "no cl is stated, so naima's default of 0.9"
    else:
        sigmas, reason = ndtri(0.95), "no ul_conf is stated, so 0.95, one-sided"
    table.notes.add(f"upper limits lie at {sigmas:.3f} standard deviations ({reason})")
    return float(sigmas)
