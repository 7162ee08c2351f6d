"""The workflow on a real pool. `make test-condor` makes the pool, and runs this inside it."""

import json
import os
import re
import signal
import subprocess
import sys
import time
from contextlib import suppress
from functools import partial
from pathlib import Path

import pytest

from labrador.jobs.condor.dag import DAG, LOGS, SUBMIT_FILES, write_dag
from labrador.jobs.condor.gpus import with_usable_gpus
from labrador.jobs.condor.site import Site
from labrador.jobs.local import run_graph
from replication.graph import execute, jobs_of, workflow_of
from replication.plan import Build, Plan
from tests.sites.pool import condor, outputs_of, printed, wait_for_the_pool, write_site

KILLED_ONCE, EVICTED, ALWAYS_KILLED = "low-mass-training-00001", "high-mass-flow", "fig-loss"
DEADLINE = 1500


@pytest.fixture(scope="module", autouse=True)
def pool():
    wait_for_the_pool()


def process_of(name):
    """That of a job, in this test's own namespace, and its folder."""
    for folder in Path("/proc").glob("[0-9]*"):
        with suppress(OSError):
            words = (folder / "cmdline").read_bytes().decode().split("\0")
            if words[2:6] == ["-m", "replication", "job", name]:
                return int(folder.name), (folder / "cwd").resolve()
    return None, None


def has_begun(folder):
    with suppress(OSError):
        return "begins at step" in (folder / "_condor_stdout").read_text()
    return False


def disturb(driver, build):
    """While the workflow runs: kill one job in its midst, evict one, and never let one finish."""
    pending, deadline = {KILLED_ONCE, EVICTED}, time.monotonic() + DEADLINE
    first_pids = {}
    while driver.poll() is None:
        assert time.monotonic() < deadline
        for name in (*pending, ALWAYS_KILLED):
            pid, folder = process_of(name)
            # A second process has the first one's checkpoint, and takes seconds to start.
            if pid and name == EVICTED and pid != first_pids.setdefault(name, pid):
                condor("condor_vacate_job", "-fast", "-constraint", f'DAGNodeName == "{name}"')
                pending.remove(name)
            elif pid and (name == ALWAYS_KILLED or (name == KILLED_ONCE and has_begun(folder))):
                with suppress(ProcessLookupError):
                    os.kill(pid, signal.SIGKILL)
                pending.discard(name)
        time.sleep(0.2)
    assert not pending, (build / Path(f"{DAG}.dagman.out")).read_text()[-3000:]


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    """The smoke replication, with what its first, failing sitting left."""
    folder = tmp_path_factory.mktemp("pool")
    write_site(folder / "site.toml", "checkpoint_seconds = 0.3")
    command = [sys.executable, "-m", "replication", "run", "--profile", "smoke"]
    command += ["--runner", "condor", "--site", str(folder / "site.toml"), "--out", str(folder)]
    build = Build(folder / "smoke", Plan.of("smoke", None))
    driver = subprocess.Popen(command, stderr=subprocess.PIPE, text=True)
    try:
        disturb(driver, build)
    finally:
        driver.kill()
    jobs = jobs_of(build)
    first = {
        "status": driver.returncode,
        "error": driver.stderr.read(),
        "written": {
            name: (build / job.marker).stat().st_mtime_ns
            for name, job in jobs.items()
            if (build / job.marker).exists()
        },
    }
    second = subprocess.run(command, capture_output=True, text=True, timeout=DEADLINE)
    return build, jobs, first, second


@pytest.mark.parametrize(
    "site",
    [
        Site(accounting_group="ligo.dev", gpu_requirement="Capability >= 7.0", image="/bin/true"),
        Site(transfer_files=False, environment={"A": 'it\'s "$(odd)"'}),
    ],
    ids=["an image with file transfer", "a shared filesystem"],
)
def test_the_papers_workflow_passes_the_dry_run(site, tmp_path):
    build = Build(tmp_path, Plan.of("paper", None))
    jobs = jobs_of(build)
    write_dag(workflow_of(build), site)
    condor("condor_submit_dag", "-no_submit", str(DAG), cwd=tmp_path)
    version = condor("condor_version").splitlines()[0]
    words = ["-f", "-l", ".", "-DryRun", "-Lockfile", "lock", "-CsdVersion", version, "-Dag", DAG]
    log = tmp_path / "dry.log"
    done = subprocess.run(
        ["condor_dagman", *words], cwd=tmp_path, env=os.environ | {"_CONDOR_DAGMAN_LOG": str(log)}
    )
    assert done.returncode == 0, log.read_text()[-2000:]
    assert f"Dag contains {len(jobs)} total" in log.read_text()

    for job in {job.stage: job for job in jobs.values()}.values():
        path = SUBMIT_FILES / f"{job.name}.sub"
        said = condor("condor_submit", "attempt=1", "-dry-run", "-", path, cwd=tmp_path)
        assert "WARNING" not in said, said  # As for a key that HTCondor does not know.
        assert ("RequestGPUs=1" in said) == (job.stage in ("device", "rescaler", "flow"))


@pytest.mark.parametrize(
    ("image", "kind", "is_sent"),
    [
        ("/cvmfs/images.example/labrador:1", "WantSandboxImage", False),
        ("osdf:///example/labrador.sif", "WantSIF", True),
    ],
)
def test_htcondor_takes_an_image_for_what_it_is(image, kind, is_sent, tmp_path):
    """A dry run, which fetches nothing."""
    build = Build(tmp_path, Plan.of("smoke", None))
    write_dag(workflow_of(build), Site(image=image))
    path = SUBMIT_FILES / "low-mass-basis.sub"
    said = condor("condor_submit", "attempt=0", "-dry-run", "-", path, cwd=tmp_path)
    assert f"{kind}=true" in said, said
    assert (image in re.search(r"^TransferInput=.*", said, re.MULTILINE)[0]) == is_sent


def test_docker_is_told_to_pass_over_the_images_entrypoint(tmp_path):
    write_dag(workflow_of(Build(tmp_path, Plan.of("smoke", None))), Site(image="docker://labrador"))
    path = SUBMIT_FILES / "low-mass-basis.sub"
    said = condor("condor_submit", "attempt=0", "-dry-run", "-", path, cwd=tmp_path)
    assert {"WantDockerImage=true", "DockerOverrideEntrypoint=true"} <= set(said.split()), said


def test_a_job_gets_only_a_gpu_that_the_image_can_drive(tmp_path):
    site = Site(gpu_image="osdf:///example/gpu.sif", gpu_requirement="GlobalMemoryMb >= 8000")
    narrowed = with_usable_gpus(site, print).gpu_requirement

    def assigned(requirement):
        log = tmp_path / "log"
        log.unlink(missing_ok=True)
        (tmp_path / "job.sub").write_text(
            "executable = /usr/bin/printenv\narguments = _CONDOR_AssignedGPUs\noutput = out\n"
            f"log = log\nrequest_gpus = 1\nrequire_gpus = {requirement}\nqueue\n"
        )
        condor("condor_submit", "job.sub", cwd=tmp_path)
        condor("condor_wait", "-wait", "120", log)
        return (tmp_path / "out").read_text().strip()

    assert assigned("Capability >= 7.0") == "GPU-b200"
    assert assigned(narrowed) == "GPU-v100"


def test_a_job_that_keeps_failing_stops_the_workflow_and_is_named(finished):
    build, jobs, first, _ = finished
    assert first["status"] == 1
    assert f"stopped at {ALWAYS_KILLED}:" in first["error"]
    assert jobs.keys() - first["written"].keys() == {ALWAYS_KILLED, "report"}
    assert (build / Path(f"{DAG}.rescue001")).exists()


def test_the_rescue_does_only_what_was_left(finished):
    build, jobs, first, second = finished
    assert second.returncode == 0, second.stderr
    assert "with its rescue DAG" in second.stdout
    for name, written in first["written"].items():
        assert (build / jobs[name].marker).stat().st_mtime_ns == written
    report = json.loads((build.folder.parent / "report.json").read_text())
    assert report["consistency_check"]["holds"]


def test_a_killed_job_is_retried(finished):
    log = (finished[0] / Path(f"{DAG}.dagman.out")).read_text()
    assert re.search(rf"Retrying node {KILLED_ONCE} \(retry #1", log)


def test_evicted_training_goes_on_from_its_checkpoint(finished):
    build = finished[0]
    assert "Job was evicted" in (build / LOGS / "jobs.log").read_text()
    (output,) = outputs_of(build, EVICTED)
    steps = [int(step) for step in re.findall(r"begins at step (\d+)", output)]
    assert len(steps) >= 2
    assert steps == sorted(set(steps))


def test_every_job_fits_in_the_memory_that_it_asks_for(finished):
    build, jobs = finished[:2]
    peaks = {}
    for name, job in jobs.items():
        peak = max(printed(build, name, "peak memory"))
        peaks[job.stage] = max(peak, peaks.get(job.stage, 0))
        assert peak < job.resources.memory_mb, name
    print("peak memory in MB:", peaks)


def test_simulations_equal_the_local_runners(finished, tmp_path):
    pooled, jobs = finished[:2]
    build = Build(tmp_path, pooled.plan)
    early = {name: job for name, job in jobs.items() if job.stage in ("basis", "svd", "simulate")}
    run_graph(early, lambda name: False, partial(execute, build), 2, lambda *_: None)
    chunks = [job.output for job in early.values() if job.stage == "simulate"]
    assert len(chunks) == 6
    for path in chunks:
        assert (build / path).read_bytes() == (pooled / path).read_bytes(), path
