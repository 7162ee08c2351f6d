"""What one replication does, and where each of its files goes."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import Field, PositiveInt

from labrador import storage
from labrador.errors import InputError
from labrador.neural.config import Config, load_config, parse_config
from labrador.neural.model.bundle import DESCRIPTION, SHIPPED_MODELS, Model
from labrador.neural.training.run import Run
from labrador.schema import Section, read_toml, validated
from replication.events import PlannedEvent, choose_events

PROFILES = Path(__file__).parent / "profiles"
MASSES = ("low-mass", "high-mass")
PLAN = Path("plan.json")
INJECTION = "injection"  # The name under which the example injection is analysed, like an event.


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
    is_toy: bool = False
    models: Literal["trained", "shipped"]
    device: Literal["auto", "cuda"] = "auto"
    events: Literal["o4a", "some", "simulated"]
    most_events: PositiveInt = 1000
    draws: PositiveInt = 100_000
    training: dict[str, dict[str, Any]] = Field({})  # Changes to the paper's configurations.
    injections: Injections
    nested: Nested


class Plan(Section):
    """A profile with everything that it leaves open settled, so that any machine can do a job."""

    name: str
    profile: Profile
    configs: dict[str, Config]
    shipped: dict[str, str]  # Checksums of the models, if those are used.
    events: list[PlannedEvent]
    neutron_stars: PlannedEvent  # For the figure of heterodyning.

    @classmethod
    def of(cls, name: str, data: Path | None) -> Self:
        names = sorted(path.stem for path in PROFILES.glob("*.toml"))
        if name not in names:
            raise InputError(f"there is no profile {name!r}: choose one of {', '.join(names)}")
        path = PROFILES / f"{name}.toml"
        profile, configs = validated(Profile, read_toml(path), path), {}
        for masses in MASSES:
            settings = load_config(Path(f"paper-{masses}")).model_dump()
            for section, changes in profile.training.items():
                settings[section] |= changes
            configs[masses] = parse_config(settings, path)
        shipped = {
            masses: storage.checksum(SHIPPED_MODELS / masses / DESCRIPTION)
            for masses in MASSES
            if profile.models == "shipped"
        }
        events, neutron_stars = choose_events(profile.events, profile.most_events, data)
        return cls(
            name=name,
            profile=profile,
            configs=configs,
            shipped=shipped,
            events=events,
            neutron_stars=neutron_stars,
        )


@dataclass(frozen=True)
class Build:
    """The paths that methods give are relative to `folder`, and `build / path` finds one."""

    folder: Path
    plan: Plan

    @classmethod
    def open(cls, folder: Path) -> Self:
        document = storage.read_json(folder / PLAN, "replication")
        return cls(folder, validated(Plan, document.get("plan"), folder / PLAN))

    def begin(self) -> None:
        """Work that was done under another plan is never mixed in, or replaced."""
        storage.check_writable(self.folder)
        if not (self / PLAN).exists():
            self.write(PLAN, {"plan": self.plan.model_dump(mode="json")})
        elif self.open(self.folder).plan != self.plan:
            raise InputError(
                f"{self.folder} was begun with other settings, models or data: "
                "choose another OUT, or delete it"
            )

    def __truediv__(self, path: Path) -> Path:
        return self.folder / path

    def write(self, path: Path, document: dict[str, Any]) -> None:
        storage.write_json(self / path, "replication", document)

    def read(self, path: Path) -> dict[str, Any]:
        return storage.read_json(self / path, "replication")

    def run_folder(self, masses: str) -> Path:
        return Path("runs", f"paper-{masses}")

    def run(self, masses: str) -> Run:
        """Of the paper's settings, whichever models are used."""
        return Run(self.plan.configs[masses], self / self.run_folder(masses))

    def model_folder(self, masses: str) -> Path:
        return Path("shipped", masses) if self.plan.shipped else self.run_folder(masses) / "model"

    def model(self, masses: str) -> Model:
        return Model.load(self / self.model_folder(masses))

    def data(self, event: str) -> Path:
        return Path("data", event)

    def results(self, event: str, part: Literal["learnt", "nested"]) -> Path:
        return Path("results", event, part)

    def efficiency_parts(self, masses: str) -> dict[Path, range]:
        """The injections that each file holds."""
        count, step = self.plan.profile.injections.count, self.plan.profile.injections.per_job
        return {
            Path("injections", f"efficiency-{masses}-{start:04d}.json"): range(count)[start:][:step]
            for start in range(0, count, step)
        }

    def efficiencies(self, masses: str) -> list[dict[str, Any]]:
        return [row for path in self.efficiency_parts(masses) for row in self.read(path)["rows"]]

    def ranks(self, masses: str) -> Path:
        return Path("injections", f"ranks-{masses}.json")

    def exhibit(self, label: str) -> Path:
        return Path("exhibits", label.replace(":", "-"))


RATES, REPORT = Path("rates.json"), Path("report")
