"""The training and validation sets, in chunks that depend only on the settings and an index."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.stats import qmc

from labrador.arrays import Array, Batch
from labrador.errors import InputError
from labrador.jobs.job import Progress
from labrador.model.source import Source
from labrador.neural.config import Config
from labrador.neural.features.compression import Compression
from labrador.neural.features.pose import Pose
from labrador.neural.features.representation import Representation
from labrador.neural.training.proposal import DIMENSIONS
from labrador.neural.training.simulator import Simulated, simulate
from labrador.neural.training.streams import Stream, generator
from labrador.search.reference import Reference

# Simulations made at once. Memory follows this number, and so does the content of a chunk.
BLOCK = 256


@dataclass(frozen=True)
class Rows(Batch):
    """Simulations that passed the SNR cut, in single precision."""

    features: Array
    source_columns: Array
    pose_columns: Array
    log_prior_ratio: Array

    @property
    def source(self) -> Source:
        return Source.from_matrix(self.source_columns)

    @property
    def pose(self) -> Pose:
        return Pose.from_matrix(self.pose_columns)


@dataclass(frozen=True)
class Chunk:
    """The simulations numbered from `start` to before `stop`, counted before the SNR cut."""

    validation: bool
    index: int
    start: int
    stop: int

    @property
    def name(self) -> str:
        return chunk_name(self.validation, self.index)


def chunk_name(validation: bool, index: int) -> str:
    return f"{'validation' if validation else 'training'}-{index:05d}"


def chunks_of(config: Config, validation: bool) -> list[Chunk]:
    settings = config.simulations
    total = settings.validation if validation else settings.training
    return [
        Chunk(validation, index, start, min(start + settings.chunk_size, total))
        for index, start in enumerate(range(0, total, settings.chunk_size))
    ]


def halton_points(config: Config, start: int, stop: int) -> Array:
    """A stretch of the run's one scrambled Halton sequence."""
    engine = qmc.Halton(DIMENSIONS, rng=generator(config, Stream.HALTON))
    # `fast_forward` would generate every earlier point; each point depends only on its number.
    engine.num_generated = start
    return np.asarray(engine.random(stop - start))


def _fitted_blocks(
    representation: Representation, cube: Array, rng: np.random.Generator, progress: Progress
) -> Iterator[tuple[Simulated, Reference, Array]]:
    """Simulations, their references, and which of them pass the SNR cut."""
    low, high = representation.config.proposal.snr_cut
    for start in range(0, len(cube), BLOCK):
        simulated = simulate(representation, cube[start : start + BLOCK], rng)
        reference = representation.fitter.fit(simulated.binned)
        yield simulated, reference, (reference.network_snr > low) & (reference.network_snr < high)
        progress(min(start + BLOCK, len(cube)), len(cube))


def fit_compression(representation: Representation, progress: Progress) -> Compression:
    """The SVD of a pilot set, made first so that every later simulation is stored compressed."""
    config = representation.config
    rng = generator(config, Stream.PILOT)
    cube = rng.random((config.simulations.pilot, DIMENSIONS))
    data, signals = [], []
    for simulated, reference, kept in _fitted_blocks(representation, cube, rng, progress):
        fitted = simulated.binned, reference, representation.pose(simulated.binned, reference)
        data.append(representation.heterodyne(*fitted)[kept])
        signals.append(representation.heterodyne(*fitted, simulated.signals)[kept])
    if (count := sum(map(len, data))) < len(cube) / 20:
        raise InputError(
            f"only {count} of {len(cube)} pilot simulations pass proposal.snr_cut: "
            "check proposal.snr and proposal.chirp_distance_scale against the noise curves"
        )
    settings = config.features
    return Compression.fit(
        np.vstack(data), np.vstack(signals), settings.svd_power, settings.svd_max_components
    )


def simulate_chunk(
    representation: Representation, compression: Compression, chunk: Chunk, progress: Progress
) -> Rows:
    config = representation.config
    rng = generator(config, Stream.VALIDATION if chunk.validation else Stream.TRAINING, chunk.index)
    if chunk.validation:
        cube = rng.random((chunk.stop - chunk.start, DIMENSIONS))
    else:
        cube = halton_points(config, chunk.start, chunk.stop)
    blocks = []
    for simulated, reference, kept in _fitted_blocks(representation, cube, rng, progress):
        features, pose = representation.features(
            simulated.binned, reference, simulated.shapes, compression
        )
        columns = (
            features,
            simulated.source.to_matrix(),
            pose.to_matrix(),
            simulated.log_prior_ratio,
        )
        blocks.append(Rows(*(column[kept].astype(np.float32) for column in columns)))
    return Rows.concatenate(blocks)
