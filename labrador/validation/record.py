"""A whole validation of a model: running it on all cores, and its file."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Self

from pydantic import Field

from labrador import storage
from labrador.analysis.event_list import ListedEvent
from labrador.errors import InputError
from labrador.jobs.job import Job, Progress
from labrador.jobs.local import outcomes
from labrador.neural.model.bundle import Model
from labrador.schema import Arguments
from labrador.validation.calibration import pp_test, rank_injection
from labrador.validation.efficiency import (
    PUBLISHED_EFFICIENCY,
    Row,
    measure_event,
    measure_injection,
    median_of,
)

VALIDATION = "validation.json"

Measurement = Callable[[Model], Row]
PartProgress = Callable[[str, int, int], None]  # Told a part, and how much of how much is done.


class Plan(Arguments):
    injections: int = Field(200, ge=0, le=100_000)
    draws: int = Field(100_000, ge=100, le=10_000_000)
    pp_injections: int = Field(1000, ge=0, le=1_000_000)
    seed: int = Field(0, ge=0)


@dataclass(frozen=True)
class Validation:
    model_sha256: str
    plan: Plan
    injections: list[Row]
    ranks: list[Row]
    events: list[Row]

    @property
    def summary(self) -> dict[str, Row | None]:
        return {
            "injections": median_of(self.injections),
            "events": median_of(self.events),
            "events_uncorrected": median_of(self.events, "efficiency_uncorrected"),
            "pp_test": pp_test(self.ranks),
        }

    @property
    def shortfalls(self) -> list[str]:
        """Where the model does worse than the paper's."""
        summary = self.summary
        found = [
            f"the median efficiency on {key} is below the published {PUBLISHED_EFFICIENCY:.0%}"
            for key in ("injections", "events")
            if (figures := summary[key]) and figures["median"] < PUBLISHED_EFFICIENCY
        ]
        return found + ["the P-P test fails"] * bool(
            (test := summary["pp_test"]) and not test["passes"]
        )

    def save(self, folder: Path) -> None:
        document = {"model_sha256": self.model_sha256, "plan": self.plan.model_dump()}
        rows = {"injections": self.injections, "events": self.events, "ranks": self.ranks}
        storage.write_json(
            folder / VALIDATION, "validation", document | {"summary": self.summary} | rows
        )

    @classmethod
    def load(cls, folder: Path) -> Self:
        document = storage.read_json(folder / VALIDATION, "validation")
        try:
            rows = (document[key] for key in ("injections", "ranks", "events"))
            return cls(document["model_sha256"], Plan.checked(**document["plan"]), *rows)
        except (KeyError, TypeError) as error:
            raise InputError(f"{folder / VALIDATION} is incomplete: {error}") from error


def _measure(model: Model, job: Job, cores: int, progress: Progress) -> Row:
    (measurement,) = job.arguments
    return measurement(model)


def measure_all(
    model: Model, parts: Mapping[str, Sequence[Measurement]], cores: int, progress: PartProgress
) -> dict[str, list[Row]]:
    """The rows of each part, in their order. They are the same on any number of cores."""
    jobs = [Job(f"{part} {k}", part, (at,)) for part in parts for k, at in enumerate(parts[part])]
    rows, counts = dict[str, Row](), Counter[str]()
    for job, outcome in outcomes(jobs, partial(_measure, model), cores):
        if isinstance(outcome, ChildProcessError):
            raise ChildProcessError("a worker of the validation was killed") from outcome
        if isinstance(outcome, Exception):
            raise outcome
        rows[job.name] = outcome
        counts[job.stage] += 1
        progress(job.stage, counts[job.stage], len(parts[job.stage]))
    return {part: [rows[job.name] for job in jobs if job.stage == part] for part in parts}


def validate(
    model: Model, plan: Plan, events: Sequence[ListedEvent], cores: int, progress: PartProgress
) -> Validation:
    on_event = partial(measure_event, seed=plan.seed, n_draws=plan.draws)
    on_injection = partial(measure_injection, seed=plan.seed, n_draws=plan.draws)
    ranking = partial(rank_injection, seed=plan.seed)
    # The events go first: a fault in their list should not wait for the rest.
    parts = {
        "events": [partial(on_event, listed=event) for event in events],
        "P-P test": [partial(ranking, index=index) for index in range(plan.pp_injections)],
        "injections": [partial(on_injection, index=index) for index in range(plan.injections)],
    }
    on_events, ranks, injections = measure_all(model, parts, cores, progress).values()
    return Validation(model.provenance["sha256"], plan, injections, ranks, on_events)
