"""Least-squares descents on the data's rough residuals, which lead a search to its starts.

The likelihood rewards sharp features, so with many parameters its highest peak may be too narrow
to hit. The misfit of the broad shapes has wide basins, and Levenberg-Marquardt steps reach the
bottom of one in a few hundred calls. Only the likelihood judges what they find.
"""

from dataclasses import dataclass

import numpy as np

from fitter.posterior.problem import Problem

_STEP = 0.004  # of the unit cube, for differences: wider than the model's ripples
_FIRST_DAMPING, _TRIES = 3000.0, 6
_SLOW = 0.005  # a relative gain that ends a descent, the second time in a row


@dataclass(frozen=True)
class Place:
    unit: np.ndarray
    residuals: np.ndarray
    damping: float = _FIRST_DAMPING

    @property
    def cost(self) -> float:
        return float(self.residuals @ self.residuals)


def rough_residuals(problem: Problem, units: np.ndarray) -> np.ndarray:
    """[point, residual]; infinite where the model gives nothing."""
    values, batches = problem.columns(problem.from_unit(units)), problem.batches
    seen = batches.observe(values)
    parts = [data.rough_residuals(seen.by_dataset[data.name], values) for data in batches.quick]
    return np.where(seen.ok[:, None], np.hstack([np.empty((len(units), 0)), *parts]), np.inf)


def descend(problem: Problem, place: Place, steps: int) -> Place:
    """In the model's own parameters, within the unit cube."""
    axes = np.flatnonzero([name in problem.model.defaults for name in problem.names])
    bounded, slow = ~problem.periodic[axes], 0
    for _ in range(steps):
        unit, damping = place.unit, place.damping
        nudge = np.where(unit[axes] < 0.5, _STEP, -_STEP)[:, None]
        moved = rough_residuals(problem, unit + nudge * np.eye(len(unit))[axes])
        slopes = np.nan_to_num((moved - place.residuals) / nudge, posinf=0, neginf=0)
        uphill = slopes @ place.residuals
        slopes[bounded & np.where(uphill > 0, unit[axes] <= 0, unit[axes] >= 1)] = 0
        for _ in range(_TRIES):
            normal, trial = slopes @ slopes.T + damping * np.eye(len(axes)), unit.copy()
            trial[axes] -= np.linalg.solve(normal, slopes @ place.residuals)
            trial = np.where(problem.periodic, trial % 1, trial.clip(0, 1))
            found = Place(trial, rough_residuals(problem, trial[None])[0], damping / 4)
            if found.cost < place.cost:
                break
            damping *= 5
        else:
            break
        place, slow = found, (slow + 1) * (found.cost > (1 - _SLOW) * place.cost)
        if slow > 1:
            break
    return place


def bottoms(problem: Problem, units: np.ndarray, heats: tuple[tuple[int, int], ...]) -> list[Place]:
    """From `units[point]`. Each heat takes the best so many, so many steps down. Best first."""
    places = list(map(Place, units, rough_residuals(problem, units)))
    places = [place for place in places if 0 < place.cost < np.inf]
    for kept, steps in heats:
        best = sorted(places, key=lambda place: place.cost)[:kept]
        places = [descend(problem, place, steps) for place in best]
    return sorted(places, key=lambda place: place.cost)
