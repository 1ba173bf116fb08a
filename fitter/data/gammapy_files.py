"""What gammapy reads: response functions (GADF 0.2, 0.3), its spectrum data sets and phasograms.

This adds the checks that it lacks. No other module imports gammapy, which loads slowly.
"""

import re
import warnings
from pathlib import Path
from typing import Any

import astropy.units as u
import numpy as np
from astropy.io import fits
from astropy.table import Table
from gammapy import irf
from gammapy.datasets import SpectrumDataset
from gammapy.maps import MapAxis, RegionNDMap
from scipy.ndimage import distance_transform_edt

from fitter.base.files import parse_unit
from fitter.base.notes import Notes
from fitter.data.fits_files import names_of
from fitter.data.light_curves import one_turn
from fitter.data.ogip import MOST_CHANNELS
from fitter.data.on_off import Region, Response, on_off_spectrum
from fitter.data.tables import says_simulated
from fitter.likelihood.light_curves import LightCurves
from fitter.likelihood.on_off import OnOffSpectrum
from fitter.likelihood.phasogram import Phasogram
from fitter.likelihood.profiles import UNSTATED, Profiles
from fitter.run.options import DataOptions
from forward_model.base.errors import InputError
from forward_model.emission.radiation import ENERGY_RANGE

OFFSET, RADIUS = 0.5, 0.2  # degrees, where the user gives none
_AXES = "ENERG", "ETRUE", "MIGRA", "THETA", "RAD", "DETX", "DETY"  # in the standard's order
_UNITS = {"ENERG|ETRUE": "TeV", "THETA|RAD|DET|SIGMA": "deg", "EFFAREA": "m2", "RPSF": "deg-2"}
_PSFS = {"RPSF": irf.PSF3D, "SIGMA_1": irf.EnergyDependentMultiGaussPSF, "SIGMA": irf.PSFKing}
_AZIMUTHS = np.linspace(0, 2 * np.pi, 12, endpoint=False)
_MAPS = "COUNTS", "COUNTS_OFF", "ACCEPTANCE", "ACCEPTANCE_OFF", "EXPOSURE", "EDISP"


class ResponseFunctions:
    """Those of a file, for a point source `offset` degrees from the camera's centre."""

    def __init__(
        self,
        path: Path,
        tables: dict[str, Any],
        name: str | None,
        offset: float | None,
        notes: Notes,
    ) -> None:
        self._path, self._notes = path, notes
        self._tables = self._chosen(tables, name)
        self._area = irf.EffectiveAreaTable2D.from_table(self._table("EFFAREA"))
        if offset is None:
            offsets = self._area.axes["offset"]
            offset = offsets.center[0].to_value("deg") if offsets.nbin == 1 else OFFSET
            notes.add(f"the pulsar is taken to lie {offset:g} deg off axis; `offset` changes that")
        self._offset = offset * u.deg
        self._place(self._area)

    def response(self, radius: float | None, band: tuple[float, float] | None) -> Response:
        """Of one second, within a cut of `radius` degrees."""
        covered, meta = _energies(self._area), self._area.meta
        true = _axis(np.clip([covered.min(), covered.max()], *ENERGY_RANGE), 100, "energy_true")
        area = self._area.evaluate(energy_true=true.center, offset=self._offset).to_value("cm2")
        background, known = self._background()
        enclosure = str(meta.get("HDUCLAS3", "POINT-LIKE" * ("RAD_MAX" in meta))).upper()
        if enclosure == "POINT-LIKE":
            if radius is not None:
                raise self._error("is point-like, and has its cut built in. Leave out radius.")
            channels = self._channels([known], band)
            cut = self._own_cut(channels)
        else:
            if radius is None:
                self._notes.add(f"photons within {RADIUS:g} deg are counted; `radius` changes that")
            cut = (radius or RADIUS) * u.deg
            inside, with_psf = self._contained(true, cut)
            area, channels = area * inside, self._channels([known, with_psf], band)
        rates = None
        if background is not None and cut is not None:
            edges, place = channels.edges[:, None], self._place(background)
            rates = background.integrate_log_log("energy", energy=edges, **place).mean(1)
            rates = (rates * 4 * np.pi * u.sr * np.sin(cut / 2) ** 2).to_value("1/s")
        kernel = self._dispersion().to_edisp_kernel(self._offset, true, channels).pdf_matrix
        return Response(bins_of(channels), bins_of(true), kernel.T * area, rates, 1.0)

    def _error(self, message: str) -> InputError:
        return InputError(f"{self._path}: {message}")

    def _chosen(self, tables: dict[str, Any], name: str | None) -> dict[str, Any]:
        """pyirf writes variants, such as EFFECTIVE AREA_NO_CUTS, beside the tables to use.

        A table that is named brings the other variants with its ending. An area by reconstructed
        energy is of no use here.
        """
        tables = {n: table for n, table in tables.items() if "ERECO_LO" not in names_of(table)}
        bases = {n: next((b for b in tables if n.startswith(f"{b}_")), n) for n in tables}
        usual = {n: table for n, table in tables.items() if bases[n] == n}
        if name is None:
            if others := [n for n in tables if n not in usual]:
                self._notes.add(f"{', '.join(others)}: not used; `table` names one to use")
            return usual
        if (name := name.upper()) not in tables:
            raise self._error(f"has no table {name}, but {', '.join(tables)}.")
        ending, columns = name.removeprefix(bases[name]), names_of(tables[name])
        found = {n: tables.get(n + ending, table) for n, table in usual.items()}
        return {n: t for n, t in found.items() if names_of(t) != columns} | {name: tables[name]}

    def _table(self, column: str) -> Any:
        """The one table with this column, as the standard has it; or None."""
        found = [name for name, table in self._tables.items() if column in names_of(table)]
        if len(found) > 1:
            raise self._error(
                f"holds several responses ({', '.join(found)}). Name one with `table`."
            )
        return _standard(self._tables[found[0]]) if found else None

    def _place(self, response: Any) -> dict[str, u.Quantity]:
        """The source's coordinates in the camera: its offset, or points round that ring."""
        ring = {"fov_lon": np.cos(_AZIMUTHS), "fov_lat": np.sin(_AZIMUTHS)}
        place = {"offset": np.ones(1)} if "offset" in response.axes.names else ring
        for name, part in place.items():
            low, high = response.axes[name].bounds.to_value("deg")
            if np.any(abs(self._offset.value * part - (low + high) / 2) > (high - low) / 2 + 1e-4):
                raise self._error(
                    f"its {response.tag} covers {low:g} to {high:g} deg from the camera's centre. "
                    "Give an offset within that."
                )
        return {name: self._offset * part for name, part in place.items()}

    def _dispersion(self) -> irf.EnergyDispersion2D:
        if (table := self._table("MIGRA_LO")) is None:
            raise self._error("has no energy dispersion (EDISP_2D). Give a file with it.")
        found = irf.EnergyDispersion2D.from_table(table)
        rows, widths = found.evaluate(**self._place(found)).value, found.axes["migra"].bin_width
        if (rows := rows[rows.any((1, 2)), :, 0]).size:
            summed, integral = np.median(rows.sum(1)), np.median(rows @ widths.value)
            if abs(summed - 1) < min(0.05, abs(integral - 1)):
                self._notes.add("its dispersion sums to 1, and so is read as shares")
                found.data = found.data / widths.value[:, None]
            elif abs(integral - 1) > 0.1:
                self._notes.add(f"its dispersion integrates to {integral:.3g}, and is scaled to 1")
        return found

    def _contained(self, true: MapAxis, radius: u.Quantity) -> tuple[np.ndarray, np.ndarray]:
        """[true]: the part of the source's photons within `radius`; and the bins with a PSF."""
        if not (column := next((c for c in _PSFS if self._table(c) is not None), None)):
            raise self._error(
                "is a full-enclosure response without a PSF table. Give a file with one, or a "
                "point-like response (HDUCLAS3 = POINT-LIKE)."
            )
        # gammapy takes a width of 0 for one of a degree, so that is looked for first.
        table, psf = self._table(column), _PSFS[column].from_table(self._table(column))
        bins, offsets = _energies(psf), psf.axes["offset"]
        near = abs(np.arange(offsets.nbin) - offsets.coord_to_pix(self._place(psf)["offset"])) < 1
        known = table[column].data.reshape(-1, offsets.nbin, len(bins))[:, near].any(0).all(0)
        if not known.any():
            raise self._error(f"its PSF is empty at {self._offset:g}. Give another offset.")
        psf.data = psf.data[_nearest(known)]
        inside = psf.containment(rad=radius, energy_true=true.center, offset=self._offset)
        if not known.all():
            starts, ends = ~known & np.r_[True, known[:-1]], ~known & np.r_[known[1:], True]
            words = ", ".join(map("{:.3g} to {:.3g}".format, bins[starts, 0], bins[ends, 1]))
            self._notes.add(f"the energies {words} GeV are left out")
            warnings.warn(
                f"{self._path}: has no PSF at {words} GeV, which is left out.", stacklevel=2
            )
        has_psf = known[np.searchsorted(bins[:-1, 1], true.center.to_value("GeV"))]
        return np.minimum(np.asarray(inside), 1) * has_psf, bins[known]

    def _own_cut(self, channels: MapAxis) -> u.Quantity | None:
        """A point-like response's radius, from its table or from a keyword such as "0.2 deg"."""
        if (table := self._table("RAD_MAX")) is not None:
            table.meta["HDUCLAS2"] = "RAD_MAX"
            return irf.RadMax2D.from_table(table).evaluate(
                energy=channels.center, offset=self._offset, method="nearest"
            )
        if (stated := self._area.meta.get("RAD_MAX")) is None:
            return None
        try:
            cut = u.Quantity(stated) * (u.deg if u.Quantity(stated).unit == "" else 1)
            if 0 < cut.to_value("deg") < 90:
                return cut
        except (TypeError, ValueError):
            pass
        raise self._error(f"its RAD_MAX is {stated!r}. Make it a radius in degrees.")

    def _background(self) -> tuple[Any, np.ndarray | None]:
        """Its model, and the bins of energy in which that is known."""
        if (table := self._table("BKG") or self._table("BGD")) is None:
            return None, None
        table.meta["HDUCLAS2"] = "BKG"
        found = (irf.Background3D if "DETX_LO" in table.columns else irf.Background2D).from_table(
            table
        )
        place = self._place(found) | {"energy": found.axes["energy"].center[:, None]}
        before, known = found.evaluate(**place), found.evaluate("nearest", **place).value > 1e-37
        if (known := known.any(1)).sum() < 2:
            return None, None
        found.data = found.data[_nearest(found.data > 0)]  # an empty pixel had no events
        if not u.allclose(before[known], found.evaluate(**place)[known]):
            self._notes.add("its background has empty pixels there; their neighbours stand in")
        if len(bins := _energies(found)[known]) < len(known):
            self._notes.add(f"its background is known at {bins.min():.3g} to {bins.max():.3g} GeV")
        return found, bins

    def _channels(self, known: list[Any], band: tuple[float, float] | None) -> MapAxis:
        """Within `band`, the safe range, and the energies at which all else is `known`."""
        safe = [1e3 * float(self._area.meta.get(key) or 0) for key in ("LO_THRES", "HI_THRES")]
        ranges = [_energies(self._area), np.array([safe[0], safe[1] or np.inf])]
        ranges += [bins for bins in known if bins is not None]
        low, high = max(r.min() for r in ranges), min(r.max() for r in ranges)
        least, greatest = band or (low, high)
        if not max(low, least) < min(high, greatest):
            raise self._error(
                f"its safe range is {low:.4g} to {high:.4g} GeV. Give an energy_range in that."
            )
        if not (band or safe[0]):
            raise self._error(
                f"states no safe threshold (LO_THRES), and reaches down to {low:.3g} GeV. Give an "
                "energy_range that starts where an analysis could."
            )
        return _axis((max(low, least), min(high, greatest)), 10, "energy")


def bins_of(axis: MapAxis) -> np.ndarray:
    """[bin, 2] in GeV."""
    return np.c_[axis.edges_min.to_value("GeV"), axis.edges_max.to_value("GeV")]


def _energies(response: Any) -> np.ndarray:
    return bins_of(response.axes[0])


def _axis(ends: Any, per_decade: int, name: str) -> MapAxis:
    count = max(round(per_decade * np.log10(ends[1] / ends[0])), 1)
    return MapAxis.from_energy_bounds(*ends, count, "GeV", name=name)


def _nearest(known: np.ndarray) -> tuple[np.ndarray, ...]:
    """The index of each cell's nearest `known` one: at the same energy, if there is one."""
    steps = [1e3, *[1] * (known.ndim - 1)]
    return tuple(distance_transform_edt(~known, steps, return_distances=False, return_indices=True))


def _standard(hdu: Any) -> Table:
    """With the standard's units where none is stated, and its order of axes whatever CREFn says."""
    table, names = Table(meta=dict(hdu.header)), names_of(hdu)
    for number, name in enumerate(names, 1):
        values = np.nan_to_num(np.array(hdu.data[name][0], float), posinf=0)
        stems = re.findall(r"([A-Z]+)_LO", str(hdu.header.get(f"CREF{number}", "")).upper())[::-1]
        if stems and all(stem in _AXES and f"{stem}_LO" in names for stem in stems):
            sizes = [np.size(hdu.data[f"{stem}_LO"][0]) for stem in stems]
            if values.squeeze().shape in (tuple(n for n in sizes if n > 1), (np.prod(sizes),)):
                values = values.reshape(sizes).transpose(
                    np.argsort([-_AXES.index(s) for s in stems])
                )
        usual = next((unit for start, unit in _UNITS.items() if re.match(start, name)), "")
        unit = parse_unit(hdu.columns[name].unit or usual)
        table[name] = np.atleast_1d(values)[None] * unit
    return table


def _whole(tables: dict[str, Any]) -> fits.HDUList:
    return fits.HDUList([fits.PrimaryHDU(), *tables.values()])


def _values(tables: dict[str, Any], name: str) -> np.ndarray:
    return np.ravel(tables[name].data["DATA"]).astype(float)


def read_maps(path: Path, tables: dict[str, Any]) -> tuple[Response, np.ndarray]:
    """What any spectrum data set has, and the channels that its masks leave."""
    if max(len(tables[f"{name}_BANDS"].data) for name in ("COUNTS", "EXPOSURE")) > MOST_CHANNELS:
        raise InputError(f"{path}: has over {MOST_CHANNELS:,} channels or energies. Rebin it.")
    data = SpectrumDataset.from_hdulist(_whole(tables))
    channels, true = data.counts.geom.axes["energy"], data.exposure.geom.axes["energy_true"]
    kernel = data.edisp.get_edisp_kernel(energy_axis=channels)
    if not kernel.axes["energy_true"].is_allclose(true):
        raise InputError(f"{path}: its EDISP and its EXPOSURE have different bins.")
    exposure = kernel.pdf_matrix.T * _values(tables, "EXPOSURE") * data.exposure.unit.to("cm2 s")
    background = _values(tables, "BACKGROUND") if "BACKGROUND" in tables else None
    good = np.ones(channels.nbin, bool) if data.mask is None else data.mask.data.ravel()
    return Response(bins_of(channels), bins_of(true), exposure, background, None), good


def read_dataset(
    path: Path, tables: dict[str, Any], options: DataOptions, notes: Notes
) -> OnOffSpectrum:
    if missing := [name for name in _MAPS if name not in tables]:
        raise InputError(
            f"{path}: is a data set of gammapy without a spectrum of {', '.join(missing)}. Give a "
            "SpectrumDatasetOnOff with its energy dispersion."
        )
    response, good = read_maps(path, tables)
    on, off = (
        Region(_values(tables, counts), _values(tables, acceptance), 1, good, np.ones(len(good)))
        for counts, acceptance in (("COUNTS", "ACCEPTANCE"), ("COUNTS_OFF", "ACCEPTANCE_OFF"))
    )
    used = (*_MAPS, *(name for name in ("MASK_SAFE", "MASK_FIT") if name in tables))
    simulated = says_simulated(tables["COUNTS"].header)
    return on_off_spectrum(
        path, (on, off), response, options, notes, simulated=simulated, used=used
    )


def read_phasogram(path: Path, tables: dict[str, Any], options: DataOptions) -> list[Profiles]:
    """A `RegionNDMap` of counts by phase, and perhaps by energy."""
    found = RegionNDMap.from_hdulist(_whole(tables), format="gadf")
    axes = found.geom.axes
    if "phase" not in axes.names or not set(axes.names) <= {"phase", "energy"}:
        raise InputError(f"{path}: is a map by {', '.join(axes.names)}. Give one by phase.")
    counts = np.moveaxis(found.data, axes.index_data("phase"), -1).reshape(-1, axes["phase"].nbin)
    if found.unit != "" or not np.all((counts >= 0) & (counts == np.rint(counts))):
        raise InputError(f"{path}: a phasogram needs plain counts, with the background in them.")
    edges = axes["phase"].edges.value
    bands: Any = (
        map(tuple, bins_of(axes["energy"]).tolist())
        if len(axes) > 1
        else [options.energy_range or UNSTATED]
    )
    return [
        (LightCurves if options.kind == "light_curve" else Phasogram)(
            bands=[band],
            edges=(turn := one_turn(str(path), edges[:-1], edges[1:], row)),
            counts=row[: len(turn) - 1],
            simulated=says_simulated(tables["SKYMAP"].header),
        )
        for band, row in zip(bands, counts, strict=True)
    ]
