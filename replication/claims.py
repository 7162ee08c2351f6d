"""The published numbers, and the verdict on each."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from pydantic import Field, PositiveFloat

from labrador.schema import Section, read_toml, validated

CLAIMS = Path(__file__).parent / "claims.toml"

Status = Literal["pass", "fail", "not run"]


@dataclass(frozen=True)
class Measured:
    value: float | None
    basis: str = ""  # What it was measured on.
    obstacle: str | None = None  # Why it says nothing about the claim, even if it has a value.


class Claim(Section):
    section: str
    statement: str
    published: PositiveFloat
    relation: Literal["within", "at least", "at most"]
    factor: float = Field(ge=1)
    reason: str

    @property
    def accepted(self) -> tuple[float | None, float | None]:
        return (
            None if self.relation == "at most" else self.published / self.factor,
            None if self.relation == "at least" else self.published * self.factor,
        )

    def judge(self, measured: Measured) -> Status:
        if measured.obstacle or measured.value is None:
            return "not run"
        (low, high), value = self.accepted, measured.value
        return (
            "pass" if (low is None or value >= low) and (high is None or value <= high) else "fail"
        )


def load_claims() -> dict[str, Claim]:
    return {name: validated(Claim, fields, CLAIMS) for name, fields in read_toml(CLAIMS).items()}


def succeeds(statuses: Iterable[Status], profile: str) -> bool:
    """The paper's own profile must leave nothing out."""
    return set(statuses) <= ({"pass"} if profile == "paper" else {"pass", "not run"})
