"""What `--waveform NAME` means, and what that model lacks. This module imports nothing heavy."""

from typing import Any

from labrador.model.approximants import APPROXIMANTS, approximant_named

AUTO = "auto"
# LAL has no model with both tides and higher modes.
STARS_WAVEFORM, BLACK_HOLE_WAVEFORM = "IMRPhenomXP", "IMRPhenomXPHM"


def built_in(name: object) -> str | None:
    """Its own spelling, for `AUTO` or a built-in waveform, with or without tides."""
    names = [
        AUTO,
        *(name for item in APPROXIMANTS for name in (item.name, item.tidal_name) if name),
    ]
    return {known.casefold(): known for known in names}.get(str(name).strip().casefold())


def waveform_name(given: Any) -> Any:
    """A source model stays as it is."""
    if callable(given):
        return given
    if name := built_in(given):
        return name
    if str(given).endswith("()"):
        raise ValueError("must be given that source model again, in Python")
    from labrador.model.external.models import spelled

    return spelled(str(given))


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
