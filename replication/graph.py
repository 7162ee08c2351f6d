"""The jobs of a replication, declared once for the local runner and for HTCondor.

The training jobs are those of `labrador train`. Any other job's work is named and not imported, so
that each process loads only the libraries that it uses.
"""

import pkgutil
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from labrador.neural.model.bundle import DESCRIPTION
from labrador.neural.training.chunks import Progress, chunk_name
from replication.exhibits import LABELS, MADE
from replication.plan import INJECTION, MASSES, PLAN, RATES, REPORT, Build
from replication.resources import Resources, resources_of

_BEFORE_THE_NETWORKS = ("basis", "svd", "simulate", "counterweights")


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
        needed, resources = tuple(dict.fromkeys(needs)), resources_of(plan, stage)
        jobs[name] = Job(
            name, stage, needed, output, output / last, work, arguments, resources, checkpoint
        )
        return name

    for event in {item.name: item for item in [*plan.events, plan.neutron_stars]}.values():
        name, output = f"data-{event.name}", build.data(event.name)
        add(name, "data", [], output, "staging:stage_event", event, last="event.json")

    models, efficiencies, ranks = {}, {}, []
    for masses in MASSES:
        run, folder = build.run(masses), build.run_folder(masses)
        for task in run.tasks.values():
            if plan.shipped and task.stage not in _BEFORE_THE_NETWORKS:
                continue
            is_bundle, is_network = task.stage == "bundle", task.stage in ("rescaler", "flow")
            add(
                *(f"{masses}-{task.name}", task.stage, [f"{masses}-{at}" for at in task.needs]),
                folder / (task.output.parent if is_bundle else task.output),
                *("training", masses, task.name),
                last=DESCRIPTION * is_bundle,
                checkpoint=folder / run.checkpoint_path(task.name).name if is_network else None,
            )
        models[masses] = model = f"{masses}-{'model' if plan.shipped else 'bundle'}"
        if plan.shipped:
            output = build.model_folder(masses)
            add(model, "model", [], output, "staging:stage_model", masses, last=DESCRIPTION)
        efficiencies[masses] = [
            add(at.stem, "efficiency", [model], at, "analyses:measure_efficiencies", masses, at)
            for at in build.efficiency_parts(masses)
        ]
        at = build.ranks(masses)
        ranks.append(add(at.stem, "ranks", [model], at, "analyses:measure_ranks", masses))

    inputs = {INJECTION: [models["low-mass"], *efficiencies["low-mass"]]}
    inputs |= {event.name: [models[event.masses], f"data-{event.name}"] for event in plan.events}
    results: dict[str, list[str]] = {}
    for name, needs in inputs.items():
        results[name] = []
        for part in ("learnt", "nested"):
            output, work = build.results(name, part), f"analyses:infer_{part}"
            made = add(
                f"{part}-{name}",
                part,
                needs + results[name],
                output,
                work,
                name,
                last="outcome.json",
            )
            results[name].append(made)

    def of_both(*names: str) -> list[str]:
        return [f"{masses}-{name}" for masses in MASSES for name in names]

    both, all_efficiencies = [*models.values()], [job for at in efficiencies.values() for job in at]
    on_events = [job for event in plan.events for job in results[event.name]]
    timed = [models["high-mass"], "high-mass-basis", "high-mass-svd"]
    add("rates", "rates", timed, RATES, "rates:measure_rates")
    exhibit_needs = {
        "fig:heterodyned": [models["low-mass"], f"data-{plan.neutron_stars.name}"],
        "fig:compression_loss": of_both("svd"),
        "fig:reparametrizations": [models["low-mass"]],
        "fig:loss": both,
        "fig:pp_plot": ranks,
        "fig:efficiency": all_efficiencies + on_events,
        "fig:injection_corner_plot": results[INJECTION],
        "fig:real_event_corner_plot": on_events,
        "fig:all_events": on_events,
        "tab:models": both + all_efficiencies,
    }
    exhibits = [
        add(
            *(build.exhibit(label).name, "exhibit", exhibit_needs.get(label, [])),
            *(build.exhibit(label), "exhibits:make", label),
            last=MADE,
        )
        for label in LABELS
    ]
    measured = [*of_both("svd", "counterweights", chunk_name(False, 0)), *both, *ranks, "rates"]
    measured += all_efficiencies + on_events + results[INJECTION]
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
