"""How far the lead in ln Z of `vela` over `vela-constant` hangs on the likelihood's constants.

Each is halved and doubled. Needs Vela's files; two arguments name other runs.
"""

import sys
from typing import Any
from unittest import mock

from scorecard import sampled

import fitter
from fitter.inference.evidence import from_chain
from fitter.likelihood import cells, model_error
from forward_model.observables.gap_emitter import GapEmitter


def log_evidence(run: str, settings: dict[str, Any]) -> float:
    return from_chain(sampled(fitter.load(run, settings))[0])[0]


def main(first: str = "vela", second: str = "vela-constant") -> None:
    def lead(settings: dict[str, Any]) -> float:
        return log_evidence(first, settings) - log_evidence(second, settings)

    print(f"The lead is {(usual := lead({})):+.2f}. It moves by:")
    for factor in (2, 0.5):
        for key, value in {
            "data.0.harmonics": int(16 * factor),
            "data.0.correlation_length": model_error.CORRELATION_LENGTH * factor,
            "data.0.band_coherence": round(1 - (1 - model_error.BAND_COHERENCE) * factor, 3),
            "lat_flux_error": {"prior": "log-uniform", "low": 0.02, "high": 0.1 * factor},
        }.items():
            print(f"{key} = {value}: {lead({key: value}) - usual:+.2f}", flush=True)
        usual_error = GapEmitter.numerical_error
        grid = usual_error._replace(
            at_10_gev=usual_error.at_10_gev * factor, at_30_gev=usual_error.at_30_gev * factor
        )
        for owner, name, value in (
            (GapEmitter, "numerical_error", grid),
            (cells, "DOUBT_STATED", cells.DOUBT_STATED * factor),
        ):
            with mock.patch.object(owner, name, value):
                print(f"{name} x {factor}: {lead({}) - usual:+.2f}", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
