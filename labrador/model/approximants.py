"""The built-in waveforms. This module imports nothing heavy."""

from dataclasses import dataclass
from typing import Any

QUADRUPOLE = ((2, 2),)
_HIGHER_MODES = ((2, 2), (3, 2), (2, 1), (3, 3), (4, 4))


@dataclass(frozen=True)
class Approximant:
    """One of LAL's frequency-domain models."""

    name: str  # LAL's, but for anything from a hyphen on.
    tidal_name: str | None = None  # LAL's name for the same with tides, which `--tides` selects.
    reference_frequency: float = 20.0  # Hz: where the phase and the spins are defined, by default.
    modes: tuple[tuple[int, int], ...] = QUADRUPOLE  # (l, m), in the frame of the orbit.
    precesses: bool = False
    options: tuple[tuple[str, int], ...] = ()  # LAL's waveform parameters, by name.
    has_twist: bool = False  # Whether `twist` can make it, faster than LAL does.
    evolves_spins: bool = False  # Whether LAL integrates its precession angles numerically.
    # A much cheaper model that is much like it, with which a proposal is adapted first if
    # `twist` cannot serve.
    stand_in: str | None = None

    @property
    def harmonics(self) -> tuple[int, ...]:
        """The azimuthal numbers m, with 2 first. Each part of a waveform goes as exp(i m phase)."""
        return tuple(dict.fromkeys(m for _, m in self.modes))

    @property
    def is_plain(self) -> bool:
        """With aligned spins and the quadrupole alone, the inclination only scales a signal."""
        return self.modes == QUADRUPOLE and not self.precesses


APPROXIMANTS = [
    Approximant("IMRPhenomXAS", tidal_name="IMRPhenomXAS_NRTidalv3", reference_frequency=100.0),
    Approximant("IMRPhenomXHM", modes=_HIGHER_MODES),
    Approximant("IMRPhenomXP", tidal_name="IMRPhenomXP_NRTidalv3", precesses=True, has_twist=True),
    Approximant("IMRPhenomXPHM", modes=_HIGHER_MODES, precesses=True, has_twist=True),
    Approximant(  # With the options of GWTC-4.0.
        "IMRPhenomXPHM-SpinTaylor",
        modes=_HIGHER_MODES,
        precesses=True,
        options=(("PhenomXPrecVersion", 320), ("PhenomXPFinalSpinMod", 2)),
        has_twist=True,
        evolves_spins=True,
        stand_in="IMRPhenomXPHM",
    ),
]


def approximant_named(name: str) -> Approximant:
    (found,) = (item for item in APPROXIMANTS if name in (item.name, item.tidal_name))
    return found


MIXED = "Mixed"  # In place of a model, for equal shares of several.


def bilby_arguments(described: dict[str, Any], low: float, high: float) -> dict[str, Any]:
    """bilby's `waveform_arguments` for a `Waveform.described`, in this band."""
    name, reference = described["approximant"], described["reference_frequency"]
    if "arguments" in described or name == MIXED:
        named = {} if name.endswith("()") or name == MIXED else {"waveform_approximant": name}
        band = {"minimum_frequency": low, "maximum_frequency": high}
        return named | band | {"reference_frequency": reference} | described.get("arguments", {})
    model = approximant_named(name)
    return {
        "waveform_approximant": name.partition("-")[0],
        **dict(model.options),
        "reference_frequency": reference,
        # From above its reference frequency, LAL does not evolve the spins.
        "minimum_frequency": min(low, reference) if model.evolves_spins else low,
        "maximum_frequency": high,
    }
