"""Running jobs on this machine, in worker processes that each do many."""

import multiprocessing
import sys
import time
from collections.abc import Callable, Generator, Iterable, Mapping
from contextlib import suppress
from multiprocessing.connection import Connection, wait
from typing import Any

from labrador.errors import InputError
from labrador.jobs.job import Job, Progress
from labrador.workers import end_with_parent

# Does a job on this many cores. It is sent to the workers, so it must pickle.
Execute = Callable[[Job, int, Progress], Any]

# Told the fraction of a job that is done.
Listener = Callable[[Job, float], None]

_REPORT_SECONDS = 0.2  # Often enough for a progress bar.


def _serve(connection: Connection, execute: Execute) -> None:
    """A worker. Each message is a fraction that is done, and with a fraction of 1, an outcome."""
    end_with_parent()
    reported_at = 0.0

    def progress(done: int, total: int) -> None:
        nonlocal reported_at
        if time.monotonic() - reported_at > _REPORT_SECONDS:
            reported_at = time.monotonic()
            connection.send((min(done / total, 0.999), None))

    with suppress(EOFError, ConnectionError):
        for job, cores in iter(connection.recv, None):
            try:
                outcome = execute(job, cores, progress)
            except (InputError, OSError) as error:
                outcome = error
            connection.send((1.0, outcome))


class _Worker:
    def __init__(self, execute: Execute, may_fork: bool) -> None:
        # Only on Linux is a fork safe.
        method = "fork" if may_fork and sys.platform == "linux" else "spawn"
        context: Any = multiprocessing.get_context(method)
        self.connection, theirs = context.Pipe()
        self.process = context.Process(target=_serve, args=(theirs, execute))
        self.process.start()
        theirs.close()

    def send(self, order: tuple[Job, int] | None) -> None:
        with suppress(ConnectionError):  # `receive` reports a worker that has died.
            self.connection.send(order)

    def receive(self, job: Job) -> tuple[float, Any]:
        try:
            return self.connection.recv()
        except (EOFError, ConnectionError):
            self.process.join()
            status = self.process.exitcode
            return 1.0, ChildProcessError(f"the task {job.name} stopped with status {status}")


def outcomes(
    jobs: Iterable[Job],
    execute: Execute,
    cores: int,
    listener: Listener = lambda job, fraction: None,
    may_fork: bool = True,
) -> Generator[tuple[Job, Any], None, None]:
    """Each job as it ends, with what it returned, or the InputError or OSError that it raised.

    A worker that dies costs only its own job, whose outcome is a ChildProcessError. Jobs start in
    their order, once those of them that they need have ended. Forked workers share what is already
    loaded, such as a model.
    """
    waiting = {job.name: job for job in jobs}
    unfinished, idle, busy = set(waiting), list[_Worker](), dict[_Worker, Job]()

    def cores_of(job: Job) -> int:
        return cores if job.threaded else 1

    try:
        while unfinished:
            job = next((at for at in waiting.values() if unfinished.isdisjoint(at.needs)), None)
            if job and sum(map(cores_of, [job, *busy.values()])) <= cores:
                worker = idle.pop() if idle else _Worker(execute, may_fork)
                busy[worker] = waiting.pop(job.name)
                worker.send((job, cores_of(job)))
                listener(job, 0.0)
                continue
            ready = wait([worker.connection for worker in busy])
            for worker in [worker for worker in busy if worker.connection in ready]:
                fraction, outcome = worker.receive(job := busy[worker])
                if not isinstance(outcome, Exception):
                    listener(job, fraction)
                if fraction == 1:
                    unfinished.remove(busy.pop(worker).name)
                    if worker.process.is_alive():
                        idle.append(worker)
                    yield job, outcome
    finally:
        for worker in busy:
            worker.process.kill()
        for worker in idle:
            worker.send(None)
        for worker in [*busy, *idle]:
            worker.process.join()


def run_graph(
    jobs: Mapping[str, Job],
    is_done: Callable[[str], bool],
    execute: Execute,
    cores: int,
    listener: Listener,
) -> None:
    """Run every job whose output is missing, and stop at the first that fails."""
    missing = {name: job for name, job in jobs.items() if not is_done(name)}
    for name in jobs.keys() - missing.keys():
        listener(jobs[name], 1.0)
    # Neither CUDA nor torch's threads survive a fork.
    for _, outcome in outcomes(missing.values(), execute, cores, listener, may_fork=False):
        if isinstance(outcome, ChildProcessError):
            raise ChildProcessError(f"{outcome}; the same command resumes the run")
        if isinstance(outcome, Exception):
            raise outcome
