"""How a run with a costly model resumes.

A seed fixes every step of a run. So a stopped run is simply made again, and finds on disk the
integrals that it has already paid for. Each is a file, named after the data, the model and its own
sources. The first that is found is computed anew, since a model's code may have changed: if the two
differ, all are deleted.
"""

import hashlib
import shutil
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from labrador import storage
from labrador.arrays import Array
from labrador.errors import InputError
from labrador.likelihood.pointing import Visits
from labrador.model.source import Source
from labrador.weighted import Integrals

_WORTH_KEEPING = 0.03  # Seconds.

Chunk = tuple[Integrals, Visits]


def _arrays(integrals: Integrals, visits: Visits, has_visits: bool) -> dict[str, Array]:
    own = integrals.columns()
    kept = visits.columns() if has_visits else {k: x[:, :0] for k, x in visits.columns().items()}
    source = storage.with_prefix("source", own.pop("source").columns())  # type: ignore[attr-defined]
    return source | storage.with_prefix("own", own) | storage.with_prefix("visits", kept)


def _chunk(arrays: dict[str, Array], kind: type[Source]) -> Chunk:
    source, own, visits = (storage.under_prefix(k, arrays) for k in ("source", "own", "visits"))
    return Integrals(kind(**source), **own), Visits(**visits)


@dataclass
class Memory:
    folder: Path | None  # Without one, nothing is kept.
    subject: bytes = b""  # The data and the model.
    is_checked: bool = False
    lock: threading.Lock = field(default_factory=threading.Lock)

    def recalled(
        self,
        compute: Callable[[np.random.Generator], Chunk],
        source: Source,
        way: object,
        has_visits: bool,
        rng: np.random.Generator,
    ) -> Chunk:
        """What `compute` gives for these sources, in a `way` that its `repr` describes."""
        if self.folder is None:
            return _chunk(_arrays(*compute(rng), has_visits), type(source))
        key = hashlib.sha256(self.subject + source.to_matrix().tobytes())
        key.update(repr((way, rng.bit_generator.state)).encode())
        path = self.folder / f"{key.hexdigest()[:32]}.safetensors"
        with self.lock:
            try:
                stored = storage.read_arrays(path, "checkpoint")
            except InputError:  # It is not there, or is damaged.
                stored = {}
            if stored and not self.is_checked:
                fresh = _arrays(*compute(rng), has_visits)
                if not np.allclose(stored["own.log_integral"], fresh["own.log_integral"], 0, 1e-6):
                    shutil.rmtree(self.folder)
                    stored = fresh
                self.is_checked = True
        if not stored:
            started = time.perf_counter()
            stored = _arrays(*compute(rng), has_visits)
            if time.perf_counter() - started > _WORTH_KEEPING:
                storage.write_arrays(path, "checkpoint", stored)
        return _chunk(stored, type(source))
