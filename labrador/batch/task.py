"""All that one event of a list is asked for, and a digest that changes when any of it does."""

import hashlib
import json
import os
import secrets
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any, Self

from labrador import storage
from labrador.analysis.event_list import TRUTH, ListedEvent
from labrador.analysis.inputs import Request
from labrador.analysis.request import load_models, settings_of
from labrador.analysis.settings_file import under_row, with_settings_file
from labrador.analysis.truth import read_truth
from labrador.errors import InputError
from labrador.options import declared
from labrador.settings import Settings
from labrador.strain.conditioning import REACH
from labrador.strain.labels import split_label
from labrador.strain.loading import chosen_detectors, parse_gps, strain_sources
from labrador.strain.recipe import read_recipe
from labrador.strain.recording import expanded

SEED = 0  # Unless another is given. A random one would differ between two ways to run the list.


@lru_cache(maxsize=64)
def _checksum(path: Path, *state: int) -> str:
    """Many events may share one long file, which is read again only if its `state` changes."""
    return storage.checksum(path)


def _identity(file: Path) -> str:
    """Without the folder, so that a list and its data can move. Readers heed the name."""
    with storage.reading(file):
        status = file.stat()
        return f"{_checksum(file, status.st_ino, status.st_size, status.st_ctime_ns)}/{file.name}"


def _plain(value: Any) -> Any:
    """For JSON, of what Python's callers give."""
    if hasattr(value, "xindex"):  # A series of gwpy's.
        axis = value.xindex.value[[0, -1]].tolist()
        return [hashlib.sha256(value.value.tobytes()).hexdigest(), *axis]
    return dict(value) if isinstance(value, Mapping) else str(value)


def _replaced(value: Any, replacement: Callable[[Path], str]) -> Any:
    if isinstance(value, Mapping):
        return {key: _replaced(item, replacement) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_replaced(item, replacement) for item in value]
    if not isinstance(value, str | os.PathLike):
        return value
    file, label = split_label(storage.user_path(value))
    if not os.path.isfile(file):  # noqa: PTH113  A curve's name, or a slip that is refused later.
        return str(value)
    return replacement(file) + ("" if label is None else f":{label}")


def _strain(strain: Mapping[str, Any], gps: float, detectors: Any) -> dict[str, list[Any]]:
    """With the files that a frame cache lists in its place, if that detector is used."""
    chosen = chosen_detectors(detectors)
    return {
        name: expanded(sources, name, gps, REACH) if name in chosen or not chosen else sources
        for name, sources in strain_sources(strain).items()
    }


@dataclass(frozen=True)
class Task:
    name: str
    arguments: dict[str, Any]  # Of `analyse_request`.
    truth: dict[str, float] | None
    plots: bool
    models: list[Any] | None = None  # If they are loaded already.

    @cached_property
    def settings(self) -> Settings:
        return settings_of(self.arguments)

    @property
    def model_files(self) -> list[Path]:
        """Of the model that it names, if its method uses one."""
        if self.settings.adapts or "model" not in self.arguments:
            return []
        from labrador.neural.model.bundle import model_folder

        return sorted(filter(Path.is_file, model_folder(Path(self.arguments["model"])).iterdir()))

    @property
    def recipe_files(self) -> list[Path]:
        """The curves and the strain that its injection names, of those that are there."""
        if "injection" not in self.arguments:
            return []
        path = storage.user_path(self.arguments["injection"]).resolve()
        detectors = read_recipe(path)[0].detectors.values()
        names = [name for own in detectors for name in (own.asd, *own.strain) if name]
        return [*filter(Path.is_file, (Path(os.path.normpath(path.parent / at)) for at in names))]

    def inputs(self, replacement: Callable[[Path], str]) -> dict[str, Any]:
        """The arguments that are no settings, with a `replacement` for each file's path."""
        inputs = {k: v for k, v in self.arguments.items() if k not in declared(Settings)}
        if "gps" in inputs:
            inputs["gps"] = gps = parse_gps(inputs["gps"])
            if inputs.get("strain"):
                inputs["strain"] = _strain(inputs["strain"], gps, inputs.get("detectors"))
        return {
            name: _replaced(value, replacement) if declared(Request)[name].option.is_path else value
            for name, value in inputs.items()
        }

    @cached_property
    def digest(self) -> str:
        """GWOSC's data count by their name, so that a finished list needs no network."""
        if callable(self.settings.waveform):  # Nothing shows whether a function is what it was.
            return secrets.token_hex(32)
        request = self.settings.described() | self.inputs(_identity)
        request |= {"name": self.name, "cache": None, TRUTH: self.truth}
        request["model"] = [*map(_identity, self.model_files)] or None
        request["recipe"] = [*map(_identity, self.recipe_files)] or None
        # Without what is unset, so that a release with further options keeps the results.
        given = {name: value for name, value in request.items() if value is not None}
        text = json.dumps(given, sort_keys=True, default=_plain)
        return hashlib.sha256(text.encode()).hexdigest()


@dataclass(frozen=True)
class Shared:
    """What the events of a list take, unless they have their own."""

    arguments: dict[str, Any]
    settings: Settings
    plots: bool
    models: list[Any] = field(default_factory=list)

    @classmethod
    def checked(cls, arguments: Mapping[str, Any], plots: bool) -> Self:
        arguments = with_settings_file(arguments, names_other_data=True)
        arguments.setdefault("seed", SEED)
        settings = settings_of(arguments)
        models = [] if settings.adapts else load_models(arguments.get("model"))
        return cls(arguments, settings, plots, models)

    def task(self, event: ListedEvent) -> Task:
        if event.error:
            raise InputError(event.error)
        own = with_settings_file({k: v for k, v in event.arguments.items() if k != TRUTH})
        arguments = under_row(self.arguments, own)
        if "catalog" not in own and not arguments.get("event"):
            arguments.pop("catalog", None)  # It is meant for the events that have a GWOSC name.
        if "prior" in arguments and not own.keys() & {"prior", "cosmology"}:
            arguments["prior"] = self.settings.prior  # Its file is read once for the list.
        path = event.arguments.get(TRUTH) or arguments.get("injection")
        truth = read_truth(storage.user_path(path)) if path else None
        return Task(
            event.name, arguments, truth, self.plots, None if "model" in own else self.models
        )
