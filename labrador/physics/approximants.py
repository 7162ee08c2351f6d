"""The waveform models that `--waveform` can name. This module imports nothing heavy."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Approximant:
    """One of LAL's frequency-domain models, with aligned spins."""

    name: str  # LAL's.
    tidal_name: str | None = None  # LAL's name for the same with tides, which `--tides` selects.
    reference_frequency: float = 20.0  # Hz: where `phase` is defined, unless the user says.
    harmonics: tuple[int, ...] = (2,)  # The azimuthal numbers m: h goes as exp(i m phase).
    # A LAL function that gives the (2, 2) mode alone, at half the cost of the general interface.
    mode_function: str | None = None


APPROXIMANTS = [
    Approximant(
        "IMRPhenomXAS",
        tidal_name="IMRPhenomXAS_NRTidalv3",
        reference_frequency=100.0,
        mode_function="SimIMRPhenomXASFrequencySequence",
    ),
]


def approximant_named(name: str) -> Approximant:
    """In any letter case."""
    for approximant in APPROXIMANTS:
        if approximant.name.casefold() == name.strip().casefold():
            return approximant
    raise ValueError(f"should be {' or '.join(known.name for known in APPROXIMANTS)}")
