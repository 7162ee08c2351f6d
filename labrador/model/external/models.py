"""A model, from its name or from a source model's parameters. `trials` finds the rest of it."""

import difflib
import json
import re
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cache
from importlib.util import find_spec
from typing import Any

import lalsimulation
import numpy as np

from labrador.errors import InputError
from labrador.model.approximants import APPROXIMANTS
from labrador.model.external import domains
from labrador.model.external.domains import DOMAINS, PACKAGES, Domain
from labrador.model.external.generators import (
    Generator,
    GwsignalGenerator,
    LalGenerator,
    SourceModel,
    gwsignal_model,
)
from labrador.model.naming import calls_of
from labrador.model.source import SOURCE_PARAMETERS, Source

BAND_ARGUMENTS = "minimum_frequency", "maximum_frequency"  # They set a `Grid`.

_OF_STARS = re.compile(r"Tid|NSBH|SEOBNRv\dT")
# Of a source model's parameters: those that mean tilted spins, and those that mean any spin.
_TILTS, _SPINS = re.compile(r"tilt_[12]|spin_[12][xy]"), re.compile(r"(a|chi|tilt|spin)_(1|2|eff)")
_RESERVED = re.compile(
    r"ra|dec|psi|geocent_time|redshift|weight|log_(prior|likelihood)|\w+_source|recalib_\w+"
)


@dataclass(frozen=True, eq=False)
class Model:
    name: str
    generator: Generator
    arguments: Mapping[str, Any]  # As bilby takes them, with our defaults.
    domain: Domain
    precesses: bool
    is_in_time: bool = False
    is_given_at_start: bool = False  # Its spins or eccentricity, whatever the reference frequency.
    has_higher_modes: bool = False
    takes_tides: bool = False
    is_of_stars: bool = False  # It has tides unless the user turns them off.
    # Its parameters beyond the masses, spins and tides; and those of them that need a value.
    further: tuple[str, ...] = ()
    required: tuple[str, ...] = ()


@cache
def _lal_names() -> list[str]:
    """But for the one that imports whatever module an argument names."""
    names, simulation = [], lalsimulation
    for number in range(simulation.NumApproximants):
        is_made = simulation.SimInspiralImplementedFDApproximants(number)
        if is_made or simulation.SimInspiralImplementedTDApproximants(number):
            names.append(simulation.SimInspiralGetStringFromApproximant(number))
    return [name for name in names if name != "ExternalPython"]


def spelled(name: str) -> str:
    """As its library spells it. Raises `ValueError` with the nearest names."""
    known = {k.casefold(): k for k in (*_lal_names(), *PACKAGES, *(a.name for a in APPROXIMANTS))}
    if (written := name.strip().casefold()) in known:
        return known[written]
    nearest = ", ".join(known[k] for k in difflib.get_close_matches(written, known, 4, 0.5))
    raise ValueError(
        f"should be auto or a model of LAL or gwsignal, such as {nearest or 'IMRPhenomXPNR'}"
    )


def _of_lal(name: str, arguments: dict[str, Any], text: str) -> Model:
    generator, domain = LalGenerator(name, text), DOMAINS.get(name, Domain())
    spins = lalsimulation.SimInspiralGetSpinSupportFromApproximant(generator.number)
    where = lalsimulation.SimInspiralGetSpinFreqFromApproximant(generator.number)
    zeros = {
        lalsimulation.SIM_INSPIRAL_SPINLESS: ("chi_1", "chi_2"),
        lalsimulation.SIM_INSPIRAL_SINGLESPIN: ("chi_2",),
    }
    return Model(
        name,
        generator,
        arguments,
        replace(domain, zeros=domain.zeros + zeros.get(spins, ())),
        spins not in (lalsimulation.SIM_INSPIRAL_SPINLESS, lalsimulation.SIM_INSPIRAL_ALIGNEDSPIN),
        generator.is_in_time,
        where == lalsimulation.SIM_INSPIRAL_SPINS_FLOW,
        is_of_stars=bool(_OF_STARS.search(name)),
    )


def _of_gwsignal(name: str, arguments: dict[str, Any], text: str) -> Model:
    package, advice = PACKAGES[name]
    if not find_spec(package):
        raise InputError(f"--waveform {name} needs the package {package}: {advice}")
    with warnings.catch_warnings(action="ignore"):
        about = gwsignal_model(name).metadata
    kind = "precessing" in about["type"], about["implemented_domain"] == "time"
    return Model(name, GwsignalGenerator(name, text), arguments, Domain(), *kind)


def _of_function(function: Callable[..., Any], arguments: dict[str, Any], text: str) -> Model:
    """Its traits follow from the names of its parameters."""
    generator, name = SourceModel(function, text), function_name(function)
    try:
        named = {k: needed for k, needed in generator.parameters.items() if k not in arguments}
    except (TypeError, ValueError) as error:
        raise InputError(f"the source model {name} must take frequencies first") from error
    (call,) = calls_of(Source(*np.full((len(SOURCE_PARAMETERS), 1), 0.5)), 20)
    known = {*call, *BAND_ARGUMENTS, "reference_frequency"}
    further = tuple(k for k in named if k not in known and k not in ("lambda_1", "lambda_2"))
    for key in further:
        is_taken = hasattr(Source, key) or key in Source.__dataclass_fields__
        if is_taken or _RESERVED.fullmatch(key) or key.startswith(("in_plane", "cos_", "_")):
            raise InputError(f"the source model {name} cannot take a parameter called {key}")
    has_tides = "lambda_2" in named
    zeros = () if any(map(_SPINS.match, named)) else ("chi_1", "chi_2")
    return Model(
        *(name, generator, arguments, Domain(zeros), any(map(_TILTS.fullmatch, named))),
        takes_tides=has_tides,
        is_of_stars=has_tides and named["lambda_2"],
        further=further,
        required=tuple(key for key in further if named[key]),
    )


def function_name(function: Callable[..., Any]) -> str:
    """With brackets, which no model's name has."""
    return f"{getattr(function, '__name__', type(function).__name__)}()"


@cache
def untried(given: str | Callable[..., Any], text: str) -> Model:
    """For a `spelled` name or a source model, with arguments as JSON."""
    arguments = json.loads(text)
    if "reference_frequency" in arguments:
        raise InputError("give --reference-frequency, in place of that --waveform-argument")
    for key in arguments.keys() & {*BAND_ARGUMENTS}:
        if not (type(arguments[key]) in (int, float) and 1 <= arguments[key] <= 16_384):
            raise InputError(f"--waveform-argument {key} must be between 1 and 16384")
    if isinstance(given, str):
        own = next((dict(item.options) for item in APPROXIMANTS if item.name == given), {})
        arguments = own | domains.DEFAULT_ARGUMENTS.get(given, {}) | arguments
        arguments.pop("catch_waveform_errors", None)  # They always are.
    text = json.dumps({key: value for key, value in arguments.items() if key not in BAND_ARGUMENTS})
    if not isinstance(given, str):
        return _of_function(given, arguments, text)
    return (_of_gwsignal if given in PACKAGES else _of_lal)(
        given.partition("-")[0], arguments, text
    )
