"""The frequencies that each detector is analysed over."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from math import inf

from labrador.errors import InputError
from labrador.model.limits import BAND, LOWEST_TODAY, PLANNED_DETECTORS
from labrador.trust.check import Finding
from labrador.trust.data import BAND_SHORTFALL, BAND_UNCALIBRATED

USABLE_NYQUIST = 0.8  # Above this share of it an anti-aliasing filter has usually bitten.
LEAST_RATIO = 2.0  # Of a band's ends. The search needs an octave to fit a chirp.

# The frequency from which a detector's strain is calibrated, and the GPS time until which that
# holds: Virgo's before O4 (arXiv:2107.03294), and KAGRA's (gwosc.org/O3/o3gk_details).
_CALIBRATED_FROM = {"V1": (20.0, 1_368_975_618), "K1": (30.0, inf)}


@dataclass(frozen=True)
class Band:
    """What the user chose, in Hz and by detector. The others have the default."""

    minima: Mapping[str, float] = field(default_factory=dict)
    maxima: Mapping[str, float] = field(default_factory=dict)
    gps: float | None = None  # Of the data, once it is known.

    def _calibrated_from(self, detector: str) -> float:
        """Zero if that is below any band."""
        lowest, until = _CALIBRATED_FROM.get(detector, (0.0, inf))
        if self.gps is None or detector in PLANNED_DETECTORS:
            return 0.0
        return max(LOWEST_TODAY, lowest * (self.gps < until))

    def of(self, detector: str) -> tuple[float, float]:
        default = max(BAND[0], self._calibrated_from(detector))
        low, high = self.minima.get(detector, default), self.maxima.get(detector, BAND[1])
        if high < LEAST_RATIO * low and low == default > BAND[0]:
            raise InputError(
                f"the {detector} strain is calibrated from {low:g} Hz, so --maximum-frequency "
                f"must be at least {LEAST_RATIO * low:g}"
            )
        return low, high

    def sampled_at(self, detector: str, rate: int) -> tuple[float, float]:
        """The part of it that strain of this sample rate holds."""
        low, high = self.of(detector)
        if detector in self.maxima and high > rate / 2:
            raise InputError(
                f"--maximum-frequency {high:g} is above the {detector} data's Nyquist frequency, "
                f"{rate / 2:g} Hz"
            )
        return low, min(high, USABLE_NYQUIST * rate / 2)

    def findings(self, detector: str, low: float, high: float) -> list[Finding]:
        """Of chosen ends that lie outside the usable band, from `low` to `high`."""
        found, slack = [], BAND_SHORTFALL.threshold
        if detector in self.minima and low < (lowest := self._calibrated_from(detector)):
            message = (
                f"the {detector} band starts at {low:.4g} Hz, but that detector's strain is "
                f"calibrated only from {lowest:g} Hz"
            )
            found.append(BAND_UNCALIBRATED.found(message, detector))
        if self.minima.get(detector, low) < low - slack or (
            self.maxima.get(detector, high) > high + slack
        ):
            message = f"the {detector} data allow only {low:.4g}-{high:.4g} Hz of the chosen band"
            found.append(BAND_SHORTFALL.found(message, detector))
        return found

    def check_detectors(self, detectors: Iterable[str]) -> None:
        """An end that applies to none of the detectors is a slip."""
        for flag, ends in (("minimum", self.minima), ("maximum", self.maxima)):
            if ends and not ends.keys() & set(detectors):
                raise InputError(
                    f"--{flag}-frequency names {min(ends)}, of which there are no data"
                )
