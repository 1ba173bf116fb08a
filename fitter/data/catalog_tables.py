"""The main tables of 2PC and 3PC: each pulsar's spin and place, and in 3PC its spectrum."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import chdtri

from fitter.data.flux_tables import photon_factor
from fitter.data.limits import DETECTED, lower_error
from fitter.data.records import Points
from forward_model.base.pulsar import ERG_PER_GEV

_EDGES = np.array([0.05, 0.1, 0.3, 1, 3, 10, 30, 100, 1000])
_FOREIGN_FROM, _FOREIGN_RATIO = 30.0, 100.0  # GeV, and times the catalogue's pulsar spectrum
_P1_WITHOUT_RADIO = 0.15
_BRACKETED = 0.75  # a lower limit above this part of the upper leaves an error below 15%
_PLEC = ("PLEC_Flux_Density", "PLEC_IndexS", "Pivot_Energy", "PLEC_ExpfactorS", "PLEC_Exp_Index")


@dataclass(frozen=True, kw_only=True)
class Entry:
    """`spin` has the period (s) and, where measured, period_dot and distance (kpc).

    `spin_notes` bear on period_dot, and `flux_notes` on the spectrum in the pulsar's own file.
    Only 3PC's have a `distance_error` (kpc, downwards and upwards), and an `energy_flux` above
    0.1 GeV (erg/cm2/s, and its error). Where 3PC has fitted the pulse, `peaks` has the phase of
    its P1 in its light curve, and of its P2 if there is one.
    """

    spin: dict[str, float]
    position: tuple[float, float]
    other_name: str = ""
    spectrum: Points | None = None
    spin_notes: tuple[str, ...] = ()
    flux_notes: tuple[str, ...] = ()
    distance_error: tuple[float, float] = (0.0, 0.0)
    energy_flux: tuple[float, float] | None = None
    peaks: tuple[float, ...] = ()

    @property
    def period_dot_is_limit(self) -> bool:
        """Whether it is the observed one, of which proper motion may be a large part."""
        return bool(self.spin_notes)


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
    names = "PSRJ NAME FGLname P0 P1corr P1 D3PC e_D3PC_stat G100 e_G100_stat RAJD DECJD".split()
    names += ["RADLAG", "PHI1", "PKSEP"]
    return {
        row["PSRJ"]: Entry(
            **_spin(row["P0"], row["P1corr"], row["P1"], row["D3PC"]),
            position=(float(row["RAJD"]), float(row["DECJD"])),
            other_name=row["NAME"],
            spectrum=_spectrum(row["PSRJ"], source) if source else None,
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


def _spectrum(name: str, source: dict[str, Any]) -> Points:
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
    return Points(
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
        notes=(*notes, *_doubts(source)),
    )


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
