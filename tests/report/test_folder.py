"""A result's folder, when the disk is full and when another run wants it."""

import errno
import os
import resource
import subprocess
import sys
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import pytest

import labrador
from labrador import storage
from labrador.cli.main import run
from labrador.report.files import BILBY, FILES, SAMPLES, SKY_MAP, write_result


def contents(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


@contextmanager
def room_for(size):
    """A write beyond this many bytes of a file fails, as it does on a full disk."""
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


@pytest.fixture
def finished(plain_result, tmp_path):
    write_result(plain_result, tmp_path / "run", plots=False)
    return tmp_path / "run"


@pytest.mark.parametrize("trusted", [True, False])
@pytest.mark.parametrize("name", [SAMPLES, SKY_MAP, BILBY])
def test_a_full_disk_costs_one_line_and_nothing_else(
    plain_result, finished, monkeypatch, capsys, name, trusted
):
    result = replace(plain_result, summary=plain_result.summary | {"trusted": trusted})
    monkeypatch.setattr("labrador.analysis.request.analyse_request", lambda *_, **__: result)
    before = contents(finished)
    with room_for(len(before[finished / name]) * 9 // 10):
        status = run(["infer", "GW150914", "--no-plots", f"--out={finished}"])
    (line,) = capsys.readouterr().err.splitlines()
    assert status == 1
    assert f"cannot write to {finished}" in line
    assert contents(finished) == before


def test_a_full_disk_does_not_crash_inject(tmp_path, capsys):
    with room_for(10_000):
        assert run(["inject", "--duration=16", f"--out={tmp_path}"]) == 1
    assert len(capsys.readouterr().err.splitlines()) == 1
    assert not contents(tmp_path)


@pytest.mark.parametrize("failing", [0, 3, 7])
def test_a_failed_move_is_undone(plain_result, finished, monkeypatch, failing):
    before, rename, calls = contents(finished), Path.rename, iter(range(100))

    def fragile(origin, target):
        if next(calls) == failing:
            raise OSError(errno.ENOSPC, "No space left on device")
        return rename(origin, target)

    monkeypatch.setattr(Path, "rename", fragile)
    with pytest.raises(OSError, match="No space"):
        write_result(
            replace(plain_result, summary=plain_result.summary | {"trusted": False}),
            finished,
            False,
        )
    assert contents(finished) == before


HOLDER = """
import sys
from pathlib import Path
from labrador.storage import claimed
with claimed(Path(sys.argv[1])):
    print(flush=True)
    input()
"""


def test_a_second_run_is_refused_until_the_first_is_killed(
    plain_result, tmp_path, monkeypatch, capsys
):
    out, events = tmp_path / "runs/A", {"A": {"event": "GW150914"}}
    for module in ("analysis.request", "api"):
        monkeypatch.setattr(f"labrador.{module}.analyse_request", lambda *_, **__: plain_result)
    words = ["infer", "GW150914", "--no-plots", f"--out={out}"]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", HOLDER, out], **pipes) as first:
        assert first.stdout.readline()
        assert run(words) == 2
        assert f"another run is writing to {out}" in capsys.readouterr().err
        with pytest.raises(labrador.InputError, match="another run"):
            labrador.infer("GW150914", out=out)
        with pytest.raises(labrador.InputError, match="another run"):
            labrador.infer_many(events, out=out)
        (row,) = labrador.infer_many(events, out=out.parent)
        assert (row["status"], "another run" in row["messages"][0]) == ("refused", True)
        first.kill()
    assert run(words) == 0
    assert {path.name for path in out.iterdir()} == {*FILES} - {"corner.png"}


def test_a_run_holds_its_folder_from_its_start_and_leaves_none_if_it_fails(tmp_path, monkeypatch):
    def start_another(_, out, *__, **___):
        with storage.claimed(out):
            pytest.fail("the folder was free")

    monkeypatch.setattr("labrador.api.analyse_request", start_another)
    with pytest.raises(labrador.InputError, match="another run"):
        labrador.infer("GW150914", out=tmp_path / "a/b")
    assert not contents(tmp_path)


def test_a_file_system_without_locks_takes_results(tmp_path, monkeypatch):
    def unsupported(*_):
        raise OSError(errno.ENOSYS, os.strerror(errno.ENOSYS))

    monkeypatch.setattr("fcntl.flock", unsupported)
    with storage.claimed(tmp_path):
        (tmp_path / "result").touch()
    assert [*contents(tmp_path)] == [tmp_path / "result"]


def test_a_full_disk_leaves_a_nested_checkpoint_whole(tmp_path):
    from labrador.nested.checkpoint import Checkpoint

    checkpoint = Checkpoint(tmp_path / "nested")
    arguments = {"prior": abs, "likelihood": lambda x: -x @ x, "n_dim": 2, "n_live": 100, "seed": 0}
    (sampler := checkpoint.sampler(**arguments)).run(n_like_max=100)
    checkpoint.save(sampler)
    before = contents(tmp_path)
    with room_for(5000), pytest.raises(OSError, match="too large"):
        checkpoint.save(sampler)
    assert contents(tmp_path) == before
    assert checkpoint.sampler(**arguments).n_like == sampler.n_like > 0
