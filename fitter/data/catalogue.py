"""The LAT's 2PC (Abdo et al. 2013) and 3PC (Smith et al. 2023): main tables and pulsars' files."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from scipy.optimize import brentq
from scipy.special import chdtri, ndtri

from fitter.base.notes import Notes
from fitter.data.fits_files import read_tables
from fitter.data.flux_points import DETECTED, lower_error
from fitter.data.light_curves import one_turn
from fitter.data.photons import weighted_background
from fitter.likelihood.flux_points import FluxPoints, photon_factor
from fitter.likelihood.light_curves import LightCurves
from fitter.likelihood.measured import Band, Measured
from fitter.run.pulsar_names import at_hand
from forward_model.base.errors import InputError
from forward_model.base.pulsar import ERG_PER_GEV

_EDGES = np.array([0.05, 0.1, 0.3, 1, 3, 10, 30, 100, 1000])
_FOREIGN_FROM, _FOREIGN_RATIO = 30.0, 100.0  # GeV, and times the catalogue's pulsar spectrum
_P1_WITHOUT_RADIO = 0.15
_BRACKETED = 0.75  # a lower limit above this part of the upper leaves an error below 15%
_PLEC = ("PLEC_Flux_Density", "PLEC_IndexS", "Pivot_Energy", "PLEC_ExpfactorS", "PLEC_Exp_Index")
_WHOLE, _PARTS = (0.1, 100.0), [(0.1, 0.3), (0.3, 1.0), (1.0, 3.0), (3.0, 100.0)]
_RADIO_POINTS, _RADIO_SMOOTHING = 4000, 0.02  # in a turn; a Gaussian's width in turns
_USUAL_ODDS, _MOST_ODDS = 4.0, 1e3


@dataclass(frozen=True, kw_only=True)
class Entry:
    """`spin` has the period (s) and, where measured, period_dot and distance (kpc).

    `spin_notes` bear on period_dot, and `flux_notes` on the spectrum, wherever that stands.
    Only 3PC's have a `distance_error` (kpc, downwards and upwards), and an `energy_flux` above
    0.1 GeV (erg/cm2/s, and its error). Where 3PC has fitted the pulse, `peaks` has the phase of
    its P1 in its light curve, and of its P2 if there is one.
    """

    spin: dict[str, float]
    position: tuple[float, float]
    spectrum: FluxPoints | None = None
    spin_notes: tuple[str, ...] = ()
    flux_notes: tuple[str, ...] = ()
    distance_error: tuple[float, float] = (0.0, 0.0)
    energy_flux: tuple[float, float] | None = None
    peaks: tuple[float, ...] = ()

    @property
    def period_dot_is_limit(self) -> bool:
        """Whether it is the observed one, of which proper motion may be a large part."""
        return bool(self.spin_notes)


def catalogue_entry(name: str, catalog: str) -> Entry:
    return _main_table(at_hand(name, catalog, own=False))[name]


@cache
def _main_table(path: Path) -> dict[str, Entry]:
    if not is_main_table(tables := read_tables(path)):
        raise InputError(f"{path}: is not the catalogue's main table. Get a fresh copy.")
    return read_main_table(tables)


def is_main_table(tables: dict[str, Any]) -> bool:
    return "PULSARS_BIGFILE" in tables or "PULSAR_CATALOG" in tables


def read_main_table(tables: dict[str, Any]) -> dict[str, Entry]:
    return _third(tables) if "PULSARS_BIGFILE" in tables else _second(tables)


def _rows(table: Any, *names: str) -> list[dict[str, Any]]:
    """Far faster than astropy's own rows."""
    columns = [np.asarray(table.data[name]) for name in names]
    return [
        {n: x.strip() if isinstance(x, str) else x for n, x in zip(names, row, strict=True)}
        for row in zip(*columns, strict=True)
    ]


def _second(tables: dict[str, Any]) -> dict[str, Entry]:
    fits = _rows(tables["SPECTRAL"], "PSR_Name", "On_Peak") if "SPECTRAL" in tables else []
    on_peak = {row["PSR_Name"] for row in fits if row["On_Peak"] == "Y"}
    warning = (
        "the catalogue fitted this spectrum in the on-peak phases alone (On_Peak), so it may not "
        "be the pulsed flux of the whole turn, as which it is fitted; norm is in doubt"
    )
    names = "PSR_Name Period P_Dot_Int P_Dot Distance RAJ2000 DEJ2000".split()
    return {
        row["PSR_Name"]: Entry(
            **_spin(float(row["Period"]) / 1000, row["P_Dot_Int"], row["P_Dot"], row["Distance"]),
            position=(float(row["RAJ2000"]), float(row["DEJ2000"])),
            flux_notes=(warning,) * (row["PSR_Name"] in on_peak),
        )
        for row in _rows(tables["PULSAR_CATALOG"], *names)
    }


def _third(tables: dict[str, Any]) -> dict[str, Entry]:
    names = "Source_Name Flux_Band Unc_Flux_Band nuFnu_Band Sqrt_TS_Band".split()
    names += ["Flux_History", "Variability_Index", "Flags", *(f"{name}_b23" for name in _PLEC)]
    sources = {row["Source_Name"]: row for row in _rows(tables["LAT_POINT_SOURCE_CATALOG"], *names)}
    names = "PSRJ FGLname P0 P1corr P1 D3PC e_D3PC_stat G100 e_G100_stat RAJD DECJD".split()
    names += ["RADLAG", "PHI1", "PKSEP"]
    return {
        row["PSRJ"]: Entry(
            **_spin(row["P0"], row["P1corr"], row["P1"], row["D3PC"]),
            position=(float(row["RAJD"]), float(row["DECJD"])),
            **_spectrum(row["PSRJ"], source) if source else {},
            distance_error=_pair(row["e_D3PC_stat"]),
            energy_flux=(flux, _measured(row["e_G100_stat"])) if flux else None,
            peaks=_peaks(row),
        )
        for row in _rows(tables["PULSARS_BIGFILE"], *names)
        for source, flux in [(sources.get(row["FGLname"]), _measured(row["G100"]))]
    }


def _peaks(row: dict[str, Any]) -> tuple[float, ...]:
    """PHI1 counts from the radio peak. A light curve without one has been turned to a fixed P1."""
    turned = np.isfinite(row["PHI1"]) and not np.isfinite(row["RADLAG"])
    first = _P1_WITHOUT_RADIO if turned else row["PHI1"]
    return tuple(float(x) for x in first + np.r_[0, row["PKSEP"]] if np.isfinite(x))


def _spin(period: Any, intrinsic: Any, observed: Any, distance: Any) -> dict[str, Any]:
    """Proper motion adds to the period derivative, so the observed one is an upper limit.

    With an `intrinsic` one such as ">1.7e-20", the two bracket the true one.
    """
    derivative, most = _measured(intrinsic), _measured(observed)
    least = _measured(str(intrinsic)[1:]) if str(intrinsic).startswith(">") else 0.0
    if not derivative and most and least > _BRACKETED * most:
        derivative = (least + most) / 2
    values = {
        "period": _measured(period),
        "period_dot": derivative or most,
        "distance": _measured(distance),
    }
    unusable = not derivative and str(intrinsic) not in ("", "nan")
    note = (
        f"The period derivative corrected for proper motion, {intrinsic!s}, is unusable, so the "
        f"observed {most:.3g} is taken. The true one, and the field with it, may be "
        "far smaller. Set pulsar.period_dot if you know it."
    )
    return {
        "spin": {key: value for key, value in values.items() if value},
        "spin_notes": (note,) * bool(unusable and most),
    }


def _measured(cell: Any) -> float:
    """A positive number, or 0 for a blank or a limit such as "<18.4"."""
    try:
        return float(cell) if float(cell) > 0 else 0.0
    except ValueError:
        return 0.0


def _pair(cell: str) -> tuple[float, float]:
    """Errors that are written as "(0.11, 0.10)", or else zeros."""
    found = re.fullmatch(r"\((.*),(.*)\)", cell)
    return (_measured(found[1]), _measured(found[2])) if found else (0.0, 0.0)


def _spectrum(name: str, source: dict[str, Any]) -> dict[str, Any]:
    flux, errors, sed, sqrt_ts = (
        source[column].astype(float)
        for column in ("Flux_Band", "Unc_Flux_Band", "nuFnu_Band", "Sqrt_TS_Band")
    )
    # The catalogue's own ratio, which follows the slope within each band.
    factor = photon_factor(_EDGES[:-1], _EDGES[1:])
    np.divide(sed * ERG_PER_GEV / 1000, flux, out=factor, where=(flux > 0) & (sed > 0))
    errn, errp = np.abs(errors.reshape(-1, 2)).T
    faint = sqrt_ts < DETECTED
    foreign = ~faint & _far_above_the_pulsar(source, flux)
    notes = [
        f"the flux at {low:g}-{high:g} GeV is far above the catalogue's own pulsar spectrum, and "
        "is probably a nebula's or a neighbour's; it is taken as a limit on the pulsar"
        for low, high in zip(_EDGES[:-1][foreign], _EDGES[1:][foreign], strict=True)
    ]
    points = FluxPoints(
        e_ref=np.sqrt(_EDGES[:-1] * _EDGES[1:]),
        e_min=_EDGES[:-1],
        e_max=_EDGES[1:],
        e2dnde=factor * (flux + 2 * errp * (faint | foreign)),
        errn=factor * np.select([faint, foreign], [lower_error(flux, errn, errp), errp], errn),
        errp=factor * errp,
        is_ul=faint | foreign,
        measured=np.where(faint, factor * flux, np.nan),
        sqrt_ts=sqrt_ts,
        factor=factor,
        label=name,
        instrument="lat",
        used=("Flux_Band", "Unc_Flux_Band", "nuFnu_Band", "Sqrt_TS_Band"),
    )
    return {"spectrum": points, "flux_notes": (*notes, *_doubts(source))}


def _far_above_the_pulsar(source: dict[str, Any], flux: np.ndarray) -> np.ndarray:
    """Against the catalogue's cutoff power law; without one, whatever lies above 100 GeV."""
    density, index, pivot, bend, power = (float(source[f"{name}_b23"]) for name in _PLEC)
    if not np.isfinite(density + index + pivot + bend + power):
        return _EDGES[:-1] >= 100
    energy = 1000 * np.geomspace(_EDGES[:-1], _EDGES[1:], 100)  # MeV
    x = energy / pivot
    dnde = density * x ** (index + bend / power) * np.exp(bend / power**2 * (1 - x**power))
    pulsar = np.trapezoid(dnde, energy, axis=0)
    return (_EDGES[:-1] >= _FOREIGN_FROM) & (flux > _FOREIGN_RATIO * pulsar)


def _doubts(source: dict[str, Any]) -> list[str]:
    notes, yearly = [], source["Flux_History"]
    if source["Variability_Index"] > chdtri(len(yearly) - 1, 0.01):
        notes.append(
            f"the source varies, between {yearly.min():.2g} and {yearly.max():.2g} /cm2/s a year "
            "(Flux_History), so its mean spectrum may not be the pulsed flux, as which it is fitted"
        )
    if flags := [str(bit + 1) for bit in range(15) if int(source["Flags"]) >> bit & 1]:
        notes.append(f"its source has the analysis flags {', '.join(flags)}; see the 4FGL papers")
    return notes


def read_catalogue(name: str, catalog: str, notes: Notes) -> tuple[list[Measured], list[Path]]:
    """A pulsar's light curves and spectrum, and the files that they came from."""
    known, paths = (
        catalogue_entry(name, catalog),
        [at_hand(name, catalog, own=o) for o in (False, True)],
    )
    found = read_pulsar_file(paths[1], read_tables(paths[1]), notes, known.peaks)
    for note in known.flux_notes:
        notes.add(note)
    return [*found, *filter(None, [known.spectrum])], paths


def read_pulsar_file(
    path: Path, tables: dict[str, Any], notes: Notes, peaks: tuple[float, ...] = ()
) -> list[Measured]:
    """Its disjoint bands and, in 2PC, its spectrum."""
    curves = _profiles(path, tables["GAMMA_LC"].data, peaks, notes) if "GAMMA_LC" in tables else []
    points = _2pc_points(tables["PULSAR_SED"].data, notes) if "PULSAR_SED" in tables else []
    return [*curves, *points]


def radio_peak(name: str, catalog: str) -> float | None:
    """The phase at which the radio profile is highest, once smoothed to calm its noise."""
    if "RADIO_PROFILE" not in (tables := read_tables(path := at_hand(name, catalog, own=True))):
        return None
    data = tables["RADIO_PROFILE"].data
    columns = np.array([data.field(i) for i in range(len(data.names))], float)
    if columns.shape[0] != 3 or columns.shape[1] < 8 or not np.isfinite(columns).all():
        raise InputError(f"{path}: RADIO_PROFILE needs two phases and an intensity in every row.")
    if np.ptp(columns[2]) == 0:
        raise InputError(f"{path}: RADIO_PROFILE is flat, so it has no peak.")
    phase = np.arange(_RADIO_POINTS) / _RADIO_POINTS
    waves = np.fft.rfft(np.interp(phase, columns[:2].mean(0), columns[2], period=1))
    waves *= np.exp(-2 * (np.pi * _RADIO_SMOOTHING * np.arange(len(waves))) ** 2)
    return float(phase[np.fft.irfft(waves).argmax()])


def _profiles(path: Path, data: Any, peaks: tuple[float, ...], notes: Notes) -> list[LightCurves]:
    found: dict[tuple[float, float], np.ndarray] = {}
    for name in data.names:
        match = re.fullmatch(r"(?:GT(\d+)|(\d+)_(\d+))_Wt\w+", name, re.IGNORECASE)
        if match:
            band = int(match[1] or match[2]) / 1000, int(match[3] or 100_000) / 1000
            found[band] = np.array([data[name], data[f"Unc_{name}"] ** 2], float)
    if not found or not all(np.all(both >= 0) for both in found.values()):
        raise InputError(f"{path}: GAMMA_LC has no weighted counts, or negative or missing ones.")
    low, high = (np.asarray(data.field(i), float) for i in (0, 1))
    edges = one_turn(str(path), low, high, next(iter(found.values()))[0])
    empty = [band for band, both in found.items() if not both[0].any()]
    for band in empty:
        notes.add("the band {:g}-{:g} GeV is empty".format(*band))
    bands = {band: both[:, : len(edges) - 1] for band, both in found.items() if band not in empty}
    parts = [band for band in _PARTS if band in bands]
    is_2pc = any(name.lower().endswith("_wtcounts") for name in data.names)
    squares = squared_weights(bands, _WHOLE, parts, by_bin=not is_2pc)
    bands = {band: np.array([both[0], squares[band]]) for band, both in bands.items()}
    if any(0.1 <= low < 3 and high < 100 for low, high in bands):
        bands.pop(_WHOLE, None)  # the sum of the others
    if (3, 100) in bands and (10, 100) in bands:
        bands[3, 10] = np.maximum(bands.pop((3, 100)) - bands[10, 100], 0)
    return [
        LightCurves(
            bands=[(float(low), float(high))],
            edges=edges,
            counts=counts,
            variance=variance,
            background=weighted_background(counts, variance),
            instrument="lat",
            used=("GAMMA_LC",),
            peaks=peaks,
        )
        for (low, high), (counts, variance) in sorted(bands.items())
    ]


def _2pc_points(data: Any, notes: Notes) -> list[FluxPoints]:
    columns = ("Center_Energy", "Energy_Min", "Energy_Max", "EnergyFlux", "Unc_EnergyFlux")
    e_ref, e_min, e_max, value, error = (np.asarray(data[name], float) for name in columns)
    is_ul = ~(error > 0)
    for energy in e_ref[~is_ul & (error < 1e-4 * value)]:
        notes.add(f"the error at {energy:.2g} GeV is below 0.01%: a failed fit")
    sigma = np.where(is_ul, value / ndtri(0.95), error)
    points = FluxPoints(
        e_ref=e_ref,
        e_min=e_min,
        e_max=e_max,
        e2dnde=value,
        errn=sigma,
        errp=sigma,
        is_ul=is_ul,
        factor=photon_factor(e_min, e_max),  # each band was fitted with an index of 2
        instrument="lat",
        used=("PULSAR_SED",),
    )
    valid = (value > 0) & (e_min > 0) & (e_max > e_min)
    if not valid.all():
        notes.add(f"{np.sum(~valid)} rows hold no flux")
    return [points.select(valid)] if valid.any() else []


def _largest_squared(sums: np.ndarray, odds: float, by_bin: bool) -> np.ndarray:
    """W^2 in each bin, if W's odds are `odds` times a typical weight's, within W's bounds."""
    counts, squared = sums
    filled = counts > 0
    least = (np.sqrt(counts**2 + 4 * squared) - counts) / 2  # since sum(w^2) <= W sum(w)
    if by_bin:
        typical, most = least, np.sqrt(squared / 2)  # since sum(w^2) >= W^2
    else:
        least, most = least.max(), np.sqrt(squared[filled].min())
        typical = (squared - least**2)[filled].sum() / counts.sum()
    typical = np.clip(typical, 0, 1)
    largest = odds * typical / (1 - typical + odds * typical)
    return np.minimum(np.maximum(largest, least), np.minimum(most, 1)) ** 2 * filled


def squared_weights(
    bands: Mapping[Band, np.ndarray], whole: Band, parts: Sequence[Band], by_bin: bool
) -> dict[Band, np.ndarray]:
    """sum(w^2) from the catalogues' sum(w) and squared error, `bands[band][2, bin]`.

    Their squared error is sum(w^2) + W^2, where W is the largest weight: of the band in 2PC, and
    `by_bin` in 3PC. W is not given. But the band `whole` holds the same photons as its `parts`, so
    their squared errors exceed its own by all their W^2 but the largest. That fixes the one
    number with which each W is estimated. For a bin of one photon the result is exact.
    """

    def mismatch(log_odds: float) -> float:
        added = np.array([_largest_squared(bands[b], np.exp(log_odds), by_bin) for b in parts])
        largest = added.max(0) if by_bin else added.max() * added.any(0)
        excess = sum(bands[band][1] for band in parts) - bands[whole][1]
        return float(np.sum(added.sum(0) - largest - excess))

    odds = _USUAL_ODDS
    if whole in bands and len(parts) > 1:
        if mismatch(0) >= 0 or mismatch(np.log(_MOST_ODDS)) <= 0:
            odds = 1 if mismatch(0) >= 0 else _MOST_ODDS
        else:
            odds = np.exp(brentq(mismatch, 0, np.log(_MOST_ODDS), xtol=1e-9))
    return {
        band: np.maximum(sums[1] - _largest_squared(sums, odds, by_bin), 0) * (sums[0] > 0)
        for band, sums in bands.items()
    }
