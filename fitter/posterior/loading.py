"""From a run file to a problem."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from fitter.config.priors import Prior
from fitter.config.runfile import JOINT_PRIORS, SPIN_DOWN, Run, read_priors, read_run
from fitter.data import catalog
from fitter.data.catalog_tables import Entry
from fitter.data.files import nearest, validated
from fitter.data.read import Progress
from fitter.data.timing import read_timing, spin_of
from fitter.geometry.joining import angular_data
from fitter.likelihood.dataset import Dataset
from fitter.likelihood.measured import FORMER_FLUX_ERROR, NUISANCE
from fitter.posterior.joint_priors import DISTANCE_ERROR, UNKNOWN_DISTANCE_ERROR
from fitter.posterior.problem import Problem
from fitter.posterior.run_data import read_data
from forward_model.acceleration.scenarios import SCENARIOS, Scenario
from forward_model.base.errors import InputError
from forward_model.base.pulsar import Pulsar
from forward_model.observables.model import Model

_OWN_PRIORS = {"current-sheet": ["current-sheet"]}  # for parameters that `broad` does not know
_SPIN_SOURCES = "f0", "f1", "timing_file"
_SHAPE = "ensembles", "walkers"
_NOMINAL_DISTANCE, _NOMINAL_FIELD = 1.0, 3e8


def load(
    run: str | Path,
    settings: Mapping[str, Any] | None = None,
    *,
    scenario: Scenario | None = None,
    datasets: Sequence[Dataset] = (),
    progress: Progress = lambda stage, done, total: None,
) -> Problem:
    """Read a run and its data, and make the posterior.

    Parameters
    ----------
    run
        A run file, a bundled run such as ``"example"`` or ``"vela"``, or a pulsar's name in 3PC.
    settings
        Changes to the run file's keys and parameters, as ``--set`` takes them.
    scenario
        One of your own, in place of the run's.
    datasets
        Your own, beside the run's data.
    progress
        Called as ``progress(stage, done, total)`` where an entry has many files.

    Examples
    --------
    >>> fitter.load("example", {"alpha": 72}).names[:3]
    ['zeta', 'r_acc_low', 'r_acc_high']
    """
    return build(read_run(run, settings), scenario, datasets, progress)


def build(
    run: Run,
    scenario: Scenario | None = None,
    extra: Sequence[Dataset] = (),
    progress: Progress = lambda *_: None,
) -> Problem:
    notes: list[str] = []
    model = build_model(run, scenario, notes)
    data = read_data(run, notes, progress)
    measured, shared, files = data.datasets, data.shared, data.files
    datasets = [*measured, *extra, *angular_data(run, model, measured, shared, notes)]
    names = [dataset.name for dataset in datasets]
    if not (measured or extra):
        raise InputError(f'{run.name}: lists no data. Add data = ["3PC"] or data = ["my.ecsv"].')
    if len(set(names)) < len(names):
        raise InputError(f"Data sets share a name: {', '.join(names)}. Give each its own `name`.")
    if all(dataset.shape_only for dataset in measured) and not extra:
        notes.append("There is no spectrum, so norm is known from its prior alone.")
    parameters = _parameters(run, model, datasets, notes)
    sampler = run.sampler.model_copy(update=dict(zip(_SHAPE, run.sampler.shape, strict=True)))
    pulsar = {key: getattr(model.pulsar, key) for key in ("period", "b_polar", "distance")}
    if model.pulsar.distance == _NOMINAL_DISTANCE and run.pulsar.distance is None:
        del pulsar["distance"]  # an assumption must not come back as a stated value
    if model.pulsar.b_polar == _NOMINAL_FIELD and run.pulsar.b_polar is None:
        del pulsar["b_polar"]
    joint = [name for name in JOINT_PRIORS if name in run.priors]
    if SPIN_DOWN in joint and "b_polar" not in pulsar:
        joint.remove(SPIN_DOWN)
        notes.append("Without a period derivative, the spin-down prior is left out.")
    if SPIN_DOWN in joint:
        pulsar["distance_error"] = _distance_error(run)
    resolved = {
        "scenario": model.scenario.name,
        "data": data.entries,
        "priors": joint,
        "parameters": parameters,
        "sampler": sampler,
        "pulsar": run.pulsar.model_copy(
            update=pulsar | dict.fromkeys(("period_dot", *_SPIN_SOURCES))
        ),
    }
    notes += _notes_on_starts(run, parameters)
    notes += [
        f"{name} has a former default for its prior, under which a fit may give up the spectrum. "
        "Remove it from the run file for today's."
        for name, setting in parameters.items()
        if name.endswith("_flux_error") and setting == FORMER_FLUX_ERROR
    ]
    problem = Problem(
        model, datasets, parameters, run.model_copy(update=resolved), notes, files, extra
    )
    problem.left_open = [key for key in _SHAPE if not getattr(run.sampler, key)]
    return problem


def _notes_on_starts(run: Run, parameters: Mapping[str, Prior | float]) -> Iterator[str]:
    for number, start in enumerate(run.search.starts):
        for name, value in start.items():
            prior, said = parameters.get(name), f"search.starts.{number}: {name} = {value:g}"
            if not isinstance(prior, Prior):
                yield f"{said} is ignored, since {name} is not fitted."
            elif prior.prior != "periodic" and not prior.bounds[0] <= value <= prior.bounds[1]:
                edge = min(prior.bounds, key=lambda bound: abs(bound - value))
                yield f"{said} lies outside its prior; the search starts at {edge:g}."


def _catalogued(run: Run) -> Entry:
    source = next((entry.catalog for entry in run.data if entry.catalog), "3PC")
    return catalog.entry(catalog.standard_name(run.pulsar.name or ""), source)


def _distance_error(run: Run) -> float:
    """As a part of the distance."""
    if run.pulsar.distance_error is not None:
        return run.pulsar.distance_error
    if run.pulsar.distance is not None:
        return DISTANCE_ERROR
    known = _catalogued(run) if run.pulsar.name else None
    if not known or "distance" not in known.spin:
        return UNKNOWN_DISTANCE_ERROR
    return round(sum(known.distance_error) / (2 * known.spin["distance"]), 3) or DISTANCE_ERROR


def _stated_spin(run: Run, notes: list[str]) -> dict[str, float]:
    own = run.pulsar
    spin = own.model_dump(exclude_none=True, exclude={"name", "distance_error", *_SPIN_SOURCES})
    if [own.period, own.f0, own.timing_file].count(None) < 2:
        raise InputError("pulsar: give only one of period, f0 and timing_file.")
    if own.f1 is not None and (own.f0 is None or spin.keys() & {"period_dot", "b_polar"}):
        raise InputError("pulsar: f1 goes with f0, and in place of period_dot or b_polar.")
    if own.timing_file is None:
        return spin if own.f0 is None else spin_of(own.f0, own.f1, "pulsar") | spin
    timed = read_timing(Path(own.timing_file))
    if "period_dot" not in timed or spin.keys() & {"period_dot", "b_polar"}:
        return {"period": timed["period"]} | spin
    notes.append("The timing file's period derivative is not corrected for proper motion.")
    return timed | spin


def build_model(run: Run, scenario: Scenario | None, notes: list[str]) -> Model:
    spin, lacking = _stated_spin(run, notes), "The catalogue" if run.pulsar.name else "The run"
    if "b_polar" in spin and "period_dot" in spin:
        raise InputError("pulsar: give period_dot or b_polar, not both.")
    has_field = "b_polar" in spin or "period_dot" in spin
    if run.pulsar.name is None and "period" not in spin:
        raise InputError(
            "pulsar: give a catalogue name, or period (s), period_dot or b_polar (G), and distance "
            "(kpc). f0 and f1, or a timing_file, can stand for the first two."
        )
    if run.pulsar.name is not None and not (has_field and {"period", "distance"} <= spin.keys()):
        known = _catalogued(run)
        spin = known.spin | spin
        notes += () if has_field else known.spin_notes
    if "distance" not in spin:
        notes.append(
            f"{lacking} has no distance, so {_NOMINAL_DISTANCE:g} kpc is assumed; norm and the "
            "particles' power scale with its square. Set pulsar.distance if you know it."
        )
    spin.setdefault("distance", _NOMINAL_DISTANCE)
    if "b_polar" not in spin and "period_dot" not in spin:
        notes.append(
            f"{lacking} has no period derivative, so B_p = {_NOMINAL_FIELD:g} G is assumed; "
            "norm scales with its inverse. Set pulsar.period_dot if you know it."
        )
        spin["b_polar"] = _NOMINAL_FIELD
    if "b_polar" in spin:
        pulsar = Pulsar(period=spin["period"], distance=spin["distance"], b_polar=spin["b_polar"])
    else:
        pulsar = Pulsar.from_spin(**spin)
    return Model(pulsar, scenario or run.scenario, **run.model.model_dump())


def _parameters(
    run: Run, model: Model, datasets: Sequence[Dataset], notes: list[str]
) -> dict[str, Prior | float]:
    nuisance = {
        name: validated(Prior, prior, name)
        for data in datasets
        for name, prior in data.nuisance.items()
    }
    optional = [name for data in datasets for name in data.optional_parameters]
    known = list(dict.fromkeys([*model.defaults, *nuisance, *optional]))
    shared = read_priors(
        [*_OWN_PRIORS.get(model.scenario.name, []), *run.priors], model.pulsar.period
    )
    anywhere = {name for scenario in SCENARIOS.values() for name in scenario.parameters}
    for name in [*run.parameters, *(name for name in shared if name not in anywhere)]:
        if name not in known and (name in run.parameters or not name.endswith(tuple(NUISANCE))):
            raise InputError(
                f"{name!r} is no parameter of the {model.scenario.name} scenario or of these data, "
                f"nor a run-file key. {nearest(name, [*known, *Run.model_fields])}"
            )
    chosen: dict[str, Prior | float] = nuisance | shared | run.parameters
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
            notes.append(f"The normal prior on {name} is cut to {limits[0]:g} to {limits[1]:g}.")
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
