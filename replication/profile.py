"""A profile: how much of the paper a replication does, and at what size."""

import re
from pathlib import Path
from typing import Any, Literal

from pydantic import Field, PositiveInt

from labrador.errors import InputError
from labrador.schema import Section, read_toml, validated
from labrador.storage import check_version

PROFILES = Path(__file__).parent / "profiles"


class Injections(Section):
    count: PositiveInt  # For each model's efficiency.
    per_job: PositiveInt
    pp_count: PositiveInt
    seed: int = 1  # Not that of the models' cards, so that these are other injections.


class Nested(Section):
    marginalize: bool = True
    live_points: int = Field(ge=100)
    n_eff: PositiveInt
    max_calls: PositiveInt = 10_000_000


class Profile(Section):
    is_toy: bool = False  # Then it decides no claim.
    models: Literal["trained", "shipped"]
    # With any but "auto", the first job checks the device.
    device: Literal["auto", "cpu", "cuda"] = "auto"
    events: Literal["o4a", "some", "simulated"]
    most_events: PositiveInt = 1000
    only_events: list[str] | None = Field(None, min_length=1)
    draws: PositiveInt = 100_000
    # The paper's, or that of the shipped models, with their epochs, batches and rates.
    optimizer: Literal["adamw", "soap"] = "adamw"
    training: dict[str, dict[str, Any]] = Field({})  # Changes to the paper's configurations.
    injections: Injections
    nested: Nested


def _merged(base: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    return base | {
        key: _merged(base[key], value)
        if isinstance(value, dict) and isinstance(base.get(key), dict)
        else value
        for key, value in changes.items()
    }


def _shipped(name: object) -> Path:
    names = sorted(path.stem for path in PROFILES.glob("*.toml"))
    if name not in names:
        raise InputError(f"there is no profile {name!r}: choose one of {', '.join(names)}")
    return PROFILES / f"{name}.toml"


def _settings(path: Path) -> dict[str, Any]:
    document = read_toml(path)
    check_version(document.pop("format_version", 1), "profile", path)
    if (base := document.pop("based_on", None)) is None:
        return document
    return _merged(_settings(_shipped(base)), document)


def agrees_with(choice: str, stored: Profile) -> bool:
    """Whether all that the user has set is as stored. A shipped profile is not the user's."""
    own = read_toml(Path(choice)) if choice.endswith(".toml") else {}
    settings = stored.model_dump()
    return _merged(settings, {key: own[key] for key in own.keys() & settings.keys()}) == settings


def load_profile(choice: str) -> tuple[Path, Profile]:
    """By name, or from a TOML file. The stem of its path names the replication."""
    path = Path(choice) if choice.endswith(".toml") else _shipped(choice)
    # A report that is headed "paper" must be of the paper's own settings.
    is_taken = path.parent != PROFILES and (PROFILES / path.name).exists()
    if is_taken or not re.fullmatch(r"\w[\w.-]*", path.stem, re.ASCII):
        raise InputError(f"give {path} a name of its own, from letters, digits and _.-")
    return path, validated(Profile, _settings(path), path)
