"""A prior as data, which is how a result records it. This module imports nothing heavy."""

import re
from dataclasses import dataclass, field
from itertools import pairwise
from math import inf, isfinite, pi
from typing import Annotated, Any, NamedTuple

from pydantic import Field, FiniteFloat

from labrador.errors import InputError
from labrador.model.limits import DISTANCE_MAX
from labrador.options import suggestion

MOST_KNOTS = 20_000


class Parameter(NamedTuple):
    quantity: str  # Parameters of one quantity stand in for each other.
    low: float = -inf
    high: float = inf
    period: float | None = None


MASS_SCALES = "chirp_mass", "total_mass", "mass_1", "mass_2"
MASS_RATIOS = "mass_ratio", "symmetric_mass_ratio"
MASSES = *MASS_SCALES, *MASS_RATIOS
DEFORMABILITIES = "lambda_1", "lambda_2"
TIDAL_COMBINATIONS = "lambda_tilde", "delta_lambda_tilde"

# Under bilby's names. Masses are in the detector frame.
PARAMETERS = {
    **{name: Parameter(name, 0) for name in (*MASS_SCALES, *DEFORMABILITIES, "lambda_tilde")},
    "delta_lambda_tilde": Parameter("delta_lambda_tilde"),
    "mass_ratio": Parameter("mass_ratio", 0, 1),
    "symmetric_mass_ratio": Parameter("mass_ratio", 0, 0.25),
    **{f"a_{body}": Parameter(f"a_{body}", 0, 1) for body in "12"},
    **{f"chi_{body}": Parameter(f"a_{body}", -1, 1) for body in "12"},
    **{name: Parameter(name, 0, pi) for name in ("tilt_1", "tilt_2", "theta_jn")},
    **{f"cos_{name}": Parameter(name, -1, 1) for name in ("tilt_1", "tilt_2", "theta_jn")},
    **{name: Parameter(name, period=2 * pi) for name in ("phi_12", "phi_jl", "ra", "phase")},
    "psi": Parameter("psi", period=pi),
    "dec": Parameter("dec", -pi / 2, pi / 2),
    "luminosity_distance": Parameter("luminosity_distance", 0, DISTANCE_MAX),
    "redshift": Parameter("luminosity_distance", 0, 28),
    "geocent_time": Parameter("geocent_time"),
}
# Some waveforms have these too. A user's own may have any more.
_FURTHER = {
    "eccentricity": Parameter("eccentricity", 0, 0.99),
    "mean_per_ano": Parameter("mean_per_ano", period=2 * pi),
}
CONSTRAINABLE = (
    *(*MASSES, *(f"{name}_source" for name in MASS_SCALES)),
    *("chi_eff", "chi_1", "chi_2", "chi_p", *DEFORMABILITIES, *TIDAL_COMBINATIONS),
    *("luminosity_distance", "redshift"),
)

_Word = Annotated[str, Field(pattern=r"^\w{1,64}$")]


def parameter_named(name: str) -> Parameter:
    return PARAMETERS.get(name) or _FURTHER.get(name) or Parameter(name)


@dataclass(frozen=True)
class Entry:
    """One parameter's prior: a fixed value, or a density that is linear between its values."""

    values: Annotated[list[FiniteFloat], Field(min_length=1, max_length=MOST_KNOTS)]
    densities: list[Annotated[FiniteFloat, Field(ge=0)]] = field(default_factory=list)
    # bilby's class, if it takes only numbers and plain words. That leaves no room for code.
    kind: Annotated[str, Field(pattern=r"^(bilby\.(core|gw)\.prior\.[A-Z]\w*)?$")] = ""
    arguments: dict[_Word, bool | float | _Word] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if not self.is_fixed and (
            len(self.densities) != len(self.values) or not any(self.densities)
        ):
            raise ValueError("should have a density for each value")
        if not all(map(isfinite, self.values + self.densities)):
            raise ValueError("should be finite")
        if any(first >= second for first, second in pairwise(self.values)):
            raise ValueError("should have increasing values")

    @property
    def is_fixed(self) -> bool:
        return len(self.values) == 1


@dataclass(frozen=True)
class PriorTable:
    """What it leaves out has the `lvk` prior. A constraint is a least and a greatest value."""

    name: str
    parameters: dict[str, Entry]
    constraints: dict[str, Annotated[list[FiniteFloat], Field(min_length=2, max_length=2)]]

    def __post_init__(self) -> None:
        seen: dict[str, str] = {}
        for name, entry in self.parameters.items():
            self.check_name(name, False)
            quantity, low, high, period = parameter_named(name)
            first, last = entry.values[0], entry.values[-1]
            if first < low or last > high:
                raise self.refusal(name, f"must lie between {low:g} and {high:g}")
            if period and last - first > period * (1 + 1e-4):
                raise self.refusal(name, f"spans more than its period of {period:.4f}")
            if (other := seen.setdefault(quantity, name)) != name:
                raise self.refusal(name, f"and {other} both have a prior: keep one")
        for name, (low, high) in self.constraints.items():
            self.check_name(name, True)
            if not low < high:
                raise self.refusal(name, "has a constraint that allows nothing")
        self._check_groups()

    def _check_groups(self) -> None:
        if len(masses := self.among(*MASSES)) > 2:
            raise self.refusal(", ".join(masses), "are three masses or more: make one a Constraint")
        for body in "12":
            if len(both := self.among(f"chi_{body}", f"tilt_{body}", f"cos_tilt_{body}")) > 1:
                raise self.refusal(both[1], f"cannot be given with {both[0]}, an aligned spin")
        if combinations := self.among(*TIDAL_COMBINATIONS):
            is_free = not any(self.parameters[name].is_fixed for name in combinations)
            is_bounded = self.constraints.keys() >= {*DEFORMABILITIES}
            if not (len(combinations) == 2 and is_free and is_bounded):
                raise self.refusal(
                    combinations[0],
                    "needs a density for both lambda_tilde and delta_lambda_tilde, and a "
                    "Constraint on each of lambda_1 and lambda_2",
                )

    def refusal(self, parameter: str, reason: str) -> InputError:
        return InputError(f"the prior {self.name} cannot be honoured: {parameter} {reason}")

    @property
    def further(self) -> list[str]:
        """Its parameters that only a waveform can know."""
        return [name for name in self.parameters if name not in PARAMETERS]

    def check_further(self, known: tuple[str, ...], waveform: str) -> None:
        for name in self.further:
            if name not in known:
                hint = suggestion(name, [*PARAMETERS, *known])
                reason = f"is not a parameter that can have a prior{hint}"
                raise self.refusal(
                    name, f"is not a parameter of {waveform}" if name in _FURTHER else reason
                )

    def check_name(self, name: str, is_constraint: bool) -> None:
        """Any other plain word may be one of `further`."""
        is_word = re.fullmatch(r"(?!recalib_)\w{1,60}", name) and name not in CONSTRAINABLE
        if name in CONSTRAINABLE if is_constraint else name in PARAMETERS or is_word:
            return
        if name in PARAMETERS or name in _FURTHER:
            reason = "takes no Constraint: give it a prior of that range"
        elif name in CONSTRAINABLE:
            reason = "is not sampled, and can only have a Constraint"
        elif name.startswith("recalib_"):
            reason = "takes its prior from --calibration"
        else:
            reason = f"is not a parameter that can have a prior{suggestion(name, PARAMETERS)}"
        raise self.refusal(name[:60], reason)

    def among(self, *names: str) -> list[str]:
        """Those that it gives a prior."""
        return [name for name in names if name in self.parameters]

    def in_place_of(self, flag: str) -> list[str]:
        """Its parameters that leave nothing for this option of the `lvk` prior to set."""
        return {
            "--chirp-mass-range": self.among(*MASS_SCALES),
            "--q-min": self.among(*MASS_RATIOS) or self.among(*MASSES)[1:],
            "--max-spin": self.among("a_1", "a_2", "chi_1", "chi_2")[1:],
            "--max-distance": self.among("luminosity_distance", "redshift"),
            "--sky": self.among("ra", "dec"),
        }.get(flag, [])

    def _is_fixed_at(self, name: str, *values: float) -> bool:
        own = self.parameters.get(name)
        return bool(own and own.is_fixed and min(abs(own.values[0] - at) for at in values) < 1e-5)

    def is_aligned(self, body: str) -> bool:
        return (
            f"chi_{body}" in self.parameters
            or self._is_fixed_at(f"a_{body}", 0)
            or self._is_fixed_at(f"tilt_{body}", 0, pi)
            or self._is_fixed_at(f"cos_tilt_{body}", 1, -1)
        )

    @property
    def on_precession(self) -> list[str]:
        """Its lines that an aligned waveform could not follow."""
        names = [
            name
            for body in "12"
            if not self.is_aligned(body)
            for name in (f"tilt_{body}", f"cos_tilt_{body}", "phi_12", "phi_jl")
        ]
        return self.among(*names) + ["chi_p"] * ("chi_p" in self.constraints)

    @property
    def on_tides(self) -> list[str]:
        return [name for name in (*self.parameters, *self.constraints) if "lambda" in name]

    @property
    def has_tides(self) -> bool | None:
        """None if it says nothing of them."""
        if all(self._is_fixed_at(name, 0) for name in DEFORMABILITIES):
            return False
        return bool(self.on_tides) or None


def is_prior_dict(value: Any) -> bool:
    """Whether it is one of bilby's, without importing bilby."""
    return isinstance(value, dict) and hasattr(value, "rescale")
