import json
import os
import pty
import shutil
import signal
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import h5py
import pytest
from gwpy.timeseries import TimeSeries

import labrador
from labrador import storage
from labrador.analysis.event_list import ListedEvent
from labrador.batch.rows import Ending, row_of, table
from labrador.batch.task import Shared
from labrador.cli import list_progress
from labrador.cli.main import run
from tests.batch.lists import QUICK_FLAGS, STRAIN, samples_in, statuses, write_list

COMMAND = ["infer", "--events=events.csv", "--out=runs", "--cores=1", *QUICK_FLAGS]
PRIOR = "chirp_mass = Uniform(minimum=10, maximum={}, name='chirp_mass')\n"


def test_finished_events_are_kept_and_failed_ones_tried_again(analysed, capsys):
    write_list(["a", "killed", "b", "bug", "doubtful"])
    for fault in (faults := ["kill-killed", "break-bug", "doubt-doubtful"]):
        Path(fault).touch()
    assert run(COMMAND) == 3
    rows = json.loads(Path("runs/events.json").read_text())["events"]
    assert [row["status"] for row in rows] == ["good", "failed", "good", "failed", "untrusted"]
    assert rows[0]["seconds"] != rows[2]["seconds"] == rows[4]["seconds"]  # A worker serves many.
    assert len(analysed()) == 5

    for fault in faults:
        Path(fault).unlink()
    assert run(COMMAND) == 3
    assert analysed() == ["bug", "killed"]
    assert "4 good, 1 untrusted (3 kept from an earlier run)" in capsys.readouterr().out
    assert json.loads(Path("runs/events.json").read_text())["events"][::2] == rows[::2]


def change_a_sample(path):
    """The file keeps its size and its date."""
    before = path.stat()
    with h5py.File(path, "r+") as file:
        file["strain/Strain"][1000] *= 2
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))


def replace_in(path, old, new):
    text = Path(path).read_text()
    assert old in text
    Path(path).write_text(text.replace(old, new))


CHANGES = {
    "strain": (lambda: change_a_sample(Path("data") / STRAIN["L1"]), "ab"),
    "curve": (lambda: shutil.copy("data/L1-asd.txt", "data/H1-asd.txt"), "a"),
    "prior": (lambda: Path("own.prior").write_text(PRIOR.format(50)), "a"),
    "settings": (lambda: Path("own.toml").write_text("max_spin = 0.5\n"), "b"),
    "truth": (lambda: replace_in("data/injection.json", '"psi": ', '"psi": 1, "other": '), "b"),
    "cell": (lambda: replace_in("events.csv", "b,1400000000", "b,1400000000.01"), "b"),
    "samples": (lambda: Path("runs/a/samples.h5").write_bytes(b""), "a"),
    "summary": (lambda: replace_in("runs/b/summary.json", '"b"', '"another run"'), "b"),
    "record": (lambda: Path("runs/a/request.json").write_text("{"), "a"),
    "date": (lambda: os.utime(Path("data") / STRAIN["L1"], (0, 0)), ""),
    "remark": (lambda: Path("own.toml").write_text("# As before.\nmax_spin = 0.90\n"), ""),
}


@pytest.mark.parametrize("change", CHANGES)
def test_only_the_events_that_a_change_touches_are_analysed_again(analysed, change):
    Path("own.prior").write_text(PRIOR.format(40))
    Path("own.toml").write_text("max_spin = 0.9\n")
    columns = {"asd_H1": {"a": "data/H1-asd.txt"}}
    columns |= {"prior": {"a": "own.prior"}} if change == "prior" else {}  # It is slow to read.
    columns |= {"settings": {"b": "own.toml"}, "truth": {"b": "data/injection.json"}}
    write_list("ab", **columns)
    assert (run(COMMAND), analysed()) == (0, ["a", "b"])
    assert "'chirp_mass': " in Path("runs/b/report.html").read_text()  # It was given the truth.
    make, touched = CHANGES[change]
    make()
    assert (run(COMMAND), analysed()) == (0, list(touched))


def test_flags_count_only_if_the_result_depends_on_them(analysed, tmp_path):
    write_list("a")
    for flags, is_redone in [
        ([], True),
        (["--cores=2", "--seed=0", "--cache=elsewhere", "--prior=lvk"], False),
        (["--plots"], True),
        (["--no-plots"], False),
        (["--seed=1"], True),
    ]:
        assert (run([*COMMAND, *flags]), analysed()) == (0, ["a"] * is_redone), flags
    (tmp_path / "moved").mkdir()
    for name in ("data", "events.csv", "runs"):
        shutil.move(name, "moved")
    assert run([*COMMAND, "--seed=1", "--events=moved/events.csv", "--out=moved/runs"]) == 0
    assert not analysed()


def test_the_frames_behind_a_cache_count(analysed):
    Path("H1.txt").write_text(
        f"H H1_SIMULATED 1399999976 32 {Path('data', STRAIN['H1']).absolute()}\n"
    )
    events = {"a": {"gps": 1400000000, "strain": {"H1": "H1.txt"}}}
    for _ in range(2):
        labrador.infer_many(events, out="runs", cores=1)
    assert analysed() == ["a"]
    change_a_sample(Path("data", STRAIN["H1"]))
    labrador.infer_many(events, out="runs", cores=1)
    assert analysed() == ["a"]


def test_strain_from_python_counts_by_its_values_and_times(analysed):
    for values, start, is_redone in [(1, 0, True), (1, 0, False), (2, 0, True), (2, 1, True)]:
        strain = {"H1": TimeSeries([0.0, values, 0.0], t0=start, dt=1)}
        labrador.infer_many({"a": {"gps": 1, "strain": strain}}, out="runs", cores=1)
        assert analysed() == ["a"] * is_redone


def test_shards_share_a_folder_and_cover_the_list_once(analysed, capsys):
    write_list("abcde")
    with storage.claimed(Path("runs/.events-2-of-3")):  # As a running shard does.
        assert run([*COMMAND, "--shard=1/3"]) == 0
        assert run([*COMMAND, "--shard=2/3"]) == 2
    assert [run([*COMMAND, f"--shard={share}"]) for share in ("2/3", "3/3", "6/6")] == [0, 0, 0]
    assert analysed() == list("abcde")
    assert statuses("runs/events-2-of-3.json") == {"b": "good", "e": "good"}
    assert (run(COMMAND), analysed()) == (0, [])
    assert sorted(os.listdir("runs")) == [*"abcde", "events.json"]  # noqa: PTH208


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        *((["--shard", share], "I from 1 to N") for share in ("0/3", "4/3", "2", "1/0", "a/b")),
        (["--shard=1/2", "--runner=condor"], "other schedulers"),
        (["--site=site.toml"], "--site needs --runner condor"),
        (["--runner=condor", "--site=site.toml"], "site.toml"),
        (["--runner=condor"], "HTCondor is not installed"),
    ],
)
def test_a_wrong_way_to_run_is_refused(flags, message, data, capsys, monkeypatch):
    monkeypatch.setenv("PATH", "")
    write_list("a")
    assert run([*COMMAND, *flags]) == 2
    assert message in capsys.readouterr().err
    assert not Path("runs").exists()


def test_a_shard_needs_a_list(capsys):
    assert run(["infer", "GW150914", "--out=runs", "--shard=1/2"]) == 2
    assert "--shard needs --events" in capsys.readouterr().err


@pytest.mark.parametrize(("size", "most_behind"), [(200, 0), (1001, 5)])
def test_the_table_keeps_up_in_a_bounded_number_of_writings(size, most_behind, monkeypatch):
    written, rows = [], {str(n): row_of(str(n), "waiting") for n in range(size)}

    def write(path, kind, document):
        written.append(sum(row["status"] == "good" for row in document["events"]))

    monkeypatch.setattr(storage, "write_json", write)
    with table(Path("events.json"), rows) as enter:
        for done, name in enumerate(list(rows), start=1):
            enter(row_of(name, "good"))
            assert done - written[-1] <= most_behind
    assert (written[-1], len(written) <= 202) == (size, True)


def test_the_time_left_goes_by_the_events_that_were_analysed(monkeypatch, capsys):
    now = [0.0]
    monkeypatch.setattr(list_progress, "time", type("Clock", (), {"monotonic": lambda: now[0]}))
    with list_progress.ListProgress(10) as progress:
        for seconds, is_kept in [(1, True)] * 4 + [(20, False), (40, False)]:
            now[0] += seconds
            progress.show(Ending(row_of("a", "good"), is_kept))
    assert capsys.readouterr().err.splitlines()[-1] == "6 of 10 events, about 0:02:00 left"


@pytest.mark.slow
def test_a_killed_list_goes_on_and_gives_the_samples_of_any_other_run(data, alone):
    write_list("abc")
    ours, theirs = pty.openpty()
    command = [sys.executable, "-m", "labrador", *COMMAND]
    environment = os.environ | {"TERM": "xterm", "PYTHONPATH": str(Path(__file__).parents[2])}
    with subprocess.Popen(command, stderr=theirs, env=environment, start_new_session=True) as first:
        os.close(theirs)
        shown = b""
        while b"1 of 3 events, about 0:" not in shown:  # On the terminal's bar.
            shown += os.read(ours, 1000)
        os.killpg(first.pid, signal.SIGKILL)
    with suppress(OSError):  # The worker has the terminal until it is gone.
        while os.read(ours, 1000):
            time.sleep(0.01)
    os.close(ours)
    written = Path("runs/a/samples.h5").stat().st_mtime_ns
    assert statuses("runs/events.json") == {"a": "good", "b": "waiting", "c": "waiting"}
    assert run([*COMMAND, "--shard=3/3"]) == 0
    assert run([*COMMAND, "--cores=2"]) == 0
    assert Path("runs/a/samples.h5").stat().st_mtime_ns == written
    for name in "abc":
        assert samples_in(f"runs/{name}") == {k: v.tobytes() for k, v in alone.samples.items()}


def test_a_rows_curve_leaves_those_of_the_other_detectors():
    files = {"H1": "h.txt", "L1": "l.txt", "V1": "v.txt"}
    shared = Shared.checked({"asd": files, "calibration": files}, False)
    row = {"gps": 1, "strain": {"H1": "h.hdf5", "L1": "l.hdf5"}}
    row |= {"psd": {"H1": "own.txt"}, "calibration": {"L1": "own.txt"}}
    arguments = shared.task(ListedEvent("a", row)).arguments
    assert (arguments["psd"], arguments["asd"]) == ({"H1": "own.txt"}, {"L1": "l.txt"})
    assert arguments["calibration"] == {"H1": "h.txt", "L1": "own.txt"}
