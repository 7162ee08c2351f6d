"""Many events on all cores, where nothing that happens to one stops the rest."""

import multiprocessing
import os
import signal
import sys
import threading
import traceback
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from typing import Any

from labrador.analysis.event_list import ListedEvent
from labrador.analysis.result import Result
from labrador.errors import InputError

Row = dict[str, Any]
Analysis = Callable[[ListedEvent], Result]

_FIGURES = ("n_eff", "log_bayes_factor", "seconds")

_analysis: list[Analysis] = []  # In a worker: what it was started with, models and all.


def _start_worker(analysis: Analysis) -> None:
    def end_with_parent() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_DFL)
    threading.Thread(target=end_with_parent, daemon=True).start()
    _analysis.append(analysis)


def _row(event: ListedEvent, status: str, *messages: str) -> Row:
    return {"name": event.name, "status": status, "messages": list(messages)}


def _analyse(event: ListedEvent) -> Row:
    if event.error:
        return _row(event, "refused", event.error)
    try:
        result = _analysis[0](event)
    except InputError as error:
        return _row(event, "refused", str(error))
    except Exception as error:
        if not isinstance(error, OSError):
            traceback.print_exc()
        return _row(event, "failed", f"{type(error).__name__}: {error}")
    row = _row(event, "good" if result.trusted else "untrusted", *result.warnings)
    return row | {key: result.summary[key] for key in _FIGURES}


def run_batch(events: list[ListedEvent], analysis: Analysis, cores: int) -> Iterator[Row]:
    """A row for each event, as it ends."""
    # Forked workers share what is already loaded. Elsewhere a fork is not safe.
    context = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")

    # A pool that loses a worker fails all its tasks, so each worker is a pool of its own.
    def new_worker() -> ProcessPoolExecutor:
        return ProcessPoolExecutor(1, context, _start_worker, (analysis,))

    waiting, idle = events[::-1], [new_worker() for _ in events[:cores]]
    running: dict[Future[Row], tuple[ListedEvent, ProcessPoolExecutor]] = {}
    try:
        while waiting or running:
            while waiting and idle:
                event, worker = waiting.pop(), idle.pop()
                running[worker.submit(_analyse, event)] = event, worker
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                event, worker = running.pop(future)
                try:
                    row = future.result()
                except BrokenProcessPool:
                    worker.shutdown()
                    row, worker = _row(event, "failed", "its process was killed"), new_worker()
                idle.append(worker)
                yield row
    finally:
        for worker in [*idle, *(worker for _, worker in running.values())]:
            worker.shutdown(wait=not running, cancel_futures=True)
