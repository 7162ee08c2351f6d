"""Values of options that take more than a type to read: ranges, names and positions.

Each function takes a value from Python, TOML or a command line, or the text of a table's cell.
"""

import ast
import json
import math
import re
from collections.abc import Callable, Iterable, Mapping
from typing import Any, Literal, get_args

from labrador.model.limits import COSMOLOGIES, DETECTOR_NAMES, DETECTORS, WIDE_RANGES

EVERY_DETECTOR = "all"  # Beside single detectors, the key of the value that the others take.

Convention = Literal["data", "template"]  # What the factors of a calibration envelope multiply.

_SEPARATORS = re.compile(r"[\s,;]+")


def _words(value: Any) -> list[Any]:
    if isinstance(value, str):
        return _SEPARATORS.split(re.sub(r"\s*=\s*", "=", value.strip("()[] ")))
    return list(value) if isinstance(value, Iterable) else [value]


def _number(word: Any) -> float:
    try:
        return float(word)
    except (TypeError, ValueError, OverflowError):
        raise ValueError("should be given in numbers") from None


def chirp_mass_range(value: Any) -> tuple[float, float]:
    ends, (lightest, heaviest) = [*map(_number, _words(value))], WIDE_RANGES.chirp_mass
    if len(ends) != 2 or not ends[0] < ends[1]:
        raise ValueError("must be [lower, upper] with lower < upper")
    if ends[0] >= heaviest or ends[1] <= lightest:
        raise ValueError(f"must overlap the search's {lightest:g} to {heaviest:g}")
    return ends[0], ends[1]


def _literal(text: str) -> Any:
    """A number, a list or the like; or else the text itself."""
    try:
        return ast.literal_eval(text)
    except (ValueError, SyntaxError, RecursionError, MemoryError):
        return text


def waveform_arguments(value: Any) -> dict[str, Any]:
    """From a mapping, from words such as `mode_array=[[2,2]]`, or from a line of those."""
    if not isinstance(value, Mapping):
        lines = [value] if isinstance(value, str) else value if isinstance(value, list) else [""]
        words = [w for line in lines for w in re.split(r"[\s,;]+(?=\w+\s*=)", str(line).strip())]
        pairs = [[part.strip() for part in word.partition("=")[::2]] for word in words]
        if not all(key.isidentifier() and text for key, text in pairs):
            raise ValueError("takes KEY=VALUE")
        if len(value := {key: _literal(text) for key, text in pairs}) < len(pairs):
            raise ValueError("takes each key once")
    try:
        return dict(json.loads(json.dumps(value, allow_nan=False, default=lambda x: x.tolist())))
    except (AttributeError, TypeError, ValueError):
        raise ValueError("takes numbers, text, and lists or tables of those") from None


def cosmology_name(name: object) -> str:
    known = {item.casefold(): item for item in COSMOLOGIES}
    if (written := str(getattr(name, "name", name)).strip().casefold()) not in known:
        raise ValueError(f"should be one of {', '.join(COSMOLOGIES)}")
    return known[written]


def _by_detector(value: Any, parse: Callable[[Any], Any], what: str) -> Any:
    """One value, or a mapping: from 20, {"H1": 25}, "20 H1=25" or ["20", "H1=25"]."""
    if isinstance(value, Mapping):
        pairs = list(value.items())
    else:
        pairs = [str(word).rpartition("=")[::2] for word in _words(value)]
    names = DETECTOR_NAMES | dict.fromkeys(("", EVERY_DETECTOR.upper()), EVERY_DETECTOR)
    values = {}
    for written, word in pairs:
        if (name := names.get(str(written).strip().upper())) is None:
            raise ValueError(f"takes {what}, or one for any of {', '.join(DETECTORS)}")
        if name in values:
            raise ValueError("takes one value for each detector")
        values[name] = parse(word)
    return values[EVERY_DETECTOR] if values.keys() == {EVERY_DETECTOR} else values


def for_each_detector(value: Any) -> dict[str, Any]:
    """What `_by_detector` gave, under the name of each detector that it applies to."""
    values = value if isinstance(value, Mapping) else {EVERY_DETECTOR: value}
    found = {name: values.get(name, values.get(EVERY_DETECTOR)) for name in DETECTORS}
    return {name: item for name, item in found.items() if item is not None}


def number_by_detector(value: Any) -> Any:
    return _by_detector(value, _number, "a number")


def _convention(word: Any) -> str:
    if (name := str(word).strip().lower()) not in get_args(Convention):
        raise ValueError("should be data or template")
    return name


def convention_by_detector(value: Any) -> Any:
    return _by_detector(value, _convention, "a word")


def _radians(angle: Any, sexagesimal_unit: str) -> float:
    try:
        if not hasattr(angle, "unit"):
            return _number(angle)
    except ValueError:
        pass
    from astropy.coordinates import Angle

    has_colons = isinstance(angle, str) and ":" in angle
    try:
        return float(Angle(angle, sexagesimal_unit if has_colons else None).radian)
    except (ValueError, TypeError):
        raise ValueError("takes radians, or hh:mm:ss and dd:mm:ss") from None


def sky_position(value: Any) -> tuple[float, float]:
    """Right ascension and declination in radians. An astropy `SkyCoord` or two angles do too."""
    angles = [value.icrs.ra, value.icrs.dec] if hasattr(value, "icrs") else _words(value)
    if len(angles) != 2:
        raise ValueError("takes a right ascension and a declination")
    if len({isinstance(angle, str) and ":" in angle for angle in angles}) > 1:
        raise ValueError("takes both angles in radians, or both with colons")
    ra, dec = _radians(angles[0], "hourangle"), _radians(angles[1], "degree")
    if not (0 <= ra <= 2 * math.pi and abs(dec) <= math.pi / 2):
        raise ValueError("takes radians (0 to 2 pi, and -pi/2 to pi/2), or hh:mm:ss and dd:mm:ss")
    return ra, dec
