"""A scenario's light curves and spectra on a grid of its angles and rates, for every pulsar.

The light depends on the pulsar only through R_acc P^(2/3) and a factor, so the table is made for
Vela. It is coarse: it serves to find and weigh solutions, and the model itself then refines them.
"""

import hashlib
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise
from pathlib import Path

import numpy as np
from scipy.optimize import nnls

from forward_model.acceleration.scenarios import SCENARIOS
from forward_model.base.errors import InputError
from forward_model.base.folders import cache_folder
from forward_model.base.pulsar import VELA, Pulsar, rate_factor
from forward_model.base.storage import load_arrays, save_arrays
from forward_model.emission.radiation import CUTOFFS, ROWS, band_response
from forward_model.observables.model import Model

RATES = {
    "r_acc": np.geomspace(0.01, 10, 32),
    "r_acc_low": np.geomspace(0.01, 3, 9),
    "r_acc_high": np.geomspace(0.01, 3, 15),
}
"""1/cm, at Vela's period. The higher rate sets the cutoff, and so needs the finer steps."""
ALPHA_STEP, ZETAS, PHASES = 2.5, np.arange(6.0, 91, 2), 50
_PROFILE_EDGES = 0.1, 0.3, 1, 3, 10, 100
_SPECTRUM_EDGES = 0.03, 0.1, 0.17, 0.3, 0.55, 1, 1.7, 3, 5.5, 10, 17, 30, 100, 1000
_ROOT_STEP = PHASES**0.5 / 255  # a profile of mean 1 is stored as its square root, in a byte
_FORMAT = ("table of light curves", 1)
Progress = Callable[[int, int], None]


def _responses() -> tuple[np.ndarray, np.ndarray]:
    """Of the profiles, and of the spectrum, whose last channel is the energy flux."""
    profiles = [band_response(band) for band in pairwise(_PROFILE_EDGES)]
    spectrum = [band_response(band) for band in pairwise(_SPECTRUM_EDGES)]
    return np.array(profiles), np.array([*spectrum, np.ones(ROWS)])


@dataclass(frozen=True)
class Table:
    """Its nodes count through `axes`, the last of them fastest.

    `roots` is [node, band, phase] and `spectra` [node, channel]. `sky_means` is as the model's.
    """

    axes: dict[str, np.ndarray]
    roots: np.ndarray
    spectra: np.ndarray
    sky_means: np.ndarray
    brightness: float = 1.0

    def for_pulsar(self, pulsar: Pulsar) -> "Table":
        factor = rate_factor(VELA.period, pulsar.period)
        axes = {name: axis * (factor if name in RATES else 1) for name, axis in self.axes.items()}
        own, vela = (p.injection_rate * p.light_cylinder / p.distance**2 for p in (pulsar, VELA))
        return Table(axes, self.roots, self.spectra, self.sky_means, factor * own / vela)

    def nearest(self, values: Mapping[str, np.ndarray]) -> np.ndarray:
        """[point]: the nodes."""
        places = [np.searchsorted(self.edges(name)[1:-1], values[name]) for name in self.axes]
        return np.ravel_multi_index(places, [len(axis) for axis in self.axes.values()])

    def edges(self, name: str) -> np.ndarray:
        """Of the cells around an axis's nodes."""
        axis = np.log(self.axes[name]) if name in RATES else self.axes[name]
        half = np.diff(axis).max(initial=0) / 2
        edges = np.r_[axis[0] - half, (axis[1:] + axis[:-1]) / 2, axis[-1] + half]
        return np.exp(edges) if name in RATES else edges

    def folding(self, resolved: np.ndarray, averaged: np.ndarray) -> "Folding":
        return Folding(self, resolved, averaged)


class Folding:
    """Stands in for `Model.fold_many`, with its two responses [channel, cutoff].

    A channel's flux is a sum of the table's channels, and its profile that of the likest band.
    Far beyond the cutoff, that sum is too low unless the channel is one of 3PC's bands.
    """

    def __init__(self, table: Table, resolved: np.ndarray, averaged: np.ndarray) -> None:
        bands, channels = _responses()
        self._table = table
        self._bands = [np.abs(_threshold(bands) - _threshold(one)).argmin() for one in resolved]
        self._of_profiles, self._of_means = (
            table.brightness
            * np.reshape([_sum_of(channels, one) for one in some], (-1, len(channels)))
            for some in (resolved, averaged)
        )

    def means(self, nodes: np.ndarray) -> np.ndarray:
        return self._table.spectra[nodes] @ self._of_means.T

    def profiles(self, nodes: np.ndarray) -> np.ndarray:
        shapes = self._table.roots[nodes][:, self._bands].astype(float) ** 2 + 1e-9
        fluxes = self._table.spectra[nodes] @ self._of_profiles.T
        return shapes * (fluxes / shapes.mean(2))[..., None]

    def sky_means(self, nodes: np.ndarray) -> np.ndarray:
        return self._table.sky_means[:, nodes].astype(float) * self._table.brightness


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


def can_tabulate(model: Model, free: Sequence[str]) -> bool:
    """Whether a table holds all of these parameters. A pitch angle would break its scaling."""
    built_in = SCENARIOS.get(model.scenario.name) is model.scenario and not model.scenario.pitch
    return built_in and set(free) <= {"alpha", "zeta", "norm", "phase_shift", *RATES}


def open_table(model: Model, fixed: Mapping[str, float], progress: Progress | None = None) -> Table:
    """For `model`'s pulsar, with those `fixed` parameters that are no axes.

    It is built once, and then cached. A damaged one is built again.
    """
    others = {
        k: v for k, v in fixed.items() if k not in ("alpha", "zeta", "norm", "phase_shift", *RATES)
    }
    vela = model.replace(pulsar=VELA).above(_SPECTRUM_EDGES[0])
    about = f"{vela.describe()} {sorted(others.items())} {_code_digest()}"
    path = cache_folder() / "tables" / f"scan-{hashlib.sha256(about.encode()).hexdigest()[:32]}.npz"
    low, high = vela.limits["alpha"]
    axes = {"alpha": np.linspace(low, high, round((high - low) / ALPHA_STEP) + 1), "zeta": ZETAS}
    axes |= {name: axis for name, axis in RATES.items() if name in vela.defaults}
    try:
        arrays = _read(path)
    except InputError:
        arrays = _built(vela, axes, others, progress or (lambda done, total: None))
        with suppress(OSError):  # without a writable cache it is built each time
            save_arrays(path, *_FORMAT, {}, arrays)
    return Table(axes, arrays["roots"], arrays["spectra"], arrays["sky_means"]).for_pulsar(
        model.pulsar
    )


@lru_cache(maxsize=1)
def _read(path: Path) -> dict[str, np.ndarray]:
    return load_arrays(path, *_FORMAT)[1]


@lru_cache(maxsize=1)
def _code_digest() -> str:
    sources = sorted(Path(__file__).parents[1].rglob("*.py"))
    return hashlib.sha256(b"".join(source.read_bytes() for source in sources)).hexdigest()


def _built(
    model: Model, axes: dict[str, np.ndarray], others: dict[str, float], progress: Progress
) -> dict[str, np.ndarray]:
    responses, roots, spectra, sky_means = _responses(), [], [], []
    names = [name for name in axes if name in RATES]
    grid = [axis.ravel() for axis in np.meshgrid(*(axes[name] for name in names), indexing="ij")]
    rates, count = dict(zip(names, grid, strict=True)), len(grid[0])
    for done, alpha in enumerate(axes["alpha"]):
        progress(done, len(axes["alpha"]))
        values = {**others, **rates, "alpha": alpha, "zeta": 90.0}
        sky_means += [model.sky_means(values, count)] * len(axes["zeta"])
        for zeta in axes["zeta"]:
            profiles, means, _ = model.fold_many(values | {"zeta": zeta}, count, *responses)
            shapes = profiles.reshape(*profiles.shape[:2], PHASES, -1).mean(3) + 1e-300
            shapes /= shapes.mean(2, keepdims=True)
            roots.append(np.rint(np.sqrt(shapes) / _ROOT_STEP).astype(np.uint8))
            spectra.append(means.astype(np.float32))
    progress(len(axes["alpha"]), len(axes["alpha"]))
    return {
        "roots": np.concatenate(roots),
        "spectra": np.concatenate(spectra),
        "sky_means": np.concatenate(sky_means, 1, dtype=np.float32),
    }
