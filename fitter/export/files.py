"""Write an export, but never over a file of the user's."""

import io
from pathlib import Path

from astropy.table import Table

from forward_model.base.errors import InputError
from forward_model.base.storage import write_text


def refuse_others(*paths: Path) -> None:
    for path in paths:
        if blocked := [p for p in path.parents if p.exists() and not p.is_dir()]:
            raise InputError(f"{blocked[0]}: is no folder. Choose another --out.")
        if path.exists() and (path.is_dir() or b"pulsarfit" not in path.read_bytes()):
            raise InputError(f"{path}: pulsarfit did not write this. Choose another --out.")


def write_table(table: Table, path: Path) -> None:
    text = io.StringIO()
    table.write(text, format="ascii.ecsv")
    write_text(path, text.getvalue())
