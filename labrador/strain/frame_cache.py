"""Caches: text files that list frames, as `gw_data_find` and gwpy write them.

A line of LAL's format is `SITE TAG START DURATION URL`, and one of Virgo's FFL format is
`PATH START DURATION 0 0`. A path alone does too, if its name ends in `-START-DURATION.gwf`.
"""

import re
from pathlib import Path, PurePosixPath
from urllib.parse import unquote, urlsplit

from labrador.errors import InputError
from labrador.storage import user_path
from labrador.text import open_text, read_text

_LONGEST = 100_000_000  # Characters. A year of 64 s frames takes 70 million.
_SNIFFED = 4096

_NUMBER = r"\d{1,12}(?:\.\d+)?"
_FILE = r"(?P<file>\S.*\.(?:gwf|hdf5|hdf|h5))"
_FORMS = [
    re.compile(form, re.I)
    for form in (
        rf"(?P<site>[A-Z0-9]+)\s+\S+\s+(?P<start>{_NUMBER})\s+(?P<duration>{_NUMBER})\s+{_FILE}",
        rf"{_FILE}\s+(?P<start>{_NUMBER})\s+(?P<duration>{_NUMBER})\s+\S+\s+\S+",
        rf"(?P<file>\S.*-(?P<start>{_NUMBER})-(?P<duration>{_NUMBER})\.(?:gwf|hdf5|hdf|h5))",
    )
]


def _entry(line: str) -> re.Match[str] | None:
    if len(line) > _SNIFFED:
        return None
    return next(filter(None, (form.fullmatch(line.strip()) for form in _FORMS)), None)


def _is_entry(line: str) -> bool:
    return bool(line.strip()) and not line.lstrip().startswith("#")


def _located(text: str, cache: Path) -> Path:
    if "://" not in text:
        return cache.parent / user_path(text)
    if not text.lower().startswith("file://"):
        raise InputError(f"{cache} lists {text[:80]}, and only local files are read")
    return user_path(unquote(urlsplit(text).path))


def listed_files(path: Path, detector: str, span: tuple[float, float]) -> list[Path]:
    """Those of this detector that hold any of these GPS times. Empty if `path` is not a cache."""
    with open_text(path) as stream:
        opening = filter(_is_entry, stream.read(_SNIFFED).split("\n"))
    if not _entry(next(opening, "")):
        return []
    files, ends = [], []
    for number, line in enumerate(read_text(path, _LONGEST).split("\n"), start=1):
        if not _is_entry(line):
            continue
        if not (entry := _entry(line)):
            raise InputError(f"{path}, line {number}: {line.strip()[:60]!r} names no frame file")
        site = entry.groupdict().get("site") or PurePosixPath(entry["file"]).name.partition("-")[0]
        if re.fullmatch("([GHKLV]1?)+", site.upper()) and detector[0] not in site.upper():
            continue
        start = float(entry["start"])
        ends += [start, end := start + float(entry["duration"])]
        if start < span[1] and end > span[0]:
            files.append(_located(entry["file"], path))
    if not files:
        others = f"; they cover {min(ends):.0f} to {max(ends):.0f}" if ends else ""
        raise InputError(
            f"{path} lists no {detector} frames from GPS {span[0]:.0f} to {span[1]:.0f}{others}"
        )
    return list(dict.fromkeys(files))
