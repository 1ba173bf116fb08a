"""What a summary means, in plain words."""

from collections.abc import Iterator

import numpy as np

from fitter.base.notes import Level, Notes
from fitter.base.style import INSTRUMENTS
from fitter.inference.diagnostics import Convergence
from fitter.inference.settings import NOTABLE_WEIGHT
from fitter.likelihood.dataset import DataEntry
from fitter.results.records import FitQuality, Parameter, Summary

_GRADES = {
    "good": "The fit is good",
    "rough": "The fit is rough",
    "poor": "The fit is poor",
    "not graded": "The fit is not graded, for want of light curves and flux points",
}
SOURCES = {
    "library": "the field's grid",
    "thinning": "the thinning of trajectories",
    "gap": "the fixed place of the gap",
    "constants": "the scenario's constants",
    "inclinations": "the steps in inclination",
}
JOINT_PRIORS_IN_WORDS = {
    "beaming": "the prior is weighted by the flux towards us over its mean on the sky",
    "spin-down": "the particles take no more than the spin-down power, within its error and the "
    "distance's",
}
NO_PULSE = (
    "The light curves show no significant pulse, so alpha and zeta are their priors, or just "
    "those that hide a pulse. Do not quote them, and check the phases' ephemeris."
)
_MUCH_LOST, _STUCK = 0.05, 0.02
_BRIGHT = 1.5  # the misplaced fraction over that of noise alone
_UNREACHED = 0.7  # dex


def sampling_sentence(faults: list[str], convergence: Convergence, *, quick: bool) -> str:
    if not faults:
        return "The sampler converged."
    cure = "Raise sampler.max_steps and go on with --resume, or narrow the priors."
    if quick:
        faults, cure = faults[:1], "Run again without --quick."
    elif convergence.disagreement:
        cure = "A mode may be missing: fit again with a higher search.effort."
    return f"NOT CONVERGED: {'; '.join(faults)}. Do not publish these intervals. {cure}"


def quality_sentence(quality: FitQuality) -> str:
    each = [
        f" For {INSTRUMENTS.get(name, name)} it {_of_instrument(own)}."
        for name, own in quality.instruments.items()
    ]
    return _GRADES[quality.grade] + _measures(quality) * (not each) + "." + "".join(each)


def suggestion(summary: Summary) -> str:
    """For a bright pulsar that the sheet's common law does not fit well."""
    quality = summary.fit_quality
    bright = (quality.misplaced_fraction or 0) > _BRIGHT * (quality.misplaced_from_noise or 1)
    if summary.scenario == "current-sheet" and bright and quality.grade != "good":
        return ' With scenario = "flexible-sheet" it would follow the pulse more closely.'
    return ""


def _of_instrument(quality: FitQuality) -> str:
    limits, indices = (
        [abs(x) for own in quality.datasets.values() for x in own.get(key, [])]
        for key in ("part_of_limits", "sigmas_off")
    )
    if quality.grade != "not graded":
        return f"is {quality.grade}{_measures(quality)}"
    if limits:
        return f"has {max(limits):.2f} times the flux of the tightest upper limit"
    if indices:
        return f"has a photon index {max(indices):.1f} sigma from the measured one"
    return "is not graded, for want of a detected flux or pulse"


def _measures(quality: FitQuality) -> str:
    measures = []
    if quality.misplaced_fraction is not None:
        measures.append(
            f"it misplaces {quality.misplaced_fraction:.0%} of the pulsed photons (noise alone "
            f"would give {quality.misplaced_from_noise:.0%})"
        )
    if quality.sed_rms_dex is not None:
        measures.append(
            f"its spectrum is off by {quality.sed_rms_dex:.2f} dex r.m.s. (noise alone: "
            f"{quality.sed_rms_from_noise:.2f})"
        )
    return ": " + ", and ".join(measures) if measures else ""


def data_sentence(data: list[DataEntry]) -> str:
    names = list(dict.fromkeys(INSTRUMENTS.get(d.instrument, d.instrument) for d in data))
    used = f"{_listed(names)} data" + " alone" * (len(names) == 1)
    simulated = [item.name for item in data if item.simulated]
    if len(simulated) == len(data):
        return f"It used SIMULATED {used}: this is no measurement of a real pulsar."
    if simulated:
        return f"It used {used}, of which some are SIMULATED: {', '.join(simulated)}."
    return f"It used real {used}."


def notes_on(summary: Summary, on_data: list[str]) -> Notes:
    """Gravest first, each with what to do. `on_data` are the warnings from loading."""
    notes = Notes()
    for level, texts in (
        (Level.WARNING, _warnings(summary, on_data)),
        (Level.DETAIL, _details(summary)),
    ):
        for text in texts:
            notes.add(text, level)
    return notes


def _warnings(summary: Summary, on_data: list[str]) -> Iterator[str]:
    power = summary.power
    if summary.fit_quality.pulse_seen is False:
        yield NO_PULSE
    if (ratio := power.gained / power.spin_down) > 1:
        cure = (
            "Check"
            if "spin-down" in summary.joint_priors
            else 'Add "spin-down" to priors, or check'
        )
        yield (
            f"UNPHYSICAL: the particles take {ratio:.3g} times the spin-down power. {cure} "
            "pulsar.distance, whose square this goes as."
        )
    if (field := summary.derived.get("field_ratio")) and field.ci95[0] > 1:
        yield (
            f"The accelerating field is {field.median:.2g} times B at the light cylinder, which a "
            "force-free field cannot hold. Quote the rate only as a measure of the cutoff, which "
            "straighter paths would reach with less."
        )
    yield from (unreached := list(_unreached(summary)))
    if (count := sum(mode.weight >= NOTABLE_WEIGHT for mode in summary.modes)) > 1:
        yield (
            f"Within the scenario there are {count} separate modes. The best fit is that of the "
            f"heaviest, with {summary.modes[0].weight:.0%}. Quote each, from the report's table."
        )
    yield from on_data
    if (lowest := np.min(summary.sampling.acceptance_by_walker)) < _STUCK:
        yield f"A walker took only {lowest:.1%} of its steps. Fit again with another --seed."
    if part := summary.prior_not_evaluated:
        yield (
            f"The model could not evaluate about {100 * part:.2g}% of the prior, where the "
            "scenario's rates, currents or cutoffs are out of its range. That part counts as "
            "excluded, though not by the data. Narrow the priors before you compare evidences."
        )
    for name, entry in summary.parameters.items():
        if entry.prior_tail and not (unreached and entry.nuisance):
            yield (
                f"{name} lies far in its prior's {entry.prior_tail} tail: the data and the prior "
                "disagree. Fit again with a wider prior, and compare."
            )
    if power.lost > _MUCH_LOST:
        yield (
            f"{power.lost:.0%} of the gap's particles are caught in the current sheet, which the "
            "field's grid does not resolve. Fit again with a lower gap_center, and compare."
        )


def _unreached(summary: Summary) -> Iterator[str]:
    """A faint point that the model misses costs so little that a fit may take it for noise."""
    has_compton = "compton_dominance" in {*summary.parameters, *summary.fixed}
    for data in summary.data:
        dex = np.array(summary.fit_quality.datasets.get(data.name, {}).get("dex_by_point", []))
        if count := np.sum(dex < -_UNREACHED):
            cure = "Check those points, and the priors of the inverse Compton light."
            if not has_compton:
                cure = (
                    f"The curvature light of {summary.scenario} ends too early. Light at higher "
                    'energies needs scenario = "current-sheet" with inverse_compton = true.'
                )
            yield (
                f"The fit does not reach {count} of the {len(dex)} detections of {data.name}: it "
                f"is up to {-dex.min():.1f} dex too faint. {cure}"
            )


def limit(name: str, entry: Parameter) -> str:
    """What a parameter that lies against its prior's edge is; for any other, nothing."""
    if not entry.prior_edge or name.endswith("_error") or _at_the_equator(name, entry):
        return ""
    return "an upper limit" if entry.prior_edge == "low" else "a lower limit"


def _at_the_equator(name: str, entry: Parameter) -> bool:
    """An angle's prior ends at 90 degrees by symmetry, which cuts nothing off."""
    return name in ("alpha", "zeta") and entry.prior_edge == "high" and 88 < entry.ci95[1] <= 90


def _details(summary: Summary) -> Iterator[str]:
    parameters = summary.parameters
    for name, entry in parameters.items():
        if entry.prior_edge == "high" and name.endswith("_flux_error"):
            yield (
                f"{name} lies against its prior's upper edge: the spectrum misses by more than the "
                "model error allows, so the errors of the rates and of norm are too small."
            )
    if loose := [n for n, entry in parameters.items() if not (entry.constrained or entry.nuisance)]:
        yield f"The data hardly constrain {', '.join(loose)} beyond the prior."
    if summary.systematics:
        for source, reason in summary.systematics.left_out.items():
            yield f"The systematic errors leave out {SOURCES[source]}: {reason}"
        if rough := [refit.change for refit in summary.systematics.refits if refit.rough]:
            yield f"The systematic errors are rough: no refit settled with {', nor '.join(rough)}."


def systematics_sentence(summary: Summary) -> str:
    """What the systematic errors hold, and what they do not."""
    if summary.systematics is None:
        return "This fit was made before systematic errors were measured, and has none."
    measured = dict.fromkeys(SOURCES[refit.source] for refit in summary.systematics.refits)
    missing = [SOURCES[source] for source in summary.systematics.left_out]
    missing += ["the size of the grid's star"]
    has_gap = "gap_center" in summary.parameters or SOURCES["gap"] in {*measured, *missing}
    missing += ["the gap's width"] * (has_gap and "gap_width" not in summary.parameters)
    if not measured:
        return f"No systematic error could be measured. The errors leave out {_listed(missing)}."
    return (
        f"The intervals within the scenario hold the systematic error from {_listed([*measured])}. "
        f"They leave out {_listed(missing)}."
    )


def _listed(words: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))
