"""Whether a model still does as well as the paper, and as its own record.

A median reaches a threshold if just over half of its set does. So the cases that did best in the
record are measured first, and the others only if those leave the verdict open.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np

from labrador.analysis.event_list import ListedEvent
from labrador.errors import InputError
from labrador.neural.model.bundle import Model
from labrador.validation.efficiency import (
    PUBLISHED_EFFICIENCY,
    Row,
    measure_event,
    measure_injection,
    median_of,
)
from labrador.validation.record import Measurement, PartProgress, Validation, measure_all

CHECKED_INJECTIONS = 15


@dataclass(frozen=True)
class Comparison:
    """Median efficiencies of one fixed set."""

    name: str
    count: int
    measured: float  # At least this, unless it fails.
    recorded: float
    error: float  # Of the recorded median.

    @classmethod
    def of(cls, name: str, measured: list[Row], recorded: list[Row]) -> Self:
        """A case that was not measured, or is now skipped, counts as one of no efficiency."""
        values, before = np.zeros(len(recorded)), median_of(recorded)
        values[: len(measured)] = [row.get("efficiency", 0) for row in measured]
        assert before
        return cls(name, len(recorded), float(np.median(values)), before["median"], before["error"])

    @property
    def failure(self) -> str | None:
        if self.measured < PUBLISHED_EFFICIENCY:
            return f"below the published {PUBLISHED_EFFICIENCY:.0%}"
        if self.measured < self.recorded - self.error:
            return "below the recorded value by more than its sampling error"
        # Efficiencies span decades, so the error can be as large as the median and pass any value.
        if self.measured < self.recorded / 2:
            return "below half the recorded value"
        return None


def checked_injections(record: Validation) -> list[Row]:
    """Those at evenly spaced ranks of efficiency.

    Efficiencies span decades, so the median of a few taken at random could lie on either side of
    the published one. The median of these is that of the whole record.
    """
    if not record.injections:
        raise InputError("the model's recorded validation has no injections to check against")
    ranked = sorted(record.injections, key=lambda row: row["efficiency"])
    count = min(CHECKED_INJECTIONS, len(ranked))
    # The middle of each of `count` equal stretches of the ranks, rounded down.
    return [ranked[((2 * k + 1) * len(ranked) - count) // (2 * count)] for k in range(count)]


def _checked_events(record: Validation, events: Sequence[ListedEvent]) -> list[Row]:
    for event in events:
        if event.error:
            raise InputError(event.error)
    measured = {row["name"]: row for row in record.events if "efficiency" in row}
    if not (shared := [measured[event.name] for event in events if event.name in measured]):
        raise InputError("the model's recorded validation has none of the listed events")
    return shared


def compare(
    model: Model,
    record: Validation,
    events: Sequence[ListedEvent],
    cores: int,
    progress: PartProgress,
) -> list[Comparison]:
    """Measure cases of the record again, with its seed and as many draws."""
    seed, draws, listed = record.plan.seed, record.plan.draws, {at.name: at for at in events}
    sets = {"injections": checked_injections(record)}
    if events:
        sets["real events"] = _checked_events(record, events)

    def again(row: Row) -> Measurement:
        if "index" in row:
            return partial(measure_injection, seed=seed, n_draws=draws, index=row["index"])
        event = listed[row["name"]]
        return partial(measure_event, seed=seed, n_draws=draws, listed=event, both=False)

    best, rest = {}, {}
    for name, rows in sets.items():
        ranked = [again(row) for row in sorted(rows, key=lambda row: -row["efficiency"])]
        best[name], rest[name] = ranked[: len(rows) // 2 + 1], ranked[len(rows) // 2 + 1 :]
    found = measure_all(model, best, cores, progress)
    undecided = {at: rest[at] for at in sets if Comparison.of(at, found[at], sets[at]).failure}
    others = measure_all(model, undecided, cores, progress)
    return [Comparison.of(name, found[name] + others.get(name, []), sets[name]) for name in sets]
