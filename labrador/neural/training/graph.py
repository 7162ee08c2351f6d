"""The stage graph of a training run, declared once for the local runner and for batch systems."""

import hashlib
import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from labrador import storage
from labrador.errors import InputError
from labrador.neural.config import Config
from labrador.neural.training.chunks import Chunk, chunks_of
from labrador.schema import BUILTIN_CURVE_PREFIX


@dataclass(frozen=True)
class Task:
    """One job. It reads the outputs of `needs` and writes one file, atomically."""

    stage: str
    name: str
    needs: tuple[str, ...]
    fingerprint: str  # Of every setting that the output depends on.
    chunk: Chunk | None = None

    @property
    def output(self) -> Path:
        """Relative to the run's folder."""
        if self.stage == "bundle":
            return Path("model/model.json")
        return Path("simulations" if self.chunk else ".") / f"{self.name}.safetensors"

    @property
    def threaded(self) -> bool:
        """Whether it can use more than one core."""
        return self.stage in ("counterweights", "rescaler", "unfolder", "flow")

    def command(self, config_path: Path, folder: Path) -> list[str]:
        words = ["labrador", "stage", self.stage, str(config_path), "--out", str(folder)]
        if self.chunk:
            words += ["--chunk", str(self.chunk.index), *["--validation"] * self.chunk.validation]
        return words


def _curve_identity(curve: str) -> str:
    if curve.startswith(BUILTIN_CURVE_PREFIX):
        return curve
    try:
        return storage.checksum(Path(curve))
    except OSError as error:
        raise InputError(f"cannot read the noise curve {curve}: {error.strerror}") from error


def task_graph(config: Config) -> dict[str, Task]:
    """The tasks by name, each after all that it needs."""
    tasks: dict[str, Task] = {}
    settings = config.model_dump(mode="json")
    settings["noise"]["asd"] = {name: _curve_identity(at) for name, at in config.noise.asd.items()}

    def add(stage: str, needs: list[str], *own: Any, chunk: Chunk | None = None) -> str:
        name = chunk.name if chunk else stage
        described = [name, own, [tasks[need].fingerprint for need in needs]]
        fingerprint = hashlib.sha256(json.dumps(described, sort_keys=True).encode()).hexdigest()
        tasks[name] = Task(stage, name, tuple(needs), fingerprint, chunk)
        return name

    basis = add("basis", [], *(settings[key] for key in ("seed", "noise", "proposal", "features")))
    svd = add("svd", [basis], config.simulations.pilot)
    chunks = [
        add("simulate", [basis, svd], chunk.start, chunk.stop, chunk=chunk)
        for chunk in chunks_of(config, validation=True) + chunks_of(config, validation=False)
    ]
    counterweights = add("counterweights", chunks, settings["counterweights"])
    data = [basis, *chunks, counterweights]
    rescaler = add("rescaler", data, settings["coordinates"], settings["rescaler"])
    unfolder = add("unfolder", [*data, rescaler], settings["unfolder"])
    flow = add("flow", [*data, rescaler], settings["flow"])
    add("bundle", [basis, svd, counterweights, rescaler, unfolder, flow], config.name)
    return tasks
