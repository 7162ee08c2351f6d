"""`--settings FILE`: options from TOML, from bilby_pipe's `.ini`, or from the `summary.json` of a
run to repeat. Flags override them, and `--trigger` counts as the flags that it stands for."""

import logging
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from labrador import storage
from labrador.analysis.inputs import Request
from labrador.analysis.pipe.translation import from_configuration
from labrador.analysis.trigger_file import read_trigger
from labrador.errors import InputError
from labrador.model.limits import ANY_MASS, BAND, PAPER_RANGES
from labrador.option_values import EVERY_DETECTOR
from labrador.options import declared, suggestion
from labrador.schema import BUILTIN_CURVE_PREFIX, read_toml
from labrador.settings import OWN_PRIORS, Settings
from labrador.strain.loading import by_detector
from labrador.strain.noise_curve import curve_file
from labrador.strain.recording import detector_name
from labrador.text import opening

Arguments = dict[str, Any]  # Of `labrador.infer`.

# Any one of these says which event it is.
NAMING_DATA = {"event", "strain", "event_data", "injection", "gps"}
_SOURCES = NAMING_DATA - {"gps"}  # These exclude each other.
_CURVES = {"asd", "psd"}
_NOT_IN_FILES = {"settings", "out", "plots", "cores"}

_log = logging.getLogger("labrador")


def input_in_file(name: str, value: Any, folder: Path) -> Any:
    """An argument that is no setting, as text. Paths are relative to its file's `folder`."""
    if isinstance(value, Mapping):
        return {key: input_in_file(name, item, folder) for key, item in value.items()}
    if isinstance(value, list):
        return [input_in_file(name, item, folder) for item in value]
    text = str(value)
    if declared(Request)[name].option.is_path and not text.startswith(BUILTIN_CURVE_PREFIX):
        return str(folder / storage.user_path(text))
    # A model is a folder, or else the name of a shipped one.
    return str(folder / text) if name == "model" and os.path.isdir(folder / text) else text  # noqa: PTH112


def setting_in_file(name: str, value: Any, folder: Path) -> Any:
    """One of `Settings`, checked. A prior may be a file in that `folder`, or else is a name."""
    item = declared(Settings)[name]
    if isinstance(value, str) and item.choices:
        value = value.lower()
    elif isinstance(value, str) and item.option.is_path and item.checked(value) not in OWN_PRIORS:
        path = folder / storage.user_path(value)
        value = path if os.path.exists(path) or not re.fullmatch(r"\w+", value) else value  # noqa: PTH110
    return item.checked(value)


def _check_shape(name: str, value: Any) -> None:
    """TOML can nest in ways that the loader of the data does not expect."""
    form = declared(Request)[name].option.form
    if (form == "by detector") != isinstance(value, dict):
        shape = 'a table, such as { H1 = "..." }' if form == "by detector" else "no table"
        raise InputError(f"{name} takes {shape}")
    for item in value.values() if form == "by detector" else [value]:
        parts = item if isinstance(item, list) and name in ("strain", "detectors") else [item]
        if any(isinstance(part, dict | list) for part in parts):
            raise InputError(f"{name} takes one value, and no list or table, in that place")


def _from_toml(path: Path) -> Arguments:
    document = read_toml(path)
    storage.check_version(document.pop("format_version", 1), "settings", path)
    options = {name: item for name, item in declared(Request).items() if name not in _NOT_IN_FILES}
    names = {item.flag[2:].replace("-", "_"): name for name, item in options.items()}
    names |= {name: name for name in options}
    arguments = {}
    for key, value in document.items():
        written = key.strip().lower().replace("-", "_")
        try:
            if (name := names.get(written)) is None:
                raise InputError(f"unknown setting {key!r:.40}{suggestion(written, options)}")
            if name in arguments:
                raise InputError(f"{name} is set twice")
            if name in declared(Settings):
                arguments[name] = setting_in_file(name, value, path.parent)
            else:
                _check_shape(name, value)
                arguments[name] = input_in_file(name, value, path.parent)
        except InputError as error:
            raise InputError(f"{path}: {error}") from error
    return arguments


def _same_file(record: Mapping[str, str], summary: Path) -> str:
    """The path of a file that a run read, if it is still what it was."""
    advice = "name the data to use"
    if "path" not in record:
        raise InputError(f"the run of {summary} took its data from Python: {advice}")
    path = curve_file(Path(record["path"]))
    if not path.is_file():
        raise InputError(f"{summary} names {path}, which is not found from here: {advice}")
    if storage.checksum(path) != record["sha256"]:
        raise InputError(f"{path} has changed since the run of {summary}: {advice}")
    return record["path"]


def _data_of_run(summary: Mapping[str, Any], path: Path) -> Arguments:
    inputs = summary["inputs"]
    arguments = {"gps": summary["gps"], "detectors": summary["detectors"]}
    if whole := inputs.keys() & {"event_data", "injection"}:
        arguments |= {name: _same_file(inputs[name], path) for name in whole}
    elif "gwosc" not in inputs:
        arguments["strain"] = {
            detector: [_same_file(record, path) for record in records]
            for detector, records in inputs["strain"].items()
        }
    elif name := inputs["gwosc"]["name"]:
        arguments["event"] = f"{name}-v{inputs['gwosc']['version']}"
    for kind in inputs.keys() & {*_CURVES, "calibration"}:
        arguments[kind] = {key: _same_file(record, path) for key, record in inputs[kind].items()}
    return arguments | ({"channel": inputs["channel"]} if "channel" in inputs else {})


def _settings_of_run(summary: Mapping[str, Any]) -> Arguments:
    """Version 1 left out what were then the defaults, and gave every body tides."""
    settings = dict(summary["settings"])
    if summary["format_version"] == 1:
        settings.setdefault("waveform", "IMRPhenomXAS")
        limits = {
            "chirp_mass_range": summary["prior"]["chirp_mass_range"],
            "q_min": summary["prior"]["mass_ratio_min"],
            "max_distance": summary["prior"]["distance_max"],
        }
        if settings["q_min"] == PAPER_RANGES.mass_ratio_min:
            settings["q_min"] = None
        if "calibration" not in summary["inputs"]:
            settings["calibration_convention"] = None
        if later := {"V1", "K1"} & set(summary["detectors"]):  # Their bands now start later.
            given = Settings.stored(settings).minimum_frequencies
            settings["minimum_frequency"] = dict.fromkeys(later, BAND[0]) | given
        if settings["tides"]:
            settings["max_neutron_star_mass"] = ANY_MASS
        if Settings.stored(settings).default_ranges != PAPER_RANGES:
            unset = {name: limit for name, limit in limits.items() if settings.get(name) is None}
            # They become the user's own, and a cut at one must still end trust.
            settings |= unset | {"strict_limits": unset == limits or not summary["trusted"]}
    return Settings.stored(settings).described()


def _from_summary(path: Path, given: Arguments, names_other_data: bool) -> Arguments:
    """A run's data and noise curves belong together, and are taken only if no others are named."""
    summary = storage.read_json(path, "result")
    try:
        arguments = _settings_of_run(summary)
        if "model" in summary["inputs"]:
            arguments["model"] = summary["inputs"]["model"]
        # A time only moves the analysis within local files, but it chooses among GWOSC's data.
        naming = NAMING_DATA if "gwosc" in summary["inputs"] else _SOURCES
        if not (names_other_data or given.keys() & naming):
            return arguments | _data_of_run(summary, path)
        if "calibration" in summary["inputs"] and "calibration" not in given:
            _log.warning("the calibration of %s is not used, since other data are named", path)
        if summary["inputs"].keys() & _CURVES and not given.keys() & _CURVES:
            _log.warning("the noise curves of %s are not used, since other data are named", path)
    except (KeyError, TypeError, AttributeError) as error:
        raise InputError(f"{path} does not hold the settings of a run") from error
    return arguments


def overridden(defaults: Arguments, given: Arguments) -> Arguments:
    """One source of data replaces another. A frequency for one detector leaves the others'."""
    merged = defaults | given
    if given.keys() & _SOURCES:
        outdated = _SOURCES if "event" in given else _SOURCES | {"catalog"}
        merged = {name: merged[name] for name in merged if name in given or name not in outdated}
    for name in defaults.keys() & given.keys() & declared(Settings).keys():
        old, new = (declared(Settings)[name].checked(part[name]) for part in (defaults, given))
        if isinstance(new, Mapping) and EVERY_DETECTOR not in new:
            merged[name] = {**(old if isinstance(old, Mapping) else {EVERY_DETECTOR: old}), **new}
    return merged


def _curves(stored: Arguments, given: Arguments) -> Arguments:
    """A detector's noise curve replaces the file's of either kind, and leaves the others'. So does
    its calibration envelope."""
    merged = {}
    for kind in stored.keys() & {*_CURVES, "calibration"}:
        rivals = _CURVES if kind in _CURVES else {kind}
        replaced = {detector_name(name) for rival in rivals for name in given.get(rival, {})}
        kept = {k: v for k, v in stored[kind].items() if detector_name(k) not in replaced}
        merged[kind] = kept | dict(given.get(kind, {}))
    return merged


def under_row(shared: Arguments, row: Arguments) -> Arguments:
    """A list's arguments, under one event's. A curve or an envelope of the event's own leaves those
    of its other detectors."""
    merged = overridden(shared, row)
    if not row.keys() & {*_CURVES, "calibration"}:
        return merged
    present = by_detector(row.get("strain")).keys()
    for kind, files in _curves(shared, row).items():
        own = row.get(kind, {})
        kept = (k for k in files if k in own or not present or detector_name(k) in present)
        merged[kind] = {name: files[name] for name in kept}
    return merged


def _with_trigger(arguments: Arguments) -> Arguments:
    """With what its `trigger` says, if it has one, under the other arguments."""
    if "trigger" not in arguments:
        return arguments
    given = dict(arguments)
    path = storage.user_path(declared(Request)["trigger"].checked(given.pop("trigger")))
    found = read_trigger(path).arguments(given)
    return found | given | _curves(found, given)


def with_settings_file(arguments: Mapping[str, Any], names_other_data: bool = False) -> Arguments:
    """The arguments that were given, over those of the files that they name, if any.

    `names_other_data` is for arguments that several events share, each with data of its own.
    """
    given = {name: value for name, value in arguments.items() if value is not None}
    if names_other_data and "trigger" in given:
        raise InputError("a list of events names its own data: give each its trigger in a column")
    given = _with_trigger(given)
    if "settings" not in given:
        return given
    path = storage.user_path(given.pop("settings"))
    has_source = bool(given.keys() & _SOURCES)
    is_ini = path.name.lower().removesuffix(".gz").endswith(".ini")
    if opening(path).startswith("{"):
        stored = _from_summary(path, given, names_other_data)
    elif is_ini:
        stored = from_configuration(path, given, names_other_data or has_source)
    else:
        stored = _with_trigger(_from_toml(path))
    if names_other_data and (naming := stored.keys() & NAMING_DATA):
        raise InputError(f"{path} sets {min(naming)}, but a list of events names its own data")
    merged = overridden({name: value for name, value in stored.items() if value is not None}, given)
    # An .ini often names frames that its user lacks, and its curves hold for any copy of them.
    return merged if has_source and not is_ini else merged | _curves(stored, given)
