"""A list on this machine's cores."""

import traceback
from collections.abc import Callable
from contextlib import closing
from dataclasses import replace
from functools import partial
from pathlib import Path

from labrador import storage
from labrador.analysis.event_list import ListedEvent
from labrador.analysis.request import analyse_request
from labrador.batch.record import is_finished, write_record
from labrador.batch.rows import Ending, row_of, row_of_error, row_of_result
from labrador.batch.task import Shared
from labrador.errors import InputError
from labrador.jobs.job import Job, Progress
from labrador.jobs.local import outcomes
from labrador.report.files import write_result


def _execute(shared: Shared, folder: Path, job: Job, cores: int, progress: Progress) -> Ending:
    try:
        task = shared.task(*job.arguments)
        with storage.claimed(out := folder / task.name):
            if not (is_kept := is_finished(task, out)):
                result = analyse_request(task.arguments, out, task.models)
                result = replace(result, summary=result.summary | {"name": task.name})
                write_result(result, out, task.plots, task.truth)
                write_record(task, out)
            return Ending(row_of_result(task.name, out), is_kept)
    except Exception as error:
        if not isinstance(error, InputError | OSError):
            traceback.print_exc()
        return Ending(row_of_error(job.name, error))


def run_here(
    events: list[ListedEvent],
    shared: Shared,
    folder: Path,
    finish: Callable[[Ending], None],
    cores: int,
) -> None:
    jobs = [Job(event.name, "infer", (event,)) for event in events]
    with closing(outcomes(jobs, partial(_execute, shared, folder), cores)) as ended:
        for job, outcome in ended:
            lost = Ending(row_of(job.name, "failed", "its process was killed"))
            finish(lost if isinstance(outcome, Exception) else outcome)
