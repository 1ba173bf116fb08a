"""Where bundled files and caches are."""

import os
from pathlib import Path

from platformdirs import user_cache_path

LIBRARIES = {"default": "trajectories", "check": "check"}
"""The shipped trajectory libraries, and their folders among the data."""


def bundled(folder: str) -> Path:
    """`data`, `priors` or `runs`: inside the package in a wheel, beside it in a checkout."""
    package = Path(__file__).parents[1]
    return package / folder if (package / folder).is_dir() else package.parent / folder


def cache_folder() -> Path:
    """Where derived tables and downloads go."""
    if not (given := os.environ.get("PULSARFIT_CACHE")):
        return user_cache_path("pulsarfit")
    # Written back, so that it holds in workers, and after a change of the working folder.
    os.environ["PULSARFIT_CACHE"] = str(folder := Path(given).expanduser().resolve())
    return folder
