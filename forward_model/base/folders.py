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
    return Path(os.environ.get("PULSARFIT_CACHE") or user_cache_path("pulsarfit"))
