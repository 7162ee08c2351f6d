"""Submitting the DAG, and following it to its end."""

import os
import re
import shutil
import subprocess
import time
from collections.abc import Callable
from pathlib import Path

from labrador.jobs.condor.dag import DAG, GIVEN_UP, LOGS, write_dag
from labrador.jobs.condor.environment import handed_on
from labrador.jobs.condor.site import Site
from labrador.jobs.job import Job, Workflow

_POLL_SECONDS = 2.0
_DAGMAN_LOG = Path(f"{DAG}.dagman.log")
# DAGMan's own job exited, or was removed. condor_wait would take a failed DAG for a success.
_ENDED = re.compile(r"^00[59] \(", re.MULTILINE)
_SUCCEEDED = "Normal termination (return value 0)"


def has_condor() -> bool:
    return shutil.which("condor_submit_dag") is not None


def _latest_dagman(workflow: Workflow) -> str:
    """The log of the last DAGMan that was submitted here, which is empty if there was none."""
    if not (workflow.folder / _DAGMAN_LOG).exists():
        return ""
    return re.split(r"^000 \(", (workflow.folder / _DAGMAN_LOG).read_text(), flags=re.MULTILINE)[-1]


def is_running(workflow: Workflow) -> bool:
    log = _latest_dagman(workflow)
    return bool(log) and not _ENDED.search(log)


def _submit(workflow: Workflow, site: Site, is_rescue: bool) -> None:
    write_dag(workflow, site)
    (workflow.folder / GIVEN_UP).write_bytes(b"")
    command, variables = ["condor_submit_dag", "-batch-name", workflow.name], handed_on()
    if variables:
        command += ["-include_env", ",".join(variables)]
    # After a failure DAGMan takes up its rescue DAG. Otherwise the old ones are out of date.
    command += ["-update_submit" if is_rescue else "-force", str(DAG)]
    done = subprocess.run(
        command, cwd=workflow.folder, env=os.environ | variables, capture_output=True, text=True
    )
    if done.returncode:
        raise ChildProcessError(f"condor_submit_dag failed: {done.stderr or done.stdout}")


def _is_rescuable(workflow: Workflow) -> bool:
    """Whether there is a rescue DAG, and all that it takes as done is still there."""
    rescues = sorted(workflow.folder.glob(f"{DAG}.rescue[0-9][0-9][0-9]"))
    done = re.findall(r"^DONE (\S+)", rescues[-1].read_text(), re.MULTILINE) if rescues else []
    return bool(rescues) and all(workflow.is_done(name) for name in done)


def follow_dag(
    workflow: Workflow, site: Site, say: Callable[[str], None], look: Callable[[], None]
) -> bool:
    """Submit it unless it is running, and `look` at it until it ends. Whether DAGMan succeeded."""
    if not is_running(workflow):
        is_rescue = _is_rescuable(workflow)
        _submit(workflow, site, is_rescue)
        say(f"Submitted {workflow.folder / DAG}{' with its rescue DAG' * is_rescue}.")
    say("Following the workflow. It goes on if this stops, and the same command finds it again.")
    while not _ENDED.search(log := _latest_dagman(workflow)):
        look()
        time.sleep(_POLL_SECONDS)
    return _SUCCEEDED in log


def run_dag(workflow: Workflow, site: Site, say: Callable[[str], None]) -> None:
    """The workflow outlives this process, and a later call follows it again."""
    jobs, reported, told = workflow.jobs, -1, 0

    def waiting() -> list[Job]:
        return [job for job in jobs.values() if not workflow.is_done(job.name)]

    def report() -> None:
        nonlocal reported, told
        path = workflow.folder / GIVEN_UP
        for line in (path.read_text().splitlines() if path.exists() else [])[told:]:
            say(line)
            told += 1
        done = len(jobs) - len(waiting())
        if 20 * done // len(jobs) > 20 * reported // len(jobs):
            say(f"{done} of {len(jobs)} jobs are done")
            reported = done

    if not (is_running(workflow) or waiting()):
        return
    has_succeeded = follow_dag(workflow, site, say, report)
    if (left := waiting()) or not has_succeeded:
        names = {job.name for job in left}
        stuck = [job.name for job in left if names.isdisjoint(job.needs)]
        raise ChildProcessError(
            f"the workflow stopped at {', '.join(stuck[:5]) or 'its end'}: "
            f"see {workflow.folder / LOGS} and {workflow.folder / DAG}.dagman.out; "
            "the same command resumes it from the rescue DAG"
        )
