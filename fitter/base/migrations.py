"""From what earlier releases stored to today's formats."""

import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from scipy.special import ndtr

from fitter.base.files import read_toml
from fitter.base.version import in_words

_SCENARIOS = {name: f"gap-{name}" for name in ("sheet", "current", "reconnection")}
RUNS = {"vela-best": "vela-separatrix"} | {f"vela-{k}": f"vela-{v}" for k, v in _SCENARIOS.items()}
"""The bundled runs that a run file of version 1 means by these names."""
RUN_DEFAULTS: dict[str, Any] = {"scenario": "two-step", "priors": ["broad"]}
"""What such a file means where neither it nor a run that it extends has these keys."""
STATED: dict[str, Any] = {"correlation_length": 0.02, "band_coherence": 0.8}
STATED["flux_convention"] = "in-window"
"""Defaults that version 0.1 wrote into every entry of `data`, whatever its kind."""
_FORMER_PRIORS: dict[str, list[Any]] = {
    "profile_error": [(0.01, 3)],
    "flux_error": [(0.02, 0.2), (0.02, 3)],
    **dict.fromkeys(("r_acc", "r_acc_low", "r_acc_high"), [(1e-3, 100)]),
}
"""The bounds of log-uniform defaults, which a resolved run file states as if they were choices."""


def run_file(content: dict[str, Any], *, resolved: bool) -> dict[str, Any]:
    """From version 1. Any mistake in it is left for the validation to name."""
    content = content | {"version": 2}
    content.pop("compare_geometry", None)
    if isinstance(scenario := content.get("scenario"), str):
        content["scenario"] = _SCENARIOS.get(scenario, scenario)
        if content.get("truth") and not resolved:  # as `pulsarfit simulate` wrote it
            content["true_scenario"] = content["scenario"]
    if isinstance(search := content.get("search"), dict):
        races, effort = search.get("races"), search.get("effort", 1)
        if isinstance(races, int) and isinstance(effort, int | float):
            content["search"] = {key: value for key, value in search.items() if key != "races"}
            content["search"]["effort"] = effort * races / 8
    return content


def whole_run(content: dict[str, Any], version: int, *, resolved: bool) -> dict[str, Any]:
    """With all that it extends. The sheet once had neither scatter nor inverse Compton light."""
    if version > 1 and not resolved or "inverse_compton" in content:
        return content
    priors = content.get("priors", [])
    priors = [priors] if isinstance(priors, str) else priors
    return content | {"inverse_compton": False, "priors": ["steady-sheet", *priors]}


def summary(content: Any) -> Any:
    """A fit's. It keeps its `version`: only its data can give what that version lacks."""
    if isinstance(content, dict) and content.get("version") == 1:
        scenario = content.get("scenario")
        return content | {"scenario": _SCENARIOS.get(str(scenario), scenario)}
    return content


def advice(parameters: Mapping[str, Any]) -> Iterator[str]:
    """On a run that has a harmful former default."""
    for name, setting in parameters.items():
        if name.endswith("_flux_error") and getattr(setting, "bounds", None) == (0.02, 3):
            yield (
                f"{name} has a former default for its prior, under which a fit may give up the "
                "spectrum. Remove it from the run file for today's."
            )


def as_fitted(run: Any, summary: Any) -> Any:
    """A fit's resolved run, with what version 0.3 and earlier took otherwise."""
    if (summary.likelihood or 0) <= 3:
        run.pulsar.b_polar = run.pulsar.b_polar or 3e8  # it is left out where it was assumed
        fitted = {entry.name: entry.instrument for entry in summary.data}
        for entry in run.data:
            stem = re.escape(entry.default_name(entry.source))
            own = (x for name, x in fitted.items() if re.fullmatch(rf"{stem}(_\d+)?", name))
            entry.fitted_as = next(own, None)  # fermi, for one, was not yet lat
    return run


def checkpoint(meta: dict[str, Any], arrays: dict[str, Any], priors: Any) -> tuple[Any, Any]:
    """Up to version 4 a chain was in the probits of `priors.to_unit`, but for periodic axes.

    Only that of version 3 or 4 can go on.
    """
    if meta["version"] >= 5:
        return meta, arrays
    position, periodic = arrays["position"].astype(float), arrays["periodic"]
    thetas = priors.from_unit(np.where(periodic, position, ndtr(position)))
    stretch = -0.5 * (position**2 + np.log(2 * np.pi)) @ ~periodic + priors.log_slope(thetas)
    optima = priors.from_unit(arrays["optima"][:, :-1])
    new = {"thetas": thetas, "log_posterior": arrays["log_open"] - stretch}
    new["optima"] = np.c_[optima, arrays["optima"][:, -1] - priors.log_slope(optima)]
    if meta["version"] >= 3 and "recent" in arrays:
        new = arrays | new | {"searched": optima[:0]}
    return meta, new


def fingerprint(
    meta: dict[str, Any], folder: Path, now: dict[str, Any], defaults: Mapping[str, Any]
) -> dict[str, Any]:
    """Up to version 4 it was made of digests. The `folder`'s run file tells the rest.

    Where that has a former default and the fingerprint `now` one of today's `defaults`, the user
    changed nothing.
    """
    if meta["version"] >= 5:
        return meta["fingerprint"]
    if not (folder / "run.toml").is_file():
        return now | {"data": meta["fingerprint"]["data"], "sources": [""]}
    stored, present = read_toml(folder / "run.toml"), now["run"]
    run = run_file(stored, resolved=True) if stored.get("version") == 1 else stored
    run.pop("written_in", None)
    for name, prior in run.get("parameters", {}).items():
        ends = (prior.get("low"), prior.get("high")) if isinstance(prior, dict) else None
        former = any(name.endswith(term) and ends in own for term, own in _FORMER_PRIORS.items())
        if former and name in defaults and present["parameters"].get(name) == defaults[name]:
            run["parameters"][name] = defaults[name]
    for name in ("cutoff_scatter", "compton_dominance", "pair_index"):
        if name in present["parameters"]:
            run.setdefault("parameters", {}).setdefault(name, present["parameters"][name])
    for entry, own in zip(run.get("data", []), present["data"], strict=False):
        for key in (STATED.keys() & entry.keys()) - own.keys():
            entry[key] = None if entry[key] == STATED[key] else entry[key]
    if stored.get("version") == 1 and "compare_geometry" not in stored:  # before joint priors
        run["priors"] = present["priors"]
        run.setdefault("pulsar", {})["distance_error"] = present["pulsar"].get("distance_error")
    return {"data": meta["fingerprint"]["data"], "sources": meta.get("sources", []), "run": run}


def made_by(summary: Any) -> str:
    """Releases 0.1 and 0.2 both wrote 0.1.0. Only the second named its trajectory library."""
    if summary.likelihood is None:
        return "pulsarfit 0.1" if summary.library is None else "pulsarfit 0.2"
    return in_words(summary.versions)


def correction(summary: Any, revision: int) -> str | None:
    """What is wrong with the fit, and what to do; None if its likelihood has today's `revision`."""
    if summary.likelihood == revision:
        return None
    if (summary.likelihood or 0) > revision:
        return f"This fit was made by {made_by(summary)}, with a later likelihood. Upgrade."
    fault = (
        "had the wrong numerical error above 10 GeV and near the spin axis, and could lose a mode, "
        "misplace P1 and P2, or misread a spectrum's window, bins or instrument"
    )
    if summary.likelihood is None:
        fault = "could miss a peak or give up the spectrum"
    if summary.library is None:
        fault += ", and whose model had false peaks for observers near the spin axis"
    return (
        f"This fit was made by {made_by(summary)}, with an earlier likelihood that {fault}. Fit it "
        "again before you quote it: run your own run file with --resume, which keeps the old files."
    )
