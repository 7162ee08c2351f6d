"""The harmonics of a batch of binaries, each from LAL's modes and our own twist."""

from collections.abc import Sequence
from typing import Any

import lalsimulation
import numpy as np

from labrador.arrays import Array
from labrador.kernels import kernel
from labrador.model import lal_calls
from labrador.model.approximants import Approximant

# The releases of LALSimulation in which these are known to take the arguments of `modes.h`.
_KNOWN_RELEASES = ("6.", "7.0.")
_FUNCTIONS = (
    *lal_calls.FUNCTIONS,
    "IMRPhenomXSetWaveformVariables",
    "IMRPhenomXGetAndSetPrecessionVariables",
    "IMRPhenomXASGenerateFD",
    "IMRPhenomXHMGenerateFDOneMode",
    "get_deltaF_from_wfstruct",
    "XLALSimIMRPhenomXFinalMass2017",
    "XLALSimIMRPhenomXPrecessingFinalSpin2017",
    "XLALSimIMRPhenomXfMECO",
    "XLALSimIMRPhenomXfring22",
    "XLALSimIMRPhenomXfdamp22",
    "evaluate_QNMfit_fdamp21",
)
IS_AVAILABLE = lalsimulation.__version__.startswith(_KNOWN_RELEASES) and all(
    hasattr(lal_calls.LIBRARY, name) for name in _FUNCTIONS
)

_twisted, _euler_angles = kernel("twisted"), kernel("euler_angles")


def euler_angles(binaries: Array, frequencies: Array) -> tuple[Array, Array]:
    """alpha and epsilon, counted from the first of `frequencies`, and cos beta: shape (binaries, 3,
    frequencies). And whether each binary's are those of LAL's model.

    `binaries` are as in `lal_calls`, with the spins at that first frequency.
    """
    angles, is_regular = _euler_angles(binaries, np.cbrt(frequencies))
    return angles, is_regular


def twisted(
    approximant: Approximant,
    reference_frequency: float,
    extras: Sequence[Any],
    frequencies: Sequence[Array],
    binaries: Array,
    cos_inclinations: Array,
    only_sure: bool = False,
) -> tuple[list[Array], Array]:
    """Those of `Waveform.harmonics`, and which rows were made. The rest are for LAL to make whole.

    `binaries` are as in `lal_calls`, and each has LAL's dictionary in `extras`. With `only_sure`,
    those for which LAL's own evolution of the spins may err do not count as made.
    """
    orders, sizes = approximant.harmonics[: len(frequencies)], [*map(len, frequencies)]
    orbital = (2 * own / m for m, own in zip(orders, frequencies, strict=True))
    band = reference_frequency, min(f[0] for f in frequencies), max(f[-1] for f in frequencies)
    with lal_calls.quiet():
        strain, is_made, is_sure = _twisted(
            lal_calls.addresses_of(_FUNCTIONS),
            (3, 2) in approximant.modes,
            *(binaries, cos_inclinations, lal_calls.addresses(extras), band),
            np.column_stack([orders, sizes]),
            np.concatenate(frequencies),
            np.cbrt(np.concatenate([[reference_frequency], *orbital])),
            evolves=int(approximant.evolves_spins),
        )
    is_made &= is_sure | (not only_sure)
    parts = np.split(strain, 2 * len(binaries) * np.cumsum(sizes[:-1], dtype=int))
    return [x.reshape(len(binaries), 2, n) for x, n in zip(parts, sizes, strict=True)], is_made
