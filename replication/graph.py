"""The jobs of a replication, declared once for the local runner and for HTCondor.

The training jobs are those of `labrador train`. Any other job's work is named and not imported, so
that each process loads only the libraries that it uses.
"""

import pkgutil
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from labrador.neural.model.bundle import DESCRIPTION
from labrador.neural.training.chunks import Progress, chunk_name, chunks_of
from replication.events import EXAMPLES
from replication.exhibits import LABELS, MADE
from replication.plan import DEVICE, MASSES, OUTCOME, PLAN, REPORT, Build
from replication.resources import Resources, resources_of

_BEFORE_THE_NETWORKS = ("basis", "svd", "simulate", "counterweights")
_COMPARED_CHUNKS = 20  # Of the training set, on which the two proposals are compared.


@dataclass(frozen=True)
class Job:
    """It reads the plan and the outputs of `needs`, and writes `output`: a file or a folder."""

    name: str
    stage: str
    needs: tuple[str, ...]
    output: Path
    marker: Path  # The file of `output` that is written last.
    work: str  # "module:function", which is called with the build and the `arguments`.
    arguments: tuple[Any, ...]
    resources: Resources
    checkpoint: Path | None = None

    @property
    def threaded(self) -> bool:
        """Whether it has the whole of a local machine. A timing must not share one."""
        return self.resources.cores > 1 or self.stage == "rates"

    @property
    def is_on_submit_side(self) -> bool:
        """Whether it needs the network, or the user's own files."""
        return self.stage in ("data", "model")

    @property
    def is_expendable(self) -> bool:
        """Whether it concerns one event alone, so that the rest can go on without it."""
        is_analysis = self.stage in ("learnt", "nested") and self.arguments[0] not in EXAMPLES
        return is_analysis or self.stage == "data"


def jobs_of(build: Build) -> dict[str, Job]:
    """By name, each after all that it needs."""
    plan, jobs = build.plan, dict[str, Job]()

    def add(
        name: str,
        stage: str,
        needs: list[str],
        output: Path,
        work: str,
        *arguments: Any,
        last: str = "",
        checkpoint: Path | None = None,
    ) -> str:
        needed, resources = tuple(dict.fromkeys(needs)), resources_of(plan, stage, arguments)
        jobs[name] = Job(
            name, stage, needed, output, output / last, work, arguments, resources, checkpoint
        )
        return name

    for event in {item.name: item for item in [*plan.events, plan.neutron_stars]}.values():
        name, output = f"data-{event.name}", build.data(event.name)
        add(name, "data", [], output, "staging:stage_event", event, last="event.json")

    # A GPU that torch cannot drive is found before any simulation is spent.
    first = []
    if plan.profile.device != "auto" and not plan.shipped:
        first.append(add("device", "device", [], DEVICE, "device:check_device"))

    proposals = []
    for masses in MASSES:
        run, folder = build.run(masses), build.run_folder(masses)
        for task in run.tasks.values():
            if plan.shipped and task.stage not in _BEFORE_THE_NETWORKS:
                continue
            is_bundle, is_network = task.stage == "bundle", task.stage in ("rescaler", "flow")
            needs = [f"{masses}-{at}" for at in task.needs] or first
            add(
                *(f"{masses}-{task.name}", task.stage, needs),
                folder / (task.output.parent if is_bundle else task.output),
                *("training", masses, task.name),
                last=DESCRIPTION * is_bundle,
                checkpoint=folder / run.checkpoint_path(task.name).name if is_network else None,
            )
        chunks = [chunk.name for chunk in chunks_of(run.config, False)[:_COMPARED_CHUNKS]]
        needs, at = [f"{masses}-{chunk}" for chunk in chunks], build.proposals(masses)
        work = "proposals:compare_proposals"
        proposals.append(add(at.stem, "proposals", needs, at, work, masses, chunks))

    # By model: the job that makes it, and those that measure it.
    made, efficiencies, ranks, rates = {}, {}, {}, []
    for model in plan.models:
        made[model] = f"{model}-{'model' if plan.shipped else 'bundle'}"
        needs = [made[model]]
        if plan.shipped:
            output = build.model_folder(model)
            add(made[model], "model", [], output, "staging:stage_model", model, last=DESCRIPTION)
        efficiencies[model] = [
            add(at.stem, "efficiency", needs, at, "analyses:measure_efficiencies", model, at)
            for at in build.efficiency_parts(model)
        ]
        at = build.ranks(model)
        ranks[model] = add(at.stem, "ranks", needs, at, "analyses:measure_ranks", model)

    inputs = {name: efficiencies[model] for model, name in plan.examples.items()}
    inputs |= {event.name: [f"data-{event.name}"] for event in plan.events}
    results: dict[str, list[str]] = {}
    for name, needs in inputs.items():
        models, results[name] = plan.models_for(name), []
        for model in models:
            output = build.learnt(name, model)
            job = add(
                *(f"{output.name}-{name}", "learnt", [made[model], *needs], output),
                *("analyses:infer_learnt", name, model),
                last=OUTCOME,
            )
            results[name].append(job)
        job = add(
            *(f"nested-{name}", "nested", [made[models[0]], *needs, results[name][0]]),
            *(build.nested(name), "analyses:infer_nested", name),
            last=OUTCOME,
        )
        results[name].append(job)

    for model in plan.timed:
        needs, at = [made[model], "high-mass-basis", "high-mass-svd"], build.rates(model)
        rates.append(add(at.stem, "rates", needs, at, "rates:measure_rates", model))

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
    exhibits = [
        add(
            *(build.exhibit(label).name, "exhibit", exhibit_needs.get(label, [])),
            *(build.exhibit(label), "exhibits:make", label),
            last=MADE,
        )
        for label in LABELS
    ]
    measured = [*of_both("svd", "counterweights", chunk_name(False, 0)), *proposals, *rates]
    measured += [*made.values(), *ranks.values(), *all_efficiencies]
    measured += [job for of_one in results.values() for job in of_one]
    add("report", "report", measured + exhibits, REPORT, "report:write_report", last="report.json")
    return jobs


def inputs_of(job: Job, jobs: dict[str, Job]) -> list[Path]:
    return [PLAN, *(jobs[name].output for name in job.needs)]


def execute(build: Build, name: str, cores: int, progress: Progress) -> None:
    job = jobs_of(build)[name]
    if (build / job.marker).exists():
        return
    if job.work == "training":
        from labrador.neural.training.stages import run_task

        masses, task = job.arguments
        run_task(build.run(masses), task, cores, progress, build.plan.profile.device)
    else:
        pkgutil.resolve_name(f"replication.{job.work}")(build, *job.arguments)
