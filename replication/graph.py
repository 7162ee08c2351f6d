"""The jobs of a replication, declared once for the local runner and for HTCondor.

The training jobs are those of `labrador train`. Any other job's work is named and not imported, so
that each process loads only the libraries that it uses.
"""

import pkgutil
from pathlib import Path
from typing import Any

from labrador.jobs.job import Job, Progress, Throttle, Workflow
from labrador.neural.model.bundle import DESCRIPTION
from labrador.neural.training.chunks import chunk_name, chunks_of
from replication.events import EXAMPLES
from replication.exhibits import LABELS, MADE
from replication.plan import DEVICE, MASSES, OUTCOME, PLAN, REPORT, Build
from replication.resources import resources_of

_BEFORE_THE_NETWORKS = ("basis", "svd", "simulate", "counterweights")
_COMPARED_CHUNKS = 20  # Of the training set, on which the two proposals are compared.


# By stage, "module:function". It is called with the build and the job's arguments.
_WORK = {
    "data": "staging:stage_event",
    "device": "device:check_device",
    "proposals": "proposals:compare_proposals",
    "model": "staging:stage_model",
    "efficiency": "analyses:measure_efficiencies",
    "ranks": "analyses:measure_ranks",
    "learnt": "analyses:infer_learnt",
    "nested": "analyses:infer_nested",
    "rates": "rates:measure_rates",
    "exhibit": "exhibits:make",
    "report": "report:write_report",
}
_THROTTLES: dict[str, Throttle] = {
    "data": "downloads",
    "simulate": "simulations",
    **dict.fromkeys(("efficiency", "ranks", "learnt", "nested"), "inference"),
}


def jobs_of(build: Build) -> dict[str, Job]:
    """By name, each after all that it needs."""
    plan, jobs = build.plan, dict[str, Job]()

    def add(
        name: str,
        stage: str,
        needs: list[str],
        output: Path,
        *arguments: Any,
        last: str = "",
        checkpoint: Path | None = None,
    ) -> str:
        resources = resources_of(plan, stage, arguments)
        is_analysis = stage in ("learnt", "nested") and arguments[0] not in EXAMPLES
        jobs[name] = Job(
            name,
            stage,
            arguments,
            needs=tuple(dict.fromkeys(needs)),
            output=output,
            last=last,
            threaded=resources.cores > 1 or stage == "rates",  # A timing must not share a machine.
            resources=resources,
            checkpoint=checkpoint,
            throttle=_THROTTLES.get(stage),
            is_on_submit_side=stage in ("data", "model"),
            is_expendable=is_analysis or stage == "data",  # It concerns one event alone.
        )
        return name

    for event in {item.name: item for item in [*plan.events, plan.neutron_stars]}.values():
        name, output = f"data-{event.name}", build.data(event.name)
        add(name, "data", [], output, event, last="event.json")

    # A GPU that torch cannot drive is found before any simulation is spent.
    first = []
    if plan.profile.device != "auto" and not plan.shipped:
        first.append(add("device", "device", [], DEVICE))

    proposals = []
    for masses in MASSES:
        run, folder = build.run(masses), build.run_folder(masses)
        for task in run.tasks.values():
            if plan.shipped and task.stage not in _BEFORE_THE_NETWORKS:
                continue
            name, needs = f"{masses}-{task.name}", [f"{masses}-{at}" for at in task.needs]
            output, saved = folder / task.output, None
            if task.stage in ("rescaler", "flow"):
                saved = folder / run.checkpoint_path(task.name).name
            if task.stage == "flow":  # Only to measure its efficiency as it trains.
                needs += [f"{masses}-svd", f"{masses}-unfolder"]
            add(
                name,
                task.stage,
                needs or first,
                output,
                masses,
                task.name,
                last=task.last,
                checkpoint=saved,
            )
        chunks = [chunk.name for chunk in chunks_of(run.config, False)[:_COMPARED_CHUNKS]]
        needs, at = [f"{masses}-{chunk}" for chunk in chunks], build.proposals(masses)
        proposals.append(add(at.stem, "proposals", needs, at, masses, chunks))

    # By model: the job that makes it, and those that measure it.
    made, efficiencies, ranks, rates = {}, {}, {}, []
    for model in plan.models:
        made[model] = f"{model}-{'model' if plan.shipped else 'bundle'}"
        needs = [made[model]]
        if plan.shipped:
            output = build.model_folder(model)
            add(made[model], "model", [], output, model, last=DESCRIPTION)
        efficiencies[model] = [
            add(at.stem, "efficiency", needs, at, model, at) for at in build.efficiency_parts(model)
        ]
        at = build.ranks(model)
        ranks[model] = add(at.stem, "ranks", needs, at, model)

    inputs = {name: efficiencies[model] for model, name in plan.examples.items()}
    inputs |= {event.name: [f"data-{event.name}"] for event in plan.events}
    results: dict[str, list[str]] = {}
    for name, needs in inputs.items():
        models, results[name] = plan.models_for(name), []
        for model in models:
            output = build.learnt(name, model)
            job, after = f"{output.name}-{name}", [made[model], *needs]
            results[name].append(add(job, "learnt", after, output, name, model, last=OUTCOME))
        output, after = build.nested(name), [made[models[0]], *needs, results[name][0]]
        results[name].append(add(f"nested-{name}", "nested", after, output, name, last=OUTCOME))

    for model in plan.timed:
        needs, at = [made[model], "high-mass-basis", "high-mass-svd"], build.rates(model)
        rates.append(add(at.stem, "rates", needs, at, model))

    def of_both(*names: str) -> list[str]:
        return [f"{masses}-{name}" for masses in MASSES for name in names]

    low, shown = plan.shown["low-mass"], plan.shown.values()
    all_efficiencies = [job for at in efficiencies.values() for job in at]
    on_events = [job for event in plan.events for job in results[event.name]]
    exhibit_needs = {
        "fig:heterodyned": [made[low], f"data-{plan.neutron_stars.name}"],
        "fig:compression_loss": of_both("svd"),
        "fig:reparametrizations": [made[low]],
        "fig:loss": [made[model] for model in shown],
        "fig:pp_plot": [ranks[model] for model in shown],
        "fig:efficiency": all_efficiencies + on_events,
        "fig:injection_corner_plot": results[plan.examples[low]],
        "fig:real_event_corner_plot": on_events,
        "fig:all_events": on_events,
        "tab:models": [*made.values(), *all_efficiencies],
    }
    exhibits = []
    for label in LABELS:
        needs, at = exhibit_needs.get(label, []), build.exhibit(label)
        exhibits.append(add(at.name, "exhibit", needs, at, label, last=MADE))
    measured = [*of_both("svd", "counterweights", chunk_name(False, 0)), *proposals, *rates]
    measured += [*made.values(), *ranks.values(), *all_efficiencies]
    measured += [job for of_one in results.values() for job in of_one]
    add("report", "report", measured + exhibits, REPORT, last="report.json")
    return jobs


def workflow_of(build: Build) -> Workflow:
    name, checkout = f"labrador-{build.plan.name}", Path(__file__).parents[1]
    return Workflow(name, build.folder, jobs_of(build), "replication", checkout, PLAN)


def execute(build: Build, job: Job, cores: int, progress: Progress) -> None:
    if (build / job.marker).exists():
        return
    if job.stage in _WORK:
        pkgutil.resolve_name(f"replication.{_WORK[job.stage]}")(build, *job.arguments)
    else:
        from labrador.neural.training.stages import run_task
        from labrador.validation.course import Course

        masses, task = job.arguments
        run = build.run(masses)
        run_task(run, run.tasks[task], cores, progress, build.plan.profile.device, Course(run))
