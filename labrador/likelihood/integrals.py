"""What every extrinsic integral gives, whatever its waveform."""

from dataclasses import dataclass
from typing import Generic, TypeVar

from labrador.arrays import Array, Batch

Draw = TypeVar("Draw", bound=Batch)


@dataclass(frozen=True)
class Integrals(Batch, Generic[Draw]):
    """One row for each binary. Without a finite `log_integral`, its extrinsic draw is void."""

    source: Draw  # The binary, with one draw of the parameters that were integrated over.
    log_likelihood: Array  # Of `source`.
    log_integral: Array  # An unbiased estimate, and the weight that goes with `source`.
    has_failed: Array  # Whether the waveform could not be made. Its likelihood is then zero.
