"""IMRPhenomXAS, through LAL, on arbitrary frequencies.

With the quadrupole alone, a detector sees one intrinsic waveform times a complex number and a
time shift, so each source costs one LAL call however many detectors there are.
"""

import lal
import lalsimulation
import numpy as np

from labrador.arrays import Array
from labrador.physics.detectors import Network
from labrador.physics.source import Source, primary_mass

APPROXIMANT = "IMRPhenomXAS"
REFERENCE_FREQUENCY = 100.0

# The phase of `face_on_strain` at the reference frequency: LAL's convention for every source.
REFERENCE_PHASE = -0.75 * np.pi

# |h| f^(7/6) at leading order, for a chirp mass of one solar mass, face on at 1 Mpc.
NEWTONIAN_AMPLITUDE = float(
    np.sqrt(5 / 24) * np.pi ** (-2 / 3) * lal.MTSUN_SI ** (5 / 6) * lal.C_SI / (1e6 * lal.PC_SI)
)

_MODE_TO_FACE_ON = -np.sqrt(5 / (16 * np.pi))


def face_on_strain(
    frequencies: Array, chirp_mass: Array, mass_ratio: Array, chi_1: Array, chi_2: Array
) -> Array:
    """h_plus of face-on sources at 1 Mpc with zero phase, shape (sources, frequencies)."""
    sequence = lal.CreateREAL8Sequence(len(frequencies))
    sequence.data = frequencies
    mass_1 = primary_mass(chirp_mass, mass_ratio) * lal.MSUN_SI
    generate = lalsimulation.SimIMRPhenomXASFrequencySequence
    megaparsec = 1e6 * lal.PC_SI
    strain = np.empty((len(mass_1), len(frequencies)), dtype=np.complex128)
    rows = np.column_stack([mass_1, mass_1 * mass_ratio, chi_1, chi_2]).tolist()
    for index, row in enumerate(rows):
        strain[index] = generate(
            sequence, *row, megaparsec, 0.0, REFERENCE_FREQUENCY, None
        ).data.data
    strain *= _MODE_TO_FACE_ON
    return strain


def extrinsic_factors(network: Network, source: Source) -> Array:
    """What multiplies `face_on_strain` in each detector, besides the time shift."""
    return network.response(source) * (np.exp(2j * source.phase) / source.distance)[:, None]


def detector_strain(frequencies: Array, network: Network, source: Source) -> Array:
    """The signals, shape (sources, detectors, frequencies), with time zero at the event's GPS."""
    shifts = np.exp(-2j * np.pi * network.arrival_times(source)[..., None] * frequencies)
    intrinsic = face_on_strain(frequencies, *source.intrinsic)
    return extrinsic_factors(network, source)[..., None] * intrinsic[:, None] * shifts
