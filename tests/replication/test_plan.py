"""Planning and staging. CI runs the whole smoke profile after these."""

import csv
from pathlib import Path

import pytest

from condor import submit
from condor.dag import submit_description, write_dag
from condor.site import DEFAULT_SITE, Site, load_site
from labrador.errors import InputError
from labrador.neural.config import load_config
from labrador.neural.training.graph import task_graph
from replication import staging
from replication.cli import run_replication
from replication.events import FEATURED, PlannedEvent, local_events, o4a_events
from replication.graph import jobs_of
from replication.plan import MASSES, Build, Plan
from replication.pool import workflow_of


def build_of(profile, folder, data=None):
    return Build(folder, Plan.of(profile, data))


def test_the_papers_profile_is_the_papers_training_graph(tmp_path):
    build = build_of("paper", tmp_path)
    jobs = jobs_of(build)
    for masses in MASSES:
        config = load_config(Path(f"paper-{masses}"))
        assert build.plan.configs[masses] == config
        for name, task in task_graph(config).items():
            assert jobs[f"{masses}-{name}"].needs == tuple(f"{masses}-{at}" for at in task.needs)
    assert sum(job.stage == "nested" for job in jobs.values()) == len(o4a_events()) + 1


@pytest.mark.parametrize("profile", ["paper", "local", "smoke"])
def test_each_job_follows_its_needs_and_has_its_own_output(profile, tmp_path):
    jobs, seen = jobs_of(build_of(profile, tmp_path)), set()
    for name, job in jobs.items():
        assert seen.issuperset(job.needs), name
        seen.add(name)
    outputs = {job.output for job in jobs.values()}
    assert len(outputs) == len(jobs)
    assert not any(outputs.intersection(output.parents) for output in outputs)


@pytest.mark.parametrize(("has_condor", "first"), [(True, "paper, on HTCondor"), (False, "local")])
def test_a_dry_run_picks_a_profile_and_writes_nothing(
    has_condor, first, tmp_path, monkeypatch, capsys
):
    monkeypatch.setattr(submit, "has_condor", lambda: has_condor)
    assert run_replication(["run", "--dry-run", "--out", str(tmp_path)]) == 0
    said = capsys.readouterr().out
    assert said.startswith(f"Profile {first}")
    assert "Estimated cost" in said
    assert not any(tmp_path.iterdir())


def test_work_of_another_plan_is_left_alone(tmp_path):
    build = build_of("smoke", tmp_path)
    build.begin()
    build.begin()
    assert Build.open(tmp_path) == build
    with pytest.raises(InputError, match="other settings"):
        build_of("local", tmp_path).begin()


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--profile", "huge"], "choose one of local, paper, smoke"),
        (["--profile", "paper", "--data", "."], "DATA is for PROFILE=local"),
        (["--profile", "local", "--data", "tests"], "has no catalog"),
        (["--profile", "smoke", "--runner", "condor"], "HTCondor is not installed"),
        (["--profile", "smoke", "--site", "nowhere.toml"], "cannot read nowhere.toml"),
    ],
)
def test_bad_choices_are_refused(words, message, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(submit, "has_condor", lambda: False)
    assert run_replication(["run", *words, "--out", str(tmp_path)]) == 2
    assert message in capsys.readouterr().err


@pytest.mark.parametrize(("succeeds", "status"), [(True, 0), (False, 3)])
def test_the_report_decides_the_exit_status(succeeds, status, tmp_path):
    build = build_of("smoke", tmp_path / "smoke")
    for job in jobs_of(build).values():
        build.write(job.marker, {"succeeds": succeeds, "claims": [], "counts": {}})
    (build.folder / "report/report.html").touch()
    assert run_replication(["run", "--profile", "smoke", "--out", str(tmp_path)]) == status


def test_the_o4a_events_are_the_catalogues(real_data):
    with (real_data / "catalog/gwtc4p0_cumulative.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if row["catalog"] == "GWTC-4.0"]
    masses = {
        row["name"]: float(row["chirp_mass_source"]) * (1 + float(row["redshift"]))
        for row in rows
        if row["chirp_mass_source"]
    }
    in_range = {name: mass for name, mass in masses.items() if 1 < mass < 50}
    listed = {event.name: event.chirp_mass for event in o4a_events()}
    assert listed == pytest.approx(in_range, rel=5e-3)


def test_a_folders_events_are_found_and_staged(real_data, tmp_path):
    events = {event.name: event for event in local_events(real_data)}
    assert "GW190521" not in events
    assert "4KHZ" in events["GW200311_115853"].arguments["strain"]["H1"]
    build = build_of("local", tmp_path / "first", real_data)
    for name in ("GW150914", "GW170814"):
        staging.stage_event(build, events[name])
    moved = Build(build.folder.rename(tmp_path / "moved"), build.plan)
    for name in ("GW150914", "GW170814"):
        assert staging.staged_event(moved, name).shortest.detectors == ("H1", "L1")


def test_a_stand_ins_o4a_is_staged_but_is_not_o4a(gwosc, tmp_path):
    build = build_of("local", tmp_path)
    (featured,) = (event for event in build.plan.events if event.name == FEATURED)
    staging.stage_event(build, featured)
    assert staging.staged_event(build, FEATURED).shortest.gps == pytest.approx(1372471949.2)
    assert staging.origin_of(build, FEATURED) == staging.OTHER


def test_an_event_of_one_detector_is_not_downloaded(gwosc, tmp_path):
    gwosc.versions[1]["detectors"] = ["L1"]
    build, arguments = build_of("local", tmp_path), {"event": FEATURED, "catalog": "GWTC-4.1"}
    event = PlannedEvent(name="lone", kind="gwosc", chirp_mass=30, arguments=arguments)
    staging.stage_event(build, event)
    assert not any("/archive/" in path for path, _ in gwosc.requests)
    with pytest.raises(InputError, match="no strain of both"):
        staging.staged_event(build, "lone")


def test_the_site_file_shows_the_defaults():
    assert load_site(None) == Site()
    for name in Site.model_fields:
        assert name in DEFAULT_SITE.read_text()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('acounting_group = "x"', "acounting_group: unknown setting"),
        ('accounting_group = "x\\nqueue"', "accounting_group"),
        ("format_version = 2", "upgrade labrador"),
    ],
)
def test_a_bad_site_file_is_refused(text, message, tmp_path):
    (tmp_path / "site.toml").write_text(text)
    with pytest.raises(InputError, match=message):
        load_site(tmp_path / "site.toml")


def test_the_site_reaches_the_jobs_that_it_should(tmp_path):
    (tmp_path / "site.toml").write_text(
        'accounting_group = "group"\ngpu_requirement = "Capability >= 7.0"\nimage = "it.sif"'
    )
    site, build = load_site(tmp_path / "site.toml"), build_of("paper", tmp_path)
    workflow = workflow_of(build)
    flow, chunk, download = (
        submit_description(workflow.nodes[name], site)
        for name in ("low-mass-flow", "low-mass-training-00007", f"data-{FEATURED}")
    )
    assert flow["require_gpus"] == "Capability >= 7.0"
    assert "request_gpus" not in chunk
    assert flow["container_image"] == chunk["container_image"] == str(tmp_path / "it.sif")
    assert flow["transfer_checkpoint_files"] == "runs/paper-low-mass/flow.checkpoint.safetensors"
    assert (download["universe"], download["accounting_group"]) == ("local", "group")
    assert "container_image" not in download

    build.write(workflow.nodes["rates"].marker, {})
    lines = write_dag(workflow, site).read_text().splitlines()
    assert [line.split()[1] for line in lines if line.endswith(" DONE")] == ["rates"]
    assert "MAXJOBS downloads 2" in lines
