"""Making another library's waveforms: on several cores, with each failure a row of zeros.

Such a model holds Python's lock. So each of the threads of `workers` hands its calls to a process.
"""

import logging
import pickle
import threading
import warnings
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass, field

import numpy as np

from labrador.arrays import Array
from labrador.errors import InputError
from labrador.model import lal_calls
from labrador.model.external.generators import Call, Generator, Grid
from labrador.workers import processes


@dataclass
class Caller:
    """Of one inference."""

    pool: ProcessPoolExecutor | None = None
    count: int = 0
    lock: threading.Lock = field(default_factory=threading.Lock)


_caller: ContextVar[Caller | None] = ContextVar("caller", default=None)


@contextmanager
def calling(generator: Generator, cores: int) -> Iterator[None]:
    """Within this block calls are counted, and use so many cores. Enter it before any thread."""
    with ExitStack() as stack:
        caller = Caller()
        if cores > 1:
            try:
                pickle.dumps(generator)
            except (pickle.PicklingError, AttributeError, TypeError) as error:
                message = "for more than one core, define the source model at a module's top level"
                raise InputError(message) from error
            caller.pool = stack.enter_context(processes(cores))
        stack.callback(_caller.reset, _caller.set(caller))
        yield


def calls_so_far() -> int:
    return (_caller.get() or Caller()).count


@contextmanager
def _quiet() -> Iterator[None]:
    before = logging.root.manager.disable
    logging.disable(logging.CRITICAL)
    try:
        with lal_calls.quiet(), warnings.catch_warnings(action="ignore"):
            yield
    finally:
        logging.disable(before)


def _make(
    generator: Generator, calls: list[Call], grid: Grid, frequencies: Array, by_sequence: bool
) -> Array:
    strain = np.zeros((len(calls), 2, len(frequencies)), np.complex128)
    steps = np.rint(frequencies / grid.step).astype(int)
    for call, own in zip(calls, strain, strict=True):
        with _quiet(), suppress(Exception):  # It is another's code, and can raise anything.
            if by_sequence:
                own[:] = generator.on_sequence(call, grid, frequencies)  # type: ignore[attr-defined]
            else:
                whole = generator(call, grid)
                own[:, steps < whole.shape[1]] = whole[:, steps[steps < whole.shape[1]]]
    strain[~np.isfinite(strain).all(axis=(1, 2))] = 0
    return strain


def make(
    generator: Generator, calls: list[Call], grid: Grid, frequencies: Array, by_sequence: bool
) -> Array:
    """h_plus and h_cross, shape (calls, 2, frequencies). Those are steps of the `grid`."""
    caller, arguments = (
        _caller.get() or Caller(),
        (generator, calls, grid, frequencies, by_sequence),
    )
    with caller.lock:
        caller.count += len(calls)
    try:
        return caller.pool.submit(_make, *arguments).result() if caller.pool else _make(*arguments)
    except BrokenProcessPool as error:
        raise ChildProcessError("a process that made waveforms crashed, or was killed") from error
