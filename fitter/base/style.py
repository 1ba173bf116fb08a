"""What every figure shares."""

import io
from pathlib import Path
from typing import TYPE_CHECKING

from forward_model.base.storage import replacing

if TYPE_CHECKING:  # matplotlib loads slowly, and data sets need only the colours
    from matplotlib.figure import Figure

DATA, MODEL, OTHER = "#222222", "#c0392b", "#1f6fb4"
UNITS = {"alpha": "deg", "zeta": "deg", "phase_shift": "cycle"}
UNITS |= dict.fromkeys(("r_acc", "r_acc_low", "r_acc_high"), "1/cm")
SED_LABEL = "E² dN/dE [erg cm⁻² s⁻¹]"


def label(name: str) -> str:
    return f"{name} [{UNITS[name].replace('cycle', 'turns')}]" if name in UNITS else name


def band_label(band: tuple[float, float]) -> str:
    return f"{band[0]:.3g}–{band[1]:.4g} GeV"


def plain(text: str) -> str:
    """A user's text, which matplotlib must not read as mathematics."""
    return text.replace("$", r"\$")


def save(figure: "Figure", path: Path) -> bytes:
    """Write the figure in the format of the path's suffix, and return what was written."""
    buffer = io.BytesIO()
    figure.savefig(buffer, format=path.suffix[1:], dpi=100)
    with replacing(path) as aside:
        aside.write_bytes(buffer.getvalue())
    return buffer.getvalue()
