"""Planning and staging. CI runs the whole smoke profile after these."""

import csv
import json
import subprocess
from pathlib import Path
from types import SimpleNamespace

import pytest

from labrador.errors import InputError
from labrador.jobs.condor import submit
from labrador.jobs.condor.dag import GIVEN_UP, LOGS, SUBMIT_FILES, submit_description, write_dag
from labrador.jobs.condor.site import Site, load_site
from labrador.neural.config import load_config
from labrador.neural.model import bundle
from labrador.neural.training.graph import task_graph
from replication import analyses, losses, report, staging
from replication.cli import DEFAULT_SITE, run_replication
from replication.events import FEATURED, PlannedEvent, local_events, o4a_events, paper_events
from replication.graph import jobs_of, workflow_of
from replication.plan import MASSES, Build, Plan


def build_of(profile, folder, data=None):
    return Build(folder, Plan.of(profile, data))


def test_the_papers_profile_is_the_papers_training_graph(tmp_path):
    build = build_of("paper", tmp_path)
    jobs = jobs_of(build)
    for masses in MASSES:
        config = build.plan.configs[masses]
        for name, task in task_graph(config).items():
            needs = tuple(f"{masses}-{at}" for at in task.needs) or ("device",)
            needs += (f"{masses}-svd", f"{masses}-unfolder") * (name == "flow")
            assert jobs[f"{masses}-{name}"].needs == needs
    assert sum(job.stage == "nested" for job in jobs.values()) == len(o4a_events()) + 1


@pytest.mark.parametrize("masses", MASSES)
def test_the_papers_profile_trains_the_shipped_model(masses):
    stored = json.loads((bundle.SHIPPED_MODELS / f"paper-{masses}/model.json").read_text())
    planned = task_graph(Plan.of("paper", None).configs[masses])["bundle"]
    assert planned.fingerprint == stored["provenance"]["fingerprint"]


@pytest.mark.parametrize("masses", MASSES)
def test_one_setting_gives_the_papers_own_optimizer(masses, tmp_path):
    (tmp_path / "adamw.toml").write_text('based_on = "paper"\noptimizer = "adamw"')
    planned = Plan.of(str(tmp_path / "adamw.toml"), None).configs[masses]
    published, shipped = (load_config(Path(f"paper-{masses}{at}")) for at in ("", "-cpu"))
    steps = {"soap", "thinning", "epochs", "batch_size", "learning_rate"}
    optimizer = {"rescaler": steps, "flow": steps}
    assert planned.model_dump(exclude=optimizer) == shipped.model_dump(exclude=optimizer)
    assert planned.model_dump(include=optimizer) == published.model_dump(include=optimizer)


@pytest.mark.parametrize("profile", ["paper", "local", "rehearsal", "smoke"])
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


def test_the_plan_gives_each_models_own_number_of_injections(tmp_path, capsys):
    assert run_replication(["run", "--profile", "local", "--dry-run", "--out", str(tmp_path)]) == 0
    said = capsys.readouterr().out
    assert " 20 for high-mass" in said
    assert " 200 for paper-high-mass" in said


def test_work_of_another_plan_is_left_alone(tmp_path):
    build = build_of("smoke", tmp_path)
    build.begin()
    build.begin()
    assert Build.open(tmp_path) == build
    with pytest.raises(InputError, match="other settings"):
        build_of("local", tmp_path).begin()


def test_only_another_releases_plan_outlives_a_change_of_profile(tmp_path, monkeypatch):
    today = build_of("smoke", tmp_path)
    profile = today.plan.profile.model_copy(update={"draws": 7})
    begun = Build(tmp_path, today.plan.model_copy(update={"profile": profile}))
    begun.begin()
    with pytest.raises(InputError, match="other settings"):
        today.continued("smoke", None).begin()
    monkeypatch.setattr("replication.plan.labrador", SimpleNamespace(__version__="99"))
    assert today.continued("smoke", None) == begun


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--profile", "huge"], "choose one of local, paper, rehearsal, smoke"),
        (["--profile", "mine/paper.toml"], "a name of its own"),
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


def test_the_papers_set_is_of_the_events_with_both_detectors(real_data):
    listing = json.loads((real_data / "catalog/v2_event-versions.json").read_text())["results"]
    both = {row["name"] for row in listing if {"H1", "L1"} <= set(row["detectors"])}
    names = {event.name for event in paper_events()}
    assert names == both & {event.name for event in o4a_events()}
    assert len(names) == 46


@pytest.mark.parametrize("shipped", [[], ["low-mass"], ["high-mass"], MASSES])
def test_local_runs_whichever_of_the_papers_models_are_shipped(shipped, tmp_path, monkeypatch):
    papers = {masses: f"paper-{masses}" for masses in shipped}
    for masses, name in [*zip(MASSES, MASSES, strict=True), *papers.items()]:
        (tmp_path / name).symlink_to(bundle.SHIPPED_MODELS / masses)
    monkeypatch.setattr(bundle, "SHIPPED_MODELS", tmp_path)
    build, seen = build_of("local", tmp_path / "out"), set()
    assert build.plan.models_of("paper") == papers
    assert build.plan.models_of("improved") == {masses: masses for masses in MASSES}
    jobs = jobs_of(build)
    for name, job in jobs.items():
        assert seen.issuperset(job.needs), name
        seen.add(name)
    assert len({job.output for job in jobs.values()}) == len(jobs)
    assert ("nested-paper-injection" in jobs) == ("low-mass" in papers)
    assert (f"paper-{FEATURED}" in jobs["report"].needs) == ("high-mass" in papers)
    for name in build.plan.models:
        indices = [at for part in build.efficiency_parts(name).values() for at in part]
        assert indices == [*range(200 if name in build.plan.shown.values() else 20)]


@pytest.mark.parametrize(("profile", "has_soap"), [("paper", True), ("smoke", False)])
def test_the_report_names_another_optimizer_first(profile, has_soap, tmp_path, monkeypatch):
    build = build_of(profile, tmp_path)
    monkeypatch.setattr(
        Build, "model", lambda self, at: SimpleNamespace(config=self.run(at).config)
    )
    assert ("not the paper's AdamW" in report._departures(build)[0]) == has_soap


def test_a_profile_of_ones_own_changes_only_what_it_names(tmp_path):
    (tmp_path / "mine.toml").write_text('based_on = "paper"\n[nested]\nn_eff = 7')
    mine, paper = (Plan.of(choice, None) for choice in (str(tmp_path / "mine.toml"), "paper"))
    assert (mine.name, mine.configs, mine.events) == ("mine", paper.configs, paper.events)
    assert mine.profile.nested == paper.profile.nested.model_copy(update={"n_eff": 7})
    (tmp_path / "mine.toml").write_text('based_on = "paper"\nonly_events = ["GW150914"]')
    with pytest.raises(InputError, match="GW150914 is not among its events"):
        Plan.of(str(tmp_path / "mine.toml"), None)


def test_an_event_that_cannot_be_fetched_is_given_up_and_tried_again(tmp_path):
    """The tests' address for GWOSC is one on which nothing listens."""
    build = build_of("rehearsal", tmp_path)
    jobs, chain = jobs_of(build), [f"{stage}-{FEATURED}" for stage in ("data", "learnt", "nested")]
    for name in chain:
        losses.execute_or_give_up(build, jobs[name], 1, lambda *_: None)
    event = analyses.analysed(build, FEATURED, "high-mass")
    assert event.learnt_loss.startswith(f"data-{FEATURED} failed")
    assert (event.results, event.outcome["has_data"]) == ({}, False)
    with pytest.raises(InputError, match="cannot do without"):
        losses.give_up(build, jobs["low-mass-flow"], "")

    for name in ("rates", "report"):
        build.write(jobs[name].marker, {})
    losses.redo(build, jobs, losses.lost_jobs(build, jobs))
    assert [name for name, job in jobs.items() if (build / job.marker).exists()] == ["rates"]


def test_dagman_gives_up_only_after_the_last_retry(tmp_path):
    build, name = build_of("rehearsal", tmp_path), f"nested-{FEATURED}"
    build.begin()
    scripts = [
        line.split()[2]
        for line in write_dag(workflow_of(build), Site()).read_text().splitlines()
        if line.startswith("SCRIPT POST")
    ]
    assert name in scripts
    assert all("GW" in job for job in scripts)
    (build / LOGS / f"{name}.2.err").write_text("Traceback\nMemoryError\n")
    for words, status, lost in (("0 0 2", 0, []), ("1 1 2", 1, []), ("1 2 2", 0, [name])):
        command = ["sh", SUBMIT_FILES / f"{name}.sh", *words.split()]
        assert subprocess.run(command, cwd=tmp_path).returncode == status
        assert losses.lost_jobs(build, jobs_of(build)) == lost
    assert "MemoryError" in (build / GIVEN_UP).read_text()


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
    assert load_site(DEFAULT_SITE) == Site()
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
        submit_description(workflow, workflow.jobs[name], site)
        for name in ("low-mass-flow", "low-mass-training-00007", f"data-{FEATURED}")
    )
    assert flow["require_gpus"] == "Capability >= 7.0"
    assert "request_gpus" not in chunk
    assert flow["container_image"] == chunk["container_image"] == str(tmp_path / "it.sif")
    assert flow["transfer_checkpoint_files"] == "runs/paper-low-mass/flow.checkpoint.safetensors"
    assert flow["stream_error"] == "true"
    assert "stream_error" not in chunk
    assert (download["universe"], download["accounting_group"]) == ("local", "group")
    assert "container_image" not in download

    build.write(workflow.jobs["rates"].marker, {})
    lines = write_dag(workflow, site).read_text().splitlines()
    assert [line.split()[1] for line in lines if line.endswith(" DONE")] == ["rates"]
    assert "MAXJOBS downloads 2" in lines
