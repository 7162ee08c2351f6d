"""Running a graph of tasks on the local cores."""

import multiprocessing
import multiprocessing.connection
import signal
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from multiprocessing.process import BaseProcess
from typing import Protocol

from labrador.errors import InputError
from labrador.neural.training.chunks import Progress


class Task(Protocol):
    @property
    def name(self) -> str: ...

    @property
    def stage(self) -> str: ...

    @property
    def needs(self) -> tuple[str, ...]: ...

    @property
    def threaded(self) -> bool: ...


# Does the task of this name on this many cores. It is sent to the workers, so it must pickle.
Execute = Callable[[str, int, Progress], None]

# Told the fraction of a task that is done.
Listener = Callable[[Task, float], None]

_REPORT_SECONDS = 0.2  # Often enough for a progress bar.


def _serve(connection: multiprocessing.connection.Connection, execute: Execute) -> None:
    """A worker: runs the tasks that it is sent, and ends when it finds its parent gone."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    reported_at = 0.0

    def progress(done: int, total: int) -> None:
        nonlocal reported_at
        if time.monotonic() - reported_at > _REPORT_SECONDS:
            reported_at = time.monotonic()
            connection.send(done / total)

    try:
        while True:
            name, cores = connection.recv()
            try:
                execute(name, cores, progress)
                connection.send(None)
            except InputError as error:
                connection.send(error)
    except (EOFError, ConnectionError):
        return


@dataclass
class _Worker:
    process: BaseProcess
    connection: multiprocessing.connection.Connection
    task: Task | None = None
    cores: int = 0

    @classmethod
    def start(cls, execute: Execute) -> "_Worker":
        context = multiprocessing.get_context("spawn")
        ours, theirs = context.Pipe()
        process = context.Process(target=_serve, args=(theirs, execute))
        process.start()
        theirs.close()
        return cls(process, ours)

    def receive(self) -> float | None:
        """The fraction of its task that is done, or None once all of it is."""
        try:
            message: float | InputError | None = self.connection.recv()
        except (EOFError, ConnectionError):
            self.process.join()
            raise ChildProcessError(
                f"the task {self.task and self.task.name} stopped with status "
                f"{self.process.exitcode}; the same command resumes the run"
            ) from None
        if isinstance(message, InputError):
            raise message
        return message


def run_graph(
    tasks: Mapping[str, Task],
    is_done: Callable[[str], bool],
    execute: Execute,
    cores: int,
    listener: Listener,
) -> None:
    """Run every task whose output is missing. A task that can use threads gets all the cores."""
    done = {name for name in tasks if is_done(name)}
    for name in done:
        listener(tasks[name], 1.0)
    waiting = [task for name, task in tasks.items() if name not in done]
    workers: list[_Worker] = []
    try:
        while len(done) < len(tasks):
            for task in [task for task in waiting if done.issuperset(task.needs)]:
                wanted = cores if task.threaded else 1
                if wanted + sum(worker.cores for worker in workers) > cores:
                    break
                if all(worker.task for worker in workers):
                    workers.append(_Worker.start(execute))
                idle = next(worker for worker in workers if not worker.task)
                idle.task, idle.cores = task, wanted
                idle.connection.send((task.name, wanted))
                waiting.remove(task)
                listener(task, 0.0)

            busy = [worker for worker in workers if worker.task]
            ready = multiprocessing.connection.wait([worker.connection for worker in busy])
            for worker in busy:
                if worker.connection in ready and worker.task:
                    fraction = worker.receive()
                    listener(worker.task, 1.0 if fraction is None else min(fraction, 0.999))
                    if fraction is None:
                        done.add(worker.task.name)
                        worker.task, worker.cores = None, 0
    finally:
        for worker in workers:
            worker.connection.close()
            if worker.task:
                worker.process.terminate()
            worker.process.join()
