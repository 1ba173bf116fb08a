"""The paper's figures and claims, with how far they move under numerical settings."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from fitter.base.style import save
from fitter.base.version import in_words
from fitter.likelihood.pulse_measures import misplaced_fraction
from fitter.paper import figures
from fitter.paper.case import Case
from fitter.paper.claims import claims, verdict
from forward_model.base.storage import write_text

_ZETAS = (60, 63, 65, 67, 70)
_RATES = (0.04, 0.1, 0.25, 0.5)
_PAIRS = ((0.04, 0.1), (0.04, 0.25), (0.1, 0.25), (0.3, 0.25), (0.04, 2.0))


def write_reproduction(
    folder: Path, other_library: str, notes: list[str], progress: Callable[[int, int], None]
) -> str:
    """Write the figures and claims.md, and return the latter."""
    constant, stepped = both = [Case.of_paper("constant", notes), Case.of_paper("two-step", [])]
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
