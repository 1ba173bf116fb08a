"""One inclination of a library, from nothing to its trajectories and its current sheet."""

import math
from collections.abc import Callable
from functools import partial
from pathlib import Path

from forward_model.base.errors import InputError
from forward_model.base.storage import load_arrays
from forward_model.field.sheet import Sheet
from forward_model.field.solver import solve
from forward_model.field.steady import AnyField, SteadyField, load_field
from forward_model.trajectories.bundle import FORMAT, Bundle, headers


def build_bundle(
    progress: Callable[[str, int, int], None] | None,
    alpha: float,
    dx: float,
    library: Path,
    fields: Path,
) -> tuple[float, float, float]:
    """Do what is not yet done. Returns the Poynting flux at 1 and 2 R_LC, and the first of them
    over Spitkovsky's (2006) 1 + sin^2 alpha.
    """
    name = f"alpha{alpha:g}.npz"
    if library == fields:
        raise InputError("Keep the fields in a folder other than the library's.")

    def solved() -> AnyField:
        if not (fields / name).exists():
            checkpoint = fields / f"unfinished-{name}"
            steps = partial(progress, f"alpha = {alpha:g}") if progress else None
            solve(alpha, dx, checkpoint=checkpoint, progress=steps).save(fields / name)
            checkpoint.unlink(missing_ok=True)
        field = load_field(fields / name)
        _require(dx, field.dx, fields / name)
        return field

    if not (library / name).exists():
        lattice = next((meta["lattice"] for meta, _ in headers(library)), None)
        Bundle.from_field(solved(), lattice).save(library / name)
    meta = load_arrays(library / name, *FORMAT, header_only=True)[0]
    _require(dx, meta["dx"], library / name)
    sheet = library / f"sheet{alpha:g}.npz"
    if meta["version"] > 1 and not sheet.exists() and isinstance(field := solved(), SteadyField):
        Sheet.from_field(field).save(sheet, {"dx": dx})
    inner, outer = meta["poynting"]
    return inner, outer, inner / (1 + math.sin(math.radians(alpha)) ** 2)


def _require(wanted: float, found: float, path: Path) -> None:
    if wanted != found:
        raise InputError(f"{path}: has dx = {found:g}, not {wanted:g}. Choose another folder.")
