"""A replication that a release began is carried on under the plan that it began with."""

import json
import shutil

import pytest

from labrador.jobs.condor import submit
from replication.cli import run_replication
from replication.graph import jobs_of
from replication.plan import PLAN, Build


@pytest.fixture
def out(release, tmp_path, monkeypatch):
    """In place of its work, each job only leaves its last file."""
    monkeypatch.setattr(submit, "has_condor", lambda: False)
    monkeypatch.setattr("replication.cli._run_here", lambda build, jobs, cores: finish(build, jobs))
    return shutil.copytree(release / "replications", tmp_path / "out")


def finish(build, jobs):
    for job in jobs.values():
        build.write(job.marker, {"succeeds": True, "claims": [], "counts": {}})
    (build.folder / "report/report.html").touch()


def resume(out, profile, *words):
    return run_replication(["run", "--profile", profile, "--out", str(out), *words])


@pytest.mark.parametrize("profile", ["paper", "local", "smoke"])
def test_its_own_jobs_are_run_and_its_plan_is_kept(out, profile):
    stored = (out / profile / PLAN).read_bytes()
    assert resume(out, profile) == 0
    assert (out / profile / PLAN).read_bytes() == stored
    build = Build.open(out / profile)
    made = {path for path in build.folder.rglob("*") if path.is_file()}
    expected = {build / job.marker for job in jobs_of(build).values()}
    assert made == expected | {build / PLAN, build.folder / "report/report.html"}


@pytest.mark.parametrize("profile", ["paper", "local", "smoke"])
def test_the_user_is_told_if_the_profile_has_changed(release, out, profile, capsys):
    has_changed = profile == "paper" or (release.name, profile) == ("c2ac1ff", "local")
    assert resume(out, profile, "--dry-run") == 0
    assert ("an earlier release" in capsys.readouterr().out) == has_changed


@pytest.mark.parametrize(
    "change",
    [
        lambda plan: plan["shipped"].update({"low-mass": "another checksum"}),
        lambda plan: plan["events"][0].update(chirp_mass=7),
    ],
    ids=["model", "event"],
)
def test_one_of_other_models_or_events_is_refused(out, change, capsys):
    path = out / "local" / PLAN
    document = json.loads(path.read_text())
    change(document["plan"])
    path.write_text(json.dumps(document))
    assert resume(out, "local") == 2
    assert "other settings, models or data" in capsys.readouterr().err


def test_one_of_the_users_own_profile_is_refused_if_that_has_changed(out, tmp_path, capsys):
    (out / "smoke").rename(out / "mine")
    (tmp_path / "mine.toml").write_text('based_on = "smoke"\ndraws = 7')
    assert resume(out, str(tmp_path / "mine.toml")) == 2
    assert "other settings, models or data" in capsys.readouterr().err


def test_one_of_the_users_own_profile_outlives_a_change_of_its_base(out, tmp_path):
    (out / "paper").rename(out / "mine")
    (tmp_path / "mine.toml").write_text('based_on = "paper"\n[nested]\nlive_points = 1000')
    assert resume(out, str(tmp_path / "mine.toml")) == 0
    assert not Build.open(out / "mine").plan.configs["low-mass"].flow.soap


def test_one_from_gwosc_is_refused_with_a_folder_of_data(out, real_data, capsys):
    assert resume(out, "local", "--data", str(real_data)) == 2
    assert "other settings, models or data" in capsys.readouterr().err
