import shutil
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def v2():
    """Files of commit d34d69b. write_v2.py says how they were made."""
    return Path(__file__).parent / "v2"


@pytest.fixture
def stored_v2(v2, tmp_path):
    """A copy of `v2` that tests may write to."""
    return shutil.copytree(v2, tmp_path / "v2")


@pytest.fixture(scope="session")
def lost_keys():
    """The dotted keys that `before` has and `now` lacks. A list goes by its first entry."""

    def lost(now, before, prefix=""):
        if isinstance(before, list) and before and now:
            return lost(now[0], before[0], prefix)
        if not isinstance(before, dict):
            return set()
        now = now if isinstance(now, dict) else {}
        found = {f"{prefix}{key}" for key in before.keys() - now.keys()}
        kept = before.keys() & now.keys()
        return found.union(*(lost(now[key], before[key], f"{prefix}{key}.") for key in kept))

    return lost
