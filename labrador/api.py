"""The public Python interface."""

import os
import secrets
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from labrador import storage
from labrador.analysis.event_list import ListedEvent, check_names, read_event_list
from labrador.analysis.pipeline import analyse
from labrador.analysis.result import Result
from labrador.analysis.settings import Options
from labrador.batch import Row, run_batch
from labrador.errors import InputError
from labrador.neural.model.bundle import Model, shipped_models
from labrador.report.files import read_result, write_result
from labrador.runtime import allocated_cores
from labrador.strain.loading import INPUTS, load_event

PathLike = str | os.PathLike[str]

CHECKPOINTS, BATCH_SUMMARY = "checkpoints", "events.json"


def checked_options(choices: Mapping[str, Any]) -> Options:
    if unknown := choices.keys() - Options.model_fields.keys():
        raise InputError(f"there is no choice called {min(unknown)}")
    seed = choices.get("seed")
    if seed is None:  # A nested run is resumed by its seed, so the same call must repeat that.
        seed = 0 if choices.get("method") == "nested" else secrets.randbits(32)
    return Options.checked(**{**choices, "seed": seed}).consistent()


def load_models(model: PathLike | None) -> list[Model]:
    return shipped_models() if model is None else [Model.load(Path(model))]


def analyse_inputs(arguments: Mapping[str, Any], models: list[Model], out: Path | None) -> Result:
    """`arguments` name the data and the choices. Only checkpoints are written."""
    options = checked_options({key: arguments[key] for key in arguments.keys() - INPUTS})
    if out is not None:
        storage.check_writable(out)
    event = load_event(**{key: arguments[key] for key in arguments.keys() & INPUTS})
    return analyse(event, models, options, out and out / CHECKPOINTS)


def infer(
    event: str | None = None,
    *,
    catalog: str | None = None,
    cache: PathLike | None = None,
    detectors: Sequence[str] | None = None,
    strain: Mapping[str, Any] | None = None,
    gps: float | str | None = None,
    event_data: PathLike | None = None,
    asd: Mapping[str, Any] | None = None,
    psd: Mapping[str, Any] | None = None,
    channel: Mapping[str, str] | None = None,
    chirp_mass: float | None = None,
    chirp_mass_range: tuple[float, float] | None = None,
    q_min: float = 0.1,
    prior: str = "paper",
    max_spin: float | None = None,
    tides: bool = False,
    method: str = "refined",
    n_eff: int = 1000,
    max_draws: int = 2_000_000,
    seed: int | None = None,
    model: PathLike | None = None,
    psd_correction: bool = True,
    drift_correction: bool = True,
    marginalize: bool = True,
    live_points: int = 1000,
    out: PathLike | None = None,
    plots: bool = True,
) -> Result:
    """Infer the source of one signal. The arguments are the options of `labrador infer`.

    `event` is a GWOSC name. `strain` maps detector names to paths, lists of paths or gwpy
    `TimeSeries`, and `asd` and `psd` map them to paths or gwpy `FrequencySeries`. Results are
    written only if `out` is given.

    Raises `InputError` for input that cannot be used. A doubtful result is returned all the same:
    check `Result.trusted`.
    """
    arguments = {
        key: value for key, value in locals().items() if key not in ("model", "out", "plots")
    }
    folder = None if out is None else Path(out)
    result = analyse_inputs(arguments, load_models(model), folder)
    if folder is not None:
        write_result(result, folder, plots)
    return result


@dataclass(frozen=True)
class _BatchAnalysis:
    shared: dict[str, Any]
    models: list[Model]
    folder: Path
    plots: bool

    def __call__(self, event: ListedEvent) -> Result:
        out = self.folder / event.name
        arguments = self.shared | event.arguments
        if "catalog" not in event.arguments and not arguments.get("event"):
            arguments["catalog"] = None  # It is meant for the events that have a GWOSC name.
        result = analyse_inputs(arguments, self.models, out)
        result = replace(result, summary=result.summary | {"name": event.name})
        write_result(result, out, self.plots)
        return result


def infer_many(
    events: PathLike | Mapping[str, Mapping[str, Any]],
    *,
    out: PathLike,
    cores: int | None = None,
    model: PathLike | None = None,
    plots: bool = True,
    on_finish: Callable[[Row], None] | None = None,
    **shared: Any,
) -> list[Row]:
    """Infer many signals on all cores, each into the folder `out / name`.

    `events` is the path of an event list, or maps each name to arguments of `infer`. `shared` are
    those that events take unless they have their own.

    Gives the rows of `events.json`, and passes each to `on_finish` as its event ends. An event that
    cannot be analysed raises nothing: check its row's "status".
    """
    if isinstance(events, Mapping):
        check_names(list(events), "events")
        listed = [ListedEvent(name, dict(arguments)) for name, arguments in events.items()]
    else:
        listed = read_event_list(Path(events))
    if any(event.name.casefold() == BATCH_SUMMARY for event in listed):
        raise InputError(f"an event cannot be called {BATCH_SUMMARY}")
    if cores is not None and cores < 1:
        raise InputError(f"--cores should be at least 1, not {cores}")
    checked_options({key: shared[key] for key in shared.keys() - INPUTS})
    storage.check_writable(folder := Path(out))

    analysis = _BatchAnalysis(shared, load_models(model), folder, plots)
    rows = {
        event.name: {"name": event.name, "status": "waiting", "messages": []} for event in listed
    }
    for row in run_batch(listed, analysis, cores or allocated_cores()):
        rows[row["name"]] = row
        storage.write_json(folder / BATCH_SUMMARY, "batch", {"events": list(rows.values())})
        if on_finish:
            on_finish(row)
    return list(rows.values())


def load_result(folder: PathLike) -> Result:
    """The result that `labrador infer` wrote to a folder."""
    return read_result(Path(folder))
