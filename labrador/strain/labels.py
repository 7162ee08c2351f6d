"""Choosing one table of a file: by the label in `FILE:LABEL`, and by the detector that it names."""

import os
import re
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Any

from labrador.errors import InputError
from labrador.model.limits import DETECTORS

_SITES = {"HANFORD": "H1", "LHO": "H1", "LIVINGSTON": "L1", "LLO": "L1", "VIRGO": "V1"}
_SITES |= {"KAGRA": "K1", "GEO": "G1", "G1": "G1"} | {name: name for name in DETECTORS}
_SITE = re.compile(rf"(?<![A-Z0-9])(?:{'|'.join(_SITES)})(?![A-Z0-9])")
# A version, and what R and others call columns without names.
_NO_SITE = re.compile(r"[vac]1|e[123]|V1\W+V2|[AC]1\W+[AC]2|[AC]0\W+[AC]1")


def split_label(path: Path) -> tuple[Path, str | None]:
    """A file and what follows it in `FILE:LABEL`. The LVK's labels have colons themselves."""
    text = str(path)
    if not os.path.exists(text):  # noqa: PTH110, as pathlib raises for a name that is too long.
        for colon in re.finditer(":", text):
            if os.path.isfile(text[: colon.start()]):  # noqa: PTH113
                return Path(text[: colon.start()]), text[colon.end() :]
    return path, None


def sites_in(text: str) -> list[str]:
    """The detectors that it names, in order and once each."""
    return list(dict.fromkeys(_SITES[name] for name in _SITE.findall(text.upper())))


def check_heading(titles: Sequence[str], detector: str | None, path: Path, advice: str) -> None:
    """Refuse a table of one detector's values whose header names only others."""
    named = next(filter(None, (sites_in(_NO_SITE.sub("", line)) for line in titles[::-1][:2])), [])
    if detector and named and detector not in named:
        raise InputError(
            f"{path} is headed {' and '.join(named)}, but was given for {detector}: "
            f"if that is meant, {advice}"
        )


def own(detectors: Collection[str], detector: str | None, path: Path, what: str) -> str:
    if detector in detectors or (detector is None and len(detectors) == 1):
        return detector or next(iter(detectors))
    raise InputError(
        f"{path} has {what}s of {', '.join(detectors) or 'no detector'}"
        + (f", and none of {detector}" if detector else ", and one is needed")
    )


def labelled(labels: Collection[str], label: str | None, path: Path, what: str) -> str:
    if label in labels or (label is None and len(labels) == 1):
        return label or next(iter(labels))
    if not labels:
        raise InputError(f"{path} holds no {what}")
    problem = f"has several {what}s" if label is None else f"has no {what} {label}"
    raise InputError(f"{path} {problem}: write {path.name}:LABEL, with one of {', '.join(labels)}")


def pesummary_groups(file: Mapping[str, Any], *keys: str) -> dict[str, Mapping[str, Any]]:
    """Of PESummary's HDF5 or JSON: the group at `LABEL/key/...`, for each label that fills it."""
    found = dict(file.items())
    for key in keys:
        found = {name: item.get(key) for name, item in found.items() if isinstance(item, Mapping)}
    return {name: item for name, item in found.items() if isinstance(item, Mapping) and len(item)}
