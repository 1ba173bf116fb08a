"""brief.json: a fit that stops once its chain has converged, as a catalogue's fits do."""

from dataclasses import dataclass
from pathlib import Path

from fitter.results.records import Summary, from_json, read_json

FILE = "brief.json"


@dataclass(frozen=True, kw_only=True)
class Brief:
    """`summary` has no systematic errors. `fingerprint` is that of the fit's checkpoint.

    `revision` is the likelihood's. `log_evidence_error` is noise alone.
    `cpu_seconds` leaves out work before an interruption.
    """

    version: int = 1
    revision: int = 1
    summary: Summary
    log_evidence: float
    log_evidence_error: float
    fingerprint: dict[str, str]
    cpu_seconds: float


def read_brief(folder: Path) -> Brief:
    return from_json(Brief, read_json(folder / FILE), folder / FILE)
