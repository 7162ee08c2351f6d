"""The uncertain calibration of the detectors, in bilby's model (Farr et al., LIGO-T1400682).

A detector records a signal h(f) as

    h(f) (1 + A(f)) (2 + i P(f)) / (2 - i P(f)),

where the errors in amplitude A and in phase P are cubic splines in ln f. Their values at the nodes
have independent Gaussian priors. Arrays of those values end in the axes (detectors, 2, `N_NODES`),
with the amplitude first.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from labrador.arrays import Array, Batch
from labrador.model.splines import Spline

N_NODES = 10  # As in the LVK's analyses. They are evenly spaced in ln f over a detector's band.


def _factors(splines: Array, errors: Array) -> Array:
    amplitude, phase = np.moveaxis(errors @ splines, 2, 0)
    scale = (1 + amplitude) / (4 + phase**2)
    return scale * (4 - phase**2) + 4j * (scale * phase)


@dataclass(frozen=True)
class Calibration(Batch):
    """One row for each detector."""

    nodes: Array  # (detectors, N_NODES), in Hz.
    mean: Array  # Of the errors.
    deviation: Array  # Both are zero for a detector that is taken to be exact.

    @property
    def is_uncertain(self) -> Array:
        """For each detector."""
        return np.asarray(self.deviation.any(axis=(1, 2)))

    def described(self, detectors: Sequence[str]) -> dict[str, dict[str, list[float]]]:
        """For a result's summary: the prior of each detector that is uncertain."""
        return {
            name: {
                "frequencies": self.nodes[row].tolist(),
                **{
                    f"{kind}_{moment}": values[row, part].tolist()
                    for part, kind in enumerate(("amplitude", "phase"))
                    for moment, values in (("mean", self.mean), ("deviation", self.deviation))
                },
            }
            for row, name in enumerate(detectors)
            if self.is_uncertain[row]
        }

    def at(self, frequencies: Array) -> Callable[[Array], Array]:
        """From the errors of n sources to the factors, of shape (n, detectors, frequencies)."""
        splines = [
            Spline.through(logs, np.eye(N_NODES))(np.clip(np.log(frequencies), logs[0], logs[-1]))
            for logs in np.log(self.nodes)
        ]
        return partial(_factors, np.array(splines))
