"""Checked settings: what every TOML file and every set of arguments is read with."""

import re
import tomllib
from pathlib import Path
from typing import Annotated, Any, Self, TypeVar

import pydantic
from pydantic import AfterValidator, PositiveFloat

from labrador.errors import InputError
from labrador.text import UNREADABLE, read_text

BUILTIN_CURVE_PREFIX = "cogwheel:"  # Of a noise curve that is named, and not a path.
_LONGEST_TOML = 1_000_000  # Characters. The shipped configurations have 3000.
_MOST_DOTS = 1000
_SLIPS = {
    r"=\s*-?\d+,\d": "write a decimal point, and no comma",
    r'"[^"]*\\': "put a path with backslashes in single quotes",
    "[\u2018\u2019\u201c\u201d\xa0]": "use plain quotes and spaces",
    r"=\s*(True|TRUE|False|FALSE)\b": "write true or false in lower case",
    r"=\s*[A-Za-z]": "put text in quotes",
    r"^[^=\[]*$": "write KEY = VALUE, or start a title with #",
}


def _increasing(pair: tuple[float, float]) -> tuple[float, float]:
    if pair[0] >= pair[1]:
        raise ValueError("must be [lower, upper] with lower < upper")
    return pair


Range = Annotated[tuple[PositiveFloat, PositiveFloat], AfterValidator(_increasing)]


class Section(pydantic.BaseModel):
    model_config = pydantic.ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True
    )


class Arguments(Section):
    """Values that reach us as command-line options, and are named so in errors."""

    @classmethod
    def checked(cls, **values: Any) -> Self:
        try:
            return cls(**values)
        except pydantic.ValidationError as error:
            first = error.errors()[0]
            option = str(first["loc"][0]).replace("_", "-")
            reason = first["msg"].removeprefix("Value error, ").removeprefix("Input ")
            raise InputError(f"--{option} {reason}, not {first['input']!r}") from error


Settings = TypeVar("Settings", bound=Section)


def _slip(text: str, error: ValueError) -> str:
    """The line that the parser stopped at, and what is likely to be wrong with it."""
    if not (place := re.search(r"at line (\d+)", str(error))):
        return ""
    line = text.split("\n")[int(place[1]) - 1].strip()[:80]
    causes = (advice for pattern, advice in _SLIPS.items() if re.search(pattern, line))
    return ": ".join(["", repr(line), *causes][:3])


def read_toml(path: Path) -> dict[str, Any]:
    text = read_text(path, _LONGEST_TOML)
    # The parser's time and memory grow as the square of the number of parts in a dotted key.
    if any(line.partition("=")[0].count(".") > _MOST_DOTS for line in text.split("\n")):
        raise InputError(f"{path} nests its lists or tables too deeply")
    try:
        document = tomllib.loads(text)
        is_garbled = UNREADABLE in repr(document)
    except RecursionError:
        raise InputError(f"{path} nests its lists or tables too deeply") from None
    except ValueError as error:  # Also for an integer of thousands of digits.
        raise InputError(f"{path} is not valid TOML: {error}{_slip(text, error)}") from error
    if is_garbled:
        raise InputError(f"{path} has a name or a path that is not UTF-8: save it as UTF-8")
    return document


def validated(kind: type[Settings], document: Any, path: Path) -> Settings:
    """The settings that were read from `path`."""
    try:
        return kind.model_validate(document)
    except pydantic.ValidationError as error:
        # A misspelt key also makes its intended one missing, and is the more useful to hear of.
        first = min(error.errors(), key=lambda item: item["type"] != "extra_forbidden")
        where = ".".join(str(part) for part in first["loc"])
        message = "unknown setting" if first["type"] == "extra_forbidden" else first["msg"]
        parts = (str(path), where, message.removeprefix("Value error, "))
        raise InputError(": ".join(filter(None, parts))) from error
