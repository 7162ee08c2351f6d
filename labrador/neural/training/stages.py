"""What each stage of the graph does. torch and XGBoost load only in the stages that use them."""

import importlib.metadata
import math
import time
from collections.abc import Callable
from dataclasses import asdict, dataclass
from datetime import UTC, datetime
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from labrador.arrays import Array
from labrador.errors import InputError
from labrador.jobs.job import Job, Progress
from labrador.neural.coordinates.folding import N_LABELS, fold
from labrador.neural.coordinates.transform import Transform
from labrador.neural.features.compression import lost_power
from labrador.neural.model.bundle import Model, flow_from_arrays
from labrador.neural.model.unfolder import Unfolder, n_classes, tree_inputs
from labrador.neural.training.chunks import Rows, fit_compression, simulate_chunk
from labrador.neural.training.packing import pack
from labrador.neural.training.preparation import build_representation
from labrador.neural.training.run import Run
from labrador.neural.training.thinning import thinned
from labrador.weights import effective_size

Output = tuple[dict[str, Array], dict[str, Any]]  # Arrays, and notes for the provenance.

_LIBRARIES = ("labrador", "lalsuite", "numpy", "scipy", "numba", "torch", "sbi")
_UNFOLDER_VALIDATION_ROWS = 50_000  # They give a figure for the record, and steer nothing.


@dataclass(frozen=True)
class _Work:
    """A task, with all that it is done with."""

    run: Run
    task: Job
    threads: int
    device: str
    progress: Progress


def _basis(work: _Work) -> Output:
    return build_representation(work.run.config).to_arrays(), {"packs_chunks": True}


def _svd(work: _Work) -> Output:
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
        # The median leaves out the first block, which may have to compile.
        "seconds_per_simulation": float(np.median(seconds / simulations)),
    }


def _simulate(work: _Work) -> Output:
    (chunk,) = work.task.arguments
    rows = simulate_chunk(work.run.representation, work.run.compression, chunk, work.progress)
    # All the chunks of a run are alike, and one that was begun in format 1 has plain ones.
    packs = work.run.notes("basis").get("packs_chunks", False)
    return pack(rows.columns()) if packs else rows.columns(), {}


def _counterweights(work: _Work) -> Output:
    from labrador.neural.training.counterweights import Counterweights

    settings = work.run.config.counterweights
    sample = work.run.first_rows(settings.rows)
    fitted = Counterweights.fit(
        settings, sample.features, sample.log_prior_ratio, work.threads, work.progress
    )
    log_weights: dict[str, Array] = {}
    notes: dict[str, Any] = {"coefficients": fitted.coefficients.tolist()}
    for label in ("validation", "training"):
        raw, levelled = [], []
        for name, rows in work.run.chunks(validation=label == "validation"):
            log_weights[name] = fitted.log_weight(rows.features, rows.log_prior_ratio)
            raw.append(rows.log_prior_ratio.astype(np.float64))
            levelled.append(log_weights[name])
        log_weight = np.concatenate(levelled)
        notes[label] = {
            "simulations": len(log_weight),
            "raw_efficiency": effective_size(np.concatenate(raw)) / len(log_weight),
            "efficiency": effective_size(log_weight) / len(log_weight),
        }
    # Both sets are scaled so that the mean weight in training is one.
    log_mean = np.logaddexp.reduce(log_weight) - np.log(len(log_weight))
    weights = {
        name: np.exp(logs - log_mean, dtype=np.float32) for name, logs in log_weights.items()
    }
    return weights, notes


def _rescaler(work: _Work) -> Output:
    from labrador.neural.training.fitting import fit_rescaler

    rescaler, notes = fit_rescaler(work.run, work.threads, work.device, work.progress)
    return rescaler.to_arrays(), notes


def _flow(work: _Work) -> Output:
    from labrador.neural.training.fitting import fit_flow

    flow, notes = fit_flow(work.run, work.threads, work.device, work.progress)
    return flow.to_arrays(), notes


def _unfolder(work: _Work) -> Output:
    import xgboost

    from labrador.neural.training.trees import fit_trees

    run, settings = work.run, work.run.config.unfolder
    transform = Transform.of(run.representation)

    def described(rows: Rows) -> tuple[tuple[Any, ...], Array]:
        folded, labels = fold(transform.forward(rows.source, rows.pose, rows.features))
        rescaled, _ = run.rescaler.forward(folded, rows.features)
        return (folded, rescaled, rows.features, rows.pose), labels

    rows = run.first_rows(settings.rows)
    weight = run.first_weights(len(rows))
    if settings.thinning > 1:
        kept, weight = thinned(weight, math.ceil(len(rows) / settings.thinning), offset=0.5)
        rows = rows[kept]
    arguments, labels = described(rows)
    table, margins = tree_inputs(settings, transform, *arguments)
    matrix = xgboost.QuantileDMatrix(
        table,
        labels % n_classes(settings),
        weight=weight,
        base_margin=margins,
        nthread=work.threads,
    )
    booster = fit_trees(
        settings,
        matrix,
        work.threads,
        work.progress,
        objective="multi:softprob",
        num_class=n_classes(settings),
        min_child_weight=10,  # No leaf is fitted to a handful of simulations.
    )
    trees = bytes(booster.save_raw("json"))

    arguments, labels = described(run.first_rows(_UNFOLDER_VALIDATION_ROWS, validation=True))
    chances = Unfolder(settings, transform, trees).probabilities(*arguments)
    surprise = -np.log(chances[np.arange(len(labels)), labels])
    notes = {
        "validation_loss": float(
            np.average(surprise, weights=run.first_weights(len(labels), True))
        ),
        "loss_of_guessing": float(np.log(N_LABELS)),
        "xgboost": xgboost.__version__,
    }
    return {"trees": np.frombuffer(trees, dtype=np.uint8)}, notes


def _bundle(run: Run, task: Job) -> None:
    provenance = {
        "fingerprint": task.fingerprint,
        "created": datetime.now(UTC).isoformat(timespec="seconds"),
        "versions": {name: importlib.metadata.version(name) for name in _LIBRARIES},
        **{name: run.notes(name) for name in task.needs if name != "basis"},
    }
    trees = run.arrays("unfolder")["trees"].tobytes()
    Model(
        run.representation,
        run.compression,
        run.rescaler,
        flow_from_arrays(run.config, run.arrays("flow")),
        Unfolder(run.config.unfolder, Transform.of(run.representation), trees),
        provenance,
    ).save(run.path(task.name).parent)


_STAGES: dict[str, Callable[[_Work], Output]] = {
    "basis": _basis,
    "svd": _svd,
    "simulate": _simulate,
    "counterweights": _counterweights,
    "rescaler": _rescaler,
    "unfolder": _unfolder,
    "flow": _flow,
}


def run_task(run: Run, task: Job, cores: int, progress: Progress, device: str) -> None:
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
        arrays, notes = _STAGES[task.stage](_Work(run, task, threads, device, progress))
    # A chunk holds no time, so that it is the same file wherever it is made.
    timing = (
        {}
        if task.stage == "simulate"
        else {"seconds": time.monotonic() - started, "threads": threads}
    )
    run.write(task, arrays, timing | notes)
    run.checkpoint_path(task.name).unlink(missing_ok=True)
