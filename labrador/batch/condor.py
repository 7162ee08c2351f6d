"""A list as a DAG: a job on a node for each event, after one here if its data are GWOSC's."""

import hashlib
import logging
import shutil
from collections.abc import Callable, Iterator
from pathlib import Path

import labrador
from labrador import storage
from labrador.analysis.event_list import ListedEvent
from labrador.analysis.inputs import PathLike
from labrador.batch import staging
from labrador.batch.record import is_finished
from labrador.batch.rows import Ending, row_of_error, row_of_result
from labrador.batch.staging import DOWNLOADS, INPUTS, OUTCOME, REQUEST, RESULTS
from labrador.batch.task import Shared, Task
from labrador.errors import InputError
from labrador.jobs.condor import submit
from labrador.jobs.condor.dag import LOGS
from labrador.jobs.condor.images import check_images
from labrador.jobs.condor.site import Site, load_site
from labrador.jobs.job import Job, Resources, Workflow

WORK = ".condor"  # Within the list's folder.

_MEMORY_MB = 2000  # Each retry asks for as much again.
_RESULT_MB = 300
_GWOSC_MB = 1200  # Two files of 4096 s at 4096 Hz from each of four detectors.

_log = logging.getLogger("labrador")


def usable_site(path: PathLike | None) -> Site:
    site = Site() if path is None else load_site(storage.user_path(path))
    check_images(site)
    if not submit.has_condor():
        raise InputError("HTCondor is not installed here: condor_submit_dag is not on the path")
    return site


def _key(task: Task) -> str:
    """It names the event's jobs and folders. So no text of the user's is in a submit file, and no
    job's result is taken for that of other settings."""
    return hashlib.sha256(f"{task.digest} {task.plots}".encode()).hexdigest()[:16]


def _jobs(task: Task, work: Path, key: str) -> Iterator[Job]:
    sent = sum(file.stat().st_size for file in (work / INPUTS / key).rglob("*")) >> 20
    if is_fetched := staging.needs_gwosc(task.arguments):
        yield Job(
            f"fetch-{key}",
            "fetch",
            output=DOWNLOADS / key,
            last=OUTCOME,
            throttle="downloads",
            is_on_submit_side=True,
            is_expendable=True,
        )
    yield Job(
        f"infer-{key}",
        "infer",
        needs=(f"fetch-{key}",) * is_fetched,
        inputs=(INPUTS / key,),
        output=RESULTS / key,
        last=OUTCOME,
        resources=Resources(
            memory_mb=_MEMORY_MB, disk_mb=_RESULT_MB + sent + _GWOSC_MB * is_fetched
        ),
        throttle="inference",
        is_expendable=True,
    )


def _workflow(tasks: dict[str, Task], work: Path) -> Workflow:
    jobs = {job.name: job for key, task in tasks.items() for job in _jobs(task, work, key)}
    package = Path(labrador.__file__).parent
    return Workflow("labrador-events", work, jobs, "labrador.batch", package.parent)


def _unfinished(
    events: list[ListedEvent], shared: Shared, folder: Path, finish: Callable[[Ending], None]
) -> dict[str, Task]:
    """By key. The other events end here."""
    tasks = {}
    for event in events:
        try:
            staging.check_sendable(task := shared.task(event))
            if not is_finished(task, folder / task.name):
                tasks[_key(task)] = task
                continue
            ending = Ending(row_of_result(task.name, folder / task.name), is_kept=True)
        except Exception as error:
            ending = Ending(row_of_error(event.name, error))
        finish(ending)
    return tasks


def run_on_pool(
    events: list[ListedEvent],
    shared: Shared,
    folder: Path,
    finish: Callable[[Ending], None],
    site: Site,
) -> None:
    """The DAG outlives this process. A later call follows it again, or collects what it left."""
    work, tasks = folder.absolute() / WORK, _unfinished(events, shared, folder, finish)

    def collect(is_earlier: bool = False) -> None:
        """What failed in an earlier DAG is tried again."""
        for key, task in list(tasks.items()):
            try:
                row = staging.collect(task, work / RESULTS / key, folder / task.name)
            except InputError as error:
                row = row_of_error(task.name, error)
            if row and not (is_earlier and row["status"] in ("failed", "refused")):
                del tasks[key]
                finish(Ending(row, is_earlier))

    if submit.is_running(_workflow({}, work)):
        if not all((work / INPUTS / key / REQUEST).exists() for key in tasks):
            raise InputError(
                f"a DAG of other events or settings is still running in {work}: wait for it, or "
                "remove it with condor_rm"
            )
    else:
        collect(is_earlier=True)
        if tasks and work.exists():
            shutil.rmtree(work)
        for key, task in tasks.items():
            staging.stage(task, work, key)
    if tasks:
        submit.follow_dag(_workflow(tasks, work), site, _log.info, collect)
        collect()
    if tasks:
        raise ChildProcessError(
            f"the DAG ended with {len(tasks)} of the events left: see {work / LOGS}; the same "
            "command resumes the list"
        )
