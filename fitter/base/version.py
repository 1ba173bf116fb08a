"""Which pulsarfit this is."""

import json
import subprocess
from contextlib import suppress
from functools import cache
from importlib import metadata
from pathlib import Path


@cache
def commit() -> str | None:
    """Of a checkout, with + if it has been edited, or of an installation from a git address."""
    root = Path(__file__).parents[2]
    if (root / ".git").exists() and (root / "forward_model").is_dir():
        words = "describe", "--always", "--exclude=*", "--dirty=+", "--abbrev=10"
        with suppress(OSError, subprocess.SubprocessError):
            found = subprocess.run(["git", *words], cwd=root, capture_output=True, check=True)
            return found.stdout.decode().strip()
    origin = json.loads(metadata.distribution("pulsarfit").read_text("direct_url.json") or "{}")
    return origin.get("vcs_info", {}).get("commit_id", "")[:10] or None


def release() -> dict[str, str]:
    """The version, and the commit where that is known."""
    known = {"pulsarfit": metadata.version("pulsarfit"), "commit": commit()}
    return {key: value for key, value in known.items() if value}


def in_words(versions: dict[str, str] | None = None) -> str:
    """Of this release, or of the one whose `versions` a result has stored."""
    found = versions or release()
    own = f" (commit {found['commit']})" if "commit" in found else ""
    return f"pulsarfit {found['pulsarfit']}{own}"
