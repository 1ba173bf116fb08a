"""Phase-tagged photon lists (the LAT's FT1, a Cherenkov telescope's DL3), binned as they stream."""

import re
import warnings
from collections import Counter
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path
from typing import IO, Any

import numpy as np
from astropy.io import fits

from fitter.base.files import nearest, opened, parse_unit
from fitter.base.notes import Level, Notes
from fitter.data.fits_files import headers
from fitter.data.tables import says_simulated
from fitter.likelihood.light_curves import LightCurves
from fitter.likelihood.phasogram import Phasogram
from fitter.likelihood.profiles import Profiles
from fitter.run.options import DataOptions
from forward_model.base.errors import InputError

_ROLES = {
    "energy": ("ENERGY", "E_REF"),
    "phase": ("PULSE_PHASE", "PHASE"),
    "weights": ("MODEL_WEIGHT", "WEIGHT", "WEIGHTS"),
    "ra": ("RA",),
    "dec": ("DEC",),
}
# The columns of FT1 and of the gamma-astro event lists that say nothing of phase or origin.
_ROUTINE = re.compile(
    r"RA|DEC|L|B|GLON|GLAT|PHI|ALT|AZ|DET[XY]|FOV_L(ON|AT)|.*TIME|.*_ID"
    r"|.*(ANGLE|THETA|ZENITH|AZIMUTH).*|COS.*|(GAMMA|HADRON)NESS"
    r"|.*_VERSION|EVENT_(CLASS|TYPE)|CONVERSION_TYPE|DIFRSP\d|MULTIP"
)
_BINNED = re.compile("COUNTS|EXCESS|FLUX|DNDE|NORM|PHASE_MIN")
_OF_A_SOURCE = re.compile(r"^_?(PSR|\dF[GH]L|[JB]\d{4})|VELA|GEMINGA|CRAB|WEIGHT|PROB")
MOST_PHOTONS, MOST_PHOTON_BYTES = 200_000_000, 32 * 2**30
DEFAULT_BANDS = [0.1, 0.3, 1.0, 3.0, 10.0, 100.0]
_CHUNK_BYTES = 2**24


def _is_of_a_photon(column: str) -> bool:
    known = any(column in names for names in _ROLES.values())
    return known or bool(_ROUTINE.fullmatch(column) or _OF_A_SOURCE.search(column))


class Events:
    """The scalar numeric columns of an event table, by upper-case name."""

    def __init__(self, path: Path, header: fits.Header, options: DataOptions, notes: Notes) -> None:
        self.path, self.header, self._options, self._notes = path, header, options, notes
        bare = header.copy()
        bare.update(NAXIS2=0, PCOUNT=0)
        with warnings.catch_warnings(action="ignore"):
            columns = fits.BinTableHDU.fromstring(bare.tostring().encode()).columns
        self._row = columns.dtype.newbyteorder(">")
        self._columns = {c.name.upper(): c for c in columns if re.fullmatch("1?[BIJKED]", c.format)}
        self._mapped = {self._role(key): name.upper() for key, name in options.columns.items()}
        if options.weights:
            self._mapped["weights"] = options.weights.upper()

    def values(self, name: str, raw: bytes) -> np.ndarray:
        """A column of the rows in `raw`."""
        column = self._columns[name]
        stored = np.frombuffer(raw, self._row)[column.name].astype(float)
        return stored * (column.bscale or 1) + (column.bzero or 0)

    def _role(self, key: str) -> str:
        for role, names in _ROLES.items():
            if key.upper() in names:
                return role
        raise InputError(f"{self.path}: columns.{key}: a photon list has {', '.join(_ROLES)}.")

    def find(self, role: str) -> str | None:
        """The column that the options name for a role, or else one of a usual name."""
        name = self._mapped.get(role) or next((n for n in _ROLES[role] if n in self._columns), None)
        if name and name not in ("NONE", *self._columns):
            raise InputError(f"{self.path}: has no column {name}. {nearest(name, self._columns)}")
        return name

    def need(self, role: str) -> str:
        name = self.find(role)
        if name is None or name == "NONE":
            cure = "Add phases with PINT or tempo2, or name" if role == "phase" else "Name"
            raise InputError(
                f"{self.path}: has no column {_ROLES[role][0]}. {cure} the column, as in "
                f'columns = {{{role} = "MY_{role.upper()}"}}.'
            )
        return name

    def scale(self, role: str, unit: str, default: str = "") -> float:
        """What turns the column of a role into `unit`."""
        name = self.need(role)
        given = {key.upper(): text for key, text in self._options.units.items()}
        stated = (self._columns[name].unit or "").strip()
        if stated.lower() in ("dimensionless", "none", "phase", "1"):
            stated = ""
        texts = [stated, *(given.get(key) for key in (name, *_ROLES[role]))]
        try:
            scales = [parse_unit(text).to(unit) for text in [*filter(None, texts)] or [default]]
        except ValueError as error:
            example = f'units = {{{name} = "{default or "MeV"}"}}'
            raise InputError(f"{self.path}: {name} needs a unit, as in {example}.") from error
        if not np.allclose(scales, scales[0], atol=0):
            raise InputError(f"{self.path}: {name} is in {stated} here, but not in the run file.")
        return float(scales[0])

    def unusual(self, used: list[str]) -> list[str]:
        """The columns that are neither `used` nor routine."""
        return [n for n in self._columns if n not in used and not _ROUTINE.fullmatch(n)]

    def weights(self, raw: bytes, pulsar: str | None) -> str | None:
        """The column of weights. gtsrcprob names one after each source."""
        if name := self.find("weights"):
            return None if name == "NONE" else name
        possible = [
            name
            for name in self.unusual([self.need("phase"), self.need("energy")])
            if "PHASE" not in name and self._columns[name].format[-1] in "ED"
            if np.all(np.abs(self.values(name, raw) - 0.5) <= 0.5 + 1e-6)
        ]
        likely = [name for name in possible if _OF_A_SOURCE.search(name)]
        if place := re.match(r"J\d{4}", pulsar or ""):
            own = [name for name in likely if place[0] in name]
            likely = own or [name for name in likely if not re.search(r"J\d{4}", name)]
        if len(likely) == 1 and self._options.kind != "phasogram":
            self._notes.add(f'{likely[0]} is taken as the weights; weights = "none" would not')
            return likely[0]
        if possible:
            self._notes.add(
                f"photons are not weighted, but {', '.join(possible)} may hold weights: name the "
                f'pulsar\'s, as in weights = "{(likely or possible)[0]}"'
            )
        return None

    def energy_cut(self) -> tuple[float, float]:
        """The energies (GeV) that the data subspace keywords leave. A cut in phase is refused."""
        low, high, others = 0.0, np.inf, []
        phases = (*_ROLES["phase"], self.need("phase"))
        for key, kind in self.header["DSTYP*"].items():
            kind, unit, text = (
                str(self.header.get(f"{word}{key[5:]}", "")).strip()
                for word in ("DSTYP", "DSUNI", "DSVAL")
            )
            if kind.upper() in phases:
                scale = self.scale("phase", "cycle", "cycle")
                ranges = np.clip(self._ranges(kind, text) * scale, -1, 2)
                turn = (np.arange(1000) + 0.5) / 1000
                if not np.any((turn - ranges[:, :1]) % 1 <= np.diff(ranges), 0).all():
                    raise InputError(
                        f"{self.path}: its photons were cut to {kind} {text} ({key}), but a light "
                        "curve needs the whole turn. Give the list from before that cut."
                    )
            elif kind.upper() in ("ENERGY", self.need("energy")):
                ranges = self._ranges(kind, text)
                if np.any(ranges[1:, 0] > ranges[:-1, 1]):
                    raise InputError(f"{self.path}: {key} cuts {kind} to {text}. Give one range.")
                unit = "" if unit.lower() == "dimensionless" else unit
                try:
                    scale = parse_unit(unit).to("GeV") if unit else self.scale("energy", "GeV")
                except ValueError as error:
                    raise InputError(f"{self.path}: {key} has the unit {unit!r}.") from error
                low, high = max(low, ranges.min() * scale), min(high, ranges.max() * scale)
            elif kind:
                others.append(f"{kind} {text}")
        if others:
            self._notes.add(f"cuts that are taken not to change the pulse: {'; '.join(others)}")
        return float(low), float(high)

    def _ranges(self, kind: str, text: str) -> np.ndarray:
        """[range, 2], from a value like 0.1:0.2,0.5: in which a missing end is open."""
        try:
            ends = [part.split(":") for part in re.sub(r"[()\[\]\s]", "", text).split(",")]
            return np.array(sorted((float(a or "-inf"), float(b or "inf")) for a, b in ends))
        except ValueError as error:
            raise InputError(f"{self.path}: cannot read its cut in {kind}, {text!r}.") from error

    def target(self) -> tuple[float, float] | None:
        """Where the header puts the observed source. Some programs write zeros for none."""
        ra, dec = (self.header.get(key) for key in ("RA_OBJ", "DEC_OBJ"))
        numbers = isinstance(ra, int | float) and isinstance(dec, int | float)
        return (ra, dec) if numbers and (ra or dec) else None


def lists_photons(header: Any) -> bool:
    """If it says so, or if its columns fit nothing else."""
    if "EVENTS" in (str(header.get(key)).upper() for key in ("EXTNAME", "HDUCLAS1")):
        return True
    names = {str(value).upper() for value in header["TTYPE*"].values()}
    if not names & {"PULSE_PHASE", "PHASE"} or any(map(_BINNED.search, names)):
        return False
    return "TIME" in names or "ENERGY" in names and all(map(_is_of_a_photon, names))


class Histogram:
    """Of the photons of one file or several, which are `add`ed in turn."""

    def __init__(self, options: DataOptions, pulsar: str | None, notes: Notes) -> None:
        self._options, self._pulsar, self._notes = options, pulsar, notes
        self._bins, self._tally, self._energies = options.bins or 100, Counter[str](), set[float]()
        self._sums = np.empty(0)  # [weights | their squares, band x bin]
        self._bands, self._weighted, self._common = np.empty(0), False, dict[str, Any]()

    def add(self, path: Path) -> bool:
        """False if the file is no photon list."""
        with opened(path) as stream:
            if header := next(filter(lists_photons, headers(path, stream)), None):
                _check_size(path, header)
                self._add(Events(path, header, self._options, self._notes), stream)
        return header is not None

    def _add(self, events: Events, stream: IO[bytes]) -> None:
        """`stream` stands at the first row."""
        path, options, bins, tally = events.path, self._options, self._bins, self._tally
        used, weights, phases = [events.need("energy"), events.need("phase")], None, set[float]()
        to_gev, to_turns = events.scale("energy", "GeV"), events.scale("phase", "cycle", "cycle")
        bands = _bands(events, options, self._notes)
        if tally and (
            bands.shape != self._bands.shape or not np.allclose(bands, self._bands, 1e-5)
        ):
            raise InputError(
                f"{path}: its header's cut in energy differs from that of the files before it. "
                "Choose `bands` that lie within all of them."
            )
        size = (len(bands) - 1) * bins
        self._sums = self._sums if tally else np.zeros((2, size))
        for first, raw in _chunks(events, stream):
            weights = weights if first else events.weights(raw, self._pulsar)
            energy, phase = (events.values(name, raw) for name in used)
            weight = events.values(weights, raw) if weights else np.ones(len(energy))
            phased = _has_phase(phase)
            energy, phase = energy * to_gev, np.where(phased, phase * to_turns, 0)
            valid = (energy > 0) & (np.abs(phase) <= 2) & (weight >= 0) & (weight <= 1 + 1e-6)
            if not valid[row := int(valid.argmin())]:
                raise InputError(
                    f"{path}, photon {first + row + 1}: energy {energy[row]:g} GeV, phase "
                    f"{phase[row]:g}, weight {weight[row]:g}. Phases must be in turns, and weights "
                    "within 0 to 1."
                )
            near = _near(events, raw, options) if options.radius else np.ones(len(energy), bool)
            band = np.searchsorted(bands, energy, side="right") - 1
            keep = phased & near & (band >= 0) & (band < len(bands) - 1)
            cell = (band * bins + np.floor(phase * bins).astype(int) % bins)[keep]
            self._sums += [np.bincount(cell, weight[keep] ** power, size) for power in (1, 2)]
            tally.update(
                photons=len(keep), kept=len(cell), unphased=np.sum(~phased), far=np.sum(~near)
            )
            self._energies |= {energy.min(), energy.max()}
            phases |= {phase[phased].min(), phase[phased].max()} if phased.any() else set()
        if events.header["NAXIS2"] > 1 and len(phases) < 2:
            raise InputError(
                f"{path}: no phases were assigned; {used[1]} is the same for every photon. Compute "
                "them with PINT or tempo2, and an ephemeris that covers these dates."
            )
        if tally["files"] and bool(weights) != self._weighted:
            raise InputError(f'{path}: only some of the files have weights. Set weights = "none".')
        used += [weights] if weights else []
        self._notes.add(f"weights: {weights or 'none'}")
        if not (options.radius or weights) and events.find("ra"):
            self._notes.add("no radius is given, so photons from the whole field count")
        if unusual := events.unusual(used):
            self._notes.add(f"columns not used: {', '.join(unusual)}")
        tally.update(files=1, simulated=says_simulated(events.header))
        used += [events.need(role) for role in ("ra", "dec") if options.radius]
        self._common = {"instrument": str(events.header.get("INSTRUME", "")), "used": tuple(used)}
        self._bands, self._weighted = bands, bool(weights)

    def profiles(self) -> list[Profiles]:
        options, tally, notes, bands = self._options, self._tally, self._notes, self._bands
        counts, squares = self._sums.reshape(2, -1, self._bins)
        if tally["kept"] and not counts.any():
            raise InputError(
                f'{options.source}: every weight is 0. Name another column as weights, or "none".'
            )
        files = f" of {tally['files']} files" * (tally["files"] > 1)
        notes.add(f"{tally['kept']:,} of {tally['photons']:,} photons{files} lie in the bands")
        if tally["unphased"]:
            notes.add(
                f"{tally['unphased']:,} photons have no phase (-1, 0 or NaN) and are left out"
            )
        if options.radius:
            notes.add(
                f"{tally['far']:,} photons lie beyond {options.radius:g} deg and are left out"
            )
        if tally["kept"] >= 100:
            bands = _with_unstated_cuts(bands, counts, self._energies, options, notes)
        return [
            (Phasogram if options.kind == "phasogram" else LightCurves)(
                bands=[band],
                edges=np.linspace(0, 1, self._bins + 1),
                counts=own,
                variance=variance if self._weighted else None,
                background=weighted_background(own, variance) if self._weighted else np.nan,
                from_photons=True,
                simulated=bool(tally["simulated"]),
                **self._common,
            )
            for band, own, variance in zip(pairwise(bands.tolist()), counts, squares, strict=True)
        ]


def _check_size(path: Path, header: fits.Header) -> None:
    rows, width = header["NAXIS2"], header["NAXIS1"]
    if rows > MOST_PHOTONS or rows * width > MOST_PHOTON_BYTES or not 0 < width < _CHUNK_BYTES:
        raise InputError(
            f"{path}: {rows:,} photons of {width} bytes; the limits are {MOST_PHOTONS:,} photons "
            f"and {MOST_PHOTON_BYTES >> 30} GB. Select a smaller region first."
        )


def _chunks(events: Events, stream: IO[bytes]) -> Iterator[tuple[int, bytes]]:
    path, rows, width = events.path, events.header["NAXIS2"], events.header["NAXIS1"]
    for first in range(0, rows, _CHUNK_BYTES // width):
        count = min(_CHUNK_BYTES // width, rows - first)
        raw = stream.read(count * width)
        if len(raw) < count * width:
            raise InputError(f"{path}: ends before photon {first + count:,}. Get a whole copy.")
        yield first, raw


def _bands(events: Events, options: DataOptions, notes: Notes) -> np.ndarray:
    """The edges that were asked for, ended at the header's cut in energy."""
    wanted = np.array(options.bands or options.energy_range or DEFAULT_BANDS)
    low, high = events.energy_cut()
    cut = f"the header cuts the photons to {low:g}-{high:g} GeV"
    edges = np.where(wanted < low * (1 - 1e-6), low, wanted)
    edges = np.where(edges > high * (1 + 1e-6), high, edges)
    edges = edges[np.r_[True, edges[1:] > edges[:-1] * (1 + 1e-5)]]
    if len(edges) < 2:
        raise InputError(f"{events.path}: {cut}, outside every band. Choose `bands` within that.")
    if not np.array_equal(edges, wanted):
        notes.add(f"{cut}, so the bands end there")
    return edges


def _has_phase(phase: np.ndarray) -> np.ndarray:
    """PINT writes -1 outside its ephemeris, and a column that was never filled holds 0."""
    phased = np.isfinite(phase) & (phase != -1)
    zeros = np.sum(phase == 0)
    if zeros > 10:  # rounded phases repeat at other values too
        repeats = np.unique(phase[phased & (phase != 0)], return_counts=True)[1]
        if zeros > 10 * repeats.max(initial=0):
            return phased & (phase != 0)
    return phased


def _near(events: Events, raw: bytes, options: DataOptions) -> np.ndarray:
    from astropy.coordinates import angular_separation

    centre = options.position or events.target()
    if centre is None:
        raise InputError(
            f"{events.path}: radius needs the pulsar's place. Add position = [RA, Dec] in degrees."
        )
    ra, dec = (
        events.values(events.need(role), raw) * events.scale(role, "rad", "deg")
        for role in ("ra", "dec")
    )
    return np.degrees(angular_separation(ra, dec, *np.radians(centre))) <= options.radius


def _with_unstated_cuts(
    bands: np.ndarray, counts: np.ndarray, energies: set[float], options: DataOptions, notes: Notes
) -> np.ndarray:
    """The bands, after a look for signs of a selection that the header does not record."""
    filled = np.flatnonzero(counts.any(0))
    gap = (np.diff(filled, append=filled[0] + counts.shape[1]).max() - 1) / counts.shape[1]
    if gap >= 0.25:
        notes.add(f"{gap:.0%} of the turn holds no photon; a list cut in phase cannot be fitted")
    lowest, first = min(energies), np.argmax(counts.any(1))
    if lowest > 1.2 * bands[first]:
        said = f"no photon lies below {lowest:.3g} GeV"
        if len(energies) > 1 and not (options.bands or options.energy_range or options.acceptance):
            notes.add(f"{said}, so its band begins there")
            return np.r_[bands[:first], lowest, bands[first + 1 :]]
        notes.add(f"{said}, but the model is summed from {bands[first]:g} GeV", Level.WARNING)
    return bands


def weighted_background(counts: np.ndarray, variance: np.ndarray) -> float:
    """sum(w) - sum(w^2), over all bins.

    A weight w is the probability that a photon is the pulsar's. So sum(w^2) is both the variance of
    sum(w) and the pulsar's part of it.
    Poor weights, such as the Crab's at high energy, put that background above the counts. So it
    is held within three standard deviations of the faintest fifth of the (equal) bins.
    """
    fifth = max(len(counts) // 5, 1)
    level, spread = (
        np.convolve(np.tile(x, 2), np.ones(fifth), "valid") for x in (counts, variance)
    )
    one_photon = variance.sum() / max(counts.sum(), 1e-300)
    ceiling = np.min(level + 3 * np.sqrt(spread + one_photon**2)) * len(counts) / fifth
    return float(np.clip(counts.sum() - variance.sum(), 0, ceiling))
