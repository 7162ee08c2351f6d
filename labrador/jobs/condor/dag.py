"""A workflow as a DAG, with one submit file for each job."""

import shlex
import sys
from pathlib import Path

from labrador import storage
from labrador.jobs.condor import environment
from labrador.jobs.condor.images import IMAGE_PYTHON, image_lines, image_mb, image_of
from labrador.jobs.condor.site import Site
from labrador.jobs.job import PAUSED, Job, Workflow

DAG, SUBMIT_FILES, LOGS = Path("workflow.dag"), Path("condor/jobs"), Path("condor/logs")
GIVEN_UP = LOGS / "given-up.txt"  # What the jobs' last resorts have printed.


def _literal(text: str) -> str:
    return text.replace("$", "$(DOLLAR)")


def _environment(variables: dict[str, str]) -> str:
    def quoted(value: str) -> str:
        return "'" + _literal(value).replace("'", "''").replace('"', '""') + "'"

    return '"' + " ".join(f"{name}={quoted(value)}" for name, value in variables.items()) + '"'


def _on_a_node(workflow: Workflow, job: Job, site: Site) -> dict[str, str]:
    wanted = job.resources
    image = image_of(site, wanted.gpu)
    lines = {
        "universe": "container" if image else "vanilla",
        "request_cpus": str(min(wanted.cores, site.most_cores)),
        "request_memory": f"{wanted.memory_mb} * (1 + $(attempt))",
        "request_disk": f"{wanted.disk_mb + image_mb(site, wanted.gpu)}MB",
        "should_transfer_files": "YES" if site.transfer_files else "NO",
    }
    if image:
        lines |= {key: _literal(value) for key, value in image_lines(image, site).items()}
    if wanted.gpu:
        lines["request_gpus"] = "1"
        if site.gpu_requirement:
            lines["require_gpus"] = site.gpu_requirement
    if site.transfer_files:
        lines |= {
            "transfer_input_files": ", ".join(map(str, workflow.inputs_of(job))),
            "transfer_output_files": str(job.output),
            "preserve_relative_paths": "true",
            # Otherwise a job that fails, and so has no output, would be held and not retried.
            "when_to_transfer_output": "ON_SUCCESS",
            "success_exit_code": "0",
            "max_retries": "0",
        }
        if job.checkpoint:
            lines["checkpoint_exit_code"] = str(PAUSED)
            lines["transfer_checkpoint_files"] = str(job.checkpoint)
            lines["stream_error"] = "true"  # Training says there how it is doing.
    return lines | site.submit


def submit_description(workflow: Workflow, job: Job, site: Site) -> dict[str, str]:
    is_in_image = bool(image_of(site, job.resources.gpu)) and not job.is_on_submit_side
    arguments = f"{'-I' if is_in_image else '-s'} -m {workflow.module} job {job.name}"
    if job.checkpoint and site.transfer_files:
        arguments += f" --pause-after {site.checkpoint_seconds:g}"
    variables = {} if is_in_image else {"PYTHONPATH": str(workflow.python_path)}
    lines = {
        "executable": IMAGE_PYTHON if is_in_image else _literal(sys.executable),
        "transfer_executable": "false",
        "arguments": arguments,
        "environment": _environment(variables | site.environment),
        "output": f"{LOGS / job.name}.$(attempt).out",
        "error": f"{LOGS / job.name}.$(attempt).err",
        "log": str(LOGS / "jobs.log"),
        "notification": "never",
        # A job that is held for its memory or a transfer fails instead, and DAGMan retries it.
        "periodic_remove": "JobStatus == 5 && HoldReasonCode != 1",
    }
    for key in ("accounting_group", "accounting_group_user"):
        if value := getattr(site, key):
            lines[key] = value
    if job.is_on_submit_side:
        return lines | {"universe": "local", "getenv": ", ".join(environment.PATTERNS)}
    return lines | _on_a_node(workflow, job, site)


def _post_script(workflow: Workflow, job: Job) -> str:
    """DAGMan runs it after each attempt, and takes its exit status for the job's."""
    path, python = shlex.quote(str(workflow.python_path)), shlex.quote(sys.executable)
    return (
        "status=$1 attempt=$2 retries=$3\n"
        '[ "$status" -eq 0 ] && exit 0\n'
        '[ "$attempt" -lt "$retries" ] && exit 1\n'
        f"PYTHONPATH={path} exec {python} -s -m {workflow.module} give-up {job.name}"
        f' --status="$status" --log="{LOGS / job.name}.$attempt.err" >> {GIVEN_UP}\n'
    )


def write_dag(workflow: Workflow, site: Site) -> Path:
    """Jobs whose output is there already are marked as done, whichever runner did them."""
    for folder in (SUBMIT_FILES, LOGS):
        (workflow.folder / folder).mkdir(parents=True, exist_ok=True)
    lines = []
    for name, job in workflow.jobs.items():
        path, description = SUBMIT_FILES / f"{name}.sub", submit_description(workflow, job, site)
        text = "".join(f"{key} = {value}\n" for key, value in description.items())
        (workflow.folder / path).write_text(text + "queue\n", encoding="utf-8")
        lines += [
            f"JOB {name} {path}" + " DONE" * workflow.is_done(name),
            f'VARS {name} attempt="$(RETRY)"',
            f"RETRY {name} {site.retries}",
        ]
        if job.throttle:
            lines.append(f"CATEGORY {name} {job.throttle}")
        if job.is_expendable:
            script = path.with_suffix(".sh")
            (workflow.folder / script).write_text(_post_script(workflow, job), encoding="utf-8")
            lines.append(f"SCRIPT POST {name} /bin/sh {script} $RETURN $RETRY $MAX_RETRIES")
    lines += [
        f"PARENT {' '.join(job.needs)} CHILD {at}"
        for at, job in workflow.jobs.items()
        if job.needs and not workflow.is_done(at)
    ]
    lines += [f"MAXJOBS {category} {most}" for category, most in site.throttles]
    storage.write_text(workflow.folder / DAG, "\n".join(lines) + "\n")
    return workflow.folder / DAG
