"""What is settled before the first simulation: the noise curves and the phase basis."""

from pathlib import Path

import numpy as np

from labrador.arrays import Array
from labrador.errors import InputError
from labrador.model import post_newtonian
from labrador.neural.config import Config
from labrador.neural.features.representation import Representation, training_frequencies
from labrador.neural.training.proposal import DIMENSIONS, Proposal
from labrador.neural.training.streams import Stream, generator
from labrador.strain.noise_curve import locate_curve, read_noise_curve

_EXAMPLES = 20_000  # Phases to which the basis is fitted: ample for a covariance of three terms.


def _training_asd(curve: str, frequencies: Array) -> Array:
    inverse_psd = read_noise_curve(locate_curve(Path(curve)), "asd").inverse_psd(frequencies)
    if not inverse_psd.all():
        missing = frequencies[inverse_psd == 0][0]
        raise InputError(f"{curve} must cover the whole band, but has no value at {missing:g} Hz")
    return inverse_psd**-0.5


def build_representation(config: Config) -> Representation:
    frequencies = training_frequencies(config)
    asd = np.array([_training_asd(curve, frequencies) for curve in config.noise.asd.values()])
    cube = generator(config, Stream.BASIS).random((_EXAMPLES, DIMENSIONS))
    examples = post_newtonian.expansion(*Proposal(config).at_unit_distance(cube).masses_and_spins)
    return Representation.build(config, asd, examples)
