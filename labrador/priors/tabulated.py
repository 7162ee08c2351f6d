"""The `Prior` of a `PriorTable`."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from labrador.arrays import Array, evenly_spread
from labrador.model.cosmology import redshift
from labrador.model.limits import WIDE_RANGES
from labrador.model.marginal import Marginal
from labrador.model.prior import Prior
from labrador.model.source import Binary, Source, make_binary, tidal_combinations
from labrador.model.spins import precession_spin
from labrador.priors.masses import Masses, mass_named
from labrador.priors.spins import AlignedSpin, TiltedSpin
from labrador.priors.table import MASS_SCALES, MASSES, Entry, PriorTable

MERGER_SPREAD = 0.05  # Seconds. Two waveforms' mergers can be this far apart for one signal.
_TRIED_SIZES = 64
_DRAWS, _FEWEST_ALLOWED = 2**17, 400  # On which the constraints' share of the prior is measured.


@dataclass(frozen=True, kw_only=True)
class TabulatedPrior(Prior):
    """The fields of `Prior` are its ranges, and the defaults for what is extrinsic."""

    table: PriorTable  # Completed.
    masses: Masses
    bodies: tuple[AlignedSpin | TiltedSpin, ...]
    deformabilities: Mapping[str, Marginal]
    combinations: Mapping[str, Marginal]  # If the tidal prior is in those, the others are uniform.
    own_further: Mapping[str, Marginal]  # Of `PriorTable.further`.
    extrinsic: Mapping[str, Marginal]
    precesses: bool
    log_allowed: float = 0.0  # Of the share of the prior that its constraints leave.

    # What is extrinsic.

    @property
    def marginals(self) -> Mapping[str, Marginal]:
        return self.extrinsic

    @property
    def restricts_orientation(self) -> bool:
        low, high = self.time_range
        return (
            bool(self.extrinsic.keys() & {"cos_theta_jn", "psi", "phase"})
            or high - low < MERGER_SPREAD
        )

    @property
    def for_a_guide(self) -> Self:
        kept = {k: v for k, v in self.extrinsic.items() if k not in ("psi", "phase")}
        if time := self.extrinsic.get("time"):
            kept["time"] = Marginal.uniform(time.low - MERGER_SPREAD, time.high + MERGER_SPREAD)
        return replace(self, extrinsic=kept)

    @property
    def relaxed(self) -> Self:
        extrinsic = self.for_a_guide.extrinsic.items()
        kept = {k: v for k, v in extrinsic if k in ("ra", "sin_dec", "distance", "time")}
        return replace(self, extrinsic=kept)

    @property
    def isotropic(self) -> Prior:
        reach = WIDE_RANGES.distance_max
        return Prior(self.chirp_mass_range, distance_max=reach, volume="comoving", sky=self.sky)

    # The constraints, beyond those on the masses.

    def _is_allowed(self, binary: Binary, sizes: Array | None, distance: Array | None) -> Array:
        """By the constraints on whatever is given. `sizes` are those of the in-plane spins."""
        is_allowed = np.ones(len(binary), bool)
        if not (limits := {k: v for k, v in self.table.constraints.items() if k not in MASSES}):
            return is_allowed
        known = {name: getattr(binary, name) for name in ("chi_eff", "chi_1", "chi_2")}
        if tides := binary.deformabilities:
            known |= tides | tidal_combinations(binary.mass_ratio, **tides)
        if sizes is not None:
            known["chi_p"] = precession_spin(binary.mass_ratio, *sizes)
        if distance is not None:
            known |= {
                "luminosity_distance": distance,
                "redshift": redshift(distance, self.cosmology),
            }
            for name in MASS_SCALES:
                mass = mass_named(name, binary.chirp_mass, binary.mass_ratio)
                known[f"{name}_source"] = mass / (1 + known["redshift"])
        for name in limits.keys() & known.keys():
            is_allowed &= (known[name] >= limits[name][0]) & (known[name] <= limits[name][1])
        return is_allowed

    def _log_tidal_density(self, binary: Binary) -> Array:
        """In the levels of the deformabilities."""
        if not (self.combinations and binary.deformabilities):
            return np.zeros(len(binary))
        q, (first, second) = binary.mass_ratio, self.deformabilities.values()
        values = tidal_combinations(q, **binary.deformabilities)
        a, b = tidal_combinations(q, 1 + 0 * q, 0 * q).values()
        c, d = tidal_combinations(q, 0 * q, 1 + 0 * q).values()
        volume = np.abs(a * d - b * c) * (first.high - first.low) * (second.high - second.low)
        return np.log(volume) + sum(
            self.combinations[name].log_density(values[name]) for name in values
        )

    def allowed_share(self) -> float:
        """Of the prior that the constraints on the masses leave."""
        if not (names := [name for name in self.table.constraints if name not in MASSES]):
            return 1.0
        mass, distance, *levels = evenly_spread(_DRAWS, 8).T
        chis = [
            body.chi.quantile(level) for body, level in zip(self.bodies, levels[:2], strict=True)
        ]
        tides = zip(self.deformabilities.items(), levels[4:], strict=False)
        binary = make_binary(
            *self.masses.at_levels(mass),
            chis[0],
            chis[1],
            **{k: item.quantile(u) for (k, item), u in tides},
        )
        sizes = np.array(self.in_plane_sizes(binary, levels[2], levels[3]))
        grid = np.geomspace(1e-6, 1, 4096) * self.distance_max
        own = self.extrinsic.get("distance") or Marginal.of(grid, np.diff(self.share_within(grid)))
        weight = np.exp(self._log_size_density(binary, sizes) + self._log_tidal_density(binary))
        weight *= self._is_allowed(binary, sizes, own.quantile(distance))
        if not weight.sum() ** 2 > _FEWEST_ALLOWED * (weight @ weight):
            reason = (
                "is constrained to too little of the prior: narrow the priors that it follows from"
            )
            raise self.table.refusal(" or ".join(names), reason)
        return float(weight.mean())

    def _log_size_density(self, binary: Binary, sizes: Array) -> Array:
        parts = zip(self.bodies, (binary.chi_1, binary.chi_2), sizes, strict=True)
        return np.sum([body.log_level_density(chi, size) for body, chi, size in parts], axis=0)

    def log_correction(self, source: Source) -> Array:
        total, sizes = np.zeros(len(source)), None
        if parts := [*source.in_plane_spins.values()]:
            total += self._log_size_density(source, sizes := np.hypot(parts[::2], parts[1::2]))
        if time := self.extrinsic.get("time"):
            total += time.log_density(source.time) + np.log(time.high - time.low)
        return np.where(self._is_allowed(source, sizes, source.distance), total, -np.inf)

    # The support and the density of what is intrinsic.

    def log_ratio_interval(self, chirp_mass: Array) -> tuple[Array, Array]:
        return self.masses.interval(chirp_mass)

    @property
    def spin_ranges(self) -> list[tuple[float, float]]:
        return [(body.chi.low, body.chi.high) for body in self.bodies]

    @cached_property
    def further(self) -> dict[str, Marginal]:
        own = {**self.deformabilities, **self.own_further}
        return {name: own.get(name, item) for name, item in super().further.items()}

    @property
    def extras(self) -> dict[str, Marginal]:
        return {name: item for name, item in self.own_further.items() if name != "eccentricity"}

    def log_intrinsic_density(self, binary: Binary) -> Array:
        total = self.masses.log_density(binary.chirp_mass, binary.mass_ratio) - self.log_allowed
        for body, chi in zip(self.bodies, (binary.chi_1, binary.chi_2), strict=True):
            total += body.chi.log_density(chi)
        return np.asarray(total + self._log_tidal_density(binary))

    def contains_intrinsic(self, binary: Binary) -> Array:
        is_inside = np.isfinite(self.log_intrinsic_density(binary))
        return np.asarray(is_inside & self._is_allowed(binary, None, None))

    def in_plane_spin(self, chi: Array, level: Array, body: int = 0) -> Array:
        return self.bodies[body].size(chi, level)

    def in_plane_level(self, chi: Array, size: Array, body: int = 0) -> Array:
        return self.bodies[body].level(chi, size)

    def draw_in_plane_sizes(self, binary: Binary, rng: np.random.Generator) -> tuple[Array, Array]:
        """The levels are not uniform, so one of many is chosen by its density."""
        many = binary[np.tile(np.arange(len(binary)), _TRIED_SIZES)]
        sizes = np.array(super().draw_in_plane_sizes(many, rng))
        odds = self._log_size_density(many, sizes) + rng.gumbel(size=len(many))
        chosen = odds.reshape(_TRIED_SIZES, -1).argmax(axis=0) * len(binary) + np.arange(
            len(binary)
        )
        return sizes[0, chosen], sizes[1, chosen]

    # The chirp mass alone.

    def near_chirp_mass(self, chirp_mass: float) -> tuple[float, float]:
        low, first, third, high = self.masses.log_chirp_mass.quantile(np.array([0, 0.16, 0.84, 1]))
        margin = min(first - low, high - third, 1e-3)
        return float(np.clip(np.log(chirp_mass), low + margin, high - margin)), float(
            high - low
        ) / 2

    def chirp_mass_share(self, ends: Array) -> Array:
        log_ends = np.log(np.clip(ends, *self.chirp_mass_range))
        return np.diff(self.masses.log_chirp_mass.level(log_ends))[:, 0]

    @property
    def typical_squared_mass(self) -> float:
        own = self.masses.log_chirp_mass
        return float(1 / (own.shares @ np.exp(-own.edges[1:] - own.edges[:-1])))

    def described(self) -> dict[str, Any]:
        """Under an aligned waveform it has only the aligned part of each spin."""
        entries = dict(self.table.parameters)
        if not self.precesses:
            entries = {
                k: v
                for k, v in entries.items()
                if not k.startswith(("a_", "phi_")) and "tilt" not in k
            }
            for number, body in zip("12", self.bodies, strict=True):
                entries.setdefault(f"chi_{number}", _entry_of(body.chi))
        return super().described() | {
            "spin_max": max(max(-body.chi.low, body.chi.high) for body in self.bodies),
            **asdict(replace(self.table, parameters=entries)),
            "log_allowed": self.log_allowed,
        }


def _entry_of(chi: Marginal) -> Entry:
    if chi.high - chi.low < 1e-6:
        return Entry([round((chi.low + chi.high) / 2, 7) + 0.0])
    values = np.linspace(chi.low, chi.high, 513)
    middles = np.clip(np.append(values - np.diff(values)[0] / 2, chi.high), chi.low, chi.high)
    return Entry(values.tolist(), (np.diff(chi.level(middles)) / np.diff(middles)).tolist())
