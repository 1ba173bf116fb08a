"""Which flux points are upper limits, and what is known behind each."""

from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri

from fitter.data.columns import plain
from fitter.data.table import Table

DETECTED = 2.0
"""The sqrt(TS) below which gammapy and the LAT's catalogues give a limit."""


class Fluxes(NamedTuple):
    """A table's numbers in erg/cm2/s; NaN where it has none."""

    value: np.ndarray
    errn: np.ndarray
    errp: np.ndarray
    limit: np.ndarray


def lower_error(value: np.ndarray, errn: np.ndarray, errp: np.ndarray) -> np.ndarray:
    """That of a non-detection. One that is missing, or stops at zero flux, tells no width."""
    return np.where((errn > 0) & (errn < 0.99 * value), errn, np.fmax(errn, errp))


def with_limits(table: Table, fluxes: Fluxes, keep: np.ndarray) -> dict[str, Any]:
    """The fields of `Points` that hold the measurement. Only the rows to `keep` are checked."""
    value, errn, errp, limit = fluxes
    flag = table.values("is_ul")
    table.require(np.isnan(flag) | (flag == 0) | (flag == 1), "is_ul must be true or false.")
    if (width := table.number("n_sigma", 1)) != 1:
        if not 0 < width < np.inf:
            raise table.error(f"the metadata's n_sigma = {width:g} must be positive.")
        table.notes.append(f"the errors are of {width:g} standard deviations, and are divided so")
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
    table.remark(at_odds & keep, "the error does not fit the limit, and is taken from the limit")
    errp = np.where(at_odds, implied, errp)
    errn = np.where(known, lower_error(value, np.where(at_odds, np.nan, errn), errp), errn)
    unshown = known & ~(limit > 0)
    table.remark(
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
    table.notes.append(f"upper limits lie at {sigmas:.3f} standard deviations ({reason})")
    return float(sigmas)
