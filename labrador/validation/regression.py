"""Whether a model still does as well as the paper, and as its own record."""

from dataclasses import dataclass

from labrador.errors import InputError
from labrador.validation.efficiency import PUBLISHED_EFFICIENCY, Row, median_of
from labrador.validation.record import Plan, Validation

CHECKED_INJECTIONS = 15


@dataclass(frozen=True)
class Comparison:
    """Median efficiencies of one fixed set."""

    name: str
    count: int
    measured: float
    recorded: float
    error: float  # Of the recorded median.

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


def check_plan(record: Validation) -> Plan:
    """Some injections of the record again, with its seed and as many draws."""
    if not record.injections:
        raise InputError("the model's recorded validation has no injections to check against")
    count = min(CHECKED_INJECTIONS, len(record.injections))
    return record.plan.model_copy(update={"injections": count, "pp_injections": 0})


def checked_injections(record: Validation) -> list[int]:
    """The indices of those at evenly spaced ranks of efficiency.

    Efficiencies span decades, so the median of a few taken at random could lie on either side of
    the published one. The median of these is that of the whole record.
    """
    ranked = sorted(record.injections, key=lambda row: row["efficiency"])
    count = check_plan(record).injections
    # The middle of each of `count` equal stretches of the ranks, rounded down.
    return [
        ranked[((2 * k + 1) * len(ranked) - count) // (2 * count)]["index"] for k in range(count)
    ]


def _compared(name: str, key: str, measured: list[Row], recorded: list[Row]) -> list[Comparison]:
    now, before = (
        {row[key]: row for row in rows if "efficiency" in row} for rows in (measured, recorded)
    )
    shared = [row[key] for row in measured if row[key] in before]
    # One that was measured once, and is now skipped, has no efficiency left.
    new = median_of([now.get(item, {"efficiency": 0.0}) for item in shared])
    old = median_of([before[item] for item in shared])
    if not (new and old):
        return []
    return [Comparison(name, len(shared), new["median"], old["median"], old["error"])]


def compare(measured: Validation, record: Validation) -> list[Comparison]:
    events = _compared("real events", "name", measured.events, record.events)
    if measured.events and not events:
        raise InputError("the model's recorded validation has none of the listed events")
    return _compared("injections", "index", measured.injections, record.injections) + events
