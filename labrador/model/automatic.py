"""What `--waveform NAME` means, and what that model lacks. This module imports nothing heavy."""

from labrador.model.approximants import approximant_named

AUTO = "auto"
# LAL has no model with both tides and higher modes.
STARS_WAVEFORM, BLACK_HOLE_WAVEFORM = "IMRPhenomXP", "IMRPhenomXPHM"


def waveform_name(name: object) -> str:
    return AUTO if str(name).strip().casefold() == AUTO else approximant_named(str(name)).name


def chosen(name: str, has_tides: bool, is_aligned: bool = False) -> str:
    """What `AUTO` stands for, for two neutron stars or for other binaries. Any other name stays."""
    if name != AUTO:
        return name
    if is_aligned:
        return "IMRPhenomXAS" if has_tides else "IMRPhenomXHM"
    return STARS_WAVEFORM if has_tides else BLACK_HOLE_WAVEFORM


def lacking(name: str) -> list[str]:
    """Which of "precession" and "tides" it cannot have. `AUTO` can have both."""
    if name == AUTO:
        return []
    model = approximant_named(name)
    return ["precession"] * (not model.precesses) + ["tides"] * (not model.tidal_name)
