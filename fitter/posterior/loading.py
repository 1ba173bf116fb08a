"""From a run file to a problem."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

from fitter.base import migrations
from fitter.base.files import nearest, validated
from fitter.base.notes import Level, Notes, Progress, silent
from fitter.data.given import as_files, is_object
from fitter.inference.priors import Prior
from fitter.likelihood.dataset import Dataset
from fitter.likelihood.measured import NUISANCE, Measured
from fitter.posterior.departure import FlexibleProblem
from fitter.posterior.problem import Problem
from fitter.posterior.run_data import angular_data, read_data
from fitter.posterior.star import SPIN_SOURCES, distance_error, star_of
from fitter.run.options import BEAMING, JOINT_PRIORS, SPIN_DOWN, DataOptions, Run
from fitter.run.runfile import read_priors, read_run
from forward_model.acceleration.scenarios import SCENARIOS, Scenario, SheetScenario
from forward_model.base.errors import InputError
from forward_model.emission import compton
from forward_model.observables.flexible_emitter import FlexibleEmitter
from forward_model.observables.model import Model


def load(
    run: str | Path,
    settings: Mapping[str, Any] | None = None,
    *,
    scenario: Scenario | None = None,
    datasets: Sequence[Any] = (),
    progress: Progress = silent,
) -> Problem:
    """Read a run and its data, and make the posterior.

    Parameters
    ----------
    run
        A run file, a bundled run such as ``"example"`` or ``"vela"``, or a pulsar's name in 3PC.
    settings
        Changes to the run file's keys and parameters, as ``--set`` takes them. In ``data``, an
        astropy table or gammapy's `Datasets`, `FluxPoints` or `SpectrumDatasetOnOff` may stand
        for a file.
    scenario
        One of your own, in place of the run's.
    datasets
        Your own, or such objects, beside the run's data.
    progress
        Called as ``progress(stage, done, total)`` where an entry has many files.

    Examples
    --------
    >>> fitter.load("example", {"alpha": 72}).names[:3]
    ['zeta', 'r_acc_low', 'r_acc_high']
    """
    settings = {key: as_files(x) if key[:4] == "data" else x for key, x in (settings or {}).items()}
    read = read_run(run, settings)
    read.data = [*read.data, *(DataOptions(file=as_files(d)) for d in datasets if is_object(d))]
    return build(read, scenario, [d for d in datasets if not is_object(d)], progress)


def build(
    run: Run,
    scenario: Scenario | None = None,
    extra: Sequence[Dataset] = (),
    progress: Progress = silent,
    *,
    lenient: bool = False,
) -> Problem:
    """A stored fit is loaded `lenient`ly, since its run may be one that is now refused."""
    notes = Notes(lenient=lenient)
    star, assumed = star_of(run, notes)
    model = Model(star, scenario or run.scenario, **run.model.model_dump())
    measured, files, entries = read_data(run, notes, progress)
    datasets = [*measured, *extra, *angular_data(run, model, measured, notes)]
    names = [dataset.name for dataset in datasets]
    if not (measured or extra):
        raise InputError(f'{run.name}: lists no data. Add data = ["3PC"] or data = ["my.ecsv"].')
    if len(set(names)) < len(names):
        raise InputError(f"Data sets share a name: {', '.join(names)}. Give each its own `name`.")
    if all(dataset.shape_only for dataset in measured) and not extra:
        notes.add("There is no spectrum, so norm is known from its prior alone.", Level.DETAIL)
    run = run.model_copy(update={"inverse_compton": _has_compton(run, model, measured)})
    parameters = _parameters(run, model, datasets, notes)
    # An assumption must not come back as a stated value.
    pulsar = {key: value for key, value in asdict(star).items() if key not in assumed}
    joint = [name for name in JOINT_PRIORS if name in run.priors]
    if BEAMING in joint and run.angles_from and not lenient:
        joint.remove(BEAMING)
        notes.add("The beaming prior is left out, since angles_from holds it.", Level.DETAIL)
    if SPIN_DOWN in joint and "b_polar" not in pulsar:
        joint.remove(SPIN_DOWN)
        notes.add("Without a period derivative, the spin-down prior is left out.", Level.DETAIL)
    if SPIN_DOWN in joint:
        pulsar["distance_error"] = distance_error(run)
    resolved = {
        "scenario": model.scenario.name,
        "data": entries,
        "priors": joint,
        "parameters": parameters,
        "pulsar": run.pulsar.model_copy(
            update=pulsar | dict.fromkeys(("period_dot", *SPIN_SOURCES))
        ),
    }
    for note in (*_notes_on_starts(run, parameters), *migrations.advice(parameters)):
        notes.add(note)
    kind = FlexibleProblem if isinstance(model.emitter, FlexibleEmitter) else Problem
    return kind(model, datasets, parameters, run.model_copy(update=resolved), notes, files)


def _has_compton(run: Run, model: Model, measured: Sequence[Measured]) -> bool:
    """Unless the run says: for a Cherenkov telescope's data, or if it sets such a parameter."""
    is_sheet = isinstance(model.scenario, SheetScenario)
    if run.inverse_compton and not is_sheet:
        raise InputError("inverse_compton: only current-sheet and flexible-sheet have that light.")
    asked = any(data.ground_based for data in measured)
    asked |= any(name in compton.DEFAULTS for name in run.parameters)
    return is_sheet and asked if run.inverse_compton is None else run.inverse_compton


def _notes_on_starts(run: Run, parameters: Mapping[str, Prior | float]) -> Iterator[str]:
    for number, start in enumerate(run.search.starts):
        for name, value in start.items():
            prior, said = parameters.get(name), f"search.starts.{number}: {name} = {value:g}"
            if not isinstance(prior, Prior):
                yield f"{said} is ignored, since {name} is not fitted."
            elif prior.prior != "periodic" and not prior.bounds[0] <= value <= prior.bounds[1]:
                edge = min(prior.bounds, key=lambda bound: abs(bound - value))
                yield f"{said} lies outside its prior; the search starts at {edge:g}."


def build_model(run: Run, notes: Notes) -> Model:
    """Without any data."""
    return Model(star_of(run, notes)[0], run.scenario, **run.model.model_dump())


def _parameters(
    run: Run, model: Model, datasets: Sequence[Dataset], notes: Notes
) -> dict[str, Prior | float]:
    nuisance = {
        name: validated(Prior, prior, name)
        for data in datasets
        for name, prior in data.nuisance.items()
    }
    optional = [name for data in datasets for name in data.optional_parameters]
    known = list(dict.fromkeys([*model.defaults, *nuisance, *optional]))
    own = ["current-sheet"] * isinstance(model.scenario, SheetScenario)  # which `broad` lacks
    own += ["inverse-compton"] * bool(run.inverse_compton)
    shared = read_priors([*own, *run.priors], model.pulsar.period)
    anywhere = {name for scenario in SCENARIOS.values() for name in scenario.parameters}
    anywhere |= compton.DEFAULTS.keys()
    for name in [*run.parameters, *(name for name in shared if name not in anywhere)]:
        if name not in known and (name in run.parameters or not name.endswith(tuple(NUISANCE))):
            raise InputError(
                f"{name!r} is no parameter of the {model.scenario.name} scenario or of these data, "
                f"nor a run-file key. {nearest(name, [*known, *Run.model_fields])}"
            )
    chosen: dict[str, Prior | float] = nuisance | shared | run.parameters
    if not run.inverse_compton:
        known = [name for name in known if name not in compton.DEFAULTS]
    parameters = {name: chosen[name] for name in known if name in chosen}
    for name, default in model.defaults.items():
        if default is None and name not in parameters:
            raise InputError(f"{name} needs a prior or a value under [parameters].")
    for name, setting in parameters.items():
        limits = model.limits.get(name) or _nuisance_limits(name)
        low, high = setting.bounds if isinstance(setting, Prior) else (setting, setting)
        if name == "phase_shift" and getattr(setting, "prior", "") == "periodic":
            if abs(high - low - 1) > 1e-9:
                raise InputError("A periodic prior on phase_shift spans one turn. Or use uniform.")
        if limits[0] <= low and high <= limits[1]:
            continue
        if isinstance(setting, Prior) and setting.prior == "normal":
            cut = setting.model_dump() | {"low": limits[0], "high": limits[1]}
            parameters[name] = validated(Prior, cut | {"prior": "truncated-normal"}, name)
            notes.add(f"The normal prior on {name} is cut to {limits[0]:g} to {limits[1]:g}.")
        else:
            raise InputError(
                f"{name} reaches {low if low < limits[0] else high:g}, but the model covers "
                f"{limits[0]:g} to {limits[1]:g}. Keep its prior or value within that."
            )
    return parameters


def _nuisance_limits(name: str) -> tuple[float, float]:
    for suffix, limits in {
        "_energy_scale": (0.5, 2.0),
        **dict.fromkeys(("_flux_scale", "_profile_error", "_spectral_error"), (1e-6, 100.0)),
        "_flux_error": (0.0, 5.0),
    }.items():
        if name.endswith(suffix):
            return limits
    return -1e300, 1e300
