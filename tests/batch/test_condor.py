"""A list's jobs, each run in a folder that has only what its submit file sends. The real pool is in
`tests/sites/test_lists.py`."""

import json
import re
import shutil
import tempfile
from contextlib import chdir
from pathlib import Path

import pytest
from gwpy.timeseries import TimeSeries

import labrador
from labrador.batch import __main__ as job_commands
from labrador.cli.main import run
from labrador.jobs.condor import submit
from labrador.jobs.condor.dag import submit_description, write_dag
from tests.batch.lists import QUICK, QUICK_FLAGS, samples_in, statuses, write_list

COMMAND = ["infer", "--events=events.csv", "--out=runs", *QUICK_FLAGS]
ON_POOL = [*COMMAND, "--runner=condor"]


class Pool:
    most_jobs = None  # After which the DAG is removed.
    is_followed = True

    def run_job(self, workflow, job, site):
        lines = submit_description(workflow, job, site)
        words = lines["arguments"].split()[3:]
        if lines["universe"] == "local":
            with chdir(workflow.folder):
                return job_commands.main(words)
        with tempfile.TemporaryDirectory() as node, chdir(node):
            for path in lines["transfer_input_files"].split(", "):
                shutil.copytree(workflow.folder / path, path)
            job_commands.main(words)
            output = lines["transfer_output_files"]
            shutil.copytree(output, workflow.folder / output)

    def follow_dag(self, workflow, site, say, look):
        write_dag(workflow, site)
        for job in list(workflow.jobs.values())[: self.most_jobs]:
            try:
                self.run_job(workflow, job, site)
            except ZeroDivisionError as error:
                (log := workflow.folder / "job.err").write_text(f"Traceback\n{error!r}\n")
                with chdir(workflow.folder):
                    job_commands.main(["give-up", job.name, "--status=1", f"--log={log}"])
        if not self.is_followed:
            raise ChildProcessError("the command stopped, and the DAG went on")


@pytest.fixture
def pool(monkeypatch):
    monkeypatch.setattr(submit, "has_condor", lambda: True)
    monkeypatch.setattr(submit, "follow_dag", (pool := Pool()).follow_dag)
    return pool


@pytest.fixture
def on_nodes(analysed, monkeypatch):
    """`analysed`, for the jobs."""
    from labrador.batch.local import analyse_request

    def analyse(arguments, out):
        request = json.loads(Path("inputs", out.name, "request.json").read_text())
        return analyse_request(arguments, Path(request["name"]))

    monkeypatch.setattr(job_commands, "analyse_request", analyse)
    return analysed


def test_a_list_goes_on_past_a_failure_and_after_a_removal(pool, on_nodes, capsys):
    names = ["$(HOME) 'a'; queue 9", "bug", "c", "d"]
    write_list([*names, "typo"], max_spin={"typo": "7"})
    Path("break-bug").touch()
    pool.most_jobs = 3
    assert run(ON_POOL) == 1
    out, error = capsys.readouterr()
    assert "ended with status 1: ZeroDivisionError('oops')" in out
    assert "1 of the events left" in error
    ended = ["good", "failed", "good", "waiting", "refused"]
    assert list(statuses("runs/events.json").values()) == ended
    assert on_nodes() == names[:3]
    for path in [*Path("runs/.condor").glob("*.dag"), *Path("runs/.condor/condor/jobs").iterdir()]:
        assert not re.search("queue 9|SIMULATED", path.read_text())

    Path("break-bug").unlink()
    assert (run(ON_POOL), on_nodes()) == (3, ["bug", "d"])
    assert list(statuses("runs/events.json").values()) == [*["good"] * 4, "refused"]
    assert (run(COMMAND), on_nodes()) == (3, [])


def test_what_a_dag_left_is_collected_only_if_it_is_whole_and_still_wanted(pool, on_nodes):
    write_list("abc")
    pool.is_followed = False
    assert (run(ON_POOL), on_nodes()) == (1, ["a", "b", "c"])
    for path in Path("runs/.condor/results").glob("*/summary.json"):
        if json.loads(path.read_text())["name"] == "b":
            path.with_name("samples.h5").write_bytes(b"cut short")
    write_list("abc", max_spin={"c": "0.5"})
    pool.is_followed = True
    assert (run(ON_POOL), on_nodes()) == (0, ["b", "c"])


def test_a_trusted_result_is_not_lost_to_one_that_is_not(pool, on_nodes):
    write_list("a")
    assert run(ON_POOL) == 0
    Path("doubt-a").touch()
    assert run([*ON_POOL, "--seed=1"]) == 3
    assert not labrador.load_result("runs/a").trusted
    assert labrador.load_result("runs/a/previous-1").trusted


def test_a_running_dag_of_other_settings_is_left_alone(pool, on_nodes, monkeypatch, capsys):
    write_list("ab")
    pool.most_jobs = 0
    assert run(ON_POOL) == 1
    monkeypatch.setattr(submit, "is_running", lambda workflow: True)
    assert run([*ON_POOL, "--seed=1"]) == 2
    assert "still running" in capsys.readouterr().err
    pool.most_jobs = None
    assert (run(ON_POOL), on_nodes()) == (0, ["a", "b"])


def test_only_files_go_to_a_node(pool, tmp_path):
    events = {"a": {"gps": 1, "strain": {"H1": TimeSeries([0.0, 1.0], dt=1)}}}
    (row,) = labrador.infer_many(events, out=tmp_path, runner="condor")
    assert row["messages"] == ["--runner condor takes files, and no TimeSeries"]


@pytest.mark.slow
def test_a_node_gives_the_samples_and_the_inputs_of_a_local_run(pool, data, gwosc):
    Path("own.prior").write_text("chirp_mass = Uniform(minimum=10, maximum=40, name='chirp_mass')")
    strain = {"L1": next(data.glob("L-*.hdf5"))}
    events = {
        "files": {"gps": 1400000000, "strain": strain, "asd": {"L1": "data/L1-asd.txt"}},
        "open": {"event": "GW230704_021211", "detectors": ["L1"]},
        "unknown": {"event": "GW000000"},
    }
    events["files"]["prior"] = "own.prior"
    for runner in ("condor", "local"):
        rows = labrador.infer_many(events, out=runner, runner=runner, cores=1, plots=False, **QUICK)
        assert [row["status"] for row in rows] == ["good", "good", "refused"], rows
    for name in ("files", "open"):
        assert samples_in(f"condor/{name}") == samples_in(f"local/{name}")
        pooled, local = (labrador.load_result(f"{at}/{name}").summary for at in ("condor", "local"))
        assert (pooled["inputs"], pooled["settings"]) == (local["inputs"], local["settings"])


@pytest.mark.slow
def test_a_campaign_in_the_users_strain_runs_on_a_node(pool, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert run(["inject", "--out=noise", "--snr=0.01", "--duration=256"]) == 0
    (noise,) = Path("noise").glob("L-*.hdf5")
    Path("sources.prior").write_text(
        "mass_1_source = Uniform(25, 35)\nmass_ratio = Uniform(0.7, 1)\n"
        "redshift = Uniform(0.05, 0.1)\nchi_1 = 0\nchi_2 = 0\n"
    )
    words = ["--population=sources.prior", "--count=1", "--waveform=IMRPhenomXAS"]
    Path("L1.lcf").write_text(f"{noise}\n")
    assert run(["inject", *words, "--strain=L1=L1.lcf", "--out=campaign"]) == 0
    Path("L1.lcf").unlink()  # The recipes name the frames themselves.
    for runner in ("condor", "local"):
        (row,) = labrador.infer_many(
            "campaign/events.csv", out=runner, runner=runner, cores=1, plots=False, **QUICK
        )
        assert row["status"] in ("good", "untrusted"), row
    pooled, local = (Path(runner, row["name"]) for runner in ("condor", "local"))
    assert samples_in(pooled) == samples_in(local)
    inputs = [labrador.load_result(folder).summary["inputs"] for folder in (pooled, local)]
    assert inputs[0] == inputs[1]
    assert "truth" in (pooled / "report.html").read_text().lower()

    noise.write_bytes(b"other data")
    (row,) = labrador.infer_many("campaign/events.csv", out="local", plots=False, **QUICK)
    assert row["status"] == "refused"
