"""A workflow as a DAG, with one submit file for each job."""

import sys
from pathlib import Path

from condor.site import Site
from condor.workflow import PAUSED, Node, Workflow
from labrador import storage

DAG, SUBMIT_FILES, LOGS = Path("replicate.dag"), Path("condor/jobs"), Path("condor/logs")

_IMAGE_PYTHON = "/opt/labrador/venv/bin/python"
_CHECKOUT = Path(__file__).parents[1]
# What a download needs of the submitter's own environment.
_SUBMIT_SIDE_VARIABLES = "HOME, XDG_*, LABRADOR_*, GWOSC_*, *_PROXY, *_proxy, SSL_*, REQUESTS_*"


def _literal(text: str) -> str:
    return text.replace("$", "$(DOLLAR)")


def _environment(variables: dict[str, str]) -> str:
    def quoted(value: str) -> str:
        return "'" + _literal(value).replace("'", "''").replace('"', '""') + "'"

    return '"' + " ".join(f"{name}={quoted(value)}" for name, value in variables.items()) + '"'


def _on_a_node(job: Node, site: Site) -> dict[str, str]:
    lines = {
        "universe": "container" if site.image else "vanilla",
        "request_cpus": str(min(job.cores, site.most_cores)),
        "request_memory": f"{job.memory_mb} * (1 + $(attempt))",
        "request_disk": f"{job.disk_mb + _image_mb(site)}MB",
        "should_transfer_files": "YES" if site.transfer_files else "NO",
    }
    if site.image:
        lines["container_image"] = _literal(site.image)
        if not site.transfer_files:
            lines["transfer_container"] = "false"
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


def _image_mb(site: Site) -> int:
    """An image that is sent along takes up the job's own disk."""
    is_sent = site.transfer_files and site.image and Path(site.image).is_file()
    return Path(site.image or "").stat().st_size >> 20 if is_sent else 0


def submit_description(job: Node, site: Site) -> dict[str, str]:
    is_in_image = bool(site.image) and not job.is_on_submit_side
    arguments = f"{'-I' if is_in_image else '-s'} {job.arguments}"
    if job.checkpoint and site.transfer_files:
        arguments += f" --pause-after {site.checkpoint_seconds:g}"
    variables = {} if is_in_image else {"PYTHONPATH": str(_CHECKOUT)}
    lines = {
        "executable": _IMAGE_PYTHON if is_in_image else _literal(sys.executable),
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
        return lines | {"universe": "local", "getenv": _SUBMIT_SIDE_VARIABLES}
    return lines | _on_a_node(job, site)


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
    lines += [
        f"PARENT {' '.join(job.needs)} CHILD {at}"
        for at, job in workflow.nodes.items()
        if job.needs
    ]
    lines += [f"MAXJOBS {category} {most}" for category, most in site.throttles]
    with storage.atomic(workflow.folder / DAG) as temporary:
        temporary.write_text("\n".join(lines) + "\n", encoding="utf-8")
    return workflow.folder / DAG
