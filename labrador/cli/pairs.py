"""Options of the form `H1=VALUE`, given once for each detector."""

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


def parse_pairs(option: str, pairs: list[str] | None) -> dict[str, str]:
    values: dict[str, str] = {}
    for pair in pairs or []:
        detector, _, value = pair.partition("=")
        if not (detector and value):
            raise InputError(f"{option} takes DETECTOR=VALUE, such as H1=..., not {pair!r}")
        if detector in values:
            raise InputError(f"{option} names {detector} twice")
        values[detector] = value
    return values
