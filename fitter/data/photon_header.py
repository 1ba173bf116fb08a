"""What the header of a photon list says: its columns, and the cuts that were applied."""

import re
import warnings
from pathlib import Path

import numpy as np
from astropy.io import fits

from fitter.data.files import nearest
from fitter.data.options import DataOptions
from fitter.data.units import parse_unit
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
_OF_A_SOURCE = re.compile(r"^_?(PSR|\dF[GH]L|[JB]\d{4})|VELA|GEMINGA|CRAB|WEIGHT|PROB")


def is_of_a_photon(column: str) -> bool:
    known = any(column in names for names in _ROLES.values())
    return known or bool(_ROUTINE.fullmatch(column) or _OF_A_SOURCE.search(column))


class Events:
    """The scalar numeric columns of an event table, by upper-case name."""

    def __init__(self, path: Path, header: fits.Header, options: DataOptions) -> None:
        self.path, self.header, self._options = path, header, options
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

    def weights(self, raw: bytes, pulsar: str | None, notes: list[str]) -> str | None:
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
            notes.append(f'{likely[0]} is taken as the weights; weights = "none" would not')
            return likely[0]
        if possible:
            notes.append(
                f"photons are not weighted, but {', '.join(possible)} may hold weights: name the "
                f'pulsar\'s, as in weights = "{(likely or possible)[0]}"'
            )
        return None

    def energy_cut(self, notes: list[str]) -> tuple[float, float]:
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
            notes.append(f"cuts that are taken not to change the pulse: {'; '.join(others)}")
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
