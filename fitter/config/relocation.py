"""Find the files of a stored run again, after its project has moved."""

import os
from pathlib import Path

from forward_model.base.folders import bundled

RESOLVED = "# The resolved run file of this fit, written by pulsarfit.\n"
WRITTEN_IN = "written_in"
"""A key that only such a file has: its folder at the time."""
_LEVELS = 4  # of folders above the run file


def is_resolved(path: Path) -> bool:
    with path.open("rb") as stream:
        return stream.readline(200).strip() == RESOLVED.strip().encode()


def relocated(path: Path, folder: Path, written_in: Path) -> Path:
    """The file that lies to `folder` as `path` does to `written_in`, so that a copy reads its own.

    Failing that, `path` itself; or else the longest end of it that exists in `folder` or the
    nearest above. A bundled file is found wherever pulsarfit is installed. The fit's checksums
    refuse a namesake.
    """
    same_way = path
    if path.anchor == written_in.anchor:
        same_way = (folder / os.path.relpath(path, written_in)).resolve()
    ends = [Path(*path.parts[start:]) for start in range(1, len(path.parts))]
    roots = folder.resolve(), *folder.resolve().parents[:_LEVELS]
    places = [same_way, path]
    places += [root / end for root in roots for end in ends]
    places += [bundled("data").parent / end for end in ends if end.parts[0] == "data"]
    return next(filter(_exists, places), path)


def _exists(path: Path) -> bool:
    try:
        return path.exists()
    except OSError:  # as in the home of another user
        return False
