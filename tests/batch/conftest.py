import os
import shutil
import signal
from dataclasses import replace

import numpy as np
import pytest

import labrador
from labrador.cli.main import run
from tests.batch.lists import QUICK, STRAIN


@pytest.fixture(scope="package")
def simulated(tmp_path_factory):
    folder = tmp_path_factory.mktemp("simulated")
    assert run(["inject", "--out", str(folder), "--snr", "18"]) == 0
    return folder


@pytest.fixture(scope="package")
def alone(simulated):
    """What the signal gives outside any list."""
    strain = {name: simulated / file for name, file in STRAIN.items()}
    return labrador.infer(strain=strain, gps=1400000000, seed=0, **QUICK)


@pytest.fixture
def data(simulated, tmp_path, monkeypatch):
    """A copy to change, in the current folder."""
    monkeypatch.chdir(tmp_path)
    return shutil.copytree(simulated, tmp_path / "data")


@pytest.fixture
def analysed(alone, data, tmp_path, monkeypatch):
    """Puts a stored result in place of each analysis, and gives the names since the last call.

    An event crashes if there is a file `kill-NAME` or `break-NAME`, and is untrusted if there is a
    file `doubt-NAME`.
    """
    log = tmp_path / "analysed.txt"
    log.touch()

    def analyse(arguments, out, models=None):
        with log.open("a") as file:
            print(out.name, file=file)
        if (tmp_path / f"kill-{out.name}").exists():
            os.kill(os.getpid(), signal.SIGKILL)
        if (tmp_path / f"break-{out.name}").exists():
            raise ZeroDivisionError("oops")
        is_trusted = not (tmp_path / f"doubt-{out.name}").exists()
        figures = {"trusted": is_trusted, "seconds": os.getpid(), "log_bayes_factor": -np.inf}
        return replace(alone, summary=alone.summary | figures)

    def views(result, plots, truth):
        return {"report.html": repr(truth).encode()} | ({"corner.png": b"png"} if plots else {})

    def since():
        names = log.read_text().splitlines()
        log.write_text("")
        return sorted(names)

    monkeypatch.setattr("labrador.batch.local.analyse_request", analyse)
    monkeypatch.setattr("labrador.report.files._views", views)
    return since
