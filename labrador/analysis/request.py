"""From the arguments of `labrador.infer` to a result. All is checked before any data are read."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from labrador import storage
from labrador.analysis.inputs import Inputs, PathLike
from labrador.analysis.pipeline import analyse
from labrador.analysis.result import Result
from labrador.analysis.settings_file import with_settings_file
from labrador.neural.model.bundle import Model, shipped_models
from labrador.options import declared
from labrador.settings import Settings
from labrador.strain.band import Band
from labrador.strain.loading import load_observation

INPUTS = declared(Inputs).keys()  # The names of the arguments that say where the data are.

_CHECKPOINTS = "checkpoints"


def settings_of(arguments: Mapping[str, Any]) -> Settings:
    return Settings.checked(
        **{key: arguments[key] for key in arguments.keys() - INPUTS - {"model"}}
    )


def load_models(model: PathLike | None) -> list[Model]:
    return shipped_models() if model is None else [Model.load(Path(model))]


def analyse_request(
    arguments: Mapping[str, Any], out: Path | None, models: list[Model] | None = None
) -> Result:
    """Only checkpoints are written. `models` are those that `arguments` name, if already loaded."""
    arguments = with_settings_file(arguments)
    settings, model = settings_of(arguments), arguments.get("model")
    models = models or load_models(model)
    if out is not None:
        storage.check_writable(out)
    observation = load_observation(
        **{key: arguments[key] for key in arguments.keys() & INPUTS},
        band=Band(settings.minimum_frequencies, settings.maximum_frequencies),
    )
    if model is not None:
        observation = replace(observation, inputs=observation.inputs | {"model": str(model)})
    return analyse(observation, models, settings, out and out / _CHECKPOINTS)
