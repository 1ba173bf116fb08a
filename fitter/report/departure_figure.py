"""Where a pulsar's sheet departs from the common law, and where its pulse comes from."""

import math
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from fitter.base.style import MODEL, OTHER
from fitter.likelihood.light_curves import light_curves_in
from fitter.likelihood.windows import named_windows
from fitter.results.stored import StoredFit
from forward_model.observables.model import Model

_DRAWS, _SHOWN, _HELD = 40, 0.98, 0.68  # the parts of the light in the maps, and in an outline
_AZIMUTHS, _RADII = np.linspace(0, 360, 37), np.geomspace(0.434, 2.54, 13)
_PARTS = {"P1": OTHER, "bridge": "#2e8b57", "P2": MODEL}


def _maps(model: Model, values: dict[str, float], latent: Any, windows: Any) -> np.ndarray:
    """[light | ln brighter | ln harder | each window's light, radius, azimuth], as we see them."""
    values = model.complete(values)
    own, usual = (model.emitter.origins(x) for x in (values, values | dict.fromkeys(latent, 0.0)))
    beam = np.exp(-0.5 * ((own.zeta - values["zeta"]) / values["beam_width"]) ** 2)
    south = np.arange(len(beam)) >= len(beam) // 2
    places = np.c_[own.about["r"], (own.about["azimuth"] + 180 * south) % 360]
    near = beam > 1e-3

    def summed(weights: np.ndarray) -> np.ndarray:
        return np.histogramdd(places[near], (_RADII, _AZIMUTHS), weights=(beam * weights)[near])[0]

    light, common = summed(own.power), summed(usual.power)
    shift = summed(own.power * np.log(own.about["cutoff"] / usual.about["cutoff"]))
    parts = [summed(own.power * ((own.phase - a) % 1 < (b - a) % 1)) for a, b in windows.values()]
    with np.errstate(all="ignore"):  # the means are left to norm and r_acc
        brighter = np.log(light / common * common.sum() / light.sum())
        harder = shift / light - shift.sum() / light.sum()
    return np.array([light / light.sum(), brighter, harder, *(x / light.sum() for x in parts)])


def _level(light: np.ndarray, share: float) -> float:
    """Above it lies this `share` of the light."""
    falling = np.sort(light.ravel())[::-1]
    return falling[np.searchsorted(np.cumsum(falling), share * falling.sum())]


def departure_figure(result: StoredFit) -> Figure | None:
    if not (problem := result.problem).latent:
        return None
    data = light_curves_in(problem.datasets)[0]
    windows = named_windows(data.profiles.sum(0), math.hypot(*data.total_noise), data.peaks)
    windows = {name: windows[name] for name in _PARTS if name in windows}
    maps = np.ma.masked_invalid(
        [_maps(problem.model, x, problem.latent, windows) for x in result.model_draws(_DRAWS)]
    )
    light, brighter, harder, *parts = maps.mean(0)
    faint = light < _level(light.data, _SHOWN)
    figure = Figure((10, 7.5), layout="constrained")
    axes = figure.subplot_mosaic("ab;cd;ee", sharex=True, sharey=True)
    for pair, kind, mean, spread in zip(
        ("ab", "cd"), ("power", "cutoff"), (brighter, harder), maps[:, 1:3].std(0), strict=True
    ):
        mean, spread = (np.ma.masked_where(faint, x / np.log(10)) for x in (mean, spread))
        most = np.abs(mean).max()
        for key, shown, colours, low, title in (
            (pair[0], mean, "RdBu_r", -most, f"The {kind}, over the common law's"),
            (pair[1], spread, "Purples", 0, "Its standard deviation"),
        ):
            mesh = axes[key].pcolormesh(_AZIMUTHS, _RADII, shown, cmap=colours, vmin=low, vmax=most)
            axes[key].set(title=title, facecolor="0.85")
            axes[key].tick_params(labelbottom=True, labelleft=True)
            figure.colorbar(mesh, label="dex", extend="neither" if low else "max")
    centres = (_AZIMUTHS[1:] + _AZIMUTHS[:-1]) / 2, np.sqrt(_RADII[1:] * _RADII[:-1])
    for name, part in zip(windows, parts, strict=True):
        levels = _level(part.data, _HELD), np.inf
        axes["e"].contourf(*centres, part, levels, colors=_PARTS[name], alpha=0.45)
    names = {name: name + ", with any third peak" * (name == "bridge") for name in windows}
    axes["e"].legend(
        handles=[Patch(color=_PARTS[k], alpha=0.45, label=x) for k, x in names.items()], ncols=3
    )
    axes["e"].set(title=f"Where {_HELD:.0%} of each part's light comes from", xticks=_AZIMUTHS[::6])
    lit = np.flatnonzero(~faint.all(0))
    axes["e"].set_xlim(_AZIMUTHS[lit[0]], _AZIMUTHS[lit[-1] + 1])
    axes["e"].set_xlabel(
        "magnetic azimuth [deg]\nGrey places send us little light. "
        "The departure describes this pulsar, and does not explain it."
    )
    figure.supylabel(r"distance from the star [$R_\mathrm{LC}$]", fontsize=10)
    return figure
