"""Where bundled files and caches are."""

import hashlib
import os
from functools import cache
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


def derived_folder(kind: str, about: str) -> Path:
    """In the cache, for what follows from `about` by this package's present code."""
    digest = hashlib.sha256(f"{about} {_code_digest()}".encode()).hexdigest()
    return cache_folder() / kind / digest[:32]


@cache
def _code_digest() -> str:
    sources = sorted(Path(__file__).parents[1].rglob("*.py"))
    return hashlib.sha256(b"".join(source.read_bytes() for source in sources)).hexdigest()
