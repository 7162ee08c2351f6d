"""IMRPhenomXAS, with or without NRTidalv3, through LAL, on arbitrary frequencies.

With the quadrupole alone, a detector sees one intrinsic waveform times a complex number and a
time shift, so each source costs one LAL call however many detectors there are.
"""

from typing import Any

import lal
import lalsimulation
import numpy as np

from labrador.arrays import Array
from labrador.physics.detectors import Network
from labrador.physics.phasors import unwind
from labrador.physics.source import Source, primary_mass

APPROXIMANT, TIDAL_APPROXIMANT = "IMRPhenomXAS", "IMRPhenomXAS_NRTidalv3"
REFERENCE_FREQUENCY = 100.0
TIDAL_CHIRP_MASS_MAX = 5.0  # No heavier binary holds a neutron star that shows tides.

# The phase of `face_on_strain` at the reference frequency: LAL's convention for every source.
REFERENCE_PHASE = -0.75 * np.pi

# |h| f^(7/6) at leading order, for a chirp mass of one solar mass, face on at 1 Mpc.
NEWTONIAN_AMPLITUDE = float(
    np.sqrt(5 / 24) * np.pi ** (-2 / 3) * lal.MTSUN_SI ** (5 / 6) * lal.C_SI / (1e6 * lal.PC_SI)
)

_MEGAPARSEC = 1e6 * lal.PC_SI
_MODE_TO_FACE_ON = -np.sqrt(5 / (16 * np.pi))


def _point_masses(sequence: Any, *masses_and_spins: float) -> Array:
    return lalsimulation.SimIMRPhenomXASFrequencySequence(
        sequence, *masses_and_spins, _MEGAPARSEC, 0.0, REFERENCE_FREQUENCY, None
    ).data.data


def _with_tides(sequence: Any, *row: float) -> Array:
    mass_1, mass_2, chi_1, chi_2, lambda_1, lambda_2 = row
    # LAL adds the spin-induced quadrupoles to this dictionary, so it cannot be used twice.
    settings = lal.CreateDict()
    lalsimulation.SimInspiralWaveformParamsInsertTidalLambda1(settings, lambda_1)
    lalsimulation.SimInspiralWaveformParamsInsertTidalLambda2(settings, lambda_2)
    return lalsimulation.SimInspiralChooseFDWaveformSequence(
        *(0.0, mass_1, mass_2, 0.0, 0.0, chi_1, 0.0, 0.0, chi_2, REFERENCE_FREQUENCY),
        *(_MEGAPARSEC, 0.0, settings, getattr(lalsimulation, TIDAL_APPROXIMANT), sequence),
    )[0].data.data


def face_on_strain(
    frequencies: Array, chirp_mass: Array, mass_ratio: Array, *others: Array
) -> Array:
    """h_plus of face-on sources at 1 Mpc with zero phase, shape (sources, frequencies).

    `others` are both spins and then, for a waveform with tides, both deformabilities. With tides
    LAL sets the time of merger at the highest frequency asked for, if the stars meet above it.
    """
    sequence = lal.CreateREAL8Sequence(len(frequencies))
    sequence.data = frequencies
    mass_1 = primary_mass(chirp_mass, mass_ratio) * lal.MSUN_SI
    generate = _point_masses if len(others) == 2 else _with_tides
    strain = np.empty((len(mass_1), len(frequencies)), dtype=np.complex128)
    for index, row in enumerate(np.column_stack([mass_1, mass_1 * mass_ratio, *others]).tolist()):
        strain[index] = generate(sequence, *row)
    if generate is _point_masses:
        strain *= _MODE_TO_FACE_ON
    else:  # The tidal fits fail for a rare few heavy, fast-spinning stars, which no matter allows.
        strain[~np.isfinite(strain).all(axis=1)] = 0
    return strain


def extrinsic_factors(network: Network, source: Source) -> Array:
    """What multiplies `face_on_strain` in each detector, besides the time shift."""
    return network.response(source) * (np.exp(2j * source.phase) / source.distance)[:, None]


def detector_strain(frequencies: Array, network: Network, source: Source) -> Array:
    """The signals, shape (sources, detectors, frequencies), with time zero at the event's GPS."""
    intrinsic = face_on_strain(frequencies, *source.intrinsic)
    turns = network.arrival_times(source)[..., None] * frequencies
    return unwind(
        extrinsic_factors(network, source)[..., None] * intrinsic[:, None], 2 * np.pi * turns
    )
