"""Each waveform's written log likelihood against bilby's, over all masses, at an SNR of 20.

SpinTaylor takes a minute or more for each of the lightest binaries.
"""

from itertools import product

import numpy as np
import pytest

from labrador.model.approximants import APPROXIMANTS
from labrador.model.waveform import Waveform
from tests import precessing
from tests.likelihood.against_bilby import error_of, with_masses

MASSES = [*product((0.8, 3.0, 10.0, 30.0, 60.0, 120.0, 300.0), (0.02, 0.1, 0.3, 0.99))]
STARS = [*product((0.8, 1.2, 2.0), (0.3, 0.99))]
BANDS = {"below": (15, 20), "above": (45, 20), "far below": (15, 50)}  # Its start, and f_ref.
WAVEFORMS = [Waveform(item, 20) for item in APPROXIMANTS]
WAVEFORMS += [Waveform(item, 20, True) for item in APPROXIMANTS if item.tidal_name]
TARGET = 0.1


def is_heard(chirp_mass, mass_ratio, low):
    """Whether the ringdown, near M f = 0.06 or above, reaches the band."""
    return 0.06 / (4.93e-6 * chirp_mass * (1 + mass_ratio) ** 1.2 / mass_ratio**0.6) > 0.8 * low


@pytest.mark.parametrize("band", BANDS)
@pytest.mark.parametrize("waveform", WAVEFORMS, ids=lambda waveform: waveform.name)
def test_the_log_likelihood_is_bilbys(waveform, band, rng, report):
    low, reference = BANDS[band]
    waveform, errors = Waveform(waveform.approximant, reference, waveform.has_tides), {}
    for masses in STARS if waveform.has_tides else MASSES:
        if is_heard(*masses, low):
            source = precessing.sources(waveform, 1, rng, spin=0.4 if waveform.has_tides else 0.9)
            written = waveform.physical(with_masses(source, *masses))  # As a result has it.
            errors[masses] = abs(error_of(waveform, written, (low, 1000), 32, rng))
    worst = max(errors, key=errors.get)
    report(
        f"{waveform.name} from {low} Hz, with spins at {reference} Hz, {len(errors)} sources: the "
        f"median is {np.median([*errors.values()]):.3f} off, and the worst {errors[worst]:.3f} "
        f"at chirp mass {worst[0]:g} and q = {worst[1]:g} (target {TARGET:g})"
    )
    assert errors[worst] < TARGET
