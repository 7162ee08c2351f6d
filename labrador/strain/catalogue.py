"""Which of GWOSC's event versions a name means.

An event has a version for each catalogue that lists it. The newest may be a third party's, or lack
a detector, and the versions of one event do not all spell its name alike. They do share its time.
"""

import difflib
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any, Self

import lal

from labrador.errors import InputError
from labrador.model.limits import DETECTORS

SAME_EVENT = 1.0  # Seconds.

_NAMED_SECOND = 1.5  # How far an event may be from the second in its name, rounded or cut as it is.
# GWTC, and the LVK's others: O3_Discovery_Papers, O3_IMBH_marginal, Initial_LIGO_Virgo and so on.
_LVK = re.compile(r"GWTC|O\d[a-c]?_|Initial_LIGO")


@dataclass(frozen=True)
class Version:
    """A row of GWOSC's listing."""

    name: str  # GW190412.
    alias: str  # This catalogue's name for it: GW190412_053044.
    number: int
    catalog: str
    gps: float
    detectors: frozenset[str]  # Those with released files, which are NaN while a detector is off.

    @classmethod
    def of(cls, row: Mapping[str, Any]) -> Self:
        return cls(
            str(row["name"]),
            str(row["shortName"]).rpartition("-v")[0],
            int(row["version"]),
            str(row["catalog"]),
            float(row["gps"]),
            frozenset(row["detectors"]) & frozenset(DETECTORS),
        )

    @property
    def key(self) -> str:
        """As in the listing's `detail_url`, which never has the alias."""
        return f"{self.name}-v{self.number}"

    @property
    def is_lvk(self) -> bool:
        return bool(_LVK.match(self.catalog))

    @property
    def rank(self) -> tuple[bool, bool, int]:
        """Greater for the version to prefer."""
        return self.catalog.startswith("GWTC"), self.is_lvk, self.number

    @property
    def day(self) -> str:
        """YYMMDD, in UTC."""
        return datetime(*lal.GPSToUTC(int(self.gps))[:3]).strftime("%y%m%d")

    def __str__(self) -> str:
        return f"{self.key} ({self.catalog})"


def _time_in(name: str) -> float | None:
    """The GPS time of a name such as GW150914_095045."""
    if not re.fullmatch(r"(GW)?[0-3]\d{5}_\d{6}", name):
        return None
    try:
        return float(lal.UTCToGPS(datetime.strptime(name[-13:], "%y%m%d_%H%M%S").timetuple()))
    except ValueError:
        return None


def time_of(name: str, versions: Sequence[Version]) -> float | None:
    """Of the event that has this name in any version, or that happened at the time in the name."""
    for version in versions:
        if name.upper() in (version.name.upper(), version.alias.upper()):
            return version.gps
    if (time := _time_in(name)) is None:
        return None
    # An event whose own name has a time is not meant by another: that would be a slip.
    near = (item for item in versions if abs(item.gps - time) < _NAMED_SECOND)
    return next((item.gps for item in near if "_" not in item.name), None)


def unknown_event(name: str, versions: Iterable[Version]) -> InputError:
    names = sorted({version.name for version in versions})
    near = [other for other in names if other.startswith(name)]
    near = near[:3] or difflib.get_close_matches(name, names, 1)
    return InputError(
        f"GWOSC has no event {name}" + (f": did you mean {' or '.join(near)}?" if near else "")
    )


def choose(
    versions: Iterable[Version], gps: float, number: int | None, catalog: str | None
) -> tuple[Version, list[str]]:
    """The version of the event at `gps`, and warnings.

    Unless a `number` or a `catalog` says which, it is the newest in GWTC, or else the LVK's newest.
    Another of the LVK's takes its place if that has the same detectors and more.
    """
    own = [version for version in versions if abs(version.gps - gps) < SAME_EVENT]
    own.sort(key=lambda version: version.rank, reverse=True)
    allowed = [version for version in own if number in (None, version.number)]
    if catalog:  # GWTC-3 stands for GWTC-3-confident too.
        allowed = [
            item for item in own if f"{item.catalog}-".lower().startswith(f"{catalog}-".lower())
        ]
    if not allowed:
        name = own[0].name
        asked = f"{name}@{catalog}" if catalog else f"{name}-v{number}"
        held = ", ".join(f"{item.catalog} (v{item.number})" for item in own[::-1])
        raise InputError(f"GWOSC has no {asked}, but has {name} in {held}")
    first = allowed[0]
    fuller = [item for item in own if item.is_lvk and item.detectors > first.detectors]
    if not fuller:
        return first, []
    fullest = max(fuller, key=lambda version: len(version.detectors))
    more = " and ".join(sorted(fullest.detectors - first.detectors))
    if number is None and not catalog:
        return fullest, [f"{fullest} was used, since {first} has no {more} strain"]
    return first, [f"{first} has no {more} strain, which {fullest} has"]
