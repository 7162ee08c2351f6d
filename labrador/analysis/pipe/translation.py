"""From a configuration's keys to labrador's options, under the flags that override them."""

import glob
import logging
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from labrador import option_values
from labrador.analysis.pipe import keys
from labrador.analysis.pipe.configuration import Configuration, items_of
from labrador.analysis.pipe.prior import bilby_folder, prior_arguments
from labrador.errors import InputError
from labrador.model.approximants import APPROXIMANTS
from labrador.model.automatic import built_in
from labrador.model.calibration import N_NODES
from labrador.model.limits import DETECTOR_NAMES
from labrador.option_values import EVERY_DETECTOR
from labrador.options import declared
from labrador.settings import Settings
from labrador.strain.loading import by_detector, chosen_detectors, parse_gps

Arguments = dict[str, Any]  # Of `labrador.infer`.

# The source models that call LAL or gwsignal, for any of bilby's likelihoods.
_SOURCE_MODELS = "lal_{0} lal_{0}_relative_binning {0}_roq {0}_frequency_sequence"
_OF_BLACK_HOLES = *_SOURCE_MODELS.format("binary_black_hole").split(), "gwsignal_binary_black_hole"
_OF_STARS = _SOURCE_MODELS.format("binary_neutron_star").split()
_LONGEST_ROLL_OFF, _RINGDOWN = 1.0, 0.2  # Seconds.

_log = logging.getLogger("labrador")


def _option(file: Configuration, given: Arguments, key: str, name: str, value: Any) -> Arguments:
    """One of `Settings`, unless a flag replaces it for every detector."""
    item = declared(Settings)[name]
    if name in given:
        own = item.checked(given[name]) if item.option.form == "list" else None
        if not isinstance(own, Mapping) or EVERY_DETECTOR in own:
            return {}
    try:
        return {name: item.checked(value)}
    except InputError as error:
        raise file.refusal(key, str(error)) from error


def _strain_files(file: Configuration, text: str) -> list[str]:
    """Of one name, a list of them, or a pattern with `*`."""
    found = []
    for name in items_of(text):
        folders = (glob.escape(str(file.path.parent)), "") if "*" in name else ()
        matches = (sorted(glob.glob(str(Path(folder, name)))) for folder in folders)  # noqa: PTH207
        found += next(filter(None, matches), [file.file("data-dict", name)])
    return found


def _strain(file: Configuration, detectors: list[str]) -> Arguments:
    """Nothing if it is to come from GWOSC."""
    local, channels = (
        {name: value for name, value in file.by_detector(key, detectors).items() if value}
        for key in ("data-dict", "channel-dict")
    )
    public = {name for name, channel in channels.items() if channel.upper() == "GWOSC"}
    if local and public:
        raise file.refusal("channel-dict", "take all the strain from GWOSC, or all from data-dict")
    if (local or channels) and (missing := set(detectors or channels) - local.keys() - public):
        raise file.refusal(
            "data-dict" if local else "channel-dict",
            f"labrador cannot look for the frames of {min(missing)}. Name its files in data-dict "
            "or with --strain, or give the channel GWOSC for open data",
        )
    if not local:
        return {}
    whole = {name: f"{name}:{text.removeprefix(f'{name}:')}" for name, text in channels.items()}
    strain = {name: _strain_files(file, text) for name, text in local.items()}
    return {"strain": strain} | ({"channel": whole} if whole else {})


def _data(file: Configuration, detectors: list[str], has_other_data: bool) -> Arguments:
    found = {} if has_other_data else _strain(file, detectors)
    if has_other_data:
        file.passed_over.update(("data-dict", "channel-dict"))
    if not (time := file["trigger-time"]):
        return found
    if "GW" not in time:
        try:
            return found | {"gps": parse_gps(time)}
        except InputError as error:
            raise file.refusal("trigger-time", "it is no GPS time or event's name") from error
    if found or has_other_data:  # Only GWOSC knows its time, so local strain needs --gps.
        file.passed_over.add("trigger-time")
        return found
    return {"event": time}


def _noise(file: Configuration, given: Arguments, detectors: list[str]) -> Arguments:
    named = file.by_detector("psd-dict", detectors)
    flagged = {*by_detector(given.get("psd")), *by_detector(given.get("asd"))}
    if file["psd-dict"] and (missing := set(detectors) - named.keys() - flagged):
        raise file.refusal("psd-dict", f"it leaves out {min(missing)}")
    shipped = bilby_folder("gw/detector/noise_curves")
    curves = {name: file.file("psd-dict", text, shipped) for name, text in named.items() if text}
    known = curves.keys() | flagged
    has_curves = given.keys() & {"event_data", "injection"}
    if not has_curves and (not known or set(detectors or named) - known):
        for key, default in keys.OF_ESTIMATED_NOISE.items():
            if not file.is_among(key, default):
                raise file.refusal(key, "labrador estimates noise in its own way: give a psd-dict")
        _log.warning("%s lacks a noise curve, so labrador estimates one in its own way", file.path)
    # bilby does not scale an estimated curve to the noise at the event.
    return {"drift_correction": False} | ({"psd": curves} if curves else {})


def _segment(file: Configuration, given: Arguments) -> Arguments:
    """labrador places and tapers it in its own way. That is the same if both spare the signal."""
    roll_off, after = file.number("tukey-roll-off"), file.number("post-trigger-duration")
    if not 0 < roll_off <= _LONGEST_ROLL_OFF:
        raise file.refusal("tukey-roll-off", "labrador's own taper stands in for one of up to 1 s")
    if not roll_off + _RINGDOWN <= after <= max(2, file.number("duration") / 4):
        raise file.refusal("post-trigger-duration", "labrador cuts off no part of the signal")
    return _option(file, given, "duration", "duration", file["duration"])


def _frequencies(file: Configuration, key: str, detectors: list[str]) -> dict[str, float]:
    """By detector. A table may also have `waveform`, which only widens the band that the
    waveform is made over."""
    if "{" not in str(file[key]):
        return {EVERY_DETECTOR: file.number(key)}
    try:
        table = {name.upper(): float(str(value)) for name, value in file.table(key).items()}
    except ValueError as error:
        raise file.refusal(key, "it should hold numbers") from error
    if missing := set(detectors) - {*map(DETECTOR_NAMES.get, table)}:
        raise file.refusal(key, f"it leaves out {min(missing)}")
    return table


def _band(file: Configuration, given: Arguments, detectors: list[str]) -> Arguments:
    nyquist = file.number("sampling-frequency") / 2
    maxima = {EVERY_DETECTOR: nyquist}
    if file["maximum-frequency"]:
        maxima = _frequencies(file, "maximum-frequency", detectors)
    ends = {
        "minimum-frequency": _frequencies(file, "minimum-frequency", detectors),
        "maximum-frequency": {name: min(value, nyquist) for name, value in maxima.items()},
    }
    found: Arguments = {}
    for key, values in ends.items():
        values.pop("WAVEFORM", None)
        found |= _option(file, given, key, key.replace("-", "_"), values)
    return found


def _calibration(file: Configuration, given: Arguments, detectors: list[str]) -> Arguments:
    key, convention = "spline-calibration-envelope-dict", "calibration-correction-type"
    if not file["calibration-model"]:
        file.passed_over.update((key, convention))
        return {}
    if not file.is_among("calibration-model", "CubicSpline"):
        raise file.refusal("calibration-model", "labrador has only CubicSpline")
    if not file.is_among("spline-calibration-nodes", str(N_NODES)):
        raise file.refusal("spline-calibration-nodes", f"labrador's splines have {N_NODES}")
    named = {name: text for name, text in file.by_detector(key, detectors).items() if text}
    known = {*named, *by_detector(given.get("calibration"))}
    if not known or set(detectors) - known:
        constant = "spline-calibration-amplitude-uncertainty-dict"
        raise file.refusal(constant if file[constant] else key, "each detector needs an envelope")
    found: Arguments = {"calibration": {name: file.file(key, text) for name, text in named.items()}}
    if text := file[convention]:
        value = file.by_detector(convention, detectors) if "{" in text else text
        found |= _option(file, given, convention, "calibration_convention", value)
    return found


def _waveform_arguments(file: Configuration) -> Arguments:
    """Those that are not at the defaults, which are labrador's too."""
    found: Arguments = {}
    for key in ("pn-spin-order", "pn-tidal-order", "pn-phase-order"):
        if not (order := file.number(key)).is_integer():
            raise file.refusal(key, "it should be a whole number")
        found |= {key.replace("-", "_"): int(order)} if order != -1 else {}
    if modes := file["mode-array"]:
        words = re.findall(r"[^][(),'\"\s]+", modes)
        if not words or len(words) % 2 or not all(re.fullmatch(r"[-+]?\d", w) for w in words):
            raise file.refusal("mode-array", "expected pairs, such as [[2, 2], [2, -2]]")
        found["mode_array"] = [[*map(int, words[at : at + 2])] for at in range(0, len(words), 2)]
    switches = {"true": "True", "false": "False"}
    table = file.table("waveform-arguments-dict")
    words = [f"{name}={switches.get(text.lower(), text)}" for name, text in table.items() if text]
    try:
        return found | option_values.waveform_arguments(words)
    except ValueError as error:
        raise file.refusal("waveform-arguments-dict", f"it {error}") from error


def _waveform(file: Configuration, given: Arguments, detectors: list[str]) -> Arguments:
    key, arguments = "waveform-approximant", _waveform_arguments(file)
    name = file[key]
    for model in () if given.keys() & {"waveform", "waveform_arguments"} else APPROXIMANTS:
        if model.name.partition("-")[0] == built_in(name) and arguments == dict(model.options):
            name, arguments = model.name, {}  # The same waveform, made sooner.
    minima = _frequencies(file, "minimum-frequency", detectors)
    # The built-in ones do not depend on where they start.
    is_external = arguments or not built_in(given.get("waveform", name))
    if is_external and minima.get("WAVEFORM") == min(minima.values()):
        arguments = {"minimum_frequency": minima["WAVEFORM"]} | arguments
    found = _option(file, given, key, "waveform", name)
    return found | ({"waveform_arguments": arguments} if arguments else {})


def _prior(file: Configuration, given: Arguments, cosmology: str) -> Arguments:
    key = "frequency-domain-source-model"
    if not file.is_among(key, *_OF_BLACK_HOLES, *_OF_STARS):
        raise file.refusal(key, f"use {_OF_BLACK_HOLES[0]} or {_OF_STARS[0]}")
    if "prior" not in given:
        return prior_arguments(file, cosmology, file.is_among(key, *_OF_STARS))
    file.passed_over.update(("default-prior", "prior-file", "prior-dict", "deltaT"))
    return {"tides": file.is_among(key, *_OF_STARS)}


def from_configuration(path: Path, given: Arguments, has_other_data: bool) -> Arguments:
    """What the file says, or else bilby_pipe's defaults. The caller lays `given` over them."""
    file = Configuration.read(path)
    for key, only in keys.REFUSED_UNLESS.items():
        if key in file.written and not file.is_among(key, *only.values):
            raise file.refusal(key, only.reason)
    try:
        listed = chosen_detectors(items_of(file["detectors"] or "[]"))
    except InputError as error:
        raise file.refusal("detectors", str(error)) from error
    detectors = chosen_detectors(given.get("detectors")) or listed

    found = {"detectors": listed or None} | _data(file, detectors, has_other_data)
    for part in (_noise, _band, _calibration, _waveform):
        found |= part(file, given, detectors)
    found |= _segment(file, given)
    for key in ("reference-frequency", "cosmology"):
        found |= _option(file, given, key, key.replace("-", "_"), str(file[key]))
    if seed := file["sampling-seed"]:
        found |= _option(file, given, "sampling-seed", "seed", seed)
    cosmology = declared(Settings)["cosmology"].checked((found | given)["cosmology"])
    found |= _prior(file, given, cosmology)  # Last, since it is slow, and is code.
    if "waveform" in given and not found["tides"]:  # That flag's model says if it has any.
        del found["tides"]

    idle = keys.UNUSED | keys.CONDITIONAL.keys() | file.passed_over
    if unused := sorted(file.written.keys() & idle):
        _log.warning("these keys of %s are unused: %s", path, ", ".join(unused))
    return found
