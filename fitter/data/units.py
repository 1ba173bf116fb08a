"""Units as astronomers type them, handed to astropy's parsers."""

import re
import warnings
from contextlib import suppress

import astropy.units as u

_WORDS = "eV keV MeV GeV TeV PeV erg Hz cm m s ph deg rad".split()
_SPELLINGS = {word.lower(): word for word in _WORDS} | {
    spelling: word
    for word, spellings in {
        "erg": "ergs",
        "s": "sec",
        "ph": "photon photons phot count counts ct cts",
        "deg": "degree degrees",
        "cycle": "turn turns cycles rotation rotations",
    }.items()
    for spelling in spellings.split()
}
_TYPESET = str.maketrans("⁻−–⁰¹²³⁴⁵⁶⁷⁸⁹·×~", "---0123456789   ", "{}$")


def _respelt(word: re.Match[str]) -> str:
    """The usual units survive a change of case. Only meV, spelt just so, is not MeV."""
    return word[0] if word[0] == "meV" else _SPELLINGS.get(word[0].lower(), word[0])


def parse_unit(text: str) -> u.UnitBase:
    """Photons and counts are pure numbers. Raises ValueError for what is no unit."""
    text = re.sub(r"\\(mathrm|rm|text|times|,|;| )", " ", text).translate(_TYPESET)
    text = re.sub(r"[A-Za-z]+", _respelt, text.replace("°", "deg")).strip()
    text = re.sub(r"^[x*] *(?=1)", "", re.sub(r"^\(([^()]*)\)\^?-1$", r"/(\1)", text))
    text = re.sub(r"^(1[\d.eE^*+-]*)? */", r"\1 ph/", text).strip().removesuffix("---")
    text = re.sub(r"^1 +(?=[A-Za-z])", "", re.sub(r"(?<=\d)E(?=[+-]?\d)", "e", text))
    spaced = re.sub(r"(?<=\d)(?=[A-Za-z]{2}|[sm])", " ", re.sub(r" +(?=\^)", "", text))
    for form, spelling in (("generic", text), ("cds", text), ("ogip", text), ("generic", spaced)):
        with warnings.catch_warnings(action="ignore"), suppress(ValueError):
            unit = u.Unit(spelling, format=form)
            if not isinstance(unit, u.UnitBase):
                return unit  # a logarithm
            photons = dict(zip(unit.bases, unit.powers, strict=True)).get(u.ph, 0)
            return unit / u.ph**photons
    raise ValueError(f"{text!r} is no unit.")
