"""The folder of a training run: what each task left in it, and whether that still holds."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from labrador import storage
from labrador.arrays import Array
from labrador.errors import InputError
from labrador.jobs.job import Job, Progress
from labrador.neural.config import Config
from labrador.neural.coordinates.transform import Transform
from labrador.neural.features.compression import Compression
from labrador.neural.features.representation import Representation
from labrador.neural.model.autoregressive import AutoregressiveFlow
from labrador.neural.model.bundle import Model
from labrador.neural.model.flow import Flow
from labrador.neural.model.rescaler import Rescaler
from labrador.neural.model.unfolder import Unfolder
from labrador.neural.training.chunks import Rows, chunks_of
from labrador.neural.training.graph import task_graph
from labrador.neural.training.packing import unpack

Output = tuple[dict[str, Array], dict[str, Any]]  # A stage's arrays, and notes for the provenance.

# Shown the flow after each epoch, with the validation losses so far.
Watch = Callable[[Flow | AutoregressiveFlow, list[float]], None]


@dataclass(frozen=True)
class Run:
    config: Config
    folder: Path

    @cached_property
    def tasks(self) -> dict[str, Job]:
        return task_graph(self.config)

    def path(self, name: str) -> Path:
        return self.folder / self.tasks[name].marker

    def checkpoint_path(self, name: str) -> Path:
        return self.folder / f"{name}.checkpoint.safetensors"

    def is_done(self, name: str) -> bool:
        """Whether the task's output exists. One made with other settings is never replaced."""
        path = self.path(name)
        if not path.exists():
            return False
        if path.suffix == ".json":
            notes = storage.read_json(path, "model").get("provenance", {})
        else:
            notes = storage.read_notes(path, "run")
        if notes.get("fingerprint") != self.tasks[name].fingerprint:
            raise InputError(
                f"{path} was made with other settings: choose another --out, "
                "or delete it to make it again"
            )
        return True

    def write(self, task: Job, arrays: Mapping[str, Array], notes: Mapping[str, Any]) -> None:
        stamped = {"fingerprint": task.fingerprint, **notes}
        storage.write_arrays(self.path(task.name), "run", arrays, stamped)

    def arrays(self, name: str) -> dict[str, Array]:
        return storage.read_arrays(self.path(name), "run")

    def notes(self, name: str) -> dict[str, Any]:
        notes = storage.read_notes(self.path(name), "run")
        return {key: value for key, value in notes.items() if key != "fingerprint"}

    @cached_property
    def representation(self) -> Representation:
        return Representation.from_arrays(self.config, self.arrays("basis"))

    @cached_property
    def compression(self) -> Compression:
        return Compression(**self.arrays("svd"))

    @cached_property
    def rescaler(self) -> Rescaler:
        return Rescaler.from_arrays(self.config.rescaler, self.arrays("rescaler"))

    def model(self, flow: Flow | AutoregressiveFlow, provenance: dict[str, Any]) -> Model:
        """That of this flow, finished or not."""
        trees = self.arrays("unfolder")["trees"].tobytes()
        unfolder = Unfolder(self.config.unfolder, Transform.of(self.representation), trees)
        return Model(
            self.representation, self.compression, self.rescaler, flow, unfolder, provenance
        )

    def rows(self, name: str) -> Rows:
        """Those of one chunk, packed or not."""
        stored = self.arrays(name)
        try:
            return Rows(**unpack(stored))
        except (KeyError, TypeError, ValueError) as error:
            raise InputError(f"{self.path(name)} is damaged: delete it to make it again") from error

    def chunks(self, validation: bool) -> Iterator[tuple[str, Rows]]:
        """The chunks of one set by name, read one at a time."""
        for chunk in chunks_of(self.config, validation):
            yield chunk.name, self.rows(chunk.name)

    def weighted_chunks(self, validation: bool) -> Iterator[tuple[Rows, Array]]:
        weights = self.arrays("counterweights")
        for name, rows in self.chunks(validation):
            yield rows, weights[name]

    def first_rows(self, count: int, validation: bool = False) -> Rows:
        """At most `count` rows. A prefix of the Halton sequence is its best subsample."""
        parts: list[Rows] = []
        for _, rows in self.chunks(validation):
            parts.append(rows[: count - sum(map(len, parts))])
            if sum(map(len, parts)) == count:
                break
        return Rows.concatenate(parts)

    def first_weights(self, count: int, validation: bool = False) -> Array:
        weights, chunks = self.arrays("counterweights"), chunks_of(self.config, validation)
        return np.concatenate([weights[chunk.name] for chunk in chunks])[:count]


@dataclass(frozen=True)
class Work:
    """A task of a run, with all that it is done with."""

    run: Run
    task: Job
    threads: int
    device: str
    progress: Progress
    watch: Watch
