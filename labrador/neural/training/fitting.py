"""Fitting the rescaler and the flow to a run's simulations."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np
import torch
from torch import nn

from labrador.arrays import Array
from labrador.neural.config import OptimizerSettings
from labrador.neural.coordinates.folding import fold, folded_bounds
from labrador.neural.coordinates.rescaling import PERIOD, Preconditioner
from labrador.neural.coordinates.transform import POLARIZATION, Transform
from labrador.neural.model.rescaler import Rescaler
from labrador.neural.training import optimization
from labrador.neural.training.autoregressive_network import AutoregressiveNetwork
from labrador.neural.training.chunks import Rows
from labrador.neural.training.muon import Muon
from labrador.neural.training.optimization import Checkpoint, Loss, Trainer
from labrador.neural.training.rescaler_network import build_rescaler, export_layers, rescaler_loss
from labrador.neural.training.run import Output, Work
from labrador.neural.training.soap import Soap
from labrador.neural.training.streams import Stream, generator

_AFFINE_ROWS = 300_000  # Thousands for each slope of the affine fit, which holds them all at once.


def _folded(transform: Transform, rows: Rows) -> Array:
    return fold(transform.forward(rows.source, rows.pose, rows.features))[0]


@contextmanager
def _without_denormals() -> Iterator[None]:
    """Weights that decay toward zero would slow every product. The mode is the processor's, so it
    would outlast the training if it were not set back."""
    torch.set_flush_denormal(True)
    try:
        yield
    finally:
        torch.set_flush_denormal(False)


def _start(work: Work, stream: Stream) -> torch.device:
    torch.set_num_threads(work.threads)
    torch.manual_seed(int(generator(work.run.config, stream).integers(2**62)))
    return optimization.choose_device(work.device)


def _train(
    work: Work,
    stream: Stream,
    settings: OptimizerSettings,
    network: nn.Module,
    loss: Loss,
    examples: Callable[[Rows], tuple[Array, Array]],
    special: torch.optim.Optimizer | None = None,
    after_epoch: Callable[[list[float]], None] | None = None,
) -> dict[str, Any]:
    """Only single-precision targets, inputs and weights stay in memory, chunk by chunk."""
    run, device = work.run, next(network.parameters()).device
    training, validation = (
        [
            batch
            for rows, weight in run.weighted_chunks(validation)
            for batch in optimization.contiguous_batches(
                (*examples(rows), weight), settings.batch_size * settings.thinning, device
            )
        ]
        for validation in (False, True)
    )
    if settings.soap and not special:
        special = Soap([at for at in network.parameters() if at.ndim == 2], settings.weight_decay)
    checkpoint = Checkpoint(run.checkpoint_path(work.task.name), work.task.fingerprint)
    notes = Trainer(network, loss, settings, checkpoint, special).fit(
        training,
        validation,
        lambda epoch: generator(run.config, stream, epoch + 1),
        work.progress,
        after_epoch,
    )
    return notes | {"device": device.type}


@_without_denormals()
def fit_rescaler(work: Work) -> Output:
    run = work.run
    settings, transform = run.config.rescaler, Transform.of(run.representation)
    sample = run.first_rows(_AFFINE_ROWS)
    preconditioner = Preconditioner.fit(
        folded_bounds(transform),
        _folded(transform, sample),
        sample.features,
        run.first_weights(len(sample)),
    )
    if not settings.layers:
        return Rescaler(settings, preconditioner, ()).to_arrays(), {"weights": 0}

    def examples(rows: Rows) -> tuple[Array, Array]:
        folded = _folded(transform, rows)
        targets, _ = preconditioner.forward(folded, rows.features, np.zeros(1))
        targets[:, POLARIZATION] = folded[:, POLARIZATION] * 2 * np.pi / PERIOD
        return targets, preconditioner.inputs(rows.features)

    device = _start(work, Stream.RESCALER)
    network = build_rescaler(settings, sample.features.shape[1]).to(device)
    loss = partial(rescaler_loss, settings, network)
    notes = _train(work, Stream.RESCALER, settings, network, loss, examples)
    return Rescaler(settings, preconditioner, export_layers(network)).to_arrays(), notes


@_without_denormals()
def fit_flow(work: Work) -> Output:
    settings, rescaler = work.run.config.flow, work.run.rescaler
    transform = Transform.of(work.run.representation)

    def examples(rows: Rows) -> tuple[Array, Array]:
        rescaled, _ = rescaler.forward(_folded(transform, rows), rows.features)
        return rescaled, rescaler.preconditioner.inputs(rows.features)

    device, n_features = _start(work, Stream.FLOW), len(rescaler.preconditioner.feature_mean)
    is_half = settings.half_precision and optimization.has_bfloat16(device)
    kind = torch.bfloat16 if is_half else torch.float32

    def fitted(
        network: nn.Module, loss: Loss, export: Callable[[], Any], special: Muon | None = None
    ) -> Output:
        def watch(losses: list[float]) -> None:
            work.watch(export(), losses)

        notes = _train(work, Stream.FLOW, settings, network, loss, examples, special, watch)
        return export().to_arrays(), notes | {"half_precision": is_half}

    if settings.kind == "autoregressive":
        network = AutoregressiveNetwork(settings, n_features, kind).to(device)
        hidden = Muon(network.hidden_matrices(), settings.weight_decay, kind)
        return fitted(network, network.loss, network.export, hidden)

    from labrador.neural.training.flow_network import build_flow, export_flow, flow_loss

    flow = build_flow(settings, n_features).to(device)
    return fitted(flow, partial(flow_loss, flow, kind=kind), partial(export_flow, flow))
