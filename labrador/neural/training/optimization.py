"""The training loop of both networks: weighted, contiguous batches, resumable bit for bit.

A contiguous stretch of a Halton sequence is itself evenly spread, so only the order of the batches
is shuffled, never the rows (section IV A).
"""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from labrador import storage
from labrador.arrays import Array
from labrador.errors import InputError, Pause
from labrador.jobs.job import Progress
from labrador.jobs.kernels import capability_span
from labrador.neural.config import OptimizerSettings
from labrador.neural.training.thinning import thinned

Loss = Callable[[Tensor, Tensor], Tensor]  # (targets, inputs) -> one value per row.
Tensors = tuple[Tensor, ...]  # Targets, inputs and weights.

CHECKPOINT_SECONDS = 20.0  # The most that a killed job loses.
_WARMUP = 0.02  # The share of the steps over which the rate rises, while the moments settle.
_GOLDEN_RATIO = (math.sqrt(5) - 1) / 2  # Its multiples, modulo 1, are evenly spread.
_MAX_GRADIENT_NORM = 5.0  # sbi's default. One simulation of great weight cannot wreck the network.


def choose_device(name: str) -> torch.device:
    """`auto`, `cpu` or `cuda`."""
    if name == "cpu" or (name == "auto" and not torch.cuda.is_available()):
        return torch.device("cpu")
    if not torch.cuda.is_available():
        raise InputError(f"--device cuda was asked for, but torch {torch.__version__} sees no GPU")
    major, minor = torch.cuda.get_device_capability()
    lowest, beyond = capability_span(torch.cuda.get_arch_list()) or (0, 0)
    if not lowest <= (capability := (10 * major + minor) / 10) < beyond:
        build = "its cu126 build" if capability < 10 else "a build for a later CUDA"
        raise InputError(
            f"torch {torch.__version__} has no kernels for this GPU (sm_{major}{minor}): "
            f"install {build}, or use --device cpu"
        )
    return torch.device("cuda")


def has_bfloat16(device: torch.device) -> bool:
    """Whether the hardware multiplies in it. Emulation is far slower than single precision."""
    if device.type == "cuda":
        return torch.cuda.is_bf16_supported(including_emulation=False)
    capabilities = torch.cpu.get_capabilities()
    return any(capabilities.get(name) for name in ("avx512_bf16", "amx_bf16"))


def contiguous_batches(arrays: tuple[Array, ...], size: int, device: torch.device) -> list[Tensors]:
    """Cut the rows of one chunk into batches of about `size`."""
    if not len(arrays[0]):
        return []
    count = max(round(len(arrays[0]) / size), 1)
    tensors = (torch.as_tensor(array, dtype=torch.float32, device=device) for array in arrays)
    return list(zip(*(tensor.tensor_split(count) for tensor in tensors), strict=True))


def _learning_rate(settings: OptimizerSettings, step: int, total: int) -> float:
    """A short ramp, then half a cosine down to zero."""
    ramp = min((step + 1) / (_WARMUP * total), 1)
    return settings.learning_rate * ramp * (1 + math.cos(math.pi * step / total)) / 2


@dataclass(frozen=True)
class Checkpoint:
    """Where a run keeps its state, and the settings that the state belongs to."""

    path: Path
    fingerprint: str


class Trainer:
    """Fits `network` in place, leaving it with the weights of its best validation loss.

    AdamW steps all the weights that `special` does not.
    """

    def __init__(
        self,
        network: nn.Module,
        loss: Loss,
        settings: OptimizerSettings,
        checkpoint: Checkpoint,
        special: torch.optim.Optimizer | None = None,
    ) -> None:
        self.network, self.loss = network, loss
        self.settings, self.checkpoint = settings, checkpoint
        taken = set(special.param_groups[0]["params"] if special else ())
        others = [weights for weights in network.parameters() if weights not in taken]
        adam = torch.optim.AdamW(others, weight_decay=settings.weight_decay, fused=True)
        self.optimizers = [adam, special] if special else [adam]
        self.best = self._weights()
        self.record: dict[str, Any] = {
            "step": 0,
            "seconds": 0.0,
            "epoch_sums": [0.0, 0.0],
            "training_loss": [],
            "validation_loss": [],
        }

    def fit(
        self,
        training: list[Tensors],
        validation: list[Tensors],
        order_of_epoch: Callable[[int], np.random.Generator],
        progress: Progress,
        after_epoch: Callable[[list[float]], None] | None = None,
    ) -> dict[str, Any]:
        """Train to the last epoch, from the checkpoint if there is one; give the loss curves.

        `after_epoch` is told the validation losses so far.
        """
        self._restore()
        record, total = self.record, self.settings.epochs * len(training)
        saved_at = time.monotonic()
        while record["step"] < total:
            epoch, done = divmod(record["step"], len(training))
            for index in order_of_epoch(epoch).permutation(len(training))[done:]:
                self._step(training[index], _learning_rate(self.settings, record["step"], total))
                record["step"] += 1
                if record["step"] % len(training) == 0:
                    self._end_epoch(validation)
                    if after_epoch:
                        after_epoch(record["validation_loss"])
                if time.monotonic() - saved_at >= CHECKPOINT_SECONDS or record["step"] == total:
                    saved_at = self._save(saved_at)
                try:
                    progress(record["step"], total)
                except Pause:
                    self._save(saved_at)
                    raise
        self.network.load_state_dict(_tensors(self.best))
        curves = {name: record[name] for name in ("seconds", "training_loss", "validation_loss")}
        return curves | {"weights": sum(tensor.numel() for tensor in self.network.parameters())}

    def _step(self, batch: Tensors, learning_rate: float) -> None:
        targets, inputs, weight = batch
        if self.settings.thinning > 1:
            offset = (self.record["step"] + 1) * _GOLDEN_RATIO % 1
            thin = thinned(weight.cpu().numpy(), self.settings.batch_size, offset)
            kept, weight = (torch.as_tensor(array, device=weight.device) for array in thin)
            targets, inputs = targets.index_select(0, kept), inputs.index_select(0, kept)
        self.network.zero_grad()
        # Not divided by the batch's own weight, which would bias the loss toward the proposal.
        loss = (self.loss(targets, inputs) * weight).mean()
        loss.backward()
        norm = nn.utils.clip_grad_norm_(self.network.parameters(), _MAX_GRADIENT_NORM, foreach=True)
        if torch.isfinite(norm):
            for optimizer in self.optimizers:
                optimizer.param_groups[0]["lr"] = learning_rate
                optimizer.step()
            self.record["epoch_sums"][0] += loss.item()
            self.record["epoch_sums"][1] += weight.mean().item()

    def _end_epoch(self, validation: list[Tensors]) -> None:
        with torch.no_grad():
            total = sum(float(self.loss(*batch[:2]) @ batch[2]) for batch in validation)
        loss = total / sum(float(batch[2].sum()) for batch in validation)
        summed_loss, summed_weight = self.record["epoch_sums"]
        if not (summed_weight and math.isfinite(loss)):
            raise InputError("the loss is no longer finite: lower the learning_rate")
        if loss < min(self.record["validation_loss"], default=math.inf):
            self.best = self._weights()
        self.record["validation_loss"].append(loss)
        self.record["training_loss"].append(summed_loss / summed_weight)
        self.record["epoch_sums"] = [0.0, 0.0]

    def _weights(self) -> dict[str, Array]:
        return _arrays(self.network.state_dict())

    def _save(self, saved_at: float) -> float:
        """Given the time of the last checkpoint, give that of this one."""
        now = time.monotonic()
        self.record["seconds"] += now - saved_at
        arrays = storage.with_prefix("now", self._weights())
        arrays |= storage.with_prefix("best", self.best)
        for number, optimizer in enumerate(self.optimizers):
            for index, state in optimizer.state_dict()["state"].items():
                arrays |= storage.with_prefix(f"optimizer.{number}.{index}", _arrays(state))
        notes = {"fingerprint": self.checkpoint.fingerprint, "record": self.record}
        storage.write_arrays(self.checkpoint.path, "run", arrays, notes)
        return now

    def _restore(self) -> None:
        if not self.checkpoint.path.exists():
            return
        notes = storage.read_notes(self.checkpoint.path, "run")
        if notes["fingerprint"] != self.checkpoint.fingerprint:
            raise InputError(
                f"{self.checkpoint.path} was made with other settings: restore them, or delete it"
            )
        arrays = storage.read_arrays(self.checkpoint.path, "run")
        self.record, self.best = notes["record"], storage.under_prefix("best", arrays)
        self.network.load_state_dict(_tensors(storage.under_prefix("now", arrays)))
        for number, optimizer in enumerate(self.optimizers):
            state = optimizer.state_dict()
            for index in state["param_groups"][0]["params"]:
                if moments := storage.under_prefix(f"optimizer.{number}.{index}", arrays):
                    state["state"][index] = _tensors(moments)
            optimizer.load_state_dict(state)


def to_array(tensor: Tensor) -> Array:
    return tensor.detach().cpu().numpy().copy()


def _arrays(tensors: dict[str, Tensor]) -> dict[str, Array]:
    return {name: to_array(tensor) for name, tensor in tensors.items()}


def _tensors(arrays: dict[str, Array]) -> dict[str, Tensor]:
    return {name: torch.tensor(array) for name, array in arrays.items()}
