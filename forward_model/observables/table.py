"""A scenario's light curves and spectra on a grid of its angles and rates, for every pulsar.

The light depends on the pulsar only through R_acc P^(2/3) and a factor, so the table is made for
Vela. It is coarse: it serves to find and weigh solutions, and the model itself then refines them.
"""

from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
from scipy.optimize import nnls

from forward_model.acceleration.scenarios import SCENARIOS
from forward_model.base.errors import InputError
from forward_model.base.folders import derived_folder
from forward_model.base.pulsar import VELA, rate_factor
from forward_model.base.storage import load_arrays, save_arrays
from forward_model.emission.radiation import BASIS, CUTOFFS, ROWS, band_response
from forward_model.observables.emitter import Folded
from forward_model.observables.model import Model

RATES = "r_acc", "r_acc_low", "r_acc_high"
ALPHA_STEP, ZETAS, PHASES = 2.5, np.arange(6.0, 91, 2), 50
_PROFILE_EDGES = 0.1, 0.3, 1, 3, 10, 100
_SPECTRUM_EDGES = 0.03, 0.1, 0.17, 0.3, 0.55, 1, 1.7, 3, 5.5, 10, 17, 30, 100, 1000
_ROOT_STEP = PHASES**0.5 / 255  # a profile of mean 1 is stored as its square root, in a byte
_FORMAT = ("table of light curves", 1)
_PARTS = "roots", "rows", "spectra", "sky_means"
_VARIED = {"alpha", "zeta", "norm", "phase_shift"}
_LAST: dict[str, Any] = {}  # one table at a time stays in memory
Progress = Callable[[int, int], None]


def _responses() -> tuple[np.ndarray, np.ndarray]:
    """Of the profiles, and of the spectrum, whose last channel is the energy flux."""
    profiles = [band_response(band) for band in pairwise(_PROFILE_EDGES)]
    spectrum = [band_response(band) for band in pairwise(_SPECTRUM_EDGES)]
    return np.array(profiles), np.array([*spectrum, np.ones(BASIS)])


@dataclass(frozen=True)
class Table:
    """Its nodes count through `axes`, the last of them fastest.

    `spectra` is [node, channel], and `sky_means` as `Folded.on_sky`. A node has the profiles
    `roots[rows[node], band, phase]`.
    """

    axes: dict[str, np.ndarray]
    roots: np.ndarray
    rows: np.ndarray
    spectra: np.ndarray
    sky_means: np.ndarray
    brightness: float

    @property
    def shape(self) -> list[int]:
        return [len(axis) for axis in self.axes.values()]

    def nearest(self, values: Mapping[str, np.ndarray]) -> np.ndarray:
        """[point]: the nodes."""
        places = [np.searchsorted(inner, values[name]) for name, inner in self._inner.items()]
        return np.ravel_multi_index(places, self.shape)

    @cached_property
    def _inner(self) -> dict[str, np.ndarray]:
        return {name: edges(name, axis)[1:-1] for name, axis in self.axes.items()}

    def folding(self, resolved: np.ndarray, averaged: np.ndarray) -> "Folding":
        return Folding(self, resolved, averaged)


class Folding:
    """Stands in for `Model.fold_many`, with its two responses [channel, cutoff].

    A channel's flux is a sum of the table's channels, and its profile that of the likest band.
    It holds no inverse Compton light. Far beyond the cutoff, that sum is too low unless the
    channel is one of 3PC's bands.
    """

    def __init__(self, table: Table, resolved: np.ndarray, averaged: np.ndarray) -> None:
        bands, channels, resolved, averaged = (
            x[:, :ROWS] for x in (*_responses(), resolved, averaged)
        )
        self._table = table
        self._bands = [np.abs(_threshold(bands) - _threshold(one)).argmin() for one in resolved]
        self._of_profiles, self._of_means = (
            table.brightness
            * np.reshape([_sum_of(channels, one) for one in some], (-1, len(channels)))
            for some in (resolved, averaged)
        )

    def __call__(self, nodes: np.ndarray) -> Folded:
        shapes = (
            self._table.roots[self._table.rows[nodes]][:, self._bands].astype(float) ** 2 + 1e-9
        )
        fluxes = self._table.spectra[nodes] @ self._of_profiles.T
        profiles, ok = shapes * (fluxes / shapes.mean(2))[..., None], np.ones(len(nodes), bool)
        return Folded(
            profiles, self.means(nodes).astype(float), ok, self.sky_means(nodes).astype(float)
        )

    def means(self, nodes: np.ndarray | slice) -> np.ndarray:
        return self._table.spectra[nodes] @ self._of_means.T.astype(np.float32)

    def sky_means(self, nodes: np.ndarray | slice) -> np.ndarray:
        return self._table.sky_means[:, nodes] * np.float32(self._table.brightness)


def _threshold(response: np.ndarray) -> np.ndarray:
    """The row of the cutoff that a channel sees best."""
    return np.argmax(response, -1)


def _sum_of(channels: np.ndarray, response: np.ndarray) -> np.ndarray:
    """The weights of `channels` that come nearest to `response`, in ratio, for likely cutoffs."""
    rows = (CUTOFFS > 0.03) & (CUTOFFS < 100) & (response > 1e-8 * response.max())
    if not rows.any():
        return np.zeros(len(channels))
    ratios = (channels[:, rows] / response[rows]).T
    sizes = np.linalg.norm(ratios, axis=0) + 1e-300
    return nnls(ratios / sizes, np.ones(rows.sum()), maxiter=1000)[0] / sizes


def can_tabulate(model: Model, free: Collection[str]) -> bool:
    """Whether a table holds all of these parameters. A pitch angle would break its scaling."""
    built_in = SCENARIOS.get(model.scenario.name) == model.scenario and not model.scenario.pitch
    return built_in and set(free) <= {*_VARIED, *model.emitter.axes, *model.emitter.unscanned}


def axes_of(model: Model) -> dict[str, np.ndarray]:
    """The nodes of a whole table, with the rates for `model`'s pulsar."""
    (low, high), factor = model.limits["alpha"], rate_factor(VELA.period, model.pulsar.period)
    axes = {"alpha": np.linspace(low, high, round((high - low) / ALPHA_STEP) + 1), "zeta": ZETAS}
    own = model.emitter.axes
    return axes | {name: axis * (factor if name in RATES else 1) for name, axis in own.items()}


def edges(name: str, axis: np.ndarray) -> np.ndarray:
    """Of the cells around an axis's nodes."""
    axis = np.log(axis) if name in RATES else axis
    half = np.diff(axis).max(initial=0) / 2
    found = np.r_[axis[0] - half, (axis[1:] + axis[:-1]) / 2, axis[-1] + half]
    return np.exp(found) if name in RATES else found


def _files(
    model: Model, fixed: Mapping[str, float], alphas: tuple[float, float]
) -> tuple[Model, dict[str, float], dict[float, Path]]:
    """The model and the parameters that a table is made with, and its file for each alpha."""
    varied = {*_VARIED, *model.emitter.axes}
    fixed = {**fixed, **model.emitter.unscanned}
    others = {k: v for k, v in fixed.items() if k not in varied and v != model.defaults[k]}
    vela, nodes = model.replace(pulsar=VELA).above(_SPECTRUM_EDGES[0]), axes_of(model)["alpha"]
    first, last = np.searchsorted(edges("alpha", nodes)[1:-1], alphas)
    folder = derived_folder("scans", f"{vela.describe()} {sorted(others.items())}")
    return vela, others, {x: folder / f"alpha{x:g}.npz" for x in nodes[first : last + 1]}


def is_cached(model: Model, fixed: Mapping[str, float], alphas: tuple[float, float]) -> bool:
    return all(path.exists() for path in _files(model, fixed, alphas)[2].values())


def open_table(
    model: Model,
    fixed: Mapping[str, float],
    alphas: tuple[float, float] = (0, 90),
    progress: Progress | None = None,
) -> Table:
    """For `model`'s pulsar and a range of `alphas`, with the `fixed` parameters that are no axes.

    Each inclination is built once, and then cached. A damaged one is built again.
    """
    vela, others, paths = _files(model, fixed, alphas)
    axes, count = axes_of(model) | {"alpha": np.array(list(paths))}, len(paths)
    if _LAST.get("paths") != paths:
        _LAST.clear()
        whole = dict[str, np.ndarray]()
        # In a random order, so that processes which need the same table share the work.
        for done, i in enumerate(np.random.default_rng().permutation(count)):
            path = paths[alpha := axes["alpha"][i]]
            try:
                part = load_arrays(path, *_FORMAT)[1]
            except InputError:
                part = _built(vela, others | {"alpha": alpha})
                with suppress(OSError):  # without a writable cache it is built each time
                    save_arrays(path, *_FORMAT, {}, part)
                if progress:
                    progress(done + 1, count)
            whole = whole or {k: np.empty((count, *x.shape), x.dtype) for k, x in part.items()}
            part["rows"] += i * len(part["roots"])
            for name, array in part.items():
                whole[name][i] = array
        _LAST.update(paths=paths, arrays=[whole[k].reshape(-1, *part[k].shape[1:]) for k in _PARTS])
    own, usual = (p.injection_rate * p.light_cylinder / p.distance**2 for p in (model.pulsar, VELA))
    roots, rows, spectra, sky_means = _LAST["arrays"]
    brightness = rate_factor(VELA.period, model.pulsar.period) * own / usual
    return Table(axes, roots, rows, spectra, sky_means.T, brightness)


def _built(model: Model, fixed: dict[str, float]) -> dict[str, np.ndarray]:
    responses, roots, spectra = _responses(), [], []
    names, (first, *rest) = list(model.emitter.axes), model.emitter.axes.values()
    # Every other node is interpolated, to save time. In r_acc_high too, a search would lose modes.
    step = 2 if "r_acc_low" in names else 1
    own = [first[::step], *rest]
    grid = [axis.ravel() for axis in np.meshgrid(*own, indexing="ij")]
    values, count = {**fixed, **dict(zip(names, grid, strict=True))}, len(grid[0])
    for zeta in ZETAS:
        profiles, means, *_ = model.fold_many(values | {"zeta": zeta}, count, *responses)
        shapes = profiles.reshape(-1, profiles.shape[2] // PHASES) @ np.ones(
            profiles.shape[2] // PHASES
        )
        shapes = shapes.reshape(count, -1, PHASES) + 1e-300
        shapes /= shapes.mean(2, keepdims=True)
        roots.append(np.rint(np.sqrt(shapes) / _ROOT_STEP).astype(np.uint8))
        spectra.append(means.astype(np.float32))
    none = np.empty((0, BASIS))
    on_sky = model.fold_many(values | {"zeta": 90.0}, count, none, none, True).on_sky.T.astype("f4")
    places = np.arange(len(first))
    rows = np.arange(len(ZETAS) * count).reshape(len(ZETAS), len(own[0]), -1)
    below, above = rows[:, places // step].ravel(), rows[:, -(-places // step)].ravel()
    sizes = np.sqrt(np.concatenate(spectra)), np.sqrt(np.tile(on_sky, (len(ZETAS), 1)))
    parts = np.concatenate(roots), above, *(root[below] * root[above] for root in sizes)
    return dict(zip(_PARTS, parts, strict=True))
