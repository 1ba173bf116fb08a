"""Draw docs/figures/concepts.png: a sketch of the magnetosphere, and a pulse of the model."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from fitter.base.style import MODEL, OTHER
from forward_model import Model, pulse

ALPHA, ZETA, STAR, GAP = np.radians(30), np.radians(68), 0.09, "#2a8a4a"


def towards(angle, radius):
    return np.array([radius * np.sin(angle), radius * np.cos(angle)])


def dipole(size, side, end=np.pi):
    """The line that would cross the magnetic equator at `size`, to the colatitude `end`."""
    theta = np.linspace(1e-3, end, 400)
    return towards(ALPHA + side * theta, size * np.sin(theta) ** 2)


def open_line(size, side):
    """A dipole's at first, and radial far out."""
    radius = np.linspace(STAR, 3, 200)
    theta = np.arcsin(np.sqrt(1.04 * np.tanh(radius / 1.04) / size))
    return towards(ALPHA + side * theta, radius)


def magnetosphere(axis):
    last = 1 / dipole(1, 1)[0].max()
    for side in (1, -1):
        axis.fill(*dipole(last, side), color="0.92", ec="0.5", lw=0.8)
        axis.plot(*dipole(0.55 * last, side), color="0.6", lw=0.7)
        axis.plot(*towards(ALPHA + side * np.pi / 2, np.array([last, 3])), color=MODEL, lw=3.5)
        axis.axvline(side, color=OTHER, ls="--", lw=1)
        for pole in (1, -1):
            for size in (1.12, 2.6, 9):
                axis.plot(*pole * open_line(size, side), color="0.7", lw=0.7)
            edges = np.c_[open_line(1.35, side), open_line(1.55, side)[:, ::-1]]
            axis.fill(*pole * edges, color=GAP, alpha=0.45, lw=0)
    axis.fill(*towards(np.linspace(0, 2 * np.pi), STAR), color="k", zorder=5)
    for angle, reach, name in (
        (0, 1.5, "spin axis"),
        (ALPHA, 1.6, "magnetic axis"),
        (ZETA, 1.9, "to us"),
    ):
        axis.annotate(
            "", towards(angle, reach), (0, 0), arrowprops={"arrowstyle": "-|>", "fc": "k"}
        )
        axis.text(
            *towards(angle, reach + 0.09), name, ha="center", bbox={"fc": "w", "lw": 0, "pad": 1}
        )
    for angle, radius, name in ((ALPHA, 0.62, "α"), (ZETA, 0.95, "ζ")):
        axis.plot(*towards(np.linspace(0, angle), radius), "k", lw=0.9)
        axis.text(*towards(0.2, radius + 0.06), name, size=13)
    for x, y, name, colour in (
        (0.3, -0.42, "closed\nlines", "0.3"),
        (1.4, -0.72, "current sheet", MODEL),
        (1.5, 0.05, "gap", GAP),
        (-0.96, -1.55, r"light cylinder, at $R_\mathrm{LC}$", OTHER),
    ):
        axis.text(x, y, name, color=colour, bbox={"fc": "w", "lw": 0, "pad": 1, "alpha": 0.6})
    axis.set(xlim=(-1.9, 2.15), ylim=(-1.65, 1.75), aspect=1)
    axis.set_axis_off()


def light_curve(axis):
    edges = np.linspace(0, 1, 101)
    seen = Model(scenario="constant").predict(alpha=75, zeta=65, r_acc=0.25, phase_shift=-0.1)
    curve = seen.light_curve((0.1, 100), edges)
    axis.stairs(curve / curve.max(), edges, color="k")
    for name, window in pulse.find_windows(curve).items():
        axis.axvspan(*window, color="0.95" if name == "bridge" else "#f5dfdd", lw=0, zorder=0)
        axis.text(np.mean(window), 1.06, name, ha="center")
    axis.set(xlabel="phase [turns]", ylabel="photon flux", yticks=[], xlim=(0, 1), ylim=(0, 1.17))


if __name__ == "__main__":
    figure = Figure((9, 4.6))
    magnetosphere(figure.add_axes((0, 0, 0.6, 1)))
    light_curve(figure.add_axes((0.65, 0.24, 0.33, 0.55)))
    figure.savefig(Path(__file__).parents[1] / "figures/concepts.png", dpi=110)
