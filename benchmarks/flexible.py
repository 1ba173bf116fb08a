"""The checks of flexible-sheet that the scorecard lacks. Each trial's result is kept in FOLDER.

python benchmarks/flexible.py width FOLDER      the prior's width, from each half of the 40
python benchmarks/flexible.py band FOLDER       1-3 GeV, predicted from all the other data
python benchmarks/flexible.py angles FOLDER     100 simulated pulsars, with seed 36
python benchmarks/flexible.py integral FOLDER   Laplace's method against annealed sampling
"""

import argparse
import json
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy.special import logsumexp
from scorecard import BINS, BRIGHT, SET_CONSTANTS, sampled

import fitter
from fitter.base.executor import Executor
from fitter.inference.search import find_modes
from fitter.likelihood.profiles import misplaced_fraction
from fitter.posterior.departure import climb
from fitter.posterior.problem import Problem
from fitter.posterior.scan import ProblemTarget
from fitter.results.summary import modes_of
from fitter.run.options import Run
from fitter.workflows import calibration
from forward_model.acceleration.departure import OTHER_WIDTH
from forward_model.acceleration.sheet import OTHER_CONSTANTS
from forward_model.base.storage import write_json

FLEXIBLE = {"scenario": "flexible-sheet"}
SIMULATED = {
    "seed": 36,
    "quick": True,
    "pulsar": {"period": 0.0893, "b_polar": 4e12, "distance": 2},
}
RANGES = {"r_acc": (0.3, 3), "norm": (0.05, 1), "lat_profile_error": (0.03, 0.15)}
WIDTHS = np.geomspace(0.05, 0.8, 57)
HELD_OUT = 1.0  # GeV: where that band begins


def width(name: str) -> list[float]:
    """ln of the evidence at `WIDTHS`, but for a factor, under the constants of its own half."""
    free = {"departure_width": {"prior": "log-uniform", "low": 0.03, "high": 1}, "quick": True}
    own = {} if name in SET_CONSTANTS else OTHER_CONSTANTS
    problem = fitter.load(name, FLEXIBLE | free | own | {"search.effort": 2})
    found = find_modes(ProblemTarget(problem), problem.settings, Executor(1), lambda *_: None)
    drawn = np.log(problem.columns(found.sample.points.thetas)["departure_width"])
    near = np.exp(-0.5 * (np.subtract.outer(np.log(WIDTHS), drawn) / 0.15) ** 2)
    return np.log(near @ found.sample.weights + 0.005).tolist()


def band(name: str) -> list[float]:
    """Its misplaced fraction under the best fits without it: the common law's, and the flexible."""
    found = []
    for scenario, more in (
        ("current-sheet", {}),
        ("flexible-sheet", {"departure_width": OTHER_WIDTH}),
    ):
        others = OTHER_CONSTANTS | more if name in SET_CONSTANTS else {}
        whole = fitter.load(name, {"scenario": scenario, "quick": bool(more)} | others)
        curves, points = whole.datasets
        kept = ~np.isclose(np.array(curves.bands)[:, 0], HELD_OUT)
        rest = {key: np.array(getattr(curves, key))[kept] for key in ("counts", "variance")}
        rest |= {"bands": [x for x, keep in zip(curves.bands, kept, strict=True) if keep]}
        datasets = [
            replace(curves, background=curves.background[kept], **rest),
            points.select(~np.isclose(points.e_min, HELD_OUT)),
        ]
        problem = type(whole)(whole.model, datasets, whole.priors | whole.fixed, whole.run)
        best = problem.predict(modes_of(problem, sampled(problem)[0])[0])
        model = best.fold(curves.response[~kept], np.linspace(0, 1, BINS + 1))
        data = curves.profiles[~kept].reshape(1, BINS, -1).sum(2)
        found.append(misplaced_fraction(model, data).item())
    return found


def angles(index: int) -> list[float]:
    """The parts of the posterior below the true alpha and zeta; and whether a pulse is seen."""
    priors = {k: {"prior": "log-uniform", "low": a, "high": b} for k, (a, b) in RANGES.items()}
    run = Run.model_validate(FLEXIBLE | SIMULATED | {"parameters": priors})
    found = calibration.trial(calibration.template(run), index)
    return [found.ranks["alpha"], found.ranks["zeta"], bool(found.pulse_seen)]


def annealed(problem: Problem, values: dict[str, float], rng: np.random.Generator) -> float:
    """ln of the integral by sequential Monte Carlo from the prior, with Crank-Nicolson steps."""
    expanded, count = problem.likelihood(values), 400
    x, power, total, step = rng.standard_normal((count, len(problem.latent))), 0.0, 0.0, 0.5
    levels = np.array([expanded(row).value for row in x])
    while power < 1:
        rise = min(0.7 / levels.std(), 1 - power)
        weights, power = np.exp(rise * levels - logsumexp(rise * levels)), power + rise
        total += logsumexp(rise * levels) - np.log(count)
        chosen = rng.choice(count, count, p=weights)
        x, levels = x[chosen], levels[chosen]
        mean, root = x.mean(0), np.linalg.cholesky(np.cov(x.T))
        for _ in range(25):
            old = np.linalg.solve(root, (x - mean).T).T
            moved = np.sqrt(1 - step**2) * old + step * rng.standard_normal(x.shape)
            new = mean + moved @ root.T
            there = np.array([expanded(row).value for row in new])
            odds = power * (there - levels) + np.sum(x**2 - new**2 + moved**2 - old**2, 1) / 2
            taken = odds > -rng.exponential(size=count)
            x[taken], levels[taken] = new[taken], there[taken]
            step = min(step * np.exp(taken.mean() - 0.3), 0.99)
    return float(total)


def integral(name: str) -> list[float]:
    """Laplace's ln L less the sampled one, at two draws of a quick fit."""
    problem, rng, found = (
        fitter.load(name, FLEXIBLE | {"quick": True}),
        np.random.default_rng(36),
        [],
    )
    for theta in rng.choice(np.concatenate(sampled(problem)[0].draws()), 2):
        expanded = problem.likelihood(values := problem.values(theta))
        summit = climb(expanded)
        found.append(
            expanded(summit.place).value + summit.log_occam - annealed(problem, values, rng)
        )
    return found


CHECKS: dict[str, tuple[Any, list[Any]]] = {
    "width": (width, BRIGHT),
    "band": (band, BRIGHT),
    "angles": (angles, list(range(100))),
    "integral": (integral, BRIGHT[:4]),
}


def kept(options: tuple[str, Path], case: Any) -> list[float]:
    check, folder = options
    if not (path := folder / f"{check}-{case}.json").exists():
        write_json(path, {"found": CHECKS[check][0](case)})
    return json.loads(path.read_text())["found"]


def main(check: str, folder: Path, workers: int | None) -> None:
    with Executor(workers) as executor:
        rows = np.array(executor.map(kept, (check, folder), [(x,) for x in CHECKS[check][1]]))
    if check == "width":
        for half in (first := np.isin(BRIGHT, SET_CONSTANTS), ~first):
            near = WIDTHS[(levels := rows[half].sum(0)) > levels.max() - 0.5]
            print(f"{half.sum()} pulsars: {WIDTHS[levels.argmax()]:.2f}, {near[[0, -1]].round(2)}")
    elif check == "band":
        print(
            f"better for {np.sum(rows[:, 1] < rows[:, 0])}; medians {np.median(rows, 0).round(3)}"
        )
    elif check == "angles":
        for level in (0.68, 0.95):
            print(f"{level:.0%} holds {np.sum(np.abs(rows[:, :2] - 0.5) < level / 2, 0)}")
        print(f"{rows[:, 2].sum():.0f} have a pulse")
    else:
        print(rows.round(1))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("check", choices=CHECKS)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--workers", type=int)
    main(**vars(parser.parse_args()))
