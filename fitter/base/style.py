"""What every figure shares."""

import io
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from forward_model.base.storage import replacing

if TYPE_CHECKING:  # matplotlib loads slowly, and data sets need only the colours
    from matplotlib.figure import Figure

DATA, MODEL, OTHER = "#222222", "#c0392b", "#1f6fb4"
UNITS = {"alpha": "deg", "zeta": "deg", "beam_width": "deg", "phase_shift": "cycle"}
UNITS["seed_temperature"] = "eV"
UNITS |= dict.fromkeys(("r_acc", "r_acc_low", "r_acc_high"), "1/cm")
SED_LABEL = "E² dN/dE [erg cm⁻² s⁻¹]"
_SYMBOLS = {
    "alpha": r"\alpha",
    "zeta": r"\zeta",
    "r_acc": r"R_\mathrm{acc}",
    "r_acc_low": r"R_\mathrm{acc,low}",
    "r_acc_high": r"R_\mathrm{acc,high}",
    "phase_shift": r"\Delta\phi",
    "gap_center": r"r_\mathrm{ovc}",
}
_WORDS = {"norm": "multiplicity", "compton_dominance": "Compton dominance"}
INSTRUMENTS = {"lat": "Fermi LAT", "hess": "H.E.S.S. II", "magic": "MAGIC", "veritas": "VERITAS"}
INSTRUMENTS["lst1"] = "LST-1"


def printed(name: str, escape: Callable[[str], str]) -> str:
    """A parameter as a paper has it: a symbol in LaTeX's mathematics, or else words."""
    if name in _SYMBOLS:
        return f"${_SYMBOLS[name]}$"
    first, *rest = name.split("_")
    return escape(_WORDS.get(name) or " ".join([INSTRUMENTS.get(first, first), *rest]))


def data_title(name: str) -> str:
    """A data set's name, in words if it begins with a known instrument's."""
    first, *rest = name.split("_")
    return " ".join([INSTRUMENTS[first], *rest]) if first in INSTRUMENTS else name


def symbol(name: str) -> str:
    """With its unit; safe to draw."""
    text = printed(name, plain)
    unit = UNITS.get(name, "").replace("cycle", "turns").replace("1/cm", "cm⁻¹")
    return f"{text} [{unit}]" if unit else text


def band_label(band: tuple[float, float]) -> str:
    return f"{band[0]:.3g}–{band[1]:.4g} GeV"


def plain(text: str) -> str:
    """A user's text, which matplotlib must not read as mathematics."""
    return text.replace("$", r"\$")


def label_short_ranges(figure: "Figure") -> None:
    """Within two decades, matplotlib's own labels of a logarithmic x axis run into each other."""
    from matplotlib.ticker import LogLocator, NullFormatter

    for axis in figure.axes:
        low, high = sorted(axis.get_xlim())
        if axis.get_xscale() == "log" and high < 100 * low and 1e-3 < high < 1e5:
            axis.xaxis.set(major_locator=LogLocator(subs=(1, 2, 5)), major_formatter="{x:g}")
            axis.xaxis.set_minor_formatter(NullFormatter())


@contextmanager
def without_latex(figure: "Figure") -> Iterator[None]:
    """The labels are not written for LaTeX, whatever a matplotlibrc asks."""
    from matplotlib import rc_context, rcParams
    from matplotlib.text import Text

    wanted = rcParams["text.usetex"]
    with rc_context({"text.usetex": False}):
        for text in figure.findobj(Text) if wanted else ():
            text.set_usetex(False)
        yield


def write_figure(figure: "Figure", stem: Path, forms: Collection[str] = ("png", "pdf")) -> bytes:
    """A file in each of these `forms`. Returns the PNG, even if that is not among them."""
    files = {form: save(figure, Path(f"{stem}.{form}")) for form in forms}
    return files["png"] if "png" in files else _rendered(figure, "png")


def save(figure: "Figure", path: Path) -> bytes:
    """Write the figure in the format of the path's suffix, and return what was written."""
    content = _rendered(figure, path.suffix[1:])
    with replacing(path) as aside:
        aside.write_bytes(content)
    return content


def _rendered(figure: "Figure", form: str) -> bytes:
    from matplotlib import rc_context

    buffer = io.BytesIO()
    label_short_ranges(figure)
    with rc_context({"pdf.fonttype": 42}), without_latex(figure):  # journals refuse Type 3
        if engine := figure.get_layout_engine():  # or each file would cost a further drawing
            engine.execute(figure)
            figure.set_layout_engine(None)
        figure.savefig(buffer, format=form, dpi=300 if form == "pdf" else 100)
    return buffer.getvalue()
