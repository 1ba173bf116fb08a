"""The run's pulsar: what it states, what the catalogue adds, and what is assumed."""

from contextlib import suppress
from pathlib import Path

from fitter.base.notes import Level, Notes
from fitter.data.catalogue import Entry, catalogue_entry
from fitter.data.timing import pulsar_named, read_timing, spin_of
from fitter.geometry.radio import population
from fitter.posterior.joint_priors import DISTANCE_ERROR, UNKNOWN_DISTANCE_ERROR
from fitter.run.options import Run
from fitter.run.pulsar_names import pulsar_files, standard_name
from fitter.run.runfile import pulsar_of
from forward_model.base.errors import InputError
from forward_model.base.pulsar import Pulsar

SPIN_SOURCES = "f0", "f1", "timing_file"
_USUAL_DISTANCE, _FARTHEST = 1.0, 100.0  # kpc; the Magellanic Clouds lie within that
_USUAL_FIELDS = {"millisecond": 3e8, "young": 3e12}
_TOLERATED = {"period": (1.03, "s"), "distance": (20, "kpc"), "b_polar": (30, "G")}
"""The factor by which a stated value may differ from the catalogue's."""


def _catalogued(run: Run) -> Entry:
    source = next((entry.catalog for entry in run.data if entry.catalog), "3PC")
    return catalogue_entry(standard_name(run.pulsar.name or ""), source)


def distance_error(run: Run) -> float:
    """As a part of the distance."""
    if run.pulsar.distance_error is not None:
        return run.pulsar.distance_error
    if run.pulsar.distance is not None:
        return DISTANCE_ERROR
    known = _catalogued(run) if run.pulsar.name else None
    if not known or "distance" not in known.spin:
        return UNKNOWN_DISTANCE_ERROR
    return round(sum(known.distance_error) / (2 * known.spin["distance"]), 3) or DISTANCE_ERROR


def _stated_spin(run: Run, notes: Notes) -> dict[str, float]:
    own = run.pulsar
    spin = own.model_dump(exclude_none=True, exclude={"name", "distance_error", *SPIN_SOURCES})
    if [own.period, own.f0, own.timing_file].count(None) < 2:
        raise InputError("pulsar: give only one of period, f0 and timing_file.")
    if own.f1 is not None and (own.f0 is None or spin.keys() & {"period_dot", "b_polar"}):
        raise InputError("pulsar: f1 goes with f0, and in place of period_dot or b_polar.")
    if own.timing_file is None:
        return spin if own.f0 is None else spin_of(own.f0, own.f1, "pulsar") | spin
    timed = read_timing(Path(own.timing_file))
    if "period_dot" not in timed or spin.keys() & {"period_dot", "b_polar"}:
        return {"period": timed["period"]} | spin
    notes.add(
        "The timing file's period derivative is not corrected for proper motion.", Level.DETAIL
    )
    return timed | spin


def star_of(run: Run, notes: Notes) -> tuple[Pulsar, set[str]]:
    """Also those of its values that are only assumed."""
    spin = stated = _stated_spin(run, notes)
    if "b_polar" in spin and "period_dot" in spin:
        raise InputError("pulsar: give period_dot or b_polar, not both.")
    has_field = "b_polar" in spin or "period_dot" in spin
    if run.pulsar.name is None and "period" not in spin:
        raise InputError(
            "pulsar: give a catalogue name, or period (s), period_dot or b_polar (G), and distance "
            "(kpc). f0 and f1, or a timing_file, can stand for the first two."
        )
    if run.pulsar.name is not None and not (has_field and {"period", "distance"} <= spin.keys()):
        try:
            known = _catalogued(run)
        except InputError as error:
            if "period" not in spin:
                raise
            lacking = "distance (kpc)" if has_field else "period_dot and distance (kpc)"
            raise InputError(
                f"pulsar: give the {lacking} of a pulsar of your own. {error}"
            ) from error
        spin = known.spin | spin
        for note in () if has_field else known.spin_notes:
            notes.add(note, Level.DETAIL)
    assumed, said = {}, []
    if "distance" not in spin:
        assumed["distance"] = _USUAL_DISTANCE
        said.append(f"no distance, so {_USUAL_DISTANCE:g} kpc is assumed (set pulsar.distance)")
    if "b_polar" not in spin and "period_dot" not in spin:
        field = _USUAL_FIELDS[population(spin["period"])]
        assumed["b_polar"] = field
        said.append(
            f"no period derivative, so B_p = {field:g} G is assumed (set pulsar.period_dot)"
        )
    if said:
        lacking = "The catalogue" if run.pulsar.name else "The run"
        notes.add(f"{lacking} has {', and '.join(said)}. norm and the power hang on that.")
    star = _pulsar(spin | assumed)
    for found in _contradictions(run, star, {*stated, *["b_polar"] * has_field}):
        notes.refuse(found)
    return star, set(assumed)


def _pulsar(spin: dict[str, float]) -> Pulsar:
    if "b_polar" in spin:
        return Pulsar(period=spin["period"], distance=spin["distance"], b_polar=spin["b_polar"])
    return Pulsar.from_spin(**spin)


def _contradictions(run: Run, star: Pulsar, stated: set[str]) -> list[str]:
    """Of the `stated` values with those of the pulsar that the run names."""
    found, name, known = [], pulsar_of(run), dict[str, float]()
    with suppress(InputError):  # a pulsar of the user's own, or no catalogue at hand
        known = _catalogued(run).spin if name and stated else {}
    if "period_dot" in known:
        known = known | {"b_polar": Pulsar.from_spin(**known | {"distance": 1.0}).b_polar}
    if known and (path := run.pulsar.timing_file) and (timed := pulsar_named(Path(path))):
        with suppress(InputError):
            if (timed := standard_name(timed)) in pulsar_files("3PC").keys() - {name}:
                found.append(f"pulsar.timing_file: {path} is of {timed}, and the run of {name}.")
    for key, (factor, unit) in _TOLERATED.items():
        own = getattr(star, key)
        if key in stated & known.keys() and not 1 / factor < own / known[key] < factor:
            found.append(
                f"pulsar: the run gives a {key} of {own:.4g} {unit}, but that of {name} is "
                f"{known[key]:.4g} {unit}. Check the unit and the name, or leave the value out."
            )
    if star.distance > _FARTHEST:
        found.append(f"pulsar.distance: {star.distance:g} is too far. Give it in kpc.")
    return found
