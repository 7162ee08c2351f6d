"""The public Python interface."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial, wraps
from pathlib import Path
from typing import Any, ParamSpec

from labrador import storage
from labrador.analysis.event_list import ListedEvent, check_names, read_event_list
from labrador.analysis.inputs import PathLike, Request
from labrador.analysis.request import analyse_request, load_models, settings_of
from labrador.analysis.result import Result
from labrador.analysis.settings_file import overridden, with_settings_file
from labrador.batch import Row, run_batch
from labrador.errors import InputError
from labrador.options import declared
from labrador.report.files import read_result, write_result
from labrador.runtime import allocated_cores

Arguments = ParamSpec("Arguments")

BATCH_SUMMARY = "events.json"


def _with_the_arguments_of(
    declaration: Callable[Arguments, Any],
) -> Callable[[Callable[..., Result]], Callable[Arguments, Result]]:
    """Give a function of keywords the signature of a dataclass of options, for type checkers and at
    run time. It is passed only those that the caller gave."""
    assert isinstance(declaration, type)
    options = declared(declaration)
    parameters = inspect.signature(declaration).parameters.values()
    signature = inspect.Signature(
        [parameter.replace(annotation=options[parameter.name].type) for parameter in parameters],
        return_annotation=Result,
    )

    def decorate(function: Callable[..., Result]) -> Callable[Arguments, Result]:
        @wraps(function)
        def signed(*values: Arguments.args, **keywords: Arguments.kwargs) -> Result:
            return function(**signature.bind(*values, **keywords).arguments)

        signed.__signature__ = signature  # type: ignore[attr-defined]
        signed.__annotations__ = {name: item.type for name, item in options.items()}
        signed.__annotations__["return"] = Result
        return signed

    return decorate


@_with_the_arguments_of(Request)
def infer(
    out: PathLike | None = None, plots: bool = True, cores: int | None = None, **arguments: Any
) -> Result:
    """Infer the source of one signal. The arguments are the options of `labrador infer`.

    `event` is a GWOSC name. `strain` maps detector names to paths, lists of paths or gwpy
    `TimeSeries`, and `asd` and `psd` map them to paths or gwpy `FrequencySeries`. Results are
    written only if `out` is given.

    Raises `InputError` for input that cannot be used. A doubtful result is returned all the same:
    check `Result.trusted`.
    """
    if out is None:
        return analyse_request(arguments, None, cores=cores)
    with storage.claimed(folder := Path(out)):
        result = analyse_request(arguments, folder, cores=cores)
        write_result(result, folder, plots)
    return result


def _infer_listed(
    shared: dict[str, Any], models: list[Any], folder: Path, plots: bool, event: ListedEvent
) -> Result:
    """`models` are those that `shared` names, if its method needs any."""
    own = with_settings_file(event.arguments)
    arguments = overridden(shared, own)
    if "catalog" not in own and not arguments.get("event"):
        arguments["catalog"] = None  # It is meant for the events that have a GWOSC name.
    with storage.claimed(out := folder / event.name):
        result = analyse_request(arguments, out, None if "model" in own else models)
        result = replace(result, summary=result.summary | {"name": event.name})
        write_result(result, out, plots)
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
    n_cores = declared(Request)["cores"].checked(allocated_cores() if cores is None else cores)
    shared = with_settings_file(shared | {"model": model}, names_other_data=True)
    models = [] if settings_of(shared).adapts else load_models(shared.get("model"))

    rows = {
        event.name: {"name": event.name, "status": "waiting", "messages": []} for event in listed
    }
    with storage.claimed(folder := Path(out)):
        analysis = partial(_infer_listed, shared, models, folder, plots)
        for row in run_batch(listed, analysis, n_cores):
            rows[row["name"]] = row
            storage.write_json(folder / BATCH_SUMMARY, "batch", {"events": list(rows.values())})
            if on_finish:
                on_finish(row)
    return list(rows.values())


def load_result(folder: PathLike) -> Result:
    """The result that `labrador infer` wrote to a folder."""
    return read_result(Path(folder))
