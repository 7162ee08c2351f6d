"""Sharing one event's work among cores.

They are threads. Compiled code, LAL and NumPy's larger operations all let go of Python's lock. The
work is cut into the same items for any number of cores, and an item that needs random numbers has a
stream of its own. So the cores change no result.
"""

import multiprocessing
import os
import signal
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor, wait
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from functools import partial
from itertools import starmap
from typing import Any, TypeVar

import numpy as np
from threadpoolctl import ThreadpoolController

from labrador.arrays import Array

Value = TypeVar("Value")

# The threads that help the caller's own, and their number.
_helpers: ContextVar[tuple[ThreadPoolExecutor, int] | None] = ContextVar("helpers", default=None)


@contextmanager
def sharing(cores: int) -> Iterator[None]:
    """Within this block, `each` uses so many cores, and no library adds threads of its own."""
    # OpenMP, which conda's LAL uses, keeps a limit for each thread.
    limit = partial(ThreadpoolController().limit, limits=1)
    with limit(), ThreadPoolExecutor(max(cores - 1, 1), initializer=limit) as pool:
        token = _helpers.set((pool, cores - 1) if cores > 1 else None)
        try:
            yield
        finally:
            _helpers.reset(token)


def end_with_parent() -> None:
    """For a worker process, which would else outlive a parent that is killed."""

    def wait_and_end() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_DFL)
    threading.Thread(target=wait_and_end, daemon=True).start()


def _start_process() -> None:
    end_with_parent()
    ThreadpoolController().limit(limits=1)


def processes(count: int) -> ProcessPoolExecutor:
    """For work that holds Python's lock. They start now, since a fork is unsafe beside threads."""
    context = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")
    pool = ProcessPoolExecutor(count, context, _start_process)
    pool.submit(int).result()
    return pool


def each(function: Callable[..., Value], items: Sequence[tuple[Any, ...]]) -> list[Value]:
    """function(*item) for each, in their order. An item does not share its own work further."""
    helpers = _helpers.get()
    if helpers is None or len(items) < 2:
        return [*starmap(function, items)]
    waiting, values = deque(enumerate(items)), {}

    def work() -> None:
        _helpers.set(None)
        try:
            while True:
                try:
                    index, item = waiting.popleft()
                except IndexError:
                    return
                values[index] = function(*item)
        finally:
            waiting.clear()  # After an error or an interruption, the others stop too.

    pool, count = helpers
    futures = [pool.submit(copy_context().run, work) for _ in range(min(count, len(items) - 1))]
    try:
        copy_context().run(work)
    finally:
        wait(futures)
    for future in futures:
        future.result()
    return [values[index] for index in range(len(items))]


def in_chunks(size: int, *tables: Any) -> list[tuple[Any, ...]]:
    """Their rows, as items for `each`."""
    starts = range(0, max(len(tables[0]), 1), size)
    return [tuple(table[start : start + size] for table in tables) for start in starts]


def with_streams(items: list[tuple[Any, ...]], rng: np.random.Generator) -> list[tuple[Any, ...]]:
    """Each item, and then a generator of its own."""
    return [(*item, np.random.default_rng(rng.integers(2**63))) for item in items]


def together(rng: np.random.Generator, *tasks: Callable[[np.random.Generator], Any]) -> list[Any]:
    """Their values, each from a generator of its own. The longest should come first."""
    return each(lambda task, own: task(own), with_streams([(task,) for task in tasks], rng))


def by_rows(function: Callable[..., Array], size: int, *tables: Any) -> Array:
    """function(*tables), for one that treats each row alone, so many rows at a time."""
    return np.concatenate(each(function, in_chunks(size, *tables)))
