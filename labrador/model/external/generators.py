"""One call of another library's waveform, placed in time as bilby places it.

A *call* has one source's parameters under bilby's names, in solar masses, Mpc and radians.
"""

import inspect
import json
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple, Protocol

import lal
import lalsimulation
import numpy as np

from labrador.arrays import Array
from labrador.errors import InputError
from labrador.model import lal_calls
from labrador.options import suggestion

Call = Mapping[str, float]

_INSERT = "SimInspiralWaveformParamsInsert"
_SPINS = [f"spin_{body}{axis}" for body in "12" for axis in "xyz"]
# LAL's names for the arguments that bilby spells otherwise.
_LAL_NAMES = {
    **{f"pn_{k}_order": f"PN{k.title()}Order" for k in ("spin", "tidal", "phase", "amplitude")},
    "numerical_relativity_file": "NumRelData",
    "mode_array": "ModeArray",
}


class Grid(NamedTuple):
    """In Hz."""

    step: float
    start: float  # Of the (2, 2) mode.
    top: float
    reference: float


class Generator(Protocol):
    def __call__(self, call: Call, grid: Grid) -> Array:
        """h_plus and h_cross at every step from zero, shape (2, any number). It may raise."""


def _at_zero(strain: Array, step: float, epoch: float) -> Array:
    """The transform of a series that began at `epoch`, with its time zero at the merger."""
    return np.asarray(strain * np.exp(-2j * np.pi * epoch * step * np.arange(strain.shape[1])))


@dataclass(frozen=True)
class LalGenerator:
    name: str
    arguments: str  # JSON, so that it can be hashed.

    @property
    def number(self) -> int:
        return int(lalsimulation.GetApproximantFromString(self.name))

    @property
    def is_in_time(self) -> bool:
        return not lalsimulation.SimInspiralImplementedFDApproximants(self.number)

    def dictionary(self, call: Call) -> Any:
        # bilby's default order of the amplitude is not LAL's.
        extras, arguments = lal.CreateDict(), {"pn_amplitude_order": 0} | json.loads(self.arguments)
        arguments |= {f"TidalLambda{body}": call.get(f"lambda_{body}", 0.0) for body in "12"}
        for key, value in arguments.items():
            if not (insert := getattr(lalsimulation, _INSERT + _LAL_NAMES.get(key, key), None)):
                known = [k.removeprefix(_INSERT) for k in dir(lalsimulation) if _INSERT in k]
                hint = suggestion(key, [*known, *_LAL_NAMES])
                raise InputError(f"{self.name} has no --waveform-argument {key}{hint}")
            try:
                insert(extras, _mode_array(value) if "ModeArray" in insert.__name__ else value)
            except (TypeError, ValueError, OverflowError, RuntimeError) as error:
                raise InputError(f"--waveform-argument {key} cannot be {value!r:.60}") from error
        return extras

    @staticmethod
    def _binary(call: Call) -> list[float]:
        return [
            *(call[f"mass_{body}"] * lal.MSUN_SI for body in "12"),
            *map(call.__getitem__, _SPINS),
        ]

    def __call__(self, call: Call, grid: Grid) -> Array:
        make = lalsimulation.SimInspiralChooseFDWaveform
        both = (lalsimulation.SimInspiralFD if self.is_in_time else make)(
            *self._binary(call),
            *(call["luminosity_distance"] * lal_calls.MEGAPARSEC, call["iota"], call["phase"]),
            *(0.0, call.get("eccentricity", 0.0), call.get("mean_per_ano", 0.0)),
            *(*grid, self.dictionary(call), self.number),
        )
        strain = np.array([part.data.data for part in both])
        return _at_zero(strain, grid.step, float(both[0].epoch)) if self.is_in_time else strain

    def on_sequence(self, call: Call, grid: Grid, frequencies: Array) -> Array:
        """At these frequencies alone. Most models cannot do this, and some then differ."""
        both = lalsimulation.SimInspiralChooseFDWaveformSequence(
            *(call["phase"], *self._binary(call), grid.reference),
            *(call["luminosity_distance"] * lal_calls.MEGAPARSEC, call["iota"]),
            *(self.dictionary(call), self.number, lal_calls.sequence_of(frequencies)),
        )
        return np.array([part.data.data for part in both])


def _mode_array(modes: Any) -> Any:
    array = lalsimulation.SimInspiralCreateModeArray()
    for degree, order in modes:
        lalsimulation.SimInspiralModeArrayActivateMode(array, degree, order)
    return array


@cache
def gwsignal_model(name: str) -> Any:
    from lalsimulation.gwsignal import gwsignal_get_waveform_generator

    return gwsignal_get_waveform_generator(name)


@dataclass(frozen=True)
class GwsignalGenerator:
    name: str
    arguments: str  # JSON.

    def __call__(self, call: Call, grid: Grid) -> Array:
        from astropy import units
        from lalsimulation.gwsignal import GenerateFDWaveform

        model, arguments = gwsignal_model(self.name), json.loads(self.arguments)
        if modes := arguments.pop("mode_array", None):
            arguments["ModeArray"] = [*map(tuple, modes)]
        is_in_time = model.metadata["implemented_domain"] == "time"
        numbers = {name.replace("_", ""): call[name] for name in _SPINS}
        numbers |= {f"lambda{body}": call.get(f"lambda_{body}", 0.0) for body in "12"}
        numbers["eccentricity"] = call.get("eccentricity", 0.0)
        frequencies = zip(("deltaF", "f22_start", "f_max", "f22_ref"), grid, strict=True)
        parameters = {
            **{name: value * units.one for name, value in numbers.items()},
            **{f"mass{body}": call[f"mass_{body}"] * units.solMass for body in "12"},
            **{name: value * units.Hz for name, value in frequencies},
            "deltaT": 0.5 / grid.top * units.s,
            "distance": call["luminosity_distance"] * units.Mpc,
            "inclination": call["iota"] * units.rad,
            "phi_ref": call["phase"] * units.rad,
            "meanPerAno": call.get("mean_per_ano", 0.0) * units.rad,
            "condition": int(is_in_time),
        }
        both = GenerateFDWaveform(parameters | arguments, model)
        strain = np.array([both.hp.value, both.hc.value])
        return _at_zero(strain, grid.step, both.hp.epoch.value) if is_in_time else strain


@dataclass(frozen=True)
class SourceModel:
    """A function of the frequencies and of named parameters, as bilby takes it."""

    function: Callable[..., Any]
    arguments: str  # JSON.

    @property
    def parameters(self) -> dict[str, bool]:
        """Its named ones after the frequencies, and whether each needs a value."""
        _, *rest = inspect.signature(self.function).parameters.values()
        named = (one for one in rest if one.kind not in (one.VAR_KEYWORD, one.VAR_POSITIONAL))
        return {one.name: one.default is one.empty for one in named}

    def __call__(self, call: Call, grid: Grid) -> Array:
        band = {"minimum_frequency": grid.start, "maximum_frequency": grid.top}
        band["reference_frequency"] = grid.reference
        taken = {name: x for name, x in {**call, **band}.items() if name in self.parameters}
        if inspect.getfullargspec(self.function).varkw:
            taken |= band
        frequencies = grid.step * np.arange(round(grid.top / grid.step) + 1)
        both = self.function(frequencies, **taken | json.loads(self.arguments))
        if both.keys() != {"plus", "cross"}:
            raise InputError(f"a source model must give plus and cross alone, not {[*both]}")
        return np.array([both["plus"], both["cross"]], np.complex128)
