"""A pulsar's spin, from a timing file of TEMPO, tempo2 or PINT."""

import math
import re
from pathlib import Path

from fitter.base.files import read_text
from forward_model.base.errors import InputError

_LINE = re.compile(r"^[ \t]*(F0|F1|P0|P1|F|P|PDOT)[ \t]+(\S+)", re.MULTILINE | re.IGNORECASE)
_ALIASES = {"F": "F0", "P": "P0", "PDOT": "P1"}
_FASTEST = 1e-7  # no derivative is as large, in any pulsar


def is_timing(text: str) -> bool:
    return bool(_LINE.search(text) and re.search(r"(?im)^\s*(PSR[JB]?|PEPOCH)[ \t]+\S", text))


def pulsar_named(path: Path) -> str | None:
    found = re.search(r"(?im)^[ \t]*PSR[JB]?[ \t]+(\S+)", read_text(path))
    return found[1] if found else None


def spin_of(f0: float, f1: float | None, source: object) -> dict[str, float]:
    """The period, and its derivative if `f1` is known and not 0."""
    if not f0 > 0:
        raise InputError(f"{source}: the spin frequency is {f0:g}. Give it in Hz.")
    if f1 and f1 > 0:
        raise InputError(
            f"{source}: the spin frequency rises, by {f1:g} Hz/s, so it gives no field. Give "
            "pulsar.period, and an intrinsic pulsar.period_dot."
        )
    return {"period": 1 / f0} | ({"period_dot": -f1 / f0**2} if f1 else {})


def read_timing(path: Path) -> dict[str, float]:
    """As `spin_of`, at the file's own epoch."""
    found: dict[str, float] = {}
    for word, text in _LINE.findall(read_text(path)):
        key = _ALIASES.get(word.upper(), word.upper())
        try:
            value = float(text.upper().replace("D", "E").replace("−", "-"))
        except ValueError:
            value = math.nan
        if not math.isfinite(value) or found.setdefault(key, value) != value:
            raise InputError(f"{path}: {word} {text[:40]} is no number, or not its only value.")
    if abs(found.get("P1", 0)) > _FASTEST:  # as tempo2 reads it
        found["P1"] *= 1e-15
    if abs(found.get("F1", 0)) > _FASTEST:
        raise InputError(f"{path}: its F1 may be in units of 1e-15. Write its exponent.")
    if not (f0 := found.get("F0") or found.get("P0") and 1 / found["P0"]):
        raise InputError(f"{path}: has neither F0 nor P0. Give a timing file, as tempo2 reads it.")
    return spin_of(f0, found.get("F1", -found.get("P1", 0) * f0**2), path)
