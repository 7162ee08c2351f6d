"""The phase of a quadrupole waveform as a continuous function, to be scaled or subtracted."""

import numpy as np

from labrador.model.source import Binary
from labrador.model.splines import Spline
from labrador.model.waveform import Waveform

_NODES = 384  # They give the time of each frequency to a part in 1e7.
_STEP = 1e-5  # Hz. The phase turns by less than pi over it, up to 14 hours before a merger.


def smooth_phase(
    plain: Waveform, binaries: Binary, low: float, high: float, n_nodes: int = _NODES
) -> Spline:
    """Psi(f) - Psi(`low`), up to `high`. Its values have the shape (binaries, frequencies).

    It is the integral of its slope, and so needs no unwrapping.
    """
    frequencies = np.geomspace(low, high, n_nodes)
    pairs = plain.face_on(np.add.outer(frequencies, (-_STEP, 0)).ravel(), binaries)
    steps = pairs[:, 1::2] * pairs[:, ::2].conj()
    # LAL ends the waveform far past the ringdown; keep its last slope from there on.
    last = np.maximum.accumulate(np.where(steps == 0, 0, np.arange(n_nodes)), axis=1)
    slopes = np.angle(np.take_along_axis(steps, last, axis=1)) / _STEP
    return Spline.through(frequencies, slopes).integral()
