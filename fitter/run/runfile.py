"""Reading a run: where it and its files are found, and how the command line changes it."""

import os
import tomllib
from collections.abc import Mapping
from copy import deepcopy
from pathlib import Path
from typing import Any

from fitter.base import migrations
from fitter.base.files import nearest, read_toml, validated
from fitter.inference.priors import Prior
from fitter.run.options import (
    FOR_PULSARS,
    JOINT_PRIORS,
    PriorSet,
    Run,
    as_entry,
    as_list,
)
from fitter.run.pulsar_names import pulsar_files, standard_name
from forward_model.base.errors import InputError
from forward_model.base.folders import LIBRARIES, bundled

RESOLVED = "# The resolved run file of this fit, written by pulsarfit.\n"
WRITTEN_IN = "written_in"
"""A key that only such a file has: its folder at the time."""
_LEVELS = 4  # of folders above the run file


def bundled_files(folder: str) -> dict[str, Path]:
    return {path.stem: path for path in sorted(bundled(folder).glob("*.toml"))}


def read_run(run: str | Path, settings: Mapping[str, Any] | None = None) -> Run:
    """`run` is a run file, a bundled run or a catalogue name. `settings` has dotted keys."""
    content = _content(str(run), Path(), ())
    named = _pulsar_named(content)
    for key, value in (settings or {}).items():
        _assign(content, key, value)
    if not Path(run).is_file():
        _refuse_another_pulsar(named, content, "--set", run)
    _anchor(content, Path())
    return validated(Run, content, f"{run} with --set" if settings else run)


def parse_settings(assignments: list[str] | None) -> dict[str, Any]:
    """KEY=VALUE, where a VALUE that is not TOML is text."""
    settings = {}
    for assignment in assignments or []:
        key, equals, text = assignment.partition("=")
        if not (equals and key.strip()):
            raise InputError(f"--set {assignment}: write KEY=VALUE, such as sampler.max_steps=500.")
        try:
            settings[key.strip()] = tomllib.loads(f"value = {text}")["value"]
        except tomllib.TOMLDecodeError:
            settings[key.strip()] = text.strip()
    return settings


def parse_numbers(assignments: list[str] | None) -> dict[str, float]:
    settings = parse_settings(assignments)
    for name, value in settings.items():
        if type(value) not in (int, float):
            raise InputError(f"--set {name}: {value!r} is not a number.")
    return {name: float(value) for name, value in settings.items()}


def read_priors(names: list[str], period: float | None = None) -> dict[str, Prior | float]:
    """The named sets or files, with later ones overriding earlier ones."""
    sets = bundled_files("priors")
    merged: dict[str, Prior | float] = {}
    for name in names:
        if name in JOINT_PRIORS:
            continue
        if name not in sets and not name.lower().endswith(".toml"):
            raise InputError(
                f"priors: there is no set {name!r}. {nearest(name, [*sets, *JOINT_PRIORS])}"
            )
        path = sets.get(name, Path(name))
        merged |= validated(PriorSet, read_toml(path), path).for_period(period)
    return merged


def _content(run: str, folder: Path, chain: tuple[Path, ...], version: int = 2) -> dict[str, Any]:
    """`version` is that of the file that names `run`, and holds for one that states none."""
    runs = bundled_files("runs")
    bundled_name = migrations.RUNS.get(run.lower(), run) if version == 1 else run
    path = folder / run if (folder / run).is_file() else runs.get(bundled_name.lower())
    if path is None:
        name = standard_name(run)
        if name in pulsar_files("3PC"):
            own = {"name": name, "pulsar": {"name": name}, "data": [{"catalog": "3PC"}]}
            return own | {"priors": list(FOR_PULSARS)}
        raise InputError(
            f"{run}: no such run file, bundled run ({', '.join(runs)}) or 3PC pulsar. "
            + nearest(run, [*runs, *pulsar_files("3PC")]) * ("." not in run)
        )
    if path.resolve() in chain:
        raise InputError(f"{path}: `extends` leads back to this file.")
    content: dict[str, Any] = {"name": path.stem} | read_toml(path)
    base = content.pop("extends", None)
    version, stored = content.get("version", version), is_resolved(path)
    if version == 1:
        content = migrations.run_file(content, resolved=stored)
    written_in = Path(str(content.pop(WRITTEN_IN, path.parent.resolve())))
    validated(Run, content, path)
    _anchor(content, path.parent, written_in if stored else None)
    merged = deepcopy(migrations.RUN_DEFAULTS) if version == 1 else {}
    if base is not None:
        merged |= _content(str(base), path.parent, (*chain, path.resolve()), version)
        if not (path.parent / str(base)).is_file():
            _refuse_another_pulsar(_pulsar_named(merged), content, path, base)
    for key, value in content.items():
        merged[key] = merged.get(key, {}) | value if isinstance(value, dict) else value
    return migrations.whole_run(merged, version, resolved=stored)


def _pulsar_named(content: dict[str, Any]) -> str | None:
    name = pulsar.get("name") if isinstance(pulsar := content.get("pulsar"), dict) else None
    return standard_name(name) if isinstance(name, str) else None


def _refuse_another_pulsar(
    named: str | None, content: dict[str, Any], source: object, base: object
) -> None:
    """A bundled run or a catalogue name has its own pulsar's name, values, priors and data."""
    if named and (other := _pulsar_named(content)) not in (None, named):
        raise InputError(
            f"{source}: names the pulsar {other}, but {base} is a run of {named}. Start from "
            f"{other} instead."
        )


def _anchor(content: dict[str, Any], folder: Path, written_in: Path | None = None) -> None:
    """Make paths absolute, and data entries tables.

    A fit's resolved run was `written_in` a folder, from which it may have moved.
    """

    def absolute(name: Any) -> Any:
        if not isinstance(name, str):
            return [absolute(each) for each in name] if isinstance(name, list) else name
        path = (folder / Path(name.replace("\\", "/")).expanduser()).resolve()
        return str(relocated(path, folder, written_in) if written_in else path)

    if isinstance(data := as_list(content.get("data")), list):
        content["data"] = [as_entry(entry) for entry in data]
        for entry in content["data"]:
            for key in ("file", "bkg", "arf", "rmf"):
                if isinstance(entry, dict) and entry.get(key, "none") != "none":
                    entry[key] = absolute(entry[key])
    if isinstance(pulsar := content.get("pulsar"), dict) and "timing_file" in pulsar:
        pulsar["timing_file"] = absolute(pulsar["timing_file"])
    if "angles_from" in content:
        content["angles_from"] = absolute(content["angles_from"])
    if isinstance(sets := as_list(content.get("priors")), list):
        content["priors"] = [absolute(s) if str(s).lower().endswith(".toml") else s for s in sets]
    if isinstance(model := content.get("model"), dict) and model.get("library") not in (
        None,
        *LIBRARIES,
    ):
        model["library"] = absolute(model["library"])


def _assign(content: dict[str, Any], key: str, value: Any) -> None:
    *parents, last = key.split(".")
    if not parents and last not in Run.model_fields:
        parents = ["parameters"]
    place: Any = content
    try:
        for part in parents:
            place = place[int(part)] if isinstance(place, list) else place.setdefault(part, {})
        place[int(last) if isinstance(place, list) else last] = value
    except (AttributeError, IndexError, TypeError, ValueError) as error:
        raise InputError(f"--set {key}: no such place. Entries of data count from 0.") from error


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


def pulsar_of(run: Run) -> str | None:
    """As the catalogue names it, if it can be looked up."""
    try:
        return run.pulsar.name and standard_name(run.pulsar.name)
    except InputError:
        return run.pulsar.name


def data_options(run: Run) -> list[dict[str, Any]]:
    """How its data are taken, wherever their files are."""
    return [entry.model_dump(exclude={"file", "bkg", "arf", "rmf", "name"}) for entry in run.data]
