"""A workflow as a DAG, with one submit file for each job."""

import shlex
import sys
from pathlib import Path

from condor import environment
from condor.images import IMAGE_PYTHON, image_lines, image_mb, image_of
from condor.site import Site
from condor.workflow import PAUSED, Node, Workflow
from labrador import storage

DAG, SUBMIT_FILES, LOGS = Path("replicate.dag"), Path("condor/jobs"), Path("condor/logs")
GIVEN_UP = LOGS / "given-up.txt"  # What the jobs' last resorts have printed.

_CHECKOUT = Path(__file__).parents[1]


def _literal(text: str) -> str:
    return text.replace("$", "$(DOLLAR)")


def _environment(variables: dict[str, str]) -> str:
    def quoted(value: str) -> str:
        return "'" + _literal(value).replace("'", "''").replace('"', '""') + "'"

    return '"' + " ".join(f"{name}={quoted(value)}" for name, value in variables.items()) + '"'


def _on_a_node(job: Node, site: Site) -> dict[str, str]:
    image = image_of(site, job.gpu)
    lines = {
        "universe": "container" if image else "vanilla",
        "request_cpus": str(min(job.cores, site.most_cores)),
        "request_memory": f"{job.memory_mb} * (1 + $(attempt))",
        "request_disk": f"{job.disk_mb + image_mb(site, job.gpu)}MB",
        "should_transfer_files": "YES" if site.transfer_files else "NO",
    }
    if image:
        lines |= {key: _literal(value) for key, value in image_lines(image, site).items()}
    if job.gpu:
        lines["request_gpus"] = "1"
        if site.gpu_requirement:
            lines["require_gpus"] = site.gpu_requirement
    if site.transfer_files:
        lines |= {
            "transfer_input_files": ", ".join(map(str, job.inputs)),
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
    return lines | site.submit


def submit_description(job: Node, site: Site) -> dict[str, str]:
    is_in_image = bool(image_of(site, job.gpu)) and not job.is_on_submit_side
    arguments = f"{'-I' if is_in_image else '-s'} {job.arguments}"
    if job.checkpoint and site.transfer_files:
        arguments += f" --pause-after {site.checkpoint_seconds:g}"
    variables = {} if is_in_image else {"PYTHONPATH": str(_CHECKOUT)}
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
    return lines | _on_a_node(job, site)


def _post_script(job: Node) -> str:
    """DAGMan runs it after each attempt, and takes its exit status for the job's."""
    python = f"PYTHONPATH={shlex.quote(str(_CHECKOUT))} exec {shlex.quote(sys.executable)} -s"
    return (
        "status=$1 attempt=$2 retries=$3\n"
        '[ "$status" -eq 0 ] && exit 0\n'
        '[ "$attempt" -lt "$retries" ] && exit 1\n'
        f'{python} {job.last_resort} --status="$status" --log="{LOGS / job.name}.$attempt.err"'
        f" >> {GIVEN_UP}\n"
    )


def write_dag(workflow: Workflow, site: Site) -> Path:
    """Jobs whose output is there already are marked as done, whichever runner did them."""
    for folder in (SUBMIT_FILES, LOGS):
        (workflow.folder / folder).mkdir(parents=True, exist_ok=True)
    lines = []
    for name, job in workflow.nodes.items():
        path, description = SUBMIT_FILES / f"{name}.sub", submit_description(job, site)
        text = "".join(f"{key} = {value}\n" for key, value in description.items())
        (workflow.folder / path).write_text(text + "queue\n", encoding="utf-8")
        lines += [
            f"JOB {name} {path}" + " DONE" * workflow.is_done(name),
            f'VARS {name} attempt="$(RETRY)"',
            f"RETRY {name} {site.retries}",
        ]
        if job.throttle:
            lines.append(f"CATEGORY {name} {job.throttle}")
        if job.last_resort:
            script = path.with_suffix(".sh")
            (workflow.folder / script).write_text(_post_script(job), encoding="utf-8")
            lines.append(f"SCRIPT POST {name} /bin/sh {script} $RETURN $RETRY $MAX_RETRIES")
    lines += [
        f"PARENT {' '.join(job.needs)} CHILD {at}"
        for at, job in workflow.nodes.items()
        if job.needs and not workflow.is_done(at)
    ]
    lines += [f"MAXJOBS {category} {most}" for category, most in site.throttles]
    with storage.atomic(workflow.folder / DAG) as temporary:
        temporary.write_text("\n".join(lines) + "\n", encoding="utf-8")
    return workflow.folder / DAG
