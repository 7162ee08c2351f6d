"""How a flow is doing while it trains, beside the shipped model of the same design.

A shipped model has stored its validation loss at each epoch, and only its last weights. So the loss
is compared at the same share of the training, and the efficiency with the finished model's, on the
same injections. Nothing here touches the training's weights or random streams.
"""

import sys
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from labrador.arrays import Array
from labrador.errors import InputError
from labrador.neural.coordinates.folding import fold
from labrador.neural.coordinates.transform import Transform
from labrador.neural.model.autoregressive import AutoregressiveFlow
from labrador.neural.model.bundle import DEFAULT_MODELS, PAPER_MODELS, SHIPPED_MODELS, Model
from labrador.neural.model.flow import Flow
from labrador.neural.training.run import Run
from labrador.validation.efficiency import measure_injection

_INJECTIONS, _DRAWS = 16, 8192
_SEED = 0  # That of the models' cards.
_ROWS_PER_INJECTION = 10**6  # Summed over the epochs, so that a short training is hardly slowed.
_COMPARED_ROWS = 20_000
_DESIGN = {"proposal", "features", "coordinates"}


@dataclass(frozen=True)
class Course:
    """Called after each epoch, it prints to standard error at each tenth of the training."""

    run: Run

    def __call__(self, flow: Flow | AutoregressiveFlow, validation_loss: list[float]) -> None:
        epoch, epochs = len(validation_loss), self.run.config.flow.epochs
        if not self._count or 10 * epoch // epochs == 10 * (epoch - 1) // epochs:
            return
        line = f"{self.run.config.name}, epoch {epoch} of {epochs}: "
        line += f"validation loss {validation_loss[-1]:.2f}"
        try:
            line += self._shipped_loss(epoch / epochs)
            line += f"; {self._efficiency(flow)}"
        except InputError as error:  # No reason to lose a training.
            line += f"; no efficiency is measured: {error}"
        print(line, file=sys.stderr, flush=True)

    @property
    def _count(self) -> int:
        rows = self.run.config.simulations.training * self.run.config.flow.epochs
        return min(rows // _ROWS_PER_INJECTION, _INJECTIONS)

    @cached_property
    def _shipped(self) -> Model | None:
        """The one that gets the same injections, if any does."""
        ours = self.run.config
        for name in (*PAPER_MODELS, *DEFAULT_MODELS):
            with suppress(InputError):
                model = Model.load(SHIPPED_MODELS / name)
                is_alike = model.config.model_dump(include=_DESIGN) == ours.model_dump(
                    include=_DESIGN
                )
                if is_alike and model.config.noise == ours.noise:
                    return model
        return None

    @cached_property
    def _shipped_losses(self) -> Array | None:
        """By epoch, in this run's coordinates theta_R; or None if the features are not the same.

        A loss is minus a log density, so it moves with the rescaler's mean log Jacobian.
        """
        run, shipped = self.run, self._shipped
        if shipped is None:
            return None
        ours, theirs = run.compression.vectors, shipped.compression.vectors
        if ours.shape != theirs.shape or not np.allclose(ours, theirs, atol=1e-2):
            return None
        rows = run.first_rows(_COMPARED_ROWS, validation=True)
        folded, _ = fold(
            Transform.of(run.representation).forward(rows.source, rows.pose, rows.features)
        )
        here, there = (at.rescaler.forward(folded, rows.features)[1] for at in (run, shipped))
        shift = np.average(here - there, weights=run.first_weights(len(rows), validation=True))
        return np.asarray(shipped.provenance["flow"]["validation_loss"]) + shift

    def _shipped_loss(self, share: float) -> str:
        if (losses := self._shipped_losses) is None:
            return ""
        then = np.interp(share * len(losses), np.arange(1, len(losses) + 1), losses)
        return f" (the shipped model: {then:.2f} at this point, {losses.min():.2f} finished)"

    def _efficiencies(self, model: Model) -> Array:
        rows = (measure_injection(model, _SEED, _DRAWS, index) for index in range(self._count))
        return np.array([row["efficiency"] for row in rows])

    @cached_property
    def _shipped_efficiencies(self) -> Array | None:
        return self._efficiencies(self._shipped) if self._shipped else None

    def _efficiency(self, flow: Flow | AutoregressiveFlow) -> str:
        if not self.run.is_done("unfolder"):
            raise InputError("that needs the stage unfolder first")
        ours, theirs = self._efficiencies(self.run.model(flow, {})), self._shipped_efficiencies
        text = f"median efficiency {np.median(ours):.2%} on {len(ours)} injections"
        if theirs is None:
            return f"{text} (no shipped model has this design)"
        # Injections differ by decades, so the ratio for each says more than that of the medians.
        ratio = np.exp(np.log(np.maximum(ours, 1 / _DRAWS) / np.maximum(theirs, 1 / _DRAWS)).mean())
        return (
            f"{text} (the shipped model, finished: {np.median(theirs):.2%}; "
            f"geometric mean ratio {ratio:.2f})"
        )
