"""A counterpart of each kind of figure in the paper."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure

from fitter.base.phases import PHASE_EDGES
from fitter.base.style import DATA, MODEL, OTHER, SED_LABEL, band_label, plain, write_figure
from fitter.base.version import release
from fitter.likelihood.flux_points import average_spectra
from fitter.likelihood.windows import derived_spectra
from fitter.paper.case import Box, Case, percentile
from fitter.report.panels import draw_points
from forward_model import analysis
from forward_model.base.pulsar import ERG_PER_GEV
from forward_model.base.storage import write_json

_ORIGINS = {
    "cutoff": "$E_c$ [GeV]",
    "rho_c": r"$\rho_c$ [cm]",
    "gamma": r"$\gamma$",
    "r": "$r$ [$R_{LC}$]",
}


def _grid(
    rows: int, columns: int, title: str, height: float = 2.1, **shared: Any
) -> tuple[Figure, Any]:
    figure = Figure((max(2.7 * columns, 8), height * rows + 0.6), layout="constrained")
    figure.suptitle(plain(title))
    return figure, figure.subplots(rows, columns, squeeze=False, **shared)


def _legend_beside(source: Any, last: Any) -> None:
    """To the right of a row's `last` panel, where it covers no data."""
    place = {"loc": "center left", "bbox_to_anchor": (1, 0.5)}
    last.legend(*source.get_legend_handles_labels(), fontsize=8, frameon=False, **place)


def _profile_row(axes: Any, cases: list[Case]) -> None:
    for index, axis in enumerate(axes):
        if (data := cases[0].data_profiles) is not None:
            axis.stairs(
                data[index] / data[index].max(), PHASE_EDGES, fill=True, color="0.8", label="data"
            )
        for case in cases:
            curve = case.profiles[index]
            axis.stairs(
                curve / (curve.max() or 1), PHASE_EDGES, baseline=None, label=plain(case.title)
            )
        axis.set(xlim=(0, 1), ylim=(0, 1.05))
    axes[0].set_ylabel("flux / peak")


def sky_maps(cases: list[Case]) -> Figure:
    """One row a case, with its line of sight; below, their light curves."""
    first = cases[0]
    title = "alpha = {alpha:.3g}°, zeta = {zeta:.3g}°; colour is the square root of flux / peak"
    figure, axes = _grid(
        len(cases) + 1,
        len(first.bands),
        title.format(**first.parameters),
        sharex=True,
        sharey="row",
    )
    zeta = np.arange(3, 177.1, 1.5)
    for case, row in zip(cases, axes, strict=False):
        maps = analysis.sky_map(case.model, case.parameters, case.bands, zeta, PHASE_EDGES)
        for sky, axis in zip(maps, row, strict=True):
            style = {"norm": PowerNorm(0.5), "cmap": "magma_r", "aspect": "auto"}
            axis.imshow(sky, extent=(0, 1, zeta[-1] + 0.75, zeta[0] - 0.75), **style)
            axis.axhline(case.parameters["zeta"], color=OTHER, lw=1)
        row[0].set_ylabel(f"{plain(case.title)}\nzeta [deg]")
    _profile_row(axes[-1], cases)
    for band, top, bottom in zip(first.bands, axes[0], axes[-1], strict=True):
        top.set_title(band_label(band), fontsize=10)
        bottom.set_xlabel("phase")
    _legend_beside(axes[-1, -1], axes[-1, -1])
    return figure


def scan(title: str, groups: list[list[Case]]) -> Figure:
    """For each group, a row of light curves and a row of spectra."""
    bands = groups[0][0].bands
    figure, axes = _grid(2 * len(groups), len(bands), title, 2.3)
    energy = np.geomspace(0.07, 100, 60)
    for cases, curves, spectra in zip(groups, axes[::2], axes[1::2], strict=True):
        _profile_row(curves, cases)
        for band, axis in zip(bands, curves, strict=True):
            axis.set(title=band_label(band), xlabel="phase")
        derived = derived_spectra(cases[0].datasets, cases[0].prediction)
        averaged = next(iter(average_spectra(cases[0].datasets)), None)
        for name, axis in zip(("phase-averaged", "P1", "bridge", "P2"), spectra, strict=False):
            for case in cases:
                dnde = case.prediction.spectrum(energy, case.windows.get(name, (0, 1)))
                axis.loglog(energy, ERG_PER_GEV * energy**2 * dnde + 1e-100, lw=1)
            pair = (averaged,) if name == "phase-averaged" else derived.get(name, (0, None))[1]
            if pair and pair[0]:
                draw_points(axis, pair[0], "data")
            top = max(1e-7, 1.5 * axis.dataLim.ymax)
            axis.set(title=name, xlabel="energy [GeV]", xlim=(0.07, 100), ylim=(3e-12, top))
        spectra[0].set_ylabel(SED_LABEL)
        spectra[-1].axis("off")
        spectra[-1].legend(*curves[0].get_legend_handles_labels(), loc="center", fontsize=8)
    return figure


def evolution(cases: list[Case]) -> Figure:
    """Pulse shape against energy. Bands hold 68% of a posterior."""
    keys = ("P1/P2", "bridge", "P1_phase", "P2_phase", "P1_width", "P2_width")
    figure, axes = _grid(2, 3, "Pulse shape against energy", 2.6, sharex=True)
    energy = np.sqrt(np.prod(cases[0].bands, 1))
    for index, case in enumerate(cases):
        draws = case.posterior_shapes()
        for key, axis in zip(keys, axes.T.ravel(), strict=True):
            axis.semilogx(energy, case.shape[key], "o-", color=f"C{index}", label=plain(case.title))
            if draws:
                spread = np.percentile([draw[key] for draw in draws], [16, 84], axis=0)
                axis.fill_between(energy, *spread, color=f"C{index}", alpha=0.25, lw=0)
            if index == 0 and case.data_shape:
                axis.semilogx(energy, case.data_shape[key], "s--", color=DATA, label="data")
            axis.set_ylabel(key.replace("_", " ").replace("bridge", "bridge / peak"))
    figure.supxlabel("energy [GeV]", fontsize=10)
    _legend_beside(axes[0, 0], axes[0, -1])
    return figure


def reverse_maps(case: Case, boxes: dict[str, Box], beyond: float) -> Figure:
    title = f"{case.title}: where the photons come from" + f", beyond {beyond:g} R_LC" * bool(
        beyond
    )
    figure, axes = _grid(len(_ORIGINS), len(case.bands), title, 1.9, sharex="row")
    origins = [
        {name: case.origin(box, band, beyond) for name, box in boxes.items()} for band in case.bands
    ]
    for (key, label), row in zip(_ORIGINS.items(), axes, strict=True):
        ends = [
            percentile(o, key, level)
            for some in origins
            for o in some.values()
            for level in (0.3, 99.9)
        ]
        ends = [np.log10(end) for end in ends if end > 0] or [0]
        edges = np.linspace(min(ends) - 0.05, max(ends) + 0.05, 36)
        for some, axis in zip(origins, row, strict=True):
            for (name, origin), colour in zip(some.items(), (OTHER, "0.5", MODEL), strict=False):
                photons = np.histogram(np.log10(origin[key]), edges, weights=origin["photons"])[0]
                axis.stairs(photons / (photons.sum() or 1), edges, color=colour, label=name)
            axis.set_xlabel(f"log {label}")
        row[0].set_ylabel("share of photons")
    for band, axis in zip(case.bands, axes[0], strict=True):
        axis.set_title(band_label(band), fontsize=10)
    _legend_beside(axes[0, 0], axes[0, -1])
    return figure


def trajectories(cases: list[Case]) -> Figure:
    """The first case's geometry, and every case's dynamics. Dots mark the reaction limit."""
    tracks = cases[0].tracks
    figure, axes = _grid(
        5,
        4,
        f"Four trajectories at r_ovc = {tracks[0]['r_ovc']:.2f}",
        1.8,
        sharex=True,
        sharey="row",
    )
    for index, (track, column) in enumerate(zip(tracks, axes.T, strict=True)):
        column[0].set_title(f"magnetic azimuth {track['azimuth']:.0f}°", fontsize=10)
        column[0].plot(track["s"], track["position"], label=list("xyz"))
        column[1].plot(track["s"], track["direction"])
        column[2].semilogy(track["s"], track["rho_c_raw"], color="0.6", label="raw")
        column[2].semilogy(track["s"], track["rho_c"], color=DATA, label="smoothed")
        for number, case in enumerate(cases):
            own, colour, name = case.tracks[index], f"C{number}", plain(case.title)
            whose = f", {name}" * (len(cases) > 1)
            column[3].semilogy(own["s"], own["gamma"], color=colour, label=name)
            column[3].plot(
                own["limit_at"],
                np.interp(own["limit_at"], own["s"], own["gamma"]),
                "o",
                color=colour,
            )
            column[4].semilogy(own["s"], own["gain"], "--", color=colour, label=f"gain{whose}")
            column[4].semilogy(own["s"], own["loss"], color=colour, label=f"loss{whose}")
        column[4].set(xlabel="path length [$R_{LC}$]", ylim=(1e-4, 10))
    labels = (
        "position [$R_{LC}$]",
        "direction",
        r"$\rho_c$ [$R_{LC}$]",
        r"$\gamma$",
        "rate [1/cm]",
    )
    for label, row in zip(labels, axes, strict=True):
        row[0].set_ylabel(label)
        if label != "direction":
            _legend_beside(row[0], row[-1])
    return figure


def write_analysis(case: Case, folder: Path, boxes: dict[str, Box] | None, beyond: float) -> None:
    """The figures of one case, and analysis.json with their numbers."""
    boxes = boxes or case.boxes
    drawn = {
        "sky_maps": sky_maps([case]),
        "evolution": evolution([case]),
        "reverse_maps": reverse_maps(case, boxes, beyond),
    }
    if case.tracks:
        drawn["trajectories"] = trajectories([case])
    for name, figure in drawn.items():
        write_figure(figure, folder / name)
    origins = {
        name: [case.origin(box, band, beyond) for band in case.bands] for name, box in boxes.items()
    }
    numbers = {
        "version": 1,
        "title": case.title,
        "parameters": case.parameters,
        "bands_gev": case.bands,
        "model": case.shape | {"cutoffs_gev": case.cutoffs},
        "data": case.data_shape and case.data_shape | {"cutoffs_gev": case.data_cutoffs},
        "boxes": boxes,
        "median_origin": {
            name: {
                key: [percentile(origin, key, 50) for origin in some]
                for key in (*_ORIGINS, "r_ovc", "azimuth")
            }
            for name, some in origins.items()
        },
        "reaction_limit_at": [track["limit_at"] for track in case.tracks],
        "power": analysis.particle_power(case.model, case.parameters),
    }
    write_json(folder / "analysis.json", _jsonable(numbers) | {"versions": release()})


def _jsonable(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _jsonable(item) for key, item in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [_jsonable(item) for item in value]
    return None if value != value else value
