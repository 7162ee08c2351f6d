"""Conditioned data: the only form in which the rest of the package sees strain."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from labrador.arrays import Array
from labrador.errors import InputError
from labrador.model import post_newtonian
from labrador.model.calibration import Calibration
from labrador.model.detectors import Network
from labrador.model.limits import LOWEST_TODAY, PLANNED_DETECTORS
from labrador.trust.check import Finding
from labrador.trust.data import DETECTOR_NOT_MODELLED

SHORTEST_SEGMENT = 32.0  # Seconds. It resolves the narrowest of the feature bins.


class Hole(NamedTuple):
    """Inpainted data, in seconds after the event's GPS time."""

    detector: str
    start: float
    end: float


@dataclass(frozen=True)
class Event:
    """Frequency-domain data around one time. Rows are detectors.

    The strain is the continuous Fourier transform, with time zero at `gps`.
    """

    detectors: tuple[str, ...]
    gps: float
    frequencies: Array  # Hz. Evenly spaced, covering the band and no more.
    strain: Array  # (detectors, frequencies), complex, in 1/Hz.
    inverse_psd: Array  # The same shape; one-sided, in Hz. Zero wherever a frequency is left out.
    lead_time: float  # Seconds of usable data before `gps`, in every detector.
    findings: tuple[Finding, ...] = ()
    trail_time: float = 2.0  # Usable seconds after `gps`.
    holes: tuple[Hole, ...] = ()
    estimated: tuple[str, ...] = ()  # Detectors whose PSD is our estimate, and has yet to drift.
    drift: dict[str, float] = field(default_factory=dict)  # What such PSDs were multiplied by.
    # The power of the noise over that of a given curve, as an inspiral's matched filter weighs it.
    noise_excess: dict[str, float] = field(default_factory=dict)
    calibration: Calibration | None = None  # If its errors are to be marginalized over.

    @property
    def resolution(self) -> float:
        return float(self.frequencies[1] - self.frequencies[0])

    @cached_property
    def network(self) -> Network:
        return Network.of(self.detectors, self.calibration)

    @cached_property
    def powers(self) -> Array:
        return post_newtonian.powers(self.frequencies)

    @cached_property
    def measure(self) -> Array:
        """4 df / S(f): the inner product <a|b> is the real part of sum(measure a conj(b))."""
        return 4 * self.resolution * self.inverse_psd

    @cached_property
    def inspiral_weights(self) -> Array:
        """The squared SNR that each frequency adds to a signal of amplitude f^(-7/6)."""
        return self.measure * self.frequencies ** (-7 / 3)

    @cached_property
    def inspiral_filtered(self) -> Array:
        """The terms of <d|h> for a signal of amplitude f^(-7/6) and no phase."""
        return self.measure * self.frequencies ** (-7 / 6) * self.strain

    @property
    def bands(self) -> dict[str, list[float]]:
        """The lowest and highest frequency that each detector contributes."""
        heard = (self.frequencies[row > 0] for row in self.inverse_psd)
        return {name: f[[0, -1]].tolist() for name, f in zip(self.detectors, heard, strict=True)}

    @property
    def is_beyond_today(self) -> bool:
        """Whether it has a planned detector, or a band that only such a one can hear."""
        is_planned = any(name in PLANNED_DETECTORS for name in self.detectors)
        return is_planned or bool(self.frequencies[0] < LOWEST_TODAY)

    def within(self, low: float, high: float) -> Self:
        """The same data in a narrower band."""
        kept = slice(*np.searchsorted(self.frequencies, (low, np.nextafter(high, np.inf))))
        return replace(
            self,
            frequencies=self.frequencies[kept],
            strain=self.strain[:, kept],
            inverse_psd=self.inverse_psd[:, kept],
        )

    def lowest_frequency(self, chirp_mass: float) -> float:
        """Where the band must start for a signal to lie within the data."""
        # The margins cover the error of the GPS time, and the higher orders in the duration.
        duration = max(self.lead_time - 0.25, 0.1) / 1.1
        fitting = post_newtonian.frequency_before_merger(chirp_mass, duration)
        return max(float(self.frequencies[0]), fitting)

    def noting(self, *findings: Finding) -> Self:
        return replace(self, findings=self.findings + findings)

    def only(self, detectors: tuple[str, ...]) -> Self:
        """The data of these detectors, in this order, without what was found in the others'."""
        rows = [self.detectors.index(name) for name in detectors]
        return replace(
            self,
            detectors=detectors,
            strain=self.strain[rows],
            inverse_psd=self.inverse_psd[rows],
            findings=tuple(item for item in self.findings if item.detector in (None, *detectors)),
            noise_excess={k: v for k, v in self.noise_excess.items() if k in detectors},
            calibration=self.calibration and self.calibration[np.array(rows)],
        )

    def select(self, detectors: tuple[str, ...]) -> Self:
        """The data of the detectors that a model was trained for, in its order."""
        if not set(detectors) <= set(self.detectors):
            raise InputError(
                f"the model needs data from {' and '.join(detectors)}, "
                f"but was given {' and '.join(self.detectors)}"
            )
        return self.only(detectors).noting(
            *(
                DETECTOR_NOT_MODELLED.found(
                    f"{name} was left out: the model uses {' and '.join(detectors)} only"
                )
                for name in self.detectors
                if name not in detectors
            )
        )
