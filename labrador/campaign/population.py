"""Sources from a bilby prior, and their density in the variables of population inference."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from os import PathLike
from typing import Any, Self

import numpy as np
from bilby.core import prior as bilby
from bilby.gw.prior import AlignedSpin

from labrador import storage
from labrador.analysis.derived import source_frame
from labrador.analysis.drawn_from import DrawnFrom
from labrador.analysis.population import completed_spin, jacobian_from, population_columns
from labrador.analysis.result import standard_parameters
from labrador.arrays import Array, Batch
from labrador.errors import InputError
from labrador.model.cosmology import luminosity_distance, redshift
from labrador.model.detectors import sidereal_angle
from labrador.model.source import Source, Viewed, make_binary
from labrador.model.spins import SpinAngles, with_angles
from labrador.model.waveform import Waveform
from labrador.options import suggestion
from labrador.priors.reader import read_lines, table_of
from labrador.priors.table import DEFORMABILITIES, parameter_named
from labrador.report.injection_files import NEARLY_EQUAL
from labrador.settings import Settings

_MASS_PAIRS = ("chirp_mass", "mass_ratio"), ("mass_1", "mass_ratio"), ("mass_1", "mass_2")
_MASSES = [
    tuple(name + frame * (name != "mass_ratio") for name in pair)
    for pair in _MASS_PAIRS
    for frame in ("_source", "")
]
_DISTANCES = "redshift", "luminosity_distance"
_SPINS = [f"{name}_{body}" for body in "12" for name in ("chi", "a", "tilt", "cos_tilt")]
_TURNS = dict.fromkeys(("ra", "phase", "phi_12", "phi_jl"), 2 * np.pi) | {"psi": np.pi}
_OTHERS = *_TURNS, "dec", "theta_jn", "cos_theta_jn", *DEFORMABILITIES
_SPIN_MAX = 0.99  # As in the lvk prior.
_LEVELS = np.linspace(0.05, 0.95, 4001)

_log = logging.getLogger("labrador")


@dataclass(frozen=True)
class Drawn(Batch):
    """Sources, with the variables of `analysis.population` that a `Source` does not hold."""

    source: Source
    spins: Array  # (n, 4): a_1, a_2, cos_tilt_1, cos_tilt_2.
    density: Array  # Before the constraints.
    is_allowed: Array  # By the constraints.


def _mass(prior: Any) -> float:
    """The integral of its density, which bilby does not always normalize over a narrowed range."""
    if hasattr(prior, "condition_func"):
        return 1.0
    values = prior.rescale(_LEVELS.copy())
    shares = prior.prob((values[1:] + values[:-1]) / 2) * np.abs(np.diff(values))
    total = float(np.median(shares / np.diff(_LEVELS)))
    return total if abs(total - 1) > 0.01 else 1.0


@dataclass(frozen=True)
class Population:
    name: str
    given: Mapping[str, Any]  # bilby's priors.
    constraints: Mapping[str, Any]
    settings: Settings  # Its waveform is named.

    @classmethod
    def of(cls, given: Any, settings: Settings) -> Self:
        """From a prior file or a `PriorDict`. An `AUTO` waveform is chosen to suit it."""
        name = "the population"
        if isinstance(given, str | PathLike):
            name = str(path := storage.user_path(given))
            given = read_lines(path, settings.cosmology)
        if not isinstance(given, Mapping):
            raise InputError("a population is a bilby prior file, or a PriorDict")
        usual = getattr(given, "default_conversion_function", None)
        if getattr(given, "conversion_function", usual) != usual:
            raise InputError(f"{name} must leave its conversion_function at bilby's default")
        priors = {
            key: bilby.DeltaFunction(prior) if isinstance(prior, int | float) else prior
            for key, prior in given.items()
        }
        if priors.pop("geocent_time", None) is not None:
            _log.warning("%s: geocent_time is not used, since the campaign sets the times", name)
        limits = {k: priors.pop(k) for k in [*priors] if isinstance(priors[k], bilby.Constraint)}
        population = cls(name, priors, limits, settings)
        has_tides = bool(priors.keys() & set(DEFORMABILITIES))
        if has_tides and "tides" in settings.lacking:
            raise InputError(f"--waveform {settings.waveform_name} has no tides, which {name} has")
        population = replace(population, settings=settings.with_tides(has_tides))
        population._check()
        return population

    @cached_property
    def waveform(self) -> Waveform:
        return self.settings.signal_model

    @property
    def _precesses(self) -> bool:
        return "phi_jl" in self.waveform.shaping_angles

    @property
    def _further(self) -> tuple[str, ...]:
        """The parameters that only this waveform has, such as an eccentricity."""
        return tuple(self.settings.external.further) if self.settings.external else ()

    @cached_property
    def _masses(self) -> tuple[str, ...]:
        named = {key for key in self.given if "mass" in key}
        if found := [pair for pair in _MASSES if set(pair) == named]:
            return found[0]
        raise InputError(
            f"{self.name} needs mass_1 or chirp_mass with mass_ratio, or mass_1 with mass_2 (each "
            f"with _source for that frame), and has {', '.join(sorted(named)) or 'no masses'}"
        )

    def _check(self) -> None:
        known = *self._masses, *_DISTANCES, *_SPINS, *_OTHERS, *self._further
        for key, prior in self.given.items():
            if key not in known:
                raise InputError(f"{self.name} has the unknown {key}{suggestion(key, known)}")
            if not isinstance(prior, bilby.Prior) or isinstance(prior, bilby.JointPrior):
                raise InputError(f"{self.name}: {key} needs a number, or a bilby prior of its own")
        if not self.given.keys() & set(_DISTANCES):
            raise InputError(f"{self.name} needs redshift or luminosity_distance")
        rivals = [_DISTANCES, ("theta_jn", "cos_theta_jn")]
        for body in "12":
            chi, a, tilt, cosine = (f"{name}_{body}" for name in ("chi", "a", "tilt", "cos_tilt"))
            rivals += [(chi, a), (chi, tilt), (chi, cosine), (tilt, cosine)]
        for first, second in rivals:
            if first in self.given and second in self.given:
                raise InputError(f"{self.name} has both {first} and {second}: keep one")

    @cached_property
    def _priors(self) -> dict[str, Any]:
        """With those of the lvk prior for what is left out, each after any that it depends on."""
        priors = {name: bilby.Uniform(0, period) for name, period in _TURNS.items()}
        priors |= {"dec": bilby.Cosine()} | {name: bilby.DeltaFunction(0) for name in self._further}
        priors |= {name: bilby.DeltaFunction(0) for name in self.waveform.deformabilities}
        if "theta_jn" not in self.given:
            priors["cos_theta_jn"] = bilby.Uniform(-1, 1)
        for body in "12":
            named = {key[:-2] for key in self.given if key in _SPINS and key[-1] == body}
            size = bilby.Uniform(0, _SPIN_MAX)
            if not named and not self._precesses:
                priors[f"chi_{body}"] = AlignedSpin(size)
            elif "chi" not in named:
                priors[f"a_{body}"] = size
                priors |= {} if "tilt" in named else {f"cos_tilt_{body}": bilby.Uniform(-1, 1)}
        waiting = dict(sorted((priors | dict(self.given)).items()))
        ordered: dict[str, Any] = {}
        while waiting:
            needs = {key: getattr(item, "required_variables", ()) for key, item in waiting.items()}
            if not (ready := [key for key in waiting if set(needs[key]) <= ordered.keys()]):
                raise InputError(f"{self.name}: {min(waiting)} depends on what cannot be drawn")
            ordered |= {key: waiting.pop(key) for key in ready}
        return ordered

    @cached_property
    def _totals(self) -> dict[str, float]:
        """For those whose density counts. A population model takes the others as they are drawn."""
        counted = *self._masses, *_DISTANCES, *_SPINS
        return {
            key: _mass(prior)
            for key, prior in self._priors.items()
            if key in counted and not isinstance(prior, bilby.DeltaFunction)
        }

    @property
    def fixed(self) -> list[str]:
        """The masses, distance and spins that have one value, and so no density."""
        counted = *self._masses, *_DISTANCES, *_SPINS
        return [key for key in self._priors if key in counted and key not in self._totals]

    def tabulated(self) -> DrawnFrom:
        reason, entries = f"the population fixes {self.fixed[0]}" if self.fixed else "", {}
        for key in self._totals:
            alone = {key.removesuffix("_source"): self._priors[key]}  # As a prior's table names it.
            try:
                (entries[key],) = table_of(alone, self.name).parameters.values()
            except InputError:
                reason = f"the population's {key} is conditional, or does not fit in a table"
        limits = {
            key: np.nan_to_num([float(each.minimum), float(each.maximum)]).tolist()
            for key, each in self.constraints.items()
        }
        cosmology = self.settings.cosmology
        return DrawnFrom(cosmology=cosmology, parameters=entries, constraints=limits, flaw=reason)

    def _values(self, count: int, rng: np.random.Generator) -> tuple[dict[str, Array], Array]:
        """Of the prior's own parameters, and the density in those that count."""
        values: dict[str, Array] = {}
        density = np.ones(count)
        for key, prior in self._priors.items():
            known = {name: values[name] for name in getattr(prior, "required_variables", ())}
            values[key] = prior.rescale(rng.random(count), **known) + np.zeros(count)
            _, low, high, _ = parameter_named(key.removesuffix("_source"))
            if not np.all(np.isfinite(values[key]) & (values[key] >= low) & (values[key] <= high)):
                raise InputError(f"{self.name}: {key} must lie between {low:g} and {high:g}")
            if key in (*self._masses, *_DISTANCES) and not values[key].all():
                raise InputError(f"{self.name}: {key} must be above zero")
            if key in self._totals:
                density *= prior.prob(values[key], **known) / self._totals[key]
                if not np.all(np.isfinite(density) & (density > 0)):
                    raise InputError(f"{self.name}: {key} has no density at its own draws")
        return values, density

    def _placed(self, values: dict[str, Array]) -> dict[str, Array]:
        """The detector-frame masses and the distance."""
        cosmology = self.settings.cosmology
        if "redshift" in values:
            distance = luminosity_distance(values["redshift"], cosmology)
        else:
            distance = values["luminosity_distance"]
        stretch = 1 + redshift(distance, cosmology)
        columns = {
            key.removesuffix("_source"): values[key] * (stretch if key.endswith("_source") else 1)
            for key in self._masses
        }
        if "mass_2" in columns:
            columns["mass_ratio"] = columns["mass_2"] / columns["mass_1"]
        if "mass_1" in columns:
            ratio = columns["mass_ratio"]
            columns["chirp_mass"] = columns["mass_1"] * ratio**0.6 / (1 + ratio) ** 0.2
        return columns | {"luminosity_distance": distance}

    def _spin(
        self, values: dict[str, Array], body: str, rng: np.random.Generator
    ) -> tuple[Array, Array, Array, Array, Array]:
        """Its parts along the orbit's axis and across it; its magnitude, the cosine of its tilt,
        and the Jacobian to those two."""
        if (key := f"chi_{body}") in values:
            chi, prior = values[key], self._priors[key]
            if key not in self._totals:
                return chi, 0 * chi, np.abs(chi), np.where(chi < 0, -1.0, 1.0), np.ones(len(chi))
            # As a catalogue completes the samples of an aligned waveform.
            largest = min(np.abs([prior.minimum, prior.maximum]).max(), 1)
            return chi, 0 * chi, *completed_spin(chi, largest, rng)
        a, key = values[f"a_{body}"], f"tilt_{body}"
        cosine = np.cos(values[key]) if key in values else values[f"cos_{key}"]
        sine = np.sqrt(1 - cosine**2)
        if not self._precesses and (a * sine).any():
            raise InputError(
                f"--waveform {self.settings.waveform_name} cannot have the tilted spins of "
                f"{self.name}: give chi_1 and chi_2"
            )
        return a * cosine, a * sine, a, cosine, 1 / sine if key in self._totals else np.ones(len(a))

    def _allowed(self, source: Source) -> Array:
        is_allowed = np.ones(len(source), bool)
        if not self.constraints:
            return is_allowed
        columns = standard_parameters(source, 1e9, self.waveform.reference_frequency)
        columns |= source_frame(columns, self.settings.cosmology)
        for frame in ("", "_source"):
            columns[f"total_mass{frame}"] = columns[f"mass_1{frame}"] + columns[f"mass_2{frame}"]
        del columns["ra"], columns["geocent_time"]  # These are of another time.
        for key, limits in self.constraints.items():
            if key not in columns:
                raise InputError(f"{self.name} cannot constrain {key}{suggestion(key, columns)}")
            is_allowed &= (columns[key] >= limits.minimum) & (columns[key] <= limits.maximum)
        return is_allowed

    def draw(self, gps: Array, time: Array, rng: np.random.Generator) -> Drawn:
        """One source for each merger, which is `time` seconds after its `gps`."""
        try:
            with np.errstate(all="ignore"):
                values, density = self._values(len(gps), rng)
        except InputError:
            raise
        except (TypeError, ValueError, IndexError, NotImplementedError) as error:
            raise InputError(f"bilby cannot draw from {self.name}: {error!s:.200}") from error
        placed = self._placed(values)
        jacobian = jacobian_from(values, placed, self.settings.cosmology)
        chi, across, a, cosine, factors = np.stack([self._spin(values, b, rng) for b in "12"], 1)
        ratio = np.minimum(placed["mass_ratio"], NEARLY_EQUAL if self._precesses else 1)
        further = {key: values[key] for key in (*self.waveform.deformabilities, *self._further)}
        binary = self.waveform.physical(make_binary(placed["chirp_mass"], ratio, *chi, **further))
        along = np.cos(values["theta_jn"]) if "theta_jn" in values else values["cos_theta_jn"]
        viewed = Viewed(binary, along)
        if self._precesses:
            angles = SpinAngles(across[0], across[1], values["phi_12"], values["phi_jl"], along)
            viewed = with_angles(binary, angles, self.waveform.reference_frequency)
        sidereal = sidereal_angle(gps[0], gps - gps[0] + time)
        source = viewed.binary.placed(
            distance=placed["luminosity_distance"],
            cos_inclination=viewed.cos_inclination,
            longitude=(values["ra"] - sidereal) % (2 * np.pi),
            sin_latitude=np.sin(values["dec"]),
            polarization=values["psi"] % np.pi,
            phase=values["phase"] % (2 * np.pi),
            time=time,
        )
        is_allowed = self._allowed(source) & (placed["mass_ratio"] <= 1)
        spins = np.concatenate([a, cosine]).T
        return Drawn(source, spins, density * jacobian * factors.prod(axis=0), is_allowed)

    def columns(self, drawn: Drawn) -> dict[str, Array]:
        """The variables that the density is in, and that density as `prior`."""
        source, names = drawn.source, ("a_1", "a_2", "cos_tilt_1", "cos_tilt_2")
        samples = dict(zip(names, drawn.spins.T, strict=True)) | {
            "chirp_mass": source.chirp_mass,
            "mass_ratio": source.mass_ratio,
            "luminosity_distance": source.distance,
        }
        return population_columns(samples, self.settings.cosmology) | {"prior": drawn.density}
