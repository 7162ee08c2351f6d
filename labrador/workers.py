"""Sharing one event's waveforms among cores. LAL holds Python's lock, so threads would not help."""

import multiprocessing
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from itertools import pairwise, starmap
from typing import Any, Self, TypeVar

from threadpoolctl import threadpool_limits

Value = TypeVar("Value")


def _apply(function: Callable[..., Value], items: Sequence[tuple[Any, ...]]) -> list[Value]:
    return [*starmap(function, items)]


def in_chunks(size: int, *tables: Any) -> list[tuple[Any, ...]]:
    """Their rows, as items for `Workers.map`. These are the same for any number of cores."""
    starts = range(0, max(len(tables[0]), 1), size)
    return [tuple(table[start : start + size] for table in tables) for start in starts]


class Workers:
    """Processes that start when they are first needed, and end with the `with` block."""

    def __init__(self, cores: int = 1) -> None:
        self.cores = cores
        self._pool: ProcessPoolExecutor | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._pool:
            self._pool.shutdown(cancel_futures=True)
        self._pool = None

    def __reduce__(self) -> tuple[type[Self], tuple[()]]:
        """A copy that is sent to a worker does its work alone."""
        return type(self), ()

    def map(self, function: Callable[..., Value], items: Sequence[tuple[Any, ...]]) -> list[Value]:
        """function(*item) for each, in their order."""
        if self.cores == 1 or len(items) < 2:
            return _apply(function, items)
        done = []
        if not self._pool:
            # The workers then inherit the compiled code, where each would have to load it.
            done, items = _apply(function, items[:1]), items[1:]
            context = multiprocessing.get_context("fork")
            self._pool = ProcessPoolExecutor(self.cores, context, threadpool_limits, (1,))
        ends = [len(items) * k // self.cores for k in range(self.cores + 1)]
        shares = [items[start:end] for start, end in pairwise(ends) if end > start]
        futures = [self._pool.submit(_apply, function, share) for share in shares]
        return done + [value for future in futures for value in future.result()]


ALONE = Workers()
