"""The independent random streams of a training run, all derived from the configuration's seed."""

from enum import IntEnum

import numpy as np

from labrador.neural.config import Config


class Stream(IntEnum):
    BASIS = 0
    PILOT = 1
    HALTON = 2
    TRAINING = 3
    VALIDATION = 4
    RESCALER = 5
    FLOW = 6
    INJECTIONS = 7  # Never drawn on by training.


def generator(config: Config, stream: Stream, index: int = 0) -> np.random.Generator:
    return np.random.default_rng(np.random.SeedSequence(config.seed, spawn_key=(stream, index)))
