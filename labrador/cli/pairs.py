"""Options that commands share, and those of the form `H1=VALUE`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from labrador.analysis.inputs import Inputs
from labrador.errors import InputError
from labrador.options import declared


def _as_in_infer(name: str) -> Any:
    option = declared(Inputs)[name].option
    return typer.Option(metavar=option.metavar, help=option.help)


AsdOption = Annotated[list[str] | None, _as_in_infer("asd")]
PsdOption = Annotated[list[str] | None, _as_in_infer("psd")]
CatalogOption = Annotated[str | None, _as_in_infer("catalog")]
DetectorOption = Annotated[list[str] | None, _as_in_infer("detectors")]
CacheOption = Annotated[Path | None, _as_in_infer("cache")]


def parse_lists(option: str, pairs: list[str] | None) -> dict[str, list[str]]:
    values: dict[str, list[str]] = {}
    for pair in pairs or []:
        detector, _, value = pair.partition("=")
        if not (detector and value):
            raise InputError(f"{option} takes DETECTOR=VALUE, such as H1=..., not {pair!r}")
        values.setdefault(detector, []).append(value)
    return values


def parse_pairs(option: str, pairs: list[str] | None) -> dict[str, str]:
    lists = parse_lists(option, pairs)
    for detector, values in lists.items():
        if len(values) > 1:
            raise InputError(f"{option} names {detector} twice")
    return {detector: values[0] for detector, values in lists.items()}
