"""A fit without its costly extras: no systematic errors, posterior.nc or report.

Its folder is that of an interrupted fit, so `pulsarfit fit --resume` adds them from the same chain.
"""

import time
from pathlib import Path

from fitter.base.executor import Executor
from fitter.inference.evidence import from_chain
from fitter.inference.mcmc import begin, sample
from fitter.inference.resuming import checked_chain, fingerprint, same_posterior
from fitter.likelihood.dataset import REVISION
from fitter.posterior.problem import Problem
from fitter.results import brief
from fitter.results.brief import Brief, read_brief
from fitter.results.records import as_json
from fitter.results.summary import summarise
from fitter.workflows.folders import (
    claimed,
    keep_own_run_file,
    new_earlier_folder,
    remove_strays,
    write_resolved_run,
)
from forward_model.base.storage import write_json

_LONG = 3000  # steps, beyond which a chain in float64 would take well over a megabyte


def fit_briefly(problem: Problem, folder: Path) -> Brief:
    """A finished fit is kept, an unfinished one resumed, and an outdated one set aside."""
    checkpoint, began = folder / "checkpoint.npz", time.process_time()
    with claimed(folder), Executor(1) as here:
        kept = read_brief(folder) if (folder / brief.FILE).exists() else None
        outdated = kept is not None and kept.revision < REVISION
        if kept and not outdated and _stands(kept, problem):
            return kept
        chain = checked_chain(problem, checkpoint) if checkpoint.exists() else None
        if outdated or chain and not (same_posterior(problem, chain) and chain.state):
            _set_aside(folder)
            chain = None
        chain = chain or begin(problem, here, lambda stage, done, total: None)
        remove_strays(folder, [brief.FILE, checkpoint.name, "run.toml"])
        write_resolved_run(folder, problem.run)
        chain, convergence = sample(problem, here, checkpoint, chain=chain)
        ended = not convergence.faults(problem.names)
        stored = chain.finished(rounded=chain.steps > _LONG) if ended else chain
        stored.save(checkpoint, compress=True)
        log_evidence, error = from_chain(chain)
        found = Brief(
            revision=REVISION,
            summary=summarise(problem, chain, convergence, None),
            log_evidence=log_evidence,
            log_evidence_error=error,
            fingerprint=chain.fingerprint,
            cpu_seconds=round(time.process_time() - began, 2),
        )
        write_json(folder / brief.FILE, as_json(found))
    return found


def _set_aside(folder: Path) -> None:
    """brief.json goes last: after a kill, it still marks what is left as outdated."""
    keep_own_run_file(folder)
    files = [path for path in folder.glob("[!.]*") if path.is_file()]
    earlier = new_earlier_folder(folder)
    for path in sorted(files, key=lambda path: path.name == brief.FILE):
        path.rename(earlier / path.name)


def _stands(kept: Brief, problem: Problem) -> bool:
    run, summary = problem.run, kept.summary
    ended = summary.converged or run.quick or summary.sampling.steps >= run.sampler.max_steps
    return ended and kept.fingerprint == fingerprint(problem)
