"""The prior of a bilby_pipe configuration, as a table of numbers.

`prior-file` and `prior-dict` are code, which `priors.reader` has bilby run. Only the table goes on
to the analysis and its result.
"""

import re
import tempfile
from dataclasses import asdict, replace
from importlib.util import find_spec
from math import isclose, pi
from pathlib import Path
from typing import Any

from labrador.analysis.pipe.configuration import Configuration
from labrador.errors import InputError
from labrador.priors.table import DEFORMABILITIES, Entry, PriorTable
from labrador.settings import Settings

_DEFAULT_FILES = {
    "BBHPriorDict": "precessing_spins_bbh.prior",
    "BNSPriorDict": "aligned_spins_bns_tides_on.prior",
}
_ISOTROPIC = {"azimuth": ("Uniform", 2 * pi), "zenith": ("Sine", pi)}  # Each runs from zero.
# Seconds. A detector's time is within 0.022 s of the geocentre's, so a narrower window on one is
# not the same window on the other.
_NARROWEST_AT_DETECTOR = 0.1
_WIDEST_WINDOW = 2.0
# Marks a prior in time that counts from the trigger, which GWOSC or a list may yet have to give.
_FROM_TRIGGER: dict[str, bool | float | str] = {"from_trigger": True}


def bilby_folder(name: str) -> Path:
    """One of its folders of data, without the time that importing it takes."""
    package = find_spec("bilby")
    assert package and package.origin
    return Path(package.origin).parent / name


def _read(file: Configuration, cosmology: str) -> PriorTable:
    from labrador.priors.reader import read_prior

    if lines := file.table("prior-dict"):
        file.passed_over.add("prior-file")
        with tempfile.TemporaryDirectory() as folder:
            text = "".join(f"{name} = {' '.join(str(v).split())}\n" for name, v in lines.items())
            (path := Path(folder, "prior-dict")).write_text(text, encoding="utf-8")
            try:
                return read_prior(str(path), cosmology)
            except InputError as error:
                message = str(error).replace(f"{path}, line", "prior-dict, entry")
                raise InputError(f"{file.path}: {message}") from error
    usual = (name for kind, name in _DEFAULT_FILES.items() if file.is_among("default-prior", kind))
    if not (name := file["prior-file"] or next(usual, None)):
        raise file.refusal("default-prior", "it needs a prior-file or a prior-dict")
    found = file.file("prior-file", name, bilby_folder("gw/prior_files"))
    is_standard = re.fullmatch(r"\w{1,64}", name) and not Path(found).is_file()
    try:
        return read_prior(name if is_standard else found, cosmology)
    except InputError as error:
        raise InputError(f"{file.path}: prior-file: {error}") from error


def _is_kind(entry: Entry, kind: str) -> bool:
    return entry.kind == f"bilby.core.prior.{kind}"


def _without_detector_angles(table: PriorTable) -> PriorTable:
    """A sky that is isotropic about two detectors' baseline is so in any frame."""
    parameters = dict(table.parameters)
    for name in table.among(*_ISOTROPIC):
        entry, (kind, end) = parameters.pop(name), _ISOTROPIC[name]
        span = entry.values[-1] - entry.values[0]
        if not (_is_kind(entry, kind) and isclose(span, end, rel_tol=1e-3)):
            raise table.refusal(name, "must be isotropic: give any other prior in ra and dec")
        if table.among("ra", "dec"):
            raise table.refusal(name, "cannot be given with ra or dec")
    return replace(table, parameters=parameters)


def _with_window(table: PriorTable, file: Configuration) -> PriorTable:
    """As in bilby_pipe, a line for the time at `time-reference` goes before `deltaT`."""
    parameters, reference = dict(table.parameters), file["time-reference"]
    is_geocentric = file.is_among("time-reference", "geocent", "geocenter")
    if "geocent_time" in parameters and not is_geocentric:
        raise file.refusal("time-reference", "the prior has a line for geocent_time")
    if window := parameters.pop("geocent_time" if is_geocentric else f"{reference}_time", None):
        file.passed_over.add("deltaT")
    elif 0 < (width := file.number("deltaT")) <= _WIDEST_WINDOW:
        window = Entry([-width / 2, width / 2], [1 / width] * 2, arguments=_FROM_TRIGGER)
    else:
        raise file.refusal("deltaT", f"it should be above 0 and at most {_WIDEST_WINDOW:g} s")
    is_uniform = len(set(window.densities)) == 1
    is_wide = window.values[-1] - window.values[0] > _NARROWEST_AT_DETECTOR - 1e-6
    if not (is_geocentric or (is_uniform and is_wide)):
        reason = f"a detector's time needs a uniform prior of {_NARROWEST_AT_DETECTOR:g} s or more"
        raise file.refusal("time-reference", reason)
    return replace(table, parameters=parameters | {"geocent_time": window})


def prior_arguments(file: Configuration, cosmology: str, is_of_stars: bool) -> dict[str, Any]:
    """`prior` and `tides`. `is_of_stars` says whether the source model takes deformabilities."""
    if not file.is_among("default-prior", *_DEFAULT_FILES, "PriorDict"):
        raise file.refusal("default-prior", f"use {' or '.join(_DEFAULT_FILES)}")
    table = _with_window(_without_detector_angles(_read(file, cosmology)), file)
    if table.constraints and file.is_among("default-prior", "PriorDict"):
        raise file.refusal("default-prior", "it cannot apply the constraints: use BBHPriorDict")
    if table.has_tides and not is_of_stars:
        reason = f"it has no tides, but the prior has {table.on_tides[0]}"
        raise file.refusal("frequency-domain-source-model", reason)
    if len(lone := table.among(*DEFORMABILITIES)) == 1 and is_of_stars:
        raise table.refusal(lone[0], "is alone, and bilby would derive the other: give both")
    # bilby takes deformabilities without a prior to be zero.
    return {"prior": asdict(table), "tides": bool(table.has_tides)}


def counts_from_trigger(settings: Settings) -> bool:
    table = settings.prior if isinstance(settings.prior, PriorTable) else None
    window = table and table.parameters.get("geocent_time")
    return bool(window and window.arguments == _FROM_TRIGGER)


def centred(settings: Settings, gps: float) -> Settings:
    """With the window of `deltaT` about this time, just as a line of a prior file would give it."""
    from bilby.core.prior import Uniform

    from labrador.priors.reader import table_of

    table = settings.prior
    assert isinstance(table, PriorTable)
    ends = (gps + offset for offset in table.parameters["geocent_time"].values)
    window = table_of({"geocent_time": Uniform(*ends)}, table.name)
    return replace(settings, prior=replace(table, parameters=table.parameters | window.parameters))
