"""The command that measures a pulsar's own angles without a fit."""

from fitter.cli import common
from fitter.cli.common import Out, Overwrite, RunName, Seed, Settings


def geometry(
    run: RunName,
    out: Out = None,
    seed: Seed = None,
    settings: Settings = None,
    overwrite: Overwrite = False,
) -> None:
    """Measure the pulsar's own alpha and zeta, and its beaming factor, without a fit."""
    from fitter.workflows.geometry import folder_for, measured

    problem = common.loaded(run, common.run_settings(settings, seed, quick=False))
    folder = folder_for(problem, out)
    summary = measured(problem, folder, overwrite)
    common.say("Note", summary.notes)
    if summary.simulated:
        print("SIMULATED data.\n")
    span = "{:.1f} to {:.1f}".format
    common.print_table(
        ["angle", "median", "68%", "95%", "truth" * bool(summary.truth)],
        [
            [name, f"{angle.median:.1f}", span(*angle.ci68), span(*angle.ci95)]
            + [f"{summary.truth[name]:g}" if name in summary.truth else ""]
            for name, angle in summary.parameters.items()
        ],
    )
    if beaming := summary.beaming_factor:
        print(
            "\nBeaming factor: {:.2f} (95%: {:.2f} to {:.2f})".format(beaming.median, *beaming.ci95)
        )
    print(f"\nReport: {folder / 'report.html'}", flush=True)
    common.say("Warning", summary.warnings)
