"""Which release made a stored fit, and what has been corrected since. docs/upgrading.md agrees."""

from fitter.base.version import in_words
from fitter.likelihood.dataset import REVISION
from fitter.results.records import Summary


def made_by(summary: Summary) -> str:
    """Releases 0.1 and 0.2 both wrote 0.1.0. Only the second named its trajectory library."""
    if summary.likelihood is None:
        return "pulsarfit 0.1" if summary.library is None else "pulsarfit 0.2"
    return in_words(summary.versions)


def correction(summary: Summary) -> str | None:
    """What is wrong with the fit, and what to do; None if no correction affects it."""
    if summary.likelihood == REVISION:
        return None
    if (summary.likelihood or 0) > REVISION:
        return f"This fit was made by {made_by(summary)}, with a later likelihood. Upgrade."
    fault = (
        "had the wrong numerical error above 10 GeV and near the spin axis, and could lose a mode, "
        "misplace P1 and P2, or misread a spectrum's window, bins or instrument"
    )
    if summary.likelihood is None:
        fault = "could miss a peak or give up the spectrum"
    if summary.library is None:
        fault += ", and whose model had false peaks for observers near the spin axis"
    return (
        f"This fit was made by {made_by(summary)}, with an earlier likelihood that {fault}. Fit it "
        "again before you quote it: run your own run file with --resume, which keeps the old files."
    )
