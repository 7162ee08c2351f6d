"""Options that commands share, and those of the form `H1=VALUE`."""

from pathlib import Path
from typing import Annotated

import typer

from labrador.errors import InputError

AsdOption = Annotated[
    list[str] | None,
    typer.Option(metavar="H1=FILE", help="An amplitude spectral density, used as given. Repeat."),
]
PsdOption = Annotated[
    list[str] | None,
    typer.Option(metavar="H1=FILE", help="A power spectral density, used as given. Repeat."),
]
CatalogOption = Annotated[
    str | None, typer.Option(metavar="NAME", help="Such as GWTC-4.0. [default: the newest version]")
]
DetectorOption = Annotated[
    list[str] | None, typer.Option(metavar="H1", help="Use only these detectors. Repeat.")
]
CacheOption = Annotated[
    Path | None,
    typer.Option(
        metavar="DIR", help="For GWOSC's files. [default: $LABRADOR_CACHE, or the user's]"
    ),
]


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
