"""A list of events on a real pool. `make test-condor` makes the pool, and runs this inside it."""

import json
import os
import signal
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import pytest

from labrador.cli.main import run
from labrador.jobs.condor.dag import DAG
from tests.batch.lists import QUICK_FLAGS, samples_in, statuses, write_list
from tests.sites.pool import condor, wait_for_the_pool, write_site

DOOMED, OPEN = "doomed", "GW230704_021211"
SIMULATED = ["the $(pair)'s", "second", "third"]
DEADLINE = 900


def kill_the_doomed_job():
    for process in Path("/proc").glob("[0-9]*"):  # Of this test's own namespace.
        with suppress(OSError):
            words = (process / "cmdline").read_bytes().decode().split("\0")
            if words[2:5] == ["-m", "labrador.batch", "job"]:
                request = process / "cwd/inputs" / words[5].partition("-")[2] / "request.json"
                if json.loads(request.read_text())["name"] == DOOMED:
                    os.kill(int(process.name), signal.SIGKILL)


def sitting(command, when=lambda driver: None):
    """The command's status and output. `when` is called again and again while it runs."""
    deadline = time.monotonic() + DEADLINE
    with Path("output.txt").open("w+") as output:
        driver = subprocess.Popen(command, stdout=output, stderr=output)
        try:
            while driver.poll() is None:
                assert time.monotonic() < deadline
                kill_the_doomed_job()
                when(driver)
                time.sleep(0.2)
        finally:
            driver.kill()
    return driver.returncode, Path("output.txt").read_text()


def written():
    return {path: path.stat().st_mtime_ns for path in Path("runs").glob("*/samples.h5")}


@pytest.fixture
def command(tmp_path, monkeypatch):
    wait_for_the_pool()
    monkeypatch.setenv("PYTHONPATH", str(Path(__file__).parents[2]))
    monkeypatch.chdir(tmp_path)
    assert run(["inject", "--out=data", "--snr=18"]) == 0
    return [sys.executable, "-m", "labrador", "infer", "--events=events.csv", *QUICK_FLAGS]


def test_a_list_outlasts_a_failure_a_removal_and_its_own_command(command, gwosc):
    listing = write_list([*SIMULATED, DOOMED], detectors={})
    listing.write_text(f"{listing.read_text()}{OPEN},,,,L1\n")
    write_site(Path("site.toml"), "[throttles]\ninference = 1")
    pooled = [*command, "--out=runs", "--runner=condor", "--site=site.toml"]

    def remove_halfway(driver):
        if len(written()) >= 2:
            subprocess.run(["condor_rm", "-constraint", "JobUniverse == 7"], capture_output=True)

    status, output = sitting(pooled, remove_halfway)
    assert (status, "the same command resumes the list" in output) == (1, True), output
    assert "waiting" in statuses("runs/events.json").values()
    first = written()

    def stop_once_submitted(driver):
        if "Following" in Path("output.txt").read_text():
            driver.kill()

    assert "Submitted" in sitting(pooled, stop_once_submitted)[1]
    status, output = sitting(pooled)
    assert (status, "Submitted" in output) == (3, False), output
    good = dict.fromkeys([*SIMULATED, OPEN], "good")
    assert statuses("runs/events.json") == good | {DOOMED: "failed"}, output
    assert "ended with status -9" in output
    assert "(retry #1 of 1)" in Path(f"runs/.condor/{DAG}.dagman.out").read_text()
    assert first.items() < written().items()

    listing.write_text("".join(listing.read_text().splitlines(keepends=True)[::5]))
    assert subprocess.run([*command, "--out=here"]).returncode == 0
    assert samples_in(f"runs/{OPEN}") == samples_in(f"here/{OPEN}")
    assert not condor("condor_q", "-af", "ClusterId").strip()


def test_a_shared_filesystem_gives_the_samples_of_a_local_run(command):
    write_list("a")
    write_site(Path("site.toml"), "transfer_files = false")
    status, output = sitting([*command, "--out=runs", "--runner=condor", "--site=site.toml"])
    assert status == 0, output
    assert subprocess.run([*command, "--out=here"]).returncode == 0
    assert samples_in("runs/a") == samples_in("here/a")
