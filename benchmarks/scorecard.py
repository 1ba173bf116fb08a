"""Judge a scenario and its settings on real pulsars of 3PC. It reads no measured angle.

    python benchmarks/scorecard.py FOLDER [--set scenario=constant] [--bright]

FOLDER gets scorecard.json and a sheet of the bright fits. --against names another scorecard's
folder. A pulsar that set a scenario's constants is fitted with other pulsars'. A broken run goes
on, unless the commit has changed.
"""

import argparse
import json
import sys
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

import fitter
from fitter.base import style
from fitter.base.executor import Executor
from fitter.base.version import in_words
from fitter.data.catalogue import radio_peak
from fitter.inference.chain import Chain
from fitter.inference.diagnostics import Convergence
from fitter.inference.evidence import from_chain
from fitter.inference.mcmc import sample
from fitter.likelihood.flux_points import average_spectra
from fitter.likelihood.profiles import misplaced_fraction
from fitter.posterior.problem import Problem
from fitter.posterior.scan import ProblemTarget
from fitter.results.summary import modes_of, pulse_seen
from fitter.run.pulsar_names import locate, pulsar_files
from fitter.run.runfile import parse_settings
from forward_model import analysis, pulse
from forward_model.base.folders import bundled
from forward_model.base.storage import write_json

BRIGHT = """
J0835-4510 J0633+1746 J1709-4429 J0534+2200 J0007+7303 J2021+3651 J1057-5226 J1809-2332 J2229+6114
J1836+5925 J1826-1256 J1907+0602 J1028-5819 J1418-6058 J1048-5832 J1732-3131 J1952+3252 J0614-3329
J2021+4026 J1023-5746 J1813-1246 J1413-6205 J1044-5737 J1459-6053 J1958+2846 J0030+0451 J0633+0632
J1954+2836 J1420-6048 J1509-5850 J1741-2054 J1311-3430 J0357+3205 J1747-2958 J1429-5911 J2238+5903
J2032+4127 J2028+3332 J1718-3825 J0205+6449
""".split()
SET_CONSTANTS = (bundled("data") / "sheet_pulsars.txt").read_text().partition("\n")[2].split()
MILLISECOND = 0.03  # s
BINS, SHAPES_TO, SPECTRA_TO, DETECTED = 50, 10.0, 30.0, 3.0
NEAR_AXIS, FAR_OFF = 30.0, 0.35
RADIO_ERROR = 0.03  # turns
CLEAR = 20.0  # pulsed counts over their noise, of the "next brightest"


def sampled(problem: Problem) -> tuple[Chain, Convergence]:
    with Executor(1) as here:
        return sample(ProblemTarget(problem), problem.settings, here)


def reversed_in_time(problem: Problem) -> Problem:
    curves, *others = problem.datasets
    backwards = replace(curves, counts=curves.counts[:, ::-1], variance=curves.variance[:, ::-1])
    parameters = problem.priors | problem.fixed
    return type(problem)(problem.model, [backwards, *others], parameters, problem.run)


def ratio_changes(profiles: np.ndarray, windows: pulse.Windows) -> float:
    """P1 over P1 + P2 above 1 GeV, less that below."""
    shares = []
    for profile in (profiles[:2].sum(0), profiles[2:].sum(0)):
        first, second = (pulse.window_mean(profile, windows[peak]) for peak in ("P1", "P2"))
        shares.append(first / (first + second + 1e-300))
    return shares[1] - shares[0]


def has_two_peaks(profile: np.ndarray, windows: pulse.Windows) -> bool:
    """The lower peak holds a fifth of the higher's light, and stands clear of the bridge."""
    levels = {name: pulse.window_mean(profile, window) for name, window in windows.items()}
    lower, higher = sorted([levels["P1"], levels["P2"]])
    return lower > max(0.2 * higher, 1.2 * levels["bridge"])


def looks(problem: Problem, values: dict[str, float]) -> dict[str, Any]:
    """The best fit beside the data."""
    prediction, shapes = problem.predict(values), problem.datasets[0]
    used = np.array(shapes.bands)[:, 1] <= SHAPES_TO
    data = shapes.profiles[used].reshape(used.sum(), BINS, -1).sum(2)
    model = prediction.fold(shapes.response[used], np.linspace(0, 1, BINS + 1)) + 1e-100
    model *= (data.sum(1) / model.sum(1))[:, None]
    (points,) = average_spectra(problem.datasets)
    fluxes = points.expected(prediction, values)
    seen = (points.sqrt_ts > DETECTED) & ~points.is_ul
    firm = seen & (points.e_max <= SPECTRA_TO)
    ratios = np.log10((fluxes + 1e-100) / points.e2dnde)
    offsets, tail = ratios[firm], ratios[seen & np.isclose(points.e_min, SPECTRA_TO)]
    windows = pulse.find_windows(data.sum(0))
    changes = [ratio_changes(profiles, windows) for profiles in (data, model)]
    return {
        "misplaced": float(misplaced_fraction(model, data).mean()),
        "dex": float(np.sqrt(np.mean(offsets**2))) if firm.any() else None,
        "tail": float(tail[0]) if len(tail) else None,
        "signal_to_noise": float(data.sum() / np.linalg.norm(shapes.total_noise[used])),
        "ratio_changes": changes if has_two_peaks(data.sum(0), windows) else None,
        "profiles": [data.tolist(), model.tolist()],
        "spectra": [x[firm].tolist() for x in (points.e_ref, points.e2dnde, fluxes)],
    }


def score(settings: dict[str, Any], name: str) -> dict[str, Any] | None:
    """None for a pulsar without a pulse or a spectrum."""
    problem = fitter.load(name, settings)
    if not (pulse_seen(problem.datasets) and average_spectra(problem.datasets)):
        return None
    if name in SET_CONSTANTS and (others := problem.model.emitter.other_constants):
        problem = fitter.load(name, others | settings)
    chain, convergence = sampled(problem)
    draws = problem.columns(np.concatenate(chain.draws()))
    values, log_evidence = modes_of(problem, chain)[0], from_chain(chain)[0]
    power = analysis.particle_power(problem.model, problem.physical(values))
    found = {
        "converged": not convergence.faults(problem.names),
        "steps": chain.steps,
        "best_fit": values,
        "period": problem.model.pulsar.period,
        "zeta": np.percentile(draws["zeta"], [2.5, 50, 97.5]).tolist(),
        "log_evidence": log_evidence,
        "efficiency": power["gained"] / power["spin_down"],
    }
    if (radio := radio_peak(name, "3PC")) is not None:  # either pole may be the radio's
        mean = np.exp(4j * np.pi * (radio - draws["phase_shift"])).mean()
        found["radio"] = [mean.real, mean.imag]
        apart = (radio - draws["phase_shift"] + 0.25) % 0.5 - 0.25
        density = np.mean(np.exp(-0.5 * (apart / RADIO_ERROR) ** 2)) / RADIO_ERROR
        density /= 2 * np.sqrt(2 * np.pi)  # over that of a flat guess
        found["radio_gain"] = np.log(0.2 + 0.8 * density)
    if name in BRIGHT and not problem.latent:  # where it would take an hour more
        mirrored = sampled(reversed_in_time(problem))[0]
        found["reversal_loss"] = log_evidence - from_chain(mirrored)[0]
    return found | looks(problem, values)


def kept_score(shared: tuple[Path, dict[str, Any]], name: str) -> dict[str, Any] | None:
    folder, settings = shared
    path, source = folder / f"pulsars/{name}.json", [in_words(), settings]
    if not (path.exists() and json.loads(path.read_text())["source"] == source):
        write_json(path, {"version": 1, "source": source, "fit": score(settings, name)})
    return json.loads(path.read_text())["fit"]


def figures(fits: dict[str, dict[str, Any]]) -> dict[str, str]:
    def of(key: str, names: Any = fits) -> np.ndarray:
        return np.array([fits[name][key] for name in names if fits[name].get(key) is not None])

    def share(marks: np.ndarray) -> str:
        return f"{marks.sum()} of {len(marks)}"

    dex, changes, loss = (of(key, BRIGHT) for key in ("dex", "ratio_changes", "reversal_loss"))
    others = [name for name in fits if name not in BRIGHT and fits[name]["signal_to_noise"] > CLEAR]
    radio, zeta, tail = of("radio").mean(0), of("zeta", BRIGHT), of("tail")
    young = [name for name in fits if fits[name]["period"] > MILLISECOND]
    card = {
        "Bright: median misplaced": f"{np.median(of('misplaced', BRIGHT)):.3f}",
        "Bright: median dex; the worst": f"{np.median(dex):.3f}; {dex.max():.2f}",
        f"Bright: spectra over {FAR_OFF} dex off": share(dex > FAR_OFF),
        f"Bright: median zeta below {NEAR_AXIS:g}": share(zeta[:, 1] < NEAR_AXIS),
        "Bright: median 95% width of zeta": f"{np.median(zeta[:, 2] - zeta[:, 0]):.0f}",
        "Bright, two peaks: P1/P2 changes as the data's": share(changes.prod(1) > 0),
        f"All: median zeta below {NEAR_AXIS:g}": share(of("zeta")[:, 1] < NEAR_AXIS),
        "All: the radio pulse's concentration": f"{np.hypot(*radio):.2f} (of {len(of('radio'))})",
        "Its length and mean lag for the bright; young; millisecond": "; ".join(
            f"{abs(mean):.2f} at {np.angle(mean) / (4 * np.pi):+.3f}"
            for some in (BRIGHT, young, fits.keys() - young)
            for mean in [of("radio", some).mean(0) @ [1, 1j]]
        ),
        "All: model over data at 30-100 GeV, in dex: median; r.m.s.": (
            f"{np.median(tail):+.2f}; {np.sqrt(np.mean(tail**2)):.2f} (of {len(tail)})"
        ),
        "All: mean gain in ln(density) at the radio pulse": f"{of('radio_gain').mean():.2f}",
        "All: above the spin-down power": share(of("efficiency") > 1),
        "All: mean ln Z": f"{of('log_evidence').mean():.2f}",
        "All: converged": share(of("converged")),
    }
    if len(loss):
        card["Bright: the real pulse beats the reversed one"] = share(loss > 0)
        card["Bright: median loss in ln Z on reversal"] = f"{np.median(loss):.1f}"
    if others:
        dex = of("dex", others)
        card |= {
            "Next brightest: median misplaced": f"{np.median(of('misplaced', others)):.3f}",
            "Next brightest: median dex; the worst": f"{np.median(dex):.3f}; {dex.max():.2f}",
            f"Next brightest: spectra over {FAR_OFF} dex off": share(dex > FAR_OFF),
        }
    return card


def against(fits: dict[str, dict[str, Any]], folder: Path) -> dict[str, str]:
    others = json.loads((folder / "scorecard.json").read_text())["fits"]
    gains = [fit["log_evidence"] - others[name]["log_evidence"] for name, fit in fits.items()]
    words = f"{np.sum(np.array(gains) > 0)} of {len(gains)}; {np.median(gains):+.1f}"
    return {f"All: a higher ln Z than {folder.name}; the median gain": words}


def sheet(fits: dict[str, dict[str, Any]], title: str) -> Figure:
    """For each pulsar: the pulse below and above 1 GeV, and the spectrum."""
    figure = Figure((20, 14), layout="constrained")
    axes = figure.subplots(10, 12, width_ratios=[3, 3, 2] * 4).reshape(-1, 3)
    for name, (*panels, sed) in zip(BRIGHT, axes, strict=True):
        fit, (data, model) = fits[name], np.array(fits[name]["profiles"])
        for panel, bands in zip(panels, (slice(2), slice(2, None)), strict=True):
            for profiles, colour in ((data, style.DATA), (model, style.MODEL)):
                panel.stairs(profiles[bands].sum(0), baseline=None, color=colour)
            panel.set(xlim=(0, BINS), ylim=(0, None))
        energy, seen, fitted = fit["spectra"]
        sed.loglog(energy, seen, "o", ms=3, color=style.DATA)
        sed.loglog(energy, fitted, color=style.MODEL)
        sed.set(xlim=(0.1, SPECTRA_TO), ylim=(max(seen) / 100, max(seen) * 4))
        angles = "α {alpha:.0f}, ζ {zeta:.0f}".format(**fit["best_fit"])
        words = name, f"{angles}; {fit['misplaced']:.2f}", f"{fit['dex']:.2f} dex"
        for panel, text in zip((*panels, sed), words, strict=True):
            panel.set(xticks=[], yticks=[])
            panel.minorticks_off()
            panel.set_title(text, fontsize=11, pad=2)
    figure.suptitle(
        f"{title}. Data in black and best fit in red: one turn at 0.1-1 and at 1-10 GeV, with the "
        "misplaced fraction; E² dN/dE at 0.1-30 GeV."
    )
    return figure


def main(
    folder: Path, set: list[str], bright: bool, other: Path | None, workers: int | None
) -> None:
    settings = parse_settings(set)
    names = BRIGHT if bright else list(pulsar_files("3PC"))
    scenario = fitter.load(BRIGHT[0], settings).run.scenario

    def progress(done: int, total: int) -> None:
        print(f"{done}/{total}", end="\r", file=sys.stderr, flush=True)

    names = [name for name in names if locate(pulsar_files("3PC")[name])]
    names.sort(key=SET_CONSTANTS.__contains__)  # each half has its own table
    with Executor(workers) as executor:
        found = executor.map(kept_score, (folder, settings), [(name,) for name in names], progress)
    fits = {name: fit for name, fit in zip(names, found, strict=True) if fit}
    card = figures(fits) | (against(fits, other) if other else {})
    write_json(
        folder / "scorecard.json",
        {"version": 1, "settings": settings, "figures": card, "fits": fits},
    )
    sheet(fits, scenario).savefig(folder / "sheet.png", dpi=90)
    print(*(f"| {name} | {figure} |" for name, figure in card.items()), sep="\n")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE")
    parser.add_argument("--bright", action="store_true", help="only the 40 brightest pulsars")
    parser.add_argument("--against", type=Path, dest="other", metavar="FOLDER")
    parser.add_argument("--workers", type=int)
    main(**vars(parser.parse_args()))
