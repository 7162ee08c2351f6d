"""What each stage of the graph does. torch and XGBoost load only in the stages that use them."""

import importlib.metadata
import time
from dataclasses import asdict
from datetime import UTC, datetime
from pkgutil import resolve_name

import numpy as np
from threadpoolctl import threadpool_limits

from labrador.errors import InputError
from labrador.jobs.job import Job, Progress
from labrador.neural.features.compression import lost_power
from labrador.neural.model.bundle import flow_from_arrays
from labrador.neural.training.chunks import fit_compression, simulate_chunk
from labrador.neural.training.packing import pack
from labrador.neural.training.preparation import build_representation
from labrador.neural.training.run import Output, Run, Watch, Work

_LIBRARIES = ("labrador", "lalsuite", "numpy", "scipy", "torch", "sbi")

# The function of each stage, as MODULE:NAME in this package. It takes `Work` and gives an `Output`.
_STAGES = {
    "basis": "stages:_basis",
    "svd": "stages:_svd",
    "simulate": "stages:_simulate",
    "counterweights": "counterweights:weigh_simulations",
    "rescaler": "fitting:fit_rescaler",
    "unfolder": "unfolder_trees:fit_unfolder",
    "flow": "fitting:fit_flow",
}


def _basis(work: Work) -> Output:
    return build_representation(work.run.config).to_arrays(), {"packs_chunks": True}


def _svd(work: Work) -> Output:
    marks = [(0, time.process_time())]

    def progress(done: int, total: int) -> None:
        marks.append((done, time.process_time()))
        work.progress(done, total)

    compression = fit_compression(work.run.representation, progress)
    count = compression.vectors.shape[1]
    lost = lost_power(compression.signal_spectrum, compression.noise_spectrum)[count]
    simulations, seconds = np.diff(marks, axis=0).T
    return asdict(compression), {
        "components": count,
        "power_kept": float(1 - lost),
        # The median leaves out the first block, which has the imports to make.
        "seconds_per_simulation": float(np.median(seconds / simulations)),
    }


def _simulate(work: Work) -> Output:
    (chunk,) = work.task.arguments
    rows = simulate_chunk(work.run.representation, work.run.compression, chunk, work.progress)
    # All the chunks of a run are alike, and one that was begun in format 1 has plain ones.
    packs = work.run.notes("basis").get("packs_chunks", False)
    return pack(rows.columns()) if packs else rows.columns(), {}


def _bundle(run: Run, task: Job) -> None:
    provenance = {
        "fingerprint": task.fingerprint,
        "created": datetime.now(UTC).isoformat(timespec="seconds"),
        "versions": {name: importlib.metadata.version(name) for name in _LIBRARIES},
        **{name: run.notes(name) for name in task.needs if name != "basis"},
    }
    flow = flow_from_arrays(run.config, run.arrays("flow"))
    run.model(flow, provenance).save(run.path(task.name).parent)


def run_task(
    run: Run,
    task: Job,
    cores: int,
    progress: Progress,
    device: str,
    watch: Watch = lambda flow, losses: None,
) -> None:
    """Make one task's output, unless it is there already."""
    if run.is_done(task.name):
        return
    for need in task.needs:
        if not run.is_done(need):
            raise InputError(
                f"{run.path(need)} is missing: run the stage {run.tasks[need].stage} first"
            )
    if task.stage == "bundle":
        _bundle(run, task)
        return
    # One thread also keeps sums in one order, so that a chunk is the same on any number of cores.
    threads = cores if task.threaded else 1
    started = time.monotonic()
    with threadpool_limits(threads):
        stage = resolve_name(f"{__package__}.{_STAGES[task.stage]}")
        arrays, notes = stage(Work(run, task, threads, device, progress, watch))
    if task.stage != "simulate":  # A chunk is the same file wherever it is made.
        notes = {"seconds": time.monotonic() - started, "threads": threads} | notes
    run.write(task, arrays, notes)
    run.checkpoint_path(task.name).unlink(missing_ok=True)
