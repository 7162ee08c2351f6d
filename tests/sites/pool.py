"""Shared by the tests that `pool.sh` runs inside its pool."""

import os
import re
import subprocess
import time

from labrador.jobs.condor.dag import LOGS


def condor(*words, cwd=None):
    done = subprocess.run(words, cwd=cwd, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout + done.stderr


def wait_for_the_pool():
    deadline = time.monotonic() + 60
    while subprocess.run(["condor_q"], capture_output=True).returncode:
        assert time.monotonic() < deadline
        time.sleep(0.5)


def write_site(path, settings):
    """With folders in which the jobs share their fonts."""
    inherited = [name for name in os.environ if name.startswith("OPENBLAS_")]
    path.write_text(
        f'accounting_group = "test"\nretries = 1\nmost_cores = 1\n{settings}\n'
        "[environment]\nMPLCONFIGDIR = '/scratch/fonts'\nHOME = '/scratch'\n"
        + "".join(f"{name} = '{os.environ[name]}'\n" for name in inherited)
    )
    return path


def outputs_of(build, name):
    return [path.read_text() for path in sorted((build / LOGS).glob(f"{name}.?.out"))]


def printed(build, name, heading):
    """Each figure that a job's attempts printed under this heading."""
    found = re.findall(rf"{heading}: ([\d.]+)", "".join(outputs_of(build, name)))
    return [float(figure) for figure in found]
