"""Declared options as those of a command."""

import inspect
from collections.abc import Callable
from typing import Annotated, Any, TypeVar

import typer

from labrador.analysis.inputs import Request
from labrador.errors import InputError
from labrador.options import Declared, declared
from labrador.schema import Arguments

Command = TypeVar("Command", bound=Callable[..., None])

_TYPES = {"word": str, "pair": tuple[str, str]}  # The other forms repeat.


def default_text(item: Declared) -> str:
    if item.type is bool:
        return "on" if item.default else "off"
    return item.option.unset or ("" if item.default is None else str(item.default))


def limits_text(item: Declared) -> str:
    if item.option.limits is None:
        return ""
    low, high = item.option.limits
    return f"from {low:g}" if high == float("inf") else f"{low:.10g} to {high:.10g}"


def _keyword(name: str, kind: Any, typed: Any, default: Any = None) -> inspect.Parameter:
    annotation = Annotated[kind, typed]
    return inspect.Parameter(
        name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=annotation
    )


def as_in_infer(name: str, shows_default: bool = False) -> inspect.Parameter:
    """Its value is None unless it was typed, so that a settings file can fill in the rest."""
    item = declared(Request)[name]
    default = default_text(item) if shows_default else ""
    note = "; ".join(filter(None, [limits_text(item), default and f"default: {default}"]))
    text = item.option.help + (f" [{note}]" if note else "")
    if name == "event":
        typed = typer.Argument(metavar="[EVENT]", help=text)
    elif item.is_switch:
        typed = typer.Option(f"{item.as_typed(True)}/{item.as_typed(False)}", help=text)
    else:
        metavar = item.option.metavar or "|".join(item.choices)
        typed = typer.Option(item.flag, metavar=metavar, help=text)
    kind: Any = (
        item.type if item.is_switch or item.choices else _TYPES.get(item.option.form, list[str])
    )
    return _keyword(name, kind | None, typed)


def fields_of(arguments: type[Arguments]) -> list[inspect.Parameter]:
    parameters = []
    for name, field in arguments.model_fields.items():
        typed = typer.Option("--" + name.replace("_", "-"), help=field.description)
        parameters.append(_keyword(name, field.annotation, typed, field.default))
    return parameters


def with_options(*added: inspect.Parameter) -> Callable[[Command], Command]:
    """Add these to a command's own options. They reach it in its `**keywords`."""

    def decorate(command: Command) -> Command:
        *own, _ = inspect.signature(command).parameters.values()
        command.__signature__ = inspect.Signature([*own, *added])  # type: ignore[attr-defined]
        command.__annotations__ = {item.name: item.annotation for item in [*own, *added]}
        return command

    return decorate


def _by_detector(item: Declared, pairs: list[str]) -> dict[str, Any]:
    """From words such as `H1=VALUE`. Only strain can span several files."""
    values: dict[str, Any] = {}
    for pair in pairs:
        detector, _, value = pair.partition("=")
        if not (detector and value):
            raise InputError(f"{item.flag} takes DETECTOR=VALUE, such as H1=..., not {pair!r}")
        if item.name == "strain":
            values.setdefault(detector, []).append(value)
        elif detector in values:
            raise InputError(f"{item.flag} names {detector} twice")
        else:
            values[detector] = value
    return values


def as_arguments(typed: dict[str, Any]) -> dict[str, Any]:
    """Those options of `labrador infer` that were typed, as arguments of `labrador.infer`."""
    arguments = {name: value for name, value in typed.items() if value is not None}
    for name, item in declared(Request).items():
        if name in arguments and item.option.form == "by detector":
            arguments[name] = _by_detector(item, arguments[name])
    return arguments
