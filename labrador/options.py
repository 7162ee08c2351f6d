"""How an option is declared and checked.

An option is a field of a dataclass, annotated with an `Option`. The command line, `labrador.infer`,
event lists, settings files and the manual's reference all take it from there.
"""

import difflib
from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import dataclass, fields
from functools import cache, cached_property
from typing import Any, Literal, cast, get_args, get_origin, get_type_hints

import pydantic

from labrador.errors import InputError


@dataclass(frozen=True)
class Option:
    help: str
    metavar: str | None = None
    limits: tuple[float, float] | None = None  # Of each number in the value, ends included.
    unset: str | None = None  # What a default of None means.
    # On the command line: one word, two, or a flag that repeats with a word, H1=word or KEY=VALUE.
    form: Literal["word", "pair", "list", "by detector", "keywords"] = "word"
    flag: str | None = None  # If it does not follow from the name.
    is_path: bool = False  # In a file, it is then relative to that file.
    methods: tuple[str, ...] | None = None  # Only these honour it. The others refuse it.
    parse: Callable[[Any], Any] | None = None  # Runs before the type is checked; raises ValueError.


@dataclass(frozen=True)
class Declared:
    """An `Option` with the name, type and default of its field."""

    name: str
    type: Any
    default: Any
    option: Option

    @property
    def flag(self) -> str:
        return self.option.flag or "--" + self.name.replace("_", "-")

    @property
    def is_switch(self) -> bool:
        return self.type in (bool, bool | None)

    @property
    def choices(self) -> tuple[str, ...]:
        """Of an option that is one word, or left to None."""
        kinds = (self.type, *get_args(self.type)) if self.option.form == "word" else ()
        return next((get_args(kind) for kind in kinds if get_origin(kind) is Literal), ())

    def as_typed(self, value: Any) -> str:
        """How a user asks for this value, to name it in a message."""
        if self.is_switch:
            return self.flag if value else "--no-" + self.flag.removeprefix("--")
        return f"{self.flag} {value}" if isinstance(value, str) else self.flag

    @cached_property
    def _adapter(self) -> pydantic.TypeAdapter[Any]:
        return pydantic.TypeAdapter(self.type)

    def checked(self, given: Any) -> Any:
        """The value of the declared type, from one of Python or from text."""
        try:
            may_switch = self.is_switch or self.option.form == "keywords"
            if not may_switch and any(isinstance(part, bool) for part in _numbers(given)):
                raise ValueError("should be a value, and no switch")  # Python takes True for 1.
            parsed = self.option.parse(given) if self.option.parse else given
            value = self._adapter.validate_python(parsed)
            if self.option.limits:
                low, high = self.option.limits
                if not all(low <= number <= high for number in _numbers(value)):
                    raise ValueError(f"should be between {low:g} and {high:g}")
        except pydantic.ValidationError as error:
            reason = error.errors()[0]["msg"].removeprefix("Input ")
            raise InputError(f"{self.flag} {reason}, not {given!r:.80}") from error
        except ValueError as error:
            raise InputError(f"{self.flag} {error}, not {given!r:.80}") from error
        return value


def _numbers(value: Any) -> Iterable[float]:
    if isinstance(value, Mapping):
        return value.values()
    return value if isinstance(value, tuple | list) else [value]


def declared(kind: type) -> dict[str, Declared]:
    """The options of a dataclass, by name."""
    return _declared(cast(Hashable, kind))


@cache
def _declared(kind: Any) -> dict[str, Declared]:
    hints, found = get_type_hints(kind, include_extras=True), {}
    for field in fields(kind):
        annotation, option = get_args(hints[field.name])
        found[field.name] = Declared(field.name, annotation, field.default, option)
    return found


def suggestion(name: str, known: Iterable[str]) -> str:
    """The end of a message on an unknown name."""
    close = difflib.get_close_matches(name, list(known), n=1)
    return f" (did you mean {close[0]}?)" if close else ""
