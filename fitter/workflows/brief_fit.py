"""A fit without its costly extras: no systematic errors, posterior.nc or report.

Its folder is that of an interrupted fit, so `pulsarfit fit --resume` adds them from the same chain.
"""

import time
from pathlib import Path

from fitter.base.executor import Executor
from fitter.inference.beginning import begin
from fitter.inference.evidence import from_jumps
from fitter.inference.resuming import checked_chain, fingerprint, same_posterior
from fitter.inference.sampler import sample
from fitter.posterior.problem import Problem
from fitter.results import brief
from fitter.results.brief import Brief, read_brief
from fitter.results.records import as_json
from fitter.results.summary import summarise
from fitter.workflows.folders import claimed, remove_strays, write_resolved_run
from forward_model.base.errors import InputError
from forward_model.base.storage import write_json

_LONG = 3000  # steps, beyond which a chain in float64 would take well over a megabyte


def fit_briefly(problem: Problem, folder: Path) -> Brief:
    """A finished fit is kept, and an unfinished one resumed."""
    checkpoint, began = folder / "checkpoint.npz", time.process_time()
    with claimed(folder), Executor(1) as here:
        if (folder / brief.FILE).exists() and _stands(kept := read_brief(folder), problem):
            return kept
        if checkpoint.exists():
            chain = checked_chain(problem, checkpoint)
            if not (same_posterior(problem, chain) and chain.jumps):
                raise InputError(
                    f"{folder}: the likelihood has changed since this fit began, as with another "
                    "trajectory library or release. Remove that folder, or choose another --out."
                )
        else:
            chain = begin(problem, here, lambda stage, done, total: None)
        remove_strays(folder, [brief.FILE, checkpoint.name, "run.toml"])
        write_resolved_run(folder, problem.run)
        chain, convergence = sample(problem, here, checkpoint, chain=chain)
        ended = not convergence.faults(problem.names)
        stored = chain.finished(rounded=chain.steps > _LONG) if ended else chain
        stored.save(checkpoint, compress=True)
        log_evidence, error = from_jumps(chain)
        found = Brief(
            summary=summarise(problem, chain, convergence, None),
            log_evidence=log_evidence,
            log_evidence_error=error,
            fingerprint=chain.fingerprint,
            cpu_seconds=round(time.process_time() - began, 2),
        )
        write_json(folder / brief.FILE, as_json(found))
    return found


def _stands(kept: Brief, problem: Problem) -> bool:
    run, summary = problem.run, kept.summary
    ended = summary.converged or run.quick or summary.sampling.steps >= run.sampler.max_steps
    return ended and kept.fingerprint == fingerprint(problem)
