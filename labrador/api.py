"""The public Python interface."""

import inspect
from collections.abc import Callable, Mapping
from functools import wraps
from pathlib import Path
from typing import Any, Literal, ParamSpec

from labrador import storage
from labrador.analysis.inputs import PathLike, Request
from labrador.analysis.request import analyse_request
from labrador.analysis.result import Result
from labrador.batch.rows import Row
from labrador.batch.running import Batch
from labrador.options import declared
from labrador.report.files import read_result, write_result

Arguments = ParamSpec("Arguments")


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


def infer_many(
    events: PathLike | Mapping[str, Mapping[str, Any]],
    *,
    out: PathLike,
    cores: int | None = None,
    model: PathLike | None = None,
    plots: bool = True,
    on_finish: Callable[[Row], None] | None = None,
    shard: str | None = None,
    runner: Literal["local", "condor"] = "local",
    site: PathLike | None = None,
    **shared: Any,
) -> list[Row]:
    """Infer many signals on all cores, each into the folder `out / name`.

    `events` is the path of an event list, or maps each name to arguments of `infer`. `shared` are
    those that events take unless they have their own. An event that was finished in `out` is kept,
    unless its data or settings have changed.

    `shard`, such as "2/8", takes a share of the events. With `runner="condor"` they run on an
    HTCondor pool, which the file `site` describes.

    Gives the rows of `events.json`, and passes each to `on_finish` as its event ends. An event that
    cannot be analysed raises nothing: check its row's "status".
    """
    batch = Batch.checked(
        events,
        cores=cores,
        model=model,
        plots=plots,
        shard=shard,
        runner=runner,
        site=site,
        **shared,
    )
    return batch.run(Path(out), lambda ending: on_finish(ending.row) if on_finish else None)


def load_result(folder: PathLike) -> Result:
    """The result that `labrador infer` wrote to a folder."""
    return read_result(Path(folder))
