"""The paper's figures and claims, with how far they move under numerical settings.

A claim's margin is in the unit of our value, or in dex where it is one of orders of magnitude. It
is negative where the claim fails, and NaN where our pulse lacks a peak that the claim is about.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fitter.base.notes import Notes
from fitter.base.style import save
from fitter.base.version import in_words
from fitter.likelihood.flux_points import average_spectra
from fitter.likelihood.profiles import misplaced_fraction
from fitter.paper import figures
from fitter.paper.case import Case, percentile
from forward_model.base.storage import write_text
from forward_model.trajectories.library import NODES

_ZETAS = (60, 63, 65, 67, 70)
_RATES = (0.04, 0.1, 0.25, 0.5)
_PAIRS = ((0.04, 0.1), (0.04, 0.25), (0.1, 0.25), (0.3, 0.25), (0.04, 2.0))
Claim = tuple[str, str, float]
_ALL = (0.1, 50.0)


def write_reproduction(
    folder: Path, other_library: str, notes: Notes, progress: Callable[[int, int], None]
) -> str:
    """Write the figures and claims.md, and return the latter."""
    constant, stepped = both = [Case.of_paper("constant", notes), Case.of_paper("two-step", notes)]
    rates = [
        [constant.changed(f"r_acc {rate:g}", r_acc=rate) for rate in _RATES],
        [stepped.changed(f"rates {a:g}, {b:g}", r_acc_low=a, r_acc_high=b) for a, b in _PAIRS],
    ]
    zetas = [[case.changed(f"{case.title}, zeta {z}", zeta=z) for z in _ZETAS] for case in both]
    at60 = [constant.changed(alpha=60, norm=2), stepped.changed(alpha=60, norm=3.5)]
    raw = [replace(c, title=f"{c.title}, raw", model=c.model.replace(smoothing=0)) for c in both]
    recipes: dict[str, Callable[[], Any]] = {
        "sky_maps": lambda: figures.sky_maps(both),
        "sky_maps_zeta40": lambda: figures.sky_maps(
            [c.changed(zeta=40, phase_shift=-0.2) for c in both]
        ),
        "sky_maps_alpha60": lambda: figures.sky_maps(at60),
        "smoothing": lambda: figures.sky_maps([raw[0], constant]),
        "spectra": lambda: figures.scan("alpha = 75° (above) and 60° (below)", [both, at60]),
        "scan_rates": lambda: figures.scan("Scan in the acceleration rates [1/cm]", rates),
        "scan_zeta": lambda: figures.scan("Scan in zeta [deg]", zetas),
        "evolution": lambda: figures.evolution(both),
        "trajectories": lambda: figures.trajectories(both),
    }
    for case in both:
        for suffix, beyond in (("", 0.0), ("_beyond", 1.0)):
            recipes[f"origin_{case.title}{suffix}"] = partial(
                figures.reverse_maps, case, case.boxes, beyond
            )
    for done, (name, recipe) in enumerate(recipes.items(), 1):
        save(recipe(), folder / f"{name}.png")
        progress(done, len(recipes))
    settings: dict[str, dict[str, Any]] = {
        f"smoothing {h:g}": {"smoothing": h} for h in (0.025, 0.1)
    }
    settings[f"library {Path(other_library).name}"] = {"library": other_library}
    variants = {
        name: [replace(case, model=case.model.replace(**setting)) for case in both]
        for name, setting in settings.items()
    }
    text = _claims_table(both, variants) + "\n" + _changes_table(both, variants)
    write_text(folder / "claims.md", f"{text}\nMade by {in_words()}.\n")
    return text


def _claims_table(cases: list[Case], variants: dict[str, list[Case]]) -> str:
    lines = ["| the paper | ours | margin | numerical error | verdict |", "|---|---|---|---|---|"]
    others = zip(*(claims(*variant) for variant in variants.values()), strict=True)
    for (text, ours, margin), again in zip(claims(*cases), others, strict=True):
        word, error = verdict(margin, [other[2] for other in again])
        numbers = "|" if np.isnan(margin) else f"{margin:+.2g} | {error:.2g}"
        lines.append(f"| {text} | {ours} | {numbers} | {word} |")
    return "\n".join(lines) + "\n"


def _changes_table(cases: list[Case], variants: dict[str, list[Case]]) -> str:
    lines = [
        "| change | scenario | misplaced fraction, by band | flux ratio, by band |",
        "|---|---|---|---|",
    ]
    for name, variant in variants.items():
        for case, other in zip(cases, variant, strict=True):
            columns = (
                misplaced_fraction(case.profiles, other.profiles),
                other.profiles.sum(1) / case.profiles.sum(1),
            )
            cells = (", ".join(f"{value:.2f}" for value in np.ravel(column)) for column in columns)
            lines.append(f"| {name} | {case.title} | {' | '.join(cells)} |")
    return "\n".join(lines) + "\n"


def _listed(values: np.ndarray, form: str = ".2f", missing: str = "none") -> str:
    return ", ".join(missing if np.isnan(value) else format(value, form) for value in values)


def _within(values: ArrayLike, bounds: ArrayLike) -> float:
    """How far the outermost of `values` lies inside the bounds."""
    low, high = np.asarray(bounds)
    return float(min(np.min(values) - low, high - np.max(values)))


def verdict(margin: float, others: list[float]) -> tuple[str, float]:
    """Also the numerical error: how far the margin moves under other numerical settings."""
    error = float(np.max(np.abs(np.subtract(others, margin))))
    if np.isnan(margin):
        return "no such peak", error
    return ("holds" if margin > 0 else "fails") if abs(margin) > error else "unresolved", error


def _matching_norm(case: Case) -> float:
    """The norm that gives Vela's 1-3 GeV flux."""
    data = average_spectra(case.datasets)[0]
    at = int(np.argmin(np.abs(data.e_ref - 1.7)))
    model = case.prediction.fold(data.response, np.array([0.0, 1.0]))[at, 0]
    return float(case.parameters["norm"] * data.e2dnde[at] / model)


def claims(constant: Case, stepped: Case) -> Iterator[Claim]:
    """(what the paper says, our value, its margin). Lists run over the five bands."""
    for case, norm, norm60, limit in ((constant, 5, 2, 0.2), (stepped, 9.25, 3.5, 1.5)):
        for text, ours, margin in _scenario_claims(case, norm, norm60, limit):
            yield f"{case.title}: {text}", ours, float(margin)
    bridges = [case.shape["bridge"][0] for case in (constant, stepped)]
    yield (
        "the bridge is weaker under two steps (0.1-0.3 GeV)",
        _listed(np.array(bridges)),
        bridges[0] - bridges[1],
    )
    ratio = stepped.ratio_after(r_acc_high=0.1)
    yield (
        "rates 0.04 and 0.1: P1/P2 rises in the highest band",
        _listed(ratio),
        ratio[-1] - ratio[-2],
    )
    ratios = [constant.ratio_after(zeta=zeta)[0] for zeta in (60, 65, 70)]
    yield (
        "constant: P1/P2 at low energy grows with zeta (60, 65, 70)",
        _listed(np.array(ratios)),
        np.diff(ratios).min(),
    )
    gamma = np.median([np.interp(0.3, track["s"], track["gamma"]) for track in constant.tracks])
    yield (
        "constant: gamma soon reaches 5e7 (at 0.3 R_LC, within 50%)",
        f"{gamma:.1e}",
        _within(np.log10(gamma), np.log10([2.5e7, 7.5e7])),
    )
    for name, top, form, text in (
        ("cutoff", (10, 10**1.4), ".1f", "cutoffs reach 10-25 GeV"),
        ("rho_c", (10**9.8, 10**11.5), ".1e", "rho_c reaches 6e9-3e11 cm"),
        ("gamma", (7e7, 1.4e8), ".1e", "gamma reaches about 1e8"),
    ):
        value = percentile(constant.origin(constant.boxes["P2"], (10, 50)), name, 99)
        yield (
            f"constant: in P2, {text} (99th percentile above 10 GeV)",
            format(value, form),
            _within(np.log10(value), np.log10(top)),
        )
    origin = constant.origin(constant.boxes["P2"], (1, 3))
    cutoff = percentile(origin, "cutoff", 50)
    yield (
        "constant: cutoffs gather near 2.5 GeV (P2's median at 1-3 GeV, within 0.2 dex)",
        f"{cutoff:.1f}",
        0.2 - abs(np.log10(cutoff) - 0.4),
    )
    raw = Case("raw", constant.model.replace(smoothing=0), constant.parameters, constant.datasets)
    moved = misplaced_fraction(raw.profiles, constant.profiles)
    yield (
        "constant: smoothing rho_c changes light curves little (misplaced below 0.1)",
        _listed(moved),
        0.1 - moved.max(),
    )


def _scenario_claims(case: Case, norm: float, norm60: float, limit: float) -> Iterator[Claim]:
    shape = case.shape
    for peak, low, high in (("P1", 0.10, 0.18), ("P2", 0.57, 0.60)):
        phases = shape[f"{peak}_phase"]
        yield (
            f"{peak} at {low:.2f}-{high:.2f} after the shift (within 0.02)",
            _listed(phases, ".3f"),
            _within(phases, (low - 0.02, high + 0.02)),
        )
    drift = max(np.ptp(shape["P1_phase"]), np.ptp(shape["P2_phase"]))
    yield "the peaks keep their phase (within 0.02)", f"{drift:.3f}", 0.02 - drift
    for key, text in (
        ("P1/P2", "P1/P2 falls"),
        ("P2_width", "P2 narrows"),
        ("bridge", "the bridge fades"),
    ):
        yield f"{text} with energy", _listed(shape[key], ".3f"), shape[key][0] - shape[key][-1]
    ratio = case.ratio_after(zeta=40)
    yield "at zeta = 40, P1/P2 rises with energy", _listed(ratio, ".3g"), ratio[-1] - ratio[0]
    first, second = case.cutoffs.values()
    yield (
        "P2's spectral cutoff exceeds P1's (GeV)",
        f"{second:.2f} against {first:.2f}",
        second - first,
    )
    if case.datasets:
        for alpha, theirs in ((75, norm), (60, norm60)):
            ours = _matching_norm(case.changed(alpha=alpha))
            yield (
                f"norm is {theirs:g} at alpha = {alpha} (within 30%)",
                f"{ours:.1f}",
                0.3 * theirs - abs(ours - theirs),
            )
    reached = np.array([track["limit_at"] for track in case.tracks])
    middle = np.median(np.nan_to_num(reached, nan=NODES[-1]))
    text = f"the loss meets the gain near {limit:g} R_LC (90% of it, on four lines, within 0.2)"
    part = np.median([np.interp(limit, t["s"], t["loss"] / t["gain"]) for t in case.tracks])
    found = f"{_listed(reached, missing='never')}; at {limit:g} the loss is {part:.0%}"
    yield text, found, 0.2 - abs(middle - limit)
    one, two = (case.origin(case.boxes[peak], _ALL) for peak in ("P1", "P2"))
    for name in ("cutoff", "rho_c", "gamma"):
        more = percentile(two, name, 95) / percentile(one, name, 95)
        yield f"{name} is larger in P2 (ratio of 95th percentiles)", f"{more:.2f}", more - 1
    radii = [percentile(origin, "r", 50) for origin in (one, two)]
    yield (
        "P1 and P2 come from like radii (medians, within 0.1 dex)",
        _listed(np.array(radii)),
        0.1 - abs(np.log10(radii[0] / radii[1])),
    )
    outside = sum(o["photons"] @ (o["r"] > 1) for o in (one, two)) / sum(
        o["photons"].sum() for o in (one, two)
    )
    yield "the peaks come mostly from beyond R_LC", f"{outside:.0%}", outside - 0.5
