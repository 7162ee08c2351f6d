"""What one replication does, and where each of its files goes."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, Self

import labrador
from labrador import storage
from labrador.errors import InputError
from labrador.neural.config import Config, load_config, parse_config
from labrador.neural.model import bundle
from labrador.neural.model.bundle import DEFAULT_MODELS, DESCRIPTION, PAPER_MODELS, Model
from labrador.neural.training.run import Run
from labrador.schema import Section, validated
from replication.events import EXAMPLES, PlannedEvent, choose_events, local_events, o4a_events
from replication.profile import Injections, Profile, agrees_with, load_profile

MASSES = DEFAULT_MODELS
PLAN, REPORT, DEVICE = Path("plan.json"), Path("report"), Path("device.json")
OUTCOME = "outcome.json"  # The last file of an analysis.
LOST = "lost"  # The key that says, in place of a job's output, why it failed for good.

# The published design, on which the claims are judged, or that of the default models.
Design = Literal["paper", "improved"]

# Of the injections, for an improved model that only stands beside the paper's.
_MOST_BESIDE = {"count": 20, "pp_count": 400}


def _configs_of(profile: Profile, path: Path) -> dict[str, Config]:
    """By masses: the paper's configurations, with the changes of the profile at `path`."""
    configs, variant = {}, "-cpu" if profile.optimizer == "soap" else ""
    for masses in MASSES:
        settings = load_config(Path(f"paper-{masses}{variant}")).model_dump()
        for section, changes in profile.training.items():
            kept = settings.get(section)
            settings[section] = (kept if isinstance(kept, dict) else {}) | changes
        configs[masses] = parse_config(settings, path)
    return configs


class Plan(Section):
    """A profile with everything that it leaves open settled, so that any machine can do a job.

    A *model* is known by a name. One that the replication trains is called by its masses,
    "low-mass" or "high-mass", and a shipped one as `--model` calls it.
    """

    name: str
    profile: Profile
    configs: dict[str, Config]
    shipped: dict[str, str]  # Checksums of the models, if those are used.
    events: list[PlannedEvent]
    neutron_stars: PlannedEvent  # For the figure of heterodyning.

    @classmethod
    def of(cls, choice: str, data: Path | None) -> Self:
        path, profile = load_profile(choice)
        configs = _configs_of(profile, path)
        shipped = {
            name: storage.checksum(bundle.SHIPPED_MODELS / name / DESCRIPTION)
            for name in (*DEFAULT_MODELS, *PAPER_MODELS)
            if profile.models == "shipped" and bundle.is_shipped(name)
        }
        events, neutron_stars = choose_events(profile.events, profile.most_events, data)
        if profile.only_events:
            if unknown := set(profile.only_events) - {event.name for event in events}:
                raise InputError(f"{path}: only_events: {min(unknown)} is not among its events")
            events = [event for event in events if event.name in profile.only_events]
        return cls(
            name=path.stem,
            profile=profile,
            configs=configs,
            shipped=shipped,
            events=events,
            neutron_stars=neutron_stars,
        )

    @property
    def models(self) -> list[str]:
        return [*self.shipped] or [*MASSES]

    def models_of(self, design: Design) -> dict[str, str]:
        """By masses, those that there are."""
        if not self.shipped:
            return {masses: masses for masses in MASSES if design == "paper"}
        names = PAPER_MODELS if design == "paper" else DEFAULT_MODELS
        return {masses: at for masses, at in zip(MASSES, names, strict=True) if at in self.shipped}

    @property
    def shown(self) -> dict[str, str]:
        """By masses, the models of the figures: the paper's, or what stands in for them."""
        return self.models_of("improved") | self.models_of("paper")

    @property
    def timed(self) -> list[str]:
        """One model of each design. The networks of both ranges are alike."""
        both = self.models_of("paper"), self.models_of("improved")
        return [[*models.values()][-1] for models in both if models]

    @property
    def examples(self) -> dict[str, str]:
        """By model, the name of its example injection."""
        return {model: name for name, model in EXAMPLES.items() if model in self.models}

    def models_for(self, name: str) -> list[str]:
        """Those that analyse an event or an example. The first sets up its nested run."""
        if name in EXAMPLES:
            return [EXAMPLES[name]]
        (masses,) = (event.masses for event in self.events if event.name == name)
        return [model for model in (masses, f"paper-{masses}") if model in self.models]

    def injections_of(self, model: str) -> Injections:
        full = self.profile.injections
        if f"paper-{model}" not in self.shipped:
            return full
        sizes = {key: min(most, getattr(full, key)) for key, most in _MOST_BESIDE.items()}
        return full.model_copy(update=sizes)


@dataclass(frozen=True)
class Build:
    """The paths that methods give are relative to `folder`, and `build / path` finds one."""

    folder: Path
    plan: Plan

    @classmethod
    def open(cls, folder: Path) -> Self:
        document = storage.read_json(folder / PLAN, "replication")
        return cls(folder, validated(Plan, document.get("plan"), folder / PLAN))

    def continued(self, choice: str, data: Path | None) -> Self:
        """Under the stored plan, if another release began it with the same models and data.

        A shipped profile may change between releases, and with it a user's that is based on it.
        The stored plan holds all of the old one.
        """
        if not (self / PLAN).exists():
            return self
        begun, offered = self.open(self.folder), local_events(data) if data else o4a_events()
        is_ours = self.read(PLAN).get("release") == labrador.__version__
        # A release may have had fewer models, and chosen other events from the same list.
        has_models = begun.plan.shipped.items() <= self.plan.shipped.items()
        has_data = all(event in offered + self.plan.events for event in begun.plan.events)
        has_settings = agrees_with(choice, begun.plan.profile)
        return begun if has_models and has_data and has_settings and not is_ours else self

    def begin(self) -> None:
        """Work that was done under another plan is never mixed in, or replaced."""
        storage.check_writable(self.folder)
        if not (self / PLAN).exists():
            plan = self.plan.model_dump(mode="json")
            self.write(PLAN, {"release": labrador.__version__, "plan": plan})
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

    def model_folder(self, model: str) -> Path:
        return Path("shipped", model) if self.plan.shipped else self.run_folder(model) / "model"

    def model(self, model: str) -> Model:
        return Model.load(self / self.model_folder(model))

    def data(self, event: str) -> Path:
        return Path("data", event)

    def learnt(self, event: str, model: str) -> Path:
        """The folder of a model's `amortized` and `reweighted` results."""
        return Path("results", event, "paper" if model in PAPER_MODELS else "learnt")

    def nested(self, event: str) -> Path:
        return Path("results", event, "nested")

    def efficiency_parts(self, model: str) -> dict[Path, range]:
        """The injections that each file holds."""
        count, step = self.plan.injections_of(model).count, self.plan.profile.injections.per_job
        return {
            Path("injections", f"efficiency-{model}-{start:04d}.json"): range(count)[start:][:step]
            for start in range(0, count, step)
        }

    def efficiencies(self, model: str) -> list[dict[str, Any]]:
        return [row for path in self.efficiency_parts(model) for row in self.read(path)["rows"]]

    def ranks(self, model: str) -> Path:
        return Path("injections", f"ranks-{model}.json")

    def rates(self, model: str) -> Path:
        return Path("paper-rates.json" if model in PAPER_MODELS else "rates.json")

    def proposals(self, masses: str) -> Path:
        return Path(f"proposals-{masses}.json")

    def exhibit(self, label: str) -> Path:
        return Path("exhibits", label.replace(":", "-"))
