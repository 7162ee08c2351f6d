"""`python -m replication`, which `make replicate` calls."""

import csv
import resource
import shutil
import sys
import time
from collections import Counter
from collections.abc import Sequence
from enum import StrEnum
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from labrador import storage
from labrador.cli.main import run as run_command
from labrador.errors import InputError, Pause
from labrador.jobs.job import PAUSED, Job
from labrador.neural.training.libraries import check_training_libraries
from labrador.runtime import allocated_cores
from replication.events import ONE_DETECTOR, event_table, local_events
from replication.graph import execute, jobs_of, workflow_of
from replication.losses import execute_or_give_up, give_up, lost_jobs, redo
from replication.plan import REPORT, Build, Plan

CLAIM_FAILS = 3
DEFAULT_SITE = Path(__file__).parents[1] / "condor/site.toml"

_GB_PER_EVENT = 0.28  # Two 4096 s files of 0.13 GB, and two more for one event in 15.

app = typer.Typer(add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)


class Runner(StrEnum):
    LOCAL = "local"
    CONDOR = "condor"


def _duration(seconds: float) -> str:
    return f"{seconds / 3600:.1f} h" if seconds > 5400 else f"{max(seconds / 60, 0.1):.1f} min"


def _print_plan(build: Build, jobs: dict[str, Job], runner: Runner, cores: int) -> None:
    plan, profile = build.plan, build.plan.profile
    simulated = f"{plan.configs['low-mass'].simulations.training:,} simulations"
    models = (
        f"shipped ({', '.join(plan.models)})" if plan.shipped else f"trained on {simulated} each"
    )
    kinds = Counter(event.kind for event in plan.events)
    injections = ", ".join(f"{plan.injections_of(at).count} for {at}" for at in plan.models)
    typer.echo(
        f"Profile {plan.name}, {'on HTCondor' if runner == Runner.CONDOR else 'on this machine'}, "
        f"in {build.folder}\nModels: {models}.\nInjections: {injections}.\n"
        f"Events: {', '.join(f'{count} ({kind})' for kind, count in kinds.items())}."
    )
    if lone := sum(event.name in ONE_DETECTOR for event in plan.events):
        typer.echo(f"{len(plan.events) - lone} have both H1 and L1, and only those are analysed.")
    if absent := [f"paper-{at}" for at in plan.shown if at not in plan.models_of("paper")]:
        typer.echo(f"The claims that need {' or '.join(absent)} will not be run: not in the plan.")
    typer.echo()
    waiting = [job for job in jobs.values() if not (build / job.marker).exists()]
    typer.echo(f"{'Stage':16}{'Jobs':>6}{'To do':>7}{'Estimate':>11}")
    totals = {"core": 0.0, "GPU": 0.0}
    for stage, count in Counter(job.stage for job in jobs.values()).items():
        left = [job.resources for job in waiting if job.stage == stage]
        seconds = sum(needs.seconds for needs in left)
        on_gpu = profile.device == "cuda" and any(needs.gpu for needs in left)
        totals["GPU" if on_gpu else "core"] += seconds
        estimate = _duration(seconds) if left else ""
        typer.echo(f"{stage:16}{count:6}{len(left):7}{estimate:>11}{' on a GPU' * on_gpu}")
    cost = " and ".join(
        f"{_duration(time)} of {kind} time" for kind, time in totals.items() if time
    )
    if runner == Runner.LOCAL and waiting:
        cost += f", or {_duration(totals['core'] / cores + totals['GPU'])} on {cores} cores"
    fetched = [job.arguments[0] for job in waiting if job.stage == "data"]
    downloads = sum(event.kind == "gwosc" and event.name not in ONE_DETECTOR for event in fetched)
    typer.echo(f"\nEstimated cost: {cost or 'none'}.")
    if downloads:
        typer.echo(f"About {_GB_PER_EVENT * downloads:.1f} GB will be downloaded from GWOSC.")


def _run_here(build: Build, jobs: dict[str, Job], cores: int) -> None:
    from labrador.cli.progress import stage_progress
    from labrador.jobs.local import run_graph

    def is_done(name: str) -> bool:
        return (build / jobs[name].marker).exists()

    if not build.plan.shipped:
        check_training_libraries("replicate")
    if build.plan.profile.device == "cuda":
        from labrador.neural.training.optimization import choose_device

        try:
            choose_device("cuda")
        except InputError as error:
            raise InputError(f"this profile trains on a GPU: {error}") from error
    with stage_progress(list(jobs.values())) as listener:
        run_graph(jobs, is_done, partial(execute_or_give_up, build), cores, listener)


def _retry_losses(build: Build, jobs: dict[str, Job], out: Path) -> None:
    """Not while a report that was made without them has yet to be handed over."""
    made, given = build / REPORT / "report.json", out / "report.json"
    if made.exists() and not (given.exists() and given.read_bytes() == made.read_bytes()):
        return
    if lost := lost_jobs(build, jobs):
        typer.echo(f"Trying again what failed before: {', '.join(lost)}.")
        redo(build, jobs, lost)


def _finish(build: Build, out: Path) -> int:
    for name in ("report.html", "report.json"):
        with storage.atomic(out / name) as temporary:
            shutil.copyfile(build / REPORT / name, temporary)
    report = build.read(REPORT / "report.json")
    for claim in report["claims"]:
        if claim["status"] in ("not reproduced", "fail"):
            derived = f", from table I {claim['derived']:.3g}" if claim.get("derived") else ""
            typer.echo(
                f"{claim['status']}: {claim['statement']}: {claim['measured']:.3g}, "
                f"published {claim['published']:g}{derived}"
            )
    for fault in report.get("faults", []):
        typer.echo(f"fault: {fault}")
    counts = ", ".join(f"{count} {status}" for status, count in report["counts"].items())
    typer.echo(f"Claims: {counts}. The report is {out / 'report.html'}")
    return 0 if report["succeeds"] else CLAIM_FAILS


@app.command()
def run(
    profile: Annotated[
        str | None, typer.Option(help="paper, local, rehearsal, smoke, or a TOML file.")
    ] = None,
    runner: Annotated[Runner | None, typer.Option(help="Where the jobs run.")] = None,
    data: Annotated[Path | None, typer.Option(help="Real events: a folder or a list.")] = None,
    site: Annotated[Path | None, typer.Option(help="The HTCondor site's file.")] = None,
    out: Annotated[Path, typer.Option(help="The folder of the work.")] = Path("build/replication"),
    cores: Annotated[int | None, typer.Option(min=1, help="For the local runner.")] = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Stop after the plan.")] = False,
) -> None:
    """Make the paper's tables and figures, and check its numbers. The same command resumes."""
    from labrador.jobs.condor.gpus import with_usable_gpus
    from labrador.jobs.condor.images import check_images
    from labrador.jobs.condor.site import load_site
    from labrador.jobs.condor.submit import has_condor, is_running, run_dag

    profile = profile or ("paper" if has_condor() else "local")
    asked = Plan.of(profile, data)
    folder = out.absolute() / asked.name
    if (build := Build(folder, asked).continued(profile, data)).plan != asked:
        typer.echo(
            f"{folder} was begun by an earlier release, and goes on with that one's settings. "
            "For today's, choose another OUT."
        )
    needs_gpu = build.plan.profile.device == "cuda"
    runner = runner or (Runner.CONDOR if needs_gpu and has_condor() else Runner.LOCAL)
    cores = cores or allocated_cores()
    settings, workflow = load_site(site or DEFAULT_SITE), workflow_of(build)
    jobs = workflow.jobs
    _print_plan(build, jobs, runner, cores)
    if dry_run:
        return
    if runner == Runner.CONDOR and not has_condor():
        raise InputError("HTCondor is not installed here: condor_submit_dag is not on the path")
    is_under_way = is_running(workflow)
    if runner == Runner.CONDOR and not is_under_way:
        check_images(settings)
        on_gpu = [name for name, job in jobs.items() if job.resources.gpu]
        if needs_gpu and not all(map(workflow.is_done, on_gpu)):
            settings = with_usable_gpus(settings, typer.echo)
    build.begin()
    if not is_under_way:
        _retry_losses(build, jobs, out)
    if runner == Runner.CONDOR:
        run_dag(workflow, settings, typer.echo)
    else:
        _run_here(build, jobs, cores)
    raise typer.Exit(_finish(build, out))


def _job_named(build: Build, name: str) -> Job:
    if (chosen := jobs_of(build).get(name)) is None:
        raise InputError(f"this replication has no job {name}")
    return chosen


@app.command()
def job(
    name: str,
    pause_after: Annotated[
        float | None, typer.Option(min=0, help="Seconds of training, then save and exit with 85.")
    ] = None,
) -> None:
    """Do one job of the replication whose folder this is, as HTCondor does."""
    build, first_step = Build.open(Path()), list[float]()
    chosen = _job_named(build, name)

    def progress(done: int, total: int) -> None:
        if not first_step:
            first_step.append(time.monotonic())
            typer.echo(f"begins at step {done} of {total}")
        is_due = pause_after is not None and time.monotonic() - first_step[0] > pause_after
        if is_due and chosen.checkpoint and done < total:
            raise Pause

    try:
        execute(build, chosen, allocated_cores(), progress)
    except Pause:
        raise typer.Exit(PAUSED) from None
    finally:
        usage = resource.getrusage(resource.RUSAGE_SELF)
        typer.echo(f"peak memory: {usage.ru_maxrss >> 10} MB")
        typer.echo(f"processor time: {usage.ru_utime + usage.ru_stime:.1f} s")


@app.command("give-up")
def give_up_on(
    name: str,
    status: Annotated[int, typer.Option(help="The job's last exit status, as DAGMan gives it.")],
    log: Annotated[Path, typer.Option(help="Its standard error.")],
) -> None:
    """Let the replication go on without one event's job, as DAGMan does after its last retry."""
    build = Build.open(Path())
    lines = log.read_text(errors="replace").strip().splitlines() if log.exists() else []
    # A job that was killed or removed has a negative status, and no last word of its own.
    said = lines[-1].removeprefix("replication: error: ") if lines and status > 0 else ""
    reason = f"{said or f'status {status}'} (see {log})"
    give_up(build, _job_named(build, name), reason)
    typer.echo(f"warning: going on without {name}: {reason}")


@app.command()
def events(data: Path) -> None:
    """Print the in-range events of a folder as an event list."""
    rows = event_table(local_events(data))
    writer = csv.DictWriter(sys.stdout, list(rows[0]), lineterminator="\n")
    writer.writeheader()
    writer.writerows(rows)


def run_replication(arguments: Sequence[str]) -> int:
    return run_command(arguments, app, "replication")
