"""The run file: its keys, where it is found, and how the command line changes it."""

import tomllib
from collections.abc import Mapping
from copy import deepcopy
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Discriminator, Field, Tag, model_validator

from fitter.base import migrations
from fitter.config.priors import Prior, scaled
from fitter.config.relocation import WRITTEN_IN, is_resolved, relocated
from fitter.data import catalog
from fitter.data.files import nearest, read_toml, validated
from fitter.data.options import DataOptions, Section
from forward_model.base.errors import InputError
from forward_model.base.folders import LIBRARIES, bundled
from forward_model.base.pulsar import rate_factor

BEAMING, SPIN_DOWN = JOINT_PRIORS = "beaming", "spin-down"
"""Names in `priors` that stand for no file."""
FOR_PULSARS = ["broad", "scaled-rates", *JOINT_PRIORS]
MOST_ENSEMBLES = 1024
RATES = "r_acc", "r_acc_low", "r_acc_high"
Setting = Annotated[
    Annotated[Prior, Tag("<prior>")] | Annotated[float, Field(strict=True), Tag("<number>")],
    Discriminator(lambda value: "<prior>" if isinstance(value, dict | Prior) else "<number>"),
]


def _listed(value: Any) -> Any:
    return [value] if isinstance(value, str) else value


def _entry(value: Any) -> Any:
    if not isinstance(value, str):
        return value
    return {"catalog": value.upper()} if value.upper() in ("2PC", "3PC") else {"file": value}


class PulsarOptions(Section):
    name: str | None = None
    period: float | None = None
    period_dot: float | None = None
    b_polar: float | None = None
    f0: float | None = None
    f1: float | None = None
    timing_file: str | None = None
    distance: float | None = None
    distance_error: Annotated[float, Field(ge=0, le=5)] | None = None


class ModelOptions(Section):
    library: str | None = None
    smoothing: float = 0.05
    thinning: Literal[1, 2, 4, 8] = 1


class SearchOptions(Section):
    effort: Annotated[float, Field(ge=0, le=100_000)] = 1.0
    starts: list[dict[str, float]] = []


class SamplerOptions(Section):
    ensembles: Annotated[int, Field(ge=2, le=MOST_ENSEMBLES)] | None = None
    walkers: Annotated[int, Field(ge=2, le=4096)] | None = None
    max_steps: Annotated[int, Field(ge=1, le=1_000_000)] = 20_000

    @property
    def shape(self) -> tuple[int, int]:
        """The ensembles, and the walkers of each."""
        return self.ensembles or 4, self.walkers or 4


class RadioOptions(Section):
    """Where the radio pulse is: by the catalogue, or in turns. docs/geometry.md has the keys."""

    catalog: Literal["2PC", "3PC"] | None = None
    phase: Annotated[float, Field(ge=-1, le=1, strict=True)] | None = None
    lag: Annotated[float, Field(ge=-1, le=1, strict=True)] | None = None
    radlag: Annotated[float, Field(ge=-1, le=1, strict=True)] | None = None
    error: Annotated[float, Field(ge=0, le=0.5, strict=True)] = 0.0

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if [self.catalog, self.phase, self.lag, self.radlag].count(None) != 3:
            raise ValueError("give one of catalog, phase, lag and radlag")
        return self


def _radio(value: Any) -> Any:
    return {"catalog": value.upper()} if isinstance(value, str) else value


class PriorSet(Section):
    """With a `period`, its rates are for a pulsar of that period."""

    version: Literal[1] = 1
    period: Annotated[float, Field(gt=0)] | None = None
    parameters: dict[str, Setting]

    def for_period(self, period: float | None) -> dict[str, Prior | float]:
        if not (period and self.period):
            return self.parameters
        factor = rate_factor(self.period, period)
        rates = {name: self.parameters[name] for name in RATES if name in self.parameters}
        return self.parameters | {name: scaled(rate, factor) for name, rate in rates.items()}


class Run(Section):
    """docs/fitting.md describes each key."""

    version: Literal[2] = 2
    name: str = "run"
    scenario: str = "current-sheet"
    priors: Annotated[list[str], BeforeValidator(_listed)] = FOR_PULSARS
    data: Annotated[
        list[Annotated[DataOptions, BeforeValidator(_entry)]], BeforeValidator(_listed)
    ] = []
    radio: Annotated[RadioOptions | None, BeforeValidator(_radio)] = None
    angles_from: str | None = None
    seed: Annotated[int, Field(ge=0, lt=2**63)] = 0
    quick: bool = False
    pulsar: PulsarOptions = PulsarOptions()
    model: ModelOptions = ModelOptions()
    parameters: dict[str, Setting] = {}
    search: SearchOptions = SearchOptions()
    sampler: SamplerOptions = SamplerOptions()
    truth: dict[str, float] = {}
    true_scenario: str | None = None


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
        name = catalog.standard_name(run)
        if name in catalog.pulsar_files("3PC"):
            own = {"name": name, "pulsar": {"name": name}, "data": [{"catalog": "3PC"}]}
            return own | {"priors": list(FOR_PULSARS)}
        raise InputError(
            f"{run}: no such run file, bundled run ({', '.join(runs)}) or 3PC pulsar. "
            + nearest(run, [*runs, *catalog.pulsar_files("3PC")]) * ("." not in run)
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
    return merged


def _pulsar_named(content: dict[str, Any]) -> str | None:
    name = pulsar.get("name") if isinstance(pulsar := content.get("pulsar"), dict) else None
    return catalog.standard_name(name) if isinstance(name, str) else None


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

    if isinstance(data := _listed(content.get("data")), list):
        content["data"] = [_entry(entry) for entry in data]
        for entry in content["data"]:
            for key in ("file", "bkg", "arf", "rmf"):
                if isinstance(entry, dict) and entry.get(key, "none") != "none":
                    entry[key] = absolute(entry[key])
    if isinstance(pulsar := content.get("pulsar"), dict) and "timing_file" in pulsar:
        pulsar["timing_file"] = absolute(pulsar["timing_file"])
    if "angles_from" in content:
        content["angles_from"] = absolute(content["angles_from"])
    if isinstance(sets := _listed(content.get("priors")), list):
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
