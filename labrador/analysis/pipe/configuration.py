"""The text of a bilby_pipe configuration: its keys, and their numbers, tables and paths."""

import math
import os
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from labrador import storage
from labrador.analysis.pipe.keys import CONDITIONAL, HONOURED, KNOWN, UNUSED
from labrador.errors import InputError
from labrador.options import suggestion
from labrador.strain.labels import split_label
from labrador.strain.recording import detector_name
from labrador.text import UNREADABLE, read_text

_LONGEST_FILE = 1_000_000  # Characters.
_DEFAULTS = HONOURED | CONDITIONAL
_SPELLINGS = {key.lower(): key for key in KNOWN}
_COMMENT = re.compile(r"#.*|(^|\s);.*")
_QUOTED = re.compile("'[^']*'|\"[^\"]*\"")
_ASSIGNMENT = re.compile(r"([^:=\s]*)\s*[:=]?(.*)", re.DOTALL)


def _unquoted(text: str) -> str | None:
    """None for bilby_pipe's spellings of it."""
    text = text.strip()
    text = text[1:-1].strip() if _QUOTED.fullmatch(text) else text
    return None if text.lower() in ("", "none", "[none]", "{}") else text


def items_of(text: str) -> list[str]:
    """What commas or line ends separate within the outermost brackets, if there are any."""
    text = text[1:-1] if text[0] + text[-1] in ("{}", "[]") else text
    items, start, depth = [], 0, 0
    for mark in re.finditer(r"[][(){},\n]", text):
        depth += (mark[0] in "[({") - (mark[0] in "])}")
        if not depth and mark[0] in ",\n":
            items.append(text[start : mark.start()])
            start = mark.end()
    return [item for item in map(_unquoted, (*items, text[start:])) if item]


def _statements(path: Path) -> Iterator[tuple[int, str]]:
    """Each with the number of its first line. One runs on until its brackets close."""
    lines: list[str] = []
    depth = 0
    for number, written in enumerate(read_text(path, _LONGEST_FILE).split("\n"), start=1):
        line = _COMMENT.sub("", written).strip()
        if not lines:
            first = number
            if not line or re.fullmatch(r"\[[^=]*\]|---.*", line):  # A section's heading.
                continue
        lines.append(line)
        depth += sum(map(line.count, "[{")) - sum(map(line.count, "]}"))
        if depth <= 0:
            yield first, "\n".join(lines)
            lines, depth = [], 0
    if lines:
        raise InputError(f"{path}, line {first}: a bracket is never closed")


@dataclass(frozen=True)
class Configuration:
    path: Path
    written: dict[str, str | None]
    passed_over: set[str] = field(
        default_factory=set
    )  # Honoured keys that this run has no use for.

    @classmethod
    def read(cls, path: Path) -> "Configuration":
        written: dict[str, str | None] = {}
        for number, statement in _statements(path):
            place, parts = f"{path}, line {number}", _ASSIGNMENT.fullmatch(statement)
            assert parts
            name = parts[1].removeprefix("--").replace("_", "-").lower()
            if (key := _SPELLINGS.get(name)) is None:
                hint = suggestion(name[:60], KNOWN)
                raise InputError(f"{place}: {parts[1]!r:.60} is no key of bilby_pipe's{hint}")
            if key in written:
                raise InputError(f"{place}: {key} is set twice")
            if UNREADABLE in statement and key not in UNUSED:
                raise InputError(f"{place}: {key} is not UTF-8: save the file as UTF-8")
            written[key] = "True" if statement == parts[1] else _unquoted(parts[2])
        if not written:
            raise InputError(f"{path} holds no settings")
        return cls(path, written)

    def __getitem__(self, key: str) -> str | None:
        return self.written.get(key, _DEFAULTS.get(key))

    def refusal(self, key: str, reason: str) -> InputError:
        value = " ".join(str(self[key]).split())
        value = value if len(value) <= 70 else f"{value[:66]} ..."
        default = " (bilby_pipe's default)" * (key not in self.written)
        return InputError(f"{self.path}: {key}={value}{default} cannot be honoured: {reason}")

    def is_among(self, key: str, *values: str | None) -> bool:
        """However its number is written, and with or without the module of bilby's that has it."""

        def plain(text: str | None) -> str | float:
            try:
                return float(str(text))
            except ValueError:
                word = re.sub(r"^bilby\.(gw|core)\.(\w+\.)+", "", str(text)).lower()
                return 0 if word in ("false", "no", "off") else word

        return plain(self[key]) in map(plain, values)

    def number(self, key: str) -> float:
        try:
            if math.isfinite(value := float(str(self[key]))):
                return value
        except ValueError:
            pass
        raise self.refusal(key, "it should be a number")

    def table(self, key: str) -> dict[str, str | None]:
        """From `{H1: a, L1: b}`. Names and values may be quoted, and `=` may part them."""
        table = {}
        for item in items_of(text) if (text := self[key]) else ():
            if not (entry := re.fullmatch(r"""["']?([\w-]+)["']?\s*[:=](.*)""", item, re.DOTALL)):
                raise self.refusal(key, f"expected NAME: VALUE, not {item!r:.40}")
            if (name := entry[1].replace("-", "_")) in table:
                raise self.refusal(key, f"it has {name:.40} twice")
            table[name] = _unquoted(entry[2])
        return table

    def by_detector(self, key: str, detectors: list[str]) -> dict[str, str | None]:
        """Of these, or of all if there are none."""
        table = self.table(key)
        named = {name.upper(): value for name, value in table.items()}
        if len(named) < len(table):
            raise self.refusal(key, "it names a detector twice")
        try:
            named = {detector_name(name): value for name, value in named.items()}
        except InputError as error:
            raise self.refusal(key, str(error)) from error
        return {name: value for name, value in named.items() if name in detectors or not detectors}

    def file(self, key: str, name: str, elsewhere: Path | None = None) -> str:
        """A relative path starts at this file's folder, at the working one as bilby_pipe's do, or
        else `elsewhere`. Whoever reads the file says if it is missing."""
        own, working = self.path.parent / storage.user_path(name), storage.user_path(name)
        files = {
            path: split_label(path)[0] for path in (own, working, (elsewhere or Path()) / name)
        }
        found = [path for path, file in files.items() if os.path.isfile(file)]  # noqa: PTH113
        if own in found and working in found and not files[own].samefile(files[working]):
            reason = f"{name} is both beside it and in the working folder: give the whole path"
            raise self.refusal(key, reason)
        return str(found[0] if found else own)
