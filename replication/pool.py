"""The replication's graph as a workflow for HTCondor."""

from condor.workflow import Node, Throttle, Workflow
from replication.graph import Job, inputs_of, jobs_of
from replication.plan import Build

_THROTTLES: dict[str, Throttle] = {
    "data": "downloads",
    "simulate": "simulations",
    "efficiency": "inference",
    "ranks": "inference",
    "learnt": "inference",
    "nested": "inference",
}


def _node(job: Job, jobs: dict[str, Job]) -> Node:
    return Node(
        name=job.name,
        needs=job.needs,
        arguments=f"-m replication job {job.name}",
        inputs=tuple(inputs_of(job, jobs)),
        output=job.output,
        marker=job.marker,
        checkpoint=job.checkpoint,
        cores=job.resources.cores,
        memory_mb=job.resources.memory_mb,
        disk_mb=job.resources.disk_mb,
        gpu=job.resources.gpu,
        is_on_submit_side=job.is_on_submit_side,
        throttle=_THROTTLES.get(job.stage),
        last_resort=f"-m replication give-up {job.name}" if job.is_expendable else None,
    )


def workflow_of(build: Build) -> Workflow:
    jobs = jobs_of(build)
    nodes = {name: _node(job, jobs) for name, job in jobs.items()}
    return Workflow(f"labrador-{build.plan.name}", build.folder, nodes)
