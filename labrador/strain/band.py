"""The frequencies that each detector is analysed over."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

from labrador.errors import InputError
from labrador.physics.limits import BAND

USABLE_NYQUIST = 0.8  # Above this share of it an anti-aliasing filter has usually bitten.


@dataclass(frozen=True)
class Band:
    """What the user chose, in Hz and by detector. The others have the default."""

    minima: Mapping[str, float] = field(default_factory=dict)
    maxima: Mapping[str, float] = field(default_factory=dict)

    def of(self, detector: str) -> tuple[float, float]:
        return self.minima.get(detector, BAND[0]), self.maxima.get(detector, BAND[1])

    def sampled_at(self, detector: str, rate: int) -> tuple[float, float]:
        """The part of it that strain of this sample rate holds."""
        low, high = self.of(detector)
        if detector in self.maxima and high > rate / 2:
            raise InputError(
                f"--maximum-frequency {high:g} is above the {detector} data's Nyquist frequency, "
                f"{rate / 2:g} Hz"
            )
        return low, min(high, USABLE_NYQUIST * rate / 2)

    def shortfall(self, detector: str, low: float, high: float) -> list[str]:
        """A warning if a chosen end lies outside the band from `low` to `high` that is usable."""
        slack = 1.0  # Hz: more than the spacing of any frequency grid.
        if self.minima.get(detector, low) < low - slack or (
            self.maxima.get(detector, high) > high + slack
        ):
            return [f"the {detector} data allow only {low:.4g}-{high:.4g} Hz of the chosen band"]
        return []

    def check_detectors(self, detectors: Iterable[str]) -> None:
        """An end that applies to none of the detectors is a slip."""
        for flag, ends in (("minimum", self.minima), ("maximum", self.maxima)):
            if ends and not ends.keys() & set(detectors):
                raise InputError(
                    f"--{flag}-frequency names {min(ends)}, of which there are no data"
                )
