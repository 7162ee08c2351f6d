"""Checks that the waveform is the one that was asked for, and that the data hold it."""

from labrador.trust.check import Check

MODES_BEFORE_DATA = Check(
    "modes-before-data",
    "untrusted",
    "The higher modes have a mean squared SNR above {:g} in the band before the data start, even "
    "after the segment and the band were fitted to them",
    "Give more data, or a higher `--minimum-frequency`.",
    0.6,
)
EARTH_ROTATION = Check(
    "earth-rotation",
    "untrusted",
    "The Earth's rotation, which the likelihood leaves out, would change the signal by a squared "
    "SNR above {:g}",
    "Give the `--minimum-frequency` that the message names.",
    2.0,
)
ARM_LENGTH = Check(
    "arm-length",
    "untrusted",
    "The length of 10 or 40 km arms, which the likelihood leaves out, would change the signal by a "
    "squared SNR above {:g}",
    "Give a lower `--maximum-frequency`. A simulation that leaves it out too is not affected.",
    4.0,
)
ARM_LENGTH_SLIGHT = Check(
    "arm-length-slight",
    "warning",
    "That squared SNR is above {:g}",
    "None, unless shifts of a part of a standard deviation matter.",
    1.0,
)
MODEL_DOMAIN = Check(
    "model-domain",
    "warning",
    "The model allows only some masses, spins or tides, and the prior is cut to those",
    "Compare its ln B only with those of the same prior.",
)
CLOSED_FORM_ANGLES = Check(
    "closed-form-angles",
    "warning",
    "For over {:.0%} of the posterior LAL cannot evolve the spins of IMRPhenomXPHM-SpinTaylor, and "
    "takes the angles of IMRPhenomXPHM, as it does for bilby",
    "Give a lower `--reference-frequency`.",
    0.1,
)
