"""From the arguments of `labrador.infer` to a result. All is checked before any data are read."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from labrador import storage
from labrador.analysis.external import called_on
from labrador.analysis.inputs import Inputs, PathLike, Request
from labrador.analysis.pipe.prior import centred, counts_from_trigger
from labrador.analysis.pipeline import analyse
from labrador.analysis.result import Result
from labrador.analysis.settings_file import with_settings_file
from labrador.errors import InputError
from labrador.options import declared
from labrador.progress import Listener, silent
from labrador.settings import Settings
from labrador.strain.band import Band
from labrador.strain.envelope import Envelope, calibration_of, read_envelope
from labrador.strain.labels import split_label
from labrador.strain.loading import by_detector, load_observation
from labrador.strain.observation import Observation
from labrador.workers import sharing

if TYPE_CHECKING:
    from labrador.neural.model.bundle import Model

INPUTS = declared(Inputs).keys()  # The names of the arguments that say where the data are.


def settings_of(arguments: Mapping[str, Any]) -> Settings:
    others = {*INPUTS, "model", "calibration"}
    settings = Settings.checked(**{key: arguments[key] for key in arguments.keys() - others})
    methods = declared(Request)["calibration"].option.methods
    if arguments.get("calibration") and methods and settings.method not in methods:
        raise InputError(f"--calibration cannot be used with --method {settings.method}")
    return settings


def _envelopes(paths: Mapping[str, PathLike] | None) -> dict[str, Envelope]:
    named = by_detector(declared(Request)["calibration"].checked(paths))
    return {name: read_envelope(storage.user_path(path), name) for name, path in named.items()}


def _with_envelopes(
    observation: Observation, envelopes: dict[str, Envelope], settings: Settings, is_chosen: bool
) -> Observation:
    """If the detectors were chosen, the envelopes of the others are left out."""
    event = observation.shortest
    envelopes = {k: v for k, v in envelopes.items() if k in event.detectors or not is_chosen}
    if not envelopes:
        return observation
    calibration_of(event, envelopes, settings.calibration_convention)  # It fails before the search.
    records = {
        name: {
            "path": str(envelope.path),
            "sha256": storage.checksum(split_label(envelope.path)[0]),
        }
        for name, envelope in envelopes.items()
    }
    inputs = observation.inputs | {"calibration": records}
    return replace(observation, envelopes=envelopes, inputs=inputs)


def load_models(model: PathLike | None) -> "list[Model]":
    from labrador.neural.model.bundle import Model, shipped_models

    return shipped_models() if model is None else [Model.load(Path(model))]


def analyse_request(
    arguments: Mapping[str, Any],
    out: Path | None,
    models: "list[Model] | None" = None,
    cores: int | None = None,
    progress: Listener = silent,
) -> Result:
    """Only checkpoints are written. `models` are those that `arguments` name, if already loaded."""
    arguments = with_settings_file(arguments)
    settings, model = settings_of(arguments), arguments.get("model")
    cores = declared(Request)["cores"].checked(1 if cores is None else cores)
    envelopes = _envelopes(arguments.get("calibration"))
    models = [] if settings.adapts else models or load_models(model)
    if out is not None:
        storage.check_writable(out)
    observation = load_observation(
        **{key: arguments[key] for key in arguments.keys() & INPUTS},
        band=Band(settings.minimum_frequencies, settings.maximum_frequencies),
    )
    if counts_from_trigger(settings):
        settings = centred(settings, observation.shortest.gps)
    if model is not None:
        observation = replace(observation, inputs=observation.inputs | {"model": str(model)})
    if envelopes:
        observation = _with_envelopes(observation, envelopes, settings, "detectors" in arguments)
    with called_on(cores, settings), sharing(cores):
        return analyse(observation, models, settings, out and out / storage.CHECKPOINTS, progress)
