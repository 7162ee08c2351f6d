"""What every extrinsic integral is made from, whatever its waveform."""

from dataclasses import dataclass

from labrador.model.prior import Prior
from labrador.model.waveform import Waveform
from labrador.strain.event import Event


@dataclass(frozen=True)
class Hypothesis:
    """That the event holds a signal of this waveform and prior."""

    event: Event
    waveform: Waveform
    prior: Prior
    snr: float  # Roughly, as the search found it.
