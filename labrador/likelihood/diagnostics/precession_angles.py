"""Whether a posterior of IMRPhenomXPHM-SpinTaylor has the angles that its name promises.

LAL evolves the spins from the reference frequency. If a binary's inspiral has ended by then, it
takes the closed-form (MSA) angles of IMRPhenomXPHM and reports success.
"""

from dataclasses import replace

import numpy as np

from labrador.model.source import Source
from labrador.model.waveform import Waveform
from labrador.strain.event import Event
from labrador.trust.check import Finding
from labrador.trust.signal_model import CLOSED_FORM_ANGLES

_MSA = {"PhenomXPrecVersion": 223}


def check_angles(event: Event, waveform: Waveform, sources: Source) -> list[Finding]:
    """For sources of equal weight."""
    own = waveform.approximant
    closed = replace(own, options=tuple((dict(own.options) | _MSA).items()))
    nodes = event.frequencies[0] * np.array([1, 1.1, 1.2])
    ours, theirs = (
        model.detector_strain(nodes, event.network, sources)
        for model in (waveform, replace(waveform, approximant=closed))
    )
    share = np.isclose(ours, theirs, rtol=1e-9, atol=0).all(axis=(1, 2)).mean()
    if share <= CLOSED_FORM_ANGLES.threshold:
        return []
    message = (
        f"for {share:.0%} of the posterior the inspiral ends too near to "
        f"{waveform.reference_frequency:g} Hz for SpinTaylor, and LAL takes the precession angles "
        "of IMRPhenomXPHM: give a lower --reference-frequency"
    )
    return [CLOSED_FORM_ANGLES.found(message)]
