"""The published numbers, and the verdict on each."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal

from pydantic import Field, PositiveFloat

from labrador.schema import Section, read_toml, validated

CLAIMS = Path(__file__).parent / "claims.toml"

Status = Literal["pass", "better", "not reproduced", "fail", "not run"]


@dataclass(frozen=True)
class Measured:
    value: float | None
    basis: str = ""  # What it was measured on.
    obstacle: str | None = None  # Why it says nothing about the claim, even if it has a value.
    derived: float | None = None  # What the paper's table I gives, for a claim that contradicts it.

    def hindered_by(self, *obstacles: str | None) -> "Measured":
        found = dict.fromkeys(filter(None, (*obstacles, self.obstacle)))
        return replace(self, obstacle="; ".join(found) or None)


class Claim(Section):
    section: str
    statement: str
    published: PositiveFloat
    relation: Literal["within", "at least", "at most"]
    factor: float = Field(ge=1)
    reason: str
    is_bound: bool = False  # The published number is a limit, so nothing within it beats the paper.
    contradicts_table_i: bool = False

    @property
    def accepted(self) -> tuple[float | None, float | None]:
        return (
            None if self.relation == "at most" else self.published / self.factor,
            None if self.relation == "at least" else self.published * self.factor,
        )

    def is_near(self, value: float, centre: float) -> bool:
        return centre / self.factor <= value <= centre * self.factor

    def judge(self, measured: Measured) -> Status:
        if measured.obstacle or measured.value is None:
            return "not run"
        (low, high), value = self.accepted, measured.value
        if self.contradicts_table_i:
            assert measured.derived is not None
            return "not reproduced" if self.is_near(value, measured.derived) else "fail"
        if not ((low is None or value >= low) and (high is None or value <= high)):
            return "fail"
        return "pass" if self.is_bound or self.is_near(value, self.published) else "better"


def load_claims() -> dict[str, Claim]:
    return {name: validated(Claim, fields, CLAIMS) for name, fields in read_toml(CLAIMS).items()}


def succeeds(statuses: Iterable[Status], profile: str) -> bool:
    """The paper's own profile must leave nothing out."""
    return set(statuses).isdisjoint({"fail", "not run"} if profile == "paper" else {"fail"})
